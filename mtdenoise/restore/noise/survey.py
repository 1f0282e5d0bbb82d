"""Where to look, since a picture may be too large to examine whole."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mtdenoise.core.arrays import Array, Region, Source
from mtdenoise.core.arrays.dct import SLAB
from mtdenoise.core.arrays.layout import Layout, Part
from mtdenoise.core.arrays.regions import Places, balanced_shape, spread
from mtdenoise.core.arrays.samples import Block, check_size_of, read_blocks
from mtdenoise.core.cached import cached_property
from .fill import Limits, hide_fill, roughness, sorted_sample
from .network import GRAIN

WINDOW_SIDE = 80
"""Wide enough for the judge, and small enough to visit many parts of a picture."""
WIDEST_WINDOW = 128
"""The widest that the judge was trained on."""
FIRST_PIXELS = 270_000
"""A first look covers so many, which is all of a picture of 512 × 512."""
CLOSER_PIXELS = 1_500_000
"""A closer look is taken only if the first shows a need."""
MOST_WINDOWS = 512
TRIAL_PIXELS = (1 << 14, 1 << 15)
"""The least and the most pixels on which λ2 is tried out."""
SLABS, SLAB_SIDE = 24, 48
SMALLEST, LARGEST = 1e-305, 1e280
"""The tables of a picture's noise reach far under and over its values, and must fit in float64."""
OUTLYING_SHARE = 0.002
"""This share of the samples at either end does not count towards the bulk."""
ROW_STRIDE = 4
"""Neighbours are compared on every so many rows."""
FLAT_RUN = 16

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Does what `map` does, perhaps on several threads."""


@dataclass(frozen=True)
class Span:
    """The values that a picture uses.

    Attributes:
        low, high: The least and the greatest.
        centre: The median.
        bulk: The range of all but the most extreme, or the whole range if that is nothing.
        step: The smallest difference between two of them.
        contrast: The mean difference between neighbours.
    """

    low: float = 0.0
    high: float = 0.0
    centre: float = 0.0
    bulk: float = 0.0
    step: float = 0.0
    contrast: float = 0.0

    @classmethod
    def of(cls, values: Array) -> "Span":
        some = sorted_sample(values)
        if not some.size:
            return cls()
        low, high = (float(end.reduce(values, axis=None)) for end in (np.fmin, np.fmax))
        check_size_of(low, high, SMALLEST, LARGEST)
        outlying = int(OUTLYING_SHARE * len(some))
        bulk = float(some[-1 - outlying] - some[outlying]) or high - low
        steps = np.diff(some)
        step = float(steps[steps > 0].min(initial=bulk))
        return cls(low, high, float(some[len(some) // 2]), bulk, step, _contrast(values))

    @property
    def is_mostly_black(self) -> bool:
        return self.centre == self.low

    @property
    def full(self) -> float:
        """The range, and at least that of 8 bits with this step."""
        return max(self.high - self.low, 255 * self.step)

    @property
    def usual(self) -> float:
        """The same without the most extreme values."""
        return max(self.bulk, 255 * self.step)


@dataclass(frozen=True, eq=False)
class Survey:
    """Pieces from across the `parts` of an array, which are read when they are first needed.

    Each window is read in so many `repeats`: neighbouring parts, at the same place.
    """

    source: Source
    layout: Layout
    parts: list[Part]
    pixels: int = FIRST_PIXELS
    repeats: int = 1

    @property
    def space(self) -> tuple[int, ...]:
        return self.layout.space_of(self.source.shape)

    @property
    def across(self) -> int | None:
        return self.layout.slice_axis(self.source.shape)

    def closer(self) -> "Survey | None":
        """One with more windows, unless there is no more to see."""
        whole = len(self.parts) * math.prod(self.space) <= self.pixels
        return (
            None if whole or self.pixels >= CLOSER_PIXELS else replace(self, pixels=CLOSER_PIXELS)
        )

    def read(self, places: Places) -> list[Block]:
        located = [(self.parts[number], region) for number, region in places]
        return read_blocks(self.source, self.layout, located)

    @cached_property
    def places(self) -> Places:
        count, repeats = len(self.parts), self.repeats
        runs = math.ceil(count / repeats)
        places = _window_places(runs, self.space, self.across, self.pixels // repeats)
        firsts = [(min(run * repeats, count - repeats), region) for run, region in places]
        return [(first + step, region) for first, region in firsts for step in range(repeats)]

    @cached_property
    def windows(self) -> list[Block]:
        """Flat pieces, to measure the noise on."""
        return self.read(self.places)

    def trials(self) -> list[tuple[Region, Block]]:
        """Small pieces with all the axes, to try λ2 on."""
        places = _trial_places(len(self.parts), self.space)
        return [(at, block) for (_, at), block in zip(places, self.read(places), strict=True)]

    def slabs(self) -> list[tuple[Region, Array]]:
        """Pieces of a volume that span a few slices, with NaN for what is missing or fill."""
        sides = [
            SLAB if at == self.across else min(n, SLAB_SIDE) for at, n in enumerate(self.space)
        ]
        places = spread(len(self.parts), self.space, tuple(sides), SLABS)
        blocks = zip(places, self.read(places), strict=True)
        return [(region, self.fill.floats(block)) for (_, region), block in blocks]

    @cached_property
    def _without_fill(self) -> tuple[Array, Limits]:
        floats = [np.ascontiguousarray(window.floats()) for window in self.windows]
        values = np.stack(floats, axis=1)
        if self.across is None:
            values = values.reshape(*values.shape[:2], -1, values.shape[-1])
        else:
            values = values.squeeze(self.across + 2)
        return values, hide_fill(values)

    @property
    def values(self) -> Array:
        """The windows as (channel, window, row, column), with NaN for what is missing or fill."""
        return self._without_fill[0]

    @property
    def fill(self) -> Limits:
        """Samples outside these are fill."""
        return self._without_fill[1]

    @property
    def corners(self) -> Array:
        """Where each window starts in its plane, as (window, axis)."""
        starts = np.array([[part.start for part in region] for _, region in self.places])
        return starts if self.across is None else np.delete(starts, self.across, axis=1)

    def places_of(self, window: Array, row: Array, column: Array) -> Array:
        """Where points in the windows lie in the picture, as (axis, point)."""
        corners = np.array([[part.start for part in region] for _, region in self.places])
        within = [row, column][-len(self.space) :]
        if self.across is not None:
            within.insert(self.across, np.zeros_like(row))
        return np.asarray(corners[window].T + within)

    @cached_property
    def span(self) -> Span:
        return Span.of(self.values)

    @cached_property
    def deviation(self) -> float:
        """The standard deviation of the values. They are scaled, lest their squares overflow."""
        width = self.span.high - self.span.low
        return float(np.nanstd(self.values / width)) * width if 0 < width < math.inf else width

    @cached_property
    def roughness(self) -> float:
        return roughness(self.values)


def _contrast(windows: Array) -> float:
    """Without the runs of one value, which a bar or a border has."""
    rises = np.abs(np.diff(windows[..., ::ROW_STRIDE, :])).ravel()
    runs = rises[: len(rises) // FLAT_RUN * FLAT_RUN].reshape(-1, FLAT_RUN).mean(axis=1)
    varied = runs[runs > 0]
    return float(varied.mean()) if varied.size else 0.0


def _window_places(parts: int, space: tuple[int, ...], across: int | None, pixels: int) -> Places:
    plane = tuple(length for axis, length in enumerate(space) if axis != across)
    side = WIDEST_WINDOW if parts * math.prod(space) <= pixels else WINDOW_SIDE
    sides = [
        _fitting(n, most) for n, most in zip(plane, balanced_shape(plane, side**2), strict=True)
    ]
    if across is not None:
        sides.insert(across, 1)
    whole = parts * math.prod(space) <= pixels
    count = MOST_WINDOWS if whole else min(max(pixels // math.prod(sides), 1), MOST_WINDOWS)
    return spread(parts, space, tuple(sides), count)


def _fitting(length: int, most: int) -> int:
    """The side of the fewest windows that cover a length, in steps that suit the judge."""
    if length <= WIDEST_WINDOW:
        return length
    return min(GRAIN * math.ceil(length / math.ceil(length / most) / GRAIN), length)


def _trial_places(parts: int, space: tuple[int, ...]) -> Places:
    sides = balanced_shape(space, 16**3 if len(space) == 3 else 32**2)
    least, most = TRIAL_PIXELS
    pixels = min(max(parts * math.prod(space) // 256, least), most)
    return spread(parts, space, sides, min(pixels // math.prod(sides), MOST_WINDOWS))
