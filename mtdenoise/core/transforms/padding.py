"""Filling a picture out to whole squares, as a JPEG's encoder does."""

from dataclasses import dataclass, replace

import numpy as np

from mtdenoise.core.arrays.regions import round_up
from mtdenoise.core.arrays.types import everywhere, extent

from .piece import Piece, Undo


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
