"""Which tags are copied, and what is remembered of each directory."""

from dataclasses import dataclass
from typing import Any

from ..ifd import Dialect, Entry

DESCRIPTION, ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 270, 274, 282, 283, 296
SUBFILE_TYPE, COLORMAP, XMP, ICC, DNG_VERSION, NODATA = 254, 320, 700, 34675, 50706, 42113

# How the old file stored its samples, and pointers into it.
STORAGE = frozenset(
    {*range(254, 260), 262, 266, 273, 277, 278, 279, 284, 288, 289, 292, 293, 317, *range(322, 326)}
    | {330, 338, 339, 347, *range(512, 522), *range(529, 533), 32997, 32998, 50674}
)
# What EXIF's first directory shares with TIFF's.
EXIF = frozenset({DESCRIPTION, 271, 272, ORIENTATION, 305, 306, 315, 33432, 34665, 34853})
# What --strip leaves.
DISPLAY = frozenset(
    {ORIENTATION, 282, 283, 296, 301, 318, 319, COLORMAP, 332, 340, 341, ICC, NODATA}
)


@dataclass(frozen=True)
class Directory:
    """One directory of the file: the plane it holds, its tags, and how it was encoded.

    `index` is the plane's place along the page's leading axes.
    """

    page: int
    index: tuple[int, ...]
    entries: tuple[Entry, ...]
    encoding: dict[str, Any]


@dataclass(frozen=True)
class Native:
    """`kind` is tifffile's name for the series. A `truncated` stack has just one directory."""

    dialect: Dialect
    kind: str
    truncated: bool
    directories: list[Directory]
