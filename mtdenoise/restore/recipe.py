"""How the blocks of one picture are restored."""

import math
from dataclasses import dataclass, field

from mtdenoise.core.jpeg.coding import Coding
from mtdenoise.core.transforms.chain import Transforms
from mtdenoise.tv.seams import reach
from mtdenoise.tv.solver import Model
from .faults.evidence import SpotShares
from .noise.blanks import Strays, StraysByChannel
from .noise.description import Noise
from .noise.fill import UNLIMITED, Limits
from .noise.survey import Span
from .stages import Stage


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to restore the parts of one group.

    Attributes:
        tv: What to solve, once the `transforms` have been applied.
        noise: What was found, if it was looked for.
        chroma: The weight of the colour differences, if the solver sees luma and chroma.
        stages: What improves on the model's solution, which is then only the pilot.
        coding: That of the JPEG whose compression is undone.
        model_name: "detail" or "tv", even if it finds nothing to do.
        span: The values that the picture uses, if it was surveyed.
        fill: Samples outside these were found to be fill.
        spots: How many samples plainly are faults.
    """

    tv: Model
    transforms: Transforms
    noise: Noise | None = None
    chroma: float | None = None
    stages: tuple[Stage, ...] = ()
    strays: Strays | StraysByChannel = field(default_factory=Strays)
    model_name: str = "tv"
    span: Span = field(default_factory=Span)
    fill: Limits = UNLIMITED
    spots: SpotShares = field(default_factory=SpotShares)
    coding: Coding | None = None

    @property
    def scale(self) -> float:
        """The stored value that the solver counts as 1."""
        return self.transforms.scale

    @property
    def idle(self) -> bool:
        """Whether `denoise` has nothing to solve."""
        return self.noise is not None and not any(self.tv.lambdas[:3])

    @property
    def solve_reach(self) -> float:
        """About how far around a block's core the solve must be right, in transformed samples."""
        return 0 if self.idle else reach(self.tv) + sum(stage.needs.reach for stage in self.stages)

    @property
    def context(self) -> int:
        """How far any stage reads the noisy picture beyond its need of the pilot, or else 0."""
        return max((stage.needs.context for stage in self.stages), default=0)

    @property
    def stage_period(self) -> int:
        return math.lcm(*(stage.needs.period for stage in self.stages))

    @property
    def reach(self) -> float:
        """About how far a sample's result depends on those around it."""
        farthest = max(self.solve_reach + self.transforms.reach, self.context, 1)
        return farthest * max(self.transforms.period)

    @property
    def period(self) -> int:
        """Blocks must start on multiples of this, so that they agree on sites and on halving."""
        shrink = math.lcm(self.stage_period, self.transforms.shrink)
        return shrink * math.lcm(*self.transforms.period)
