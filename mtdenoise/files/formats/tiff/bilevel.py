"""Planes of one bit a pixel. Pillow codes the fax formats, for which tifffile has no coder."""

import io
from typing import Any

import numpy as np
import tifffile
from PIL import Image

from mtdenoise.core.arrays import Array
from mtdenoise.files.metadata.ifd import LONG, SHORT, Entry
from .planes import LOSSLESS, UNCOMPRESSED

FAX_CODERS = {2: "tiff_ccitt", 3: "group3", 4: "group4"}
"""By TIFF's code for the compression."""
GROUP_4 = 4
WIDTH, HEIGHT, BITS, COMPRESSION, STRIP_OFFSETS, ROWS_PER_STRIP, STRIP_SIZES = (
    256, 257, 258, 259, 273, 278, 279,
)  # fmt: skip


def write_bits(tiff: Any, plane: Array, compression: int) -> tuple[Entry, ...]:
    """Write the plane as one strip. Returns the entries that must replace tifffile's."""
    height, width = plane.shape
    if compression in (UNCOMPRESSED, *LOSSLESS):
        coded = tifffile.TIFF.COMPRESSORS[compression](np.packbits(plane > 0, axis=1))
    else:
        compression = compression if compression in FAX_CODERS else GROUP_4
        coded = _as_fax(plane, FAX_CODERS[compression])
    strip = np.frombuffer(coded, np.uint8)
    tiff.write(strip[None], photometric="minisblack", software=False, metadata=None)
    return (
        Entry.of(WIDTH, LONG, width),
        Entry.of(HEIGHT, LONG, height),
        Entry.of(BITS, SHORT, 1),
        Entry.of(COMPRESSION, SHORT, compression),
        Entry.of(ROWS_PER_STRIP, LONG, height),
    )


def _as_fax(plane: Array, coder: str) -> bytes:
    file = io.BytesIO()
    Image.fromarray(plane > 0).save(file, "TIFF", compression=coder, strip_size=plane.size)
    with Image.open(file) as written:
        tags = written.tag_v2  # type: ignore[attr-defined]
        (start,), (size,) = tags[STRIP_OFFSETS], tags[STRIP_SIZES]
    return file.getvalue()[start : start + size]
