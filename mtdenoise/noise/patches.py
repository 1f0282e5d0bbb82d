"""The small patches in which noise can be seen, and their power at each frequency."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays.colour import to_opponent
from ..arrays.dct import patch_dct
from ..arrays.types import Array

SIDE = 8
MIDDLE = (2, 5)
"""The frequencies at which a camera's noise stands out most from a picture."""
FEWEST_SAMPLES = 16
"""A picture that cannot fill a patch of this many samples is too small to measure."""
ENOUGH_PATCHES = 3000
"""Patches overlap more and more until there are this many."""
LEAST_PRESENT = 0.5
# A patch is drawn, not measured, if this share of its neighbours are equal beside a jump of this
# many of the data's smallest steps. Paint, glyphs and the rims of blank areas are like that.
DRAWN_REPEATS, DRAWN_JUMP = 1 / 3, 8
PAINTED_REPEATS, DRAWN_WINDOW = 0.5, 0.1
"""If the second share of a window's patches have the first of repeats, all of it is drawn."""
MOSTLY_NOISE = 0.1
"""Where most patches are blank or drawn, a window counts only if fewer of its own are."""
SPECKLED = 0.8
NEVER_ZERO = 1e-24


@dataclass(frozen=True, eq=False)
class Patches:
    """`values` is (channel, row, column, patch), in float32.

    A missing sample is replaced by its patch's mean, and `present` is the share of the others.
    """

    values: Array
    present: Array

    def __len__(self) -> int:
        return self.values.shape[-1]

    @cached_property
    def frequency(self) -> Array:
        """The sum of each coefficient's two indices, on the scale of 8×8: from 0 to 14."""
        shape = self.values.shape[1:3]
        return np.indices(shape).sum(axis=0) * (2 * SIDE - 2) / (sum(shape) - 2)

    @cached_property
    def means(self) -> Array:
        return self.values.mean(axis=(1, 2))

    @cached_property
    def power(self) -> Array:
        power = patch_dct(self.values)
        power *= power
        power /= self.present[:, None, None]
        return power

    def band(self, lowest: float, highest: float) -> Array:
        """The mean power at these frequencies, (channel, patch)."""
        within = (self.frequency >= lowest) & (self.frequency <= highest)
        shares = (within / within.sum()).astype(np.float32)
        return np.einsum("cyxn,yx->cn", self.power, shares) + NEVER_ZERO

    def as_opponent(self) -> "Patches":
        """RGB as luma and chroma. Any other number of channels stays as it is."""
        return Patches(to_opponent(self.values), self.present) if len(self.values) == 3 else self


def cut_patches(windows: Array, step: float) -> Patches | None:
    """The patches of (channel, window, row, column) that are neither blank nor drawn."""
    height = min(windows.shape[2], SIDE)
    width = min(windows.shape[3], SIDE**2 // height)
    height = min(windows.shape[2], SIDE**2 // width)
    if height * width < FEWEST_SAMPLES:
        return None
    view = sliding_window_view(windows, (height, width), axis=(2, 3))
    # Odd strides keep most patches off JPEG's grid, on which the noise has been rounded away.
    for eighths in (7, 5, 3):
        down, across = (max(side * eighths // SIDE, 1) for side in (height, width))
        spread = view[:, :, ::down, ::across]
        if math.prod(spread.shape[1:4]) >= ENOUGH_PATCHES:
            break
    values = spread.transpose(0, 4, 5, 1, 2, 3).reshape(len(windows), height * width, -1)

    missing = np.isnan(values)
    present = 1 - missing.mean(axis=1, dtype=np.float32)
    jumps = np.abs(np.diff(values, axis=1)).max(axis=0)
    largest = np.fmax.reduce(jumps, axis=0)
    repeats = (jumps == 0).mean(axis=0, dtype=np.float32)
    drawn = (repeats > DRAWN_REPEATS) & (largest > DRAWN_JUMP * step)
    if drawn.any() and min(height, width) > 1:
        drawn[drawn] = ~_speckled(values[..., drawn].reshape(len(windows), height, width, -1))
    painted = _share_of_window(drawn & (repeats > PAINTED_REPEATS), windows.shape[1])
    drawn |= (largest == 0) | (painted > DRAWN_WINDOW)
    kept = ~drawn & (present.min(axis=0) >= LEAST_PRESENT)
    if drawn.mean() > 0.5:
        # Noise lies under the whole of a window. What is left of a drawing does not.
        kept &= _share_of_window(drawn, windows.shape[1]) < MOSTLY_NOISE
    if not kept.any():
        return None
    if not kept.all():
        values, missing, present = (a.compress(kept, axis=-1) for a in (values, missing, present))
    if missing.any():
        values = np.where(missing, np.nanmean(values, axis=1, keepdims=True), values)
    return Patches(values.reshape(len(windows), height, width, -1), present)


def _speckled(values: Array) -> Array:
    """Whether neighbours are unrelated along both axes, as scattered photons are."""
    variance = values.var(axis=(1, 2)).sum(axis=0)
    roughness = [
        np.square(np.diff(values, axis=a)).mean(axis=(1, 2)).sum(axis=0) / 2 for a in (1, 2)
    ]
    return np.asarray(np.minimum(*roughness) > SPECKLED * variance)


def _share_of_window(marked: Array, windows: int) -> Array:
    """For each patch, the share of its window's patches that are marked."""
    return np.repeat(marked.reshape(windows, -1).mean(axis=1), len(marked) // windows)


def at_shares(values: Array, shares: tuple[float, ...]) -> Array:
    """The values that these shares of them lie under, along the last axis."""
    return np.sort(values)[..., (np.array(shares) * values.shape[-1]).astype(int)]
