"""How many pixels the mending of spots really changed."""

from functools import partial

from mtdenoise.core.arrays.layout import Group
from mtdenoise.core.arrays.samples import read_block
from mtdenoise.core.arrays.types import Source
from mtdenoise.core.blocks.runner import Runner
from mtdenoise.core.blocks.tiling import Key, Tiling


def changed_pixels(
    source: Source, mended: Source, tiling: Tiling, runner: Runner
) -> dict[Group, tuple[int, int]]:
    """For each group, the pixels that were mended, and all its pixels."""
    counts: dict[Group, tuple[int, int]] = {
        part.group: (0, 0) for part in tiling.parts if part.group is not None
    }
    keys = [tile.key for tile in tiling.tiles() if tiling.parts[tile.key[0]].group is not None]
    results = runner.map(partial(_in_block, source, mended, tiling), keys)
    for (number, _), (changed, pixels) in zip(keys, results, strict=True):
        group = tiling.parts[number].group
        counts[group] = counts[group][0] + changed, counts[group][1] + pixels
    return counts


def _in_block(source: Source, mended: Source, tiling: Tiling, key: Key) -> tuple[int, int]:
    part, core = tiling.parts[key[0]], tiling.grid.core(key[1])
    before, after = (read_block(each, tiling.layout, part, core) for each in (source, mended))
    differs = before.raw != after.raw
    if before.missing is not None:
        differs &= ~before.missing
    return int(differs.any(axis=0).sum()), differs[0].size
