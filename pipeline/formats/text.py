"""Text and numbers as people save them, and messages that say where a fault lies."""

import codecs
import difflib
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from .limits import Limit

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_DASHES = "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"
_SPACES = "\u00a0\u2002\u2003\u2007\u2009\u202f\u3000"
_PLAIN = str.maketrans(_DASHES + _SPACES, "-" * len(_DASHES) + " " * len(_SPACES), "\u200b\ufeff")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_FORTRAN_EXPONENT = re.compile(r"(?<![\w.])(\d+(?:\.\d*)?|\.\d+)[dD]([+-]?\d+)(?![\w.])", re.ASCII)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Puts `place` (a file, key or line) in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def quoted(value: object) -> str:
    """`value` for a message: short, and with control characters escaped."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` most likely misspells."""
    spellings = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word.lower()[:100], spellings, n=1)
    return spellings[matches[0]] if matches else None


def is_file(path: Path) -> bool:
    """As `Path.is_file`, but false for a name that the system rejects."""
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def find(name: str, folder: Path) -> Path:
    """A path as people write it: relative to `folder`, from the home folder, or with backslashes."""
    path = Path.home() / name[2:] if name.startswith("~/") else folder / name
    return path if is_file(path) or "\\" not in name else folder / name.replace("\\", "/")


def read_bytes(path: Path, limit: Limit, count: int = -1) -> bytes:
    """The first `count` bytes of a regular file, or all of it."""
    try:
        if not path.is_file():
            raise InputError("this is not a regular file" if path.exists() else "there is no such file")
        limit.check(path.stat().st_size)
        with path.open("rb") as stream:
            return stream.read(count)
    except OSError as error:
        raise InputError(f"the file cannot be read ({error.strerror})") from None


def decode(data: bytes) -> str:
    """The text of a file in any usual encoding, with \\n for line ends."""
    encoding = next((name for marks, name in _MARKS if data.startswith(marks)), "utf-8")
    start = data[:400]
    if encoding == "utf-8" and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"this is not valid {encoding.upper()} text; save it as UTF-8") from None
        # A legacy code page. All of them agree on ASCII, so a wrong guess changes no number or symbol.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("this is a binary file, not text; save it as plain UTF-8 text")
    return (re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text).lstrip("\ufeff")


def is_legacy(data: bytes) -> bool:
    """Whether `decode` has to guess the code page, and so may garble letters beyond ASCII."""
    return not data.startswith((*_MARKS[0][0], *_MARKS[1][0])) and data.decode(errors="ignore").encode() != data


def read_text(path: Path, limit: Limit) -> str:
    return decode(read_bytes(path, limit))


def plain(text: str) -> str:
    """`text` with ASCII in place of typographic dashes and spaces."""
    return text.translate(_PLAIN)


def plain_numbers(text: str) -> str:
    """As `plain`, and with 1.0e-3 in place of 1.0D-3."""
    return _FORTRAN_EXPONENT.sub(r"\1e\2", plain(text))


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def parse_number(word: str) -> float:
    if not is_number(word) or not math.isfinite(value := float(word.lower().replace("d", "e"))):
        raise InputError(f"{quoted(word)} is not a number; write it like -0.757 or 1.0e-3")
    return value
