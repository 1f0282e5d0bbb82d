"""`denoise` for a Dask array: the same plan and stages, made when the array is computed."""

from dataclasses import replace
from functools import partial
from typing import Any

from mtdenoise.core.arrays.layout import Group, Layout
from mtdenoise.core.arrays.regions import round_up
from mtdenoise.core.arrays.samples import Storage
from mtdenoise.core.arrays.types import Source
from mtdenoise.core.blocks.grid import MOST_OVERLAP
from mtdenoise.core.blocks.lazy import map_lazily
from mtdenoise.core.blocks.runner import Threads
from mtdenoise.core.blocks.tiling import Tiling

from .arguments import warn_of
from .block import BlockRestorer
from .choosing import Chooser
from .plan import check_same_range, matching_groups, planned
from .recipe import Recipe
from .settings import Settings

# No seam can be redone. So the overlap is wider than usual by this factor, and blocks are solved
# to this share of the tolerance.
WIDER_OVERLAP = 1.5
TOLERANCE_SHARE = 0.5


def denoise_lazily(
    image: Any,
    layout: Layout,
    settings: Settings,
    storage: Storage,
    noise_from: tuple[Source, Layout] | None,
) -> Any:
    if noise_from:
        # A picture that does not match is refused now, rather than deep in a computation.
        matching_groups(Chooser(settings, layout, image.shape, image.dtype), *noise_from)
        check_same_range(noise_from[0].dtype, noise_from[1], image.dtype, layout)
    plan = partial(_stages, layout, settings, storage, noise_from)
    together = layout.colour or settings.across_channels
    return map_lazily(image, layout, plan, storage.dtype, settings.threads, together)


def _stages(
    layout: Layout,
    settings: Settings,
    storage: Storage,
    noise_from: tuple[Source, Layout] | None,
    source: Source,
) -> tuple[Source, BlockRestorer, Tiling]:
    source, plan = planned(source, layout, settings, Threads(1), noise_from=noise_from)
    warn_of(plan)
    grid = plan.tiling.grid
    overlap = min(WIDER_OVERLAP * grid.overlap, MOST_OVERLAP[len(grid.edges)])
    grid = replace(grid, overlap=round_up(overlap, grid.period))
    if len(grid.indices) > 1:
        plan = replace(plan, recipes=_stricter(plan.recipes), joint=_stricter(plan.joint))
    tiling = replace(plan.tiling, grid=grid)
    return source, BlockRestorer(replace(plan, tiling=tiling), storage), tiling


def _stricter(recipes: dict[Group, Recipe]) -> dict[Group, Recipe]:
    return {
        group: replace(recipe, tv=replace(recipe.tv, tol=recipe.tv.tol * TOLERANCE_SHARE))
        for group, recipe in recipes.items()
    }
