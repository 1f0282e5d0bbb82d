"""Areas of one value, which are a mask or padding rather than part of the noisy picture."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.samples import Block
from .fill import UNEXPLAINED, UNLIMITED, Limits

BLANK_SIDE = 6
"""Noise of a few levels leaves a square of this side at one value less than once in 10²⁰."""
SMALLEST_ZERO_SIDE = 3
"""Noise that is clipped at black leaves lone zeros, but seldom a square of this side."""
LARGEST_ZERO_SIDE = 16
"""So large a square of zeros counts as a mask, however rare the photons are around it."""
RAGGED_EDGE = 6
"""Zeros this near to a mask's squares are in the crevices of its edge."""
UNLIKELY = 24
"""Chance should leave a square of zeros no more often than once in e to this power."""
SOLID = 0.005
"""Zeros are all mask if fewer than this share of the gaps between two of them hold anything."""
FADING = 0.6
"""Where light fades away, over this share of the last lit samples hold a single photon."""


@dataclass(frozen=True)
class Strays:
    """Which samples are no part of the noisy picture, and so are treated as missing.

    Attributes:
        limits: Those outside this range.
        usual: Areas of one value outside this one, which are fill that the survey did not meet.
        blanks: All areas of one value, if the noise cannot have left them so.
        zero_side: Squares of zeros of this side, whatever the noise, unless it is 0.
        dark: Whether those are darkness and no mask. Light may then spread over their rim.
    """

    limits: Limits = UNLIMITED
    usual: Limits = UNLIMITED
    blanks: bool = False
    zero_side: int = 0
    dark: bool = False

    def marked(self, block: Block) -> Block:
        raw = block.raw
        found = [block.missing, self.fill(raw), self._blank(raw), self.zeros(raw)]
        masks = [mask for mask in found if mask is not None]
        return replace(block, missing=reduce(np.logical_or, masks)) if masks else block

    def zeros(self, raw: Array) -> Array | None:
        if self.dark:
            return far_from_light(raw)
        return zero_areas(raw, self.zero_side) if self.zero_side else None

    def fill(self, raw: Array) -> Array | None:
        outside, unusual = self.limits.exclude(raw), self.usual.exclude(raw)
        if unusual is None or (areas := blank_areas(raw)) is None:
            return outside
        return areas & unusual if outside is None else outside | (areas & unusual)

    def _blank(self, raw: Array) -> Array | None:
        """Few photons leave squares of zeros by chance, so those are judged by their own side."""
        areas = blank_areas(raw) if self.blanks else None
        if areas is None or (self.zero_side <= BLANK_SIDE and not self.dark):
            return areas
        return np.asarray(areas & raw.any(axis=0))


@dataclass(frozen=True)
class StraysByChannel:
    """For a block whose channels each have their own."""

    channels: tuple[Strays, ...]

    def marked(self, block: Block) -> Block:
        missing = np.zeros(block.raw.shape, bool) if block.missing is None else block.missing.copy()
        for strays, raw, mask in zip(self.channels, block.raw, missing, strict=True):
            if (found := strays.marked(Block(raw[None])).missing) is not None:
                mask |= found[0]
        return replace(block, missing=missing) if missing.any() else block


def zeros_are_marks(windows: Array, deviation: Callable[[Array], Array]) -> bool:
    """Whether zero lies further from all other values than noise explains, as "no reading" does."""
    sizes = np.abs(windows).max(axis=0)
    others = sizes[sizes > 0]
    if len(others) < sizes.size / 2:
        return False
    nearest = others.min(keepdims=True)
    return bool(nearest > UNEXPLAINED * deviation(nearest))


def zero_side(windows: Array) -> int:
    """The side of the smallest square of zeros that is a mask, given (channel, ..., column).

    Where photons are few, zeros are measurements too, and it has to be large.
    """
    zero = (windows == 0).all(axis=0)
    between_zeros = zero[..., :-2] & zero[..., 2:]
    filled = between_zeros & ~zero[..., 1:-1]
    if not between_zeros.any():
        return LARGEST_ZERO_SIDE
    if filled.sum() < SOLID * between_zeros.sum():
        return SMALLEST_ZERO_SIDE
    # Next to something, which leaves the inside of a mask out of the count.
    lit = ~zero[..., :-3]
    rate = (filled[..., 1:] & lit).sum() / max((between_zeros[..., 1:] & lit).sum(), 1)
    side = math.ceil(math.sqrt(UNLIKELY / rate)) if rate else SMALLEST_ZERO_SIDE
    return min(side, LARGEST_ZERO_SIDE)


