"""Writing a TIFF, a plane or a band of tiles at a time."""

import math
import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...arrays.ondisk import PIECE_BYTES, read_ahead
from ...arrays.regions import regions, regular_edges
from ...arrays.types import Array
from ...arrays.views import Squeezed
from ..ifd import (
    ASCII,
    LONG,
    LONG8,
    RATIONAL,
    SIGNED_RATIONAL,
    UNDEFINED,
    Dialect,
    Entry,
    from_exif,
)
from ..picture import Page, Picture, Saving
from . import tags
from .stacks import self_contained

PHOTOMETRIC = {"inverse": 0, "grey": 1, "rgb": 2, "mask": 4, "cmyk": 5}
CLASSIC_LIMIT = 3 << 30
"""Leaves room under 4 GB for compression that expands."""
WHOLE_PLANE = 4 * PIECE_BYTES
"""A larger plane that is not in memory is written as tiles."""


def write(picture: Picture, path: Path, saving: Saving) -> None:
    native: tags.Native | None = picture.native
    large = sum(page.nbytes for page in picture.pages) > CLASSIC_LIMIT
    if native is None:
        order = ">" if picture.pages[0].pixels.dtype.byteorder == ">" else "<"
        dialect = Dialect(order, large)
    else:
        dialect = replace(
            native.dialect, big=native.dialect.big or (large and native.kind != "imagej")
        )
    ome = native is None and len(picture.pages) == 1 and _needs_ome(picture.pages[0])
    with (
        open(path, "wb") as file,
        tifffile.TiffWriter(file, bigtiff=dialect.big, byteorder=dialect.order, ome=ome) as tiff,
    ):
        written = (
            _write_fresh(tiff, picture, dialect, ome)
            if native is None
            else _write_back(tiff, picture, dialect, saving.strip)
        )
    _attach_directories(path, dialect, written)


def _write_back(
    tiff: Any, picture: Picture, dialect: Dialect, strip: bool
) -> list[tuple[Entry, ...]]:
    """Write the directories as they were. Returns the entries of each."""
    native: tags.Native = picture.native
    structural = native.kind in ("ome", "imagej", "shaped")
    # ImageJ reads one directory, and takes the planes to lie end to end.
    as_one = native.truncated or (native.kind == "imagej" and len(picture.pages) == 1)
    written, done = [], set()
    for directory in native.directories:
        if as_one and directory.page in done:
            continue
        done.add(directory.page)
        entries = directory.entries
        if strip:
            entries = tuple(
                e
                for e in entries
                if e.code in tags.DISPLAY or (e.code == tags.DESCRIPTION and structural)
            )
        if native.kind == "ome":
            entries = tuple(
                replace(e, data=self_contained(e.data)) if e.code == tags.DESCRIPTION else e
                for e in entries
            )
        page = picture.pages[directory.page]
        options = directory.encoding | _tag_options(entries, dialect) | {"metadata": None}
        if as_one:
            huge = page.nbytes > (4 << 30) - (64 << 20) and not dialect.big
            options["truncate"] = (native.truncated or huge) and not options.get("compression")
        _write_planes(
            tiff, page, len(directory.index), None if as_one else directory.index, options
        )
        written.append(entries)
    return written


