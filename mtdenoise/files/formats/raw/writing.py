"""Writing a DNG: a preview in the first directory, and the samples in one below it.

tifffile stores both pictures. Its directories then give way to ours, as for a TIFF.
"""

import io
from collections.abc import Iterable
from functools import partial
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import tifffile

from mtdenoise.core.arrays import Array, Region
from mtdenoise.core.arrays.regions import regions, regular_edges
from mtdenoise.core.blocks.runner import Runner, for_subtasks
from mtdenoise.files.formats.tiff import tags as tiff
from mtdenoise.files.formats.tiff.pages import LINEAR_RAW, MOSAIC, YCBCR
from mtdenoise.files.metadata.ifd import (
    BYTE,
    LONG,
    SHORT,
    SUBDIRECTORIES,
    Dialect,
    Entry,
    dialect_of,
)
from . import tags
from .negative import Negative
from .preview import preview

WIDEST_TILE = 256
TILE_STEP = 16
PREVIEW_QUALITY = 85
SRGB = 2
TRANSPARENCY = 4
OLDEST_VERSIONS = {"u": (1, 1, 0, 0), "f": (1, 4, 0, 0)}
"""By the kind of sample. Version 1.0 codes 16 bits wrongly, and floats came with 1.4."""


def write_dng(negative: Negative, file: BinaryIO, strip: bool, runner: Runner) -> None:
    dialect, small = Dialect(negative.order), preview(negative)
    with tifffile.TiffWriter(file, byteorder=dialect.order) as writer:
        plain = partial(writer.write, metadata=None, software=False)
        quality = {"level": PREVIEW_QUALITY}
        plain(small, compression="jpeg", compressionargs=quality, rowsperstrip=len(small))
        plain(**_coded(negative, runner), photometric="minisblack")
    file.seek(0)
    offsets = dialect.chain(file, dialect_of(file.read(tags.TIFF_HEADER))[1])
    for_preview, for_samples = (
        [entry for entry in dialect.read(file, offset) if entry.code in tiff.STORAGE]
        for offset in offsets
    )
    kept = [e for e in _with_versions(negative) if not strip or e.code in tags.FOR_DEVELOPING]
    for_samples += [entry for entry in kept if entry.code in tags.OF_THE_SAMPLES]
    for_samples += _kind(0, MOSAIC if negative.filters else LINEAR_RAW)
    for_preview += [entry for entry in kept if entry.code not in tags.OF_THE_SAMPLES]
    for_preview += [*_kind(1, YCBCR), Entry.of(tags.PREVIEW_COLOURS, LONG, SRGB)]
    below = [_append(file, dialect, for_samples)]
    for directory, blocks in negative.attachments:
        if not strip or tags.numbers(directory, tiff.SUBFILE_TYPE, [0])[0] == TRANSPARENCY:
            below.append(_append(file, dialect, _with_blocks(file, directory.values(), blocks)))
    for_preview = _with_blocks(file, for_preview, negative.blocks)
    first = _append(file, dialect, [*for_preview, Entry.of(SUBDIRECTORIES, LONG, *below)])
    file.seek(tags.TIFF_HEADER - len(dialect.pointer(first)))
    file.write(dialect.pointer(first))


def _kind(subfile: int, photometric: int) -> list[Entry]:
    return [
        Entry.of(tiff.SUBFILE_TYPE, LONG, subfile),
        Entry.of(tiff.PHOTOMETRIC, SHORT, photometric),
    ]


def _with_versions(negative: Negative) -> list[Entry]:
    found, oldest = dict(negative.tags), OLDEST_VERSIONS[negative.samples.dtype.kind]
    for code in {tags.VERSION, tags.OLDEST_READER} & set(found):
        found[code] = Entry.of(code, BYTE, *max(tuple(found[code].data), oldest))
    return list(found.values())


def _with_blocks(file: BinaryIO, entries: Iterable[Entry], blocks: tags.Blocks) -> list[Entry]:
    """Append the data that any of the entries point to, and return them with the new offsets."""
    moved = []
    for entry in entries:
        offsets = []
        for block in blocks.get(entry.code, ()):
            offsets.append(file.seek(0, io.SEEK_END))
            file.write(block + bytes(len(block) % 2))
        moved.append(Entry.of(entry.code, LONG, *offsets) if offsets else entry)
    return moved


def _append(file: BinaryIO, dialect: Dialect, entries: list[Entry]) -> int:
    """Returns where the directory begins."""
    file.write(bytes(file.seek(0, io.SEEK_END) % 2))
    at = file.tell()
    file.write(dialect.pack(tuple(entries), at))
    return at


def _coded(negative: Negative, runner: Runner) -> dict[str, Any]:
    """Return the arguments for tifffile. DNG allows lossless JPEG for integers, and
    Deflate for floats.
    """
    samples = negative.samples
    # LibRaw misreads a tile that is larger than its picture.
    side = int(np.clip(min(samples.shape[:2]) // TILE_STEP * TILE_STEP, TILE_STEP, WIDEST_TILE))
    options: dict[str, Any] = {"tile": (side, side)}
    shape = samples.shape[:2]
    if samples.shape[-1] > 1:
        options["planarconfig"], shape = "contig", samples.shape
    if negative.is_float:
        return options | {"data": samples.reshape(shape), "compression": "zlib", "predictor": True}
    places = list(regions(regular_edges(samples.shape[:2], (side, side))))
    side_by_side = 2 if len(negative.filters) == 4 else samples.shape[-1]
    tiles = for_subtasks(runner, 1).map(partial(_tile, samples, side, side_by_side), places)
    return options | {
        "data": iter(tiles),
        "shape": shape,
        "dtype": samples.dtype,
        "compression": "jpeg",
        "compressionargs": {"lossless": True},
        "bitspersample": 16,
    }


def _tile(samples: Array, side: int, components: int, place: Region) -> bytes:
    """Encode a tile. A sample is predicted from its own component, so Bayer's columns
    become two.
    """
    part = samples[place]
    tile = np.zeros((side, side, part.shape[-1]), part.dtype)
    tile[: part.shape[0], : part.shape[1]] = part
    return bytes(
        imagecodecs.jpeg8_encode(
            tile.reshape(side, -1, components),
            lossless=True,
            predictor=1,
            bitspersample=16,
            colorspace="unknown",
            outcolorspace="unknown",
        )
    )
