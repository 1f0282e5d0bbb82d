"""Which options a picture plainly calls for. Each could take something real, so none is assumed."""

from collections.abc import Iterator

import numpy as np

from mtdenoise.core.arrays.layout import Part
from mtdenoise.core.arrays.samples import read_block
from mtdenoise.core.arrays.types import Array
from mtdenoise.files.picture import Page
from mtdenoise.restore.faults import evidence
from mtdenoise.restore.noise.description import Noise
from mtdenoise.restore.plan import Plan
from mtdenoise.restore.settings import Settings
from mtdenoise.restore.stages.detail.weights import SLAB

WIDEST = 384
"""The hints are judged on the middle of the picture, up to this side."""
MANY_SPOTS = 1e-4
"""From this share of the samples, spots are worth a hint."""
MANY_CHANNELS = 8
PAIRS_TRIED = 3


def suggested(page: Page, plan: Plan, settings: Settings, format: str) -> list[str]:
    """Each as it would be typed."""
    noises = [recipe.noise for recipe in plan.recipes.values() if recipe.noise]
    if not noises or len(plan.tiling.space) < 2:
        return []
    plane = _middle(page, plan, next(p for p in plan.tiling.parts if p.group is not None))
    options = list(_for_spots(plane, noises[0], plan, settings))
    if not settings.stripes and noises[0].pattern is None:
        options += _for_stripes(plane, noises[0])
    if _frames_are_alike(page, plan, noises[0]):
        options.append("--across-time")
    may_be_joined = all(noise.sigma for noise in noises) and not settings.across_channels
    if may_be_joined and _has_many_channels(page, format) and _channels_are_alike(page, plan):
        options.append("--across-channels")
    return options


def _for_spots(plane: Array, noise: Noise, plan: Plan, settings: Settings) -> Iterator[str]:
    if settings.hot_pixels:
        return
    bright, dark = np.max([recipe.spots for recipe in plan.recipes.values()], axis=0)
    if bright >= MANY_SPOTS or evidence.is_salted(plane, noise):
        yield "--hot-pixels"
    elif dark >= MANY_SPOTS and not settings.dead_pixels:
        yield "--dead-pixels"


def _middle(page: Page, plan: Plan, part: Part) -> Array:
    """One channel of one plane, with NaN for what is missing or fill."""
    *depth, height, width = plan.tiling.space
    sides = [1] * len(depth) + [min(height, WIDEST), min(width, WIDEST)]
    lengths = zip(plan.tiling.space, sides, strict=True)
    region = tuple(slice((length - side) // 2, (length + side) // 2) for length, side in lengths)
    block = read_block(page.samples, plan.tiling.layout, part, region)
    values = plan.recipes[part.group].fill.floats(block)
    with np.errstate(over="ignore"):
        return values[len(block.raw) // 2].reshape(sides[-2:]).astype(np.float32)


def _for_stripes(plane: Array, noise: Noise) -> Iterator[str]:
    if min(plane.shape) < SLAB or np.isinf(plane).any():
        return
    if evidence.is_striped(plane, noise):
        yield "--stripes columns"
    if evidence.is_striped(plane.T, noise):
        yield "--stripes rows"


def _has_many_channels(page: Page, format: str) -> bool:
    """Only in a NIfTI may the fourth axis hold something else than time."""
    axis, letters = page.channel_axis, "SCT" if format == "nifti" else "SC"
    if axis is None or page.layout.axes[axis] not in letters:
        return False
    return page.pixels.shape[axis] >= MANY_CHANNELS


def _channels_are_alike(page: Page, plan: Plan) -> bool:
    axis = page.channel_axis or 0
    # Each channel once: those that lie at the start of every other axis.
    channels = [
        part
        for part in plan.tiling.parts
        if part.group is not None and sum(part.origin) == part.origin[axis] and part.channels == 1
    ]
    firsts = np.linspace(0, len(channels) - 2, PAIRS_TRIED, dtype=int)
    pairs = ([_middle(page, plan, part) for part in channels[at : at + 2]] for at in firsts)
    return all(evidence.channels_are_alike(*pair) for pair in pairs)


def _frames_are_alike(page: Page, plan: Plan, noise: Noise) -> bool:
    tiling = plan.tiling
    first = next(part for part in tiling.parts if part.group is not None)
    frames = [part for part in tiling.parts if part.group == first.group]
    is_series = "T" in page.layout.axes and page.size("Z") == 1
    if not is_series or page.across_time or len(frames) < SLAB or not noise.sigma:
        return False
    before, after = (_middle(page, plan, frames[len(frames) // 2 + step]) for step in (0, 1))
    return evidence.frames_are_alike(before, after, noise)
