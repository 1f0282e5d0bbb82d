"""A JPEG's quantisation tables and subsampling, and its samples before the decoder clipped them."""

import functools
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import SIDE

MIDDLE = 128
"""JPEG's level shift: this is subtracted from the samples before the DCT."""
DCT_FRAMES = {0xC0: 0xC1, 0xC1: 0xC1, 0xC2: 0xC2, 0xC9: 0xC9, 0xCA: 0xCA}
"""Each DCT-based frame marker, with the equivalent marker that allows 12-bit samples."""
WIDE_BITS = 12
SUBSAMPLINGS = ((1, 1), (1, 2), (2, 1), (2, 2))
RGB_IDENTIFIERS = list(b"RGB")
START = b"\xff\xd8"
END = 0xD9
FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
HIERARCHICAL = {0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF}
MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
"""Matches any marker but those that have no length, or that occur inside a scan."""
CORNER = 3
"""The side of the low-frequency corner of a table, which `coarseness` averages."""
ERROR_SCALE = 0.85
COARSENESS_EXPONENT = 0.64
STEP_EXPONENT = 0.15
"""The quantisation error is an empirical power law in a table's coarseness and each step.

It grows more slowly than the steps do, because most coefficients are smaller than their step.
"""
BLACK = -MIDDLE
WHITE = MIDDLE - 1


@dataclass(frozen=True, eq=False)
class Coding:
    """How a JPEG was quantised.

    Attributes:
        steps: The quantisation tables, as (plane, 8, 8), for luma alone or for luma, Cb and Cr.
        subsampling: The rows and the columns that one sample of Cb or Cr stands for.
        data: The file's bytes, if they are at hand.
    """

    steps: Array
    subsampling: tuple[int, int] = (1, 1)
    data: bytes | None = None

    @classmethod
    def of(cls, image: Any, data: bytes | None = None) -> "Coding | None":
        """Read the coding of a Pillow image. Returns None unless it is a lossy grey or
        YCbCr JPEG.
        """
        tables = getattr(image, "quantization", None)
        if not tables or image.mode not in ("L", "RGB"):
            return None
        if data and any(marker in FRAMES - set(DCT_FRAMES) for marker, _, _ in segments(data)):
            return None
        identifiers, columns, rows, numbers = zip(*image.layer, strict=True)
        if len(numbers) != len(image.getbands()) or not set(numbers) <= set(tables):
            return None
        steps = np.array([tables[n] for n in numbers], np.float32).reshape(-1, SIDE, SIDE).clip(1)
        if len(steps) == 1:
            return cls(steps, data=data)
        of_cb, of_cr = ((rows[0] / rows[n], columns[0] / columns[n]) for n in (1, 2))
        if _is_rgb(image.info, list(identifiers)) or of_cb != of_cr or of_cb not in SUBSAMPLINGS:
            return None
        return cls(steps, (int(of_cb[0]), int(of_cb[1])), data)

    @property
    def quality(self) -> int:
        """The libjpeg quality, from 1 to 100, whose luma table is most like this one."""
        distances = np.abs(np.log(standard_tables()[0] / self.steps[0].ravel())).sum(axis=1)
        return int(distances.argmin()) + 1

    def unclipped(self, pixels: Array) -> Array:
        """Return the decoded `pixels` with their overshoot beyond black and white restored.

        The quantisation intervals are centred on those unclipped values. Relabelling the file as
        12-bit makes the decoder give the same picture around a higher level, with room to spare.
        """
        if self.data is None or (pixels.min() > 0 and pixels.max() < 2 * MIDDLE - 1):
            return pixels
        import imagecodecs

        try:
            wide = imagecodecs.jpeg8_decode(_as_wide(self.data)).view(np.int16)
        except imagecodecs.Jpeg8Error:
            return pixels  # a damaged file may decode only at its own depth
        wide -= 2 ** (WIDE_BITS - 1) - MIDDLE
        return np.asarray(wide)


def _is_rgb(info: dict[str, Any], identifiers: list[int]) -> bool:
    """Decide as libjpeg does: by a JFIF segment, else by Adobe's, else by the components' names."""
    if "jfif" in info:
        return False
    if "adobe_transform" in info:
        return bool(info["adobe_transform"] == 0)
    return identifiers == RGB_IDENTIFIERS


def _as_wide(data: bytes) -> bytes:
    parts = [START]
    for marker, _, stored in segments(data):
        if marker in FRAMES:
            # A frame begins with its marker, two bytes of length, and the bits of a sample.
            stored = bytes([0xFF, DCT_FRAMES[marker], *stored[2:4], WIDE_BITS]) + stored[5:]
        parts.append(stored)
    return b"".join([*parts, bytes([0xFF, END])])


@functools.cache
def standard_tables() -> Array:
    """Return libjpeg's quantisation tables, as (luma or chroma, quality from 1 to 100, 64)."""
    from PIL import Image

    Image.new("RGB", (1, 1)).save(file := io.BytesIO(), "JPEG", quality=50)
    image: Any = Image.open(file)
    tables, quality = np.array([*image.quantization.values()]), np.arange(1, 101)[:, None]
    percent = np.where(quality < 50, 5000 // quality, 200 - 2 * quality)
    return np.asarray(((percent * tables[:, None] + 50) // 100).clip(1, 255))


def segments(data: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """Yield each marker, its content, and all its bytes up to the next marker, scan included.

    The content of the end-of-image marker is whatever follows it.
    """
    found = MARKER.search(data, 2)
    while found:
        marker, start, at = found[1][0], found.start(), found.end()
        if marker == END:
            yield marker, data[at:], b""
            return
        length = int.from_bytes(data[at : at + 2])
        found = MARKER.search(data, at + length)
        yield marker, data[at + 2 : at + length], data[start : found.start() if found else None]


def coarseness(steps: Array) -> Array:
    """Return each plane's mean quantisation step at the lowest frequencies, as (plane, 1, 1)."""
    return np.asarray(steps[:, :CORNER, :CORNER].mean(axis=(1, 2), keepdims=True))


def compression_error(steps: Array) -> Array:
    """Estimate the standard deviation of the error from quantising with these steps."""
    usual = coarseness(steps)
    return np.asarray(ERROR_SCALE * usual**COARSENESS_EXPONENT * (steps / usual) ** STEP_EXPONENT)
