"""Telling what kind of noise a survey shows. docs/noise.md has the method and its limits."""

import math
from dataclasses import replace

import numpy as np

from ..arrays.types import Array
from .curve import Curve, fit_curve, measure_bias, varies
from .description import Noise
from .levels import SAME_LEVEL, Powers, channel_shares, has_white_floor
from .outliers import hot_share
from .patches import MIDDLE, NEVER_ZERO, SIDE, Patches, cut_patches
from .patterns import find_pattern, fold
from .readings import Readings, constant_variance, take_floor_readings, take_readings
from .spectrum import FREQUENCY, flattest_spectrum, predicted_spectrum
from .survey import Span, Survey

EXTREME = 1e4
"""A sample this many times the bulk's range from the centre is no part of the picture."""
ROUNDING = {"white": 0.4, "camera": 0.7, "none": 0.0}
"""Noise of less than this share of the data's smallest step is only their rounding."""
FEWEST_FOR_SPECTRUM = 100
HOPELESS_ERROR = 1.0
"""With more error than this in every reading, a small picture is taken for a pattern."""
FLOOR_SHARE = 0.85
"""No frequency of correlated noise is under this share of the level at the finest."""
WHITE_TILT = 1.5
"""Noise is white if its coarse frequencies are within this factor of its fine ones."""
COARSE_FREQUENCIES, FINE_FREQUENCIES = (FREQUENCY > 0) & (FREQUENCY < 6), FREQUENCY > 8
MIDDLE_FREQUENCIES = np.isin(FREQUENCY, range(MIDDLE[0], MIDDLE[1] + 1))
DOUBT = 6
"""Texture fills frequencies that noise leaves empty, so belief in flat patches falls steeply."""
SOME_WINDOWS = 48
"""Patterns and outliers are looked for in about this many windows."""


