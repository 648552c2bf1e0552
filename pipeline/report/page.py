"""The files of a report: CSV, figures, and one self-contained page."""

import json
from dataclasses import dataclass, field
from pathlib import Path

from .about.methods import Bibliography, methods_paragraph
from .about.subject import stored_subject
from .densities import cube_files, density_png
from .diagnostics import diagnostics_png
from .figures import energy_figure, energy_png
from .results import METHODS, Results
from .sections import dmc_label, tables
from .style import PRINT_DPI, house_style, render
from .tables import as_csv
from .templating import replace_file, template
from .text import with_error


@dataclass(frozen=True)
class Pictures:
    """Those of a page. They take far longer to make than its text, so a run keeps them for a while."""

    sweep: tuple[bytes, ...] = ()  # linear and logarithmic
    diagnostics: dict[int, bytes | None] = field(default_factory=dict)  # by CSF count
    density: bytes | None = None


def draw_pictures(results: Results) -> Pictures:
    swept = len(results.points) > 1 and any(map(results.measured, METHODS))
    return Pictures(
        (energy_png(results), energy_png(results, logarithmic=True)) if swept else (),
        {point.csfs: diagnostics_png(point) for point in results.points},
        results.densities and density_png(results.densities),
    )


def write_report(results: Results, folder: Path, pictures: Pictures | None = None) -> list[Path]:
    """Write every file of the report into `folder`, and return their paths."""
    contents = {"results.csv": as_csv(results).encode()}
    for stem, logarithmic in (("energy", False), ("energy_log", True)):
        with house_style():
            figure = energy_figure(results, logarithmic)
            contents |= {f"{stem}.{suffix}": render(figure, suffix, PRINT_DPI) for suffix in ("png", "pdf")}
    if results.densities:
        pictures = pictures or draw_pictures(results)
        contents |= cube_files(results.densities) | {"density.png": pictures.density or density_png(results.densities)}
    paths = [replace_file(folder / name, content) for name, content in contents.items()]
    return [*paths, write_page(results, folder, pictures)]


def write_page(results: Results, folder: Path, pictures: Pictures | None = None, live: str | None = None) -> Path:
    """Write `report.html` alone, which is what a run keeps current. `live` is the relative address of its live page."""
    return replace_file(folder / "report.html", as_html(results, pictures, live).encode(errors="replace"))


def as_html(results: Results, pictures: Pictures | None = None, live: str | None = None) -> str:
    """A page that needs no other file and runs no script. While the run is unfinished it reloads itself."""
    study, bibliography, methods = results.provenance["study"], Bibliography(), []
    subject = stored_subject(study, results.state)
    if subject and results.points:
        version = results.provenance.get("versions", {}).get("dmcflow")
        methods.append((None, methods_paragraph(subject, results.usage, version, bibliography)))
    best = results.best
    return template("report.html").render(
        results=results,
        subject=subject,
        answer=best and with_error(best.energy, best.error),
        answered_by=best and f"{dmc_label(results) if best.method == 'dmc' else 'VMC'}, {results.size(best.csfs)}",
        tables=tables(results),
        pictures=pictures or draw_pictures(results),
        live=live,
        methods=methods,
        papers=bibliography.papers,
        study=json.dumps(study, indent=2, ensure_ascii=False),
    )
