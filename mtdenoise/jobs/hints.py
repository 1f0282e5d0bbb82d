"""Which options a picture plainly calls for. Each could take something real, so none is assumed."""

from collections.abc import Iterator

import numpy as np

from ..arrays.layout import Part
from ..arrays.samples import read_block
from ..arrays.types import Array
from ..detail.weights import SLAB
from ..files.picture import Page
from ..noise.description import Noise
from ..noise.spots import salt_share
from ..noise.survey import MEDIAN_DIFFERENCE
from ..restore.plan import Plan
from ..restore.settings import Settings
from ..stripes.profile import are_plain
from ..stripes.removal import profiles

WIDEST = 384
"""The hints are judged on the middle of the picture, up to this side."""
SALT_SIDE = 128
MUCH_SALT = 0.025
"""Strong noise that is clipped leaves lone samples at the extremes too, but fewer than this."""
MANY_SPOTS = 1e-4
"""From this share of the samples, spots are worth a hint."""
STILL = 1.5
"""Frames are alike if they typically differ by less than this times what their noise explains."""


def suggested(page: Page, plan: Plan, settings: Settings) -> list[str]:
    """Each as it would be typed."""
    noises = [recipe.noise for recipe in plan.recipes.values() if recipe.noise]
    if not noises or len(plan.tiling.space) < 2:
        return []
    plane = _middle(page, plan, next(p for p in plan.tiling.parts if p.group is not None))
    options = list(_for_spots(plane, noises, settings))
    if not settings.stripes and noises[0].pattern is None:
        options += _for_stripes(plane, noises[0])
    if _frames_are_alike(page, plan, noises[0]):
        options.append("--across-time")
    return options


def _for_spots(plane: Array, noises: list[Noise], settings: Settings) -> Iterator[str]:
    if settings.hot_pixels:
        return
    if max(noise.bright_spots for noise in noises) >= MANY_SPOTS or _is_salted(plane, noises[0]):
        yield "--hot-pixels"
    elif max(noise.dark_spots for noise in noises) >= MANY_SPOTS and not settings.dead_pixels:
        yield "--dead-pixels"


def _is_salted(plane: Array, noise: Noise) -> bool:
    """Dense salt and pepper leaves no spot alone, and passes for strong noise."""
    corner = plane[:SALT_SIDE, :SALT_SIDE]
    if not noise.sigma or not np.isfinite(corner).all():
        return False
    ends = corner.min(), corner.max()
    return bool(np.isin(corner, ends).mean() > MUCH_SALT) and salt_share(corner, ends) > MUCH_SALT


def _middle(page: Page, plan: Plan, part: Part) -> Array:
    """One channel of one plane, with NaN for what is missing."""
    *depth, height, width = plan.tiling.space
    sides = [1] * len(depth) + [min(height, WIDEST), min(width, WIDEST)]
    lengths = zip(plan.tiling.space, sides, strict=True)
    region = tuple(slice((length - side) // 2, (length + side) // 2) for length, side in lengths)
    block = read_block(page.samples, plan.tiling.layout, part, region)
    with np.errstate(over="ignore"):
        return block.floats()[len(block.raw) // 2].reshape(sides[-2:]).astype(np.float32)


def _for_stripes(plane: Array, noise: Noise) -> Iterator[str]:
    if min(plane.shape) < SLAB or np.isinf(plane).any():
        return
    if _is_striped(plane, noise):
        yield "--stripes columns"
    if _is_striped(plane.T, noise):
        yield "--stripes rows"


def _is_striped(plane: Array, noise: Noise) -> bool:
    (profile,) = profiles(lambda rows: plane[None, rows], (len(plane), plane.shape[1]), None)
    return are_plain(profile, noise.sigma)


def _frames_are_alike(page: Page, plan: Plan, noise: Noise) -> bool:
    tiling = plan.tiling
    first = next(part for part in tiling.parts if part.group is not None)
    frames = [part for part in tiling.parts if part.group == first.group]
    is_series = "T" in page.layout.axes and page.size("Z") == 1
    if not is_series or page.across_time or len(frames) < SLAB or not noise.sigma:
        return False
    before, after = (_middle(page, plan, frames[len(frames) // 2 + step]) for step in (0, 1))
    changes = np.abs(after - before)[np.isfinite(before + after)]
    usual = float(np.median(changes)) if changes.size else 0.0
    return 0 < usual < STILL * MEDIAN_DIFFERENCE * noise.sigma
