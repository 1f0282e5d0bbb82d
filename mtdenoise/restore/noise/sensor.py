"""The noise of a colour mosaic, which two numbers describe: a sensor's gain, and its read noise.

The judge would see each site apart, at half the size or less, where fine detail passes for noise.
Here a patch is split into waves. Those that a subject hardly stirs give the level, in the patches
that the other waves show to be the flattest. Noise in the two is independent, so that is unbiased.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import SIDE
from mtdenoise.core.transforms.brightness import Curve
from .curve import PADDING, bands_of, knots, stabilised_at
from .description import Noise
from .survey import Survey

PATCH = 6
"""It holds whole cells of any mosaic."""
BLUR, COLOUR_DETAIL = 1.0, 0.05
"""A subject's detail is taken to be this many samples wide, and this share of it in one colour."""
QUIET_SHARE = 1 / 3
FLATTEST_SHARE = 0.1
"""At least this share of the patches at each brightness is measured."""
FEWEST_PATCHES, MOST_PATCHES = 100, 15_000
ROUNDS, FIRST_LINE = 3, (1e-3, 1e-5)
"""Each round goes by the line of the one before."""
CLEAR = 2.0
"""Noise is weakened by clipping within so many times its level of an end of the range."""
QUADRATURE = 61
"""The points at which the noise is integrated."""
LEAST_ERROR = 0.04
"""In the logarithm of the variance."""
LEAK = 0.3
"""The quiet waves may have this share of the texture that the others show."""
TRIED_GAINS = np.r_[0, np.geomspace(1e-2, 1e4, 120)]
"""As the photons' variance in the brightest band, against the read noise's."""
TRIED_HEIGHTS = np.linspace(-0.05, 0.75, 81)
"""Of the line above the lowest band, in the logarithm."""
FAINTEST, NO_POWER = 1e-3, 1e-30
GAIN_COST = 0.1
"""Where all patches are about as bright, the least gain that fits is the cautious one."""
SURE_DOUBT = 0.4
"""With more, the level counts for less."""
TENTH_LOWEST = 1.28
"""How many standard deviations under its mean the flattest tenth of pure noise lies."""


class Line(NamedTuple):
    """The variance is `gain` × the light + `read`."""

    gain: float
    read: float

    def variance(self, light: Array) -> Array:
        return np.asarray(self.gain * light.clip(0) + self.read)


class Bands(NamedTuple):
    """For each band of brightness. The two `terms` times a line's numbers should give `power`.

    `error` is that of the logarithm of the power, and `texture` how far that may raise it.
    """

    light: Array
    terms: Array
    power: Array
    error: Array
    texture: Array

    def excess(self, gain: Array | float, read: Array | float) -> Array:
        expected = np.multiply.outer(gain, self.terms[0]) + np.multiply.outer(read, self.terms[1])
        return np.asarray(np.log(self.power / expected))


def sensor_noise(survey: Survey, side: int) -> Noise | None:
    """In the units of a `View`. None if too little of the picture can be read."""
    sensor, centre, unit = survey.layout.sensor, survey.span.centre, survey.span.bulk
    survey = survey.closer() or survey
    low, high = survey.span.low, survey.span.high
    black, white = (sensor.black, min(sensor.white, high)) if sensor else (low, high)
    patches = (_patches(survey, side, white) - black) / unit
    if len(patches) < FEWEST_PATCHES:
        return None
    patches = patches[:: math.ceil(len(patches) / MOST_PATCHES)]
    # Bayer's two greens count apart, since they may differ a little.
    to_means, waves = _waves(sensor.filters if sensor and side > 2 else "RGgB")
    light = np.einsum("ps,st->pt", patches, to_means)
    used = (low - black) / unit, (white - black) / unit
    line, chosen = Line(*FIRST_LINE), np.ones(len(patches), bool)
    for _ in range(ROUNDS):
        bands = _in_bands(patches[chosen] - light[chosen], light[chosen], waves, line)
        line = _lower_envelope(bands)
        margin = CLEAR * np.sqrt(line.variance(light))
        clear = ((light - margin > used[0]) & (light + margin < used[1])).all(axis=1)
        chosen = clear if clear.sum() >= FEWEST_PATCHES else chosen
    return _described(line, bands, light, used).in_units((black - centre) / unit, 1)


def _described(line: Line, bands: Bands, light: Array, used: tuple[float, float]) -> Noise:
    """Where no patch is flat, less is taken for noise. Flat ones above the line may hold more."""
    level, excess = math.sqrt(line.variance(light).mean()), bands.excess(*line)
    darkest, brightest = line.variance(np.percentile(light, [1, 99]))
    varies = brightest > math.exp(2 * LEAST_ERROR) * darkest
    doubt = float(np.min(bands.error + bands.texture)) / 2
    unexplained = float((excess - bands.error - bands.texture).clip(0).mean())
    noise = Noise(
        "white",
        np.full((1, SIDE, SIDE), level),
        curve=_curve(line, level, used) if varies else None,
        doubt=doubt,
        most=level * math.exp(unexplained / 2),
        exact=True,
        readings=np.column_stack(
            [bands.light, np.sqrt(line.variance(bands.light) * np.exp(excess))]
        ),
    )
    return noise.scaled(min(SURE_DOUBT / doubt, 1))


