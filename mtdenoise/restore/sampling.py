"""Where to look, when a picture is too large to examine whole."""

import math

import numpy as np

from ..tv.model import Box


def balanced_shape(shape: tuple[int, ...], size: float) -> tuple[int, ...]:
    """A box of about `size` samples inside `shape`, as near to a cube as fits."""
    sides = list(shape)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        sides[axis] = min(shape[axis], max(round(size ** (1 / (len(shape) - done))), 1))
        size /= sides[axis]
    return tuple(sides)


def spread_boxes(shape: tuple[int, ...], sides: tuple[int, ...], count: int) -> list[Box]:
    """Up to `count` disjoint boxes from across the whole of `shape`; the same ones every time."""
    grid = [n // side for n, side in zip(shape, sides, strict=True)]
    total = math.prod(grid)
    count = min(count, total)
    # One cell from each of `count` equal runs, at golden-ratio offsets so that no column repeats.
    runs = np.arange(count + 1) * total // count
    cells = runs[:-1] + (np.arange(count) * 0.6180339887 % 1 * np.diff(runs)).astype(int)
    corners = [
        index * (n - side) // max(cells_along - 1, 1)
        for index, n, side, cells_along in zip(
            np.unravel_index(cells, grid), shape, sides, grid, strict=True
        )
    ]
    return [
        tuple(
            slice(int(start), int(start) + side) for start, side in zip(corner, sides, strict=True)
        )
        for corner in zip(*corners, strict=True)
    ]


def survey_boxes(
    parts: int, space: tuple[int, ...]
) -> tuple[list[tuple[int, Box]], list[tuple[int, Box]]]:
    """Where the noise estimate's windows and the search's patches lie, as (part, box)."""
    total = parts * math.prod(space)
    # A window lies in one plane, unless the planes are too small to fill it.
    flat = 2 if math.prod(space[-2:]) >= 64 else 3
    window = (1,) * (len(space) - flat) + balanced_shape(space[-flat:], 1024)
    patch = balanced_shape(space, 4096 if len(space) == 3 else 1024)
    windows = min(max(total // 16384, 64), 256) * 1024 // math.prod(window)
    patches = min(max(total // 256, 1 << 14), 1 << 15) // math.prod(patch)

    def spread(sides: tuple[int, ...], count: int) -> list[tuple[int, Box]]:
        boxes = spread_boxes((parts, *space), (1, *sides), min(count, 1024))
        return [(box[0].start, box[1:]) for box in boxes]

    return spread(window, windows), spread(patch, patches)
