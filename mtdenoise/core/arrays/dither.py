"""Ordered dithering with blue noise, so that rounding a smooth result keeps its local means."""

import functools
import hashlib

import numpy as np

from mtdenoise.core import native
from . import Array
from .regions import GOLDEN_RATIO

SIDE = 128
"""The side of the tile of thresholds, which is laid from the picture's corner."""
ROUNDS = 6
CELL = 8
MAX_BIAS = 0.15
"""Rounding may move a cell's mean by this many steps before bands show in a sky."""
MAX_RELATIVE_BIAS = 0.05
"""Nor may it move it by more than this share, which matters where there are few photons."""


@functools.cache
def _thresholds() -> Array:
    """Make a tile of evenly spread values from -0.5 to 0.5, with little low-frequency power.

    Random numbers are high-pass filtered and ranked, in turn. Integer arithmetic makes the tile
    the same on every machine.
    """
    random = np.frombuffer(hashlib.shake_128(b"mtdenoise").digest(2 * SIDE**2), "<u2")
    ranks = random.astype(np.int64).reshape(SIDE, SIDE)
    for _ in range(ROUNDS):
        smooth = ranks
        for axis in (0, 1, 0, 1):
            smooth = np.roll(smooth, 1, axis) + 2 * smooth + np.roll(smooth, -1, axis)
        detail = (256 * ranks - smooth).ravel()
        order = np.argsort(detail * SIDE**2 + np.arange(SIDE**2))
        ranks = np.empty_like(ranks)
        ranks.flat[order] = np.arange(SIDE**2)
    return ((ranks + 0.5) / SIDE**2 - 0.5).astype(np.float32)


def add_dither(values: Array, origin: tuple[int, ...], frame: int) -> None:
    """Add the thresholds to contiguous (channel, *space) in place, wherever rounding is biased.

    A sample then rounds up with a probability equal to its fraction. `origin` is where the values
    lie in their picture. Each slice and each `frame` has its thresholds rotated.
    """
    planes = values.reshape(len(values), *(1, 1, *values.shape[1:])[-3:])
    first, top, left = (0, 0, *origin)[-3:]
    thresholds = np.roll(_thresholds(), (-top, -left), (0, 1))
    kernel = native.kernel("dither") if values.dtype == np.float32 else None
    for number in range(planes.shape[1]):
        turn = (first + number + frame) * GOLDEN_RATIO % 1
        own = (thresholds + np.float32(0.5 + turn)) % 1 - 0.5 if turn else thresholds
        for plane in planes[:, number]:
            if kernel:
                kernel.dither(plane, own, np.array([MAX_BIAS, MAX_RELATIVE_BIAS], np.float32))
            else:
                y, x = np.ogrid[: len(plane), : plane.shape[1]]
                plane += own[y % SIDE, x % SIDE] * _is_biased(plane)[y // CELL, x // CELL]


def _is_biased(plane: Array) -> Array:
    """Mark the cells of a plane whose mean plain rounding would move."""
    rows, columns = (np.arange(0, length, CELL) for length in plane.shape)
    errors, sums, counts = (
        np.add.reduceat(np.add.reduceat(values, columns, axis=1), rows)
        for values in (np.rint(plane) - plane, plane, np.ones_like(plane))
    )
    limits = np.minimum(MAX_BIAS * counts, MAX_RELATIVE_BIAS * np.abs(sums))
    return np.asarray(np.abs(errors) > limits)
