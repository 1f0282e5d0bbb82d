"""Noise whose variance depends on brightness: the fit, the stabiliser and its unbiased inverse."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays.types import Array
from .levels import Powers
from .patches import Patches
from .readings import Readings, constant_variance
from .survey import Span

EVIDENCE = 12.0
"""A curve must explain the readings better than a constant does by this much log-likelihood."""
DOUBTFUL = 0.2
"""A reading with more error than this counts for much less as evidence of a curve."""
LEAST_RATIO = 1.35
"""Where the standard deviation varies by less than this factor, stabilising gains nothing."""
DEPARTURE = 0.2
"""How far, in log variance, a true curve is expected to lie from the best polynomial."""
NOISE_ALONE = 2.0
"""Nearly all patches of nothing but noise have less coarse power than this times its variance."""
FEWEST_FOR_BIAS = 16
FARTHEST = 1e7
"""The tables reach this many times the range of the readings beyond them."""
KNOTS = 96
WITH_SHOT_NOISE = (0, 2)
"""The shapes whose second term is the gain times the brightness."""
PADDING = 0.1
"""In photons. Anscombe's 3/8 is the same device, but lost more light in the dimmest pictures."""


@dataclass(frozen=True, eq=False)
class Curve:
    """A stabiliser, as tables to interpolate in.

    Attributes:
        values: The knots, in the picture's units.
        deviations: The noise's standard deviation there.
        stabilised: What each becomes, so that the noise is the same at every brightness.
        bias: How far the mean of noisy values lies above the value of their stabilised mean.
    """

    values: Array
    deviations: Array
    stabilised: Array
    bias: Array

    def stabilise(self, values: Array) -> Array:
        return np.interp(values, self.values, self.stabilised)

    def undo(self, stabilised: Array, removed: float = 1.0) -> Array:
        """The inverse, for values from which this share of the noise's variance has gone."""
        return np.interp(stabilised, self.stabilised, self.values + removed * self.bias)

    def deviation(self, values: Array) -> Array:
        return np.interp(values, self.values, self.deviations)

    def scaled(self, factor: float) -> "Curve":
        """The curve for noise of this shape that is `factor` times as strong."""
        return replace(self, deviations=factor * self.deviations, bias=factor**2 * self.bias)

    def in_units(self, offset: float, scale: float) -> "Curve":
        """The curve for offset + scale × the values."""
        values, stabilised = (offset + scale * a for a in (self.values, self.stabilised))
        return Curve(values, scale * self.deviations, stabilised, scale * self.bias)


def _misfit(variance: Array, error: Array, fitted: Array) -> float:
    """Minus the log-likelihood, under Student's t with 4 degrees of freedom for wild readings."""
    return float(2.5 * np.log1p((np.log(variance / fitted) / error) ** 2 / 4).sum())


def _robust_fit(terms: Array, variance: Array, error: Array) -> Array:
    """The least-squares weights of (reading, term), relative to the fit and wary of outliers."""
    fitted = variance
    for _ in range(6):
        doubt = error * np.sqrt(1 + (np.log(variance / fitted) / error) ** 2 / 4)
        scaled = terms / (fitted * doubt)[:, None]
        normal = np.einsum("ri,rj->ij", scaled, scaled)
        normal += 1e-9 * np.diag(np.diag(normal) + 1e-30)
        weights = np.linalg.solve(normal, np.einsum("ri,r->i", scaled, variance / (fitted * doubt)))
        fitted = np.maximum(np.einsum("ri,i->r", terms, weights), variance / 100)
    return weights


def _shapes(readings: Readings, values: Array) -> list[Array]:
    """The terms that a variance may be a sum of, at these values, as (value, term).

    Read noise is constant, shot noise linear and speckle quadratic. Magnitude MRI rises and levels
    off within a few standard deviations of the background, and a negative falls.
    """
    low, high = readings.brightness[0], readings.brightness[-1]
    rise, fall = np.maximum(values - low, 0), np.clip(high - values, 0, high - low)
    levelling = 1 - np.exp(-rise / (2 * np.sqrt(readings.variance[0])))
    options = [[rise], [rise**2], [rise, rise**2], [levelling], [fall]]
    return [np.stack([np.ones_like(values), *terms], axis=1) for terms in options]


