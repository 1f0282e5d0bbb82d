"""JPEG. The metadata segments that stay true of the result are copied byte for byte."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from PIL import Image

from ..arrays.types import whole
from . import losses
from .markup import true_xmp
from .picture import Picture, Saving, plain_page, unsupported
from .pillow import EXIF_HEADER, QUALITY, metadata_of, metadata_options, opened, pixels_of
from .previews import exif_without_preview, photoshop_without_preview

COMMENT, FIRST_APPLICATION, SCAN, END = 0xFE, 0xE0, 0xDA, 0xD9
FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
HIERARCHICAL = {0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF}
MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
"""Any marker but those that have no length, or that stand inside a scan."""
XMP_HEADER, PHOTOSHOP_HEADER = b"http://ns.adobe.com/xap/1.0/\0", b"Photoshop 3.0\0"
# Segments that describe the old encoding, or pictures appended to the old file.
ROUTINE = (b"JFIF\0", b"JFXX\0", b"Adobe", b"MPF\0", b"urn:iso:std:iso:ts:21496", b"FPXR\0")
SIGNED = (0xEB, b"JP")
"""The marker and the start of the segments that hold a signature over the old pixels."""
TRAILER = "data after the end of the picture (such as a video, a gain map or other views)"


def _segments(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each marker with its content. That of the end of the picture is whatever follows it."""
    at = 2
    while found := MARKER.search(data, at):
        marker, at = found[1][0], found.end()
        if marker == END:
            yield marker, data[at:]
            return
        length = int.from_bytes(data[at : at + 2])
        yield marker, data[at + 2 : at + length]
        at += length


def read(path: Path, name: str, max_pixels: int) -> Picture:
    kept, extras, stale, trailer = b"", set(), set(), b""
    for marker, content in _segments(path.read_bytes()):
        if marker in FRAMES and content and (content[0] != 8 or marker in HIERARCHICAL):
            raise unsupported(
                "jpeg", "hierarchical coding" if content[0] == 8 else f"{content[0]}-bit samples"
            )
        if marker == END:
            trailer = content
        elif (marker, content[:2]) == SIGNED:
            stale.add(losses.SIGNATURE)
        elif marker == COMMENT or (
            marker >> 4 == FIRST_APPLICATION >> 4 and not content.startswith(ROUTINE)
        ):
            content = _made_true(content)
            kept += struct.pack(">BBH", 0xFF, marker, len(content) + 2) + content
            if content.startswith(PHOTOSHOP_HEADER):
                extras.add("IPTC and Photoshop notes")
    image: Any
    with opened(path, name, max_pixels) as image:
        page = plain_page(pixels_of(image), cmyk=image.mode == "CMYK")
        native = {"extra": kept}
        if image.info.get("jfif_unit"):
            native["dpi"] = image.info.get("dpi", (0, 0))
        if _matters(trailer, image):
            stale.add(TRAILER)
        return Picture(name, (page,), metadata_of(image), native, extras=extras, stale=stale)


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
    pixels = whole(page.pixels)
    if page.mode == "cmyk":
        image = Image.frombytes("CMYK", pixels.shape[1::-1], pixels.tobytes())
    else:
        image = Image.fromarray(pixels)
    plain = picture.native is None or saving.strip
    options = metadata_options(picture.metadata) if plain else picture.native
    quality = QUALITY if saving.quality is None else saving.quality
    image.save(path, "JPEG", quality=quality, subsampling=0, **options)
