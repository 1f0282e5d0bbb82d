"""The sizes of the patches and of the search, and where those lie in a flat picture."""

import functools
import math
from typing import NamedTuple

import numpy as np

from mtdenoise.core.arrays.types import Array

MEMBERS = 32
"""The patches in a group, as in `_groups.c`."""
SPARE = 16
"""The kernel reads whole vectors, so a flat picture ends in this many more samples."""
TAPER = 3.0
"""The shape of Kaiser's window, by which a patch's estimate counts more in its middle."""

Sides = tuple[int, ...]
"""Slices, rows and columns."""


class Round(NamedTuple):
    """Reference patches lie `step` apart, and each is compared with a `window` of others."""

    patch: Sides
    window: Sides
    step: Sides

    def within(self, space: Sides) -> "Round | None":
        """With a window that the picture has room for. None if that could not fill a group."""
        room = np.maximum(np.subtract(space, self.patch) + 1, 0)
        window = tuple(np.minimum(self.window, room).tolist())
        return self._replace(window=window) if math.prod(window) >= MEMBERS else None

    @property
    def tapers(self) -> list[Array]:
        """Along each axis."""
        return [np.kaiser(side + 2, TAPER)[1:-1].astype(np.float32) for side in self.patch]

    @property
    def taper(self) -> Array:
        return np.asarray(functools.reduce(np.multiply.outer, self.tapers))


GREY = (Round((1, 8, 8), (1, 40, 40), (1, 8, 8)), Round((1, 6, 6), (1, 40, 40), (1, 5, 5)))
COLOUR = (Round((1, 5, 5), (1, 40, 40), (1, 5, 5)),) * 2
VOLUME = (Round((3, 4, 4), (9, 9, 16), (3, 4, 4)),) * 2


def flat_places(along_axes: list[Array], shape: Sides) -> Array:
    """Every combination of these places, as indices into the flattened array of that shape."""
    return np.ravel_multi_index(np.ix_(*along_axes), shape).astype(np.intc)


def offsets(box: Sides, shape: Sides) -> Array:
    """Those of a box's samples from its corner."""
    return flat_places([np.arange(side) for side in box], shape)


def flattened(values: Array) -> Array:
    flat = np.zeros(values.size + SPARE, np.float32)
    flat[: values.size] = values.ravel()
    return flat
