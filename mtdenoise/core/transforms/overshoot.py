"""A JPEG's samples as they were before its decoder clipped them, and the way back into range."""

from dataclasses import dataclass, replace

import numpy as np

from mtdenoise.core.arrays.types import Array

from .colour import rotated
from .piece import Piece, Undo

WHITE = 255


@dataclass(frozen=True, eq=False)
class Overshoot:
    """Puts the overshoot beyond black and white back, since the file's intervals lie about that.

    Attributes:
        samples: The whole picture with it, (row, column[, colour]).
        kept: The matrix that gives what is kept of the change to a decoded pixel, if not all.
    """

    samples: Array
    kept: Array | None = None

    def apply(self, piece: Piece) -> tuple[Piece, Undo]:
        decoded = piece.values[:, *piece.core]

        def undo(values: Array) -> Array:
            values.clip(0, WHITE, out=values)
            if self.kept is None:
                return values
            return (decoded + rotated(self.kept, values - decoded)).clip(0, WHITE)

        channels = np.moveaxis(np.atleast_3d(self.samples[piece.outer]), -1, 0)
        return replace(piece, values=np.ascontiguousarray(channels)), undo
