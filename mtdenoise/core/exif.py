"""The camera's settings in EXIF."""

import warnings
from contextlib import suppress

import numpy as np

TAGS = {"ISO": 0x8827, "exposure": 0x829A, "temperature": 0x9400}


def camera_settings(exif: bytes | None) -> dict[str, float]:
    """Read those of `TAGS` that are there and undamaged. Of several values, the largest counts."""
    found: dict[str, float] = {}
    if not exif:
        return found
    from PIL import ExifTags, Image

    # Damaged EXIF raises all kinds, and is no reason to refuse a picture.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        (directories := Image.Exif()).load(exif)
        tags = directories.get_ifd(ExifTags.IFD.Exif)
        for name, tag in TAGS.items():
            if tag in tags:
                found[name] = float(np.max(tags[tag]))
    return found
