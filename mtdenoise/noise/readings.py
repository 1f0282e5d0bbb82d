"""Readings of the noise's variance in each band of brightness."""

from typing import NamedTuple

import numpy as np

from ..arrays.types import Array
from .levels import CLEAR_ERROR, Powers, brightness_bands, clipping_factor, read_level
from .patches import MIDDLE, Patches, at_shares
from .survey import Span

FLOOR_SHARES, FLOOR_ERROR = (0.08, 0.2, 0.4), 0.1
FLOOR_RANGE = 2.5
"""A floor is held within this factor of the usual: beyond, it is clipping or texture."""
SPREAD_OF_NOISE = 0.6
"""The log ratio of the power at the last and first of FLOOR_SHARES, where there is only noise."""
FEWEST_STEPS_TO_CLIP = 2.5
"""Noise of fewer of the data's steps than this is a count, which has a floor but is not clipped."""
LEAST_STEPS = 0.1
"""No reading is taken to be under this share of a step, which keeps the stabiliser tame."""
ABOVE_LOWEST = 1.25
"""The most that the variance of a textured picture's noise can be, against its low readings."""


class Readings(NamedTuple):
    """For each band of brightness: the noise's variance, and its relative error.

    `unclipped` is the variance of a normal variable that clipping would have brought to it.
    """

    brightness: Array
    variance: Array
    error: Array
    unclipped: Array
    bands: list[Array]

    @property
    def shown(self) -> Array:
        """Rows of brightness and standard deviation."""
        return np.column_stack([self.brightness, np.sqrt(self.variance)])

    @property
    def flat(self) -> bool:
        """Whether most patches lie in bands whose noise is plainly white."""
        sizes = np.array([len(band) for band in self.bands])
        return bool(sizes[self.error < CLEAR_ERROR].sum() > sizes.sum() / 2)


def take_readings(patches: Patches, powers: Powers, span: Span) -> Readings:
    """Each channel of a patch counts as a patch of its own."""
    means = patches.means.ravel()
    at_ends = (patches.values <= np.float32(span.low)) | (patches.values >= np.float32(span.high))
    clipped = at_ends.mean(axis=(1, 2), dtype=np.float32).ravel()
    # One channel may be blank, or clipped, where the others are not.
    live = np.flatnonzero((patches.values != patches.values[:, :1, :1]).any(axis=(1, 2)))
    bands = [live[band] for band in brightness_bands(means[live])]
    levels = [read_level(powers, band) for band in bands]
    variance = np.array([max(level.variance, (LEAST_STEPS * span.step) ** 2) for level in levels])
    share = np.array([clipped[level.flat].mean() for level in levels])
    unclipped = variance / clipping_factor(share)
    counted = unclipped < (FEWEST_STEPS_TO_CLIP * span.step) ** 2
    return Readings(
        np.array([means[level.flat].mean(dtype=np.float64) for level in levels]),
        variance,
        np.array([level.error for level in levels]),
        np.where(counted, variance, unclipped),
        bands,
    )


def take_floor_readings(patches: Patches) -> Readings:
    """Readings for correlated noise: the floor of one channel's power at middle frequencies.

    Noise keeps a band's patches close to their floor, and texture spreads them out.
    """
    means, middle = patches.means[0], patches.band(*MIDDLE)[0]
    bands = brightness_bands(means)
    low, floor, high = np.array([at_shares(middle[band], FLOOR_SHARES) for band in bands]).T
    typical = float(np.median(floor))
    floor = floor.clip(typical / FLOOR_RANGE**2, typical * FLOOR_RANGE**2)
    texture = np.maximum(np.log(high / low) - SPREAD_OF_NOISE, 0)
    sizes = np.array([len(band) for band in bands])
    error = np.sqrt(FLOOR_ERROR**2 + 1 / sizes + texture**2)
    brightness = np.array([means[band].mean(dtype=np.float64) for band in bands])
    return Readings(brightness, floor.astype(np.float64), error, floor.astype(np.float64), bands)


def constant_variance(readings: Readings) -> float:
    """The one variance that best explains all the readings."""
    tried = np.geomspace(readings.unclipped.min(), readings.unclipped.max(), 256)[:, None]
    excess = np.log(readings.unclipped / tried) / readings.error
    # Texture can only add to a reading, so one that is too high counts for less.
    misfits = np.log1p(np.where(excess > 0, excess / 2, excess) ** 2 / 4).sum(axis=1)
    # Where most are textured, the truth is near the lowest. The very lowest may be a stray.
    ceiling = np.inf if readings.flat else ABOVE_LOWEST * np.sort(readings.unclipped)[:2].max()
    return float(min(tried[misfits.argmin(), 0], ceiling))
