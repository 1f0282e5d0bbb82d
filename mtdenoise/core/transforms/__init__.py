"""The way from stored samples to values whose noise is the same everywhere, and back.

Here is what a transform takes and gives, and how several follow one another.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mtdenoise.core.arrays import Array, Region, everywhere


@dataclass(frozen=True, eq=False)
class Piece:
    """Part of a picture, on its way to the solver.

    Attributes:
        values: (channel, *space).
        missing: Which of them are no part of the picture, if any.
        outer: Where they lie in the picture.
        core: The part of `values` that is wanted back.
        precision: The type to work in.
    """

    values: Array
    missing: Array | None
    outer: Region
    core: Region
    precision: type[np.floating] = np.float32

    @classmethod
    def whole(cls, values: Array) -> "Piece":
        space = everywhere(values.shape[1:])
        return cls(values, None, space, space)

    @property
    def origin(self) -> tuple[int, ...]:
        return tuple(part.start for part in self.outer)


Undo = Callable[[Array], Array]
"""Turns the values of a piece's core back. It may overwrite them."""


class Transform(Protocol):
    def apply(self, piece: Piece) -> tuple[Piece, Undo]: ...


def applied(transforms: Iterable[Transform | None], piece: Piece) -> tuple[Piece, Undo]:
    """The piece after each transform in turn, and the way back through them all."""
    undos = []
    for transform in filter(None, transforms):
        piece, undo = transform.apply(piece)
        undos.append(undo)

    def undo_all(values: Array) -> Array:
        for undo in reversed(undos):
            values = undo(values)
        return values

    return piece, undo_all
