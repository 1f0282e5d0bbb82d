"""What is done to a picture before its noise is measured, and only if it is asked for."""

from dataclasses import dataclass

from ..arrays.layout import SHORTEST, Layout
from ..arrays.types import Source
from ..blocks.runner import Runner, Threads
from ..stripes.removal import Stripes
from .destriping import destriped, without_dead_columns
from .mending import mended
from .settings import SettingError, Settings


@dataclass(frozen=True, eq=False)
class Prepared:
    """`source` holds the picture in its stored units, though perhaps as floats.

    Attributes:
        mended: If spots were mended, the picture without them but still with any stripes.
        stripes: If they were removed, the strongest in any plane.
    """

    source: Source
    mended: Source | None = None
    stripes: Stripes | None = None


def prepared(source: Source, layout: Layout, settings: Settings, runner: Runner) -> Prepared:
    """Spots go first: the stripes are found from medians, but would hide which value is salt."""
    space, without_spots = layout.space_of(source.shape), None
    if settings.stripes and (len(space) < 2 or min(space[-2:]) < SHORTEST):
        raise SettingError("stripes", f"needs planes of at least {SHORTEST} rows and columns")
    if (settings.hot_pixels or settings.dead_pixels) and len(space) > 1:
        mapper = (runner if isinstance(runner, Threads) else Threads(1)).map
        source = mended(source, layout, not settings.hot_pixels, mapper)
        if settings.stripes:
            source = without_dead_columns(source, layout, settings, runner)
        without_spots = source
    if not settings.stripes:
        return Prepared(source, without_spots)
    source, stripes = destriped(source, layout, settings, runner)
    return Prepared(source, without_spots, stripes)
