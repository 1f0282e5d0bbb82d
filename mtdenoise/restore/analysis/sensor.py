"""Fitting the Poisson–Gaussian model of Foi and others to a raw mosaic: a gain and a read noise.

The networks would see each site apart, at half the size or less, where fine detail passes for
noise. Here each patch is expanded in the eigenvectors of a model of image detail. The components
that detail hardly excites give the level, in the patches that the other components show to be
flattest. The noise in the two sets is independent, so this selection adds no bias.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import SIDE
from mtdenoise.core.transforms.brightness import VarianceStabiliser
from .brightness import PHOTON_PADDING, knots, split_by_brightness, stabilised_at
from .noise_model import NoiseModel
from .sampling import WindowSample

# Values with no derivation beside them were set by trial, against the benchmarks' scores.
PATCH = 6
"""The side of a patch, which holds whole cells of both Bayer and X-Trans mosaics."""
DETAIL_WIDTH = 1.0
"""The assumed correlation length of image detail, in samples."""
COLOUR_DETAIL = 0.05
"""The assumed share of that detail which lies in one colour alone."""
QUIET_SHARE = 1 / 3
"""The share of the components, with the least detail, from which the level is measured."""
FLATTEST_SHARE = 0.1
"""At least this share of the patches at each brightness is measured."""
MIN_PATCHES = 100
MAX_PATCHES = 15_000
ROUNDS = 3
INITIAL_MODEL = (1e-3, 1e-5)
"""The gain and the read variance from which the reweighted fit starts."""
CLIPPING_SIGMAS = 2.0
"""Clipping weakens the noise within this many standard deviations of an end of the range."""
QUADRATURE_POINTS = 61
"""The points of the Gauss–Hermite rule that finds the inverse's bias."""
MIN_LOG_ERROR = 0.04
"""The least error assumed in the logarithm of a bin's variance."""
TEXTURE_LEAK = 0.3
"""The quiet components may hold this share of the texture that the others show."""
TRIED_GAINS = np.r_[0, np.geomspace(1e-2, 1e4, 120)]
"""The gains to search, as the shot variance in the brightest bin over the read variance."""
TRIED_HEIGHTS = np.linspace(-0.05, 0.75, 81)
"""The offsets to search, as the model's log height above the lowest bin."""
MIN_LIGHT = 1e-3
MIN_POWER = 1e-30
GAIN_COST = 0.1
"""A penalty on the gain. Where all patches are about as bright, the least gain is cautious."""
MAX_RELATIVE_ERROR = 0.4
"""If the relative error is larger than this, the level is scaled down in proportion."""
DECILE_Z_SCORE = 1.28
"""The lowest tenth of a Gaussian lies this many standard deviations below its mean."""


class PoissonGaussian(NamedTuple):
    """Noise whose variance is `gain` × the light + `read`."""

    gain: float
    read: float

    def variance(self, light: Array) -> Array:
        return np.asarray(self.gain * light.clip(0) + self.read)


class VarianceBins(NamedTuple):
    """The measurements in each bin of brightness.

    Attributes:
        terms: The coefficients of the gain and the read variance, whose sum should give `power`.
        error, texture: The error in the log of `power`, and how far texture may have raised it.
    """

    light: Array
    terms: Array
    power: Array
    error: Array
    texture: Array

    def excess(self, gain: Array | float, read: Array | float) -> Array:
        expected = np.multiply.outer(gain, self.terms[0]) + np.multiply.outer(read, self.terms[1])
        return np.asarray(np.log(self.power / expected))


def fit_sensor_noise(sample: WindowSample, side: int) -> NoiseModel | None:
    """Fit the model, in the units of a `SampleView`. Returns None if too few patches are usable."""
    sensor, centre, unit = sample.layout.sensor, sample.stats.centre, sample.stats.robust_range
    sample = sample.denser() or sample
    low, high = sample.stats.low, sample.stats.high
    black, white = (sensor.black, min(sensor.white, high)) if sensor else (low, high)
    patches = (_patches(sample, side, white) - black) / unit
    if len(patches) < MIN_PATCHES:
        return None
    patches = patches[:: math.ceil(len(patches) / MAX_PATCHES)]
    # Bayer's two greens count apart, since they may differ a little.
    to_means, basis = _patch_basis(sensor.filters if sensor and side > 2 else "RGgB")
    light = np.einsum("ps,st->pt", patches, to_means)
    used = (low - black) / unit, (white - black) / unit
    line, chosen = PoissonGaussian(*INITIAL_MODEL), np.ones(len(patches), bool)
    for _ in range(ROUNDS):
        bands = _bin_patches(patches[chosen] - light[chosen], light[chosen], basis, line)
        line = _lower_envelope(bands)
        margin = CLIPPING_SIGMAS * np.sqrt(line.variance(light))
        clear = ((light - margin > used[0]) & (light + margin < used[1])).all(axis=1)
        chosen = clear if clear.sum() >= MIN_PATCHES else chosen
    return _noise_model(line, bands, light, used).in_units((black - centre) / unit, 1)


def _noise_model(
    line: PoissonGaussian, bands: VarianceBins, light: Array, used: tuple[float, float]
) -> NoiseModel:
    """Build the noise model. It is weakened if no bin was flat enough to be certain."""
    level, excess = math.sqrt(line.variance(light).mean()), bands.excess(*line)
    darkest, brightest = line.variance(np.percentile(light, [1, 99]))
    varies = brightest > math.exp(2 * MIN_LOG_ERROR) * darkest
    relative_error = float(np.min(bands.error + bands.texture)) / 2
    unexplained = float((excess - bands.error - bands.texture).clip(0).mean())
    noise = NoiseModel(
        "white",
        np.full((1, SIDE, SIDE), level),
        stabiliser=_stabiliser(line, level, used) if varies else None,
        relative_error=relative_error,
        sigma_upper=level * math.exp(unexplained / 2),
        exact=True,
        measured_levels=np.column_stack(
            [bands.light, np.sqrt(line.variance(bands.light) * np.exp(excess))]
        ),
    )
    return noise.scaled(min(MAX_RELATIVE_ERROR / relative_error, 1))


