"""How close a picture is to a clean reference: SNR, PSNR and SSIM, in bounded memory."""

import math
from dataclasses import dataclass

import numpy as np

from ..splitting.algorithms import Array
from ..tv.model import Box
from .grid import Grid
from .layout import Layout, Part, Source, parts
from .values import read_block

WINDOW = 7


def decibels(power: float, error: float) -> float:
    if not error:
        return math.inf
    return 10 * math.log10(power / error) if power else -math.inf


@dataclass(frozen=True)
class Comparison:
    """Sums over the samples present in both, as fractions of an integer type's range.

    `peak` is 1, or for floats outside 0 to 1, the range of the reference.
    """

    energy: float
    distance: float
    samples: int
    peak: float
    ssim: float | None = None

    @property
    def snr(self) -> float:
        """20·log10(‖clean‖/‖clean − image‖). The paper's figure is half of it."""
        return decibels(self.energy, self.distance)

    @property
    def psnr(self) -> float:
        return decibels(self.peak**2 * self.samples, self.distance)


def compare(
    image: Source,
    reference: Source,
    layout: Layout,
    units: tuple[float, float],
    *,
    ssim: bool = False,
) -> Comparison:
    """`units` are the stored values that count as 1 in the image and in the reference."""
    space = tuple(image.shape[axis] for axis in layout.space)
    grid = Grid.cover(space, 1, WINDOW, heavy=True)
    blocks = [
        (part, *grid.padded(index))
        for part in parts(layout, image.shape, couple=True)
        if part.group is not None
        for index in grid.indices
    ]

    def read(part: Part, box: Box) -> list[Array]:
        pairs = zip((image, reference), units, strict=True)
        return [read_block(a, layout, part, box).floats() / unit for a, unit in pairs]

    energy = distance = 0.0
    samples, low, high = 0, math.inf, -math.inf
    for part, outer, core in blocks:
        x, y = (a[:, *core] for a in read(part, outer))
        present = np.isfinite(x - y)
        x, y = x[present], y[present]
        energy += float(np.square(y).sum())
        distance += float(np.square(x - y).sum())
        samples += y.size
        low, high = y.min(initial=low), y.max(initial=high)
    in_range = reference.dtype.kind != "f" or (low >= 0 and high <= 1) or high <= low
    peak = 1.0 if in_range else float(high - low)

    total, count = 0.0, 0
    for part, outer, core in blocks if ssim else ():
        x, y = read(part, outer)
        values = _similarity(x / peak, y / peak)[:, *core]
        total += float(np.nansum(values))
        count += int(np.isfinite(values).sum())
    return Comparison(energy, distance, samples, peak, total / count if count else None)


def _similarity(x: Array, y: Array) -> Array:
    """Wang et al.'s SSIM over a uniform window, per channel. NaN where it does not fit."""
    from scipy import ndimage

    axes = [axis for axis in range(1, x.ndim) if x.shape[axis] >= WINDOW]
    if not axes:
        return np.full_like(x, np.nan)

    def mean(values: Array) -> Array:
        for axis in axes:
            values = ndimage.correlate1d(
                values, np.full(WINDOW, 1 / WINDOW), axis, mode="constant", cval=np.nan
            )
        return values

    unbiased = 1 / (1 - WINDOW ** -len(axes))
    mx, my = mean(x), mean(y)
    variances = unbiased * (mean(x * x + y * y) - mx * mx - my * my)
    covariance = unbiased * (mean(x * y) - mx * my)
    c1, c2 = 0.01**2, 0.03**2
    return (
        (2 * mx * my + c1) * (2 * covariance + c2) / ((mx * mx + my * my + c1) * (variances + c2))
    )
