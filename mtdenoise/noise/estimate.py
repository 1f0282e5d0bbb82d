"""The level and kind of noise, from the DCT of small blocks. docs/denoising.md has the reasons."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays.colour import to_opponent
from ..arrays.types import Array

WHITE_TILT = 2.2
"""Noise with a smaller tilt counts as white."""


@dataclass(frozen=True, eq=False)
class Noise:
    """What was found, in the data's units. RGB is measured in the basis of colour.py.

    Attributes:
        white: The standard deviation of the noise that is independent from sample to sample.
        floor: Luma's level at middle frequencies in the flat parts of the picture, which is
            where correlated noise shows.
        tilt: Middle over finest frequencies in the flattest parts: 1 if white, 4 for a camera.
        trust: How sure it is that the floor is noise and not texture, from 0 to 1.
        smoothed: How far the noise is missing from chroma, from 0 to 1. JPEG and a camera's
            own noise reduction do that.
        spectrum: The amplitude by channel and frequency (0 to 14), with the floor at 1.
        span: The range of the data, and at least 255 of its smallest steps.
    """

    white: float = 0.0
    floor: float = 0.0
    tilt: float = 1.0
    trust: float = 0.0
    smoothed: float = 0.0
    spectrum: Array | None = None
    span: float = 0.0

    @property
    def deviation_per_floor(self) -> float:
        """The standard deviation of noise with this spectrum and a floor of 1."""
        if self.spectrum is None:
            return 1.0
        return math.sqrt(np.mean(self.spectrum[:, np.indices((8, 8)).sum(axis=0)] ** 2))


def estimate_noise(windows: Array) -> Noise:
    """Measure the noise in (channel, window, height, width), where NaN marks missing samples.

    Three channels are taken as RGB.
    """
    values = np.sort(windows[:, :, ::2, ::2], axis=None)
    values = values[np.isfinite(values)]
    values = values[np.diff(values, prepend=-np.inf) > 0]
    height = min(windows.shape[2], 8)
    shape = (height, min(windows.shape[3], 64 // height))
    if len(values) < 3 or math.prod(shape) < 16:
        return Noise()
    # Brought to one range, so that nothing below depends on the units.
    span = float(values[-1] - values[0])
    step = float(np.diff(values).min()) / span
    blocks = _noisy_blocks(((windows - values[0]) / span).astype(np.float32), shape, step)
    if not blocks.size:
        return Noise(span=span)
    if len(blocks) == 3:
        blocks = to_opponent(blocks)
    basis, frequency = _dct(shape)
    power = np.square(blocks @ basis.T)
    brightness = blocks[0].mean(axis=1)
    white, tilt = _white(power[0], frequency)
    white = _over_brightness(white, power[0], frequency, brightness)
    lowest, floor, upper, median = _levels(power[0], frequency)
    chroma = power[1:].mean(axis=0) if len(power) == 3 else None
    grey = 1.0 if chroma is None else _fade(_levels(chroma, frequency)[1] / floor, 0.5, 0.9)
    full = max(1, 255 * step)
    # Texture can pass for a floor. Noise has one of three marks that texture rarely has:
    # a sharp lower edge, a level that is small against the range, or as much colour as luma.
    sharp = _fade(upper / lowest, 1.15, 1.35)
    faint = _fade(floor / math.sqrt(len(power)) / full, 0.02, 0.04)
    # And it lies under the whole picture, so the typical block is not far above it.
    trust = max(sharp, faint, 1 - grey) * _fade(median / floor, 1.7, 2.6)
    smoothed = 0.0
    if chroma is not None:
        in_chroma = _over_brightness(_white(chroma, frequency)[0], chroma, frequency, brightness)
        # Chroma has less texture, so it is the better witness, unless JPEG has emptied it.
        emptied = in_chroma < white / 2
        sure = max(trust, _fade(tilt, 1.4, 1.8))
        white = max(in_chroma, sure * white) if emptied else min(white, in_chroma)
        smoothed = float(emptied) if tilt < WHITE_TILT else grey
    spectrum = _spectrum(power, frequency)
    return Noise(white * span, floor * span, tilt, trust, smoothed, spectrum, full * span)


def _noisy_blocks(windows: Array, shape: tuple[int, int], step: float) -> Array:
    """The blocks that can show noise, as (channel, block, sample)."""
    # Odd strides keep blocks off JPEG's grid, on which the noise has been quantised away.
    eighths = 3 if windows.shape[1] <= 16 else 5 if windows.shape[1] <= 128 else 7
    dy, dx = (max(side * eighths // 8, 1) for side in shape)
    view = sliding_window_view(windows, shape, axis=(2, 3))[:, :, ::dy, ::dx]
    blocks = view.reshape(len(windows), -1, math.prod(shape))
    blocks = blocks[:, np.isfinite(blocks.sum(axis=(0, 2)))]
    # Paint, glyphs and the rims of blank areas repeat a value exactly beside large steps.
    jumps = np.abs(np.diff(blocks, axis=2)).max(axis=0)
    largest = jumps.max(axis=1)
    drawn = (largest == 0) | (((jumps == 0).mean(axis=1) > 1 / 3) & (largest > 8 * step))
    clipped = ((blocks <= 0) | (blocks >= 1)).mean(axis=2).max(axis=0) > 1 / 32
    clear = ~drawn & ~clipped
    if clear.sum() > 0.1 * len(clear):
        return blocks[:, clear]
    # Strong noise is clipped everywhere; a drawing has next to nothing left in any case.
    return blocks[:, ~drawn if drawn.sum() < 0.5 * len(drawn) else clear & (clear.sum() > 32)]


def _dct(shape: tuple[int, int]) -> tuple[Array, Array]:
    """The orthonormal DCT of a flattened block, and each frequency on the 8×8 scale, 0 to 14."""
    bases = []
    for n in shape:
        waves = np.cos(np.pi / n * np.outer(np.arange(n), np.arange(n) + 0.5))
        bases.append(waves / np.linalg.norm(waves, axis=1, keepdims=True))
    frequency = np.indices(shape).sum(axis=0).ravel() * 14 / (sum(shape) - 2)
    return np.kron(*bases).astype(np.float32), frequency


def _white(power: Array, frequency: Array) -> tuple[float, float]:
    """The level of the finest frequencies, and the tilt, in blocks flat in their coarser ones.

    White noise is independent between the two, so the choice does not bias the level.
    """
    coarse = _band(power, (frequency > 0) & (frequency < 9))
    order = np.argsort(coarse)
    coarse, fine = coarse[order], _band(power, frequency >= 9)[order]
    count = max(len(order) // 32, min(len(order) // 4 + 1, 32))
    for _ in range(3):
        # Take in every block that holds little more than the noise found so far.
        count = max(count, int(np.searchsorted(coarse, 1.3 * fine[:count].mean())))
    flat, variance = power[order[:count]], float(fine[:count].mean())
    # Where nothing is flat, part of the texture in the next band down reaches the finest.
    leak = 0.15 * max(float(_band(flat, (frequency >= 5) & (frequency < 9)).mean()) - variance, 0)
    middle = float(_band(flat, (frequency >= 2) & (frequency <= 5)).mean())
    return math.sqrt(max(variance - leak, variance / 4)), math.sqrt(middle / variance)


def _over_brightness(least: float, power: Array, frequency: Array, brightness: Array) -> float:
    """The typical level of white noise that grows with brightness, as shot noise does.

    The flattest blocks are then just the darkest. So each range of brightness is measured by
    itself, and counts if its spectrum is flat; a textured one takes the level of the one below.
    """
    if len(power) < 500:
        return least
    levels = [least]
    for members in np.array_split(np.argsort(brightness), 5):
        level, tilt = _white(power[members], frequency)
        levels.append(level if tilt < 1.25 else levels[-1])
    typical = math.sqrt(np.mean(np.square(levels[1:])))
    return typical if typical > 1.2 * least else least


def _levels(power: Array, frequency: Array) -> list[float]:
    """The 2nd, 15th, 30th and 50th percentiles over blocks of the middle frequencies' level.

    Each is divided by what it is for noise of unit level, so that on pure noise they agree.
    """
    band = (frequency >= 2) & (frequency <= 5)
    normal = np.array([-2.05, -1.04, -0.52, 0])
    v = 2 / (9 * band.sum())
    chi_squared = (1 - v + normal * v**0.5) ** 3  # Wilson and Hilferty's approximation
    ranks = (np.array([0.02, 0.15, 0.3, 0.5]) * len(power)).astype(int)
    return np.sqrt(np.sort(_band(power, band))[ranks] / chi_squared).tolist()


def _spectrum(power: Array, frequency: Array) -> Array:
    """The noise's amplitude at each frequency from 0 to 14, with luma's middle band at 1."""
    level = _band(power[0], (frequency >= 2) & (frequency <= 5))
    flat = np.argsort(level)[: len(level) * 3 // 10 + 1]
    mean = power[:, flat].mean(axis=1) / level[flat].mean()
    # The picture's own shading rules the two lowest frequencies, so they copy the third.
    nearest = [np.abs(frequency - max(f, 2)) for f in range(15)]
    return np.sqrt([_band(mean, distance <= distance.min() + 0.5) for distance in nearest]).T


def _band(power: Array, band: Array) -> Array:
    """Each block's mean power over these frequencies; never quite zero."""
    return power @ (band / band.sum()).astype(power.dtype) + 1e-24


def _fade(x: float, start: float, end: float) -> float:
    """1 up to `start`, falling evenly to 0 at `end`."""
    return min(max((end - x) / (end - start), 0.0), 1.0)
