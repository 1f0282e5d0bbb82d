"""Between a decoded picture and the planes that its file stored."""

import numpy as np

from ..arrays.dct import SIDE
from ..arrays.scales import PLANE, halved
from ..arrays.types import Array

YCBCR = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])
"""From RGB, as JFIF defines it."""
UNIT = 2 * SIDE
"""Squares of this side are whole blocks of every plane."""
ECHO = 2 * np.sqrt(2) - 3
ECHOES = 4
"""√2 × ECHO^distance undoes the blur [1/8, 3/4, 1/8]. Beyond this distance it adds nothing."""


def halved_axes(subsampling: tuple[int, int]) -> list[int]:
    return [axis for axis, factor in zip(PLANE, subsampling, strict=True) if factor == 2]


def as_stored(chroma: Array, axes: list[int]) -> Array:
    """Cb and Cr as they were before the decoder doubled them along these axes.

    It interpolates linearly, so the means of its pairs are the stored samples, slightly blurred.
    """
    stored = halved(chroma, axes)
    for axis in axes:
        along = np.moveaxis(stored, axis, 0)
        padded = np.pad(along, [(ECHOES, ECHOES), (0, 0), (0, 0)], "symmetric")
        sharp = np.zeros_like(along)
        for start in range(2 * ECHOES + 1):
            tap = float(np.sqrt(2) * ECHO ** abs(start - ECHOES))
            sharp += tap * padded[start : start + len(along)]
        stored = np.moveaxis(sharp, 0, axis)
    return np.ascontiguousarray(stored)


def repeated(stored: Array, axes: list[int]) -> Array:
    """At full size, with each stored sample standing for all that it is the mean of."""
    for axis in axes:
        stored = stored.repeat(2, axis)
    return stored
