"""Making noise that changes with position the same everywhere, and undoing that."""

from dataclasses import dataclass

import numpy as np

from ..arrays.scales import box_mean, doubled, halved
from ..arrays.types import Array, Region
from ..noise.field import Field

SHRINK = 4
BOX = 5
"""The broad part of a picture is the mean of so many shrunken samples a side."""
REACH = SHRINK * (BOX // 2 + 2)


@dataclass(frozen=True, eq=False)
class Evening:
    """Divides a block's detail by the noise's factor, and leaves its broad part as it is.

    To divide the brightness itself would turn a change in the factor into a false slope.
    """

    factors: Array
    broad: Array

    @classmethod
    def of(
        cls, b: Array, field: Field, outer: Region, period: tuple[int, ...], across: int | None
    ) -> "Evening":
        """`b` is (channel, *space), and holds the region `outer` of each interleaved picture."""
        places = [
            n * np.arange(part.start, part.stop) for part, n in zip(outer, period, strict=True)
        ]
        axes = [axis + 1 for axis in range(len(outer)) if axis != across]
        small = box_mean(halved(halved(b, axes), axes), BOX, axes)
        broad = doubled(doubled(small, axes), axes)[tuple(map(slice, b.shape))]
        return cls(field.at(places), broad)

    def evened(self, values: Array) -> Array:
        return np.asarray((values - self.broad) / self.factors + self.broad)

    def undone(self, evened: Array, core: Region) -> Array:
        """For values of a region alone."""
        broad = self.broad[:, *core]
        return np.asarray((evened - broad) * self.factors[core] + broad)
