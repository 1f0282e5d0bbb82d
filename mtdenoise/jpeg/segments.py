"""The segments that a JPEG file is made of."""

import re
from collections.abc import Iterator

START, END = b"\xff\xd8", 0xD9
FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
HIERARCHICAL = {0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF}
MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
"""Any marker but those that have no length, or that stand inside a scan."""


def segments(data: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """Each marker with its content, and all its bytes up to the next, which may be a scan's.

    The content of the end of the picture is whatever follows it.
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
