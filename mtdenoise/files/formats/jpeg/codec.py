"""A JPEG's pixels, to and from libjpeg.

imagecodecs works on NumPy's arrays directly. Pillow gives the same pixels, but its copies of the
picture double the time.
"""

from typing import Any

import imagecodecs
import numpy as np

from mtdenoise.core.arrays import Array

COLOUR_SPACES: dict[str, dict[str, Any]] = {
    "L": {},
    "RGB": {"subsampling": "444"},
    "CMYK": {"colorspace": "CMYK", "outcolorspace": "CMYK"},
}


def decoded(data: bytes, mode: str) -> Array:
    """Decode a file, whose pixels have this mode of Pillow's. What it lacks comes out grey."""
    return _inverted_if_cmyk(np.asarray(imagecodecs.jpeg8_decode(data)), mode)


def encoded(pixels: Array, mode: str, quality: int) -> bytes:
    """Encode with no subsampling."""
    stored = np.ascontiguousarray(_inverted_if_cmyk(pixels, mode))
    return bytes(imagecodecs.jpeg8_encode(stored, quality, **COLOUR_SPACES[mode]))


def _inverted_if_cmyk(pixels: Array, mode: str) -> Array:
    """By Adobe's convention, a JPEG stores full ink as 0."""
    return ~pixels if mode == "CMYK" else pixels
