"""`denoise` for a Dask array: the same plan and stages, made when the array is computed."""

from dataclasses import replace
from functools import partial
from typing import Any

from mtdenoise.core.arrays import Source
from mtdenoise.core.arrays.regions import round_up
from mtdenoise.core.arrays.samples import Storage
from mtdenoise.core.arrays.shifts import Shifts
from mtdenoise.core.blocks.grid import MOST_OVERLAP
from mtdenoise.core.blocks.lazy import map_lazily
from mtdenoise.core.blocks.runner import Threads
from mtdenoise.core.blocks.tiling import Tiling
from .arguments import warn_of
from .block import BlockRestorer
from .hints import hints
from .inputs import Input
from .plan import check_noise_from, matching_groups, plan_denoising
from .recipe import Recipe
from .settings import Settings

# No seam can be redone. So the overlap is wider than usual by this factor, and blocks are solved
# to this share of the tolerance.
WIDER_OVERLAP = 1.5
TOLERANCE_SHARE = 0.5


def denoise_lazily(image: Input, settings: Settings, storage: Storage) -> Any:
    """The samples of `image` are a Dask array."""
    if image.noise_from:
        # A picture that does not match is refused now, rather than deep in a computation.
        matching_groups(image.layout, image.shape, image.noise_from)
        check_noise_from(image, settings)
    plan, together = partial(_planned, image, settings, storage), settings.across_channels
    return map_lazily(image.samples, image.layout, plan, storage.dtype, settings.threads, together)


def _planned(
    image: Input, settings: Settings, storage: Storage, source: Source
) -> tuple[Source, BlockRestorer, Tiling, Shifts | None]:
    image = replace(image, samples=source)
    plan = plan_denoising(image, settings, Threads(1))
    warn_of(*plan.notices, *hints(image, plan, settings))
    grid = plan.tiling.grid
    overlap = min(WIDER_OVERLAP * grid.overlap, MOST_OVERLAP[len(grid.edges)])
    grid = replace(grid, overlap=round_up(overlap, grid.period))
    if len(grid.indices) > 1:
        plan = replace(plan, recipes=_stricter(plan.recipes), joint=_stricter(plan.joint))
        plan = replace(plan, quieter=_stricter(plan.quieter))
    tiling = replace(plan.tiling, grid=grid)
    return plan.source, BlockRestorer(replace(plan, tiling=tiling), storage), tiling, plan.shifts


def _stricter(recipes: dict[Any, Recipe]) -> dict[Any, Recipe]:
    return {
        group: replace(recipe, tv=replace(recipe.tv, tol=recipe.tv.tol * TOLERANCE_SHARE))
        for group, recipe in recipes.items()
    }
