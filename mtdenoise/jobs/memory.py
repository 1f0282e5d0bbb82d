"""Handing freed memory back to the system, before an encoder asks for a picture's worth."""

import ctypes
import math
import sys

from mtdenoise.files.picture import Page

LEAST_SAMPLES = 1 << 24
"""After a smaller picture, the next one makes better use of that memory."""


def release_after(pages: list[Page]) -> None:
    """glibc keeps what a worker has freed, where the main thread cannot use it."""
    is_large = sum(math.prod(page.pixels.shape) for page in pages) >= LEAST_SAMPLES
    if is_large and sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)