def estimate_noise(survey: Survey, kind: str = "auto", mosaic: int = 0) -> Noise:
    """`kind` is "white", "photon" or "camera" to overrule what the measurements suggest.

    `mosaic` is the side of a colour mosaic's cells, if that is known.
    """
    windows, span = survey.values, survey.span
    if len(windows) == 3 and not (np.abs(windows[:2] - windows[1:]) > 0).any():
        windows = windows[:1]
    live = [np.fmin.reduce(c, axis=None) < np.fmax.reduce(c, axis=None) for c in windows]
    if apart := any(live) and not all(live):
        windows = np.concatenate(windows[live])[None]
    nothing = Noise(spectrum=np.zeros((len(windows), SIDE, SIDE)))
    if span.high - span.low <= span.step:
        return nothing
    # Brought to one range, so that nothing below depends on the units.
    windows = ((windows - span.centre) / span.bulk).clip(-EXTREME, EXTREME).astype(np.float32)
    low, high = ((end - span.centre) / span.bulk for end in (span.low, span.high))
    unit = Span(max(low, -EXTREME), min(high, EXTREME), 0, 1, span.step / span.bulk)

    some = slice(None, None, max(windows.shape[1] // SOME_WINDOWS, 1))
    pattern, period = ("mosaic", (mosaic, mosaic)) if mosaic else find_pattern(windows[:, some])
    folded = fold(windows, (1, *period))
    sites = folded.reshape(-1, len(windows), *folded.shape[1:])
    windows = sites[0] if pattern == "repeated" else np.concatenate(sites, axis=1)
    patches = cut_patches(windows, unit.step)
    noise = _measure(patches, unit, kind) if patches else nothing
    peak = noise.limits[1] if noise.kind == "white" else noise.sigma
    if peak <= ROUNDING[noise.kind] * unit.step:
        noise = nothing
    if noise.sigma or mosaic:
        noise = replace(noise, pattern=pattern, period=period)
    hot = hot_share(windows[:, some], lambda at: np.maximum(noise.deviation(at), unit.step))
    found = replace(noise, outliers=hot, apart=apart)
    return found.in_units(span.centre, span.bulk)


def _measure(patches: Patches, span: Span, kind: str) -> Noise:
    """Plainly white noise is measured directly. Anything else is put to the network."""
    powers = Powers.of(patches)
    readings = take_readings(patches, powers, span)
    curve = None
    if kind == "photon" or (kind == "auto" and varies(readings)):
        curve = measure_bias(fit_curve(readings, patches, span), readings, patches, powers, span)
    opponent = _stabilised(patches, curve).as_opponent()
    if curve is None:
        variance = constant_variance(readings)
    else:
        variance = float(np.mean(curve.deviation(patches.means) ** 2))
    levels = np.sqrt(variance * channel_shares(opponent))
    white = Noise("white", levels[:, None, None] * np.ones((SIDE, SIDE)), curve, readings.shown)

    measurable = patches.values.shape[1:3] == (SIDE, SIDE) and len(patches) >= FEWEST_FOR_SPECTRUM
    even = levels.max() <= SAME_LEVEL * levels.min()
    if kind in ("white", "photon") or (kind == "auto" and even and readings.flat):
        return white
    if not measurable:
        patterned = kind == "auto" and readings.error.min() > HOPELESS_ERROR
        return white.scaled_to(0) if patterned else white
    # Rounding leaves a white floor too, of a third of a step, under any kind of noise.
    if kind == "auto" and even and levels[0] > span.step and has_white_floor(opponent):
        return white
    if kind == "auto" and _is_white(predicted_spectrum(opponent, span.usual), levels):
        return white
    return _correlated(patches, span, levels * (levels > span.step), at_face_value=kind == "camera")


def _stabilised(patches: Patches, curve: Curve | None) -> Patches:
    if curve is None:
        return patches
    return replace(patches, values=curve.stabilise(patches.values).astype(np.float32))


def _is_white(spectrum: Array, levels: Array) -> bool:
    """Whether the network finds a flat spectrum, at about the levels that were measured."""
    coarse, fine = _level(spectrum, COARSE_FREQUENCIES), _level(spectrum, FINE_FREQUENCIES)
    agreed = fine[0] / WHITE_TILT < levels[0] < fine[0] * WHITE_TILT
    return bool(agreed and coarse.sum() < WHITE_TILT * fine.sum())


def _level(spectrum: Array, frequencies: Array) -> Array:
    return np.sqrt(np.mean(spectrum[:, frequencies] ** 2, axis=1))


def evened_out(patches: Patches, span: Span) -> tuple[Patches, Curve | None, Readings]:
    """Patches with correlated noise as the network sees them, and how they were stabilised."""
    grey = Patches(patches.values.mean(axis=0, keepdims=True), patches.present[:1])
    readings = take_floor_readings(grey)
    curve = fit_curve(readings, grey, span) if varies(readings) else None
    return _stabilised(patches, curve).as_opponent(), curve, readings


def _correlated(patches: Patches, span: Span, levels: Array, at_face_value: bool) -> Noise:
    """`levels` are each channel's at the finest frequencies."""
    opponent, curve, readings = evened_out(patches, span)
    spectrum = predicted_spectrum(opponent, span.usual)
    # The network's spectrum is smooth. As far as it takes flat patches for noise, so do we.
    measured = flattest_spectrum(opponent)
    predicted, seen = (_level(each, MIDDLE_FREQUENCIES) for each in (spectrum, measured))
    believed = np.minimum(predicted / np.maximum(seen, NEVER_ZERO), 1)[:, None, None] ** DOUBT
    spectrum = np.maximum(spectrum, measured * (1 if at_face_value else believed))
    noise = Noise("camera", np.maximum(spectrum, FLOOR_SHARE * levels[:, None, None]))
    # The readings are of the floor at middle frequencies. They give the shape, not the level.
    typical = np.mean(curve.deviation(patches.means) ** 2) if curve else constant_variance(readings)
    factor = noise.sigma / math.sqrt(typical)
    curve = curve and curve.scaled(factor)
    return replace(noise, curve=curve, readings=readings.shown * [1, factor])
