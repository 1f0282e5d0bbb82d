"""`denoise` for a Dask array: the same survey, recipe and stages, as a lazy graph."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ..arrays.layout import Layout
from ..arrays.samples import Block, Storage
from ..arrays.types import Source
from ..blocks.grid import MOST_OVERLAP, Grid
from ..blocks.lazy import LazyBlocks, call
from ..blocks.tiling import Tiling
from ..noise.patterns import COMMON_PERIOD
from ..noise.survey import Survey, trial_places, window_places
from .choosing import Chooser
from .plan import Group, Plan, grouped, matching_groups
from .stages import Stages

# The graph is fixed before the noise is known, and no seam can be redone. So the overlap, by
# number of axes, is generous, and blocks are solved to this share of the tolerance.
OVERLAP = {1: 256, 2: 48, 3: 16}
TOLERANCE_SHARE = 0.5


def denoise_lazily(
    image: Any, chooser: Chooser, storage: Storage, noise_from: tuple[Source, Layout] | None
) -> Any:
    layout, settings = chooser.layout, chooser.settings
    space, blocks = layout.space_of(image.shape), LazyBlocks(image, layout)
    groups = grouped(layout, image.shape, couple=False)
    overlap = min(OVERLAP[len(space)] * max(settings.strength, 1), MOST_OVERLAP[len(space)])
    channels = max(part.channels for (part,) in groups.values())
    grid = Grid.cover(space, channels, overlap, settings.solver != "fast", COMMON_PERIOD)
    tiling = Tiling(layout, image.shape, False, grid)
    others: Sequence[Survey | None] = [None] * len(groups)
    if noise_from:
        matching = matching_groups(chooser, *noise_from)
        others = [
            Survey.take(*noise_from, parts, trials=not chooser.filtered) for parts in matching
        ]
    functions = []
    for (group, (part,)), other in zip(groups.items(), others, strict=True):
        places = window_places(1, space), [] if chooser.filtered else trial_places(1, space)
        pieces = [[blocks.read(part, region) for _, region in kind] for kind in places]
        functions.append(call(partial(_stages, chooser, tiling, storage, group, other), *pieces))
    return blocks.map(tiling, functions, storage.dtype)


def _stages(
    chooser: Chooser,
    tiling: Tiling,
    storage: Storage,
    group: Group,
    other: Survey | None,
    *pieces: list[Block],
) -> Stages:
    recipe = chooser.recipe(Survey(*pieces), other)
    if len(tiling.grid.indices) > 1:
        model = replace(recipe.model, tol=recipe.model.tol * TOLERANCE_SHARE)
        recipe = replace(recipe, model=model)
    return Stages(Plan(tiling, {group: recipe}, chooser.unit), storage)
