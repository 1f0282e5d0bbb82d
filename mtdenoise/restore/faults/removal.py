"""Taking out the faults that were asked for, before the noise is measured."""

from dataclasses import dataclass

from mtdenoise.core.arrays.layout import Layout
from mtdenoise.core.arrays.types import Source
from mtdenoise.core.blocks.runner import Runner, Threads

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
