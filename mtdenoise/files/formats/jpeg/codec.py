"""A JPEG's pixels, to and from libjpeg.

imagecodecs works on NumPy's arrays directly. Pillow gives the same pixels, but its copies of the
picture double the time.
"""

import imagecodecs
import numpy as np

from mtdenoise.core.arrays import Array


def decoded(data: bytes) -> Array:
    """Decode a file to grey, RGB or CMYK. Blocks that it lacks come out grey."""
    stored = np.asarray(imagecodecs.jpeg8_decode(data))
    return ~stored if _is_cmyk(stored) else stored


def encoded(pixels: Array, quality: int) -> bytes:
    """Encode grey, RGB or CMYK, with no chroma subsampling."""
    space = "CMYK" if _is_cmyk(pixels) else None
    stored = np.ascontiguousarray(~pixels if space else pixels)
    return bytes(
        imagecodecs.jpeg8_encode(
            stored, quality, colorspace=space, outcolorspace=space, subsampling="444"
        )
    )


def _is_cmyk(pixels: Array) -> bool:
    """Test for four channels. By Adobe's convention, a JPEG stores those inverted."""
    return pixels.shape[2:] == (4,)
