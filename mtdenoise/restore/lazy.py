"""`denoise` for a Dask array: the same survey, recipe and block solver, as a lazy graph."""

import itertools
from typing import Any

import numpy as np

from ..splitting.algorithms import Array
from ..tv.model import Box
from .blocks import Output, restore_block
from .engine import BLOCK_SHARE
from .grid import MOST_OVERLAP, Grid
from .layout import Layout, Part, array_edges, in_array_order, parts
from .recipe import Recipe, Survey, automatic_recipe
from .sampling import survey_boxes
from .settings import Settings
from .values import Block, read_block

# The graph is fixed before the noise is known, and no seam can be redone, so these are generous.
OVERLAP = {1: 256, 2: 48, 3: 16}


def denoise_lazily(image: Any, layout: Layout, settings: Settings) -> Any:
    import dask.array as da
    from dask import delayed

    space = tuple(image.shape[axis] for axis in layout.space)
    found = list(parts(layout, image.shape, couple=False))
    overlap = min(OVERLAP[len(space)] * max(settings.strength, 1), MOST_OVERLAP[len(space)])
    grid = Grid.cover(space, found[0].channels, overlap, heavy=settings.solver != "fast")
    chunks = image.to_delayed()
    starts = [np.cumsum((0, *sizes)) for sizes in image.chunks]

    def fetch(part: Part, box: Box) -> Any:
        """The block, cut from its chunks where they lie so that only the cuts travel."""
        place = part.place(layout, box)
        spans = [
            range(edges.searchsorted(s.start, "right") - 1, edges.searchsorted(s.stop))
            for edges, s in zip(starts, place, strict=True)
        ]
        cuts = []
        for index in itertools.product(*spans):
            first = [int(edges[i]) for edges, i in zip(starts, index, strict=True)]
            local = tuple(
                slice(max(s.start - at, 0), s.stop - at) for s, at in zip(place, first, strict=True)
            )
            cuts.append(delayed(_cut)(chunks[index], local))
        return delayed(_gather)(
            cuts, [len(span) for span in spans], delayed(layout, traverse=False)
        )

    edges = array_edges(layout, image.shape, grid.edges, couple=False)
    blocks = np.empty([len(along) - 1 for along in edges], object)
    for part in found:
        survey = [[fetch(part, box) for _, box in boxes] for boxes in survey_boxes(1, space)]
        recipe = delayed(_Chooser(settings, layout, image.dtype))(*survey)
        for index in grid.indices:
            outer, core = grid.padded(index)
            place = part.place(layout, grid.core(index))
            task = delayed(_Solver(layout, core, outer != core))(fetch(part, outer), recipe)
            at = tuple(along.index(s.start) for along, s in zip(edges, place, strict=True))
            blocks[at] = da.from_delayed(task, tuple(s.stop - s.start for s in place), image.dtype)
    return da.block(blocks.tolist()).rechunk(image.chunks)


def _cut(chunk: Array, box: Box) -> Array:
    return np.array(chunk[box])


def _gather(cuts: list[Array], counts: list[int], layout: Layout) -> Block:
    nested = np.empty(len(cuts), object)
    for i, cut in enumerate(cuts):
        nested[i] = cut
    piece = np.block(nested.reshape(counts).tolist())
    channels = piece.shape[layout.axes.index("S")] if "S" in layout.axes else 1
    whole = (slice(None),) * len(layout.space)
    return read_block(piece, layout, Part((0,) * piece.ndim, channels, ()), whole)


class _Chooser:
    def __init__(self, settings: Settings, layout: Layout, dtype: np.dtype) -> None:
        self.settings, self.layout, self.dtype = settings, layout, dtype

    def __call__(self, windows: list[Block], patches: list[Block]) -> Recipe:
        return automatic_recipe(self.settings, self.layout, Survey(windows, patches), self.dtype)


class _Solver:
    def __init__(self, layout: Layout, core: Box, shared: bool) -> None:
        self.layout, self.core, self.share = layout, core, BLOCK_SHARE / 2 if shared else 1

    def __call__(self, block: Block, recipe: Recipe) -> Array:
        values = block.crop(self.core).raw
        if not recipe.idle:
            tol, output = recipe.method.tol * self.share, Output(block.raw.dtype)
            values, _ = restore_block(block, self.core, recipe, self.layout, output, tol=tol)
        return in_array_order(values, self.layout)
