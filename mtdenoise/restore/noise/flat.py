"""The spectrum of the flat cells, measured directly.

The judge tells how much of a picture's detail is noise. Where that is nearly all that the flat
cells hold, those give the spectrum more exactly than the judge can.
"""

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import patch_dct
from mtdenoise.core.transforms.colour import to_opponent
from .readings import cell_patches

FLAT = 2.5
"""A flat cell has at most this times the power of the lower quartile, as 97% of pure noise has."""


def cell_power(windows: Array, cells: Array) -> Array:
    """(colour, 8, 8, cell) in opponent colours, for these cells of (colour, window, row, column).

    A patch's mean is its brightness, so its neighbours in frequency stand in for it.
    """
    patches = cell_patches(windows, cells)
    power = np.square(patch_dct(to_opponent(patches) if len(patches) == 3 else patches))
    power[:, 0, 0] = (power[:, 0, 1] + power[:, 1, 0]) / 2
    return np.asarray(power)


def flat_spectrum(power: Array) -> Array | None:
    """(colour, 8, 8), from the flat cells of a `cell_power`."""
    total = power.sum(axis=(0, 1, 2))
    usable = total[total > 0]
    if not len(usable):
        return None
    flat = (total > 0) & (total <= FLAT * np.percentile(usable, 25))
    return np.asarray(np.sqrt(power[..., flat].mean(axis=-1)))
