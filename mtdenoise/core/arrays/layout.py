"""What an array's axes and values mean, and the parts it falls into for solving."""

import itertools
import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from . import Array, Region, extent

SPACE = "ZYX"
MOST_SAMPLES = 4
"""A longer last axis of a bare array is taken as space, not as the samples of a pixel."""
SHORTEST = 4
"""An axis with fewer samples is too short to cut patches along."""
ABOUT_AS_COARSE = 1.1

NoiseGroup = tuple[int, ...] | None
NAMED_AXES = dict.fromkeys(("t", "time", "valid_time", "date", "frame"), "T")
NAMED_AXES |= dict.fromkeys(("c", "channel", "band", "wavelength", "variable"), "C")
NAMED_AXES |= dict.fromkeys(("y", "lat", "latitude", "row"), "Y")
NAMED_AXES |= dict.fromkeys(("x", "lon", "longitude", "col", "column"), "X") | {"z": "Z", "s": "S"}
"""The axes that dimensions with these names are."""


@dataclass(frozen=True)
class Sensor:
    """What a camera's raw file says of its samples, which are in proportion to the light.

    Attributes:
        black: The value of no light.
        white: Samples from this value up are clipped. It is partly measured, so it does not tell
            one sensor from another.
        filters: For a mosaic, the colour of each site of a square cell, row by row, as in "RGGB".
    """

    black: float
    white: float = field(repr=False)
    filters: str = ""


