"""The variance of noise that is independent from sample to sample, overall and by brightness.

It is read from the finest frequencies of patches that are flat in their coarser ones. In such
noise the two are independent, so the choice of patches does not bias the reading.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..arrays.types import Array
from .patches import MIDDLE, Patches

COARSE, UPPER_MIDDLE, FINE = (0.1, 8.9), (5, 8.9), (8.95, 14)
LOWER_FINE, UPPER_FINE, FLAT_END = (8.95, 10), (11, 14), 1.4
TEXTURE_OVER_FLOOR = 2.5
FINE_COEFFICIENTS = 21
FLAT = 1.3
"""A patch is flat if its coarse power is at most this times the noise's."""
LEAK = 0.15
"""The share of the texture in the upper middle frequencies that reaches the finest."""
FEWEST_FLAT = 32
OVERLAP = 2
"""About how many patches share a sample, and so do not count as separate evidence."""
BANDS, FEWEST_IN_BAND = 8, 40
# The relative error of a reading: at best, and for each unit of log(coarse/fine power).
LEAST_ERROR, ERROR_FROM_TEXTURE = 0.04, 0.6
CLEAR_ERROR = 0.12
"""A reading with less error than this is of patches that hold nothing but white noise."""
SAME_LEVEL = 1.25
"""Standard deviations within this factor of one another are taken to be the same."""


class Level(NamedTuple):
    """A reading of the variance, with its relative `error`, from the patches numbered `flat`."""

    variance: float
    error: float
    flat: Array


class Powers(NamedTuple):
    """Each patch's power in the three bands."""

    coarse: Array
    upper_middle: Array
    fine: Array

    @classmethod
    def of(cls, patches: Patches) -> "Powers":
        """With the channels along the first axis."""
        return cls(*(patches.band(*band) for band in (COARSE, UPPER_MIDDLE, FINE)))


def read_level(powers: Powers, members: Array) -> Level:
    """The level among these patches, which are numbered along the flattened `powers`."""
    order = members[np.argsort(powers.coarse.ravel()[members], kind="stable")]
    coarse, upper_middle, fine = (band.ravel()[order] for band in powers)
    count = max(len(order) // 32, min(len(order) // 4 + 1, FEWEST_FLAT))
    for _ in range(3):
        # Take in every patch that holds little more than the noise found so far.
        count = max(count, int(np.searchsorted(coarse, FLAT * fine[:count].mean())))
    variance = float(fine[:count].mean())
    leak = LEAK * max(float(upper_middle[:count].mean()) - variance, 0)
    texture = max(math.log(coarse[:count].mean() / variance), 0)
    chance = math.sqrt(2 * OVERLAP / (FINE_COEFFICIENTS * count))
    error = math.hypot(LEAST_ERROR, chance, ERROR_FROM_TEXTURE * texture)
    return Level(max(variance - leak, variance / 4), error, order[:count])


def brightness_bands(means: Array) -> list[Array]:
    """The patches' numbers, in bands from dark to bright.

    The bands are cut both at equal counts and at equal steps, since a specimen may be a small
    part of the frame. Steps of the square root and the fourth root are fine at the dark end.
    """
    order = np.argsort(means, kind="stable")
    ordered = means[order]
    low, high = ordered[0], ordered[-min(FEWEST_IN_BAND // 2, len(order))]
    shares = np.arange(1, BANDS) / BANDS
    by_value = np.searchsorted(ordered, low + (high - low) * np.r_[shares**2, shares[2::2] ** 8])
    cuts = [0]
    for cut in sorted({*by_value.tolist(), *(shares * len(order)).astype(int).tolist()}):
        if cuts[-1] + FEWEST_IN_BAND <= cut <= len(order) - FEWEST_IN_BAND:
            cuts.append(cut)
    return [order[start:stop] for start, stop in itertools.pairwise([*cuts, len(order)])]


def clipping_factor(share: Array) -> Array:
    """What is left of a normal variable's variance when this share is clipped at one end."""
    z = np.linspace(-4, 2, 25)
    clipped = np.array([math.erfc(-value / math.sqrt(2)) / 2 for value in z])
    density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    mean = z * clipped + density
    return np.interp(share, clipped, 1 - clipped + z * mean - mean**2)


def channel_shares(opponent: Patches) -> Array:
    """The variance in luma and the two colour differences, against what R, G and B show.

    They are alike for noise that is independent between the channels. Chroma holds less texture,
    so it is then the better witness, and luma counts only if its reading is a clear one.
    """
    if len(opponent.values) == 1:
        return np.ones(1)
    powers, count = Powers.of(opponent), len(opponent)
    levels = [read_level(powers, np.arange(count) + channel * count) for channel in range(3)]
    variances = np.array([level.variance for level in levels])
    shares = variances / variances.mean()
    if levels[0].error > CLEAR_ERROR:
        shares[0] = min(shares[0], shares[1:].max())
    return np.full(3, shares.min()) if shares.max() <= SAME_LEVEL**2 * shares.min() else shares


def has_white_floor(patches: Patches) -> bool:
    """Whether the flattest patches hold white noise, with at most some texture above it.

    Their spectrum must level off at the finest frequencies, and not rise much before them.
    """
    flat = read_level(Powers.of(patches), np.arange(len(patches))).flat
    middle, lower, upper = (
        patches.band(*band)[0, flat].mean() for band in (MIDDLE, LOWER_FINE, UPPER_FINE)
    )
    return bool(lower < FLAT_END * upper and middle < TEXTURE_OVER_FLOOR**2 * upper)
