"""`denoise` for a Dask array: the same survey, recipe and stages, as a lazy graph."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays.layout import Layout
from ..arrays.samples import Block, Storage
from ..blocks.grid import MOST_OVERLAP, Grid
from ..blocks.lazy import LazyBlocks, call
from ..blocks.tiling import Tiling
from ..noise.survey import Survey, survey_regions
from .plan import Group, Plan, grouped
from .recipe import automatic_recipe
from .settings import Settings
from .stages import Stages

# The graph is fixed before the noise is known, and no seam can be redone. So the overlap, by
# number of axes, is generous, and blocks are solved to this share of the tolerance.
OVERLAP = {1: 256, 2: 48, 3: 16}
TOLERANCE_SHARE = 0.5


def denoise_lazily(image: Any, layout: Layout, settings: Settings) -> Any:
    space, blocks = layout.space_of(image.shape), LazyBlocks(image, layout)
    groups = grouped(layout, image.shape, couple=False)
    overlap = min(OVERLAP[len(space)] * max(settings.strength, 1), MOST_OVERLAP[len(space)])
    channels = max(part.channels for (part,) in groups.values())
    grid = Grid.cover(space, channels, overlap, heavy=settings.solver != "fast")
    tiling = Tiling(layout, image.shape, False, grid)
    functions = []
    for group, (part,) in groups.items():
        pieces = [[blocks.read(part, r) for _, r in kind] for kind in survey_regions(1, space)]
        functions.append(call(partial(_stages, tiling, group, settings, image.dtype), *pieces))
    return blocks.map(tiling, functions)


def _stages(
    tiling: Tiling, group: Group, settings: Settings, dtype: np.dtype, *pieces: list[Block]
) -> Stages:
    recipe = automatic_recipe(settings, tiling.layout, Survey(*pieces), dtype)
    if len(tiling.grid.indices) > 1:
        model = replace(recipe.model, tol=recipe.model.tol * TOLERANCE_SHARE)
        recipe = replace(recipe, model=model)
    return Stages(Plan(tiling, {group: recipe}, tiling.layout.unit(dtype)), Storage(dtype))
