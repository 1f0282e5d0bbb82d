"""OpenEXR. Each layer of light is a page; depth, IDs, vectors and alpha pass through."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import OpenEXR

from ..arrays.types import Array, whole
from . import losses
from .picture import FileError, Page, Picture, Saving, check_size, plain_page, unsupported

NOT_LIGHT = re.compile(
    r"depth|crypto|normal|position|vector|motion|veloc|mask|matte|mist|index|alpha|variance|sample|"
    r"(^|[._ ])(z|zback|a|a[rgb]|n|p|pref|uv|st|mv)([._ ]|$)|id([._ \d]|$)",
    re.I,
)
"""The names of parts, layers and channels that hold something other than light."""
LOSSLESS = ("NO", "RLE", "ZIPS", "ZIP", "PIZ")
STRUCTURE = {"compression", "dataWindow", "displayWindow", "lineOrder", "pixelAspectRatio", "name"}
STRUCTURE |= {"screenWindowCenter", "screenWindowWidth", "tiles", "type", "chromaticities", "view"}
STRUCTURE |= {"multiView", "whiteLuminance", "adoptedNeutral", "envmap", "colorInteropID"}
"""The attributes that --strip leaves."""
REBUILT = ("channels", "chunkCount", "preview", "dwaCompressionLevel")


@dataclass(frozen=True)
class Native:
    """Each part's header and channels, and each page's part and the names of its channels."""

    parts: list[tuple[dict[str, Any], dict[str, Array]]]
    layers: list[tuple[int, list[str]]]


@contextmanager
def _quiet() -> Iterator[None]:
    """The library prints its complaints as well as raising them."""
    sys.stdout.flush()
    saved = [os.dup(stream) for stream in (1, 2)]
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere):
        try:
            for stream in (1, 2):
                os.dup2(nowhere.fileno(), stream)
            yield
        finally:
            for stream, copy in enumerate(saved, 1):
                os.dup2(copy, stream)
                os.close(copy)


def read(path: Path, name: str, max_pixels: int) -> Picture:
    with _quiet(), open(path, "rb") as stream:
        headers = [dict(part.header) for part in OpenEXR.File(stream, header_only=True).parts]
        _check(headers, max_pixels)
        stream.seek(0)
        file = OpenEXR.File(stream, separate_channels=True)
    parts = [(dict(p.header), {n: c.pixels for n, c in p.channels.items()}) for p in file.parts]
    if len(parts) < len(headers) or not all(channels for _, channels in parts):
        raise FileError("is a truncated or corrupt EXR: some of its pixels cannot be read")
    layers = [(n, names) for n, part in enumerate(parts) for names in _layers(*part)]
    if not layers:
        raise FileError("is an EXR with only depth, ID or other data channels")
    pages = tuple(_page([parts[number][1][name] for name in names]) for number, names in layers)
    used = sum(len(names) for _, names in layers)
    present = {
        "marking as linear light": True,
        "depth, ID and other channels": used < sum(len(channels) for _, channels in parts),
        "attributes": any(set(header) - STRUCTURE - set(REBUILT) for header in headers),
    }
    levels = any("tiles" in h and h["tiles"].mode != OpenEXR.ONE_LEVEL for h in headers)
    return Picture(
        name,
        pages,
        native=Native(parts, layers),
        extras={what for what, found in present.items() if found},
        stale={losses.OVERVIEWS} if levels else set(),
    )


def _check(headers: list[dict[str, Any]], max_pixels: int) -> None:
    for header in headers:
        if header.get("type") in (OpenEXR.deepscanline, OpenEXR.deeptile):
            raise unsupported("exr", "deep pixels")
        if any(c.xSampling * c.ySampling > 1 for c in header["channels"]):
            raise unsupported("exr", "subsampled chroma")
    windows = (np.subtract(*header["dataWindow"][::-1], dtype=np.int64) + 1 for header in headers)
    check_size(sum(math.prod(sides.tolist()) for sides in windows), max_pixels)


def _layers(header: dict[str, Any], channels: dict[str, Array]) -> Iterator[list[str]]:
    """The names of each set of channels to denoise together, with any alpha last."""
    left = [name for name, values in channels.items() if values.dtype.kind == "f"]
    light = [n for n in left if not NOT_LIGHT.search(f"{header.get('name', '')}.{n}")]
    for name in list(light):
        layer, last = name[:-1], name[-1]
        if name not in light or not (not layer or layer.endswith(".")) or last not in "Rr":
            continue
        *colours, alpha = (layer + c for c in ("RGBA" if last == "R" else "rgba"))
        if set(colours) <= set(light):
            light = [other for other in light if other not in colours]
            yield colours + [alpha] * (alpha in left)
    # Outside a set of colours, X and Y are the parts of a vector if there is a Z or an X beside.
    yield from (
        [name] for name in light if name[-1] not in "XYxy" or name[:-1] + "X" not in channels
    )


def _page(channels: list[Array]) -> Page:
    pixels = channels[0] if len(channels) == 1 else np.dstack(channels)
    return plain_page(pixels, premultiplied=len(channels) == 4)


def write(picture: Picture, path: Path, saving: Saving) -> list[str]:
    native = picture.native
    notes: list[str] = []
    pixels = [np.atleast_3d(whole(page.pixels)) for page in picture.pages]
    if native is None:
        native, pixels, notes = _fresh(picture.pages[0])
    parts = [(dict(header), dict(channels)) for header, channels in native.parts]
    for (number, names), values in zip(native.layers, pixels, strict=True):
        old = parts[number][1]
        # Channels of two precisions were stacked in the finer, and go back to their own.
        widened = values.dtype != np.result_type(*(old[name] for name in names))
        for name, plane in zip(names, np.moveaxis(values, -1, 0), strict=True):
            old[name] = np.ascontiguousarray(plane, None if widened else old[name].dtype)
    written = [OpenEXR.Part(_header(h, saving.strip), c, h.get("name", "")) for h, c in parts]
    with _quiet(), open(path, "wb") as stream:
        OpenEXR.File(written).write(stream)
    return notes


def _header(old: dict[str, Any], strip: bool) -> dict[str, Any]:
    header = {k: v for k, v in old.items() if k not in REBUILT and (k in STRUCTURE or not strip)}
    if header["compression"].name.removesuffix("_COMPRESSION") not in LOSSLESS:
        header["compression"] = OpenEXR.ZIP_COMPRESSION
    if "tiles" in header:
        header["tiles"].mode = OpenEXR.ONE_LEVEL
    return header


def _fresh(page: Page) -> tuple[Native, list[Array], list[str]]:
    """A page from another format, as floats with its colours multiplied by its alpha."""
    layout, dtype, count = page.layout, page.pixels.dtype, page.size("S")
    names = list("RGB" if layout.colour else "Y") + ["A"] * (layout.alpha is not None)
    if count != len(names) or page.mode in ("cmyk", "inverse"):
        raise FileError(
            f"has {count} {page.mode} channels, which EXR cannot hold; use --format tiff"
        )
    values = whole(page.pixels)
    values = np.moveaxis(values, layout.axes.index("S"), -1) if "S" in layout.axes else values
    values = values.reshape(page.size("Y"), page.size("X"), count)
    stored = np.float16 if dtype == np.float16 else np.float32
    values = (values / layout.unit(dtype)).astype(stored)
    if layout.alpha is not None and not layout.premultiplied:
        values[..., :-1] *= values[..., -1:]
    notes = (
        []
        if dtype == stored
        else [f"{dtype.name} samples became float32 for EXR, with no change of gamma"]
    )
    header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
    return Native([(header, dict.fromkeys(names, values))], [(0, names)]), [values], notes
