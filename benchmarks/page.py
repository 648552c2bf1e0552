"""Writing a benchmark's table into its place in `docs/performance.md`."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in (header, ["--:"] * len(header), *rows))


def write_section(name: str, text: str, docs: Path = DOCS) -> None:
    """Print the text, and put it between `<!-- name -->` and the next `<!-- end -->`."""
    print(text, flush=True)
    page = docs / "performance.md"
    pattern = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    content, found = pattern.subn(lambda _: text, page.read_text(encoding="utf-8"), count=1)
    if not found:
        raise LookupError(f"{page} has no section <!-- {name} -->")
    page.write_text(content, encoding="utf-8")
