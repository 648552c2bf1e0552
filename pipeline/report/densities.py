"""The electron and spin densities as cube files, and as a picture."""

from collections.abc import Iterator

import numpy as np
from matplotlib.colors import CenteredNorm, LogNorm
from matplotlib.figure import Figure
from scipy.ndimage import affine_transform, gaussian_filter

from ..arrays import Floats
from ..formats.cube import cube_text
from ..store.properties import Densities
from .style import house_style, render

ESTIMATES = {"vmc": "VMC", "mixed": "mixed DMC", "extrapolated": "extrapolated (2 x mixed - VMC)"}
_FAINTEST = 1e-4  # of the densest place
_SMOOTHING = 1.5  # cells: the noise of single ones would hide a spin density's small negative parts


def cube_files(densities: Densities) -> dict[str, bytes]:
    """The best estimate has the plain name, and the others say which they are."""
    files, best = {}, [*densities.by_spin][-1]
    for estimate, by_spin in densities.by_spin.items():
        for kind, values in _kinds(densities, by_spin):
            comments = (
                f"dmcflow: {kind.replace('_', ' ')} per bohr^3, {ESTIMATES[estimate]}, {densities.csfs} CSFs",
                f"Means over the cells about the points, with {values.sum() * densities.spacing**3:.4f} electrons.",
            )
            text = cube_text(densities.mol, values, densities.first, densities.spacing, comments)
            files[f"{kind}{f'_{estimate}' * (estimate != best)}.cube"] = text.encode()
    return files


def density_png(densities: Densities) -> bytes:
    with house_style():
        return render(density_figure(densities))


def density_figure(densities: Densities) -> Figure:
    """Summed along the direction in which the molecule is thinnest."""
    mol, spacing, (*_, best) = densities.mol, densities.spacing, densities.by_spin
    nuclei = mol.atom_coords()[mol.atom_charges() > 0]
    centre = nuclei.mean(axis=0)
    # An atom or a line leaves directions open. Those of the grid break the tie, with z in the picture.
    axes = np.linalg.eigh((nuclei - centre).T @ (nuclei - centre) + np.diag([0, 1e-3, 2e-3]))[1]
    size = max(densities.by_spin[best].shape[1:])
    offset = (centre - densities.first) / spacing - axes @ np.full(3, (size - 1) / 2)

    def seen(values: Floats) -> Floats:
        return spacing * affine_transform(values, axes, offset, (size,) * 3, order=1).sum(axis=0)

    panels = {
        f"{kind.replace('_', ' ').capitalize()}, {ESTIMATES[best].split(' (')[0]}": seen(values)
        for kind, values in _kinds(densities, densities.by_spin[best])
    }
    figure = Figure(figsize=(3.6 * len(panels), 3.1), layout="constrained")
    for number, (title, image) in enumerate(panels.items()):
        plot, floor = figure.add_subplot(1, len(panels), number + 1), _FAINTEST * image.max()
        if number:
            image, colours, norm = gaussian_filter(image, _SMOOTHING), "RdBu_r", CenteredNorm()
        else:
            image, colours, norm = np.maximum(image, floor), "viridis", LogNorm(floor)
        half = size * spacing / 2
        shown = plot.imshow(image, colours, norm, origin="lower", extent=(-half, half, -half, half))
        _, up, across = ((nuclei - centre) @ axes).T
        plot.plot(across, up, "k+")
        plot.set(title=title, xlabel="bohr")
        figure.colorbar(shown, label="electrons / bohr²", shrink=0.85)
    return figure


def _kinds(densities: Densities, by_spin: Floats) -> Iterator[tuple[str, Floats]]:
    yield "density", by_spin[0] + by_spin[1]
    if densities.mol.spin:
        yield "spin_density", by_spin[0] - by_spin[1]
