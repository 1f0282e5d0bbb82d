"""What is done to a picture before its noise is measured, and only if it is asked for."""

from dataclasses import dataclass

from ..arrays.layout import SHORTEST, Layout
from ..arrays.types import Source
from ..blocks.runner import Runner, Threads
from ..stripes.removal import Stripes
from .destriping import destriped
from .mending import mended
from .settings import SettingError, Settings


@dataclass(frozen=True, eq=False)
class Prepared:
    """`source` holds the picture in its stored units, though perhaps as floats.

    Attributes:
        spots: If they were mended, the share of the samples that plainly were spots.
        stripes: If they were removed, the strongest in any plane.
    """

    source: Source
    spots: float | None = None
    stripes: Stripes | None = None


def prepared(source: Source, layout: Layout, settings: Settings, runner: Runner) -> Prepared:
    """Spots go first: the stripes are found from medians, but would hide which value is salt."""
    space, spots, stripes = layout.space_of(source.shape), None, None
    if (settings.hot_pixels or settings.dead_pixels) and len(space) > 1:
        mapper = (runner if isinstance(runner, Threads) else Threads(1)).map
        source, spots = mended(source, layout, not settings.hot_pixels, mapper)
    if settings.stripes:
        if len(space) < 2 or min(space[-2:]) < SHORTEST:
            raise SettingError("stripes", f"needs planes of at least {SHORTEST} rows and columns")
        source, stripes = destriped(source, layout, settings, runner)
    return Prepared(source, spots, stripes)
