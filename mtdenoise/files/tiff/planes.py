"""The pixels of a TIFF series, decoded a strip or tile at a time."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays.ondisk import Raw
from ...arrays.regions import overlaps, regular_edges
from ...arrays.types import Array, Region, extent
from ..formats import damaged
from ..picture import FileError

Segments = tuple[tuple[int, ...], tuple[int, ...]]
"""The offsets and byte counts of one plane's strips or tiles."""


class Planes:
    """An array of shape `lead` + the plane's. Single bits and palettes are expanded.

    `chunks` is the shape that is decoded as one, or None if the samples can be read directly.
    """

    def __init__(
        self,
        path: Path,
        keyframe: Any,
        lead: tuple[int, ...],
        segments: list[Segments],
        palettes: list[Array] | None,
    ) -> None:
        self.path, self.lead, self.segments, self.palettes = path, lead, segments, palettes
        self.decode, self.tables, self.fill = keyframe.decode, keyframe.jpegtables, keyframe.nodata
        # tifffile's normal form: separate samples, depth, rows, columns, interleaved samples.
        self.normal = keyframe.shaped
        self.kept = [axis for axis, n in enumerate(self.normal) if n > 1 or axis in (2, 3)]
        self.stored = keyframe.dtype.newbyteorder(keyframe.parent.byteorder)
        self.direct = bool(keyframe.is_contiguous and keyframe.predictor == keyframe.fillorder == 1)
        self.direct &= keyframe.bitspersample == 8 * self.stored.itemsize and all(
            offsets[-1] + counts[-1] - offsets[0] == sum(counts) >= keyframe.nbytes
            for offsets, counts in segments
        )
        tile = (keyframe.tiledepth, keyframe.tilelength, keyframe.tilewidth)
        unit = (
            1,
            *(tile if keyframe.is_tiled else (1, keyframe.rowsperstrip, self.normal[3])),
            self.normal[4],
        )
        self.edges = regular_edges(self.normal, unit)
        self.segment_pixels = 0 if self.direct else math.prod(unit[1:4])

        colours = (3,) if palettes else ()
        self.shape = (*lead, *(self.normal[axis] for axis in self.kept), *colours)
        self.dtype = (
            palettes[0].dtype
            if palettes
            else np.dtype("u1")
            if self.stored.kind == "b"
            else self.stored
        )
        sides = (min(unit[axis], self.normal[axis]) for axis in self.kept)
        self.chunks = None if self.direct else (*[1] * len(lead), *sides, *colours)
        self._check(keyframe.parent.filehandle.size)

    def _check(self, length: int) -> None:
        needed = 1 if self.direct else math.prod(len(along) - 1 for along in self.edges)
        for offsets, counts in self.segments:
            if min(len(offsets), len(counts)) < needed or not any(counts):
                raise FileError("is a corrupt TIFF: it has too few strips or tiles for its size")
            if max(map(sum, zip(offsets, counts, strict=False))) > length:
                raise FileError("is a truncated TIFF")

    def __getitem__(self, region: Region) -> Array:
        count = len(self.lead)
        normal = [slice(0, 1)] * 5
        for axis, part in zip(self.kept, region[count:], strict=False):
            normal[axis] = part
        out = np.empty(extent(region), self.dtype)
        for at in np.ndindex(out.shape[:count]):
            index = [part.start + i for part, i in zip(region, at, strict=False)]
            number = int(np.ravel_multi_index(index, self.lead)) if count else 0
            plane = self._read(self.segments[number], tuple(normal))
            if self.palettes:
                plane = self.palettes[number][
                    plane.view(np.uint8) if plane.dtype == bool else plane
                ][..., region[-1]]
            elif plane.dtype == bool:
                plane = plane * np.uint8(255)
            out[at] = plane.reshape(out.shape[count:])
        return out

    def _read(self, segments: Segments, region: Region) -> Array:
        offsets, counts = segments
        if self.direct:
            return Raw(self.path, self.normal, self.stored, offsets[0])[region]
        # A sparse file leaves out the tiles that hold nothing.
        out = np.full(extent(region), self.fill, self.stored)
        grid = [len(along) - 1 for along in self.edges]
        with open(self.path, "rb") as file:
            for index, inside, within in overlaps(self.edges, region):
                number = int(np.ravel_multi_index(index, grid))
                if offsets[number] and counts[number]:
                    file.seek(offsets[number])
                    try:
                        segment, _, _ = self.decode(
                            file.read(counts[number]), number, jpegtables=self.tables
                        )
                        out[within] = segment[None][inside]
                    except MemoryError:
                        raise
                    except Exception as error:
                        raise damaged("tiff", error) from error
        return out
