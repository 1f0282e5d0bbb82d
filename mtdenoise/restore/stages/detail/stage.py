"""The detail filter over a block of any shape: a plane, a few slices, or a volume."""

from dataclasses import dataclass, replace

import numpy as np

from mtdenoise.core.arrays import Array, Region
from mtdenoise.core.arrays.dct import SLAB
from mtdenoise.core.arrays.regions import relative_to
from mtdenoise.core.blocks.runner import check_cancelled
from mtdenoise.core.transforms import Piece
from mtdenoise.restore.stages import Estimate, Needs, by_site, slices_first
from . import scales
from . import weights as trained
from .filter import REACH, DetailFilter
from .scales import Scale, halvings, multiscale_pilot, smaller_scales


@dataclass(frozen=True, eq=False)
class DetailStage:
    """The filter for the pictures of one group.

    Attributes:
        smaller: The scales that guide the pilot.
        across: The axis of a volume's slices.
        per_site: How many channels each of the interleaved pictures has.
    """

    filter: DetailFilter
    smaller: tuple[Scale, ...]
    slice_axis: int | None
    per_site: int = 1

    @classmethod
    def of(
        cls,
        spectrum: Array,
        exact: bool,
        space: tuple[int, ...],
        spacing: tuple[float, ...],
        slice_axis: int | None,
        shared: Array | None = None,
    ) -> "DetailStage":
        """Build the stage for a picture of this shape and spacing, with 3-D patches if they fit.

        `shared` is the noise's relative amplitude at each frequency in depth, if slices share
        noise.
        """
        if slice_axis is None or space[slice_axis] < SLAB:
            return cls.in_planes(spectrum, exact, space, slice_axis)
        usual = trained.weights_for(len(spectrum), exact, in_depth=True)
        weights = usual if shared is None else trained.load("volume-shared")
        thickness = spacing[slice_axis] / min(spacing)
        return cls(
            DetailFilter(spectrum, weights, thickness=thickness, shared=shared), (), slice_axis
        )

    @classmethod
    def in_planes(
        cls, spectrum: Array, exact: bool, space: tuple[int, ...], slice_axis: int | None
    ) -> "DetailStage":
        """Build a stage that filters each slice of a volume alone."""
        weights = trained.weights_for(len(spectrum), exact, in_depth=False)
        return cls._at_all_scales(spectrum, weights, space, slice_axis)

    @classmethod
    def for_mosaic(cls, spectrum: Array, kind: str, plane: tuple[int, ...]) -> "DetailStage":
        """Build the stage for a demosaiced mosaic, of which only the measured colours are kept."""
        return cls._at_all_scales(spectrum, trained.load(kind), plane, None)

    @classmethod
    def _at_all_scales(
        cls,
        spectrum: Array,
        weights: dict[str, Array],
        space: tuple[int, ...],
        slice_axis: int | None,
    ) -> "DetailStage":
        count = halvings(tuple(n for axis, n in enumerate(space) if axis != slice_axis))
        smaller = smaller_scales(spectrum, weights, count)
        return cls(DetailFilter(spectrum, weights, guided=count > 0), smaller, slice_axis)

    def with_grids(self, count: int) -> "DetailStage":
        """Lay only so many grids of patches at full size."""
        return replace(self, filter=replace(self.filter, grids=count))

    @property
    def in_depth(self) -> bool:
        """Whether the patches span slices."""
        return self.filter.thickness is not None

    @property
    def needs(self) -> Needs:
        return Needs(REACH, scales.REACH, scales.SHRINK) if self.smaller else Needs(REACH)

    def __call__(self, b: Piece, u: Estimate) -> Array:
        noisy, (pilot, near) = b.values, u
        if b.missing is not None:
            # Filling a gap draws the noise at its edge into streaks, which would pass for detail.
            noisy = noisy.copy()
            np.copyto(noisy[:, *near], pilot, where=b.missing[:, *near])
        result = noisy[:, *b.core].copy()
        for site in by_site(len(noisy), len(self.filter.spectrum), self.per_site):
            check_cancelled()
            result[site] -= self.noise(noisy[site], pilot[site], b.origin, near, b.core)
        return result

    def noise(
        self, b: Array, pilot: Array, origin: tuple[int, ...], near: Region, core: Region
    ) -> Array:
        """Estimate the noise in the `core` of `b`, given a pilot for the region `near` it.

        `b` is (channel, *space), and starts at `origin` in the whole picture.
        """
        if self.slice_axis is None:
            return self.of_piece(b, pilot, origin, near, core)
        order = slices_first(self.slice_axis)
        b, pilot = (np.moveaxis(values, self.slice_axis + 1, 1) for values in (b, pilot))
        origin, near, core = (tuple(each[axis] for axis in order) for each in (origin, near, core))
        if self.in_depth:
            noise = self.of_piece(b, pilot, origin, near, core)
        else:
            slices = [
                self.of_piece(b[:, z], pilot[:, z - near[0].start], origin[1:], near[1:], core[1:])
                for z in range(core[0].start, core[0].stop)
            ]
            noise = np.stack(slices, axis=1)
        return np.moveaxis(noise, 1, self.slice_axis + 1)

    def of_piece(
        self, b: Array, pilot: Array, origin: tuple[int, ...], near: Region, core: Region
    ) -> Array:
        pilot = multiscale_pilot(pilot, b, origin, near, self.smaller)
        corner = tuple(start + part.start for start, part in zip(origin, near, strict=True))
        return self.filter.noise(b[:, *near], pilot, corner, relative_to(core, near))
