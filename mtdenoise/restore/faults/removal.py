"""Taking out the faults that were asked for, before the noise is measured."""

from dataclasses import dataclass
from functools import partial

from mtdenoise.core.arrays import Source
from mtdenoise.core.arrays.layout import SHORTEST, Layout, NoiseGroup
from mtdenoise.core.arrays.samples import read_block
from mtdenoise.core.blocks.runner import Runner, for_subtasks
from mtdenoise.core.blocks.tiling import BlockKey, Tiling
from mtdenoise.restore.settings import SettingError, Settings
from .stripes.finding import Stripes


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


def without_faults(source: Source, layout: Layout, settings: Settings, runner: Runner) -> Corrected:
    """Spots go first: the stripes are found from medians, but would hide which value is salt."""
    spots, space = settings.hot_pixels or settings.dead_pixels, layout.space_of(source.shape)
    if not (spots or settings.stripes):
        return Corrected(source)
    if settings.stripes and (len(space) < 2 or min(space[-2:]) < SHORTEST):
        raise SettingError("stripes", f"needs planes of at least {SHORTEST} rows and columns")
    from .spot_removal import without_spots
    from .stripes.removal import without_dead_columns, without_stripes

    along_rows, dark_only, mended = settings.stripes == "rows", not settings.hot_pixels, None
    if spots and len(space) > 1:
        mended = without_spots(source, layout, dark_only, for_subtasks(runner, 1).map)
        if settings.stripes:
            mended = without_dead_columns(mended, layout, along_rows, dark_only, runner)
        source = mended
    if not settings.stripes:
        return Corrected(source, mended)
    strength, length = settings.stripe_strength, settings.stripe_length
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
