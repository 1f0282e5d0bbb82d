"""JPEG. The metadata segments that stay true of the result are copied byte for byte."""

import io
import struct
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from mtdenoise.core.arrays import Array, whole
from mtdenoise.core.jpeg.coding import END, FRAMES, HIERARCHICAL, START, Coding, segments
from mtdenoise.files.formats.pillow import (
    EXIF_HEADER,
    QUALITY,
    metadata_of,
    metadata_options,
    opened,
    pixels_of,
)
from mtdenoise.files.metadata import losses
from mtdenoise.files.metadata.markup import true_xmp
from mtdenoise.files.metadata.previews import exif_without_preview, photoshop_without_preview
from mtdenoise.files.metadata.records import with_history
from mtdenoise.files.picture import Picture, Saving, plain_page, unsupported
from .scans import check_length, early_end

Segment = tuple[int, bytes]
"""A marker and its content."""

COMMENT, FIRST_APPLICATION, XMP_MARKER = 0xFE, 0xE0, 0xE1
LONGEST_SEGMENT = 65_533
XMP_HEADER, PHOTOSHOP_HEADER = b"http://ns.adobe.com/xap/1.0/\0", b"Photoshop 3.0\0"
# Segments that describe the old encoding, or pictures appended to the old file.
ROUTINE = (b"JFIF\0", b"JFXX\0", b"Adobe", b"MPF\0", b"urn:iso:std:iso:ts:21496", b"FPXR\0")
SIGNED = (0xEB, b"JP")
"""The marker and the start of the segments that hold a signature over the old pixels."""
OF_THE_CODING = (b"JFIF\0", b"Adobe")
"""Of those, the ones that say how the coded colours are to be read."""
JFIF_HEAD = 12
TRAILER = "data after the end of the picture (such as a video, a gain map or other views)"


@dataclass(frozen=True, eq=False)
class Native:
    """What a JPEG needs of the one that it was read from.

    Attributes:
        options: For Pillow.
        kept: Its metadata.
        pixels, data: The picture, and the whole file.
        opening: Its segments that go before the metadata.
    """

    options: dict[str, Any]
    kept: list[Segment]
    pixels: Array
    data: bytes
    opening: bytes


def _is_metadata(marker: int) -> bool:
    return marker == COMMENT or marker >> 4 == FIRST_APPLICATION >> 4


def _packed(marker: int, content: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(content) + 2) + content


def read(path: Path, name: str, max_pixels: int) -> Picture:
    kept, extras, stale, trailer, opening = [], set(), set(), b"", b""
    data = path.read_bytes()
    for marker, content, _ in segments(data):
        if marker in FRAMES and content and (content[0] != 8 or marker in HIERARCHICAL):
            raise unsupported(
                "jpeg", "hierarchical coding" if content[0] == 8 else f"{content[0]}-bit samples"
            )
        if marker == END:
            trailer = content
        elif not _is_metadata(marker):
            continue
        elif (marker, content[:2]) == SIGNED:
            stale.add(losses.SIGNATURE)
        elif marker == COMMENT or not content.startswith(ROUTINE):
            kept.append((marker, _made_true(content)))
            if content.startswith(PHOTOSHOP_HEADER):
                extras.add("IPTC and Photoshop notes")
        elif content.startswith(OF_THE_CODING):
            opening += _packed(marker, _without_thumbnail(content))
    image: Any
    with opened(path, name, max_pixels) as image:
        check_length(data)
        pixels, options = pixels_of(image), {}
        page = plain_page(pixels, cmyk=image.mode == "CMYK")
        page = replace(page, coding=Coding.of(image, data))
        if image.info.get("jfif_unit"):
            options["dpi"] = image.info.get("dpi", (0, 0))
        if _matters(trailer, image):
            stale.add(TRAILER)
        native = Native(options, kept, pixels, data, opening)
        picture = Picture(name, (page,), metadata_of(image), native, extras=extras, stale=stale)
    return replace(picture, warnings=tuple(early_end(data, pixels)))


def _without_thumbnail(content: bytes) -> bytes:
    """A JFIF segment ends in the width and height of its thumbnail, and then its pixels."""
    return content[:JFIF_HEAD] + bytes(2) if content.startswith(b"JFIF") else content


def _made_true(content: bytes) -> bytes:
    rewriters: dict[bytes, Any] = {
        EXIF_HEADER: exif_without_preview,
        XMP_HEADER: true_xmp,
        PHOTOSHOP_HEADER: photoshop_without_preview,
    }
    for header, rewrite in rewriters.items():
        if content.startswith(header):
            return header + rewrite(content.removeprefix(header))
    return content


def _matters(trailer: bytes, image: Any) -> bool:
    """Whether what follows the picture is more than padding and the camera's own previews."""
    others = getattr(image, "mpinfo", {}).get(0xB002, ())[1:]
    previews = sum(e["Size"] for e in others if "Thumbnail" in e["Attribute"]["MPType"])
    return len(trailer.strip(b"\0\xff")) > previews + (1024 if previews else 16)


def write(picture: Picture, path: Path, saving: Saving) -> None:
    (page,) = picture.pages
    pixels, native = whole(page.pixels), picture.native
    if native is None or saving.strip:
        options, xmp = metadata_options(replace(picture.metadata, xmp=None)), picture.metadata.xmp
        kept = [(XMP_MARKER, XMP_HEADER + xmp)] if xmp else []
    else:
        options, kept = dict(native.options), native.kept
    options["extra"] = b"".join(_packed(*each) for each in _with_records(kept, saving.records))
    if native and saving.quality is None and _are_equal(pixels, native.pixels):
        # To code the same pixels again would change them.
        parts = (
            START,
            native.opening,
            _metadata_segments(options),
            _coded_segments(native.data),
            b"\xff\xd9",
        )
        path.write_bytes(b"".join(parts))
        return
    if page.mode == "cmyk":
        image = Image.frombytes("CMYK", pixels.shape[1::-1], pixels.tobytes())
    else:
        image = Image.fromarray(pixels)
    quality = QUALITY if saving.quality is None else saving.quality
    image.save(path, "JPEG", quality=quality, subsampling=0, **options)


def _with_records(kept: list[Segment], records: tuple[str, ...]) -> list[Segment]:
    """In its XMP, or as comments if that is full or damaged."""
    if not records:
        return kept
    at = next((n for n, each in enumerate(kept) if each[1].startswith(XMP_HEADER)), len(kept))
    xmp = with_history(kept[at][1].removeprefix(XMP_HEADER) if kept[at:] else None, records)
    if xmp is None or len(XMP_HEADER + xmp) > LONGEST_SEGMENT:
        return kept + [(COMMENT, record.encode()) for record in records]
    return [*kept[:at], (XMP_MARKER, XMP_HEADER + xmp), *kept[at + 1 :]]


def _are_equal(pixels: Array, others: Array) -> bool:
    """Row by row, since the first usually differs."""
    return pixels.shape == others.shape and all(map(np.array_equal, pixels, others))


def _coded_segments(data: bytes) -> bytes:
    return b"".join(
        stored for marker, _, stored in segments(data) if marker != END and not _is_metadata(marker)
    )


def _metadata_segments(options: dict[str, Any]) -> bytes:
    """As Pillow writes them for these options."""
    file = io.BytesIO()
    Image.new("L", (1, 1)).save(file, "JPEG", **options)
    return b"".join(
        stored
        for marker, content, stored in segments(file.getvalue())
        if _is_metadata(marker) and not content.startswith(OF_THE_CODING)
    )
