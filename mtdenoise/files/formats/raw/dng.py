"""Reading a DNG. Its own tags are kept, since LibRaw reports few of them."""

import io
import struct
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from mtdenoise.core.arrays import Array
from mtdenoise.files.formats.tiff.pages import LINEAR_RAW, MOSAIC
from mtdenoise.files.formats.tiff.tags import XMP
from mtdenoise.files.metadata.ifd import LONG, Entry, dialect_of
from mtdenoise.files.metadata.markup import true_xmp
from mtdenoise.files.picture import check_size
from . import libraw, tags
from .exif import with_portable_maker_note
from .negative import LARGEST, Negative, refusal

LOSSLESS_JPEG, JPEG_START = 7, b"\xff\xd8\xff"
PREVIEWS = (1, 0x10001)
"""The kinds of subfile that are not missed."""
BAD_PIXELS_BY_VALUE, BAD_PIXELS_BY_PLACE, TRIM = 4, 5, 6
"""The opcodes that still hold once the stored values are scaled."""


def is_dng(data: bytes) -> bool:
    # tifffile raises all kinds for what is no TIFF.
    with suppress(Exception), tifffile.TiffFile(io.BytesIO(data)) as tiff:
        return tags.VERSION in tiff.pages.first.tags
    return False


def read_dng(data: bytes, max_pixels: int) -> tuple[Negative, set[str]]:
    """With names for what cannot be kept."""
    file = io.BytesIO(data)
    with tifffile.TiffFile(file) as tiff:
        pages = [page.aspage() for page in (*tiff.pages, *(tiff.pages.first.pages or ()))]
        are_raw = [p for p in pages if p.photometric in (MOSAIC, LINEAR_RAW) and not p.subfiletype]
        if not are_raw:
            raise ValueError("it has no picture from a sensor")
        page = are_raw[0]
        check_size(page.imagelength * page.imagewidth, max_pixels)
        _check_is_readable(page, len(data))
        dialect = replace(dialect_of(data)[0], big=tiff.is_bigtiff)
        found = tags.by_code(dialect.read(file, pages[0].offset, tags.REBUILT))
        own = tags.by_code(dialect.read(file, page.offset, tags.REBUILT))
        found = own | found | {code: own[code] for code in tags.OF_THE_SAMPLES & set(own)}
        samples = _samples(page, found.pop(tags.LINEARISATION, None), data, max_pixels)

    if page.photometric == LINEAR_RAW:
        found.pop(tags.PATTERN, None)
    elif tags.PATTERN not in found:
        raise ValueError("its mosaic has no pattern")
    white = 1 if samples.dtype.kind == "f" else 2**page.bitspersample - 1
    found.setdefault(tags.WHITE, Entry.of(tags.WHITE, LONG, white))
    if tags.FIRST_OPCODES in found:
        _check_opcodes(found[tags.FIRST_OPCODES].data)
    if XMP in found:
        found[XMP] = replace(found[XMP], data=true_xmp(found[XMP].data) or b"")
    stale = {tags.STALE[code] for code in tags.STALE.keys() & found.keys()}
    if any(other is not page and other.subfiletype not in PREVIEWS for other in pages):
        stale.add("masks, depth maps or further pictures")
    dropped = tags.OF_THE_OLD_SAMPLES | tags.STALE.keys()
    kept = {code: entry for code, entry in found.items() if code not in dropped}
    kept, lost = with_portable_maker_note(kept, data)
    return Negative(samples, kept, dialect.order), stale | lost


def _check_is_readable(page: Any, length: int) -> None:
    if max(np.add(page.dataoffsets, page.databytecounts)) > length:
        raise ValueError("its samples run past the end of the file")
    if page.samplesperpixel not in ((1,) if page.photometric == MOSAIC else (1, 3)):
        raise refusal(f"with {page.samplesperpixel} samples at each pixel")
    if page.dtype.kind != "f" and (page.dtype.kind != "u" or page.dtype.itemsize > 2):
        raise refusal(f"with samples of {page.dtype.name}")
    if any(page.tags.valueof(code, 1) != 1 for code in tags.INTERLEAVING):
        raise refusal("with interleaved rows or columns")


def _samples(page: Any, linearisation: Entry | None, data: bytes, max_pixels: int) -> Array:
    """Linear, as (row, column, colour)."""
    shape = (page.imagelength, page.imagewidth, page.samplesperpixel)
    if page.compression == LOSSLESS_JPEG:
        if not all(data.startswith(JPEG_START, at) for at in page.dataoffsets):
            raise ValueError("some of its samples cannot be decoded")
        # Cameras code this in many dialects. LibRaw knows them, and applies the table itself.
        found = libraw.unpacked(data, max_pixels, is_whole=True).get("samples", np.empty((0, 0)))
        if found.shape[:2] != shape[:2]:
            raise refusal("in which LibRaw finds another picture than the main one")
        return np.require(found.reshape(*shape[:2], -1)[..., : shape[2]], None, ["C", "W"])
    stored = np.moveaxis(page.asarray(squeeze=False), 0, -1).reshape(shape)
    if stored.dtype.kind == "f":
        return np.asarray(stored, np.float32)
    if linearisation is None:
        return np.asarray(stored, np.uint16)
    table = linearisation.numbers.astype(np.uint16)
    return np.asarray(np.pad(table, (0, LARGEST + 1 - len(table)), "edge")[stored])


def _check_opcodes(opcodes: bytes) -> None:
    """Each has its number, a version, flags, and the size of its parameters."""
    at = 4
    for _ in range(int.from_bytes(opcodes[:4])):
        number, _, _, size = struct.unpack_from(">4I", opcodes, at)
        first = int.from_bytes(opcodes[at + 16 : at + 20])
        marks_zeros = number == BAD_PIXELS_BY_VALUE and not first
        if not marks_zeros and number not in (BAD_PIXELS_BY_PLACE, TRIM):
            raise refusal("with corrections that depend on its stored values")
        at += 16 + size
