"""Stretching the values so that the noise is equally strong at every brightness.

This is Bartlett's variance-stabilising transform, ∫ dx/σ(x). For photon noise it is the
generalised Anscombe transform of Murtagh, Starck and Bijaoui. Like Mäkitalo and Foi's, the inverse
is unbiased.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays.types import Array
from .piece import Piece, Undo

TABLE_STEPS = 1 << 14
"""The quick inverse has this many equal steps, over the values that the picture uses."""


@dataclass(frozen=True, eq=False)
class Curve:
    """A stabiliser, as tables to interpolate in.

    Attributes:
        values: The knots, in the picture's units.
        factors: The noise's level there, against the typical one.
        stabilised: What each becomes, so that the noise is the same at every brightness.
        bias: How far the mean of noisy values lies above the value of their stabilised mean.
        used: The least and the greatest value that the picture is known to hold.
    """

    values: Array
    factors: Array
    stabilised: Array
    bias: Array
    used: tuple[float, float]

    def apply(self, piece: Piece) -> tuple[Piece, Undo]:
        return replace(piece, values=self.stabilise(piece.values)), self.undo

    def stabilise(self, values: Array) -> Array:
        if values.dtype.kind == "u" and values.itemsize <= 2:
            return self._of_whole_numbers[: 256**values.itemsize].take(values)
        return np.interp(values, self.values, self.stabilised)

    @cached_property
    def _of_whole_numbers(self) -> Array:
        return np.interp(np.arange(1 << 16), self.values, self.stabilised).astype(np.float32)

    def undo(self, stabilised: Array) -> Array:
        restored = self.values + self.bias
        if stabilised.dtype != np.float32:
            return np.interp(stabilised, self.stabilised, restored)
        # A table in equal steps needs no search, and is several times as quick.
        low, high = np.interp(self.used, self.values, self.stabilised).tolist()
        table = np.interp(np.linspace(low, high, TABLE_STEPS + 1), self.stabilised, restored)
        place = (stabilised - low) * (TABLE_STEPS / (high - low))
        inside = place.clip(0, TABLE_STEPS)
        index = inside.astype(np.intp)
        slopes = np.diff(table, append=table[-1]).astype(np.float32)
        values = table.astype(np.float32).take(index) + slopes.take(index) * (inside % 1)
        if (outside := place != inside).any():
            values[outside] = np.interp(stabilised[outside], self.stabilised, restored)
        return np.asarray(values)

    def factor(self, values: Array) -> Array:
        return np.interp(values, self.values, self.factors)

    def for_removing(self, share: float) -> "Curve":
        """The curve for values from which only this share of the noise's variance will go."""
        return replace(self, bias=share * self.bias)

    def in_units(self, offset: float, scale: float) -> "Curve":
        """The curve for offset + scale × the values."""
        values, stabilised = (offset + scale * a for a in (self.values, self.stabilised))
        low, high = (offset + scale * end for end in self.used)
        return Curve(values, self.factors, stabilised, scale * self.bias, (low, high))
