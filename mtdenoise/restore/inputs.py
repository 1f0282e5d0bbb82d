"""The picture to restore, and which of its axes the settings smooth across or couple."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mtdenoise.core.arrays import Source
from mtdenoise.core.arrays.layout import MIN_PATCH_AXIS, Layout
from mtdenoise.core.arrays.samples import Storage
from mtdenoise.core.arrays.shifts import Shifts
from mtdenoise.core.arrays.views import Masked
from mtdenoise.core.exif import camera_settings
from mtdenoise.core.jpeg.coding import Coding
from .calibration.dark import DarkSubtracted, MasterDark
from .calibration.mask import Blended, Outside, Weights
from .settings import Settings


class Acquisition(NamedTuple):
    """What a file states about how its picture was taken. It may be false."""

    is_scan: bool = False
    iso: float | None = None
    is_jpeg: bool = False


UNKNOWN = Acquisition()


@dataclass(frozen=True, eq=False)
class Input:
    """An array of pictures, and all else that is known of it.

    Attributes:
        stated: What its axes and values mean.
        layout: The same as it is solved: see `solving_layout`.
        dtype: The type that it was stored in, though `samples` may be a copy in floats.
        coding: That of the JPEG which it was decoded from.
        iso: That which the camera states.
        noise_from: Another picture with the same channels, to measure the noise on.
        shifts: How its frames were translated to register them, if they were.
        reference: The clean picture, if each iteration's distance to it is wanted.
        axes_assumed: Whether neither the file nor the user has named the axes.
        mask: How much of the denoising each sample is to get, if not all.
    """

    samples: Source
    stated: Layout
    layout: Layout
    dtype: np.dtype
    coding: Coding | None = None
    iso: float | None = None
    noise_from: "Input | None" = None
    shifts: Shifts | None = None
    reference: "Input | None" = None
    axes_assumed: bool = False
    mask: Weights | None = None

    @classmethod
    def of(cls, samples: Source, stated: Layout, settings: Settings) -> "Input":
        return cls(samples, stated, solving_layout(stated, samples.shape, settings), samples.dtype)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.samples.shape

    @property
    def acquisition(self) -> Acquisition:
        """What the file says of how the picture was taken. A volume counts as a scan."""
        is_scan = self.stated.is_scan or self.stated.size("Z", self.shape) > 1
        return Acquisition(is_scan, self.iso, is_jpeg=self.coding is not None)

    @property
    def has_planes(self) -> bool:
        """Whether it has two spatial axes that are long enough for the filter's patches."""
        return sum(length >= MIN_PATCH_AXIS for length in self.layout.space_of(self.shape)) >= 2

    def uses_filter(self, settings: Settings) -> bool:
        """Test whether the detail filter follows the total variation."""
        return settings.model != "tv" and not settings.states_lambdas and self.has_planes

    def calibrated(self, dark: MasterDark | None, mask: Weights | None) -> "Input":
        """Return the input less its dark, and with the samples outside its mask as missing."""
        image = self
        if dark:
            image = replace(
                image, samples=DarkSubtracted(image.samples, self.stated, dark), coding=None
            )
        if mask:
            image = replace(
                image, samples=Masked(image.samples, Outside(mask), mask.box), mask=mask
            )
        return image

    def blended(self, result: Source, storage: Storage) -> Source:
        """Mix a result with these samples, as the mask says."""
        return (
            Blended(result, self.samples, self.mask, self.stated, storage) if self.mask else result
        )

    def as_separate_channels(self) -> "Input":
        """Return the input with its R, G and B as three grey pictures."""
        other = self.noise_from and self.noise_from.as_separate_channels()
        return replace(self, layout=replace(self.layout, colour=False), noise_from=other)

    @property
    def smoothed_time(self) -> int | None:
        """The axis of the frames, if they are solved as the slices of a volume."""
        axis = self.layout.axes.find("Z")
        return axis if axis >= 0 and self.stated.axes[axis] != "Z" else None

    @property
    def unit(self) -> float:
        """The stored value that the settings count as 1."""
        return self.layout.unit(self.dtype)


def iso_in(exif: bytes | None) -> float | None:
    """Read the ISO speed from EXIF. Returns None if it is absent or damaged."""
    return max(camera_settings(exif).get("ISO", 0), 0) or None


def solving_layout(stated: Layout, shape: tuple[int, ...], settings: Settings) -> Layout:
    """Rename the axes for solving: smoothed time becomes Z, and coupled channels become S.

    Slices that are solved apart become T, since they still share a noise estimate.
    """
    layout = replace(stated, alpha=None) if settings.alpha_as_data else stated
    if settings.across_time and (at := time_axis(stated, shape, settings)) is not None:
        layout = layout.with_time_at(at)
    elif settings.planes:
        layout = replace(layout, axes=layout.axes.replace("Z", "T"))
    if settings.across_channels and (at := channel_axis(stated, shape, settings)) is not None:
        layout = replace(layout, axes=f"{layout.axes[:at]}S{layout.axes[at + 1 :]}")
    return layout.with_relative_spacing()


def time_axis(stated: Layout, shape: tuple[int, ...], settings: Settings) -> int | None:
    """Return the time axis of a series of planes. If none is named T, an I axis serves."""
    axes = stated.axes
    if "Y" not in axes or (stated.size("Z", shape) > 1 and not settings.planes):
        return None
    return next((axes.rindex(letter) for letter in "TI" if letter in axes), None)


def channel_axis(stated: Layout, shape: tuple[int, ...], settings: Settings) -> int | None:
    """Return the axis of a pixel's samples, else of channels or pages, else a scan's fourth."""
    axes = stated.axes
    if "S" in axes:
        return axes.index("S")
    letters = "CIT" if stated.size("Z", shape) > 1 else "CI"
    taken = time_axis(stated, shape, settings) if settings.across_time else None
    free = [axis for axis, length in enumerate(shape) if length > 1 and axis != taken]
    return next((axis for letter in letters for axis in free if axes[axis] == letter), None)