def _stabiliser(
    line: PoissonGaussian, level: float, used: tuple[float, float]
) -> VarianceStabiliser:
    """Build the generalised Anscombe transform that gives the noise this `level` everywhere."""
    padding = PHOTON_PADDING * line.gain**2
    values = knots(np.array([0, used[1]]), math.sqrt(line.read + padding), used[0])
    factors = np.sqrt(line.variance(values) + padding) / level
    stabilised = stabilised_at(values, factors)
    # The mean that the stabilised samples have at each knot, by Gauss and Hermite's rule.
    steps, weights = np.polynomial.hermite_e.hermegauss(QUADRATURE_POINTS)
    noisy = values[:, None] + np.sqrt(line.variance(values))[:, None] * steps
    means = np.average(np.interp(noisy, values, stabilised), axis=1, weights=weights)
    bias = np.interp(stabilised, means, values) - values
    bias[[0, -1]] = 0, bias[-2]
    return VarianceStabiliser(values, factors, stabilised, bias, used)


def _patches(sample: WindowSample, side: int, white: float) -> Array:
    """Cut patches that start on a cell and are not missing, blank or clipped, as
    (patch, sample).
    """
    found = []
    for window, corner in zip(sample.values[0], sample.corners, strict=True):
        aligned = window[-corner[0] % side :, -corner[1] % side :]
        rows, columns = (length // PATCH for length in aligned.shape)
        cut = aligned[: rows * PATCH, : columns * PATCH].reshape(rows, PATCH, columns, PATCH)
        found.append(cut.swapaxes(1, 2).reshape(-1, PATCH**2))
    patches = np.concatenate(found)
    patches = patches[:: max(len(patches) // MAX_PATCHES, 1)]
    by_rows = patches.reshape(-1, PATCH, PATCH)
    is_blank = (by_rows[:, :2, :2] == by_rows[:, -2:, -2:]).all(axis=(1, 2))
    return np.asarray(patches[(patches.max(axis=1) < white) & ~is_blank])


@functools.cache
def _patch_basis(filters: str) -> tuple[Array, Array]:
    """Return the projection onto each colour's mean, and a basis for the rest, quietest first."""
    side = math.isqrt(len(filters))
    places = np.indices((PATCH, PATCH)).reshape(2, -1)
    colours = np.reshape(list(filters), (side, side))[*places % side]
    alike = colours[:, None] == colours
    to_means = alike / alike.sum(axis=0)
    squared = np.square(places[:, :, None] - places[:, None]).sum(axis=0)
    detail = np.exp(-squared / (2 * DETAIL_WIDTH**2)) * (1 + COLOUR_DETAIL * alike)
    without_means = np.eye(len(alike)) - to_means
    _, basis = np.linalg.eigh(without_means @ detail @ without_means)
    return to_means, basis[:, len(set(filters)) :]


def _bin_patches(detail: Array, light: Array, basis: Array, line: PoissonGaussian) -> VarianceBins:
    """Measure the flattest patches in each bin, after normalising by the current model."""
    variance, quiet = line.variance(light), round(QUIET_SHARE * basis.shape[1])
    power = np.square(np.einsum("ps,sw->pw", detail / np.sqrt(variance), basis))
    measured, others = power[:, :quiet].mean(axis=1), power[:, quiet:].mean(axis=1)
    weights = np.square(basis[:, :quiet]).mean(axis=1) / variance
    terms = np.array([(weights * light.clip(0)).sum(axis=1), weights.sum(axis=1)])
    rows, by_chance = [], 1 - DECILE_Z_SCORE * math.sqrt(2 / (basis.shape[1] - quiet))
    for members in split_by_brightness(light.mean(axis=1)):
        limit = np.quantile(others[members], FLATTEST_SHARE)
        level = measured[members[others[members] <= limit]].mean()
        flat = members[others[members] <= max(limit, level)]
        level = max(measured[flat].mean(), MIN_POWER)
        texture = TEXTURE_LEAK * max(limit / by_chance / level - 1, 0)
        error = math.hypot(math.sqrt(2 / (quiet * len(flat))), MIN_LOG_ERROR)
        rows.append((light[flat].mean(), terms[:, flat].mean(axis=1), level, error, texture))
    light, terms, *rest = map(np.array, zip(*rows, strict=True))
    return VarianceBins(light, terms.T, *rest)


def _lower_envelope(bands: VarianceBins) -> PoissonGaussian:
    """Fit the model by grid search. Texture only raises a bin, so bins above it count little."""
    brightest = max(float(bands.light.max()), MIN_LIGHT)
    gains = TRIED_GAINS[:, None] / brightest
    excess = bands.excess(gains[:, 0], np.ones(len(gains)))
    scales = excess.min(axis=1, keepdims=True) + TRIED_HEIGHTS
    excess = excess[:, None] - scales[..., None]
    above = np.log1p(np.square(excess / (bands.error + bands.texture)))
    cost = np.where(excess > 0, above, np.square(excess / bands.error) / 2).sum(axis=-1)
    cost += GAIN_COST * np.log1p(gains * brightest)
    best = np.unravel_index(cost.argmin(), cost.shape)
    read = math.exp(scales[best])
    return PoissonGaussian(float(gains[best[0], 0]) * read, read)
