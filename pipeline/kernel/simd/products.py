"""Products of a constant sparse matrix with a column of lanes."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Floats
from .buffers import Buffer
from .compilation import compiled
from .lanes import splat

TILE = 6  # rows at a time: with AVX2, their sums and one column fill the sixteen registers
SLICE = 4  # rows at a time: enough independent sums to hide the latency of a multiply-add
_ROUNDING_NOISE = 1e-14  # coefficients that symmetry forbids come out of a diagonalisation about this large


class TiledMatrix(NamedTuple):
    """For orbital coefficients: rows with the same zeros, those of one symmetry, share a tile and its columns."""

    rows: Buffer  # (tiles, TILE): where each row's result goes; padding repeats a row
    starts: Buffer  # (tiles + 1,)
    columns: Buffer  # (entries,)
    values: Buffer  # (entries, TILE)


class SlicedMatrix(NamedTuple):
    """For determinant coefficients: rows of about the same length share a slice, each with its own columns."""

    rows: Buffer  # (slices, SLICE)
    starts: Buffer  # (slices + 1,)
    columns: Buffer  # (entries, SLICE)
    values: Buffer  # (entries, SLICE)


def _in_groups(order: np.ndarray, size: int) -> np.ndarray:
    return np.concatenate([order, np.repeat(order[-1:], -len(order) % size)]).reshape(-1, size)


def tile(matrix: Floats) -> TiledMatrix:
    present = np.abs(matrix) > _ROUNDING_NOISE
    waiting, order = list(range(len(matrix))), []
    while waiting:
        used = np.zeros(matrix.shape[1], bool)
        for _ in range(min(TILE, len(waiting))):  # add the row that differs least from the tile so far
            order.append(waiting.pop(int(np.argmin((present[waiting] ^ used).sum(axis=1)))))
            used |= present[order[-1]]
    return _tiled(matrix, present, np.array(order, int))


def dense_tiles(matrix: Floats) -> TiledMatrix:
    """With the rows in their own order, which saves the search for like ones."""
    return _tiled(matrix, matrix != 0, np.arange(len(matrix)))


def _tiled(matrix: Floats, present: np.ndarray, order: np.ndarray) -> TiledMatrix:
    rows = _in_groups(order, TILE)
    tiles, columns = np.nonzero(present[rows].any(axis=1))
    starts = np.searchsorted(tiles, np.arange(len(rows) + 1))
    values = matrix[rows[tiles], columns[:, None]]
    return TiledMatrix(Buffer.indices(rows), Buffer.indices(starts), Buffer.indices(columns), Buffer.numbers(values))


def slice_rows(matrix: csr_array) -> SlicedMatrix:
    """Rows with no entries are left out, so the product does not write them."""
    matrix = matrix.sorted_indices()
    lengths = np.diff(matrix.indptr)
    rows = _in_groups(np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths)], SLICE)
    widths = lengths[rows[:, 0]]
    starts = np.concatenate([[0], np.cumsum(widths)])
    owners = np.repeat(rows, widths, axis=0)
    places = (np.arange(starts[-1]) - np.repeat(starts[:-1], widths))[:, None]
    entries = matrix.indptr[owners] + np.minimum(places, lengths[owners] - 1)
    values = np.where(places < lengths[owners], matrix.data[entries], 0)
    columns = Buffer.indices(matrix.indices[entries])
    return SlicedMatrix(Buffer.indices(rows), Buffer.indices(starts), columns, Buffer.numbers(values))


@compiled
def multiply_tiled(matrix: TiledMatrix, column: Buffer, result: Buffer) -> None:
    for t in range(len(matrix.rows)):
        a = b = c = d = e = f = splat(0)
        for entry in range(matrix.starts[t], matrix.starts[t + 1]):
            x, values = column[matrix.columns[entry]], matrix.values[entry]
            a, b, c = a + values[0] * x, b + values[1] * x, c + values[2] * x
            d, e, f = d + values[3] * x, e + values[4] * x, f + values[5] * x
        rows = matrix.rows[t]
        result[rows[0]], result[rows[1]], result[rows[2]] = a, b, c
        result[rows[3]], result[rows[4]], result[rows[5]] = d, e, f


@compiled
def multiply_sliced(matrix: SlicedMatrix, column: Buffer, result: Buffer) -> None:
    for s in range(len(matrix.rows)):
        a = b = c = d = splat(0)
        for entry in range(matrix.starts[s], matrix.starts[s + 1]):
            columns, values = matrix.columns[entry], matrix.values[entry]
            a, b = a + values[0] * column[columns[0]], b + values[1] * column[columns[1]]
            c, d = c + values[2] * column[columns[2]], d + values[3] * column[columns[3]]
        rows = matrix.rows[s]
        result[rows[0]], result[rows[1]], result[rows[2]], result[rows[3]] = a, b, c, d