def _write_fresh(
    tiff: Any, picture: Picture, dialect: Dialect, ome: bool
) -> list[tuple[Entry, ...]]:
    """Write a picture that came from another format."""
    metadata = picture.metadata
    try:
        entries = (
            [entry for entry in from_exif(metadata.exif) if entry.code in tags.EXIF]
            if metadata.exif
            else []
        )
    except (ValueError, struct.error):
        entries = []
    entries += [
        Entry(code, kind, data)
        for code, kind, data in ((tags.ICC, UNDEFINED, metadata.icc), (tags.XMP, 1, metadata.xmp))
        if data
    ]
    # If one series describes its shape, tifffile expects it of them all.
    stacks = any(page.planes > 1 for page in picture.pages)
    for page in map(_without_lone_sample, picture.pages):
        layout = page.layout
        nodata = (
            []
            if layout.nodata is None
            else [Entry(tags.NODATA, ASCII, f"{layout.nodata:.17g}\0".encode())]
        )
        options = _tag_options((*entries, *nodata), dialect)
        options |= {
            "photometric": PHOTOMETRIC[page.mode],
            "compression": "zlib",
            "compressionargs": {"level": 1},
        }
        if page.size("S") > 1:
            first = {"rgb": 3, "cmyk": 4}.get(page.mode, 1)
            options["planarconfig"] = "contig" if layout.axes.endswith("S") else "separate"
            kind = 1 if layout.premultiplied else 2
            options["extrasamples"] = [
                kind * (i == layout.alpha) for i in range(first, page.size("S"))
            ]
        if metadata.dpi:
            options |= {"resolution": metadata.dpi, "resolutionunit": 2}
        options["metadata"] = _axes_metadata(page, ome) if stacks else None
        _write_planes(tiff, page, len(layout.axes.rstrip("SYX")), None, options)
    return [tuple(entries)]


def _without_lone_sample(page: Page) -> Page:
    """tifffile would take an axis of one sample for the columns."""
    axes = page.layout.axes
    if "S" not in axes or page.size("S") > 1:
        return page
    layout = replace(page.layout, axes=axes.replace("S", ""))
    return replace(page, pixels=Squeezed(page.pixels, axes.index("S")), layout=layout)


def _needs_ome(page: Page) -> bool:
    axes, dtype = page.layout.axes, page.pixels.dtype
    representable = (
        "I" not in axes
        and axes.rstrip("S").endswith("YX")
        and dtype.str[1:] not in ("f2", "i8", "u8")
    )
    return page.planes > 1 and representable and bool(page.layout.spacing or any(page.names))


def _axes_metadata(page: Page, ome: bool) -> dict[str, Any]:
    metadata: dict[str, Any] = {"axes": page.layout.axes}
    if ome:
        for letter, size in page.layout.spacing.items():
            metadata[f"PhysicalSize{letter}"] = size
            metadata[f"PhysicalSize{letter}Unit"] = page.length_unit or "pixel"
        if len(page.names) == page.size("C"):
            metadata["Channel"] = {"Name": list(page.names)}
    return metadata


def _tag_options(entries: tuple[Entry, ...], dialect: Dialect) -> dict[str, Any]:
    """Arguments that make tifffile write these tags."""
    options: dict[str, Any] = {"software": False}
    found = {entry.code: entry for entry in entries}
    x, y, unit = (
        found.pop(code, None)
        for code in (tags.X_RESOLUTION, tags.Y_RESOLUTION, tags.RESOLUTION_UNIT)
    )
    if x and y and x.type == y.type == RATIONAL:
        ratios = [struct.unpack_from("<II", entry.data) for entry in (x, y)]
        options["resolution"] = [ratio if ratio[1] else (0, 1) for ratio in ratios]
        options["resolutionunit"] = unit.data[0] if unit else 2
    if colormap := found.pop(tags.COLORMAP, None):
        options["colormap"] = np.frombuffer(colormap.data, "<u2").reshape(3, -1)
    options["extratags"] = [
        _extra_tag(entry, dialect) for entry in found.values() if entry.children or entry.data
    ]
    return options


def _extra_tag(entry: Entry, dialect: Dialect) -> tuple[Any, ...]:
    if entry.children:
        # tifffile will not write a pointer, so the unused code before its own keeps its place.
        return entry.code - 1, LONG8 if dialect.big else LONG, 1, 0, True
    value: Any = dialect.ordered(entry.type, entry.data)
    if entry.type in (RATIONAL, SIGNED_RATIONAL):
        # Given as bytes, tifffile would count each fraction twice.
        value = np.frombuffer(entry.data, "<u4" if entry.type == RATIONAL else "<i4").tolist()
    return entry.code, entry.type, entry.count, value, True


