"""The files of a series' report: CSV, figures, and one self-contained page."""

from pathlib import Path
from urllib.parse import quote

from matplotlib.figure import Figure

from ...relations.results import SeriesResults
from ..about.methods import Bibliography
from ..sections import TextTable
from ..style import PRINT_DPI, house_style, render
from ..templating import replace_file, template
from .data import series_csv
from .excitations import excitations_table, transitions
from .figures import curve_figure, difference_figure, level_diagram
from .methods import series_methods
from .references import deviations, references_figure, references_table
from .sections import curve_table, differences_table, levels_table, members_table


def page_path(series: SeriesResults, folder: Path) -> Path:
    """A folder that holds a run of its own keeps report.html and results.csv for that."""
    return folder / ("series.html" if series.shares_folder else "report.html")


def write_series_report(series: SeriesResults, folder: Path) -> list[Path]:
    """Write every file of the report into `folder`, and return their paths."""
    contents: dict[str, bytes] = {}

    def drawn(stem: str, figure: Figure) -> bytes:
        contents.update({f"{stem}.{suffix}": render(figure, suffix, PRINT_DPI) for suffix in ("png", "pdf")})
        return contents[f"{stem}.png"]

    sections: list[tuple[TextTable, bytes | None]] = [(differences_table(series), None)] if series.differences else []
    with house_style():
        if found := transitions(series):
            figure = level_diagram(found)
            sections.insert(0, (excitations_table(series, found), figure and drawn("levels", figure)))
        if known := deviations(series):
            sections.append((references_table(series, known), drawn("references", references_figure(known))))
        for number, difference in enumerate(series.differences, start=1):
            if len(difference.levels) > 1:
                picture = drawn(f"difference-{number}", difference_figure(difference))
                sections.append((levels_table(difference), picture))
        for number, curve in enumerate(series.curves, start=1):
            picture = drawn(f"curve-{number}", curve_figure(curve)) if curve.energies else None
            sections.append((curve_table(series, curve), picture))
    sections.append((members_table(series), None))
    page = page_path(series, folder)
    links = {
        name: f"./{quote(name)}/report.html" for name in series.members if (folder / name / "report.html").exists()
    }
    contents["series.csv" if series.shares_folder else "results.csv"] = series_csv(series).encode()
    bibliography = Bibliography()
    about = {"methods": series_methods(series, bibliography), "papers": bibliography.papers}
    html = template("series.html").render(series=series, sections=sections, links=links, **about)
    contents[page.name] = html.encode(errors="replace")
    return [replace_file(folder / name, content) for name, content in contents.items()]
