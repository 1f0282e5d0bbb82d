"""Where a slice is unlike both its neighbours, it does better when it is filtered alone."""

from dataclasses import dataclass, replace

import numpy as np

from mtdenoise.core.arrays import Array, Region, extent
from mtdenoise.core.arrays.regions import relative_to, with_margin
from mtdenoise.core.arrays.scales import box_mean
from mtdenoise.core.blocks.runner import pulse
from mtdenoise.core.transforms import Piece
from mtdenoise.restore.stages import Estimate, Needs, by_site, slices_first
from mtdenoise.restore.stages.pilot import plane_model
from mtdenoise.tv.solver import solve_block
from .stage import DetailStage

BOX = 7
"""Slices are compared over so many samples a side."""
UNRELATED, ALIKE = 0.25, 0.7
"""The `likeness` that chance gives, and that from which a volume gains nothing by this stage."""
HALF, HALF_IN_SHARED = (0.2, 2.0), 0.05
"""`SlicesAlone.half` at those two, and where slices share noise."""
ITERATIONS = 8
"""A slice's own pilot only guides the filter, and proves nothing."""


@dataclass(frozen=True, eq=False)
class SlicesAlone:
    """Mixes the volume's result with that of the filter for `planes`.

    Each counts for a `half` where slices differ by so many times the noise's variance.
    """

    planes: DetailStage
    half: float

    @property
    def needs(self) -> Needs:
        return self.planes.needs

    def __call__(self, b: Piece, u: Estimate) -> Array:
        across, spectrum = self.planes.across, self.planes.filter.spectrum
        assert across is not None, "only a volume has slices"
        noisy = b.values
        if b.missing is not None:
            noisy = noisy.copy()
            np.copyto(noisy[:, *u.region], u.values, where=b.missing[:, *u.region])
        wide = list(with_margin(b.core, BOX // 2, extent(b.outer)))
        wide[across] = with_margin(b.core, 1, extent(b.outer))[across]
        order, result = slices_first(across), u.within(b.core)
        origin, around, core = (tuple(e[at] for at in order) for e in (b.origin, wide, b.core))
        for site in by_site(len(noisy), len(spectrum), self.planes.per_site):
            slices = np.moveaxis(noisy[site], across + 1, 0)[around[0]]
            alone = np.stack([self._filtered(one, origin[1:], around[1:]) for one in slices], 1)
            within = relative_to(core, around)
            share = self._share_alone(alone / np.sqrt(np.mean(np.square(spectrum))))[within]
            together = np.moveaxis(result[site], across + 1, 1)
            together += share * (alone[:, *within] - together)
        return result

    def _filtered(self, b: Array, origin: tuple[int, ...], wanted: Region) -> Array:
        planes = self.planes
        near = _grown(wanted, planes.needs, b.shape[1:])
        model = replace(plane_model(planes.filter.spectrum), tol=0.0, max_iter=ITERATIONS)
        problem = model.problem(np.ascontiguousarray(b[:, *near]))
        pilot = solve_block(problem, model, pulse=pulse).last.u
        return b[:, *wanted] - planes.of_piece(b, pilot, origin, near, wanted)

    def _share_alone(self, slices: Array) -> Array:
        """For (channel, slice, row, column) in units of the noise, as (slice, row, column)."""
        changes = box_mean(np.square(np.diff(slices, axis=1)).mean(axis=0), BOX)
        beside = np.pad(changes, [(1, 1), (0, 0), (0, 0)], "edge")
        least = np.minimum(beside[:-1], beside[1:])
        return np.asarray(least / (least + self.half))


def slices_alone(planes: DetailStage, likeness: float, share_noise: bool) -> list[SlicesAlone]:
    """The stage, if it would help. Slices that share their noise have little to add."""
    if share_noise:
        return [SlicesAlone(planes, HALF_IN_SHARED)]
    half = float(np.interp(likeness, (UNRELATED, ALIKE), HALF))
    return [SlicesAlone(planes, half)] if likeness < ALIKE else []


def _grown(region: Region, needs: Needs, shape: tuple[int, ...]) -> Region:
    """By the reach, and then to start on a multiple of the period."""
    wide = with_margin(region, needs.reach, shape)
    return tuple(slice(part.start - part.start % needs.period, part.stop) for part in wide)
