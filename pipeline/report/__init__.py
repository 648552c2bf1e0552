"""Tables, figures and pages. What draws is loaded on first use, so that a run starts without Matplotlib."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .page import Pictures, draw_pictures, write_page, write_report
    from .series.page import write_series_report

__all__ = ["Pictures", "draw_pictures", "write_page", "write_report", "write_series_report"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module(".series.page" if "series" in name else ".page", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
