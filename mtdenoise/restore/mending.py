"""Mending spots, before the noise is measured."""

from dataclasses import dataclass

import numpy as np

from ..arrays.layout import Layout, Part
from ..arrays.samples import Block
from ..arrays.types import Array, Region, Source
from ..noise import spots
from ..noise.description import Noise
from ..noise.estimate import estimate_noise
from ..noise.patterns import LONGEST_PERIOD, fold, unfold
from ..noise.survey import Mapper, Survey
from .corrected import Corrected
from .groups import Group, grouped

MARGIN = 2 * spots.RIM
DENSE = 0.003
"""From this share of lone samples at an extreme, chance also puts some side by side."""


@dataclass(frozen=True, eq=False)
class _Desalting:
    """`extremes` has the values that are strewn over each group, if any are."""

    extremes: dict[Group, tuple[float, ...]]

    def __call__(self, block: Block, part: Part, region: Region) -> Array:
        extremes = self.extremes[part.group]
        return _as(block, spots.without_salt(block.floats(), extremes)) if extremes else block.raw


@dataclass(frozen=True, eq=False)
class _Despotting:
    """Each group's noise, and the smallest step of its values."""

    noises: dict[Group, tuple[Noise, float]]
    dark_only: bool

    def __call__(self, block: Block, part: Part, region: Region) -> Array:
        noise, step = self.noises[part.group]
        period = (1, *noise.period)[-len(region) :]
        values = fold(block.floats(), period)
        factors = None if noise.field is None else fold(noise.field.over(region)[None], period)

        def deviation(index: spots.Index, at: Array) -> Array:
            factor = 1 if factors is None else factors[0][index[1:]]
            return np.asarray(np.maximum(factor * noise.deviation(at), step))

        mended = spots.without_spots(values, deviation, max(noise.limits[0], step), self.dark_only)
        return _as(block, unfold(mended, period, block.raw.shape[1:]))


def _as(block: Block, mended: Array) -> Array:
    """In the block's own type. Each mended value is one of its neighbours', so none is rounded."""
    changed = np.isfinite(mended) & (mended != block.raw)
    values = block.raw.copy()
    values[changed] = mended[changed]
    return values


def mended(source: Source, layout: Layout, dark_only: bool, mapper: Mapper) -> tuple[Source, float]:
    """The source without its spots, and about what share of its samples were plainly spots."""
    groups, shares = grouped(layout, source.shape, couple=False), []
    extremes: dict[Group, tuple[float, ...]] = {}
    for group, parts in groups.items():
        survey = Survey(source, layout, parts)
        ends = (survey.span.low,) if dark_only else (survey.span.low, survey.span.high)
        salted = survey.span.bulk > 0 and spots.salt_share(survey.values, ends) > DENSE
        extremes[group] = ends if salted else ()
        shares.append(float(np.isin(survey.values, ends).mean()) if salted else 0.0)
    # So much salt would pass for noise, so it goes before the noise is judged for the rest.
    if any(extremes.values()):
        source = Corrected(source, layout, _Desalting(extremes), source.dtype, spots.RIM)
    noises = {}
    for group, parts in groups.items():
        survey = Survey(source, layout, parts)
        noise = estimate_noise(survey, mapper, mosaic=layout.mosaic)
        noises[group] = noise, survey.span.step
        shares.append(noise.dark_spots + (0 if dark_only else noise.bright_spots))
    period = max(max(noise.period) for noise, _ in noises.values())
    aligned = 1 if period == 1 else LONGEST_PERIOD
    despotting = _Despotting(noises, dark_only)
    source = Corrected(source, layout, despotting, source.dtype, MARGIN * period, aligned)
    return source, max(shares)
