"""JPEG. Its metadata segments are copied byte for byte."""

import struct
from pathlib import Path
from typing import Any

from PIL import Image

from ..arrays.types import whole
from .picture import Picture, Saving, plain_page
from .pillow import QUALITY, metadata_of, metadata_options, opened, pixels_of

# These describe the old encoding, or point at pictures appended to the old file.
STALE = (b"JFIF\0", b"JFXX\0", b"Adobe", b"MPF\0")
SEGMENT = 65_500


def read(path: Path, name: str, max_pixels: int) -> Picture:
    image: Any
    with opened(path, name, max_pixels) as image:
        page = plain_page(pixels_of(image), cmyk=image.mode == "CMYK")
        segments = b"".join(
            struct.pack(
                ">BBH", 0xFF, 0xFE if marker == "COM" else 0xE0 + int(marker[3:]), len(data) + 2
            )
            + data
            for marker, data in image.applist
            if marker == "COM" or not data.startswith(STALE)
        )
        native = {"extra": segments}
        if image.info.get("jfif_unit"):
            native["dpi"] = image.info.get("dpi", (0, 0))
        kinds = [
            entry["Attribute"]["MPType"] for entry in getattr(image, "mpinfo", {}).get(0xB002, ())
        ]
        views = any(kind.startswith("Multi-Frame") for kind in kinds[1:])
        notes = ("only the first view of this stereo or panorama set is kept",) * views
        return Picture(name, (page,), metadata_of(image), native, warnings=notes)


def write(picture: Picture, path: Path, saving: Saving) -> list[str]:
    (page,) = picture.pages
    pixels = whole(page.pixels)
    if page.mode == "cmyk":
        image = Image.frombytes("CMYK", pixels.shape[1::-1], pixels.tobytes())
    else:
        image = Image.fromarray(pixels)
    options, notes = picture.native, []
    if options is None or saving.strip:
        options = metadata_options(picture.metadata)
        for key in ("exif", "xmp", "comment"):
            if len(options.get(key, b"")) > SEGMENT:
                del options[key]
                notes.append(f"the {key.upper()} is too long for a JPEG, and is not kept")
    quality = QUALITY if saving.quality is None else saving.quality
    image.save(path, "JPEG", quality=quality, subsampling=0, **options)
    return notes
