"""The plan of a restoration: a recipe for each group of parts, and the blocks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from mtdenoise.core.arrays import Source
from mtdenoise.core.arrays.layout import Layout, NoiseGroup, Part, channel_groups, grouped
from mtdenoise.core.arrays.shifts import Shifts, shifted
from mtdenoise.core.blocks.grid import Grid
from mtdenoise.core.blocks.runner import Runner, for_subtasks
from mtdenoise.core.blocks.tiling import Tiling
from .across_channels import joined, with_common_transforms
from .choosing import Chooser, stated_recipe
from .codings import coded
from .faults.removal import Corrected, without_faults
from .faults.stripes.finding import Stripes
from .groups import ByFrame, Groups
from .inputs import Input
from .noise.description import Noise
from .noise.estimate import Measurement
from .noise.stains import are_stains
from .noise.survey import Survey
from .notices import Notice, doubted_grain, implausible_amounts, noiseless, unjoined
from .recipe import Recipe
from .settings import SettingError, Settings
from .shake import find_shifts

Recipes = dict[NoiseGroup, Recipe]
Progress = Callable[[float], object]
"""Takes the share of the work that is done."""


@dataclass(frozen=True, eq=False)
class Plan:
    """How to restore an array.

    Attributes:
        source: The samples, without any spots and stripes that are to go, and after any `shifts`.
        unit: The stored value that the settings count as 1.
        quieter: The recipes of frames whose noise is plainly less than their group's.
        stains: Whether RGB turned out to be separate pictures, which each have a recipe.
        joint: If channels help one another, the recipes that take the place of their own.
        mended, stripes: As for `Corrected`.
    """

    source: Source
    tiling: Tiling
    recipes: Recipes
    unit: float
    quieter: ByFrame = field(default_factory=dict)
    shifts: Shifts | None = None
    notices: tuple[Notice, ...] = ()
    stains: bool = False
    joint: Recipes = field(default_factory=dict)
    mended: Source | None = None
    stripes: Stripes | None = None

    def recipe(self, number: int) -> Recipe | None:
        """How to solve a part, or None if there is nothing to solve."""
        part = self.tiling.parts[number]
        recipe = self.quieter.get(part.origin) or (self.joint or self.recipes).get(part.group)
        return None if recipe is None or recipe.idle else recipe

    def own_recipe(self, part: Part) -> Recipe:
        """That of one channel or colour picture, even if it is joined to others."""
        return self.quieter.get(part.origin) or self.recipes[part.group]

    @property
    def by_channel(self) -> "Plan":
        """The same with any joined channels apart."""
        if not self.joint:
            return self
        return replace(self, tiling=replace(self.tiling, coupled=False), joint={})

    def spent(self) -> "Plan":
        """The same without a JPEG's unclipped samples, whose memory the encoder can use."""
        recipes = {
            group: replace(recipe, transforms=recipe.transforms._replace(overshoot=None))
            for group, recipe in self.recipes.items()
        }
        return replace(self, recipes=recipes)


Planner = Callable[[Input, Settings, Runner, Progress], Plan]


def ignore(_: object) -> None:
    """For what nobody watches."""


def plan_solving(
    image: Input, settings: Settings, runner: Runner, progress: Progress = ignore
) -> Plan:
    """The paper's model as stated: its values are the defaults, and all samples share one norm."""
    notices = _implausible(image, settings, couple=True)
    settings = settings.in_fractions(image.unit)
    recipes = {
        group: stated_recipe(settings, image.layout, parts[0].channels, image.unit)
        for group, parts in grouped(image.layout, image.shape, couple=True).items()
    }
    return replace(_plan(image, settings, recipes, couple=True), notices=notices)


def plan_denoising(
    image: Input, settings: Settings, runner: Runner, progress: Progress = ignore
) -> Plan:
    """Faults go first, and then shake. Then the noise is measured, and the rest follows from it."""
    check_noise_from(image, settings)
    image, corrected = _without_faults(image, settings, runner)
    shifts = find_shifts(image, runner)
    image = replace(image, samples=shifted(image.samples, shifts))
    plan = _chosen(image, settings.in_fractions(image.unit), runner, progress)
    image, recipes = replace(image, layout=plan.tiling.layout), list(plan.recipes.values())
    notices = [*_implausible(image, settings, couple=False), *doubted_grain(settings, recipes)]
    if not plan.joint:
        notices += unjoined(settings, recipes)
    if image.noise_from:
        notices += noiseless(settings, recipes)
    plan = replace(plan, mended=corrected.mended, stripes=corrected.stripes)
    return replace(plan, notices=tuple(notices), shifts=shifts)


def _implausible(image: Input, settings: Settings, couple: bool) -> tuple[Notice, ...]:
    groups = grouped(image.layout, image.shape, couple).values()
    surveys = (Survey(image.samples, image.layout, parts) for parts in groups)
    return implausible_amounts(settings, surveys, image.dtype, image.unit)


def _without_faults(image: Input, settings: Settings, runner: Runner) -> tuple[Input, Corrected]:
    corrected = without_faults(image.samples, image.layout, settings, runner)
    image = replace(image, samples=corrected.source)
    if image.coding and corrected.mended is not None:
        # The file's own samples still have their spots.
        image = replace(image, coding=replace(image.coding, data=None))
    if image.noise_from:
        image = replace(image, noise_from=_without_faults(image.noise_from, settings, runner)[0])
    return image, corrected


