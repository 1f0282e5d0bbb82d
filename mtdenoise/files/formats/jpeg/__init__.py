"""JPEG. The metadata segments that stay true of the result are copied byte for byte."""

import io
import struct
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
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
    read_metadata,
)
from mtdenoise.files.metadata import losses
from mtdenoise.files.metadata.previews import exif_without_preview, photoshop_without_preview
from mtdenoise.files.metadata.xmp import (
    OF_APPENDED_DATA,
    OF_THE_OLD_PIXELS,
    with_history,
    without_properties,
)
from mtdenoise.files.picture import Opening, Picture, Saving, plain_page, unsupported
from .appended import OF_APPENDED, has_other_views, is_worth_keeping, with_trailer
from .codec import decoded, encoded
from .scans import check_length, early_end

__all__ = ["read", "read_metadata", "write"]

Segment = tuple[int, bytes]
"""A marker and its content."""

COMMENT = 0xFE
FIRST_APPLICATION = 0xE0
XMP_MARKER = 0xE1
LONGEST_SEGMENT = 65_533
XMP_HEADER = b"http://ns.adobe.com/xap/1.0/\0"
PHOTOSHOP_HEADER = b"Photoshop 3.0\0"
# Segments that describe the old encoding, or hold previews.
ROUTINE = (b"JFIF\0", b"JFXX\0", b"Adobe", b"FPXR\0")
SIGNED = (0xEB, b"JP")
"""The marker and the start of the segments that hold a signature over the old pixels."""
CODING_SEGMENTS = (b"JFIF\0", b"Adobe")
"""Of those, the ones that say how the coded colours are to be read."""
JFIF_HEAD = 12
TRAILER = "data after the end of the picture (such as a video, a gain map or other views)"
OTHER_VIEWS = "it holds further views, which are kept as they are; split it to denoise them too"


@dataclass(frozen=True, eq=False)
class Native:
    """What a JPEG needs of the one that it was read from.

    Attributes:
        options: For Pillow.
        kept: Its metadata.
        pixels, data: The picture, and the whole file.
        coding_segments: Its segments that go before the metadata.
        trailer: What follows its picture, if that is to be kept.
    """

    options: dict[str, Any]
    kept: list[Segment]
    pixels: Array
    data: bytes
    coding_segments: bytes
    trailer: bytes


def _is_metadata(marker: int) -> bool:
    return marker == COMMENT or marker >> 4 == FIRST_APPLICATION >> 4


def _packed(marker: int, content: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(content) + 2) + content


def read(path: Path, opening: Opening) -> Picture:
    kept, extras, stale, trailer, coding_segments = [], set(), set(), b"", b""
    data, has_end = path.read_bytes(), False
    for marker, content, _ in segments(data):
        if marker in FRAMES and content and (content[0] != 8 or marker in HIERARCHICAL):
            raise unsupported(
                "jpeg", "hierarchical coding" if content[0] == 8 else f"{content[0]}-bit samples"
            )
        if marker == END:
            trailer, has_end = content, True
        elif not _is_metadata(marker):
            continue
        elif (marker, content[:2]) == SIGNED:
            stale.add(losses.SIGNATURE)
        elif marker == COMMENT or not content.startswith(ROUTINE):
            kept.append((marker, content))
            if content.startswith(PHOTOSHOP_HEADER):
                extras.add("IPTC and Photoshop notes")
        elif content.startswith(CODING_SEGMENTS):
            coding_segments += _packed(marker, _without_thumbnail(content))
    image: Any
    with opened(path, opening.format, opening.max_pixels) as image:
        check_length(data)
        if not has_end:
            image.load()  # Pillow refuses the file if more than its end marker is missing.
        pixels, options = decoded(data), {}
        page = plain_page(pixels, cmyk=image.mode == "CMYK")
        page = replace(page, coding=Coding.of(image, data))
        if image.info.get("jfif_unit"):
            options["dpi"] = image.info.get("dpi", (0, 0))
        if is_worth_keeping(trailer, image):
            extras.add(TRAILER)
        else:
            trailer, kept = b"", [each for each in kept if not each[1].startswith(OF_APPENDED)]
        kept = [(marker, _made_true(content, bool(trailer))) for marker, content in kept]
        native = Native(options, kept, pixels, data, coding_segments, trailer)
        warnings = [OTHER_VIEWS] * has_other_views(image)
        picture = Picture(
            opening.format, (page,), metadata_of(image), native, extras=extras, stale=stale
        )
    return replace(picture, warnings=(*warnings, *early_end(data, pixels)))


