"""Giving significant point sources back the height that the filter took from them.

A filter that is trained for the least squared error shrinks whatever is small and rare, even where
the data leave no doubt. This stage finds the peaks that are significant in the noisy data, as in
Starck, Murtagh and Bijaoui's multiresolution support, and restores the result along each.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mtdenoise.core.arrays import Array, Region, extent
from mtdenoise.core.arrays.dct import response_sigma
from mtdenoise.core.arrays.regions import relative_to, with_margin
from mtdenoise.core.transforms import Piece
from mtdenoise.restore.peaks.detection import PeakTest
from mtdenoise.restore.peaks.extrema import patch_index, patches_at
from mtdenoise.restore.stages import Estimate, Needs, by_site

RADIUS = 5
"""A source is fitted and restored within this many samples of its peak."""
CONTEXT = 24
"""How far around the core the noisy picture is searched, so that blocks find the same peaks."""
WIDTHS = np.array([0.35, 0.5, 0.65, 0.85, 1.1, 1.4, 1.8], np.float32)
"""The standard deviations of the Gaussians that are tried, in samples."""
HALO = 1.5
"""The filter spreads the light that it takes from a peak over about this many samples."""
MIN_SOFT_WIDTH = 0.8
"""A narrower peak may be a hot pixel, even after demosaicing."""
MAX_SIGMAS = 1e6
"""Values are clipped to this many times the noise, so that their squares fit in float32."""
PEAKS_AT_ONCE = 2048
SLICES_AT_ONCE = 32


@dataclass(frozen=True, eq=False)
class PointSources:
    """The stage for one kind of noise.

    Attributes:
        spectrum: The noise's, (channel, 8, 8). The first channel is luma.
        slice_axis: The axis of a volume's slices.
        per_site: How many channels each of the interleaved pictures has.
        soft_only: Whether to leave out the peaks that are as sharp as a hot pixel.
    """

    spectrum: Array
    test: PeakTest
    slice_axis: int | None = None
    per_site: int = 1
    soft_only: bool = False

    @property
    def needs(self) -> Needs:
        return Needs()

    def __call__(self, b: Piece, u: Estimate) -> Array:
        values, level = u.within(b.core), float(np.sqrt(np.mean(np.square(self.spectrum[0]))))
        if not level:
            return values
        for core, wide in self._slabs(b):
            corner = self._slices_first(np.array([part.start for part in relative_to(core, wide)]))
            for site in by_site(len(values), len(self.spectrum), self.per_site):
                noisy = self._as_slices(b.values[site, *wide])
                result = self._as_slices(values[site, *relative_to(core, b.core)])
                missing = None if b.missing is None else self._as_slices(b.missing[site, *wide])[0]
                self._restore(noisy, missing, result, corner, level)
        return values

    def _slabs(self, b: Piece) -> Iterator[tuple[Region, Region]]:
        """Yield the core, a few slices at a time, each with the region that is searched for it."""
        axis, shape = self.slice_axis, extent(b.outer)
        if axis is None:
            yield b.core, with_margin(b.core, CONTEXT, shape)
            return
        core, depth = list(b.core), b.core[axis]
        for first in range(depth.start, depth.stop, SLICES_AT_ONCE):
            core[axis] = slice(first, min(first + SLICES_AT_ONCE, depth.stop))
            wide = list(with_margin(tuple(core), CONTEXT, shape))
            wide[axis] = with_margin(tuple(core), 1, shape)[axis]
            yield tuple(core), tuple(wide)

    def _as_slices(self, values: Array) -> Array:
        """View (channel, *space) as (channel, slice, row, column)."""
        axis = self.slice_axis
        return values[:, None] if axis is None else np.moveaxis(values, axis + 1, 1)

    def _slices_first(self, corner: Array) -> Array:
        axis = self.slice_axis
        return np.r_[0, corner] if axis is None else np.r_[corner[axis], np.delete(corner, axis)]

    def _restore(
        self, noisy: Array, missing: Array | None, result: Array, corner: Array, level: float
    ) -> None:
        """Change the `result` in place. It starts at `corner` in `noisy`."""
        limit, spectrum = MAX_SIGMAS * level, self.spectrum / level
        luma = noisy[0].clip(-limit, limit, order="C")
        luma = np.multiply(luma, 1 / level, out=luma).astype(np.float32, "C", copy=False)
        peaks = self.test.find(luma, spectrum[0])
        peaks = peaks.only(np.isin(peaks.places[0] - corner[0], range(result.shape[1])))
        peaks = peaks if missing is None else peaks.only(~missing[*peaks.places])
        for first in range(0, len(peaks.score), PEAKS_AT_ONCE):
            some, weights = (each[..., first : first + PEAKS_AT_ONCE] for each in peaks)
            profiles, halos, widths = _fit_gaussians(patches_at(luma, some, RADIUS))
            local = some - corner[:, None]
            known = _lie_inside(local, result.shape)
            if missing is not None:
                known &= ~patches_at(missing, some, RADIUS)
            if self.soft_only:
                known &= (widths >= MIN_SOFT_WIDTH)[:, None, None]
            measured = patches_at(noisy, some, RADIUS).clip(-limit, limit) / level
            residual = measured - patches_at(result, local, RADIUS).clip(-limit, limit) / level
            change = _change(known * residual, known * profiles, known * halos, spectrum)
            where = patch_index(local, RADIUS, result.shape)
            for channel, its_change in zip(result, change, strict=True):
                np.add.at(
                    channel,
                    where,
                    (level * weights[:, None, None] * its_change).astype(result.dtype),
                )


def _lie_inside(index: Array, shape: tuple[int, ...]) -> Array:
    """Mark the samples of each patch that lie inside an array of this shape."""
    _, y, x = index[:, :, None, None]
    steps = np.arange(-RADIUS, RADIUS + 1)
    rows, columns = y + steps[:, None], x + steps
    return np.asarray((rows >= 0) & (rows < shape[-2]) & (columns >= 0) & (columns < shape[-1]))


def _fit_gaussians(patches: Array) -> tuple[Array, Array, Array]:
    """Fit a round Gaussian on a constant to each patch, by searching its width and its centre.

    Returns each one's profile, a wider one with the same centre, and its width.
    """
    offsets = np.array([-0.45, -0.22, 0, 0.22, 0.45], np.float32)
    distances = np.arange(-RADIUS, RADIUS + 1, dtype=np.float32) - offsets[:, None]
    # The profiles along one axis, as (width, offset, sample).
    along = np.exp(-np.square(distances / WIDTHS[:, None, None]) / 2)
    wider = np.exp(-np.square(distances) / (np.square(WIDTHS) + HALO**2)[:, None, None] / 2)
    centred = patches - patches.mean(axis=(1, 2), keepdims=True)
    across = np.einsum("pyx,wjx->pwjy", centred, along)
    products = np.einsum("pwjy,wiy->pwij", across, along)
    squares, sums = np.square(along).sum(axis=-1), along.sum(axis=-1)
    norms = squares[:, :, None] * squares[:, None]
    norms -= np.square(sums[:, :, None] * sums[:, None]) / patches[0].size
    fits = (products / np.sqrt(norms)).reshape(len(patches), -1)
    width, down, right = np.unravel_index(fits.argmax(axis=1), norms.shape)
    profile, halo = (e[width, down, :, None] * e[width, right, None] for e in (along, wider))
    return profile, halo, WIDTHS[width]


def _change(residual: Array, profile: Array, halo: Array, spectrum: Array) -> Array:
    """Project the residual, (channel, peak, row, column), onto each profile and its halo.

    Luma's height is restored in full. The halo and the colour are shrunk by their own noise.
    """

    def dot(a: Array, b: Array) -> Array:
        return np.asarray((a * b).sum(axis=(-2, -1), keepdims=True))

    def unit(values: Array) -> Array:
        return np.asarray(values / np.sqrt(np.maximum(dot(values, values), 1e-6)))

    profile = unit(profile)
    halo = unit(halo - dot(halo, profile) * profile)
    change = np.zeros_like(residual)
    for basis in (profile, halo):
        heights = dot(residual, basis)
        sigmas = np.array([response_sigma(basis + 1e-6, each) for each in spectrum])
        kept = (1 - np.square(sigmas[..., None, None]) / np.maximum(heights**2, 1e-12)).clip(0)
        if basis is profile:
            kept[0] = 1
        change += kept * heights * basis
    return change
