"""Checking what a Python caller passes, as the readers of files do for the command."""

import functools
import inspect
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mtdenoise.core import native
from mtdenoise.core.arrays.layout import (
    MAX_SAMPLES_PER_PIXEL,
    SPACE,
    Layout,
    bare_layout,
    completed_axes,
    default_axes,
    letters_of,
)
from mtdenoise.core.jpeg.coding import Coding
from .calibration.dark import MasterDark, combine, frames_of
from .calibration.mask import Weights
from .inputs import Input, iso_in, time_axis
from .notices import Notice
from .settings import SettingError, Settings, check_axes, check_range

PALETTE_MODES = ("P", "PA")
"""In these modes of Pillow, a pixel holds the number of a colour."""
PACKAGE = __name__.partition(".")[0]


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the line which called into the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(f"{PACKAGE}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of(*notices: Notice) -> None:
    for notice in notices:
        warn(notice.for_python())


@functools.cache
def warn_if_unbuilt() -> None:
    """Warn, once in a process, if the C kernels were not built."""
    if message := native.missing():
        warn(message)


def is_lazy(image: Any) -> bool:
    return type(image).__module__.partition(".")[0] == "dask"


def is_labelled(image: Any) -> bool:
    """Test whether the image is one of xarray's types, or derives from one."""
    return any(kind.__module__.startswith("xarray.") for kind in type(image).__mro__)


def tables_of(image: Any) -> Coding | None:
    """Return the coding of a Pillow image opened from a JPEG. Call it before reading
    the samples.
    """
    if not hasattr(image, "quantization"):
        return None
    from mtdenoise.core.jpeg.opened import coding_of

    return coding_of(image)


def as_samples(image: Any, name: str = "image", *, lazy: bool = False) -> Any:
    """Convert to an array of numbers, keeping any mask. With `lazy`, a Dask array stays one."""
    if getattr(image, "mode", None) in PALETTE_MODES:
        raise ValueError(
            f"{name} has a palette, so its values are the numbers of colours; "
            'use its convert("RGB")'
        )
    if is_labelled(image):
        if hasattr(image, "data_vars"):
            raise TypeError(f"{name} is a Dataset; pass one of its variables")
        image = image.data
    masked = hasattr(image, "mask") and np.ma.isMaskedArray(image)
    data = image if masked or (lazy and is_lazy(image)) else np.asarray(image)
    if data.dtype.kind not in "uif":
        raise TypeError(f"{name} must hold integers or floats, got {data.dtype}")
    if not data.size:
        raise ValueError(f"{name} is empty: its shape is {data.shape}")
    return data


def as_input(
    image: Any,
    settings: Settings,
    axes: str | None,
    channel_axis: int | None,
    spacing: Sequence[float] | None = None,
) -> Input:
    """Describe the caller's image. Its axes are the stated ones, else its own, else all space."""
    coding, data = tables_of(image), as_samples(image, lazy=True)
    if axes is not None:
        axes = _stated_axes(axes, data.shape, channel_axis)
    elif axes := _named_axes(image, channel_axis):
        axes, spacing = _with_spacing_for_all(axes, spacing)
    else:
        axes = spatial_axes(data.shape, channel_axis)
        if settings.across_time:
            if "Z" not in axes:
                raise SettingError("across_time", f"needs a series of planes, got {data.shape}")
            axes, spacing = axes.replace("Z", "T"), None if spacing is None else spacing[-2:]
    layout = replace(layout_for(axes, data.shape, spacing), nodata=_fill_value(image))
    if settings.across_time and "T" not in axes and time_axis(layout, data.shape, settings) is None:
        warn(f"across_time has no effect: it needs the axis T, got {axes}")
    iso = iso_in(image.info.get("exif")) if hasattr(image, "getexif") else None
    return replace(Input.of(data, layout, settings), coding=coding, iso=iso)


def as_example(example: Any, image: Input, settings: Settings) -> Input:
    """Describe `noise_from`, which has the picture's axes, or a frame's, or only its channels."""
    data, axes = as_samples(example, "noise_from"), image.stated.axes
    if data.ndim <= len(axes) and set(axes[: -data.ndim]) <= set("TCI"):
        axes = axes[-data.ndim :]
    else:
        channels = axes.find("S")
        channel_axis = None if channels < 0 else -1 if axes.endswith("S") else channels
        axes = _named_axes(example, channel_axis) or spatial_axes(data.shape, channel_axis)
    layout = replace(bare_layout(axes, data.shape), nodata=_fill_value(example))
    return Input.of(data, layout, settings)


def as_dark(dark: Any, image: Input) -> MasterDark | None:
    if dark is None:
        return None
    frames = frames_of(np.asarray(as_samples(dark, "dark")), image.stated, image.shape, image.dtype)
    master = combine([frames], image.stated)
    if master.pedestal:
        warn(f"after subtracting dark, a pedestal of {master.pedestal:g} was added to keep black")
    return master


def as_mask(mask: Any, image: Input) -> Weights | None:
    if mask is None:
        return None
    values = np.asarray(mask)
    values = values if values.dtype == bool else as_samples(values, "mask")
    return Weights.fitted(values, image.stated, image.shape)


def with_labels_of(image: Any, result: Any) -> Any:
    """Give the result the coordinates and attributes of the input, if that was an xarray."""
    if not is_labelled(image):
        return result
    labelled = image.copy(deep=False, data=result)
    if result.dtype != image.dtype:
        # It says how the old values were packed on disk.
        labelled.encoding = {}
    return labelled


def _fill_value(image: Any) -> float | None:
    """Return the fill value of an xarray that was opened without turning it into NaN."""
    marks = image.attrs if is_labelled(image) else {}
    values = np.ravel(marks.get("_FillValue", marks.get("missing_value", "")))
    return values[0].item() if values.dtype.kind in "uif" else None


def _stated_axes(axes: str, shape: tuple[int, ...], channel_axis: int | None) -> str:
    """Check the `axes` argument. As for the command, the S of a short last axis may be left out."""
    if channel_axis is not None:
        raise SettingError("axes", "cannot go with {}; name that axis S", "channel_axis")
    check_axes(axes := str(axes).upper())
    if len(axes) == len(shape) - 1 and "S" not in axes and default_axes(shape).endswith("S"):
        return f"{axes}S"
    if len(axes) != len(shape):
        raise SettingError("axes", f"is {axes}, but the image has the shape {shape}")
    return axes


def _named_axes(image: Any, channel_axis: int | None) -> str | None:
    """Read the axes of an xarray or of a Pillow image in colour, or return None."""
    if channel_axis is None and hasattr(image, "getbands") and len(image.getbands()) > 1:
        return "YXS"
    if not is_labelled(image):
        return None
    letters = letters_of(image.dims)
    if channel_axis is None:
        return completed_axes(letters)
    at = _position(channel_axis, len(letters))
    others = completed_axes(letters[:at] + letters[at + 1 :])
    return others and f"{others[:at]}S{others[at:]}"


def _with_spacing_for_all(
    axes: str, spacing: Sequence[float] | None
) -> tuple[str, Sequence[float] | None]:
    """Take an xarray's unnamed third axis as depth, if a spacing was given for all three."""
    letters = axes.replace("S", "")
    if spacing is None or not np.shape(spacing) == (len(letters),) == (len(SPACE),):
        return axes, spacing
    pairs = zip(letters.replace("I", "Z"), spacing, strict=True)
    return axes.replace("I", "Z"), [size for letter, size in pairs if letter in SPACE]


def _position(channel_axis: int, count: int) -> int:
    if not -count <= channel_axis < count:
        raise SettingError("channel_axis", f"is {channel_axis}, but the image has {count} axes")
    return channel_axis % count


def spatial_axes(shape: tuple[int, ...], channel_axis: int | None) -> str:
    """Name the axes as scikit-image reads them: all are space, but for any of channels."""
    count = len(shape) - (channel_axis is not None)
    if not 1 <= count <= len(SPACE):
        raise ValueError(
            f"image must have 1 to 3 axes besides channel_axis, got shape {shape}; "
            "denoise takes more with axes"
        )
    space = SPACE[-count:]
    at = None if channel_axis is None else _position(channel_axis, len(shape))
    _warn_of_likely_mistake(shape, at)
    return space if at is None else f"{space[:at]}S{space[at:]}"


def layout_for(axes: str, shape: tuple[int, ...], spacing: Sequence[float] | None) -> Layout:
    space = [letter for letter in axes if letter in SPACE]
    if spacing is not None and np.shape(spacing) != (len(space),):
        raise SettingError("spacing", f"must have one entry for each of {len(space)} spatial axes")
    sizes = {} if spacing is None else dict(zip(space, spacing, strict=True))
    for size in sizes.values():
        check_range("spacing", size, "(0, inf)")
    return replace(bare_layout(axes, shape), spacing=sizes)


def _warn_of_likely_mistake(shape: tuple[int, ...], channel_axis: int | None) -> None:
    """Warn if a colour picture is being taken for a volume, or a grey one for many signals."""
    if channel_axis is None and len(shape) == 3 and shape[-1] in (3, 4):
        warn(
            f"an array of shape {shape} is being denoised as a volume; "
            "pass channel_axis=-1 if it is a colour image"
        )
    elif (
        channel_axis is not None and len(shape) == 2 and shape[channel_axis] > MAX_SAMPLES_PER_PIXEL
    ):
        warn(
            f"an array of shape {shape} is being denoised as {shape[channel_axis]} signals "
            "of one axis; leave channel_axis out if it is a grey image"
        )
