"""The look that all figures share, and drawing them safely from any thread."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
GREY = "#555555"
COLOURS = {"vmc": BLUE, "dmc": VERMILION, "other": "black"}
MARKERS = {"vmc": "s", "dmc": "o"}
PRINT_DPI = 300
SCREEN_DPI = 130

_STYLE: dict[str, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-7, 7),
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.major.pad": 5,
    "ytick.right": True,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1,
    "lines.markersize": 4,
    "errorbar.capsize": 2.5,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}
_LOCK = threading.RLock()  # Matplotlib's settings and its parser of mathematics are shared by all threads


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and render inside this. It also sets aside the user's settings, which might send names to TeX."""
    with _LOCK, matplotlib.style.context(["default", _STYLE]):
        yield


def render(figure: Figure, file_format: str = "png", dpi: int = SCREEN_DPI) -> bytes:
    """The figure as a file's content, with no date in it, so that the same results give the same bytes."""
    content = io.BytesIO()
    options: Any = (
        {"metadata": {"CreationDate": None}} if file_format == "pdf" else {"pil_kwargs": {"compress_level": 3}}
    )
    figure.savefig(content, format=file_format, dpi=dpi, **options)
    return content.getvalue()