@dataclass(frozen=True)
class Layout:
    """How to read an array as pictures.

    Attributes:
        axes: A letter per axis. Z, Y and X are space, which is smoothed across. S holds the
            samples of a pixel. Along any other the pictures are solved apart: those along T
            share a noise estimate, and those along C or I each get their own.
        colour: Whether the first three samples are RGB, or CMY.
        alpha: Which sample is alpha.
        premultiplied: Whether colour is already multiplied by alpha.
        peak: The value of white, where an integer type's range is not all used.
        nodata: A value that marks a sample as missing.
        key: A value per sample that marks a pixel as transparent.
        spacing: The distance between samples along the spatial axes that have one.
        mosaic: The side of the cells of a colour mosaic, if the file says that it is one.
        sensor: If it comes from a camera's raw file.
        time_in_doubt: Whether T may be something else, as the fourth axis of a scan may.
        is_scan: Whether the file says that a scanner made it, and no camera.
        particles: Whether the pictures along T are of separate things.
    """

    axes: str
    colour: bool = False
    alpha: int | None = None
    premultiplied: bool = False
    peak: int | None = None
    nodata: float | None = None
    key: tuple[int, ...] | None = None
    spacing: dict[str, float] = field(default_factory=dict)
    mosaic: int = 0
    sensor: Sensor | None = None
    time_in_doubt: bool = False
    is_scan: bool = False
    particles: bool = False

    @property
    def space(self) -> list[int]:
        return [axis for axis, letter in enumerate(self.axes) if letter in SPACE]

    @property
    def distances(self) -> tuple[float, ...]:
        """The spacing along each spatial axis, with 1 where none is known."""
        return tuple(self.spacing.get(self.axes[axis], 1.0) for axis in self.space)

    def space_of(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The lengths of the spatial axes of an array."""
        return tuple(shape[axis] for axis in self.space)

    def size(self, letter: str, shape: tuple[int, ...]) -> int:
        """The length of an array along that axis, or 1 if it has none."""
        return shape[self.axes.index(letter)] if letter in self.axes else 1

    def bands(self, shape: tuple[int, ...]) -> int:
        """How many samples a pixel has, besides alpha."""
        return self.size("S", shape) - (self.alpha is not None)

    def slice_axis(self, shape: tuple[int, ...]) -> int | None:
        """Which spatial axis runs across a volume's slices: a very short one, else the coarsest.

        Among those that are about as coarse, it is Z.
        """
        space, distances = self.space_of(shape), list(self.distances)
        if len(space) < len(SPACE):
            return None
        distances[self.space.index(self.axes.index("Z"))] *= ABOUT_AS_COARSE
        return max(range(len(space)), key=lambda axis: (space[axis] < SHORTEST, distances[axis]))

    def with_time_at(self, axis: int) -> "Layout":
        """The same with this axis across the slices of a volume, and any former slices apart."""
        flat = self.axes.replace("Z", "T")
        coarsest = max(self.spacing.get(letter, 1.0) for letter in "YX")
        axes = f"{flat[:axis]}Z{flat[axis + 1 :]}"
        return replace(self, axes=axes, spacing=self.spacing | {"Z": coarsest})

    def with_relative_spacing(self) -> "Layout":
        """The same with the finest spacing as 1, so that its unit of length does not matter."""
        sizes = {self.axes[axis]: self.spacing.get(self.axes[axis], 1.0) for axis in self.space}
        finest = min(sizes.values())
        return replace(self, spacing={letter: size / finest for letter, size in sizes.items()})

    def limits(self, dtype: np.dtype) -> tuple[int, int]:
        """The least and greatest value of an integer image."""
        info = np.iinfo(dtype)
        return info.min, info.max if self.peak is None else self.peak

    def unit(self, dtype: np.dtype) -> float:
        """What λ2, σ and tol are fractions of."""
        if dtype.kind == "f":
            return 1.0
        low, high = self.limits(dtype)
        return float(high - low)


@dataclass(frozen=True)
class Part:
    """One problem: a picture or volume, in the channels that are solved together.

    Attributes:
        origin: Where it starts along each axis.
        channels: How many samples it takes from there.
        group: Parts with one group share a noise estimate. None is alpha, which is copied.
    """

    origin: tuple[int, ...]
    channels: int
    group: NoiseGroup

    def place(self, layout: Layout, region: Region) -> Region:
        """The index into the whole array of a region in this part's space."""
        spatial = iter(region)
        return tuple(
            next(spatial)
            if letter in SPACE
            else slice(at, at + (self.channels if letter == "S" else 1))
            for letter, at in zip(layout.axes, self.origin, strict=True)
        )


def sample_edges(layout: Layout, count: int, couple: bool) -> list[int]:
    """Where the samples of a pixel divide into the runs that are solved together."""
    edges = {0, count} if couple else {0, *range(3 if layout.colour else 1, count + 1)}
    return sorted(edges if layout.alpha is None else edges | {layout.alpha, layout.alpha + 1})


def array_edges(
    layout: Layout, shape: tuple[int, ...], spatial: Iterable[tuple[int, ...]], couple: bool
) -> list[tuple[int, ...]]:
    """Where each axis is cut, if the parts are cut at these edges in space."""
    remaining = iter(spatial)
    return [
        next(remaining)
        if letter in SPACE
        else tuple(sample_edges(layout, n, couple) if letter == "S" else range(n + 1))
        for letter, n in zip(layout.axes, shape, strict=True)
    ]


def parts(layout: Layout, shape: tuple[int, ...], couple: bool) -> Iterator[Part]:
    """Divide an array. With `couple`, all samples but alpha share one norm."""
    at = layout.axes.find("S")
    runs = dict(itertools.pairwise(sample_edges(layout, shape[at], couple))) if at >= 0 else {}
    starts = [
        [0] if letter in SPACE else list(runs) if letter == "S" else list(range(n))
        for letter, n in zip(layout.axes, shape, strict=True)
    ]
    for origin in itertools.product(*starts):
        group = _group(layout, origin)
        if at < 0:
            yield Part(origin, 1, group)
        else:
            first = origin[at]
            yield Part(origin, runs[first] - first, None if first == layout.alpha else group)


def grouped(layout: Layout, shape: tuple[int, ...], couple: bool) -> dict[NoiseGroup, list[Part]]:
    """The parts, gathered into those that share a measurement of the noise."""
    groups: dict[NoiseGroup, list[Part]] = defaultdict(list)
    for part in parts(layout, shape, couple):
        if part.group is not None:
            groups[part.group].append(part)
    return dict(groups)


def parts_in(layout: Layout, place: Region, couple: bool = False) -> Iterator[tuple[Part, Part]]:
    """The parts but alpha in a piece that has all its samples: in the piece, and in the array."""
    starts = [
        0 if letter in SPACE else at.start for letter, at in zip(layout.axes, place, strict=True)
    ]
    for local in parts(layout, extent(place), couple):
        if local.group is not None:
            origin = tuple(map(operator.add, local.origin, starts))
            yield local, Part(origin, local.channels, _group(layout, origin))


def channel_groups(layout: Layout, part: Part) -> list[NoiseGroup]:
    """The group that each of a part's channels has when they are apart."""
    steps = np.array([letter == "S" for letter in layout.axes])
    origins = (np.add(part.origin, channel * steps).tolist() for channel in range(part.channels))
    return [_group(layout, tuple(origin)) for origin in origins]


def _group(layout: Layout, origin: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(at for at, letter in zip(origin, layout.axes, strict=True) if letter != "T")


def _order(layout: Layout) -> list[int]:
    """The axes in the order: all others, samples, space."""
    rank = {"S": 1} | dict.fromkeys(SPACE, 2)
    return sorted(range(len(layout.axes)), key=lambda axis: rank.get(layout.axes[axis], 0))


def channels_first(piece: Array, layout: Layout) -> Array:
    """A piece cut by `Part.place`, as (channel, *space)."""
    return piece.transpose(_order(layout)).reshape(-1, *(piece.shape[a] for a in layout.space))


def in_array_order(block: Array, layout: Layout) -> Array:
    """The inverse of `channels_first`."""
    kept = block if "S" in layout.axes else block[0]
    shape = (1,) * (len(layout.axes) - kept.ndim) + kept.shape
    return kept.reshape(shape).transpose(np.argsort(_order(layout)))


def default_axes(shape: tuple[int, ...]) -> str:
    """The likeliest axes of a bare array: up to 4 samples last, before them ZYX, C and T."""
    if len(shape) >= 3 and shape[-1] <= MOST_SAMPLES:
        usual = "TZYXS"
    else:
        usual = "TZYX" if len(shape) <= len("TZYX") else "TCZYX"
    return usual.rjust(len(shape), "I")[-len(shape) :]


def letters_of(names: Iterable[object]) -> list[str]:
    """The axes that dimensions of these names are, with "?" for the unknown."""
    return [NAMED_AXES.get(str(name).lower(), "?") for name in names]


def completed_axes(letters: list[str]) -> str | None:
    """The last unknown axes become the rows and columns, if those are not named, and the rest I.

    None if the letters say nothing, or make no picture.
    """
    axes = "".join(letters)
    if "X" not in axes and "?" not in axes and "Z" in axes and "Y" in axes:
        # A section through a volume.
        axes = axes.replace("Y", "X").replace("Z", "Y")
    for letter in "XY":
        if letter not in axes:
            axes = letter.join(axes.rsplit("?", 1))
    axes = axes.replace("?", "I")
    return axes if set(letters) != {"?"} and are_axes(axes) else None


def are_axes(text: str) -> bool:
    repeated = any(text.count(letter) > 1 for letter in "ZYXS")
    return "X" in text and not repeated and set(text) <= set("TCZYXSI")


def bare_layout(axes: str, shape: tuple[int, ...]) -> Layout:
    """For an array of which only the axes are known. Three samples are RGB."""
    return Layout(axes, colour="S" in axes and shape[axes.index("S")] == 3)
