"""The conditions under which a picture was taken, where its file states them."""

from mtdenoise.core.exif import camera_settings
from mtdenoise.files.picture import Picture

Conditions = dict[str, float]
"""Any of "exposure" in seconds, "ISO", "gain", and "temperature" in degrees Celsius."""


def conditions_of(picture: Picture) -> Conditions:
    return dict(picture.conditions) | camera_settings(picture.metadata.exif)
