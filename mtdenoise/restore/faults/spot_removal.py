"""Mending spots, before the noise is measured."""

import itertools
from dataclasses import dataclass

import numpy as np

from mtdenoise.core.arrays import Array, Region, Source, extent
from mtdenoise.core.arrays.layout import Layout, NoiseGroup, Part, grouped
from mtdenoise.core.arrays.samples import Block
from mtdenoise.core.transforms.sites import fold, unfold
from mtdenoise.restore.noise.blanks import in_runs
from mtdenoise.restore.noise.description import Noise
from mtdenoise.restore.noise.estimate import Measurement
from mtdenoise.restore.noise.fill import Limits
from mtdenoise.restore.noise.patterns import LONGEST_PERIOD
from mtdenoise.restore.noise.survey import Mapper, Survey
from . import dust, spots
from .corrected_source import CorrectedSource

MARGIN = spots.PRINT_RIM + 2 * spots.RIM
SLAB_SAMPLES = 1 << 17
"""A stack is mended about so many samples at a time, since each suspect takes a kilobyte."""
DENSE = 0.002
"""From this share of lone samples at an extreme, chance also puts some side by side."""
FILLED_RUN = 3
"""So many samples of fill side by side stay as they are. Fewer are spots."""


@dataclass(frozen=True, eq=False)
class _Desalting:
    """For each group that has any: the values that are strewn over it, and its roughness."""

    salted: dict[NoiseGroup, tuple[tuple[float, ...], float]]
    fills: dict[NoiseGroup, Limits]

    def __call__(self, block: Block, part: Part, region: Region) -> Array:
        if part.group not in self.salted:
            return block.raw
        values = _without_filled_areas(block, self.fills[part.group])
        return _as(block, spots.without_salt(values, *self.salted[part.group]))


@dataclass(frozen=True, eq=False)
class _Dusting:
    """For each group of only two values: those, and the area of the largest speck."""

    scans: dict[NoiseGroup, tuple[tuple[float, float], float]]
    dark_only: bool

    def __call__(self, block: Block, part: Part, region: Region) -> Array:
        if part.group not in self.scans:
            return block.raw
        return dust.without_dust(block.raw, *self.scans[part.group], self.dark_only)


@dataclass(frozen=True, eq=False)
class _Despotting:
    """Each group's noise, and the smallest step of its values."""

    noises: dict[NoiseGroup, tuple[Noise, float]]
    fills: dict[NoiseGroup, Limits]
    dark_only: bool

    def __call__(self, block: Block, part: Part, region: Region) -> Array:
        if part.group not in self.noises:
            return block.raw
        noise, step = self.noises[part.group]
        period = (1, *noise.period)[-len(region) :]
        values = fold(_without_filled_areas(block, self.fills[part.group]), period)
        field = noise.field.over(region) if noise.field else np.ones(extent(region), np.float32)
        # As (site, colour, slice, row, column).
        stacks = values.reshape(-1, len(block.raw), *(1, *values.shape[1:])[-3:])
        factors = fold(field[None], period)[0].reshape(stacks.shape[2:])
        slices = max(SLAB_SAMPLES // stacks[0, :, 0].size, 1)
        for stack, first in itertools.product(stacks, range(0, len(factors), slices)):
            slab = slice(first, first + slices)
            stack[:, slab] = self._mended(stack[:, slab], factors[slab], noise, step)
        return _as(block, unfold(stacks.reshape(values.shape), period, block.raw.shape[1:]))

    def _mended(self, planes: Array, factors: Array, noise: Noise, step: float) -> Array:
        def deviation(index: spots.Index, at: Array) -> Array:
            return np.asarray(np.maximum(factors[index[1:]] * noise.deviation(at), step))

        return spots.without_spots(planes, deviation, max(noise.limits[0], step), self.dark_only)


def _without_filled_areas(block: Block, fill: Limits) -> Array:
    values = block.floats()
    if (filled := fill.exclude(block.raw)) is not None:
        values[in_runs(filled, FILLED_RUN, -1) | in_runs(filled, FILLED_RUN, -2)] = np.nan
    return values


def _as(block: Block, mended: Array) -> Array:
    """In the block's own type. Each mended value is one of its neighbours', so none is rounded."""
    changed = np.isfinite(mended) & (mended != block.raw)
    values = block.raw.copy()
    values[changed] = mended[changed]
    return values


def _strewn(survey: Survey, ends: tuple[float, ...]) -> tuple[float, ...]:
    """Where there is only salt, black is the subject's."""
    return tuple(end for end in ends if spots.salt_share(survey.values, (end,)) > DENSE)


def without_spots(source: Source, layout: Layout, dark_only: bool, mapper: Mapper) -> Source:
    """The source without its spots."""
    groups = grouped(layout, source.shape, couple=False)
    salted, scans, fills = {}, {}, {}
    for group, parts in groups.items():
        survey = Survey(source, layout, parts)
        fills[group] = survey.fill
        low, high = ends = survey.span.low, survey.span.high
        if low == high:
            continue
        if np.isin(survey.values, ends).all():
            scans[group] = ends, dust.largest_speck(survey.values, low)
        elif strewn := _strewn(survey, (low,) if dark_only else ends):
            salted[group] = strewn, survey.roughness
    if scans:
        source = CorrectedSource(
            source, layout, _Dusting(scans, dark_only), source.dtype, dust.REACH
        )
    # So much salt would pass for noise, so it goes before the noise is judged for the rest.
    if salted:
        desalting = _Desalting(salted, fills)
        source = CorrectedSource(source, layout, desalting, source.dtype, 2 * spots.RIM)
    noises = {}
    for group in groups.keys() - scans.keys():
        survey = Survey(source, layout, groups[group])
        noises[group] = Measurement(survey, mapper, mosaic=layout.mosaic).noise, survey.span.step
    if not noises:
        return source
    period = max(max(noise.period) for noise, _ in noises.values())
    aligned = 1 if period == 1 else LONGEST_PERIOD
    despotting = _Despotting(noises, fills, dark_only)
    return CorrectedSource(source, layout, despotting, source.dtype, MARGIN * period, aligned)
