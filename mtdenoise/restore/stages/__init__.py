"""What follows the pilot. A recipe holds a tuple of stages, which improve an estimate in turn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from mtdenoise.core.arrays import Array, Region, extent
from mtdenoise.core.arrays.regions import overlap_of, relative_to, with_margin
from mtdenoise.core.transforms import Piece


class Estimate(NamedTuple):
    """The picture so far, as (channel, *space), for a region of a piece."""

    values: Array
    region: Region

    def within(self, region: Region) -> Array:
        return self.values[:, *relative_to(region, self.region)]


class Needs(NamedTuple):
    """What a stage asks of the blocks, in samples.

    Attributes:
        reach: How far around a sample the pilot must be right.
        context: How far it reads the noisy picture, if that is further.
        period: Blocks agree only if they start on multiples of this.
        margin: How much more the stages before it should give, where a block has room.
    """

    reach: int = 0
    context: int = 0
    period: int = 1
    margin: int = 0


class Stage(Protocol):
    @property
    def needs(self) -> Needs: ...

    def __call__(self, b: Piece, u: Estimate) -> Array:
        """A better estimate for the core of the noisy `b`. It may overwrite `u`."""


def improved(stages: Sequence[Stage], b: Piece, pilot: Estimate) -> Array:
    """The core of `b`, after each stage in turn."""
    u = pilot
    for done, stage in enumerate(stages, 1):
        margin = sum(later.needs.margin for later in stages[done:])
        wanted = overlap_of(with_margin(b.core, margin, extent(b.outer)), pilot.region)
        u = Estimate(stage(replace(b, core=wanted), u), wanted)
    return u.within(b.core)


def by_site(count: int, noisy: int, per_site: int) -> list[slice]:
    """Of so many channels, the first `noisy` ones of each interleaved picture."""
    return [slice(first, first + noisy) for first in range(0, count, per_site)]


def slices_first(across: int) -> list[int]:
    """The spatial axes of a volume, with that across its slices first."""
    return [across, *(axis for axis in range(3) if axis != across)]


@dataclass(frozen=True)
class Partly:
    """Makes only a share of the change to each noisy channel, for a strength below 1."""

    shares: tuple[float, ...]
    per_site: int

    @property
    def needs(self) -> Needs:
        return Needs()

    def __call__(self, b: Piece, u: Estimate) -> Array:
        values = u.within(b.core)
        left = 1 - np.array(self.shares, np.float32).reshape(-1, *[1] * len(b.core))
        for site in by_site(len(values), len(self.shares), self.per_site):
            values[site] += left * (b.values[site, *b.core] - values[site])
        return values
