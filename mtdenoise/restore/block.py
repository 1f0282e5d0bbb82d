"""One block's way from stored samples to stored samples."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mtdenoise.core.arrays import Array, Region, everywhere, extent
from mtdenoise.core.arrays.regions import relative_to, round_up, with_margin
from mtdenoise.core.arrays.samples import Block, Storage, copied, to_stored
from mtdenoise.core.arrays.shifts import shifted
from mtdenoise.core.blocks.runner import pulse
from mtdenoise.core.blocks.tiling import Notes, Tile
from mtdenoise.core.transforms import Piece, Undo, applied
from mtdenoise.tv.history import merged
from mtdenoise.tv.model import Problem
from mtdenoise.tv.seams import faces, for_block
from mtdenoise.tv.solver import IterationSums, Model, solve_block
from .inputs import Input
from .plan import Plan
from .recipe import Recipe
from .settings import check_holds_size
from .stages import Estimate, improved

ROUNDING_STRIDE = 5
"""The effect of rounding is judged on every so many columns."""


@dataclass(frozen=True, eq=False)
class BlockRestorer:
    """The `BlockFunction` that restores a picture.

    Attributes:
        reference: The clean picture, if each iteration's distance to it is wanted.
        precision: The type to work in, if the tolerance is not to decide.
        callback: Receives each iteration's reading, which makes every one be measured.
    """

    plan: Plan
    storage: Storage
    reference: Input | None = None
    precision: type[np.floating] | None = None
    callback: Callable[[IterationSums], object] | None = None

    def __post_init__(self) -> None:
        spans = [recipe.span for recipe in self.plan.recipes.values()]
        check_holds_size(self.storage.dtype, max(max(-span.low, span.high) for span in spans))

    def __call__(self, block: Block, tile: Tile) -> tuple[Array, Notes]:
        recipe = self.plan.recipe(tile.key[0])
        if recipe is None:
            return copied(block.crop(tile.core), self.plan.tiling.layout, self.storage), {}
        return self.restore_block(recipe.strays.marked(block), tile, recipe)

    def restore_block(self, block: Block, tile: Tile, recipe: Recipe) -> tuple[Array, Notes]:
        model = self._model_for(tile, recipe)
        b, undo = self._posed(block, tile, recipe, model)
        near = _solved_region(b, tile, recipe)
        problem = model.problem(b.values[:, *near], relative_to(b.core, near))
        problem.check_range(model.tol)
        if self.reference is not None:
            clean = self._posed_reference(self.reference, block, tile, recipe, b.precision)
            problem = replace(problem, reference=np.ascontiguousarray(clean[:, *near]))
        if recipe.transforms.padding or recipe.transforms.demosaic:
            # The error in added samples counts towards the bound, but their number does not.
            solved = recipe.transforms.growth * math.prod(extent(b.core))
            share = math.prod(extent(tile.core)) / solved
            model = replace(model, tol=model.tol * math.sqrt(share))
        pilot, notes = (self._solve_apart if model.apart else self._solve)(problem, model)
        u = improved(recipe.stages, b, Estimate(pilot, near))
        values = undo(u.astype(np.float64, copy=False) if self.storage.needs_float64 else u)
        stored, rounding = self._stored(values, block.crop(tile.core), recipe)
        return stored, notes | {"rounding": rounding}

    def _model_for(self, tile: Tile, recipe: Recipe) -> Model:
        if not tile.overlaps:
            return recipe.tv
        share = math.prod(extent(tile.core)) / math.prod(self.plan.tiling.space)
        return for_block(recipe.tv, share, tile.level)

    def _posed(self, block: Block, tile: Tile, recipe: Recipe, model: Model) -> tuple[Piece, Undo]:
        """What the solver sees, in float32 where its rounding is well under the tolerance."""
        precision = np.float64 if model.constrained else self.precision
        piece = Piece(block.raw, block.missing, tile.outer, tile.core, precision or np.float32)
        b, undo = applied(recipe.transforms, piece)
        if precision or model.problem(b.values).suits_float32(model.accuracy):
            return b, undo
        return applied(recipe.transforms, replace(piece, precision=np.float64))

    def _posed_reference(
        self, reference: Input, block: Block, tile: Tile, recipe: Recipe, dtype: type[np.floating]
    ) -> Array:
        """The reference as the solver would see it, with NaN wherever either picture is missing."""
        values = self.plan.tiling.read(shifted(reference.samples, self.plan.shifts), tile).floats()
        values *= self.plan.unit / reference.unit
        unknown = np.isnan(values) if block.missing is None else np.isnan(values) | block.missing
        if recipe.transforms.colour:
            unknown[:] = unknown.any(axis=0)
        piece = Piece(values, unknown if unknown.any() else None, tile.outer, tile.core, dtype)
        clean, _ = applied(recipe.transforms._replace(overshoot=None), piece)
        if clean.missing is not None:
            clean.values[clean.missing] = np.nan
        return clean.values

    def _solve(self, problem: Problem, model: Model) -> tuple[Array, Notes]:
        run = solve_block(problem, model, callback=self.callback, pulse=pulse)
        u = run.last.u
        notes = {"history": np.array(run.history), "converged": np.array(run.converged)}
        return u, notes | faces(problem, run.last, u)

    def _solve_apart(self, problem: Problem, model: Model) -> tuple[Array, Notes]:
        """The channels' problems are independent, so their sums add up."""
        pilot, each = np.empty_like(problem.b), []
        for channel in range(len(pilot)):
            one = slice(channel, channel + 1)
            reference = None if problem.reference is None else problem.reference[one]
            pilot[one], notes = self._solve(
                replace(problem, b=problem.b[one], reference=reference), model
            )
            each.append(notes)
        history = np.array(merged([notes.pop("history") for notes in each]))
        converged = np.array(np.all([notes.pop("converged") for notes in each]))
        sides = {side: np.concatenate([notes[side] for notes in each], 1) for side in each[0]}
        return pilot, sides | {"history": history, "converged": converged}

    def _stored(self, values: Array, block: Block, recipe: Recipe) -> tuple[Array, Array]:
        """The stored samples; and the sum of what rounding added to them, and of their sizes."""
        dtype, factor = self.storage.dtype, self.storage.factor
        if factor != 1:
            values *= factor
            block = replace(block, raw=block.raw * factor)
        layout = self.storage.layout_of(self.plan.tiling.layout)
        if layout.sensor:
            # A highlight that is no longer clipped in one colour would turn pink.
            np.copyto(values, block.raw, where=block.raw >= layout.sensor.white)
        rounding = np.zeros(2)
        if dtype.kind != "f" and recipe.noise is not None:
            some = values[..., ::ROUNDING_STRIDE]
            some = some if block.missing is None else some[~block.missing[..., ::ROUNDING_STRIDE]]
            rounding[:] = (np.rint(some) - some).sum(), np.abs(some).sum()
        return to_stored(values, block, layout, dtype), rounding


def _solved_region(b: Piece, tile: Tile, recipe: Recipe) -> Region:
    """The part of a piece to solve at full size. The rest is only the stages' context."""
    shape = extent(b.outer)
    if not recipe.context or math.isinf(recipe.solve_reach):
        return everywhere(shape)
    margin = round_up(recipe.solve_reach, recipe.stage_period) * 2**tile.level
    return with_margin(b.core, margin, shape)
