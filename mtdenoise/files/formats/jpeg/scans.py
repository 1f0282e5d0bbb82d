"""A JPEG whose scans end too soon. libjpeg decodes it all the same, and makes up the rest."""

import math
import struct
from collections.abc import Iterator

import imagecodecs
import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import SIDE
from mtdenoise.core.jpeg.coding import END, FRAMES, MIDDLE, segments
from mtdenoise.files.picture import FileError
from .codec import decoded

SCAN = 0xDA
FIRST_RESTART = 0xD0
HUFFMAN = {0xC0, 0xC1, 0xC2, 0xC3}
PROGRESSIVE = {0xC2, 0xCA}
LAST_COEFFICIENT = SIDE * SIDE - 1
FILLER = bytes(range(1, 255))
MORE_DATA = FILLER + b"".join(bytes([0xFF, FIRST_RESTART + n]) + FILLER for n in range(8))
"""Coded data that a decoder takes up, even if it awaits a restart marker."""


def check_length(data: bytes) -> None:
    """Refuse, before it is decoded, a file with less than a bit for each block that it declares."""
    for marker, content, _ in segments(data):
        if marker in HUFFMAN:
            height, width = struct.unpack_from(">HH", content, 1)
            if math.ceil(height / SIDE) * math.ceil(width / SIDE) > 8 * len(data):
                problem = f"{len(data):,} bytes cannot hold {width} × {height} pixels"
                raise FileError(f"is a truncated JPEG: {problem}")


def early_end(data: bytes, pixels: Array) -> Iterator[str]:
    """Return a warning if the file was cut short and then closed."""
    if _lacks_scans(data):
        yield "it was cut short: its last scans are missing, so it lacks detail or colour"
    elif _is_blank(pixels[-1, -1]) and (rows := _rows_that_more_data_change(data, pixels)):
        yield f"it was cut short: its last {rows} rows are missing, in whole or in part, and grey"


def _lacks_scans(data: bytes) -> bool:
    """Test whether some plane never gets the last bit of its last coefficient."""
    unfinished, progressive = set(), False
    for marker, content, _ in segments(data):
        if marker in FRAMES:
            # Three bytes for each plane follow the frame's head of six. The first names it.
            unfinished, progressive = set(content[6::3]), marker in PROGRESSIVE
        elif marker == SCAN:
            *planes, _, last, bits = content[1:]
            bits_to_come = bits & 0xF
            if not progressive or (last == LAST_COEFFICIENT and not bits_to_come):
                unfinished -= set(planes[::2])
    return bool(unfinished)


def _is_blank(pixel: Array) -> bool:
    """Test for a block with no data, which is mid-grey. That is inverted in CMYK."""
    return bool(np.isin(pixel, (MIDDLE - 1, MIDDLE)).all())


def _rows_that_more_data_change(data: bytes, pixels: Array) -> int:
    """Count the rows from the first that changes if data are appended. A whole scan has none."""
    body = b"".join(stored for _, _, stored in segments(data))
    longer = data[:2] + body + MORE_DATA + bytes([0xFF, END])
    try:
        changed = (decoded(longer) != pixels).reshape(len(pixels), -1).any(axis=1)
    except imagecodecs.Jpeg8Error:
        return 0
    return len(pixels) - int(changed.argmax()) if changed.any() else 0
