"""The noise that JPEG's compression has flattened out of sight."""

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import SIDE
from mtdenoise.core.arrays.scales import box_mean
from .view import View

HIDDEN_STEPS = 10.0
"""So many of the data's steps are hidden, times the share of neighbours that are equal.
The figure is fitted to real JPEGs, in which that share is a tenth to a third."""
MOST_HIDDEN = 3.0
"""That is added back, up to this factor."""
PLAIN_GRID = 9.0
"""In standard errors. Pictures that never were JPEGs give up to 8, and quality 95 about 18."""
MOST_PIXELS = 300_000
"""About so many are searched for the grid."""
ORDER = 3
"""Differences of this order pass the step between two blocks, and hardly any shading."""


def hidden_factor(view: View, sigma: float) -> float:
    """What to multiply noise of this level by. It is 1 unless the picture shows JPEG's blocks."""
    if not has_grid(view):
        return 1.0
    return min(1 + HIDDEN_STEPS * view.step * view.level_share / sigma, MOST_HIDDEN)


def has_grid(view: View) -> bool:
    """Whether the picture is rougher at every eighth row and column. It may have been cropped."""
    if view.pattern:
        return False
    count = view.windows.shape[1]
    numbers = np.arange(0, count, view.windows[0].size // MOST_PIXELS + 1)
    planes = np.nan_to_num(view.windows[:, numbers].mean(axis=0)) / np.float32(view.step)
    if min(planes.shape[1:]) < 2 * SIDE:
        return False
    tops, lefts = view.survey.corners[numbers].T
    evidence = _periodicity(planes, lefts), _periodicity(planes.swapaxes(1, 2), tops)
    return bool(np.hypot(*evidence) > PLAIN_GRID)


def _periodicity(planes: Array, starts: Array) -> float:
    """How far one column in eight differs from that half a block away, in standard errors.

    `planes` is (window, row, column) in the data's steps, and `starts` has each one's first column.
    """
    rough = np.abs(np.diff(planes, ORDER, axis=-1))
    rough /= box_mean(rough, SIDE + 1, [-1]) + 1 / ORDER
    rows, columns = (length // SIDE for length in rough.shape[1:])
    blocks = rough[:, : rows * SIDE, : columns * SIDE].reshape(-1, rows, SIDE, columns, SIDE)
    by_window = blocks.mean(axis=2).reshape(len(planes), -1, SIDE)
    phases = np.concatenate([np.roll(w, at, 1) for w, at in zip(by_window, starts, strict=True)])
    means, error = phases.mean(axis=0), phases.std() / np.sqrt(len(phases))
    contrast = np.abs(means - np.roll(means, SIDE // 2)).max() / 2
    return float(contrast / error) if error else 0.0
