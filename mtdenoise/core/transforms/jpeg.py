"""What a JPEG's coder did at the ends of the range and at the edges of the picture."""

from dataclasses import dataclass, replace

import numpy as np

from mtdenoise.core.arrays import Array, everywhere, extent
from mtdenoise.core.arrays.regions import round_up
from . import Piece, Undo
from .colour import rotated

WHITE = 255


@dataclass(frozen=True, eq=False)
class Overshoot:
    """Puts the overshoot beyond black and white back, since the file's intervals lie about that.

    Attributes:
        samples: The whole picture with it, (row, column[, colour]), if it is known.
        kept: The matrix that gives what is kept of the change to a decoded pixel, if not all.
        level: The stored value of one of the JPEG's levels.
    """

    samples: Array | None
    kept: Array | None = None
    level: float = 1.0

    def apply(self, piece: Piece) -> tuple[Piece, Undo]:
        decoded, white = piece.values[:, *piece.core], WHITE * self.level

        def undo(values: Array) -> Array:
            values.clip(0, white, out=values)
            if self.kept is None:
                return values
            return (decoded + rotated(self.kept, values - decoded)).clip(0, white)

        if self.samples is None:
            return piece, undo
        channels = np.moveaxis(np.atleast_3d(self.samples[piece.outer]), -1, 0)
        return replace(piece, values=np.ascontiguousarray(channels)), undo


@dataclass(frozen=True)
class Padding:
    """The last row and column are repeated up to a multiple of `side`, and count as missing.

    Pieces and their cores must start on multiples of it too.
    """

    side: int

    def apply(self, piece: Piece) -> tuple[Piece, Undo]:
        lacking = [(0, 0), *((0, -length % self.side) for length in extent(piece.outer))]
        if not np.any(lacking):
            return piece, lambda values: values
        missing = np.zeros(piece.values.shape, bool) if piece.missing is None else piece.missing
        outer, core = (
            tuple(slice(part.start, round_up(part.stop, self.side)) for part in region)
            for region in (piece.outer, piece.core)
        )
        padded = replace(
            piece,
            values=np.pad(piece.values, lacking, "edge"),
            missing=np.pad(missing, lacking, constant_values=True),
            outer=outer,
            core=core,
        )
        kept = everywhere(extent(piece.core))
        return padded, lambda values: values[:, *kept]
