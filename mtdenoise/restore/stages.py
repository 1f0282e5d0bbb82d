"""One block's way from stored samples to stored samples. A new stage goes in `restore_block`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays.regions import relative_to, round_up, with_margin
from ..arrays.samples import Block, Storage, copied, to_stored
from ..arrays.types import Array, Region, Source, everywhere, extent
from ..blocks.runner import pulse
from ..blocks.tiling import Notes, Tile
from ..detail.scales import SHRINK
from ..noise.patterns import fold
from ..tv.model import Problem
from ..tv.overlap import for_block
from ..tv.seams import faces
from ..tv.solver import IterationSums, Model, solve_block
from .evening import Evening
from .plan import Plan
from .recipe import Recipe

ROUNDING_STRIDE = 5
"""The effect of rounding is judged on every so many columns."""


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
    callback: Callable[[IterationSums], object] | None = None
    precision: type[np.floating] | None = None

    def __call__(self, block: Block, tile: Tile) -> tuple[Array, Notes]:
        recipe = self.plan.recipes.get(self.plan.tiling.parts[tile.key[0]].group)
        if recipe is None or recipe.idle:
            return copied(block.crop(tile.core), self.plan.tiling.layout, self.storage), {}
        return self.restore_block(recipe.encoding.without_strays(block), tile, recipe)

    def restore_block(self, block: Block, tile: Tile, recipe: Recipe) -> tuple[Array, Notes]:
        model, cells = self._model_for(tile, recipe), _in_cells(tile, recipe.encoding.period)
        b, evening = self._posed(block, cells, recipe, model)
        near = _solved_region(cells, recipe)
        problem = model.problem(np.ascontiguousarray(b[:, *near]), relative_to(cells.core, near))
        if self.reference is not None:
            clean = self._encoded_reference(self.reference, block, tile, recipe, b.dtype.type)
            clean = evening.evened(clean) if evening else clean
            problem = replace(problem, reference=np.ascontiguousarray(clean[:, *near]))
        pilot, notes = self._solve(problem, model)
        u = _filtered(b, pilot, block.missing, cells, near, recipe)
        u = evening.undone(u, cells.core) if evening else u
        stored, rounding = self._stored(u, block.crop(tile.core), recipe)
        return stored, notes | {"rounding": rounding}

    def _model_for(self, tile: Tile, recipe: Recipe) -> Model:
        if not tile.overlaps:
            return recipe.tv
        share = math.prod(extent(tile.core)) / math.prod(self.plan.tiling.space)
        return for_block(recipe.tv, share, tile.level)

    def _posed(
        self, block: Block, cells: Tile, recipe: Recipe, model: Model
    ) -> tuple[Array, Evening | None]:
        """What the solver sees, in float32 where its rounding is well under the tolerance."""
        encoding, tiling = recipe.encoding, self.plan.tiling
        dtypes: list[type[np.floating]] = [np.float32, np.float64]
        for dtype in [self.precision] if self.precision else dtypes:
            b, evening = encoding.encode(block, dtype), None
            if recipe.field:
                across = tiling.layout.slice_axis(tiling.shape)
                evening = Evening.of(b, recipe.field, cells.outer, encoding.period, across)
                b = evening.evened(b)
            if model.problem(b).suits_float32(model.accuracy):
                break
        return b, evening

    def _encoded_reference(
        self, reference: Source, block: Block, tile: Tile, recipe: Recipe, dtype: type[np.floating]
    ) -> Array:
        """The reference as the solver would see it, with NaN wherever either picture is missing."""
        clean = self.plan.tiling.read(reference, tile).floats()
        clean *= self.reference_factor
        if block.missing is not None:
            clean[block.missing] = np.nan
        return recipe.encoding.encode(Block(clean), dtype)

    def _solve(self, problem: Problem, model: Model) -> tuple[Array, Notes]:
        run = solve_block(problem, model, callback=self.callback, pulse=pulse)
        u = run.last.u
        notes = {"history": np.array(run.history), "converged": np.array(run.converged)}
        return u, notes | faces(problem, run.last, u)

    def _stored(self, u: Array, block: Block, recipe: Recipe) -> tuple[Array, Array]:
        """The stored samples; and the sum of what rounding added to them, and of their sizes."""
        dtype, factor = self.storage.dtype, self.storage.factor
        precise = dtype.itemsize > 2 and dtype != np.float32
        values = recipe.encoding.decode(u, block.raw.shape[1:], precise, recipe.removed)
        if factor != 1:
            values *= factor
            block = replace(block, raw=block.raw * factor)
        layout = self.storage.layout_of(self.plan.tiling.layout)
        rounding = np.zeros(2)
        if dtype.kind != "f" and recipe.noise is not None:
            some = values[..., ::ROUNDING_STRIDE]
            some = some if block.missing is None else some[~block.missing[..., ::ROUNDING_STRIDE]]
            rounding[:] = (np.rint(some) - some).sum(), np.abs(some).sum()
        return to_stored(values, block, layout, dtype), rounding


def _in_cells(tile: Tile, period: tuple[int, ...]) -> Tile:
    """The tile in each of the interleaved pictures. The grid starts every block on a whole cell."""
    if math.prod(period) == 1:
        return tile
    outer, core = (
        tuple(
            slice(s.start // n, math.ceil(s.stop / n)) for s, n in zip(region, period, strict=True)
        )
        for region in (tile.outer, tile.core)
    )
    return tile._replace(outer=outer, core=core)


def _solved_region(cells: Tile, recipe: Recipe) -> Region:
    """The part of a block to solve at full size. Only the smaller scales need the rest."""
    shape = extent(cells.outer)
    if not recipe.in_scales or math.isinf(recipe.solve_reach):
        return everywhere(shape)
    margin = round_up(recipe.solve_reach, SHRINK) * 2**cells.level
    return with_margin(cells.core, margin, shape)


def _filtered(
    b: Array, pilot: Array, missing: Array | None, cells: Tile, near: Region, recipe: Recipe
) -> Array:
    """The core of `b`, less the noise that the detail filter finds in each interleaved picture.

    With no filter, the pilot is the result.
    """
    if recipe.filter is None:
        return pilot[:, *relative_to(cells.core, near)]
    if missing is not None:
        # Filling a gap draws the noise at its edge out into streaks, which would pass for detail.
        b = b.copy()
        np.copyto(b[:, *near], pilot, where=fold(missing, recipe.encoding.period)[:, *near])
    u, origin = b[:, *cells.core].copy(), tuple(part.start for part in cells.outer)
    shares = np.array(recipe.shares, np.float32).reshape(-1, *[1] * len(origin))
    for first in range(0, len(b), 3 if recipe.encoding.colour else 1):
        site = slice(first, first + len(shares))
        noise = recipe.filter.noise(b[site], pilot[site], origin, near, cells.core)
        u[site] -= noise if shares.min() == 1 else shares * noise
    return u