def _chosen(image: Input, settings: Settings, runner: Runner, progress: Progress) -> Plan:
    """A JPEG's compression is undone, unless the noise in its pixels outweighs that."""
    parts, *others = grouped(image.layout, image.shape, couple=False).values()
    mapper = for_subtasks(runner, 1 + len(others)).map
    chooser = Chooser(settings, image.layout, image.shape, image.dtype, image.origin)
    first = chooser.measurement(Survey(image.samples, image.layout, parts), mapper)
    if jpeg := coded(image, first, settings):
        from .compressed import Compressed, is_outweighed

        in_pixels = Noise.none(1) if settings.noise == "jpeg" else first.roughly
        if not is_outweighed(jpeg, in_pixels):
            recipe = Compressed(jpeg, settings, image.unit, in_pixels).recipe(runner.map)
            # R, G and B may each have been coded as a grey picture.
            layout = replace(image.layout, colour=len(jpeg.coding.steps) == 3)
            recipes = dict.fromkeys(grouped(layout, image.shape, couple=False), recipe)
            return _plan(replace(image, layout=layout), settings, recipes)
    return _for_noise(image, first, settings, runner, progress)


def _for_noise(
    image: Input, first: Measurement, settings: Settings, runner: Runner, progress: Progress
) -> Plan:
    """`first` is that of the first group."""
    layout, other = image.layout, image.noise_from
    stains = layout.colour and settings.may_part_colours and are_stains(first.survey)
    more_than_colours = settings.across_channels and layout.bands(image.shape) > 3
    if stains or (layout.colour and more_than_colours):
        layout = replace(layout, colour=False)
        other = other and replace(other, layout=replace(other.layout, colour=False))
        image = replace(image, layout=layout, noise_from=other)
    groups = grouped(layout, image.shape, couple=False)
    chooser = Chooser(settings, layout, image.shape, image.dtype, image.origin)
    others = matching_groups(layout, image.shape, other) if other else [[]] * len(groups)
    for_groups = Groups(image, chooser, first, for_subtasks(runner, len(groups)))
    known = for_groups.by_repeats(list(groups.values()))
    tasks, chosen = list(zip(groups.values(), others, known, strict=True)), []
    for each in runner.map(for_groups.choose, tasks):
        chosen.append(each)
        progress(len(chosen) / len(tasks))
    recipes = [each.recipe for each in chosen]
    if settings.across_channels and not layout.colour:
        alike = dict(zip(groups, with_common_transforms(recipes), strict=True))
        if joint := _joint(chooser, image.samples, alike):
            return replace(_plan(image, settings, joint, couple=True), recipes=alike, joint=joint)
    quieter = {origin: recipe for each in chosen for origin, recipe in each.quieter.items()}
    plan = _plan(image, settings, dict(zip(groups, recipes, strict=True)), quieter=quieter)
    return replace(plan, stains=stains)


def _joint(chooser: Chooser, source: Source, recipes: Recipes) -> Recipes:
    """A recipe for each run of channels, or none at all if any run has to stay apart."""
    layout, joint = chooser.layout, {}
    for group, parts in grouped(layout, source.shape, couple=True).items():
        apart = [recipes[each] for each in channel_groups(layout, parts[0])]
        if (recipe := joined(chooser, apart, Survey(source, layout, parts))) is None:
            return {}
        joint[group] = recipe
    return joint


def _plan(
    image: Input,
    settings: Settings,
    recipes: Recipes,
    couple: bool = False,
    quieter: ByFrame | None = None,
) -> Plan:
    """With blocks that suit all these recipes."""
    layout, shape, quieter = image.layout, image.shape, quieter or {}
    each = list(dict.fromkeys([*recipes.values(), *quieter.values()]))
    channels = max(parts[0].channels for parts in grouped(layout, shape, couple).values())
    grid = Grid.cover(
        layout.space_of(shape),
        channels=channels * max(recipe.transforms.growth for recipe in each),
        reach=max(recipe.reach for recipe in each),
        heavy=settings.solver_in_use != "fast",
        period=math.lcm(*(recipe.period for recipe in each)),
        in_turn=each[0].tv.apart,
    )
    return Plan(image.samples, Tiling(layout, shape, couple, grid), recipes, image.unit, quieter)


def matching_groups(layout: Layout, shape: tuple[int, ...], other: Input) -> list[list[Part]]:
    """For each group of a picture, the parts of `other` to measure its noise on."""
    ours = list(grouped(layout, shape, couple=False).values())
    theirs = list(grouped(other.layout, other.shape, couple=False).values())
    theirs = theirs * len(ours) if len(theirs) == 1 else theirs
    if [group[0].channels for group in ours] != [group[0].channels for group in theirs]:
        shapes = f"its shape is {other.shape}, and the picture's {shape}"
        raise SettingError("noise_from", f"must have the same channels as the picture: {shapes}")
    return theirs


def check_noise_from(image: Input, settings: Settings) -> None:
    if (other := image.noise_from) is None:
        return
    if other.unit != image.unit:
        types = f"it holds {other.dtype.name}, and the picture {image.dtype.name}"
        raise SettingError("noise_from", f"must have the same range as the picture: {types}")
    if settings.noise == "jpeg":
        problem = "cannot go with {} jpeg, whose level the file states"
        raise SettingError("noise_from", problem, "noise")
