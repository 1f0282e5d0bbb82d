"""TIFF directories, which EXIF also uses, as raw entries.

tifffile cannot write the EXIF and GPS directories, and Pillow changes the types of their values.
"""

import io
import struct
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

ASCII, LONG, RATIONAL, UNDEFINED, SIGNED_RATIONAL, IFD, LONG8, IFD8 = 2, 4, 5, 7, 10, 13, 16, 18
# For each type: the bytes in a number, and the numbers in a value.
SIZES = dict.fromkeys((1, 2, 6, 7), (1, 1)) | dict.fromkeys((3, 8), (2, 1))
SIZES |= dict.fromkeys((4, 9, 11, 13), (4, 1)) | dict.fromkeys((5, 10), (4, 2))
SIZES |= dict.fromkeys((12, 16, 17, 18), (8, 1))
DIRECTORIES = (34665, 34853, 40965)
"""The tags that point to the EXIF, GPS and interoperability directories."""


@dataclass(frozen=True)
class Entry:
    """A tag, with its numbers in little-endian order or the directory that it points to."""

    code: int
    type: int
    data: bytes = b""
    children: tuple["Entry", ...] | None = None

    @property
    def count(self) -> int:
        width, numbers = SIZES[self.type]
        return len(self.data) // (width * numbers)


@dataclass(frozen=True)
class Dialect:
    """A byte order ("<" or ">"), and whether offsets have 64 bits."""

    order: str
    big: bool = False

    def ordered(self, type: int, data: bytes) -> bytes:
        """Swap between this byte order and little-endian."""
        return (
            data
            if self.order == "<"
            else np.frombuffer(data, f"u{SIZES[type][0]}").byteswap().tobytes()
        )

    @property
    def _structs(self) -> tuple[struct.Struct, ...]:
        """A directory's count of entries, one entry, and an offset."""
        codes = ("Q", "HHQ8s", "Q") if self.big else ("H", "HHI4s", "I")
        return tuple(struct.Struct(self.order + code) for code in codes)

    def read(
        self, file: BinaryIO, offset: int, skip: frozenset[int] = frozenset(), depth: int = 0
    ) -> tuple[Entry, ...]:
        number, entry, pointer = self._structs
        length = file.seek(0, io.SEEK_END)
        file.seek(offset)
        (count,) = number.unpack(file.read(number.size))
        entries = []
        for code, type, values, field in entry.iter_unpack(
            file.read(min(count, 4096) * entry.size)
        ):
            if code in skip or type not in SIZES:
                continue
            size = values * SIZES[type][0] * SIZES[type][1]
            if size > pointer.size:
                (at,) = pointer.unpack(field)
                if at + size > length:
                    raise ValueError(f"tag {code} lies beyond the end of the file")
                file.seek(at)
                field = file.read(size)
            data = self.ordered(type, field[:size])
            if code in DIRECTORIES:
                if depth < 2 and 0 < (at := int.from_bytes(data, "little")) < length:
                    entries.append(Entry(code, LONG, children=self.read(file, at, depth=depth + 1)))
            elif type not in (IFD, IFD8):
                entries.append(Entry(code, type, data))
        return tuple(entries)

    def pack(self, entries: tuple[Entry, ...], offset: int) -> bytes:
        """A directory and all that it points to, as they are to lie at an even `offset`."""
        number, entry, pointer = self._structs
        table, heap = number.pack(len(entries)), b""
        start = offset + number.size + len(entries) * entry.size + pointer.size
        for tag in sorted(entries, key=lambda tag: tag.code):
            at = start + len(heap)
            if tag.children is not None:
                table += entry.pack(tag.code, LONG8 if self.big else LONG, 1, pointer.pack(at))
                heap += self.pack(tag.children, at)
                continue
            data = self.ordered(tag.type, tag.data)
            inline = len(data) <= pointer.size
            table += entry.pack(tag.code, tag.type, tag.count, data if inline else pointer.pack(at))
            heap += b"" if inline else data + bytes(len(data) % 2)
        return table + pointer.pack(0) + heap


def from_exif(exif: bytes) -> tuple[Entry, ...]:
    dialect = Dialect("<" if exif.startswith(b"II") else ">")
    return dialect.read(io.BytesIO(exif), struct.unpack_from(dialect.order + "I", exif, 4)[0])


def to_exif(entries: tuple[Entry, ...]) -> bytes:
    return b"II*\0\x08\0\0\0" + Dialect("<").pack(entries, 8)
