"""Between a decoded picture and the planes that its file stored."""

from functools import reduce
from typing import Any

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import AREA, SIDE, cosines
from mtdenoise.core.arrays.regions import Places, spread
from mtdenoise.core.arrays.scales import PLANE, halved
from mtdenoise.core.transforms.colour import rotated

YCBCR = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])
"""From RGB, as JFIF defines it."""
UNIT = 2 * SIDE
"""Squares of this side are whole blocks of every plane."""
ECHO = 2 * np.sqrt(2) - 3
ECHOES = 4
"""√2 × ECHO^distance undoes the blur [1/8, 3/4, 1/8]. Beyond this distance it adds nothing."""
WINDOW_SQUARES = 6
"""A window that is read has so many of those a side."""


def halved_axes(subsampling: tuple[int, int]) -> list[int]:
    return [axis for axis, factor in zip(PLANE, subsampling, strict=True) if factor == 2]


def as_stored(chroma: Array, axes: list[int]) -> Array:
    """Cb and Cr as they were before the decoder doubled them along these axes.

    It interpolates linearly, so the means of its pairs are the stored samples, slightly blurred.
    """
    stored = np.ascontiguousarray(halved(chroma, axes))
    return np.stack([reduce(_sharpened, axes, plane) for plane in stored]) if axes else stored


def _sharpened(plane: Array, axis: int) -> Array:
    """It works on flat arrays, where a neighbour is a fixed jump away. Strided ones are slow."""
    margins = [(0, 0), (0, 0)]
    margins[axis] = (ECHOES, ECHOES)
    padded = np.pad(plane, margins, "symmetric")
    jump = padded.strides[axis] // padded.itemsize
    echoes = [float(np.sqrt(2) * ECHO**distance) * padded.ravel() for distance in range(ECHOES + 1)]
    length, sharp = padded.size - 2 * ECHOES * jump, np.zeros_like(padded)
    for start in range(2 * ECHOES + 1):
        sharp.ravel()[:length] += echoes[abs(start - ECHOES)][start * jump :][:length]
    return sharp[: plane.shape[0], : plane.shape[1]]


def repeated(stored: Array, axes: list[int]) -> Array:
    """At full size, with each stored sample standing for all that it is the mean of."""
    for axis in axes:
        stored = stored.repeat(2, axis)
    return stored


def in_blocks(xp: Any, planes: Any) -> Any:
    """The DCT of each block, as (plane, row of blocks, column of blocks, 64)."""
    count, height, width = planes.shape
    cut = planes.reshape(count, height // SIDE, SIDE, width // SIDE, SIDE)
    across = xp.einsum("vx,prycx->prcyv", cosines(SIDE), cut)
    return xp.einsum("uy,prcyv->prcuv", cosines(SIDE), across).reshape(*across.shape[:3], AREA)


def from_blocks(xp: Any, coefficients: Any) -> Any:
    count, rows, columns, _ = coefficients.shape
    square = coefficients.reshape(count, rows, columns, SIDE, SIDE)
    down = xp.einsum("uy,prcuv->prycv", cosines(SIDE), square)
    return xp.einsum("vx,prycv->prycx", cosines(SIDE), down).reshape(count, rows * SIDE, -1)


def in_planes(pixels: Array) -> Array:
    """Luma alone, or luma, Cb and Cr, from (channel, row, column)."""
    return rotated(YCBCR, pixels) if len(pixels) == 3 else pixels


def window_places(parts: int, space: tuple[int, ...], count: int) -> Places:
    """Up to so many pieces from across a picture, in whole squares of `UNIT`."""
    squares = tuple(length // UNIT for length in space)
    if not all(squares):
        return []
    sides = tuple(min(WINDOW_SQUARES, each) for each in squares)
    return [
        (part, tuple(slice(UNIT * along.start, UNIT * along.stop) for along in region))
        for part, region in spread(parts, squares, sides, count)
    ]
