"""Noise whose level depends on brightness: fitting its curve, and the bias of the inverse."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.transforms.brightness import Curve
from .readings import Readings

BANDS = 8
"""Brightness is cut into this many equal shares, and again into this many equal steps."""
FEWEST_IN_BAND = 8
LEAST_RATIO = 1.2
"""Where the level surely varies by less than this factor, stabilising gains nothing."""
DEPARTURE = 0.15
"""How far, in the logarithm, a true curve is expected to lie from the best parabola."""
FARTHEST = 1e7
"""The tables reach this many times the range of the readings beyond them."""
KNOTS = 96
PADDING = 0.1
"""In photons. Anscombe's 3/8 is the same device, but lost more light in the dimmest pictures."""


class Bands(NamedTuple):
    """For each band of brightness, from dark to light: the level, as a logarithm, and its error."""

    brightness: Array
    level: Array
    error: Array

    @property
    def shown(self) -> Array:
        """Rows of brightness and standard deviation."""
        return np.column_stack([self.brightness, np.exp(self.level)])

    @property
    def vary(self) -> bool:
        surely = (self.level - self.error).max() - (self.level + self.error).min()
        return bool(surely > np.log(LEAST_RATIO))


def bands_of(brightness: Array) -> list[Array]:
    """The cells of each band. The equal steps give a small, bright specimen bands of its own."""
    order = np.argsort(brightness, kind="stable")
    ranked = brightness[order]
    steps = ranked[0] + (ranked[-1] - ranked[0]) * np.linspace(0, 1, BANDS + 1) ** 2
    wanted = {*np.searchsorted(ranked, steps), *np.linspace(0, len(order), BANDS + 1, dtype=int)}
    cuts = [0]
    for cut in sorted(wanted):
        if cuts[-1] + FEWEST_IN_BAND <= cut <= len(order) - FEWEST_IN_BAND:
            cuts.append(cut)
    return np.split(order, cuts[1:])


def in_bands(readings: Readings, brightness: Array) -> Bands:
    """A band's error is its cells' doubt, or their scatter if something else moves them."""
    noisy = ~readings.clean
    # Texture grows with brightness too, and can pass for coarse noise.
    level = readings.level if readings.are_white else readings.typical + readings.departure
    level, brightness = level[noisy], brightness[noisy]
    # The readings are of the noisiest colour, and a sample has some of each.
    level = level + np.log(np.mean(readings.amplitudes**2)) / 2
    members = bands_of(brightness)
    band, weights = np.empty(len(level), int), readings.weight[noisy]
    for number, cells in enumerate(members):
        band[cells] = number
    typical = _medians(level, weights, band)
    scatter = _medians(np.abs(level - typical[band]), weights, band)
    usual_doubt = np.sqrt(np.bincount(band) / np.bincount(band, weights))
    return Bands(_medians(brightness, weights, band), typical, np.maximum(scatter, usual_doubt))


def _medians(values: Array, weights: Array, band: Array) -> Array:
    """The weighted median of the values in each band."""
    order, totals = np.lexsort((values, band)), np.bincount(band, weights)
    halves = np.searchsorted(np.cumsum(weights[order], dtype=float), np.cumsum(totals) - totals / 2)
    return np.asarray(values[order[halves]], float)


def _terms(values: Array, darkest: float) -> Array:
    """Read noise is constant, shot noise linear and speckle quadratic, as (value, term)."""
    return np.maximum(values - darkest, 0)[:, None] ** np.arange(3)


def _parabola(bands: Bands) -> Array:
    """The weights of the terms, none of them negative, that fit the variance best."""
    variance = np.exp(2 * bands.level)
    terms = _terms(bands.brightness, bands.brightness[0]) / variance[:, None]
    fits = []
    for used in itertools.product([1], [0, 1], [0, 1]):
        weights = np.linalg.lstsq(terms * used / bands.error[:, None], 1 / bands.error)[0]
        weights = np.maximum(weights * used, [variance.min() / 2, 0, 0])
        misfit = np.abs(np.log((terms * weights).sum(axis=1)) / bands.error).sum()
        fits.append((misfit, weights))
    return min(fits, key=lambda fit: fit[0])[1]


def fit_curve(bands: Bands, brightness: Array, used: tuple[float, float]) -> Curve:
    """The best parabola, bent towards each band as far as that can be trusted.

    `brightness` is that of every cell, over which the stabilised noise keeps its usual size.
    """
    weights, darkest = _parabola(bands), bands.brightness[0]
    values = knots(bands.brightness, float(np.exp(bands.level[0])), used[0])
    at_bands, at_knots = (
        np.log((_terms(at, darkest) * weights).sum(axis=1)) / 2 for at in (bands.brightness, values)
    )
    bends = (bands.level - at_bands) * DEPARTURE**2 / (DEPARTURE**2 + bands.error**2)
    deviations = np.exp(at_knots + np.interp(values, bands.brightness, bends))

    # The padding keeps it moderate where there is under one photon.
    level = np.sqrt(np.mean(np.interp(brightness, values, deviations) ** 2))
    padded = np.sqrt(deviations**2 + PADDING * weights[1] ** 2)
    stabilised = stabilised_at(values, padded / level)
    # To second order, the inverse is biased as it is for noise of plus or minus the level.
    around = sum(np.interp(stabilised + noise, stabilised, values) for noise in (-level, level))
    bias = around / 2 - values
    bias[[0, -1]] = 0, bias[-2]
    return Curve(values, padded / level, stabilised, bias, used)


def stabilised_at(values: Array, factors: Array) -> Array:
    """∫ dx/σ(x) at the knots, where σ has these `factors`."""
    rises = np.diff(values) * 2 / (factors[1:] + factors[:-1])
    # Summed outwards from the second knot, so that the first, far one costs no precision.
    return np.asarray(values[1] + np.r_[-rises[0], 0, np.cumsum(rises[1:])])


def knots(brightness: Array, deviation: float, least: float) -> Array:
    """Values from far below to far above the readings, closest together at the dark end."""
    low, reach = brightness[0], max(brightness[-1] - brightness[0], deviation)
    near = np.geomspace(min(deviation, reach / 8) / 4, 2 * reach, KNOTS)
    far = np.geomspace(2 * reach, FARTHEST * reach, KNOTS // 2)[1:]
    return np.array(sorted({low - FARTHEST * reach, least, low, *(low + near), *(low + far)}))


def with_measured_bias(curve: Curve, means: Array, stabilised: Array, flat: Array) -> Curve:
    """The curve with the bias that `flat` cells show, wherever there are enough of them.

    The arrays have each cell's mean, before and after stabilising. This assumes no distribution,
    and so holds below one photon, where the second order does not.
    """
    bias = means - np.interp(stabilised, curve.stabilised, curve.values)
    # Where every sample has the least value, there is no noise and so no bias.
    points = [(float(curve.stabilise(np.array(curve.used[0]))), 0.0)]
    for cells in bands_of(stabilised):
        chosen = cells[flat[cells]]
        if len(chosen) >= FEWEST_IN_BAND:
            points.append((float(stabilised[chosen].mean()), float(bias[chosen].mean())))
        else:
            at = float(stabilised[cells].mean())
            points.append((at, float(np.interp(at, curve.stabilised, curve.bias))))
    return replace(curve, bias=np.interp(curve.stabilised, *np.transpose(sorted(points))))
