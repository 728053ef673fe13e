"""What the latest release, 57be1f3, promised to programs in its user docs.

This folder holds that release's `agents/`, and its interface and examples as
`python -m tests.released` writes them down. Only the next release rewrites them.
"""

from pathlib import Path

FOLDER = Path(__file__).parent
