"""The plan of a restoration: a recipe for each group of parts, and the blocks."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.layout import Layout, Part, parts
from ..arrays.types import Source
from ..blocks.grid import Grid
from ..blocks.runner import Runner, Threads
from ..blocks.tiling import Tiling
from ..noise.survey import Survey
from .cautions import Caution, common_cautions
from .choosing import Chooser, stated_recipe
from .recipe import Recipe
from .settings import SettingError, Settings

Group = tuple[int, ...] | None


@dataclass(frozen=True, eq=False)
class Plan:
    """`unit` is the stored value that the settings count as 1."""

    tiling: Tiling
    recipes: dict[Group, Recipe]
    unit: float
    cautions: tuple[Caution, ...] = ()

    def recipe(self, number: int) -> Recipe | None:
        """How to solve a part, or None if there is nothing to solve."""
        group = self.tiling.parts[number].group
        return None if group is None or self.recipes[group].idle else self.recipes[group]


def backed_off(plan: Plan, option: str) -> str | None:
    """The warning that a trial lowered the noise's level. `option` is how to state it instead."""
    trusted = min(recipe.trusted for recipe in plan.recipes.values())
    if trusted == 1:
        return None
    outcome = f"only {trusted:.0%} of that level was used" if trusted else "nothing was removed"
    return f"what seemed to be noise looks like the subject, so {outcome}; {option} overrules this"


def grouped(layout: Layout, shape: tuple[int, ...], couple: bool) -> dict[Group, list[Part]]:
    groups: dict[Group, list[Part]] = defaultdict(list)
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
    noise_from: tuple[Source, Layout] | None = None,
) -> Plan:
    """`dtype` is the type that the picture was stored in, if `source` is a copy in floats.

    `noise_from` is another picture with the same channels, to measure the noise on.
    """
    dtype = dtype or source.dtype
    unit, couple = layout.unit(dtype), not settings.automatic
    groups = grouped(layout, source.shape, couple)
    surveys = (Survey(source, layout, group) for group in groups.values())
    doubts = common_cautions(settings, surveys, dtype, unit)
    settings = settings.in_fractions(unit)
    if settings.automatic:
        chooser = Chooser(settings, layout, source.shape, dtype)
        others = matching_groups(chooser, *noise_from) if noise_from else [[]] * len(groups)
        # One picture's windows are shared out. Several pictures are shared out whole.
        inner = runner if len(groups) == 1 and isinstance(runner, Threads) else Threads(1)
        choose = partial(_choose, chooser, source, noise_from, inner)
        recipes = list(runner.map(choose, list(zip(groups.values(), others, strict=True))))
    else:
        recipes = [stated_recipe(settings, layout, g[0].channels, unit) for g in groups.values()]
    grid = Grid.cover(
        layout.space_of(source.shape),
        channels=max(group[0].channels for group in groups.values()),
        reach=max(recipe.reach for recipe in recipes),
        heavy=settings.solver != "fast",
        period=math.lcm(*(recipe.period for recipe in recipes)),
    )
    tiling = Tiling(layout, source.shape, couple, grid)
    return Plan(tiling, dict(zip(groups, recipes, strict=True)), unit, doubts)


def matching_groups(chooser: Chooser, other: Source, layout: Layout) -> list[list[Part]]:
    """For each group of the picture, the parts of `other` to measure its noise on."""
    ours = list(grouped(chooser.layout, chooser.shape, couple=False).values())
    theirs = list(grouped(layout, other.shape, couple=False).values())
    theirs = theirs * len(ours) if len(theirs) == 1 else theirs
    if [group[0].channels for group in ours] != [group[0].channels for group in theirs]:
        shapes = f"its shape is {other.shape}, and the picture's {chooser.shape}"
        raise SettingError("noise_from", f"must have the same channels as the picture: {shapes}")
    if layout.unit(other.dtype) != chooser.unit:
        types = f"it holds {other.dtype.name}, and the picture {chooser.dtype.name}"
        raise SettingError("noise_from", f"must have the same range as the picture: {types}")
    return theirs


def _choose(
    chooser: Chooser,
    source: Source,
    noise_from: tuple[Source, Layout] | None,
    runner: Runner,
    groups: tuple[list[Part], list[Part]],
) -> Recipe:
    own = Survey(source, chooser.layout, groups[0])
    measured = Survey(*noise_from, groups[1]) if noise_from else own
    return chooser.recipe(own, measured, runner.map)
