"""Reading a TIFF: its series as pages, and its directories for writing back."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile

from ...arrays.layout import Layout
from ...arrays.types import Array
from ..formats import RAW
from ..ifd import Dialect, Entry, to_exif
from ..picture import FileError, Metadata, Page, Picture, check_size
from . import tags
from .planes import Planes
from .stacks import describe

WHITE_IS_ZERO, GREY, RGB, PALETTE, MASK, CMYK, YCBCR, MOSAIC, LINEAR_RAW = *range(7), 32803, 34892
MODES = {
    WHITE_IS_ZERO: "inverse",
    GREY: "grey",
    RGB: "rgb",
    PALETTE: "rgb",
    MASK: "mask",
    CMYK: "cmyk",
}
JPEG = 7
# LZW, Deflate (twice), PackBits, LZMA and Zstandard. Any other compression becomes Deflate.
LOSSLESS = (5, 8, 32946, 32773, 34925, 50000)
# Any other kind of series keeps pointers in private tags, and so cannot be copied tag by tag.
COPYABLE = ("ome", "imagej", "shaped", "uniform", "generic")


@contextmanager
def _complaints() -> Iterator[list[logging.LogRecord]]:
    """tifffile only logs a broken chain of pages, and carries on with those it has."""
    records: list[logging.LogRecord] = []
    thread = threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            records.append(record)
        return record.thread != thread

    tifffile.logger().addFilter(keep)
    try:
        yield records
    finally:
        tifffile.logger().removeFilter(keep)


def read(path: Path, name: str, max_pixels: int) -> Picture:
    with _complaints() as records, open(path, "rb") as file:
        if file.read(10)[8:] == b"CR":
            raise FileError(RAW)
        with tifffile.TiffFile(path, is_mmstack=False, _multifile=False) as tiff:
            picture = _read(tiff, path, file)
    for record in records:
        message = record.getMessage()
        if any(word in message for word in ("offset", "corrupt", "missing", "circular")):
            raise ValueError(message.rpartition("> ")[2])
    for page in picture.pages:
        assert isinstance(page.pixels, Planes)
        check_size(page.pixels.segment_pixels, max_pixels)
    if not picture.streamed:
        check_size(sum(math.prod(p.pixels.shape) // p.size("S") for p in picture.pages), max_pixels)
    return picture


def _read(tiff: Any, path: Path, file: BinaryIO) -> Picture:
    if not len(tiff.pages):
        raise ValueError("it has no pages")
    notes = _check_hidden_images(tiff)
    main = {page.offset: page.aspage() for page in tiff.pages}
    kind = tiff.series[0].kind if tiff.series else "generic"
    pages: list[Page] = []
    places, truncated = {}, False
    for series in (level for top in tiff.series for level in top.levels):
        members = list(series.pages)
        if any(member is None or member.parent is not tiff for member in members):
            raise FileError("lacks some of its planes, or keeps them in other files")
        if members[0].offset not in main or members[0].offset in places:
            continue
        stated = kind not in ("uniform", "generic")
        page = _page(tiff, path, [main[member.offset] for member in members], series, stated)
        assert isinstance(page.pixels, Planes)
        truncated |= len(members) < len(page.pixels.segments)
        for member, index in zip(members, np.ndindex(page.pixels.lead), strict=False):
            places[member.offset] = (len(pages), index)
        pages.append(describe(page, tiff, series, len(pages)))
    for offset in [offset for offset in main if offset not in places]:
        places[offset] = (len(pages), ())
        pages.append(_page(tiff, path, [main[offset]], None, stated=False))

    dialect = Dialect(tiff.byteorder, tiff.is_bigtiff)
    directories = []
    for offset, source in main.items():
        number, index = places[offset]
        expanded = pages[number].mode == "rgb"
        entries = dialect.read(
            file, offset, tags.STORAGE | ({tags.COLORMAP} if expanded else set())
        )
        directories.append(tags.Directory(number, index, entries, _encoding(source, expanded)))
    native = tags.Native(dialect, kind, truncated, directories) if kind in COPYABLE else None
    if native is None:
        notes.append(f"of its {kind.upper()} metadata, only the axes are kept")
    metadata = _metadata(tiff.pages.first, directories[0].entries, kind)
    return Picture("tiff", tuple(pages), metadata, native, warnings=tuple(notes))


def _check_hidden_images(tiff: Any) -> list[str]:
    """Look in the sub-directories, where raw files keep the picture and pyramids their levels."""
    first = tiff.pages.first
    children = list(first.pages or ()) if first.subifds else []
    if tags.DNG_VERSION in first.tags or any(
        p.photometric in (MOSAIC, LINEAR_RAW) for p in (first, *children)
    ):
        raise FileError(RAW)
    if any(child.size >= first.size for child in children):
        raise FileError(RAW if first.is_reduced else "keeps full-size images in sub-directories")
    return ["the reduced-resolution levels of its pyramid are not kept"] if children else []


def _page(tiff: Any, path: Path, members: list[Any], series: Any, stated: bool) -> Page:
    key = members[0]
    decoded_as_rgb = key.photometric == YCBCR and key.compression == JPEG
    # ImageJ's palette is a way of viewing intensities, which are what gets denoised.
    viewed = key.photometric == PALETTE and tiff.is_imagej
    mode = "rgb" if decoded_as_rgb else "grey" if viewed else MODES.get(key.photometric)
    indexed = key.photometric == PALETTE and not viewed
    if mode is None or (indexed and key.samplesperpixel > 1):
        name = getattr(key.photometric, "name", key.photometric)
        raise FileError(f"has the colour model {name}, which is not supported")
    if key.dtype is None or not isinstance(key.bitspersample, int):
        raise FileError(f"has samples of {key.bitspersample} bits, which are not supported")

    segments = [(member.dataoffsets, member.databytecounts) for member in members]
    lead, letters = _leading_axes(series, key, len(members), stated)
    if math.prod(lead) > len(members):
        # ImageJ gives a stack of over 4 GB one directory, and lays the planes end to end.
        starts = (key.dataoffsets[0] + i * key.nbytes for i in range(math.prod(lead)))
        if key.dataoffsets[0] + math.prod(lead) * key.nbytes > tiff.filehandle.size:
            raise FileError("is a truncated TIFF")
        segments = [((start,), (key.nbytes,)) for start in starts]
    planes = Planes(path, key, lead, segments, _palettes(members) if indexed else None)

    axes = letters + "".join("SZYXS"[axis] for axis in planes.kept) + "S" * indexed
    extras = [int(extra) for extra in key.extrasamples]
    alpha = next((i for i, extra in enumerate(extras) if extra), None)
    packed = key.dtype.kind == "u" and key.bitspersample < 8 * key.dtype.itemsize and not indexed
    nodata = key.tags.valueof(tags.NODATA)
    layout = Layout(
        axes,
        colour=mode in ("rgb", "cmyk") and (indexed or key.samplesperpixel - len(extras) >= 3),
        alpha=None if alpha is None else key.samplesperpixel - len(extras) + alpha,
        premultiplied=1 in extras,
        peak=2**key.bitspersample - 1 if packed else None,
        nodata=None if nodata is None or indexed else float(nodata.replace(",", ".")),
    )
    page = Page(planes, layout, "mask" if key.is_mask else mode)
    return replace(page, stated="I" not in letters)


def _leading_axes(series: Any, key: Any, count: int, stated: bool) -> tuple[tuple[int, ...], str]:
    """The axes that run across planes. Those with no meaning we know become I."""
    if series is not None and stated:
        total = math.prod(series.shape) // key.size
        for end in range(len(series.shape) + 1):
            if math.prod(series.shape[:end]) == total and (total == count or count == 1):
                letters = (letter if letter in "TZC" else "I" for letter in series.axes[:end])
                return tuple(series.shape[:end]), "".join(letters)
    return ((count,), "I") if count > 1 else ((), "")


def _palettes(members: list[Any]) -> list[Array]:
    """The colour maps, as 8 bits where that loses nothing."""
    maps = np.stack([member.colormap.T for member in members])
    shallow = not (maps % 256).any() or not (maps % 257).any()
    return list(
        (maps >> 8).astype(np.uint8)
        if shallow
        else maps.astype(np.uint8)
        if maps.max() < 256
        else maps
    )


def _encoding(page: Any, rgb: bool) -> dict[str, Any]:
    """Arguments that make tifffile store a plane as this one was, but never lossily."""
    encoding: dict[str, Any] = {
        "photometric": RGB if rgb else int(page.photometric),
        "subfiletype": int(page.subfiletype) or None,
        "extrasamples": page.extrasamples or None,
        "volumetric": page.imagedepth > 1,
        "tile": page.tile,
    }
    if page.samplesperpixel > 1:
        encoding["planarconfig"] = int(page.planarconfig)
    if page.compression != 1:
        encoding["compression"] = int(page.compression) if page.compression in LOSSLESS else 8
        encoding["predictor"] = page.predictor != 1
    return encoding


def _metadata(page: Any, entries: tuple[Entry, ...], kind: str) -> Metadata:
    data = {entry.code: entry.data for entry in entries}
    shared = tags.EXIF - ({tags.DESCRIPTION} if kind in ("ome", "imagej", "shaped") else set())
    exif = tuple(entry for entry in entries if entry.code in shared)
    # The writer's name and an upright orientation are not worth a block of EXIF.
    orientation = int(page.tags.valueof(tags.ORIENTATION, 1))
    worthwhile = orientation != 1 or any(
        entry.code not in (305, tags.ORIENTATION) for entry in exif
    )
    per_inch = {2: 1.0, 3: 2.54}.get(page.resolutionunit, 0) if tags.X_RESOLUTION in data else 0
    dpi = tuple(float(value * per_inch) for value in page.resolution)
    return Metadata(
        icc=data.get(tags.ICC),
        exif=to_exif(exif) if worthwhile else None,
        xmp=data.get(tags.XMP),
        dpi=(dpi[0], dpi[1]) if min(dpi) > 0 else None,
        orientation=orientation if 1 <= orientation <= 8 else 1,
    )
