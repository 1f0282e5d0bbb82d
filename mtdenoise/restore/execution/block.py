"""Restoring one block: transform it, solve the model, refine the solution, and store it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mtdenoise.core.arrays import Array, Region, everywhere, extent
from mtdenoise.core.arrays.dither import add_dither
from mtdenoise.core.arrays.layout import Layout
from mtdenoise.core.arrays.regions import relative_to, round_up, with_margin
from mtdenoise.core.arrays.samples import Block, Storage, copy_as_stored, to_stored
from mtdenoise.core.arrays.shifts import shifted
from mtdenoise.core.blocks.grid import MIN_OVERLAP
from mtdenoise.core.blocks.runner import check_cancelled
from mtdenoise.core.blocks.tiling import Notes, Tile
from mtdenoise.core.transforms import Piece, Undo, apply_transforms
from mtdenoise.restore.inputs import Input
from mtdenoise.restore.planning.plan import Plan
from mtdenoise.restore.planning.recipe import Recipe
from mtdenoise.restore.stages import Estimate, apply_stages
from mtdenoise.tv.history import merged
from mtdenoise.tv.model import Problem
from mtdenoise.tv.seams import faces, for_block
from mtdenoise.tv.solver import IterationSums, Model, solve_block


@dataclass(frozen=True, eq=False)
class BlockRestorer:
    """The `BlockFunction` that restores a picture.

    Attributes:
        reference: The clean picture, if each iteration's distance to it is wanted.
        precision: The type to work in, if the tolerance is not to decide.
        callback: Receives each iteration's sums, which makes the solver measure every one.
    """

    plan: Plan
    storage: Storage
    reference: Input | None = None
    precision: type[np.floating] | None = None
    callback: Callable[[IterationSums], object] | None = None

    def __call__(self, block: Block, tile: Tile) -> tuple[Array, Notes]:
        recipe = self.plan.recipe(tile.key[0])
        if recipe is None:
            return copy_as_stored(block.crop(tile.core), self.plan.tiling.layout, self.storage), {}
        return self.restore_block(recipe.invalid.mark(block), tile, recipe)

    def restore_block(self, block: Block, tile: Tile, recipe: Recipe) -> tuple[Array, Notes]:
        model = self._model_for(tile, recipe)
        b, undo = self._transformed(block, tile, recipe, model)
        near = _solved_region(b, tile, recipe)
        problem = model.problem(b.values[:, *near], relative_to(b.core, near))
        problem.check_range(model.tol)
        if self.reference is not None:
            clean = self._transformed_reference(self.reference, block, tile, recipe, b.precision)
            problem = replace(problem, reference=np.ascontiguousarray(clean[:, *near]))
        if recipe.transforms.padding or recipe.transforms.demosaic:
            # The error in added samples counts towards the bound, but their number does not.
            solved = recipe.transforms.growth * math.prod(extent(b.core))
            share = math.prod(extent(tile.core)) / solved
            model = replace(model, tol=model.tol * math.sqrt(share))
        pilot, notes = (self._solve_apart if model.apart else self._solve)(problem, model)
        u = apply_stages(recipe.stages, b, Estimate(pilot, near))
        values = undo(u.astype(np.float64, copy=False) if self.storage.needs_float64 else u)
        return self._stored(values, block.crop(tile.core), tile, recipe), notes

    def _model_for(self, tile: Tile, recipe: Recipe) -> Model:
        if not tile.overlaps:
            return recipe.tv
        share = math.prod(extent(tile.core)) / math.prod(self.plan.tiling.space)
        return for_block(recipe.tv, share, tile.level)

    def _transformed(
        self, block: Block, tile: Tile, recipe: Recipe, model: Model
    ) -> tuple[Piece, Undo]:
        """Apply the transforms, in float32 if its rounding is well under the tolerance."""
        precision = np.float64 if model.constrained else self.precision
        piece = Piece(block.raw, block.missing, tile.outer, tile.core, precision or np.float32)
        b, undo = apply_transforms(recipe.transforms, piece)
        if precision or model.problem(b.values).suits_float32(model.accuracy):
            return b, undo
        return apply_transforms(recipe.transforms, replace(piece, precision=np.float64))

    def _transformed_reference(
        self, reference: Input, block: Block, tile: Tile, recipe: Recipe, dtype: type[np.floating]
    ) -> Array:
        """Transform the reference likewise, with NaN wherever either picture is missing."""
        values = self.plan.tiling.read(shifted(reference.samples, self.plan.shifts), tile).floats()
        values *= self.plan.unit / reference.unit
        unknown = np.isnan(values) if block.missing is None else np.isnan(values) | block.missing
        if recipe.transforms.colour:
            unknown[:] = unknown.any(axis=0)
        piece = Piece(values, unknown if unknown.any() else None, tile.outer, tile.core, dtype)
        clean, _ = apply_transforms(recipe.transforms._replace(overshoot=None), piece)
        if clean.missing is not None:
            clean.values[clean.missing] = np.nan
        return clean.values

    def _solve(self, problem: Problem, model: Model) -> tuple[Array, Notes]:
        run = solve_block(problem, model, callback=self.callback, check_cancelled=check_cancelled)
        u = run.last.u
        notes = {"history": np.array(run.history), "converged": np.array(run.converged)}
        return u, notes | faces(problem, run.last, u)

    def _solve_apart(self, problem: Problem, model: Model) -> tuple[Array, Notes]:
        """Solve each channel alone. The problems are independent, so their sums add up."""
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

    def _stored(self, values: Array, block: Block, tile: Tile, recipe: Recipe) -> Array:
        layout = self.plan.tiling.layout
        origin = zip(self.plan.tiling.parts[tile.key[0]].origin, layout.axes, strict=True)
        corner = tuple(a.start + b.start for a, b in zip(tile.outer, tile.core, strict=True))
        dither = corner, sum(at for at, letter in origin if letter == "T")
        return stored_result(values, block, layout, self.storage, dither if recipe.dither else None)


def stored_result(
    values: Array,
    block: Block,
    layout: Layout,
    storage: Storage,
    dither: tuple[tuple[int, ...], int] | None,
) -> Array:
    """Convert a block's result to stored samples. `dither` has its corner and its frame."""
    dtype, factor = storage.dtype, storage.factor
    if factor != 1:
        values *= factor
        block = replace(block, raw=block.raw * factor)
    layout = storage.layout_of(layout)
    if dither and dtype.kind != "f" and factor == 1:
        values = np.ascontiguousarray(values)
        add_dither(values, *dither)
    if layout.sensor:
        # A highlight that is no longer clipped in one colour would turn pink.
        np.copyto(values, block.raw, where=block.raw >= layout.sensor.white)
    return to_stored(values, block, layout, dtype)


def _solved_region(b: Piece, tile: Tile, recipe: Recipe) -> Region:
    """Return the region of a piece to solve. The rest is only context for other steps."""
    shape = extent(b.outer)
    if not (recipe.context or recipe.transforms.by_position) or math.isinf(recipe.solve_reach):
        return everywhere(shape)
    margin = round_up(max(recipe.solve_reach, MIN_OVERLAP), recipe.stage_period) * 2**tile.level
    return with_margin(b.core, margin, shape)
