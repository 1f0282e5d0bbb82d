"""The plan of a restoration: a recipe for each group of parts, and the blocks."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays.layout import SHORTEST, Group, Layout, Part, grouped
from ..arrays.types import Source
from ..blocks.grid import Grid
from ..blocks.runner import Runner, Threads
from ..blocks.tiling import Tiling
from ..faults.removal import Corrected, without_faults
from ..noise.stains import are_stains
from ..noise.survey import Survey
from ..stripes.removal import Stripes
from .choosing import Chooser, stated_recipe
from .recipe import Recipe
from .settings import SettingError, Settings
from .warnings import Concern, common_cautions, held_back, noiseless


@dataclass(frozen=True, eq=False)
class Plan:
    """How to restore an array.

    Attributes:
        unit: The stored value that the settings count as 1.
        stains: Whether RGB turned out to be separate pictures, which each have a recipe.
        mended, stripes: As for `Corrected`.
    """

    tiling: Tiling
    recipes: dict[Group, Recipe]
    unit: float
    cautions: tuple[Concern, ...] = ()
    stains: bool = False
    mended: Source | None = None
    stripes: Stripes | None = None

    def recipe(self, number: int) -> Recipe | None:
        """How to solve a part, or None if there is nothing to solve."""
        group = self.tiling.parts[number].group
        return None if group is None or self.recipes[group].idle else self.recipes[group]


def planned(
    source: Source,
    layout: Layout,
    settings: Settings,
    runner: Runner,
    dtype: np.dtype | None = None,
    noise_from: tuple[Source, Layout] | None = None,
) -> tuple[Source, Plan]:
    """The source without the spots and stripes that are to go, and the plan for that.

    The arguments are as for `make_plan`.
    """
    dtype = dtype or source.dtype
    ready = _corrected(source, layout, settings, runner)
    if noise_from:
        other, its_layout = noise_from
        check_same_range(other.dtype, its_layout, dtype, layout)
        noise_from = _corrected(other, its_layout, settings, runner).source, its_layout
    plan = make_plan(ready.source, layout, settings, runner, dtype, noise_from)
    return ready.source, replace(plan, mended=ready.mended, stripes=ready.stripes)


def _corrected(source: Source, layout: Layout, settings: Settings, runner: Runner) -> Corrected:
    space = layout.space_of(source.shape)
    if settings.stripes and (len(space) < 2 or min(space[-2:]) < SHORTEST):
        raise SettingError("stripes", f"needs planes of at least {SHORTEST} rows and columns")
    return without_faults(source, layout, settings.faults, runner)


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
    first = Survey(source, layout, next(iter(groups.values())))
    stains = layout.colour and settings.may_part_colours and are_stains(first)
    if stains:
        layout = replace(layout, colour=False)
        groups = grouped(layout, source.shape, couple)
        noise_from = noise_from and (noise_from[0], replace(noise_from[1], colour=False))
    surveys = (Survey(source, layout, group) for group in groups.values())
    doubts = common_cautions(settings, surveys, dtype, unit)
    settings = settings.in_fractions(unit)
    if settings.automatic:
        chooser = Chooser(settings, layout, source.shape, dtype)
        others = matching_groups(chooser, *noise_from) if noise_from else [[]] * len(groups)
        # One picture's windows are shared out. Several pictures are shared out whole.
        inner = runner if len(groups) == 1 and isinstance(runner, Threads) else Threads(1)
        choose = partial(_choose, chooser, first, noise_from, inner)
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
    cautions: tuple[Concern, ...] = doubts + held_back(settings, recipes)
    if noise_from:
        cautions += noiseless(settings, recipes)
    return Plan(tiling, dict(zip(groups, recipes, strict=True)), unit, cautions, stains)


def matching_groups(chooser: Chooser, other: Source, layout: Layout) -> list[list[Part]]:
    """For each group of the picture, the parts of `other` to measure its noise on."""
    ours = list(grouped(chooser.layout, chooser.shape, couple=False).values())
    theirs = list(grouped(layout, other.shape, couple=False).values())
    theirs = theirs * len(ours) if len(theirs) == 1 else theirs
    if [group[0].channels for group in ours] != [group[0].channels for group in theirs]:
        shapes = f"its shape is {other.shape}, and the picture's {chooser.shape}"
        raise SettingError("noise_from", f"must have the same channels as the picture: {shapes}")
    return theirs


def check_same_range(
    theirs: np.dtype, their_layout: Layout, ours: np.dtype, layout: Layout
) -> None:
    if their_layout.unit(theirs) != layout.unit(ours):
        types = f"it holds {theirs.name}, and the picture {ours.name}"
        raise SettingError("noise_from", f"must have the same range as the picture: {types}")


def _choose(
    chooser: Chooser,
    first: Survey,
    noise_from: tuple[Source, Layout] | None,
    runner: Runner,
    groups: tuple[list[Part], list[Part]],
) -> Recipe:
    """`first` is a survey of the same source, whose windows may have been read already."""
    ours, theirs = groups
    own = first if ours == first.parts else Survey(first.source, chooser.layout, ours)
    measured = Survey(*noise_from, theirs) if noise_from else own
    return chooser.recipe(own, measured, runner.map)
