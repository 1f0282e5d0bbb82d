"""The plan of a restoration: a recipe for each group of parts, and the blocks."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.layout import Layout, Part, parts
from ..arrays.types import Source
from ..blocks.grid import Grid
from ..blocks.runner import Runner
from ..blocks.tiling import Tiling
from ..noise.survey import Survey
from ..tv.overlap import reach
from .recipe import Recipe, automatic_recipe, stated_recipe
from .settings import Settings

Group = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Plan:
    """`unit` is the stored value that the settings count as 1."""

    tiling: Tiling
    recipes: dict[Group, Recipe]
    unit: float

    def recipe(self, number: int) -> Recipe | None:
        """How to restore a part, or None if it is to be copied."""
        group = self.tiling.parts[number].group
        return None if group is None or self.recipes[group].idle else self.recipes[group]


def grouped(layout: Layout, shape: tuple[int, ...], couple: bool) -> dict[Group, list[Part]]:
    groups = defaultdict(list)
    for part in parts(layout, shape, couple):
        if part.group is not None:
            groups[part.group].append(part)
    return dict(groups)


def make_plan(
    source: Source,
    layout: Layout,
    settings: Settings,
    runner: Runner,
    dtype: np.dtype | None = None,
) -> Plan:
    """`dtype` is the type that the picture was stored in, if `source` is a copy in floats."""
    dtype = dtype or source.dtype
    unit, couple = layout.unit(dtype), not settings.automatic
    groups = grouped(layout, source.shape, couple)
    if settings.automatic:
        choose = partial(_choose, source, layout, settings, dtype)
        recipes = list(runner.map(choose, list(groups.values())))
    else:
        recipes = [stated_recipe(settings, layout, g[0].channels, unit) for g in groups.values()]
    channels = max(group[0].channels for group in groups.values())
    farthest = max((reach(recipe.model) for recipe in recipes if not recipe.idle), default=0)
    grid = Grid.cover(layout.space_of(source.shape), channels, farthest, settings.solver != "fast")
    tiling = Tiling(layout, source.shape, couple, grid)
    return Plan(tiling, dict(zip(groups, recipes, strict=True)), unit)


def _choose(
    source: Source, layout: Layout, settings: Settings, dtype: np.dtype, group: list[Part]
) -> Recipe:
    return automatic_recipe(settings, layout, Survey.take(source, layout, group), dtype)
