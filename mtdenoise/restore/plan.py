"""The plan of a restoration: a recipe for each group of parts, and the blocks."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mtdenoise.core.arrays.layout import SHORTEST, Group, Layout, Part, channel_groups, grouped
from mtdenoise.core.arrays.types import Source
from mtdenoise.core.blocks.grid import Grid
from mtdenoise.core.blocks.runner import Runner, Threads
from mtdenoise.core.blocks.tiling import Tiling
from mtdenoise.core.jpeg.coding import Coding

from .across_channels import joined, made_alike
from .choosing import Chooser, stated_recipe
from .faults.removal import Corrected, without_faults
from .faults.stripes.finding import Stripes
from .noise.stains import are_stains
from .noise.survey import Survey
from .recipe import Recipe
from .settings import SettingError, Settings
from .warnings import Concern, common_cautions, held_back, noiseless, unjoined

if TYPE_CHECKING:
    from .compressed import Compressed


@dataclass(frozen=True, eq=False)
class Plan:
    """How to restore an array.

    Attributes:
        unit: The stored value that the settings count as 1.
        stains: Whether RGB turned out to be separate pictures, which each have a recipe.
        joint: If channels help one another, the recipes that take the place of their own.
        mended, stripes: As for `Corrected`.
    """

    tiling: Tiling
    recipes: dict[Group, Recipe]
    unit: float
    cautions: tuple[Concern, ...] = ()
    stains: bool = False
    joint: dict[Group, Recipe] = field(default_factory=dict)
    mended: Source | None = None
    stripes: Stripes | None = None

    def recipe(self, number: int) -> Recipe | None:
        """How to solve a part, or None if there is nothing to solve."""
        recipe = (self.joint or self.recipes).get(self.tiling.parts[number].group)
        return None if recipe is None or recipe.idle else recipe

    @property
    def by_channel(self) -> "Plan":
        """The same with any joined channels apart."""
        if not self.joint:
            return self
        return replace(self, tiling=replace(self.tiling, coupled=False), joint={})


def planned(
    source: Source,
    layout: Layout,
    settings: Settings,
    runner: Runner,
    dtype: np.dtype | None = None,
    noise_from: tuple[Source, Layout] | None = None,
    coding: Coding | None = None,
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
    if coding and ready.mended is not None:
        # The file's own samples still have their spots.
        coding = replace(coding, data=None)
    plan = make_plan(ready.source, layout, settings, runner, dtype, noise_from, coding)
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
    coding: Coding | None = None,
) -> Plan:
    """`dtype` is the type that the picture was stored in, if `source` is a copy in floats.

    `noise_from` is another picture with the same channels, to measure the noise on.
    `coding` is that of the JPEG which `source` was decoded from.
    """
    if noise_from and settings.noise == "jpeg":
        raise SettingError(
            "noise_from", "cannot go with {} jpeg, whose level the file states", "noise"
        )
    compressed = None
    if settings.noise == "jpeg" or (coding and not noise_from):
        from .compressed import Compressed

        compressed = Compressed.of(source, layout, coding, settings)
    if compressed is None or compressed.earlier:
        plan = _for_noise(source, layout, settings, runner, dtype or source.dtype, noise_from)
        found = [recipe.noise for recipe in plan.recipes.values() if recipe.noise]
        if compressed is None or any(map(compressed.is_outweighed_by, found)):
            return plan
    return _for_compression(source, layout, settings, compressed)


def _for_compression(
    source: Source, layout: Layout, settings: Settings, compressed: "Compressed"
) -> Plan:
    ((group, parts),) = grouped(layout, source.shape, couple=False).items()
    survey, dtype = Survey(source, layout, parts), np.dtype(np.uint8)
    unit = layout.unit(dtype)
    cautions: tuple[Concern, ...] = common_cautions(settings, [survey], dtype, unit)
    recipe = compressed.recipe(settings.in_fractions(unit), survey)
    cautions += unjoined(settings, [recipe], joined=False)
    return Plan(_tiling(layout, source.shape, settings, [recipe]), {group: recipe}, unit, cautions)


def _for_noise(
    source: Source,
    layout: Layout,
    settings: Settings,
    runner: Runner,
    dtype: np.dtype,
    noise_from: tuple[Source, Layout] | None,
) -> Plan:
    unit, couple = layout.unit(dtype), not settings.automatic
    groups = grouped(layout, source.shape, couple)
    first = Survey(source, layout, next(iter(groups.values())))
    stains = layout.colour and settings.may_part_colours and are_stains(first)
    more_than_colours = settings.across_channels and layout.bands(source.shape) > 3
    if stains or (layout.colour and more_than_colours):
        layout = replace(layout, colour=False)
        groups = grouped(layout, source.shape, couple)
        noise_from = noise_from and (noise_from[0], replace(noise_from[1], colour=False))
    surveys = (Survey(source, layout, group) for group in groups.values())
    cautions: tuple[Concern, ...] = common_cautions(settings, surveys, dtype, unit)
    settings = settings.in_fractions(unit)
    chooser = Chooser(settings, layout, source.shape, dtype)
    if settings.automatic:
        others = matching_groups(chooser, *noise_from) if noise_from else [[]] * len(groups)
        # One picture's windows are shared out. Several pictures are shared out whole.
        inner = runner if len(groups) == 1 and isinstance(runner, Threads) else Threads(1)
        choose = partial(_choose, chooser, first, noise_from, inner)
        chosen = list(runner.map(choose, list(zip(groups.values(), others, strict=True))))
    else:
        chosen = [stated_recipe(settings, layout, g[0].channels, unit) for g in groups.values()]
    recipes = dict(zip(groups, chosen, strict=True))
    joint: dict[Group, Recipe] = {}
    if settings.across_channels and not layout.colour:
        alike = dict(zip(groups, made_alike(chosen), strict=True))
        joint = _joint(chooser, source, alike)
        recipes = alike if joint else recipes
    cautions += held_back(settings, chosen) + unjoined(settings, chosen, bool(joint))
    if noise_from:
        cautions += noiseless(settings, chosen)
    tiling = _tiling(layout, source.shape, settings, list((joint or recipes).values()))
    return Plan(tiling, recipes, unit, cautions, stains and not joint, joint)


def _joint(chooser: Chooser, source: Source, recipes: dict[Group, Recipe]) -> dict[Group, Recipe]:
    """A recipe for each run of channels, or none at all if any run has to stay apart."""
    layout, joint = chooser.layout, {}
    for group, parts in grouped(layout, source.shape, couple=True).items():
        apart = [recipes[each] for each in channel_groups(layout, parts[0])]
        if (recipe := joined(chooser, apart, Survey(source, layout, parts))) is None:
            return {}
        joint[group] = recipe
    return joint


def _tiling(
    layout: Layout, shape: tuple[int, ...], settings: Settings, recipes: list[Recipe]
) -> Tiling:
    in_turn = recipes[0].tv.apart
    couple = in_turn or not settings.automatic
    grid = Grid.cover(
        layout.space_of(shape),
        channels=max(parts[0].channels for parts in grouped(layout, shape, couple).values()),
        reach=max(recipe.reach for recipe in recipes),
        heavy=settings.solver_in_use != "fast",
        period=math.lcm(*(recipe.period for recipe in recipes)),
        in_turn=in_turn,
    )
    return Tiling(layout, shape, couple, grid)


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
