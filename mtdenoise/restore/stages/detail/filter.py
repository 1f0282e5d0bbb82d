"""The detail filter on one block: laying out its patches, and averaging their estimates."""

from dataclasses import dataclass, replace

import numpy as np

from mtdenoise.core import native
from mtdenoise.core.arrays import Array, Region, extent
from mtdenoise.core.arrays.dct import SIDE, SLAB, noise_level
from mtdenoise.core.arrays.regions import round_up
from mtdenoise.core.cached import cached_property
from .network import Network, noise_in_patches, packed, plane_shifts, shifts
from .weights import setting_of, specialise

REACH = SIDE - 1
"""A sample's result depends on the picture and the pilot this far around it."""
MAX_VALUE = 1e30
"""Samples are clipped to this, so that their transforms fit in float32."""


@dataclass(frozen=True, eq=False)
class DetailFilter:
    """The filter for one picture, at one size.

    Attributes:
        spectrum: The noise's standard deviation at each frequency, (channel, 8, 8), in the
            units of the data. Three channels are luma and the two colour differences.
        weights: The trained network.
        guided: Whether the pilot has its broad part from smaller scales.
        thickness: If the patches span slices, the distance between those, in pixels.
        grids: How many grids of patches a plane gets, as in `plane_shifts`.
        shared: If slices share noise, the factor on it at each frequency in depth.
    """

    spectrum: Array
    weights: dict[str, Array]
    guided: bool = False
    thickness: float | None = None
    grids: int = SIDE
    shared: Array | None = None

    def noise(self, b: Array, pilot: Array, origin: tuple[int, ...], core: Region) -> Array:
        """Estimate the noise in the core of `b`, which starts at `origin` in the whole picture.

        Arrays are (channel, row, column), or with a `thickness`, (channel, slice, row, column). The
        patches are laid from the whole picture's corner, so that its blocks agree.
        """
        if b.dtype != np.float32 or pilot.dtype != np.float32:
            b, pilot = (
                values.clip(-MAX_VALUE, MAX_VALUE).astype(np.float32) for values in (b, pilot)
            )
        if self.thickness is None:
            passes = plane_shifts(self.grids)
            return aggregate_passes(self._networks[0], b, pilot, passes, origin, core)
        passes = _slabs(origin[0], core[0], b.shape[1])
        return np.stack(
            [
                aggregate_passes(network, own, guide, passes, origin[1:], core[1:])[core[0]]
                for network, own, guide in zip(self._networks, b, pilot, strict=True)
            ]
        )

    @cached_property
    def _networks(self) -> list[Network]:
        """One network for all the channels of a plane, or one for each channel of a volume."""
        spectra = [self.spectrum] if self.thickness is None else self.spectrum[:, None]
        setting = setting_of(self.guided, self.thickness)
        return [network_for(spectrum, self.weights, setting, self.shared) for spectrum in spectra]


def network_for(
    spectrum: Array, weights: dict[str, Array], setting: float | Array, shared: Array | None = None
) -> Network:
    """Specialise the network for noise with this spectrum, in the units of the data."""
    unit = noise_level(spectrum)
    relative = (spectrum / unit if unit else spectrum).astype(np.float32)
    network = specialise(np, weights, relative, setting, shared)
    amplitude = np.maximum(network.amplitude * unit, 1 / MAX_VALUE)
    return replace(network, amplitude=amplitude.astype(np.float32))


def _slabs(origin: int, core: slice, slices: int) -> list[tuple[int, int, int]]:
    """List the first slice and the shift of each grid of patches that meets the core.

    At either end of the volume, the slabs move inwards.
    """
    return [
        (min(max(first, 0), slices - SLAB), y, x)
        for first in range(core.start - SLAB + 1, core.stop)
        for z, y, x in shifts(SLAB)
        if (origin + first) % SLAB == z
    ]


def _covering(origin: int, core: slice, length: int) -> tuple[Array, int]:
    """Return the indices of whole patches around the core, mirrored at an edge, and its offset."""
    lead = REACH + (origin + core.start - REACH) % SIDE
    covered = round_up(lead + core.stop - core.start, SIDE) + SIDE
    at = (np.arange(covered) + core.start - lead) % (2 * length)
    return np.minimum(at, 2 * length - 1 - at).astype(np.intc), lead


def aggregate_passes(
    network: Network,
    b: Array,
    pilot: Array,
    passes: list[tuple[int, int, int]],
    origin: tuple[int, ...],
    core: Region,
) -> Array:
    """Estimate the noise in the core of (plane, row, column), as a weighted mean over the passes.

    Each pass is a first plane, and a shift in rows and columns. They are in the order of planes.
    """
    (rows, top), (columns, left) = map(_covering, origin, core, b.shape[1:])
    height, width = extent(core)
    if kernel := native.kernel("filter"):
        noise = np.empty((len(b), height, width), np.float32)
        planes = map(np.ascontiguousarray, (b, pilot))
        where = rows, columns, np.array(passes, np.intc)
        settings = np.array([network.depth, top, left, native.has_avx_vnni()], np.intc)
        kernel.noise(*planes, noise, *where, *packed(network), settings)
        return noise

    b, pilot = (values[:, rows][:, :, columns] for values in (b, pilot))
    total, weights = np.zeros_like(b), np.zeros_like(b)
    count = len(network.amplitude) // SIDE**2
    for first, y, x in passes:
        grid = np.s_[first : first + count, y : y - SIDE, x : x - SIDE]
        shape = (-1, network.depth, len(rows) - SIDE, len(columns) - SIDE)
        found = noise_in_patches(np, network, b[grid].reshape(shape), pilot[grid].reshape(shape))
        noise, weight = (values.reshape(b[grid].shape) for values in found)
        total[grid] += weight * noise
        weights[grid] += weight
    kept = np.s_[:, top : top + height, left : left + width]
    return total[kept] / np.maximum(weights[kept], 1 / MAX_VALUE)
