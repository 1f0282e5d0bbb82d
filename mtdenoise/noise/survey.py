"""Where to look, when a picture is too large to examine whole."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..arrays.layout import Layout, Part
from ..arrays.regions import balanced_shape
from ..arrays.samples import Block, read_block
from ..arrays.types import Region, Source


def spread_regions(shape: tuple[int, ...], sides: tuple[int, ...], count: int) -> list[Region]:
    """Up to `count` disjoint regions from across the whole of `shape`; the same ones every time."""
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


def survey_regions(
    parts: int, space: tuple[int, ...]
) -> tuple[list[tuple[int, Region]], list[tuple[int, Region]]]:
    """Where the noise estimate's windows and the search's patches lie, as (part, region)."""
    total = parts * math.prod(space)
    # A window lies in one plane, unless the planes are too small to fill it.
    flat = 2 if math.prod(space[-2:]) >= 64 else 3
    window = (1,) * (len(space) - flat) + balanced_shape(space[-flat:], 1024)
    patch = balanced_shape(space, 4096 if len(space) == 3 else 1024)
    windows = min(max(total // 16384, 64), 256) * 1024 // math.prod(window)
    patches = min(max(total // 256, 1 << 14), 1 << 15) // math.prod(patch)

    def spread(sides: tuple[int, ...], count: int) -> list[tuple[int, Region]]:
        regions = spread_regions((parts, *space), (1, *sides), min(count, 1024))
        return [(region[0].start, region[1:]) for region in regions]

    return spread(window, windows), spread(patch, patches)


@dataclass(frozen=True, eq=False)
class Survey:
    """Pieces from across a group's parts: flat `windows` for the noise, `patches` to solve."""

    windows: list[Block] = field(default_factory=list)
    patches: list[Block] = field(default_factory=list)

    @classmethod
    def take(cls, source: Source, layout: Layout, parts: list[Part]) -> "Survey":
        space = tuple(source.shape[axis] for axis in layout.space)
        return cls(
            *(
                [read_block(source, layout, parts[at], region) for at, region in regions]
                for regions in survey_regions(len(parts), space)
            )
        )
