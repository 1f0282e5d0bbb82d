"""Dead columns: one pixel wide, from end to end, and far stronger than the stripes beside them."""

from collections.abc import Callable

import numpy as np

from mtdenoise.core.arrays.types import Array

from .finding import STRIP_SAMPLES

FAR_STRONGER = 7.0
"""Times the usual bend of a column. Gaussian stripes reach this once in a million."""
FROM_END_TO_END = 25
"""A percentile of the rows. A column that is stuck matches its neighbours here and there."""
AROUND = 15
"""The usual bend is the median over so many columns on either side."""


def dead_columns(read: Callable[[slice], Array], shape: tuple[int, int], dark_only: bool) -> Array:
    """Which of (channel, column) are dead. `read` gives some rows as (channel, row, column)."""
    height, width = shape
    step = max(STRIP_SAMPLES // width, 1)
    strips = [
        _of_strip(read(slice(top, min(top + step, height)))) for top in range(0, height, step)
    ]
    beyond, size, sign = (np.median(each, axis=0) for each in zip(*strips, strict=True))
    wide = np.pad(size, [(0, 0), (AROUND, AROUND)], "symmetric")
    usual = np.median(np.lib.stride_tricks.sliding_window_view(wide, 2 * AROUND + 1, axis=1), -1)
    dead = beyond > FAR_STRONGER * usual
    return np.asarray(dead & (sign < 0) if dark_only else dead)


def _of_strip(rows: Array) -> tuple[Array, Array, Array]:
    """How far each column lies beyond both neighbours; and its bend's size, and sign."""
    left, right = beside(rows)
    beyond = np.maximum(np.minimum(left, right) - rows, rows - np.maximum(left, right))
    beyond, bend = np.nan_to_num(beyond), np.nan_to_num(rows - (left + right) / 2)
    lasting = np.percentile(beyond, FROM_END_TO_END, axis=1)
    return lasting, np.median(np.abs(bend), axis=1), np.median(bend, axis=1)


def beside(rows: Array) -> tuple[Array, Array]:
    """The columns to the left and to the right. At an edge, the only neighbour serves for both."""
    wide = np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(1, 1)], "reflect")
    return wide[..., :-2], wide[..., 2:]