def _without_thumbnail(content: bytes) -> bytes:
    """Cut the thumbnail from a JFIF segment, which ends in its width, height and pixels."""
    return content[:JFIF_HEAD] + bytes(2) if content.startswith(b"JFIF") else content


def _made_true(content: bytes, keeps_trailer: bool) -> bytes:
    untrue = OF_THE_OLD_PIXELS if keeps_trailer else OF_THE_OLD_PIXELS | OF_APPENDED_DATA
    rewriters: dict[bytes, Callable[[bytes], bytes]] = {
        EXIF_HEADER: exif_without_preview,
        XMP_HEADER: partial(without_properties, unwanted=untrue),
        PHOTOSHOP_HEADER: photoshop_without_preview,
    }
    for header, rewrite in rewriters.items():
        if content.startswith(header):
            return header + rewrite(content.removeprefix(header))
    return content


def write(picture: Picture, path: Path, saving: Saving) -> None:
    data, native = _encoded(picture, saving), picture.native
    if native and native.trailer and not saving.strip:
        data = with_trailer(data, native.data, native.trailer)
    path.write_bytes(data)


def _encoded(picture: Picture, saving: Saving) -> bytes:
    (page,) = picture.pages
    pixels, native = whole(page.pixels), picture.native
    if native is None or saving.strip:
        options, xmp = metadata_options(replace(picture.metadata, xmp=None)), picture.metadata.xmp
        kept = [(XMP_MARKER, XMP_HEADER + xmp)] if xmp else []
    else:
        options, kept = dict(native.options), native.kept
    options["extra"] = b"".join(_packed(*each) for each in _with_records(kept, saving.records))
    mode = "CMYK" if page.mode == "cmyk" else "RGB" if pixels.ndim == 3 else "L"
    if native and saving.quality is None and _are_equal(pixels, native.pixels):
        # To code the same pixels again would change them.
        coded = native.data
        head = native.coding_segments + _metadata_segments(mode, options, omit=CODING_SEGMENTS)
    else:
        coded = encoded(pixels, QUALITY if saving.quality is None else saving.quality)
        head = _metadata_segments(mode, options)
    return b"".join((START, head, _coded_segments(coded), bytes([0xFF, END])))


def _with_records(kept: list[Segment], records: tuple[str, ...]) -> list[Segment]:
    """Add the records to the XMP, or as comments if that is full or damaged."""
    if not records:
        return kept
    at = next((n for n, each in enumerate(kept) if each[1].startswith(XMP_HEADER)), len(kept))
    xmp = with_history(kept[at][1].removeprefix(XMP_HEADER) if kept[at:] else None, records)
    if xmp is None or len(XMP_HEADER + xmp) > LONGEST_SEGMENT:
        return kept + [(COMMENT, record.encode()) for record in records]
    return [*kept[:at], (XMP_MARKER, XMP_HEADER + xmp), *kept[at + 1 :]]


def _are_equal(pixels: Array, others: Array) -> bool:
    """Compare row by row, since the first row usually differs."""
    return pixels.shape == others.shape and all(map(np.array_equal, pixels, others))


def _coded_segments(data: bytes) -> bytes:
    return b"".join(
        stored for marker, _, stored in segments(data) if marker != END and not _is_metadata(marker)
    )


def _metadata_segments(mode: str, options: dict[str, Any], omit: tuple[bytes, ...] = ()) -> bytes:
    """Return Pillow's segments for these options, less any that start with a prefix in `omit`."""
    file = io.BytesIO()
    Image.new(mode, (1, 1)).save(file, "JPEG", **options)
    return b"".join(
        stored
        for marker, content, stored in segments(file.getvalue())
        if _is_metadata(marker) and not content.startswith(omit)
    )
