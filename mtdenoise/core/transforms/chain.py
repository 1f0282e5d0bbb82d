"""The transforms of one picture, in the order in which they are applied."""

import math
from typing import NamedTuple

from . import mosaic
from . import position as by_position
from .brightness import VarianceStabiliser
from .colour import ColourBasis
from .components import PrincipalComponents
from .jpeg import Overshoot, Padding
from .mosaic import Demosaic
from .position import FieldEqualiser
from .sites import Deinterleave
from .units import Normalise


class Transforms(NamedTuple):
    """The chain of transforms. None stands for one that the picture does not need."""

    components: PrincipalComponents | None = None
    overshoot: Overshoot | None = None
    brightness: VarianceStabiliser | None = None
    sites: Deinterleave | None = None
    units: Normalise = Normalise()
    demosaic: Demosaic | None = None
    colour: ColourBasis | None = None
    position: FieldEqualiser | None = None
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
        """How many channels the solver sees for each stored channel."""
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
        """The distance, in samples, over which a transformed value depends on its neighbours."""
        # Without a field, few blocks are equalised at all. Any whose seams show get more overlap.
        has_field = self.position.field is not None if self.position else self.by_position
        return by_position.REACH * has_field + mosaic.REACH * bool(self.demosaic)

    @property
    def shrink(self) -> int:
        """Transformed pieces agree with one another if they start on multiples of this."""
        if self.padding:
            return self.padding.side
        shrink = by_position.SHRINK if self.by_position else 1
        return math.lcm(shrink, self.demosaic.side) if self.demosaic else shrink
