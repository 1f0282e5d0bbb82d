"""The detail filter over a block of any shape: a plane, a few slices, or a volume."""

from dataclasses import dataclass

import numpy as np

from mtdenoise.core.arrays.regions import relative_to
from mtdenoise.core.arrays.types import Array, Region
from mtdenoise.core.blocks.runner import pulse
from mtdenoise.core.transforms.piece import Piece

from . import weights as trained
from .filter import DetailFilter
from .scales import Scale, guided, halvings, smaller_scales


@dataclass(frozen=True, eq=False)
class DetailStage:
    """The filter for the pictures of one group.

    Attributes:
        smaller: The scales that guide the pilot.
        across: The axis of a volume's slices.
        channels: How many each of the interleaved pictures has.
    """

    filter: DetailFilter
    smaller: tuple[Scale, ...]
    across: int | None
    channels: int = 1

    @classmethod
    def of(
        cls,
        spectrum: Array,
        white: bool,
        space: tuple[int, ...],
        spacing: tuple[float, ...],
        across: int | None,
    ) -> "DetailStage":
        """For a picture whose axes have these lengths and this spacing."""
        in_depth = across is not None and space[across] >= trained.SLAB
        weights = trained.weights_for(len(spectrum), white, in_depth)
        if across is not None and in_depth:
            thickness = spacing[across] / min(spacing)
            return cls(DetailFilter(spectrum, weights, thickness=thickness), (), across)
        count = halvings(tuple(n for axis, n in enumerate(space) if axis != across))
        smaller = smaller_scales(spectrum, weights, count)
        return cls(DetailFilter(spectrum, weights, guided=count > 0), smaller, across)

    @property
    def in_depth(self) -> bool:
        """Whether the patches span slices."""
        return self.filter.thickness is not None

    def sites(self, count: int) -> list[slice]:
        """Of so many channels, those that are filtered together."""
        noisy = len(self.filter.spectrum)
        return [slice(first, first + noisy) for first in range(0, count, self.channels)]

    def __call__(self, piece: Piece, pilot: Array, near: Region) -> Array:
        """The piece's core without its noise, given a pilot for the region `near` that."""
        b = piece.values
        if piece.missing is not None:
            # Filling a gap draws the noise at its edge into streaks, which would pass for detail.
            b = b.copy()
            np.copyto(b[:, *near], pilot, where=piece.missing[:, *near])
        u = b[:, *piece.core].copy()
        for site in self.sites(len(b)):
            pulse()
            u[site] -= self.noise(b[site], pilot[site], piece.origin, near, piece.core)
        return u

    def noise(
        self, b: Array, pilot: Array, origin: tuple[int, ...], near: Region, core: Region
    ) -> Array:
        """What to take from the `core` of `b`, given a pilot for the region `near` that.

        `b` is (channel, *space), and starts at `origin` in the whole picture.
        """
        if self.across is None:
            return self._of_piece(b, pilot, origin, near, core)
        order = [self.across, *(axis for axis in range(3) if axis != self.across)]
        b, pilot = (np.moveaxis(values, self.across + 1, 1) for values in (b, pilot))
        origin, near, core = (tuple(each[axis] for axis in order) for each in (origin, near, core))
        if self.in_depth:
            noise = self._of_piece(b, pilot, origin, near, core)
        else:
            slices = [
                self._of_piece(b[:, z], pilot[:, z - near[0].start], origin[1:], near[1:], core[1:])
                for z in range(core[0].start, core[0].stop)
            ]
            noise = np.stack(slices, axis=1)
        return np.moveaxis(noise, 1, self.across + 1)

    def _of_piece(
        self, b: Array, pilot: Array, origin: tuple[int, ...], near: Region, core: Region
    ) -> Array:
        pilot = guided(pilot, b, origin, near, self.smaller)
        corner = tuple(start + part.start for start, part in zip(origin, near, strict=True))
        return self.filter.noise(b[:, *near], pilot, corner, relative_to(core, near))
