"""The coding of a Pillow image, which its owner may have changed since it was opened."""

import contextlib
import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mtdenoise.core.arrays import Array
from .coding import Coding
from .planes import in_blocks, windows

ASTRAY = 0.18
"""Coefficients that were never rounded typically lie a quarter of a step from a multiple of it."""


def coding_of(image: Any) -> Coding | None:
    """Call it before the image is loaded, since Pillow then lets go of its file."""
    data = _file_of(image)
    coding = Coding.of(image, data)
    if coding is None:
        return None
    pixels = np.asarray(image)
    if data is not None and np.array_equal(_decoded(data), pixels):
        return coding
    return replace(coding, data=None) if _lies_on_the_steps(pixels, coding) else None


def _file_of(image: Any) -> bytes | None:
    with contextlib.suppress(OSError, ValueError):
        if image.fp is not None:
            # Pillow seeks to the pixels by itself.
            image.fp.seek(0)
            return bytes(image.fp.read())
        if image.filename and Path(image.filename).is_file():
            return Path(image.filename).read_bytes()
    return None


def _decoded(data: bytes) -> Array:
    """Empty if the file is no longer a JPEG."""
    from PIL import Image

    with contextlib.suppress(OSError), Image.open(io.BytesIO(data), formats=["JPEG"]) as image:
        return np.asarray(image)
    return np.zeros(0)


def _lies_on_the_steps(pixels: Array, coding: Coding) -> bool:
    lumas = [window[:1] for window in windows(pixels)]
    if not lumas:
        return False
    multiples = np.abs(in_blocks(np, np.concatenate(lumas)) / coding.steps[0].ravel())
    stored = multiples[multiples > 1 / 2]
    return not stored.size or bool(np.median(np.abs(stored - np.rint(stored))) < ASTRAY)