def fades_to_zero(windows: Array, side: int) -> bool:
    """Whether the squares of zeros are darkness. A mask cuts the light off abruptly.

    `windows` is (channel, ..., row, column).
    """
    if zero_areas(windows, side) is None:
        return False
    sizes = np.abs(windows).max(axis=0)
    lit = sizes > 0
    at_edge = sizes[lit & _spread(_squares(sizes == 0, side), side, margin=1)]
    one_photon = sizes[lit].min(initial=np.inf)
    return bool(np.sum(at_edge == one_photon) > FADING * len(at_edge))


def far_from_light(samples: Array) -> Array | None:
    """Which samples of (channel, ..., row, column) have only zeros around them, if any."""
    margins = [(0, 0)] * (samples.ndim - 3) + [(RAGGED_EDGE, RAGGED_EDGE)] * 2
    zero = np.pad(~samples.any(axis=0), margins, constant_values=True)
    far = _squares(zero, 2 * RAGGED_EDGE + 1)
    return np.broadcast_to(far, samples.shape) if far.any() else None


def zero_areas(samples: Array, side: int) -> Array | None:
    """Which samples of (channel, ..., row, column) are zeros in or beside such a square, if any."""
    if samples.ndim < 3 or min(samples.shape[-2:]) < side:
        return None
    # Every such square meets one of these rows, so most blocks need no closer look.
    if not _runs(~samples[..., side - 1 :: side, :].any(axis=0), side).any():
        return None
    zero = np.asarray(~samples.any(axis=0))
    areas = zero & _spread(_squares(zero, side), side, margin=max(side, RAGGED_EDGE))
    return np.broadcast_to(areas, samples.shape) if areas.any() else None


def blank_areas(samples: Array) -> Array | None:
    """Which samples of (channel, ..., row, column) lie in a square of one colour, if any do."""
    if samples.ndim < 3 or min(samples.shape[-2:]) < BLANK_SIDE:
        return None
    some_rows = samples[..., BLANK_SIDE - 1 :: BLANK_SIDE, :]
    if not _runs((some_rows[..., 1:] == some_rows[..., :-1]).all(axis=0), BLANK_SIDE - 1).any():
        return None
    corner = samples[..., :-1, :-1]
    others = (samples[..., 1:, :-1], samples[..., :-1, 1:], samples[..., 1:, 1:])
    level = np.all([(corner == other).all(axis=0) for other in others], axis=0)
    corners = _squares(level, BLANK_SIDE - 1)
    return np.broadcast_to(_spread(corners, BLANK_SIDE), samples.shape) if corners.any() else None


def in_runs(marked: Array, length: int, axis: int) -> Array:
    """Which marks lie in an unbroken run of at least this length."""
    padding = [(0, 0)] * (marked.ndim - 1) + [(length - 1, length - 1)]
    starts = _runs(np.pad(marked.swapaxes(axis, -1), padding), length)
    return ~_runs(~starts, length).swapaxes(axis, -1)


def _runs(marked: Any, length: int) -> Array:
    """Whether all is marked from each column on, for this length."""
    covered = 1
    while covered < length:
        step = min(covered, length - covered)
        marked, covered = marked[..., :-step] & marked[..., step:], covered + step
    return np.asarray(marked)


def _squares(marked: Array, side: int) -> Array:
    """Whether all is marked in the square whose top left corner is at each place."""
    return _runs(_runs(marked, side).swapaxes(-1, -2), side).swapaxes(-1, -2)


def _spread(corners: Array, side: int, margin: int = 0) -> Array:
    """The squares that have these corners, and a margin around them."""
    padding = [(0, 0)] * (corners.ndim - 2) + [(side - 1 + margin,) * 2] * 2
    return ~_squares(~np.pad(corners, padding), side + 2 * margin)
