"""Many smiles at once. Each is a row of a table, padded on the right with NaN."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..market import Array

_CELLS = 1 << 13  # in a batch, so that the work stays in cache


def as_rows(slices: NDArray[np.int64], values: ArrayLike) -> Array:
    """The padded table of `values`. `slices` numbers each value's row, and rises from zero."""
    place = np.arange(len(slices)) - np.searchsorted(slices, slices)
    rows = np.full((slices[-1] + 1, place.max() + 1), np.nan)
    rows[slices, place] = values
    return rows


def batches(rows: Array) -> Iterator[tuple[NDArray[np.intp], slice]]:
    """Indexes into a padded table, which group rows of like length so that little work is spent on padding."""
    lengths = np.isfinite(rows).sum(axis=1)
    waiting = np.argsort(-lengths, kind="stable")
    while len(waiting):
        width = max(int(lengths[waiting[0]]), 1)
        batch, waiting = np.split(waiting, [_CELLS // width + 1])
        yield batch, slice(width)
