"""Which options a picture plainly calls for. Each could take something real, so none is assumed."""

from collections.abc import Iterator

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import SLAB
from mtdenoise.core.arrays.layout import Part
from mtdenoise.core.arrays.samples import Block, read_block
from .faults import evidence
from .inputs import Input, channel_axis
from .noise.fill import EXTREME
from .notices import Notice, Option
from .plan import Plan
from .settings import Settings

WIDEST = 384
"""The hints are judged on the middle of the picture, up to this side."""
MANY_SPOTS = 1e-4
"""From this share of the samples, spots are worth a hint."""
MANY_CHANNELS = 8
PAIRS_TRIED = 3
HELP_ONE_ANOTHER = " With {}, they help one another."


def hints(image: Input, plan: Plan, settings: Settings) -> Iterator[Notice]:
    """Each names one option."""
    plan = plan.by_channel
    noises = [recipe.noise for recipe in plan.recipes.values() if recipe.noise]
    if not noises or len(plan.tiling.space) < 2:
        return
    first = next(part for part in plan.tiling.parts if part.group is not None)
    plane = _middle(image, plan, first)
    sigma = noises[0].sigma / (plan.recipes[first.group].span.bulk or 1)
    if not settings.hot_pixels:
        yield from _for_spots(plane, sigma, plan, settings)
    if not settings.stripes and noises[0].pattern is None:
        yield from _for_stripes(plane, sigma)
    if not settings.across_time and _frames_are_alike(image, plan, first, sigma):
        yield Notice("Its frames are alike." + HELP_ONE_ANOTHER, Option("across_time", True))
    may_be_joined = all(noise.sigma for noise in noises) and not settings.across_channels
    if may_be_joined and _channels_are_alike(image, plan, settings):
        yield Notice("Its channels are alike." + HELP_ONE_ANOTHER, Option("across_channels", True))


def _for_spots(plane: Array, sigma: float, plan: Plan, settings: Settings) -> Iterator[Notice]:
    bright, dark = np.max([recipe.spots for recipe in plan.recipes.values()], axis=0)
    if bright >= MANY_SPOTS or evidence.is_salted(plane, sigma):
        text = "It seems to have hot pixels. {} mends them, but dims tiny stars."
        yield Notice(text, Option("hot_pixels", True))
    elif dark >= MANY_SPOTS and not settings.dead_pixels:
        yield Notice("It seems to have dead pixels. {} mends them.", Option("dead_pixels", True))


def _middle(image: Input, plan: Plan, part: Part) -> Array:
    """One channel of one plane, in units of its range, with NaN for what is missing or fill."""
    *depth, height, width = plan.tiling.space
    sides = [1] * len(depth) + [min(height, WIDEST), min(width, WIDEST)]
    lengths = zip(plan.tiling.space, sides, strict=True)
    region = tuple(slice((length - side) // 2, (length + side) // 2) for length, side in lengths)
    block = read_block(image.samples, plan.tiling.layout, part, region)
    recipe, middle = plan.recipes[part.group], len(block.raw) // 2
    missing = None if block.missing is None else block.missing[middle]
    values = recipe.fill.floats(Block(block.raw[middle], missing)).reshape(sides[-2:])
    values -= recipe.span.centre
    values /= recipe.span.bulk or 1
    return values.clip(-EXTREME, EXTREME).astype(np.float32)


def _for_stripes(plane: Array, sigma: float) -> Iterator[Notice]:
    if min(plane.shape) < SLAB:
        return
    for along, turned in (("columns", plane), ("rows", plane.T)):
        if evidence.is_striped(turned, sigma):
            yield Notice("It seems to have stripes. {} removes them.", Option("stripes", along))


def _channels_are_alike(image: Input, plan: Plan, settings: Settings) -> bool:
    axis = channel_axis(image.stated, image.shape, settings)
    letters = "SCT" if image.stated.time_in_doubt else "SC"
    if axis is None or image.stated.axes[axis] not in letters or image.shape[axis] < MANY_CHANNELS:
        return False
    # Each channel once: those that lie at the start of every other axis.
    channels = [
        part
        for part in plan.tiling.parts
        if part.group is not None and sum(part.origin) == part.origin[axis] and part.channels == 1
    ]
    firsts = np.linspace(0, len(channels) - 2, PAIRS_TRIED, dtype=int)
    pairs = ([_middle(image, plan, part) for part in channels[at : at + 2]] for at in firsts)
    return all(evidence.channels_are_alike(*pair) for pair in pairs)


def _frames_are_alike(image: Input, plan: Plan, first: Part, sigma: float) -> bool:
    frames = [part for part in plan.tiling.parts if part.group == first.group]
    is_series = "T" in image.stated.axes and image.stated.size("Z", image.shape) == 1
    if not is_series or image.stated.particles or len(frames) < SLAB or not sigma:
        return False
    before, after = (_middle(image, plan, frames[len(frames) // 2 + step]) for step in (0, 1))
    return evidence.frames_are_alike(before, after, sigma)
