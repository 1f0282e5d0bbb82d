"""Finding the patches most like each reference. `_search.h` is the same in C."""

import numpy as np

from mtdenoise.core import native
from mtdenoise.core.arrays.types import Array

from .rounds import MEMBERS, Round, Sides, flat_places, offsets


def references(round: Round, space: Sides, origin: Sides) -> tuple[Array, Array]:
    """The corners of the reference patches, which cover the picture, and of their windows.

    They lie on a lattice that starts at −`origin`. At an edge, the window moves in.
    """
    patches, windows = [], []
    for length, start, patch, window, step in zip(space, origin, *round, strict=True):
        last = length - patch
        corners = np.array(sorted({0, *range(-start % step, last, step), last}))
        patches.append(corners)
        windows.append((corners - window // 2).clip(0, last + 1 - window))
    return flat_places(patches, space).ravel(), flat_places(windows, space).ravel()


def nearest(guide: Array, round: Round, space: Sides, patches: Array, windows: Array) -> Array:
    """The corners of each group's members, by the first channel of the flat `guide`."""
    # The guide is smooth, so the black squares of a chessboard tell as much as all of them.
    compared = offsets(round.patch, space)[np.indices(round.patch).sum(axis=0) % 2 == 0]
    candidates = offsets(round.window, space)
    if kernel := native.kernel("nlbayes"):
        members = np.empty((len(patches), MEMBERS), np.intc)
        lines, length = candidates[..., 0].flatten(), np.array(round.window[-1:], np.intc)
        kernel.nearest(guide, compared, lines, length, patches, windows, members)
        return members

    places = windows[:, None] + candidates.ravel()
    distances = sum(np.square(guide[places + at] - guide[patches + at, None]) for at in compared)
    distances = np.where(places == patches[:, None], -1, distances)
    return np.take_along_axis(places, np.argpartition(distances, MEMBERS - 1)[:, :MEMBERS], 1)
