"""The Faust application: its agents, and the life of each partition."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamboot.worker.app import create_app
    from streamboot.worker.summary_table import SummaryTable

__all__ = ["SummaryTable", "create_app"]
_MODULES = {"SummaryTable": "summary_table", "create_app": "app"}


def __getattr__(name: str) -> Any:
    # On first use, so that `streamboot reset` loads without Faust.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
