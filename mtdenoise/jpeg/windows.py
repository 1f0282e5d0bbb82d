"""Pieces from across a decoded JPEG, each of whole blocks."""

import numpy as np

from ..arrays.types import Array, Source
from ..noise.survey import spread
from ..transforms.colour import rotated
from .coding import MIDDLE
from .planes import UNIT, YCBCR

SIDE, COUNT = 6, 40
"""So many windows are read, of so many squares of `UNIT` a side."""


def windows(pixels: Source) -> list[Array]:
    """Luma and any Cb and Cr, as (plane, row, column) in levels about the middle."""
    squares = tuple(length // UNIT for length in pixels.shape[:2])
    if not all(squares):
        return []
    found = []
    for _, region in spread(1, squares, tuple(min(SIDE, count) for count in squares), COUNT):
        place = [slice(UNIT * part.start, UNIT * part.stop) for part in region]
        place += [slice(0, length) for length in pixels.shape[2:]]
        channels = np.moveaxis(np.atleast_3d(pixels[tuple(place)]), -1, 0)
        values = channels.astype(np.float32, "C") - MIDDLE
        found.append(rotated(YCBCR, values) if len(values) == 3 else values)
    return found