def _write_planes(
    tiff: Any, page: Page, leading: int, index: tuple[int, ...] | None, options: dict[str, Any]
) -> None:
    """Write the plane at `index` along the `leading` axes, or with None, all of them."""
    pixels = page.pixels
    lead, plane = pixels.shape[:leading], pixels.shape[leading:]
    indices = list(np.ndindex(lead)) if index is None else [index]
    if options["photometric"] == PHOTOMETRIC["mask"]:
        tiff.write(_read(page, indices[0], ()) > 0, **options | {"predictor": None})
        return
    if page.layout.peak is not None and page.layout.peak.bit_length() < 8 * pixels.dtype.itemsize:
        # tifffile packs odd depths only in plain strips.
        options |= {
            "bitspersample": page.layout.peak.bit_length(),
            "compression": None,
            "predictor": None,
            "tile": None,
        }
    elif math.prod(plane) * pixels.dtype.itemsize > WHOLE_PLANE and not isinstance(
        pixels, np.ndarray
    ):
        options["tile"] = options.get("tile") or (512, 512)
    if options.get("volumetric"):
        options["tile"] = None
    if pixels.dtype.kind != "f" and pixels.dtype.itemsize == 8:
        options["predictor"] = None
    tile = options.get("tile")
    separate = options.get("planarconfig") in (2, "separate")
    if not tile and len(indices) == 1:
        data: Any = _read(page, indices[0], ()).reshape(pixels.shape if index is None else plane)
    else:
        data = (
            piece
            for at in indices
            for piece in (_tiles(page, at, tile, separate) if tile else [_read(page, at, ())])
        )
    shape = pixels.shape if index is None else plane
    tiff.write(data, shape=shape, dtype=pixels.dtype, buffersize=4 * PIECE_BYTES, **options)


def _read(page: Page, index: tuple[int, ...], region: tuple[slice, ...]) -> Array:
    """`page.pixels[index][region]`, with the axes that are not named taken whole."""
    rest = page.pixels.shape[len(index) + len(region) :]
    whole = (*(slice(i, i + 1) for i in index), *region, *(slice(0, n) for n in rest))
    return np.asarray(page.pixels[whole])[(0,) * len(index)]


def _tiles(
    page: Page, index: tuple[int, ...], tile: tuple[int, int], separate: bool
) -> Iterator[Array]:
    samples = [(s,) for s in range(page.pixels.shape[len(index)])] if separate else [()]
    height, width = page.pixels.shape[len(index) + separate :][:2]
    across = tile[1] * max(PIECE_BYTES // (math.prod(tile) * page.size("S") * 8), 1)
    bands = regions(regular_edges((height, width), (tile[0], across)))
    for sample in samples:
        for band in read_ahead(partial(_read, page, index + sample), bands):
            yield from (band[:, at : at + tile[1]] for at in range(0, band.shape[1], tile[1]))


def _attach_directories(path: Path, dialect: Dialect, written: list[tuple[Entry, ...]]) -> None:
    """Append the EXIF and GPS directories, and point their tags at them."""
    wanted = [(n, e) for n, entries in enumerate(written) for e in entries if e.children]
    if not wanted:
        return
    with tifffile.TiffFile(path) as tiff:
        fields = [tiff.pages[n].aspage().tags[entry.code - 1].offset for n, entry in wanted]
    with open(path, "r+b") as file:
        for field, (_, entry) in zip(fields, wanted, strict=True):
            end = file.seek(0, 2)
            at = end + end % 2
            file.write(bytes(end % 2) + dialect.pack(entry.children or (), at))
            file.seek(field)
            file.write(struct.pack(dialect.order + "H", entry.code))
            file.seek(field + (12 if dialect.big else 8))
            file.write(struct.pack(dialect.order + ("Q" if dialect.big else "I"), at))
