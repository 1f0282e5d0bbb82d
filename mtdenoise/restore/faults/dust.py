"""Dust on a scan of two values: specks of ink on the paper, and pinholes in the ink."""

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.scales import box_mean

LARGEST_SPECK = 12
"""In pixels. Anything larger is print."""
USUAL_SPECK = 4
"""The largest speck on a page that has no print to judge by."""
OF_A_DOT = 0.5
"""A full stop is about as wide as a stroke, and dust has under this share of such a square."""
CROWD_SIDE, CROWDED = 15, 0.05
"""Where specks cover more than this share of a square of this side, they are a dithered grey."""
REACH = LARGEST_SPECK + CROWD_SIDE // 2


def _sizes(marked: Array) -> Array:
    """For each sample of (..., row, column), the area of the marked patch that it lies in."""
    from scipy import ndimage

    within_a_plane = np.zeros((3,) * marked.ndim, bool)
    within_a_plane[(1,) * (marked.ndim - 2)] = True
    labels, _ = ndimage.label(marked, within_a_plane)
    return np.asarray(np.bincount(labels.ravel())[labels] * marked)


def largest_speck(windows: Array, dark: float) -> float:
    """The greatest area that is dust, beside the print in (..., row, column)."""
    ink = windows == dark
    ink = ink if ink.mean() < 1 / 2 else ~ink
    letters = _sizes(ink) > LARGEST_SPECK
    if not letters.any():
        return USUAL_SPECK
    # A stroke's area is its width times half its outline. Slanting ones have a stepped outline.
    outline = sum(np.count_nonzero(np.diff(letters, axis=axis)) for axis in (-2, -1))
    stroke = 2 * letters.sum() / max(outline * np.pi / 4, 1)
    return float(min(OF_A_DOT * stroke**2, LARGEST_SPECK))


def without_dust(
    planes: Array, ends: tuple[float, float], largest: float, dark_only: bool
) -> Array:
    """A mended copy of (..., row, column), whose two values are `ends`, the dark one first."""
    mended = planes.copy()
    for own, other in (ends,) if dark_only else (ends, ends[::-1]):
        marked = planes == own
        specks = marked & (_sizes(marked) <= largest)
        crowded = box_mean(specks.astype(np.float32), CROWD_SIDE) > CROWDED
        mended[specks & ~crowded] = other
    return mended
