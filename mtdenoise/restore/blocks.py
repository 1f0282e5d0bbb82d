"""Solving one block, from stored samples to stored samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..splitting.algorithms import Array
from ..tv.model import Box, Problem
from ..tv.solver import Reading, solve_block
from .colour import to_opponent, to_rgb
from .layout import Layout
from .recipe import Recipe
from .runner import pulse
from .seams import faces
from .values import Block, to_floats, to_stored


@dataclass(frozen=True)
class Output:
    """How results are stored: as `dtype`, after multiplying by `factor`."""

    dtype: np.dtype
    factor: float = 1.0


def copied(block: Block, layout: Layout, output: Output) -> Array:
    """The block as it is, in the output's form."""
    if block.raw.dtype == output.dtype and output.factor == 1:
        return block.raw
    plain = Layout(layout.axes, peak=layout.peak)
    return to_stored(
        block.raw.astype(np.float64) * output.factor, Block(block.raw), plain, output.dtype
    )


def restore_block(
    block: Block,
    core: Box,
    recipe: Recipe,
    layout: Layout,
    output: Output,
    *,
    tol: float,
    dtype: type[np.floating] | None = None,
    reference: Array | None = None,
    callback: Callable[[Reading], object] | None = None,
) -> tuple[Array, dict[str, Array]]:
    """The restored core, and a record of the solve: its `history`, `converged` and its faces.

    `reference` is float64 in stored units. Without a `dtype`, the tolerance decides it.
    """

    def pose(dtype: type[np.floating]) -> Problem:
        b = to_floats(block, recipe.offset, recipe.scale, dtype)
        return Problem(
            b if recipe.chroma is None else to_opponent(b), recipe.lambdas, recipe.weights, core
        )

    problem = pose(dtype or np.float32)
    if dtype is None and not problem.suits_float32(min(tol, recipe.accuracy)):
        problem = pose(np.float64)
    if reference is not None:
        scaled = ((reference - recipe.offset) / recipe.scale).astype(problem.b.dtype)
        if block.missing is not None:
            scaled[block.missing] = np.nan
        reference = scaled if recipe.chroma is None else to_opponent(scaled)

    method = replace(recipe.method, tol=tol)
    run = solve_block(problem, method, reference=reference, callback=callback, pulse=pulse)
    u = run.last.u
    record = faces(problem, run.last, u)
    record |= {"history": np.array(run.history), "converged": np.array(run.converged)}

    values = u[:, *core] if recipe.chroma is None else to_rgb(u[:, *core])
    if output.dtype.itemsize > 2 and output.dtype != np.float32:
        values = values.astype(np.float64, copy=False)
    if (scale := recipe.scale * output.factor) != 1:
        values = values * scale
    if recipe.offset:
        values += recipe.offset * output.factor
    inner = block.crop(core)
    if output.factor != 1:
        inner = replace(inner, raw=inner.raw * output.factor)
    return to_stored(values, inner, layout, output.dtype), record
