"""Numbers as physicists write them, and names that stay text in whatever format carries them."""

import math
import re
import unicodedata

MISSING = "–"
MAX_DECIMALS = 8
DECIMALS_WITHOUT_ERROR = 6


def with_error(value: float, error: float | None, digits: int = 2) -> str:
    """Such as "-76.43681(39)", with `digits` figures of the error. An unknown error is "(?)"."""
    if error is None:
        return f"{value:.{DECIMALS_WITHOUT_ERROR}f}(?)"
    rounded = float(f"{error:.{digits - 1}e}")
    if rounded >= 1:
        return f"{value:.{int(rounded < 10)}f} ± {error:.{int(rounded < 10)}f}"
    decimals = min(digits - 1 - math.floor(math.log10(rounded)), MAX_DECIMALS) if rounded else MAX_DECIMALS
    return f"{value:.{decimals}f}({round(rounded * 10**decimals)})"


def as_published(value: float, error: float | None) -> str:
    """A quoted value, with no more figures than it was given."""
    if error is None:
        return repr(value)
    return with_error(value, error, digits=1 if float(f"{error:.0e}") == error else 2)


def plain(text: str) -> str:
    """One line, without the control characters that steer a terminal or reverse the writing direction."""
    return "".join(" " if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") else c for c in text)


def markdown_text(text: str) -> str:
    """Text that is not markup, HTML, mathematics or a link, also inside a table."""
    return re.sub(r"[\\`*_\[\]<>#|~&$@]|:(?=//)|(?<=www)\.", r"\\\g<0>", plain(text), flags=re.IGNORECASE)


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    text = plain(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
