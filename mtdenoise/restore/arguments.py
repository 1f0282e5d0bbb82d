"""Checking what a Python caller passes, as the readers of files do for the command."""

import functools
import inspect
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from mtdenoise.core import native
from mtdenoise.core.arrays.layout import MOST_SAMPLES, SPACE, Layout
from mtdenoise.core.jpeg.coding import Coding

from .plan import Plan
from .settings import SettingError, check_range

PALETTE_MODES = ("P", "PA")
"""In these modes of Pillow, a pixel holds the number of a colour."""
PACKAGE = __name__.partition(".")[0]


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn of the line that called into the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(f"{PACKAGE}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of(plan: Plan) -> None:
    for caution in plan.cautions:
        warn(caution.for_python())


@functools.cache
def warn_if_unbuilt() -> None:
    """Only once."""
    if message := native.missing():
        warn(message)


def is_lazy(image: Any) -> bool:
    return type(image).__module__.partition(".")[0] == "dask"


def tables_of(image: Any) -> Coding | None:
    """The coding of a Pillow image that was opened from a JPEG. Ask before reading its samples."""
    if not hasattr(image, "quantization"):
        return None
    from mtdenoise.core.jpeg.opened import coding_of

    return coding_of(image)


def as_samples(image: Any, name: str = "image", *, lazy: bool = False) -> Any:
    """An array of numbers, under any mask that it has. A `lazy` one stays lazy."""
    if getattr(image, "mode", None) in PALETTE_MODES:
        raise ValueError(
            f"{name} has a palette, so its values are the numbers of colours; "
            'use its convert("RGB")'
        )
    masked = hasattr(image, "mask") and np.ma.isMaskedArray(image)
    data = image if masked or (lazy and is_lazy(image)) else np.asarray(image)
    if data.dtype.kind not in "uif":
        raise TypeError(f"{name} must hold integers or floats, got {data.dtype}")
    if not data.size:
        raise ValueError(f"{name} is empty: its shape is {data.shape}")
    return data


def layout_for(
    shape: tuple[int, ...], channel_axis: int | None, spacing: Sequence[float] | None = None
) -> Layout:
    count = len(shape) - (channel_axis is not None)
    if not 1 <= count <= len(SPACE):
        raise ValueError(f"image must have 1 to 3 axes besides channel_axis, got shape {shape}")
    space = SPACE[-count:]
    if spacing is not None and np.shape(spacing) != (count,):
        raise SettingError("spacing", f"must have one entry for each of {count} spatial axes")
    sizes = {} if spacing is None else dict(zip(space, spacing, strict=True))
    for size in sizes.values():
        check_range("spacing", size, "(0, inf)")
    if channel_axis is None:
        return Layout(space, spacing=sizes)
    if not -len(shape) <= channel_axis < len(shape):
        raise SettingError(
            "channel_axis", f"is {channel_axis}, but the image has {len(shape)} axes"
        )
    at = channel_axis % len(shape)
    return Layout(f"{space[:at]}S{space[at:]}", colour=shape[at] == 3, spacing=sizes)


def series_layout(
    shape: tuple[int, ...], channel_axis: int | None, spacing: Sequence[float] | None
) -> Layout:
    """For frames along the first axis that is not of channels."""
    if len(shape) - (channel_axis is not None) != len(SPACE):
        raise SettingError("across_time", f"needs a series of planes, got the shape {shape}")
    layout = layout_for(shape, channel_axis, None if spacing is None else (1, *spacing[-2:]))
    return layout.with_time_at(layout.space[0])


def doubt_axes(shape: tuple[int, ...], channel_axis: int | None) -> None:
    """Warn if a colour picture is being taken for a volume, or a grey one for many signals."""
    if channel_axis is None and len(shape) == 3 and shape[-1] in (3, 4):
        warn(
            f"an array of shape {shape} is being denoised as a volume; "
            "pass channel_axis=-1 if it is a colour image"
        )
    elif channel_axis is not None and len(shape) == 2 and shape[channel_axis] > MOST_SAMPLES:
        warn(
            f"an array of shape {shape} is being denoised as {shape[channel_axis]} signals "
            "of one axis; leave channel_axis out if it is a grey image"
        )
