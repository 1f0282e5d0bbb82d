"""Taking out the faults that were asked for, before the noise is measured."""

from dataclasses import dataclass
from functools import partial

from mtdenoise.core.arrays import Source
from mtdenoise.core.arrays.layout import Layout, NoiseGroup
from mtdenoise.core.arrays.samples import read_block
from mtdenoise.core.blocks.runner import Runner, Threads
from mtdenoise.core.blocks.tiling import BlockKey, Tiling

from .stripes.finding import Stripes


@dataclass(frozen=True)
class Faults:
    """What is to go.

    Attributes:
        spots: "all", "dark" or None.
        stripes: What they run along: "rows", "columns" or None.
    """

    spots: str | None = None
    stripes: str | None = None
    stripe_strength: float = 1.0
    stripe_length: float | None = None


@dataclass(frozen=True, eq=False)
class Corrected:
    """`source` holds the picture in its stored units, though perhaps as floats.

    Attributes:
        mended: If spots were mended, the picture without them but still with any stripes.
        stripes: If they were removed, the strongest in any plane.
    """

    source: Source
    mended: Source | None = None
    stripes: Stripes | None = None


def without_faults(source: Source, layout: Layout, faults: Faults, runner: Runner) -> Corrected:
    """Spots go first: the stripes are found from medians, but would hide which value is salt."""
    if not (faults.spots or faults.stripes):
        return Corrected(source)
    from .spot_removal import without_spots
    from .stripes.removal import without_dead_columns, without_stripes

    along_rows, dark_only, mended = faults.stripes == "rows", faults.spots == "dark", None
    if faults.spots and len(layout.space) > 1:
        mapper = (runner if isinstance(runner, Threads) else Threads(1)).map
        mended = without_spots(source, layout, dark_only, mapper)
        if faults.stripes:
            mended = without_dead_columns(mended, layout, along_rows, dark_only, runner)
        source = mended
    if not faults.stripes:
        return Corrected(source, mended)
    strength, length = faults.stripe_strength, faults.stripe_length
    source, stripes = without_stripes(source, layout, along_rows, strength, length, runner)
    return Corrected(source, mended, stripes)


def changed_pixels(
    source: Source, mended: Source, tiling: Tiling, runner: Runner
) -> dict[NoiseGroup, tuple[int, int]]:
    """For each group, the pixels that were mended, and all its pixels."""
    counts: dict[NoiseGroup, tuple[int, int]] = {
        part.group: (0, 0) for part in tiling.parts if part.group is not None
    }
    keys = [tile.key for tile in tiling.tiles() if tiling.parts[tile.key[0]].group is not None]
    results = runner.map(partial(_in_block, source, mended, tiling), keys)
    for (number, _), (changed, pixels) in zip(keys, results, strict=True):
        group = tiling.parts[number].group
        counts[group] = counts[group][0] + changed, counts[group][1] + pixels
    return counts


def _in_block(source: Source, mended: Source, tiling: Tiling, key: BlockKey) -> tuple[int, int]:
    part, core = tiling.parts[key[0]], tiling.grid.core(key[1])
    before, after = (read_block(each, tiling.layout, part, core) for each in (source, mended))
    differs = before.raw != after.raw
    if before.missing is not None:
        differs &= ~before.missing
    return int(differs.any(axis=0).sum()), differs[0].size
