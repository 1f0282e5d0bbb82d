"""The plan of a restoration: its parts, a recipe for each group of them, and the grid."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from .grid import Grid, reach
from .layout import Layout, Part, Source, array_edges, parts
from .recipe import Recipe, Survey, automatic_recipe, stated_recipe
from .runner import Runner
from .settings import Settings


@dataclass(frozen=True, eq=False)
class Plan:
    """`unit` is the stored value that the settings count as 1."""

    layout: Layout
    shape: tuple[int, ...]
    unit: float
    parts: list[Part]
    recipes: dict[tuple[int, ...], Recipe]
    grid: Grid
    coupled: bool

    @property
    def space(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.layout.space)

    def recipe(self, number: int) -> Recipe | None:
        """How to solve a part, or None if it is to be copied."""
        group = self.parts[number].group
        return None if group is None or self.recipes[group].idle else self.recipes[group]

    def samples(self, number: int) -> int:
        return self.parts[number].channels * math.prod(self.space)

    @property
    def edges(self) -> list[tuple[int, ...]]:
        """Along each axis of the array, where the cores of the blocks begin and end."""
        return array_edges(self.layout, self.shape, self.grid.edges, self.coupled)


def grouped(found: list[Part]) -> dict[tuple[int, ...], list[Part]]:
    groups = defaultdict(list)
    for part in found:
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
    unit = layout.unit(dtype)
    found = list(parts(layout, source.shape, couple=not settings.automatic))
    groups = grouped(found)
    if settings.automatic:
        choose = partial(_choose, source, layout, settings, dtype)
        recipes = list(runner.map(choose, list(groups.values())))
    else:
        recipes = [stated_recipe(settings, layout, g[0].channels, unit) for g in groups.values()]
    space = tuple(source.shape[axis] for axis in layout.space)
    channels = max(part.channels for part in found)
    farthest = max((_reach(recipe) for recipe in recipes if not recipe.idle), default=0)
    grid = Grid.cover(space, channels, farthest, heavy=settings.solver != "fast")
    by_group = dict(zip(groups, recipes, strict=True))
    return Plan(layout, source.shape, unit, found, by_group, grid, not settings.automatic)


def _choose(
    source: Source, layout: Layout, settings: Settings, dtype: np.dtype, group: list[Part]
) -> Recipe:
    return automatic_recipe(settings, layout, Survey.take(source, layout, group), dtype)


def _reach(recipe: Recipe) -> float:
    return reach(
        recipe.lambdas, math.sqrt(np.mean(recipe.weights**2, axis=1).max()), recipe.accuracy
    )
