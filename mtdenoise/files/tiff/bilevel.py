"""Planes of one bit a pixel. Pillow codes them, since tifffile has no coder for the fax formats."""

import io
from typing import Any

import numpy as np
from PIL import Image

from ...arrays.types import Array
from ..ifd import LONG, SHORT, Entry

CODERS = {
    1: "raw",
    2: "tiff_ccitt",
    3: "group3",
    4: "group4",
    5: "tiff_lzw",
    8: "tiff_adobe_deflate",
    32773: "packbits",
}
"""By TIFF's code for the compression."""
GROUP_4 = 4
WIDTH, HEIGHT, BITS, COMPRESSION, STRIP_OFFSETS, ROWS_PER_STRIP, STRIP_SIZES = (
    256, 257, 258, 259, 273, 278, 279,
)  # fmt: skip


def write_bits(tiff: Any, plane: Array, compression: int) -> tuple[Entry, ...]:
    """Write the plane as one strip. Returns the entries that must replace tifffile's."""
    compression = compression if compression in CODERS else GROUP_4
    height, width = plane.shape
    file = io.BytesIO()
    Image.fromarray(plane > 0).save(
        file, "TIFF", compression=CODERS[compression], strip_size=plane.size
    )
    with Image.open(file) as written:
        tags = written.tag_v2  # type: ignore[attr-defined]
        (start,), (size,) = tags[STRIP_OFFSETS], tags[STRIP_SIZES]
    strip = np.frombuffer(file.getvalue(), np.uint8, size, start)
    tiff.write(strip[None], photometric="minisblack", software=False, metadata=None)
    return (
        Entry.of(WIDTH, LONG, width),
        Entry.of(HEIGHT, LONG, height),
        Entry.of(BITS, SHORT, 1),
        Entry.of(COMPRESSION, SHORT, compression),
        Entry.of(ROWS_PER_STRIP, LONG, height),
    )
