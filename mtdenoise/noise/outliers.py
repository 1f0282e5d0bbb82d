"""Samples that the noise does not explain: hot and dead pixels."""

from collections.abc import Callable

import numpy as np

from ..arrays.types import Array

DEVIATIONS = 6.0
"""An outlier lies beyond its neighbours by this many standard deviations of the noise."""
SPREADS = 4.0
"""And by this many times their own spread, so that a glint in a texture is not one."""
AROUND = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x])
SIDES = np.abs(AROUND).sum(axis=1) == 1
WIDER = np.array([(y, x) for y in range(-2, 3) for x in range(-2, 3) if y or x])
PLAIN_SPREADS = 6.0
"""To be worth a hint, it lies this many times the spread of two rings of neighbours from them."""


def find_outliers(
    planes: Array, deviation: Callable[[Array], Array]
) -> tuple[tuple[Array, ...], Array]:
    """The index of the outliers in (..., row, column), and the values that they should have.

    `deviation` gives the noise at some values. The most extreme neighbour at each end is
    ignored, so a pair of outliers is found too.
    """
    margins = [(0, 0)] * (planes.ndim - 2) + [(1, 1)] * 2
    padded = np.pad(planes, margins, constant_values=np.nan)
    least = DEVIATIONS * deviation(np.array([-np.inf, np.inf])).min()
    # A quick test leaves few to look at closely.
    steps = np.abs(np.diff(padded[..., 1:-1, :], axis=-1)) > least
    *outer, y, x = index = np.nonzero(steps[..., 1:] | steps[..., :-1])
    neighbours = np.sort(padded[*outer, y + 1 + AROUND[:, :1], x + 1 + AROUND[:, 1:]], axis=0)
    count = np.isfinite(neighbours).sum(axis=0)
    ranks = np.stack([np.ones_like(count), count // 2, count - 2])
    low, median, high = np.take_along_axis(neighbours, ranks, axis=0)
    excess = np.maximum(planes[index] - high, low - planes[index])
    found = (count > 2) & (
        excess
        > np.maximum(DEVIATIONS * deviation((planes[index] + median) / 2), SPREADS * (high - low))
    )
    return tuple(along[found] for along in index), median[found]


def hot_share(windows: Array, deviation: Callable[[Array], Array]) -> float:
    """The share of the samples of (..., row, column) that are plainly hot or dead pixels.

    Glints lie in texture, stars have wings, and the dots of a drawing lie on one exact value. So
    only an outlier counts whose surroundings are level, but not blank.
    """
    index, _ = find_outliers(windows, deviation)
    *outer, y, x = index
    margins = [(0, 0)] * (windows.ndim - 2) + [(2, 2)] * 2
    padded = np.pad(windows, margins, constant_values=np.nan)
    around = np.sort(padded[*outer, y + 2 + WIDER[:, :1], x + 2 + WIDER[:, 1:]], axis=0)
    # The few most extreme at each end may be other hot pixels.
    low, median, high = around[3], around[len(WIDER) // 2], around[-4]
    level = np.abs(windows[index] - median) > PLAIN_SPREADS * (high - low)
    nearest = padded[*outer, y + 2 + AROUND[:, :1], x + 2 + AROUND[:, 1:]]
    wings = np.abs(np.median(nearest[SIDES], axis=0) - median) > high - low
    return float(np.sum(level & ~wings & (high > low) & np.isfinite(around[-1])) / windows.size)
