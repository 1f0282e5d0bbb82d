"""Taking the stripes out of each plane, before the noise is measured."""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.layout import Layout, Part
from ..arrays.samples import Block, read_block
from ..arrays.types import Array, Region, Source
from ..blocks.runner import Runner, Threads
from ..noise.blanks import BLANK_SIDE, blank_areas
from ..noise.survey import Survey
from ..noise.view import View
from ..stripes.profile import Profile
from ..stripes.removal import Stripes, find_stripes, profiles
from .corrected import Corrected
from .groups import grouped
from .settings import Settings

Key = tuple[tuple[int, ...], int, tuple[int, ...]]
"""A plane: its part's origin, its slice, and its site in a mosaic, along and across the stripes."""


@dataclass(frozen=True, eq=False)
class Plane:
    """One plane of an array, turned so that its stripes run down the columns.

    Attributes:
        period, site: Along and across the stripes: how many pictures are interleaved, and which
            of them this is.
    """

    source: Source
    layout: Layout
    part: Part
    depth: int
    along_rows: bool
    period: tuple[int, ...] = (1, 1)
    site: tuple[int, ...] = (0, 0)

    @property
    def _whole(self) -> tuple[int, ...]:
        plane = self.layout.space_of(self.source.shape)[-2:]
        return plane[::-1] if self.along_rows else plane

    @property
    def shape(self) -> tuple[int, int]:
        height, width = map(len, map(range, self.site, self._whole, self.period))
        return height, width

    def read(self, rows: slice) -> Array:
        """As (channel, row, column), with NaN for what is missing, blank or saturated."""
        (down, across), (top, left), (height, width) = self.period, self.site, self._whole
        region = [slice(down * rows.start + top, min(down * rows.stop, height)), slice(0, width)]
        region = region[::-1] if self.along_rows else region
        slices = [slice(self.depth, self.depth + 1)] * (len(self.layout.space) - 2)
        block = read_block(self.source, self.layout, self.part, (*slices, *region))
        ends = _ends(block)
        values = np.where(
            _unstriped(block, ends), np.nan, block.raw.astype(_floats(block.raw.dtype))
        )
        values = values.reshape(len(values), *values.shape[-2:])
        return (values.swapaxes(1, 2) if self.along_rows else values)[:, ::down, left::across]

    def profiles(self, length: float | None, runner: Runner) -> list[Profile]:
        return profiles(self.read, self.shape, length, runner.map)


def _floats(dtype: np.dtype) -> np.dtype:
    return np.result_type(dtype, np.float32)


def _ends(block: Block) -> tuple[float, float]:
    present = block.raw if block.missing is None else block.raw[~block.missing]
    return (present.min(), present.max()) if present.size else (0, 0)


def _unstriped(block: Block, ends: tuple[float, float]) -> Array:
    """Which samples no offset has moved. Those at the `ends` of the range may be saturated."""
    masks = [mask for mask in (block.missing, blank_areas(block.raw)) if mask is not None]
    return np.asarray(np.any([block.raw <= ends[0], block.raw >= ends[1], *masks], axis=0))


@dataclass(frozen=True, eq=False)
class _Destriping:
    """`ends` has the least and the greatest value of each group."""

    found: dict[Key, Stripes]
    ends: dict[tuple[int, ...] | None, tuple[float, float]]
    along_rows: bool
    period: tuple[int, ...]

    def __call__(self, block: Block, part: Part, region: Region) -> Array:
        values = block.raw.astype(_floats(block.raw.dtype))
        stack = values.reshape(len(values), -1, *values.shape[-2:])
        turned = stack.swapaxes(2, 3) if self.along_rows else stack
        places = [np.arange(each.start, each.stop) for each in region[-2:]]
        rows, columns = places[::-1] if self.along_rows else places
        first, (down, across) = region[0].start if len(region) == 3 else 0, self.period
        for depth, top, left in np.ndindex(stack.shape[1], down, across):
            own_rows, own_columns = rows[top::down], columns[left::across]
            if len(own_rows) and len(own_columns):
                site = (int(own_rows[0]) % down, int(own_columns[0]) % across)
                stripes = self.found[part.origin, first + depth, site]
                offsets = stripes.over(own_rows // down, own_columns // across)
                turned[:, depth, top::down, left::across] -= offsets
        low, high = self.ends[part.group]
        saturated = (block.raw == low) | (block.raw == high)
        blank = blank_areas(block.raw)
        kept = saturated if blank is None else saturated | blank
        return np.where(kept, block.raw, stack.reshape(values.shape))


def _find(settings: Settings, runner: Runner, plane: Plane) -> Stripes:
    length = settings.stripe_length and settings.stripe_length / plane.period[0]
    return find_stripes(plane.profiles(length, runner), settings.stripe_strength, length)


def destriped(
    source: Source, layout: Layout, settings: Settings, runner: Runner
) -> tuple[Source, Stripes]:
    """The source without its stripes, as floats; and the strongest that any plane had."""
    space, along_rows = layout.space_of(source.shape), settings.stripes == "rows"
    groups, ends, periods = grouped(layout, source.shape, couple=False), {}, []
    for group, parts in groups.items():
        survey = Survey(source, layout, parts)
        ends[group] = _saturation(survey)
        periods.append(View.of(survey, layout.mosaic).period if survey.span.bulk else (1, 1))
    # The sites of a mosaic differ from column to column, and that is no stripe.
    period = max(periods)[::-1] if along_rows else max(periods)
    planes = [
        Plane(source, layout, part, depth, along_rows, period, site)
        for part in itertools.chain(*groups.values())
        for depth in range(space[0] if len(space) == 3 else 1)
        for site in np.ndindex(period)
    ]
    # One plane's strips are shared out. Several planes are shared out whole.
    inner = runner if len(planes) == 1 and isinstance(runner, Threads) else Threads(1)
    results = runner.map(partial(_find, settings, inner), planes)
    found = {(p.part.origin, p.depth, p.site): s for p, s in zip(planes, results, strict=True)}
    correction = _Destriping(found, ends, along_rows, period)
    corrected = Corrected(source, layout, correction, _floats(source.dtype), BLANK_SIDE)
    return corrected, max(found.values(), key=lambda stripes: stripes.size)


def _saturation(survey: Survey) -> tuple[float, float]:
    """The least and the greatest value, or for each NaN if too few have it to be saturated."""
    low, high = (
        end if np.count_nonzero(survey.values == end) > BLANK_SIDE else np.nan
        for end in (survey.span.low, survey.span.high)
    )
    return low, high
