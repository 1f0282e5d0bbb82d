"""The blocks of a Dask array, as a lazy graph."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask import delayed

from ..arrays.layout import Layout, Part, in_array_order
from ..arrays.regions import overlaps
from ..arrays.samples import Block, masked_like, read_block
from ..arrays.types import Array, Region, everywhere, extent
from .cluster import Sealed
from .tiling import BlockFunction, Tile, Tiling


class LazyBlocks:
    """Reads blocks of a Dask array as delayed values, and makes an array from delayed cores."""

    def __init__(self, image: Any, layout: Layout) -> None:
        self.image, self.layout = image, layout
        self.chunks = image.to_delayed()
        self.edges = [(0, *itertools.accumulate(sizes)) for sizes in image.chunks]

    def read(self, part: Part, region: Region) -> Any:
        """The block, cut from its chunks where they lie so that only the cuts travel."""
        place = part.place(self.layout, region)
        met = list(overlaps(self.edges, place))
        cuts = [delayed(_cut)(self.chunks[index], inside) for index, inside, _ in met]
        places = [within for _, _, within in met]
        return call(partial(_gather, self.layout, extent(place), places), *cuts)

    def map(self, tiling: Tiling, functions: Sequence[Any], dtype: np.dtype) -> Any:
        """The array made by each part's delayed `BlockFunction`, with the input's chunks."""
        edges = tiling.edges
        cores = np.empty([len(along) - 1 for along in edges], object)
        for tile in tiling.tiles():
            number, place = tile.key[0], tiling.place(tile)
            block = self.read(tiling.parts[number], tile.outer)
            core = call(partial(_apply, self.layout, tile), functions[number], block)
            ((index, _, _),) = overlaps(edges, place)
            cores[index] = da.from_delayed(core, extent(place), dtype)
        result = da.block(cores.tolist()).rechunk(self.image.chunks)
        return da.map_blocks(
            masked_like, result, self.image, meta=da.utils.meta_from_array(self.image, dtype=dtype)
        )


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """A delayed call, in which Dask does not look inside `function` for tasks of its own."""
    return delayed(Sealed(function).call)(*arguments)


def _cut(chunk: Array, region: Region) -> Array:
    return chunk[region].copy()


def _gather(layout: Layout, shape: tuple[int, ...], places: list[Region], *cuts: Array) -> Block:
    library: Any = np.ma if any(map(np.ma.isMaskedArray, cuts)) else np
    piece = library.empty(shape, cuts[0].dtype)
    for place, cut in zip(places, cuts, strict=True):
        piece[place] = cut
    channels = shape[layout.axes.index("S")] if "S" in layout.axes else 1
    part = Part((0,) * len(shape), channels, ())
    return read_block(piece, layout, part, everywhere(layout.space_of(shape)))


def _apply(layout: Layout, tile: Tile, function: BlockFunction, block: Block) -> Array:
    return in_array_order(function(block, tile)[0], layout)
