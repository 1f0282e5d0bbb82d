"""A mark on a file that says what it was written as, whatever its format.

It lies in the last digits of the modification time. So it changes nothing in the file, and is
gone once anything else writes to it.
"""

import os
import zlib
from contextlib import suppress
from pathlib import Path

TICK_NS = 100
"""The finest time that NTFS keeps."""
PERIOD_NS = 10_000_000
"""The time is set back by less than this. One file in 100,000 bears a given mark by chance."""


def _digits(role: str) -> int:
    """Never zero, which is what the time of a file from a camera or an archive ends in."""
    return TICK_NS * (1 + zlib.crc32(role.encode()) % (PERIOD_NS // TICK_NS - 1))


def stamp(path: Path, role: str) -> None:
    """Mark a file, if its file system allows."""
    with suppress(OSError):
        status = path.stat()
        excess = (status.st_mtime_ns - _digits(role)) % PERIOD_NS
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns - excess))


def is_stamped(path: Path, role: str) -> bool:
    return path.stat().st_mtime_ns % PERIOD_NS == _digits(role)
