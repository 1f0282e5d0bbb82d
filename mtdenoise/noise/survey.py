"""Where to look, since a picture may be too large to examine whole."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays.layout import Layout, Part
from ..arrays.regions import balanced_shape
from ..arrays.samples import Block, read_blocks
from ..arrays.types import Array, Region, Source

WINDOW_SIDE = 36
PIXELS_PER_WINDOW = 16384
"""A large picture gets a window for so many pixels, between the two limits below."""
FEWEST_WINDOWS, MOST_WINDOWS = 160, 512
TRIAL_PIXELS = (1 << 14, 1 << 15)
"""The least and the most pixels on which λ2 is tried out."""
MEDIAN_DIFFERENCE = 0.954
"""Between two samples of unit Gaussian noise."""
GOLDEN_RATIO = 0.6180339887
SPAN_SAMPLES = 40_000
OUTLYING_SHARE = 0.002
"""This share of the samples at either end does not count towards the bulk."""

Places = list[tuple[int, Region]]
"""Regions, each with the number of the part that it lies in."""


@dataclass(frozen=True)
class Span:
    """The values that a picture uses.

    Attributes:
        low, high: The least and the greatest.
        centre: The median.
        bulk: The range of all but the most extreme, or the whole range if that is nothing.
        step: The smallest difference between two of them.
        deviation: Their standard deviation.
    """

    low: float = 0.0
    high: float = 0.0
    centre: float = 0.0
    bulk: float = 0.0
    step: float = 0.0
    deviation: float = 0.0

    @classmethod
    def of(cls, values: Array) -> "Span":
        present = values[np.isfinite(values)]
        if not present.size:
            return cls()
        low, high = float(present.min()), float(present.max())
        # An odd stride meets every site of a mosaic.
        some = np.sort(present[:: present.size // SPAN_SAMPLES | 1])
        outlying = int(OUTLYING_SHARE * len(some))
        bulk = float(some[-1 - outlying] - some[outlying]) or high - low
        steps = np.diff(some)
        step = float(steps[steps > 0].min(initial=bulk))
        return cls(
            low, high, float(some[len(some) // 2]), bulk, step, _deviation(present, high - low)
        )

    @property
    def full(self) -> float:
        """The range, and at least that of 8 bits with this step."""
        return max(self.high - self.low, 255 * self.step)

    @property
    def usual(self) -> float:
        """The same without the most extreme values."""
        return max(self.bulk, 255 * self.step)


def _deviation(values: Array, width: float) -> float:
    """Scaled first, since the squares of very large values would overflow."""
    return float((values / width).std()) * width if 0 < width < math.inf else width


@dataclass(frozen=True, eq=False)
class Survey:
    """Pieces from across a picture: flat `windows` for the noise, and `trials` to try λ2 on."""

    windows: list[Block]
    trials: list[Block]

    @classmethod
    def take(cls, source: Source, layout: Layout, parts: list[Part], trials: bool) -> "Survey":
        def read(places: Places) -> list[Block]:
            return read_blocks(source, layout, [(parts[at], region) for at, region in places])

        space = layout.space_of(source.shape)
        windows = read(window_places(len(parts), space))
        return cls(windows, read(trial_places(len(parts), space)) if trials else [])

    @cached_property
    def values(self) -> Array:
        """The windows as (channel, window, row, column), with NaN for what is missing."""
        values = np.stack([window.floats() for window in self.windows], axis=1)
        return values.reshape(*values.shape[:2], -1, values.shape[-1])

    @cached_property
    def span(self) -> Span:
        return Span.of(self.values)

    @cached_property
    def roughness(self) -> float:
        """The white noise that would make neighbours differ as much as they typically do."""
        differences = np.abs(np.diff(self.values, axis=-1))
        differences = differences[np.isfinite(differences)]
        return float(np.median(differences)) / MEDIAN_DIFFERENCE if differences.size else 0.0


def window_places(parts: int, space: tuple[int, ...]) -> Places:
    # A window lies in one plane, unless the planes are too small to hold a patch.
    flat = 2 if math.prod(space[-2:]) >= 64 else 3
    sides = (1,) * (len(space) - flat) + balanced_shape(space[-flat:], WINDOW_SIDE**2)
    # Adjusted so that the windows of a small picture leave none of it out.
    sides = tuple(n // round(n / side) for n, side in zip(space, sides, strict=True))
    count = min(max(parts * math.prod(space) // PIXELS_PER_WINDOW, FEWEST_WINDOWS), MOST_WINDOWS)
    return _spread(parts, space, sides, min(count * WINDOW_SIDE**2 // math.prod(sides), 2 * count))


def trial_places(parts: int, space: tuple[int, ...]) -> Places:
    sides = balanced_shape(space, 16**3 if len(space) == 3 else 32**2)
    least, most = TRIAL_PIXELS
    pixels = min(max(parts * math.prod(space) // 256, least), most)
    return _spread(parts, space, sides, min(pixels // math.prod(sides), MOST_WINDOWS))


def _spread(parts: int, space: tuple[int, ...], sides: tuple[int, ...], count: int) -> Places:
    """Up to `count` disjoint regions from across all the parts; the same ones every time."""
    shape, sides = (parts, *space), (1, *sides)
    grid = [n // side for n, side in zip(shape, sides, strict=True)]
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
