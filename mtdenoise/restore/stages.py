"""One block's way from stored samples to stored samples. A new stage goes in `restore_block`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays.colour import to_opponent, to_rgb
from ..arrays.samples import Block, Storage, copied, to_stored
from ..arrays.types import Array, Source, extent
from ..blocks.runner import pulse
from ..blocks.tiling import Notes, Tile
from ..tv.overlap import for_block
from ..tv.seams import faces
from ..tv.solver import Model, Reading, solve_block
from .plan import Plan
from .recipe import Recipe


@dataclass(frozen=True, eq=False)
class Stages:
    """The `BlockFunction` that restores a picture.

    Attributes:
        reference: The clean picture, if each iteration's distance to it is wanted.
        reference_factor: What brings the reference to the picture's stored units.
        callback: Receives each iteration's reading, which makes every one be measured.
        precision: The type to work in, if the tolerance is not to decide.
    """

    plan: Plan
    storage: Storage
    reference: Source | None = None
    reference_factor: float = 1.0
    callback: Callable[[Reading], object] | None = None
    precision: type[np.floating] | None = None

    def __call__(self, block: Block, tile: Tile) -> tuple[Array, Notes]:
        recipe = self.plan.recipe(tile.key[0])
        if recipe is None:
            return copied(block.crop(tile.core), self.plan.tiling.layout, self.storage), {}
        return self.restore_block(block, tile, recipe)

    def restore_block(self, block: Block, tile: Tile, recipe: Recipe) -> tuple[Array, Notes]:
        model = self._model_for(tile, recipe)
        b = self._floats(block, recipe, model)
        u, notes = self._solve(b, block, tile, recipe, model)
        return self._stored(u[:, *tile.core], block.crop(tile.core), recipe), notes

    def _model_for(self, tile: Tile, recipe: Recipe) -> Model:
        if not tile.overlaps:
            return recipe.model
        share = math.prod(extent(tile.core)) / math.prod(self.plan.tiling.space)
        return for_block(recipe.model, share, tile.level)

    def _floats(self, block: Block, recipe: Recipe, model: Model) -> Array:
        """What the solver sees, in float32 where its rounding is well under the tolerance."""
        b = recipe.encode(block, self.precision or np.float32)
        if self.precision or model.problem(b).suits_float32(model.accuracy):
            return b
        return recipe.encode(block, np.float64)

    def _solve(
        self, b: Array, block: Block, tile: Tile, recipe: Recipe, model: Model
    ) -> tuple[Array, Notes]:
        reference = None
        if self.reference is not None:
            clean = self.plan.tiling.read(self.reference, tile).floats() * self.reference_factor
            clean = ((clean - recipe.offset) / recipe.scale).astype(b.dtype)
            if block.missing is not None:
                clean[block.missing] = np.nan
            reference = clean if recipe.chroma is None else to_opponent(clean)
        problem = model.problem(b, tile.core)
        run = solve_block(problem, model, reference=reference, callback=self.callback, pulse=pulse)
        u = run.last.u
        notes = {"history": np.array(run.history), "converged": np.array(run.converged)}
        return u, notes | faces(problem, run.last, u)

    def _stored(self, u: Array, block: Block, recipe: Recipe) -> Array:
        dtype, factor = self.storage.dtype, self.storage.factor
        values = u if recipe.chroma is None else to_rgb(u)
        if dtype.itemsize > 2 and dtype != np.float32:
            values = values.astype(np.float64, copy=False)
        if (scale := recipe.scale * factor) != 1:
            values = values * scale
        if recipe.offset:
            values += recipe.offset * factor
        if factor != 1:
            block = replace(block, raw=block.raw * factor)
        return to_stored(values, block, self.plan.tiling.layout, dtype)
