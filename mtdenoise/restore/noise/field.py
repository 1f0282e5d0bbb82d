"""Noise that changes with position: a smooth factor, on a coarse grid over the picture."""

import math

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.scales import doubled, halved
from mtdenoise.core.transforms.position import Field
from .network import CELL

MOST_NODES = 1 << 16
"""The grid is made coarser until it has no more than this."""
SLICES_PER_NODE = 4
FAINTEST = 1 / 30
"""The least factor. What is removed at this level is lost in the noise elsewhere."""
STRONGEST = 10.0
CLEARLY = 1.5
"""A departure of this many times its doubt is half believed."""
LEAST_DEPARTURE = 0.05
"""And so is one of this size, in the logarithm, if there is no doubt at all."""
SURER_TOGETHER = 0.75
"""Neighbouring cells err alike, so many together have at least this share of the doubt of one."""
NOTABLE = 0.1
"""A factor whose logarithm has a smaller RMS than this gains less than it costs."""


def fit_field(
    places: Array,
    departure: Array,
    doubt: Array,
    by_brightness: Array,
    space: tuple[int, ...],
    across: int | None,
) -> tuple[Field | None, Array]:
    """The field, if it is notable, and its logarithm at each cell.

    `places` is (axis, cell). `departure` is each cell's level against the typical, as a logarithm.
    `by_brightness` is the factor that each cell's brightness puts on its noise.
    `across` is the axis of a volume's slices.
    """
    if not _is_notable(departure, by_brightness):
        return None, np.zeros_like(departure)
    sides = [SLICES_PER_NODE if axis == across else CELL for axis in range(len(space))]
    while math.prod(_nodes(space, sides)) > MOST_NODES:
        sides = [2 * side for side in sides]
    shape = _nodes(space, sides)
    index = np.ravel_multi_index(tuple((places.T // sides).T.astype(int)), shape, mode="clip")
    departure, weight = departure.clip(math.log(FAINTEST), math.log(STRONGEST)), 1 / doubt**2
    sums = [
        np.bincount(index, each, math.prod(shape)) for each in (None, weight, weight * departure)
    ]
    logarithm = _refined(np.reshape(sums, (len(sums), *shape)).astype(np.float32))
    at_cells = logarithm.ravel()[index]
    if not _is_notable(at_cells, by_brightness):
        return None, np.zeros_like(at_cells)
    factors = np.exp(logarithm).clip(FAINTEST, STRONGEST)
    least, most = np.percentile(factors.ravel()[index] * by_brightness, [2, 98]).tolist()
    return Field(factors, tuple(sides), least, most), at_cells


def _is_notable(logarithms: Array, by_brightness: Array) -> bool:
    return bool(np.average(logarithms**2, weights=by_brightness**2) >= NOTABLE**2)


def _nodes(space: tuple[int, ...], sides: list[int]) -> tuple[int, ...]:
    return tuple(math.ceil(length / side) for length, side in zip(space, sides, strict=True))


def _refined(sums: Array) -> Array:
    """From each node's count of cells, their weight, and their weighted departure.

    Starting from one value for the whole picture, each finer grid departs from the one before
    only as far as its cells clearly differ. A node with no cells follows its surroundings.
    """
    shape, axes = sums.shape[1:], range(1 - sums.ndim, 0)
    if max(shape) == 1:
        return np.zeros(shape, np.float32)
    coarse = _refined(halved(sums, axes) * 2 ** len(axes))
    expected = doubled(coarse, axes)[tuple(map(slice, shape))]
    count, weight, weighted = sums
    seen = count > 0
    found, before = weighted[seen] / weight[seen], expected[seen]
    each = np.sqrt(count[seen] / weight[seen])
    doubt = CLEARLY * each * np.maximum(count[seen] ** -0.125, SURER_TOGETHER)
    expected[seen] += _believed(found - before, doubt)
    return expected


def _believed(difference: Array, doubt: Array) -> Array:
    return np.asarray(difference**3 / (difference**2 + (doubt + LEAST_DEPARTURE) ** 2))
