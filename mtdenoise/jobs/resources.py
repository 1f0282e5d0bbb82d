"""What work on a file needs: inputs that hold still, room beside the output, and memory."""

import ctypes
import hashlib
import math
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from mtdenoise.core.arrays.samples import Storage
from mtdenoise.files.catalogue import IN_MEMORY
from mtdenoise.files.picture import FileError, Page
from mtdenoise.restore.inputs import solving_layout
from .request import Request, Task

SEAM_BYTES = {1: 0.01, 2: 0.1, 3: 0.6}
"""By number of axes: what the blocks' faces take, for each sample."""
WITH_PYRAMID = 4 / 3
"""The lower levels of an OME-Zarr add up to a third."""
MIN_SAMPLES_TO_TRIM = 1 << 23
"""Memory is handed back only after a picture this large. A smaller one's is reused."""
ASSUMED_MEMORY = 4 << 30
SMALL_FILE_BYTES = 1 << 18
DECODED_WHOLE = ["JPEG", "PNG", "WEBP", "BMP", "PPM", "AVIF", "GIF"]
BYTES_PER_PIXEL = 16
"""As measured on a colour JPEG of 24 MP."""
STREAMING_BYTES = 3 * IN_MEMORY
"""Any other file is streamed, or is small enough for its input, result and blocks to fit this."""


class WatchedFiles:
    """Notices if a task's files change while it runs, since most are read bit by bit."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = paths
        self.fingerprints = list(map(_fingerprint, paths))

    def check_unchanged(self) -> None:
        for path, before in zip(self.paths, self.fingerprints, strict=True):
            if _fingerprint(path) != before:
                subject = "it" if path == self.paths[0] else str(path)
                raise FileError(f"{subject} changed during the run; try again once it is at rest")

    @contextmanager
    def watched(self) -> Iterator[None]:
        """If anything fails in this block after the files have changed, give that as the cause."""
        try:
            yield
        except Exception:
            self.check_unchanged()
            raise


def _fingerprint(path: Path) -> str:
    """Hash the size and time of a file, or of every file in a store."""
    digest = hashlib.blake2s()
    walk = (os.path.join(top, name) for top, _, names in os.walk(path) for name in names)
    for name in sorted(walk) or [str(path)]:
        with suppress(FileNotFoundError):
            status = os.stat(name)
            state = (os.path.realpath(name), status.st_size, status.st_mtime_ns)
            digest.update(ascii(state).encode())
    return digest.hexdigest()


def room_needed(
    page: Page, storage: Storage, task: Task, request: Request, other_inputs: int = 0
) -> int:
    """Return the most bytes on disk that a streamed page takes at once, if nothing compresses.

    `other_inputs` are the bytes of any reference or noisy copy.
    """
    samples = math.prod(page.pixels.shape)
    result = samples * storage.dtype.itemsize
    output = result * (WITH_PYRAMID if task.writes_a_store else 1)
    space = solving_layout(page.layout, page.pixels.shape, request.settings).space
    seams = samples * SEAM_BYTES[len(space)]
    maps = bool(task.others.noise_map) + bool(task.others.removed)
    side_outputs = result if task.others.save_noisy else 0
    side_outputs += samples * np.float32().nbytes * maps
    inputs = unpacked_bytes(page) + other_inputs
    # Unless a side output shows them, the inputs give their room to the output.
    in_turn = inputs + output if task.keeps_noisy else max(inputs, output)
    return math.ceil(result + seams + side_outputs + in_turn)


def unpacked_bytes(page: Page) -> int:
    """Return the size of the chunked pixels and masks, which are copied to be quick to read."""
    arrays = [array for array in (page.pixels, page.mask) if getattr(array, "chunks", None)]
    return sum(math.prod(array.shape) * array.dtype.itemsize for array in arrays if array)


def release_after(pages: Sequence[Page]) -> None:
    """Hand freed memory back to the system, before an encoder asks for a picture's worth.

    glibc keeps what a worker has freed, where the main thread cannot use it.
    """
    is_large = sum(math.prod(page.pixels.shape) for page in pages) >= MIN_SAMPLES_TO_TRIM
    if is_large and sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)


def usable_memory() -> int:
    """Return the machine's memory, or a container's share of it."""
    total = ASSUMED_MEMORY
    # A system that cannot say is no reason to fail.
    with suppress(Exception):
        import psutil

        total = psutil.virtual_memory().total
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


def memory_needed(path: Path) -> int:
    """Estimate from its header the most memory that a file will take."""
    from mtdenoise.files.formats.pillow import Image

    with suppress(Exception):
        if path.is_file() and path.stat().st_size < SMALL_FILE_BYTES:
            return 0
        with Image.open(path, formats=DECODED_WHOLE) as image:
            return BYTES_PER_PIXEL * image.width * image.height
    return STREAMING_BYTES
