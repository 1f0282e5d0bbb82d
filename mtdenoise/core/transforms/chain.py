"""The transforms of one picture, in the order in which they are applied."""

import math
from typing import NamedTuple

from . import mosaic
from . import position as by_position
from .brightness import Curve
from .colour import Colour
from .components import Components
from .jpeg import Overshoot, Padding
from .mosaic import Demosaic
from .position import Position
from .sites import Sites
from .units import Units


class Transforms(NamedTuple):
    """None is a step that the picture does not need."""

    components: Components | None = None
    overshoot: Overshoot | None = None
    brightness: Curve | None = None
    sites: Sites | None = None
    units: Units = Units()
    demosaic: Demosaic | None = None
    colour: Colour | None = None
    position: Position | None = None
    padding: Padding | None = None

    @property
    def period(self) -> tuple[int, ...]:
        """Along each axis, how many pictures are interleaved."""
        return self.sites.period if self.sites else (1,)

    @property
    def site_count(self) -> int:
        return math.prod(self.period)

    @property
    def has_pattern(self) -> bool:
        return bool(self.sites or self.demosaic)

    @property
    def growth(self) -> int:
        """How many channels the solver sees for each stored one."""
        return 3 if self.demosaic else 1

    @property
    def scale(self) -> float:
        """The stored value that the solver counts as 1."""
        return self.components.scale if self.components else self.units.scale

    @property
    def by_position(self) -> bool:
        return self.components.by_position if self.components else self.position is not None

    @property
    def reach(self) -> int:
        """How far a transformed value depends on those around it."""
        return by_position.REACH * self.by_position + mosaic.REACH * bool(self.demosaic)

    @property
    def shrink(self) -> int:
        """Transformed pieces agree with one another if they start on multiples of this."""
        if self.padding:
            return self.padding.side
        shrink = by_position.SHRINK if self.by_position else 1
        return math.lcm(shrink, self.demosaic.side) if self.demosaic else shrink
