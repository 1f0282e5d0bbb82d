"""Cutting an array into regions."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from . import Region

Edges = Sequence[Sequence[int]]
"""For each axis, the positions at which regions begin and end."""
GOLDEN_RATIO = 0.6180339887
Places = list[tuple[int, Region]]
"""Regions, each with the index of the part that it lies in."""


def round_up(length: float, step: int) -> int:
    """Round up to a multiple of the step."""
    return step * math.ceil(length / step)


def regular_edges(shape: Sequence[int], sides: Sequence[int]) -> Edges:
    """Cut an array into regions with these sides. The last along an axis may be shorter."""
    return [(*range(0, n, side), n) for n, side in zip(shape, sides, strict=True)]


def regions(edges: Edges) -> list[Region]:
    return list(
        itertools.product(*([slice(*pair) for pair in itertools.pairwise(e)] for e in edges))
    )


def overlaps(edges: Edges, region: Region) -> Iterator[tuple[tuple[int, ...], Region, Region]]:
    """Yield each piece that meets a region: its index, and their overlap relative to each."""
    per_axis = []
    for along, part in zip(edges, region, strict=True):
        met = []
        for i in range(
            bisect.bisect_right(along, part.start) - 1, bisect.bisect_left(along, part.stop)
        ):
            low, high = max(along[i], part.start), min(along[i + 1], part.stop)
            met.append(
                (
                    i,
                    slice(low - along[i], high - along[i]),
                    slice(low - part.start, high - part.start),
                )
            )
        per_axis.append(met)
    for combination in itertools.product(*per_axis):
        index, inside, within = zip(*combination, strict=True)
        yield index, inside, within


def balanced_shape(shape: tuple[int, ...], size: float) -> tuple[int, ...]:
    """Return a shape of about `size` samples that fits in `shape` and is nearly a cube."""
    sides = list(shape)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        sides[axis] = min(shape[axis], max(round(size ** (1 / (len(shape) - done))), 1))
        size /= sides[axis]
    return tuple(sides)


def with_margin(core: Region, margin: int, shape: Sequence[int]) -> Region:
    """Grow a region on all sides, as far as an array of this shape allows."""
    return tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, n))
        for part, n in zip(core, shape, strict=True)
    )


def centred(shape: Sequence[int], sides: Sequence[int]) -> Region:
    """Return the middle of a shape, up to these sides."""
    return tuple(
        slice(max(length - side, 0) // 2, min((length + side) // 2, length))
        for length, side in zip(shape, sides, strict=True)
    )


def overlap_of(one: Region, other: Region) -> Region:
    return tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(one, other, strict=True)
    )


def relative_to(region: Region, outer: Region) -> Region:
    """Express a region as an index into the piece that `outer` cuts out."""
    return tuple(
        slice(part.start - around.start, part.stop - around.start)
        for part, around in zip(region, outer, strict=True)
    )


def along(axis: int, part: slice) -> tuple[slice, ...]:
    """Return the index that takes `part` of one spatial axis from a (channel, *space) array."""
    return (slice(None),) * (axis + 1) + (part,)


HEAD = slice(None, -1)
TAIL = slice(1, None)
LAST = slice(-1, None)


def stratified_regions(
    parts: int, space: tuple[int, ...], sides: tuple[int, ...], count: int
) -> Places:
    """Choose up to `count` regions from across all the parts, by repeatable stratified sampling."""
    shape, sides = (parts, *space), (1, *sides)
    grid = [math.ceil(n / side) for n, side in zip(shape, sides, strict=True)]
    count = min(count, math.prod(grid))
    # One cell from each of `count` equal runs, at offsets such that no column repeats.
    runs = np.arange(count + 1) * math.prod(grid) // count
    cells = runs[:-1] + (np.arange(count) * GOLDEN_RATIO % 1 * np.diff(runs)).astype(int)
    starts = [
        (index * (n - side) // max(along - 1, 1)).tolist()
        for index, n, side, along in zip(
            np.unravel_index(cells, grid), shape, sides, grid, strict=True
        )
    ]
    return [
        (part, tuple(slice(at, at + side) for at, side in zip(corner, sides[1:], strict=True)))
        for part, *corner in zip(*starts, strict=True)
    ]


def moved_to(box: Region, places: Places) -> Places:
    """Convert places within a box to places in the array that holds it."""
    return [
        (
            part,
            tuple(slice(b.start + r.start, b.start + r.stop) for b, r in zip(box, at, strict=True)),
        )
        for part, at in places
    ]