def _best_shape(readings: Readings) -> tuple[int, Array, float]:
    """Which of the shapes fits best, with its weights and its misfit."""
    fits = []
    for number, terms in enumerate(_shapes(readings, readings.brightness)):
        weights = _robust_fit(terms, readings.variance, readings.error)
        weights = np.maximum(weights, [readings.variance.min() / 2] + [0] * (len(weights) - 1))
        fitted = np.einsum("ri,i->r", terms, weights)
        fits.append((number, weights, _misfit(readings.variance, readings.error, fitted)))
    # Each further term has to earn its place.
    return min(fits, key=lambda fit: fit[2] + len(fit[1]))


def varies(readings: Readings) -> bool:
    if len(readings.bands) < 2:
        return False
    # Many doubtful readings can agree because they all hold the same texture.
    readings = readings._replace(
        error=readings.error * np.maximum(readings.error / DOUBTFUL, 1) ** 2
    )
    constant = _misfit(readings.unclipped, readings.error, np.array(constant_variance(readings)))
    if constant <= EVIDENCE:
        return False
    number, weights, misfit = _best_shape(readings)
    fitted = np.einsum("ri,i->r", _shapes(readings, readings.brightness)[number], weights)
    return constant - misfit > EVIDENCE and fitted.max() > LEAST_RATIO**2 * fitted.min()


def fit_curve(readings: Readings, patches: Patches, span: Span) -> Curve:
    """The best shape, moved towards each reading as far as that reading can be trusted."""
    number, weights, _ = _best_shape(readings)
    values = _knots(readings.brightness, np.sqrt(readings.variance[0]), span.low)
    at_readings, at_knots = (
        np.einsum("ri,i->r", _shapes(readings, at)[number], weights)
        for at in (readings.brightness, values)
    )
    trust = DEPARTURE**2 / (DEPARTURE**2 + readings.error**2)
    departure = trust**2 * np.log(readings.variance / at_readings)
    deviations = np.sqrt(at_knots * np.exp(np.interp(values, readings.brightness, departure)))
    gain = weights[1] if number in WITH_SHOT_NOISE else 0.0
    return stabiliser(values, deviations, patches.means, PADDING * gain**2)


def _knots(brightness: Array, deviation: float, least: float) -> Array:
    """Values from far below to far above the readings, closest together at the dark end."""
    low, reach = brightness[0], max(brightness[-1] - brightness[0], deviation)
    near = np.geomspace(min(deviation, reach / 8) / 4, 2 * reach, KNOTS)
    far = np.geomspace(2 * reach, FARTHEST * reach, KNOTS // 2)[1:]
    return np.array(sorted({low - FARTHEST * reach, least, low, *(low + near), *(low + far)}))


def stabiliser(values: Array, deviations: Array, typical: Array, added: float) -> Curve:
    """∫ dx/σ(x), scaled so that the noise becomes what it is on average at the `typical` values.

    `added` is a variance that keeps the stretch moderate where there is less than one photon.
    """
    level = np.sqrt(np.mean(np.interp(typical, values, deviations) ** 2))
    padded = np.sqrt(deviations**2 + added)
    rises = np.diff(values) * 2 * level / (padded[1:] + padded[:-1])
    # Summed outwards from the second knot, so that the first, far one costs no precision.
    stabilised = values[1] + np.r_[-rises[0], 0, np.cumsum(rises[1:])]
    # To second order, the inverse is biased as it is for noise of plus or minus the level.
    around = sum(np.interp(stabilised + noise, stabilised, values) for noise in (-level, level))
    bias = around / 2 - values
    bias[[0, -1]] = 0, bias[-2]
    return Curve(values, deviations, stabilised, bias)


def measure_bias(
    curve: Curve, readings: Readings, patches: Patches, powers: Powers, span: Span
) -> Curve:
    """The curve with the bias that flat patches show, wherever there are enough of them.

    That assumes no distribution, and so holds below one photon, where the second order does not.
    """
    stabilised = curve.stabilise(patches.values).mean(axis=(1, 2)).ravel()
    bias = patches.means.ravel() - curve.undo(stabilised, removed=0)
    coarse = powers.coarse.ravel()
    # Where every sample has the least value, there is no noise and so no bias.
    points = [(float(curve.stabilise(np.array(span.low))), 0.0)]
    for band, variance in zip(readings.bands, readings.variance, strict=True):
        flat = band[coarse[band] <= NOISE_ALONE * variance]
        at = float(stabilised[flat if len(flat) >= FEWEST_FOR_BIAS else band].mean())
        expected = np.interp(at, curve.stabilised, curve.bias)
        points.append((at, float(bias[flat].mean() if len(flat) >= FEWEST_FOR_BIAS else expected)))
    return replace(curve, bias=np.interp(curve.stabilised, *np.transpose(sorted(points))))
