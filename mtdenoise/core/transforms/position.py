"""Making noise that changes with position the same everywhere."""

from dataclasses import dataclass, replace

import numpy as np

from mtdenoise.core.arrays import Array, Region
from mtdenoise.core.arrays.scales import BROAD_BOX, broad_part
from . import Piece, Undo

SHRINK = 4
REACH = SHRINK * (BROAD_BOX // 2 + 2)


@dataclass(frozen=True, eq=False)
class Field:
    """The noise's level against the typical one.

    Attributes:
        factors: At the middle of each node's box, with the picture's axes.
        sides: The size of that box, in samples.
        least, most: The extremes of the factors of position and brightness together, over where
            the picture is, without its rarest 2% at either end.
        by_slice: If each slice of a volume has a further factor: their axis, and those.
    """

    factors: Array
    sides: tuple[int, ...]
    least: float = 1.0
    most: float = 1.0
    by_slice: tuple[int, Array] | None = None

    def in_slices(self, axis: int, by_slice: Array) -> "Field":
        """For a volume, each of whose slices along `axis` has this field times its own factor."""
        sides = (*self.sides[:axis], len(by_slice), *self.sides[axis:])
        least, most = self.least * float(by_slice.min()), self.most * float(by_slice.max())
        return Field(np.expand_dims(self.factors, axis), sides, least, most, (axis, by_slice))

    def near(self, points: Array) -> Array:
        """The factor of the node that each of (axis, point) lies in."""
        nodes = (points.T // self.sides).astype(int).clip(0, np.array(self.factors.shape) - 1)
        return np.asarray(self.factors[*nodes.T])

    def over(self, region: Region) -> Array:
        """The factor at each sample, by linear interpolation."""
        return self.at([np.arange(part.start, part.stop) for part in region])

    def at(self, samples: list[Array]) -> Array:
        """The same at every combination of these places along each axis."""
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
class Position:
    """Divides a piece's detail by the field, and leaves its broad part as it is.

    To divide the brightness itself would turn a change in the factor into a false slope.

    Attributes:
        period: How far apart the piece's samples lie in the picture, along each axis.
        across: The axis of a volume's slices.
    """

    field: Field
    period: tuple[int, ...]
    across: int | None

    def apply(self, piece: Piece) -> tuple[Piece, Undo]:
        steps = zip(piece.outer, self.period, strict=True)
        factors = self.field.at([step * np.arange(part.start, part.stop) for part, step in steps])
        axes = [axis + 1 for axis in range(len(self.period)) if axis != self.across]
        broad = broad_part(piece.values, axes)

        def undo(values: Array) -> Array:
            return _with_detail_times(factors[piece.core], values, broad[:, *piece.core])

        return replace(piece, values=_with_detail_times(1 / factors, piece.values, broad)), undo


def _with_detail_times(factors: Array, values: Array, broad: Array) -> Array:
    result = values - broad
    result *= factors
    result += broad
    return result
