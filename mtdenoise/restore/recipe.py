"""How one picture's blocks are restored, and the way between stored values and the solver's."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays.colour import to_opponent, to_rgb
from ..arrays.samples import Block, to_floats
from ..arrays.types import Array
from ..detail import scales
from ..detail.filter import REACH
from ..detail.stage import DetailStage
from ..noise.blanks import BLANK_SIDE, blank_areas, zero_areas
from ..noise.curve import Curve
from ..noise.description import Noise
from ..noise.field import Field
from ..noise.patterns import fold, unfold
from ..noise.survey import Span
from ..tv.overlap import reach
from ..tv.solver import Model
from . import evening

NO_SPAN = Span()


@dataclass(frozen=True, eq=False)
class Encoding:
    """The solver sees (stabilised value − offset)/scale, with the missing samples filled in.

    Attributes:
        colour: Whether RGB is turned into luma and two colour differences.
        curve: The stabiliser, if there is one.
        period: Along each axis, how many interleaved pictures there are. They become channels.
        limit: Samples further than this from the offset are treated as missing.
        blanks: Whether areas of one value are too, since the noise cannot have left them so.
        zero_side: And so are squares of zeros of this side, whatever the noise, unless it is 0.
    """

    offset: float = 0.0
    scale: float = 1.0
    colour: bool = False
    curve: Curve | None = None
    period: tuple[int, ...] = (1,)
    limit: float = math.inf
    blanks: bool = False
    channels: int = 1
    zero_side: int = 0

    @property
    def sites(self) -> int:
        return math.prod(self.period)

    def mask_of_zeros(self, raw: Array) -> Array | None:
        return zero_areas(raw, self.zero_side) if self.zero_side else None

    def _blank_areas(self, raw: Array) -> Array | None:
        """Few photons leave squares of zeros by chance, so those are judged by their own side."""
        areas = blank_areas(raw) if self.blanks else None
        if areas is None or self.zero_side <= BLANK_SIDE:
            return areas
        return np.asarray(areas & raw.any(axis=0))

    def without_strays(self, block: Block) -> Block:
        """The block with whatever is no part of the noisy picture marked as missing."""
        raw, low, high = block.raw, *np.array([self.offset - self.limit, self.offset + self.limit])
        masks = [self._blank_areas(raw), self.mask_of_zeros(raw)]
        if (
            math.isfinite(self.limit)
            and raw.itemsize > 1
            and not low <= raw.min() <= raw.max() <= high
        ):
            masks.append((raw < low) | (raw > high))
        for mask in masks:
            if mask is not None:
                block = replace(
                    block, missing=mask if block.missing is None else mask | block.missing
                )
        return block

    def encode(self, block: Block, dtype: type[np.floating]) -> Array:
        raw = block.raw if self.curve is None else self.curve.stabilise(block.raw)
        missing = None if block.missing is None else fold(block.missing, self.period)
        b = to_floats(Block(fold(raw, self.period), missing), self.offset, self.scale, dtype)
        return self._each_site(to_opponent, b)

    def decode(self, u: Array, space: tuple[int, ...], precise: bool, removed: float) -> Array:
        """Stored values of the shape `space`, in float64 if they are to be `precise`.

        `removed` is the share of the noise's variance that has gone. `u` is consumed.
        """
        values = unfold(self._each_site(to_rgb, u), self.period, space)
        values = values.astype(np.float64 if precise else u.dtype, copy=False)
        if self.scale != 1:
            values *= self.scale
        if self.offset:
            values += self.offset
        return values if self.curve is None else self.curve.undo(values, removed)

    def _each_site(self, rotate: Callable[[Array], Array], values: Array) -> Array:
        if not self.colour:
            return values
        if self.sites == 1:
            return rotate(values)
        return np.concatenate([rotate(site) for site in np.split(values, self.sites)])


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to restore the parts of one group.

    Attributes:
        tv: What to solve, in the solver's units.
        noise: What was found, if it was looked for.
        chroma: The weight of the colour differences, if the solver sees luma and chroma.
        filter: The second stage, for which the model's solution is only the pilot.
        field: The noise's factor at each place, if the solver is to see it evened out.
        shares: For each channel, the share of what the filter finds that is taken out.
        model_name: "detail" or "tv", even if it finds nothing to do.
        span: The values that the picture uses, if it was surveyed.
    """

    tv: Model
    encoding: Encoding
    noise: Noise | None = None
    chroma: float | None = None
    filter: DetailStage | None = None
    field: Field | None = None
    shares: tuple[float, ...] = (1.0,)
    model_name: str = "tv"
    span: Span = NO_SPAN

    @property
    def idle(self) -> bool:
        """Whether `denoise` has nothing to solve."""
        return self.noise is not None and not any(self.tv.lambdas[:3])

    @property
    def solve_reach(self) -> float:
        """About how far around a block's core the solve must be right, in cells."""
        return 0 if self.idle else reach(self.tv) + (REACH if self.filter else 0)

    @property
    def in_scales(self) -> bool:
        return bool(self.filter and self.filter.smaller)

    @property
    def reach(self) -> float:
        """About how far a sample's result depends on those around it."""
        own = self.solve_reach + (evening.REACH if self.field else 0)
        return max(own, scales.REACH if self.in_scales else 1) * max(self.encoding.period)

    @property
    def period(self) -> int:
        """Blocks must start on multiples of this, so that they agree on cells and on halving."""
        shrink = math.lcm(
            scales.SHRINK if self.in_scales else 1, evening.SHRINK if self.field else 1
        )
        return shrink * math.lcm(*self.encoding.period)

    @property
    def removed(self) -> float:
        """The share of the noise's variance that is taken out."""
        return 1 - float(np.mean(np.square(np.subtract(1, self.shares))))
