"""The detail filter on one block: where its patches lie, and the average of their opinions."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import native
from ..arrays.types import Array, Region, extent
from .network import SIDE, Network, noise_in_patches, shifts
from .weights import SLAB, load, pilot_unit, specialised

REACH = SIDE - 1
"""A sample's result depends on the picture and the pilot this far around it."""
SHORTEST = 4
"""An axis with fewer samples is too short to cut patches along."""
PANEL = 6
"""The kernel takes each matrix in panels of this many columns."""
LARGEST = 1e30
"""Samples are held to this, so that their transforms fit in float32."""


def suits(space: tuple[int, ...]) -> bool:
    """Whether a picture of this shape has two axes for the patches to lie along."""
    return sum(length >= SHORTEST for length in space) >= 2


def slice_axis(space: tuple[int, ...], spacing: tuple[float, ...]) -> int:
    """The axis of a volume across its slices: one too short for patches, else the coarsest."""
    return max(range(3), key=lambda axis: (space[axis] < SHORTEST, spacing[axis]))


@dataclass(frozen=True, eq=False)
class DetailFilter:
    """The filter for one picture.

    Attributes:
        spectrum: The noise's standard deviation at each frequency, (channel, 8, 8), in the
            units of the data. Three channels are luma and the two colour differences.
        white: Whether the noise is independent from sample to sample.
        space, spacing: The lengths of the whole picture's axes, and their relative spacing.
    """

    spectrum: Array
    white: bool
    space: tuple[int, ...]
    spacing: tuple[float, ...]

    @property
    def _across(self) -> int:
        return slice_axis(self.space, self.spacing) if len(self.space) == 3 else 0

    @property
    def in_depth(self) -> bool:
        """Whether the patches span slices."""
        return len(self.space) == 3 and self.space[self._across] >= SLAB

    def noise(self, b: Array, pilot: Array, origin: tuple[int, ...], core: Region) -> Array:
        """What to take from the core of `b`, which is (channel, *space) and starts at `origin`.

        The patches are laid from the whole picture's corner, so its blocks agree.
        """
        if b.dtype != np.float32:
            b, pilot = (values.clip(-LARGEST, LARGEST).astype(np.float32) for values in (b, pilot))
        if len(self.space) == 2:
            inside = (slice(0, 1), *core)
            return self._of_slices(b[:, None], pilot[:, None], (0, *origin), inside)[:, 0]
        order = [self._across, *(axis for axis in range(3) if axis != self._across)]
        b, pilot = (np.moveaxis(values, self._across + 1, 1) for values in (b, pilot))
        origin, core = (tuple(items[axis] for axis in order) for items in (origin, core))
        return np.moveaxis(self._of_slices(b, pilot, origin, core), 1, self._across + 1)

    def _of_slices(self, b: Array, pilot: Array, origin: tuple[int, ...], core: Region) -> Array:
        noise = np.empty((len(b), *extent(core)), np.float32)
        if self.in_depth:
            for c in range(len(b)):
                network = self._network("volume", self.spectrum[c : c + 1])
                passes = _slabs(origin[0], core[0], b.shape[1])
                noise[c] = _averaged(network, b[c], pilot[c], passes, origin[1:], core[1:])[core[0]]
            return noise
        name = f"{'colour' if len(b) == 3 else 'grey'}-{'white' if self.white else 'camera'}"
        network = self._network(name, self.spectrum)
        for at, z in enumerate(range(core[0].start, core[0].stop)):
            noise[:, at] = _averaged(network, b[:, z], pilot[:, z], shifts(1), origin[1:], core[1:])
        return noise

    def _network(self, name: str, spectrum: Array) -> Network:
        unit = pilot_unit(spectrum)
        thickness = self.spacing[self._across] / min(self.spacing) if self.in_depth else 1.0
        network = specialised(np, load(name), (spectrum / unit).astype(np.float32), thickness)
        return replace(network, amplitude=(network.amplitude * unit).astype(np.float32))


def _slabs(origin: int, core: slice, slices: int) -> list[tuple[int, int, int]]:
    """The first slice and the shift of each grid that meets the core. At an end, slabs move in."""
    return [
        (min(max(first, 0), slices - SLAB), y, x)
        for first in range(core.start - SLAB + 1, core.stop)
        for z, y, x in shifts(SLAB)
        if (origin + first) % SLAB == z
    ]


def _cells(origin: int, core: slice, length: int) -> tuple[Array, int]:
    """The samples of whole cells around the core, mirrored at an edge, and the core's place."""
    lead = REACH + (origin + core.start - REACH) % SIDE
    cells = -(-(lead + core.stop - core.start) // SIDE) + 1
    at = (np.arange(cells * SIDE) + core.start - lead) % (2 * length)
    return np.minimum(at, 2 * length - 1 - at).astype(np.int32), lead


def _averaged(
    network: Network,
    b: Array,
    pilot: Array,
    passes: list[tuple[int, int, int]],
    origin: tuple[int, ...],
    core: Region,
) -> Array:
    """The noise in the core of planes, (plane, row, column), by a weighted mean over the passes."""
    (rows, top), (columns, left) = map(_cells, origin, core, b.shape[1:])
    height, width = extent(core)
    if kernel := native.kernel("detail._filter"):
        noise = np.empty((len(b), height, width), np.float32)
        planes = map(np.ascontiguousarray, (b, pilot))
        where = rows, columns, np.array(passes, np.int32)
        kernel.noise(*planes, noise, *where, *_packed(network), network.depth, (top, left))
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
    return total[kept] / np.maximum(weights[kept], 1 / LARGEST)


def _packed(network: Network) -> list[Array]:
    """The network as the kernel takes it."""

    def panels(matrix: Array) -> Array:
        padded = np.zeros((len(matrix), -(-matrix.shape[1] // PANEL), PANEL), np.float32)
        padded.reshape(len(matrix), -1)[:, : matrix.shape[1]] = matrix
        return padded.swapaxes(0, 1).copy()

    table = [network.amplitude, 1 / network.amplitude, *network.direct, network.window]
    return [
        *map(panels, (network.first, network.second, network.last)),
        np.array(table, np.float32),
    ]
