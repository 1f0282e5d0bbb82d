"""Readings for a picture whose coarse grain is known to be noise: radar, ultrasound, OCT and CT.

The judge would take much of such grain for the subject, so each cell is measured as it is.
"""

from dataclasses import replace

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import FREQUENCY, SIDE, patch_dct
from mtdenoise.core.transforms.colour import to_opponent
from .judge import LEAST_DEVIATION, padded
from .readings import Readings, filled, weighted_median

WAVES = FREQUENCY > 0
"""All of a patch but its mean."""
NEIGHBOURHOOD = 3
"""A cell's level is the median of so many cells a side, which an edge does not move."""
DOUBT = 0.25
"""How far a cell's own detail may stray from its noise, in the logarithm."""


def roughness(windows: Array, live: Array) -> Array:
    """The logarithm of the size of each live cell's detail, in (colour, window, row, column)."""
    colours = padded(filled(windows))
    luma = to_opponent(colours)[0] if len(colours) == 3 else colours[0]
    count, rows, columns = grid = _grid(windows)
    cells = luma.reshape(count, rows, SIDE, columns, SIDE).transpose(2, 4, 0, 1, 3)
    waves = patch_dct(cells.reshape(SIDE, SIDE, -1))[WAVES]
    # An edge is a few strong waves, which add less to a mean size than to a mean power.
    own = np.log(np.maximum(np.abs(waves).mean(axis=0), LEAST_DEVIATION))
    return _neighbourhood_median(np.where(live, own, np.nan).reshape(grid), live)


def without_holes(readings: Readings, windows: Array, live: Array) -> Readings:
    """A cell falls below the typical level only as far as its samples are smoother."""
    rough = roughness(windows, live)
    usual_excess = weighted_median(rough - readings.level, readings.weight)
    least = np.minimum(rough - usual_excess, readings.typical)
    return replace(readings, level=np.maximum(readings.level, least))


def _grid(windows: Array) -> tuple[int, int, int]:
    """The number of windows, and of the rows and columns of cells in each."""
    height, width = padded(windows[0, 0]).shape
    return windows.shape[1], height // SIDE, width // SIDE


def read_speckle(windows: Array, live: Array) -> Readings:
    """The levels are right against one another. The flat cells then give size and spectrum."""
    level, grid, colours = roughness(windows, live), _grid(windows), len(windows)
    window, row, column = np.unravel_index(np.flatnonzero(live), grid)
    doubt = np.full(len(level), DOUBT)
    return Readings(
        level=level,
        doubt=doubt,
        clean=np.zeros(len(level), bool),
        traits=np.zeros((len(level), 0)),
        window=window,
        row=(row + 0.5) * SIDE,
        column=(column + 0.5) * SIDE,
        amplitudes=np.ones((colours, SIDE, SIDE)),
    )


def _neighbourhood_median(levels: Array, live: Array) -> Array:
    """For each live cell of (window, row, column). The others are NaN, and do not count."""
    rim = NEIGHBOURHOOD // 2
    wide = np.pad(levels, [(0, 0), (rim, rim), (rim, rim)], constant_values=np.nan)
    around = np.lib.stride_tricks.sliding_window_view(wide, (NEIGHBOURHOOD,) * 2, axis=(1, 2))
    ranked = np.sort(around.reshape(len(live), -1)[live], axis=1)
    middle = (np.isfinite(ranked).sum(axis=1) - 1) // 2
    return np.asarray(ranked[np.arange(len(ranked)), middle])
