"""Voxel sizes and channel names, from OME-XML and ImageJ's description."""

import re
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from ..picture import Page

MICRONS = {"m": 1e6, "cm": 1e4, "mm": 1e3, "µm": 1.0, "nm": 1e-3, "Å": 1e-4, "pm": 1e-6}
ALIASES = dict.fromkeys(("um", "micron", "microns", "μm", "\\u00B5m"), "µm")


def describe(page: Page, tiff: Any, series: Any, number: int) -> Page:
    """The page, with what the file says of its voxels and channels."""
    sizes: dict[str, tuple[Any, str]] = {}
    names: tuple[str, ...] = ()
    if series.kind == "ome":
        every = ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels")
        pixels = every[min(number, len(every) - 1)]
        sizes = {
            a: (pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "µm"))
            for a in "ZYX"
        }
        names = tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel"))
    elif series.kind == "imagej":
        info = tiff.imagej_metadata
        unit = str(info.get("unit", ""))
        x, y = (1 / value if value else None for value in series.keyframe.resolution)
        z = info.get("spacing", 1.0 if unit else None)
        sizes = {
            "Z": (z, info.get("zunit", unit)),
            "Y": (y, info.get("yunit", unit)),
            "X": (x, unit),
        }
    sizes = {a: size for a, size in sizes.items() if a in page.layout.axes}
    if not sizes or not all(
        size and 0 < abs(float(size)) < float("inf") for size, _ in sizes.values()
    ):
        return replace(page, names=names)
    scales = {a: MICRONS.get(ALIASES.get(unit, unit)) for a, (_, unit) in sizes.items()}
    spacing = {a: abs(float(size)) * (scales[a] or 1) for a, (size, _) in sizes.items()}
    unit_name = "µm" if all(scales.values()) else None
    return replace(
        page, layout=replace(page.layout, spacing=spacing), names=names, length_unit=unit_name
    )


def self_contained(xml: bytes) -> bytes:
    """OME-XML without the old file's name and identity, which would lead a reader back to it."""
    xml = re.sub(rb"<(\w+:)?UUID\b[^>]*?(/>|>[^<]*</(\w+:)?UUID>)", b"", xml)
    return re.sub(rb"""(<(?:\w+:)?OME\b[^>]*?)\sUUID=["'][^"']*["']""", rb"\1", xml)
