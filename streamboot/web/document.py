"""The page as one HTML document, with a policy that lets nothing else load or run."""

import base64
import hashlib
from importlib.resources import files
from string import Template

# A chart library would add about 5 MB to each report, or a second dependency tree to the install.
_SCRIPTS = (
    *("format.js", "sources.js", "address.js", "axes.js", "charts.js"),
    *("incidents.js", "windows.js", "health.js", "series.js", "releases.js", "app.js"),
)


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def document(report: bytes | None = None) -> tuple[str, str]:
    """The live page and its policy; or with `report`, which is JSON, one that needs no server."""
    style, script = _asset("page.css"), "\n".join(['"use strict";', *map(_asset, _SCRIPTS)])
    directives = [
        "default-src 'none'",
        f"script-src {_hash(script)}",
        f"style-src {_hash(style)}",
        "img-src data:",
        "base-uri 'none'",
        "form-action 'none'",
        "require-trusted-types-for 'script'",
        *(["connect-src 'self'"] if report is None else []),
    ]
    policy = "; ".join(directives)
    data = (report or b"null").decode().replace("<", "\\u003c")  # so that no key ends the element
    page = Template(_asset("page.html"))
    return page.substitute(policy=policy, style=style, script=script, data=data), policy
