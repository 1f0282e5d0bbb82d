"""Equalising noise whose level changes with position."""

from dataclasses import dataclass, replace

import numpy as np

from mtdenoise.core.arrays import Array, Region
from mtdenoise.core.arrays.scales import LOW_PASS_SIDE, box_mean, low_pass
from . import Piece, Undo

SHRINK = 4
REACH = SHRINK * (LOW_PASS_SIDE // 2 + 2)
MIN_SIDE = 16
QUIET_RATIOS = (0.25, 0.45)
"""Roughness under the first share of the expected is believed. Chance often gives the second."""
EROSION_BIAS = 1.2
"""The least of nine local means is about this many times too low."""
MIN_QUIET_FACTOR = 0.02


@dataclass(frozen=True, eq=False)
class NoiseField:
    """The noise level at each position, relative to the typical level, on a coarse grid.

    Attributes:
        factors: The value at the centre of each grid cell, with the picture's spatial axes.
        sides: The size of a grid cell, in samples.
        lowest, highest: The 2nd and 98th percentiles of the factors for position and brightness
            together, over the picture.
        by_slice: If each slice of a volume has a further factor: the slice axis, and those factors.
    """

    factors: Array
    sides: tuple[int, ...]
    lowest: float = 1.0
    highest: float = 1.0
    by_slice: tuple[int, Array] | None = None

    def in_slices(self, axis: int, by_slice: Array) -> "NoiseField":
        """Extend the field to a volume, with a further factor for each slice along `axis`."""
        sides = (*self.sides[:axis], len(by_slice), *self.sides[axis:])
        lowest, highest = self.lowest * float(by_slice.min()), self.highest * float(by_slice.max())
        return NoiseField(
            np.expand_dims(self.factors, axis), sides, lowest, highest, (axis, by_slice)
        )

    def near(self, points: Array) -> Array:
        """Return the factor of the grid cell that holds each point of (axis, point)."""
        nodes = (points.T // self.sides).astype(int).clip(0, np.array(self.factors.shape) - 1)
        return np.asarray(self.factors[*nodes.T])

    def over(self, region: Region) -> Array:
        """Interpolate the factor linearly at each sample of a region."""
        return self.at([np.arange(part.start, part.stop) for part in region])

    def at(self, samples: list[Array]) -> Array:
        """Interpolate the factor at every combination of these positions along each axis."""
        places = [
            ((along + 0.5) / side - 0.5).clip(0, nodes - 1)
            for along, side, nodes in zip(samples, self.sides, self.factors.shape, strict=True)
        ]
        values = self.factors[tuple(slice(int(p.min()), int(p.max()) + 2) for p in places)]
        # Whole rows are quick to copy, so the last axis goes first, while the array is small.
        for axis, place in reversed(list(enumerate(places))):
            before = place.astype(int) - int(place.min())
            share = (place % 1).astype(np.float32).reshape(-1, *[1] * (len(places) - axis - 1))
            slopes = np.diff(values, axis=axis, append=values.take([-1], axis))
            values = values.take(before, axis) + share * slopes.take(before, axis)
        if self.by_slice:
            axis, factors = self.by_slice
            values *= factors[samples[axis]].reshape(-1, *[1] * (len(places) - axis - 1))
        return values


@dataclass(frozen=True, eq=False)
class FieldEqualiser:
    """Divides a piece's high frequencies by the noise field, and leaves its low ones alone.

    Dividing the brightness itself would turn a change in the factor into a false slope.

    Attributes:
        period: How far apart the piece's samples lie in the picture, along each axis.
        slice_axis: The axis of a volume's slices.
        roughness: The mean distance that noise alone puts between a sample of the first channel and
            its 3 × 3 mean. If it is given, the field is lowered where the data are far smoother.
    """

    field: NoiseField | None
    period: tuple[int, ...]
    slice_axis: int | None
    roughness: float | None = None

    def apply(self, piece: Piece) -> tuple[Piece, Undo]:
        axes = [axis + 1 for axis in range(len(self.period)) if axis != self.slice_axis]
        factors = None
        if self.field:
            steps = zip(piece.outer, self.period, strict=True)
            factors = self.field.at([step * np.arange(at.start, at.stop) for at, step in steps])
        if self.roughness and self.slice_axis is not None:
            factors = _lowered_where_quiet(factors, piece, self.roughness, self.slice_axis)
        if factors is None:
            return piece, lambda values: values
        broad = low_pass(piece.values, axes)

        def undo(values: Array) -> Array:
            return _with_detail_times(factors[piece.core], values, broad[:, *piece.core])

        return replace(piece, values=_with_detail_times(1 / factors, piece.values, broad)), undo


def _lowered_where_quiet(
    factors: Array | None, piece: Piece, expected: float, slice_axis: int
) -> Array | None:
    """Lower the factors where the data show far less noise than they claim, slice by slice.

    A field is too coarse for the edge of a brain, or for one quiet slice among noisy ones.
    """
    volume = piece.values[0]
    if min(np.delete(volume.shape, slice_axis)) < MIN_SIDE:
        return factors
    for number in range(volume.shape[slice_axis]):
        at: tuple[slice | int, ...] = (*[slice(None)] * slice_axis, number)
        missing = None if piece.missing is None else piece.missing[0][at]
        claimed = np.float32(1) if factors is None else factors[at]
        if (lowering := _lowering(volume[at], missing, claimed, expected)) is not None:
            factors = np.ones(volume.shape, np.float32) if factors is None else factors
            factors[at] *= lowering
    return factors


def _lowering(
    plane: Array, missing: Array | None, claimed: Array | np.float32, expected: float
) -> Array | None:
    """Return what to multiply a slice's `claimed` factors by, or None if no part is quiet."""
    found = np.abs(plane - box_mean(plane, 3)) / np.float32(expected)
    # Blank, missing and photonless samples say nothing of the noise.
    is_unknown = found <= 1e-3
    np.copyto(found, claimed, where=is_unknown if missing is None else is_unknown | missing)
    found = box_mean(found, 5)
    # The means on the rim hold repeated samples, so chance alone often makes them low.
    if (found / claimed)[2:-2, 2:-2].min() > QUIET_RATIOS[0]:
        return None
    ratio = _eroded(found) / claimed
    lowered = np.interp(ratio, (0, *QUIET_RATIOS), (0, QUIET_RATIOS[0] * EROSION_BIAS, 1))
    return np.exp(box_mean(np.log(lowered.clip(MIN_QUIET_FACTOR).astype(np.float32)), 5))


def _eroded(values: Array) -> Array:
    """Take the least of each sample and those two away, so that a quiet area keeps its edge."""
    for _ in "yx":
        values = values.swapaxes(-1, -2)
        least = values.copy()
        np.minimum(least[..., 2:], values[..., :-2], out=least[..., 2:])
        np.minimum(least[..., :-2], values[..., 2:], out=least[..., :-2])
        values = least
    return values


def _with_detail_times(factors: Array, values: Array, broad: Array) -> Array:
    result = values - broad
    result *= factors
    result += broad
    return result
