"""From like directories to a page: what its samples mean, and which are missing."""

import math
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.layout import Layout
from mtdenoise.core.arrays.views import Expanded
from mtdenoise.files.metadata import losses
from mtdenoise.files.metadata.ifd import Entry
from mtdenoise.files.picture import Page, unsupported
from . import descriptions, tags
from .planes import JPEG, Plane, Planes

WHITE_IS_ZERO, GREY, RGB, PALETTE, MASK, CMYK, YCBCR, MOSAIC, LINEAR_RAW = *range(7), 32803, 34892
MODES = {WHITE_IS_ZERO: "inverse", GREY: "grey", RGB: "rgb", PALETTE: "rgb", CMYK: "cmyk"}
PREMULTIPLIED, ALPHAS = 1, (1, 2, 999)
"""Kinds of extra sample. 999 is an old writer's mistake, which libtiff reads as alpha."""


class Subfile(NamedTuple):
    """A directory that holds a picture: tifffile's page, its true tags, and its mask's page."""

    page: Any
    entries: tuple[Entry, ...]
    mask: Any = None

    def entry(self, code: int) -> Entry | None:
        return next((entry for entry in self.entries if entry.code == code), None)

    @property
    def nodata(self) -> float | None:
        return descriptions.nodata_value(self.entry(tags.NODATA), self.page.dtype)

    @property
    def likeness(self) -> object:
        """Images can be planes of one array if this is the same."""
        page = self.page
        extras = (tuple(page.extrasamples), self.entry(tags.NODATA), self.mask is None)
        return page.shaped, page.dtype, page.bitspersample, page.photometric, extras


class Stack(NamedTuple):
    """Images that make one array, with the lengths and letters of the axes across them."""

    images: list[Subfile]
    lead: tuple[int, ...] = ()
    letters: str = ""


def _mode(page: Any, viewed: bool) -> str:
    converted = page.compression == JPEG and page.shaped[4] == 3
    if page.photometric == YCBCR and converted:
        return "rgb"
    if page.photometric not in MODES or (page.photometric == PALETTE and page.samplesperpixel > 1):
        name = getattr(page.photometric, "name", page.photometric)
        raise unsupported("tiff", f"the colour model {name} with {page.samplesperpixel} samples")
    return "grey" if viewed and page.photometric == PALETTE else MODES[page.photometric]


def page_of(path: Path, stack: Stack, viewed: bool) -> Page:
    (image, *_), lead, letters = stack
    key, mode = image.page, _mode(image.page, viewed)
    nodata = image.nodata
    planes = [Plane(path, each.page, nodata or 0) for each in stack.images]
    if math.prod(lead) > len(planes):
        # ImageJ gives a stack of over 4 GB one directory, and lays the planes end to end.
        starts = (key.dataoffsets[0] + i * key.nbytes for i in range(math.prod(lead)))
        planes = [Plane(path, key, start=start) for start in starts]

    indexed = key.photometric == PALETTE and mode == "rgb"
    lookups: list[Any] | None = None
    if indexed:
        palettes = _palettes(stack.images)
        if (palettes == palettes[..., :1]).all() and image.entry(tags.ICC) is None:
            palettes, mode = palettes[..., 0], "grey"
        lookups = [partial(np.take, colours, axis=0) for colours in palettes]
    elif key.dtype == bool:
        lookups = [partial(np.multiply, np.uint8(255))] * len(planes)
    pixels, mask = Planes(planes, lead, lookups), None
    axes = (
        letters + "".join("SZYXS"[axis] for axis in pixels.kept) + "S" * (indexed and mode == "rgb")
    )
    if image.mask is not None:
        mask = Planes(
            [Plane(path, i.mask) for i in stack.images], lead, [np.logical_not] * len(planes)
        )
    if lookups and nodata is not None:
        # The value that meant "missing" is gone from the expanded samples, so a mask says it.
        if mask is not None or key.samplesperpixel > 1:
            raise unsupported(
                "tiff", "a no-data value among several bands of one bit, or beside a mask"
            )
        mask, nodata = Planes(planes, lead, [partial(np.equal, nodata)] * len(planes)), None

    extras = [int(extra) for extra in key.extrasamples]
    colours = key.samplesperpixel - len(extras)
    alpha = next((colours + i for i, extra in enumerate(extras) if extra in ALPHAS), None)
    packed = key.dtype.kind == "u" and key.bitspersample < 8 * key.dtype.itemsize and not indexed
    items = descriptions.gdal_items(image.entry(tags.GDAL_METADATA))
    layout = Layout(
        axes,
        colour=mode in ("rgb", "cmyk") and (indexed or colours >= 3),
        alpha=alpha,
        premultiplied=PREMULTIPLIED in extras,
        peak=2**key.bitspersample - 1 if packed else None,
        nodata=nodata,
        key=_transparent_colour(items, key),
    )
    return Page(
        pixels,
        layout,
        mode,
        stated="I" not in letters,
        one_bit=key.dtype == bool and not indexed,
        mask=Expanded(mask, axes.index("S")) if mask and "S" in axes else mask,
        calibrated=losses.SCALE in descriptions.gdal_extras(items),
    )


def _transparent_colour(items: dict[str, str], page: Any) -> tuple[int, ...] | None:
    """GDAL's NODATA_VALUES, which mark a pixel only where all its bands have them."""
    if "NODATA_VALUES" not in items:
        return None
    values = items["NODATA_VALUES"].split()
    if (
        page.photometric not in (RGB, YCBCR)
        or len(values) != 3
        or page.samplesperpixel != 3
        or page.dtype.kind != "u"
    ):
        raise unsupported("tiff", "NODATA_VALUES for anything but RGB")
    return tuple(int(float(value)) for value in values)


def _palettes(images: list[Subfile]) -> Array:
    """The colour maps, as 8 bits where that loses nothing."""
    maps = np.stack([image.page.colormap.T for image in images])
    if not (maps % 256).any() or not (maps % 257).any():
        return (maps >> 8).astype(np.uint8)
    return maps.astype(np.uint8) if maps.max() < 256 else maps
