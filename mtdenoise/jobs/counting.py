"""How many pixels the mending of spots really changed."""

from functools import partial

from ..arrays.layout import Group
from ..arrays.samples import read_block
from ..arrays.types import Source
from ..blocks.runner import Runner
from ..blocks.tiling import Key, Tiling
from ..restore.plan import Plan


def changed_pixels(
    source: Source, plan: Plan, runner: Runner
) -> dict[Group, tuple[int, int]] | None:
    """For each group, the pixels that were mended, and all its pixels. None if none were to be."""
    if plan.mended is None:
        return None
    tiling, counts = plan.tiling, dict.fromkeys(plan.recipes, (0, 0))
    keys = [tile.key for tile in tiling.tiles() if tiling.parts[tile.key[0]].group is not None]
    results = runner.map(partial(_in_block, source, plan.mended, tiling), keys)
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