def _curve(line: Line, level: float, used: tuple[float, float]) -> Curve:
    """The stabiliser that gives the noise this `level` everywhere."""
    padding = PADDING * line.gain**2
    values = knots(np.array([0, used[1]]), math.sqrt(line.read + padding), used[0])
    factors = np.sqrt(line.variance(values) + padding) / level
    stabilised = stabilised_at(values, factors)
    # The mean that the stabilised samples have at each knot, by Gauss and Hermite's rule.
    steps, weights = np.polynomial.hermite_e.hermegauss(QUADRATURE)
    noisy = values[:, None] + np.sqrt(line.variance(values))[:, None] * steps
    means = np.average(np.interp(noisy, values, stabilised), axis=1, weights=weights)
    bias = np.interp(stabilised, means, values) - values
    bias[[0, -1]] = 0, bias[-2]
    return Curve(values, factors, stabilised, bias, used)


def _patches(survey: Survey, side: int, white: float) -> Array:
    """(patch, sample). Each starts on a cell, and none is missing, blank or clipped."""
    found = []
    for window, corner in zip(survey.values[0], survey.corners, strict=True):
        aligned = window[-corner[0] % side :, -corner[1] % side :]
        rows, columns = (length // PATCH for length in aligned.shape)
        cut = aligned[: rows * PATCH, : columns * PATCH].reshape(rows, PATCH, columns, PATCH)
        found.append(cut.swapaxes(1, 2).reshape(-1, PATCH**2))
    patches = np.concatenate(found)
    by_rows = patches.reshape(-1, PATCH, PATCH)
    is_blank = (by_rows[:, :2, :2] == by_rows[:, -2:, -2:]).all(axis=(1, 2))
    return np.asarray(patches[(patches.max(axis=1) < white) & ~is_blank])


@functools.cache
def _waves(filters: str) -> tuple[Array, Array]:
    """What gives each sample its colour's mean; and the other waves, from the quietest up."""
    side = math.isqrt(len(filters))
    places = np.indices((PATCH, PATCH)).reshape(2, -1)
    colours = np.reshape(list(filters), (side, side))[*places % side]
    alike = colours[:, None] == colours
    to_means = alike / alike.sum(axis=0)
    squared = np.square(places[:, :, None] - places[:, None]).sum(axis=0)
    detail = np.exp(-squared / (2 * BLUR**2)) * (1 + COLOUR_DETAIL * alike)
    without_means = np.eye(len(alike)) - to_means
    _, waves = np.linalg.eigh(without_means @ detail @ without_means)
    return to_means, waves[:, len(set(filters)) :]


def _in_bands(detail: Array, light: Array, waves: Array, line: Line) -> Bands:
    """The samples are divided by their noise as `line` has it, so that all count alike."""
    variance, quiet = line.variance(light), round(QUIET_SHARE * waves.shape[1])
    power = np.square(np.einsum("ps,sw->pw", detail / np.sqrt(variance), waves))
    measured, others = power[:, :quiet].mean(axis=1), power[:, quiet:].mean(axis=1)
    weights = np.square(waves[:, :quiet]).mean(axis=1) / variance
    terms = np.array([(weights * light.clip(0)).sum(axis=1), weights.sum(axis=1)])
    rows, by_chance = [], 1 - TENTH_LOWEST * math.sqrt(2 / (waves.shape[1] - quiet))
    for members in bands_of(light.mean(axis=1)):
        limit = np.quantile(others[members], FLATTEST_SHARE)
        level = measured[members[others[members] <= limit]].mean()
        flat = members[others[members] <= max(limit, level)]
        level = max(measured[flat].mean(), NO_POWER)
        texture = LEAK * max(limit / by_chance / level - 1, 0)
        error = math.hypot(math.sqrt(2 / (quiet * len(flat))), LEAST_ERROR)
        rows.append((light[flat].mean(), terms[:, flat].mean(axis=1), level, error, texture))
    light, terms, *rest = map(np.array, zip(*rows, strict=True))
    return Bands(light, terms.T, *rest)


def _lower_envelope(bands: Bands) -> Line:
    """Texture can only raise a band, so one that lies above the line counts for little."""
    brightest = max(float(bands.light.max()), FAINTEST)
    gains = TRIED_GAINS[:, None] / brightest
    excess = bands.excess(gains[:, 0], np.ones(len(gains)))
    scales = excess.min(axis=1, keepdims=True) + TRIED_HEIGHTS
    excess = excess[:, None] - scales[..., None]
    above = np.log1p(np.square(excess / (bands.error + bands.texture)))
    cost = np.where(excess > 0, above, np.square(excess / bands.error) / 2).sum(axis=-1)
    cost += GAIN_COST * np.log1p(gains * brightest)
    best = np.unravel_index(cost.argmin(), cost.shape)
    read = math.exp(scales[best])
    return Line(float(gains[best[0], 0]) * read, read)
