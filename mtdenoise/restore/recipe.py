"""How the blocks of one picture are restored."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mtdenoise.core.jpeg.coding import Coding
from mtdenoise.core.transforms.chain import Transforms
from mtdenoise.tv.overlap import reach
from mtdenoise.tv.solver import Model

from .faults.evidence import SpotShares
from .noise.blanks import Strays, StraysByChannel
from .noise.description import Noise
from .noise.fill import UNLIMITED, Limits
from .noise.survey import Span
from .stages.detail import scales
from .stages.detail.filter import REACH
from .stages.detail.stage import DetailStage
from .stages.nlbayes.stage import GroupStage

if TYPE_CHECKING:
    from .stages.jpeg.stage import JpegStage


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to restore the parts of one group.

    Attributes:
        tv: What to solve, once the `transforms` have been applied.
        noise: What was found, if it was looked for.
        chroma: The weight of the colour differences, if the solver sees luma and chroma.
        detail: The filter, for which the model's solution is only the pilot.
        groups: What follows the filter, if the work is to be thorough.
        coding: That of the JPEG whose compression is undone.
        jpeg: What then takes the place of the filter.
        shares: For each filtered channel, how much of the noise that those find is taken out.
        model_name: "detail" or "tv", even if it finds nothing to do.
        span: The values that the picture uses, if it was surveyed.
        fill: Samples outside these were found to be fill.
        spots: How many samples plainly are faults.
    """

    tv: Model
    transforms: Transforms
    noise: Noise | None = None
    chroma: float | None = None
    detail: DetailStage | None = None
    groups: GroupStage | None = None
    shares: tuple[float, ...] = (1.0,)
    strays: Strays | StraysByChannel = field(default_factory=Strays)
    model_name: str = "tv"
    span: Span = field(default_factory=Span)
    fill: Limits = UNLIMITED
    spots: SpotShares = field(default_factory=SpotShares)
    coding: Coding | None = None
    jpeg: "JpegStage | None" = None

    @property
    def scale(self) -> float:
        """The stored value that the solver counts as 1."""
        return self.transforms.scale

    @property
    def idle(self) -> bool:
        """Whether `denoise` has nothing to solve."""
        return self.noise is not None and not any(self.tv.lambdas[:3])

    @property
    def thorough(self) -> bool:
        return self.jpeg.thorough if self.jpeg else self.groups is not None

    @property
    def solve_reach(self) -> float:
        """About how far around a block's core the solve must be right, in transformed samples."""
        return 0 if self.idle else reach(self.tv) + (REACH if self.detail else 0)

    @property
    def in_scales(self) -> bool:
        return bool(self.detail and self.detail.smaller)

    @property
    def reach(self) -> float:
        """About how far a sample's result depends on those around it."""
        at_full_size = self.solve_reach + self.transforms.reach
        farthest = max(at_full_size, scales.REACH if self.in_scales else 1)
        return farthest * max(self.transforms.period)

    @property
    def period(self) -> int:
        """Blocks must start on multiples of this, so that they agree on sites and on halving."""
        shrink = math.lcm(scales.SHRINK if self.in_scales else 1, self.transforms.shrink)
        return shrink * math.lcm(*self.transforms.period)
