"""Suggesting the options that a picture calls for. Each could remove detail, so none is assumed."""

from collections.abc import Iterator

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import SLAB
from mtdenoise.core.arrays.layout import Part, noise_groups
from mtdenoise.core.arrays.regions import centred
from mtdenoise.core.arrays.samples import Block, read_block
from .analysis.fill import EXTREME
from .analysis.results import Analysis
from .artefacts import evidence
from .inputs import Input, channel_axis
from .notices import Notice, Option
from .settings import Settings

MAX_SIDE = 384
"""The hints look at the middle of the picture, up to this side."""
MANY_SPOTS = 1e-4
"""From this share of the samples, spots are worth a hint."""
MANY_CHANNELS = 8
PAIRS_TRIED = 3
HELP_ONE_ANOTHER = " With {}, they help one another."


def hints(image: Input, analysis: Analysis, settings: Settings) -> Iterator[Notice]:
    """Yield hints that each name one option. `image` is as it came, with all its artefacts."""
    layout, noise = analysis.image.layout, analysis.first.noise
    if len(layout.space) < 2:
        return
    frames, *_ = noise_groups(layout, image.shape, couple=False).values()
    plane = _middle(image, analysis, frames[0])
    sigma = noise.sigma / (analysis.first.stats.robust_range or 1)
    if not settings.hot_pixels:
        yield from _for_spots(plane, sigma, analysis, settings)
    if not settings.stripes and noise.pattern is None:
        yield from _for_stripes(plane, sigma)
    if analysis.time is not None:
        return
    if "I" in image.layout.axes and "I" not in layout.axes:
        text = "Its pages show one scene. If they are time points, {} removes far more noise."
        yield Notice(text, Option("axes", layout.axes))
    if not settings.across_time and _frames_are_alike(image, analysis, frames, sigma):
        yield Notice("Its time points are alike." + HELP_ONE_ANOTHER, Option("across_time", True))
    all_noisy = all(group.noise.sigma for group in analysis.groups.values())
    if (
        all_noisy
        and not settings.across_channels
        and _channels_are_alike(image, analysis, settings)
    ):
        yield Notice("Its channels are alike." + HELP_ONE_ANOTHER, Option("across_channels", True))


def _for_spots(
    plane: Array, sigma: float, analysis: Analysis, settings: Settings
) -> Iterator[Notice]:
    bright, dark = np.max([group.spots for group in analysis.groups.values()], axis=0)
    if bright >= MANY_SPOTS or evidence.is_salted(plane, sigma):
        text = "It seems to have hot pixels. {} mends them, but dims tiny stars."
        yield Notice(text, Option("hot_pixels", True))
    elif dark >= MANY_SPOTS and not settings.dead_pixels:
        yield Notice("It seems to have dead pixels. {} mends them.", Option("dead_pixels", True))


def _middle(image: Input, analysis: Analysis, part: Part) -> Array:
    """Read the middle of one plane of one channel, in units of its range, with NaN for gaps."""
    layout, group = analysis.image.layout, analysis.groups[part.group]
    space = layout.space_of(image.shape)
    *depth, height, width = space
    sides = [1] * len(depth) + [min(height, MAX_SIDE), min(width, MAX_SIDE)]
    block = read_block(image.samples, layout, part, centred(space, sides))
    middle = len(block.raw) // 2
    missing = None if block.missing is None else block.missing[middle]
    values = group.fill.floats(Block(block.raw[middle], missing)).reshape(sides[-2:])
    values -= group.stats.centre
    values /= group.stats.robust_range or 1
    return values.clip(-EXTREME, EXTREME).astype(np.float32)


def _for_stripes(plane: Array, sigma: float) -> Iterator[Notice]:
    if min(plane.shape) < SLAB:
        return
    for along, turned in (("columns", plane), ("rows", plane.T)):
        if evidence.is_striped(turned, sigma):
            yield Notice("It seems to have stripes. {} removes them.", Option("stripes", along))


def _channels_are_alike(image: Input, analysis: Analysis, settings: Settings) -> bool:
    axis = channel_axis(image.stated, image.shape, settings)
    if axis is None or image.stated.axes[axis] not in "SC" or image.shape[axis] < MANY_CHANNELS:
        return False
    # Each channel once: those that lie at the start of every other axis.
    groups = noise_groups(analysis.image.layout, image.shape, couple=False).values()
    parts = (part for members in groups for part in members if part.channels == 1)
    channels = [part for part in parts if sum(part.origin) == part.origin[axis]]
    firsts = np.linspace(0, len(channels) - 2, PAIRS_TRIED, dtype=int)
    pairs = ([_middle(image, analysis, part) for part in channels[at : at + 2]] for at in firsts)
    return all(evidence.channels_are_alike(*pair) for pair in pairs)


def _frames_are_alike(image: Input, analysis: Analysis, frames: list[Part], sigma: float) -> bool:
    is_series = "T" in image.stated.axes and image.stated.size("Z", image.shape) == 1
    if not is_series or image.stated.particles or len(frames) < SLAB or not sigma:
        return False
    before, after = (_middle(image, analysis, frames[len(frames) // 2 + step]) for step in (0, 1))
    return evidence.frames_are_alike(before, after, sigma)
