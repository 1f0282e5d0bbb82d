"""The spectrum of the flat cells, measured directly.

The judge tells how much of a picture's detail is noise. Where that is nearly all that the flat
cells hold, those give the spectrum more exactly than the judge can.
"""

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import SIDE, patch_dct
from mtdenoise.core.transforms.colour import to_opponent
from .judge import padded

MOST_CELLS = 2000
"""So many give each amplitude to within a few per cent."""
FLAT = 2.5
"""A flat cell has at most this times the power of the lower quartile, as 97% of pure noise has."""
BELIEF = 5
"""The measure counts by the lesser of the two levels over the greater, to this power."""


def flat_spectrum(windows: Array, cells: Array, factors: Array) -> Array | None:
    """(colour, 8, 8), from these cells of (colour, window, row, column), each over its factor.

    A patch's mean is its brightness, so its neighbours in frequency stand in for it.
    """
    some = slice(None, None, len(cells) // MOST_CELLS + 1)
    whole = padded(windows)
    cut = whole.reshape(len(whole), -1, SIDE, whole.shape[-1] // SIDE, SIDE)
    rows, columns = np.divmod(cells[some], cut.shape[3])
    patches = cut[:, rows, :, columns].transpose(1, 2, 3, 0) / factors[some].astype(np.float32)
    power = np.square(patch_dct(to_opponent(patches) if len(patches) == 3 else patches))
    power[:, 0, 0] = (power[:, 0, 1] + power[:, 1, 0]) / 2
    total = power.sum(axis=(0, 1, 2))
    usable = total[total > 0]
    if not len(usable):
        return None
    flat = (total > 0) & (total <= FLAT * np.percentile(usable, 25))
    return np.asarray(np.sqrt(power[..., flat].mean(axis=-1)))


def refined(judged: Array, measured: Array) -> Array:
    """The judged spectrum, moved towards the measured one as far as their levels agree."""
    measured = measured.copy()
    measured[:, 0, 0] *= 2 * judged[:, 0, 0] / (judged[:, 0, 1] + judged[:, 1, 0])
    ours, theirs = (
        np.sqrt(np.square(s).sum(axis=(1, 2), keepdims=True)) for s in (judged, measured)
    )
    belief = (np.minimum(ours, theirs) / np.maximum(ours, theirs)) ** BELIEF
    # Where brightness holds nothing but noise, blotches of colour are noise too.
    belief = np.maximum(belief, belief[0])
    return np.asarray(judged + belief * (measured - judged))
