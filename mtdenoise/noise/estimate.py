"""From a survey to a description of its noise. docs/noise.md has the method and its limits."""

import math
from dataclasses import replace

import numpy as np

from ..arrays.dct import SIDE
from ..arrays.types import Array
from ..transforms.brightness import Curve
from .compression import has_grid, hidden_factor
from .curve import Bands, fit_curve, in_bands, with_measured_bias
from .description import Noise
from .flat import flat_spectrum, refined
from .readings import Readings, is_thin, take_readings, with_scattered_photons
from .speckle import read_speckle
from .survey import Mapper, Survey
from .texture import as_white, is_woven, without_holes, without_texture
from .view import View

ROUNDING = 0.4
"""Rounding alone leaves 0.29 of the data's smallest step. Noise under this share is only that."""
FEWEST_SAMPLES = 16
FEWEST_CELLS = 600
"""If so few cells hold anything, as around a small specimen, more windows are read."""
USUAL_DOUBT = 0.55
"""Real noise in a smooth JPEG is doubted by up to this, and clean pictures by 0.6 to 2."""
CAUTION = 3.0
"""The level falls by e to this power for each unit of further doubt: to a quarter, at 1."""
DRAWN_DOUBT = 0.3
"""The judge doubts a few photons by less than this, and the text of a drawing by more."""
POSITION_FIRST = 0.5
"""Position goes before brightness if it leaves less than this share of the misfit."""
POSITION_TOO = 0.95
"""After stabilising, the noise is said to vary with position if that leaves less than this."""
NOISE_ALONE = 1.6
"""Nearly all cells of nothing but noise vary by less than this times its variance."""
PLAIN_DOUBT = 0.2
"""A glance is enough only if the judge is at least this sure."""


def estimate_noise(survey: Survey, mapper: Mapper, kind: str = "auto", mosaic: int = 0) -> Noise:
    """`kind` is "white", "photon", "camera" or "speckle" to overrule what the readings suggest.

    `mosaic` is the side of a colour mosaic's cells, if that is known.
    """
    span = survey.span
    if span.high - span.low <= span.step or survey.values[0].size < FEWEST_SAMPLES:
        closer = survey.closer()
        colours = 1 if span.high == span.low else len(survey.values)
        return estimate_noise(closer, mapper, kind, mosaic) if closer else Noise.none(colours)
    view = View.of(survey, mosaic)
    if (closer := survey.closer()) and view.live.sum() < FEWEST_CELLS:
        return estimate_noise(closer, mapper, kind, mosaic)

    noise = _at_a_glance(view, mapper) if kind == "auto" else None
    if noise is None:
        noise = _measured(view, kind, mapper)
    few_photons = span.centre == span.low and noise.kind == "white" and noise.doubt < DRAWN_DOUBT
    if noise.limits[1] <= ROUNDING * view.step and not few_photons:
        noise = replace(Noise.none(view.colours), left=noise.left, trusted=float(not noise.left))
    elif kind == "auto" and noise.kind == "camera":
        noise = noise.scaled(hidden_factor(view, noise.sigma))
    if noise.sigma or mosaic:
        noise = replace(noise, pattern=view.pattern, period=view.period)
    return noise.in_units(span.centre, span.bulk)


def _at_a_glance(whole: View, mapper: Mapper) -> Noise | None:
    """The noise, if a few windows show that it is white, and the same everywhere."""
    view = whole.glance()
    if view is None or not view.live.all():
        return None
    readings = take_readings(view.windows, view.live, mapper)
    if readings.clean.any() or readings.usual_doubt > PLAIN_DOUBT or not readings.are_white:
        return None
    bands = in_bands(readings, view.brightness)
    if bands.vary or view.field(readings)[0]:
        return None
    return replace(_described(view, readings, 0 * readings.level, "white"), readings=bands.shown)


def _measured(view: View, kind: str, mapper: Mapper) -> Noise:
    """Usually by brightness first. Position then explains what is left."""
    if not view.live.any():
        return Noise.none(view.colours)
    readings = _read(view, kind, mapper)
    if readings.clean.all() or _is_drawn(view, readings):
        return _of_clean(view, kind)
    bands, curve = _by_brightness(view, readings), None
    if kind == "photon" or (kind != "white" and bands.vary):
        used = float(np.nanmin(view.windows)), float(np.nanmax(view.windows))
        curve = fit_curve(bands, view.brightness, used)
        view = replace(view, curve=curve)
        readings = _read(view, kind, mapper)
    if readings.clean.all():
        return _of_clean(view, kind)

    field, explained = (None, 0 * readings.level) if kind == "white" else view.field(readings)
    if field and (closer := view.survey.closer()):
        view = replace(view, survey=closer)
        readings = _read(view, kind, mapper)
        field, explained = view.field(readings)
    noise = _described(view, readings.less(explained), explained, kind)
    if curve:
        curve = _unbiased(curve, view, noise.sigma * np.exp(explained))
    placed = not (curve and field) or _position_leads(view, readings, explained, POSITION_TOO)
    return replace(noise, curve=curve, field=field, makeshift=not placed, readings=bands.shown)


def _read(view: View, kind: str, mapper: Mapper) -> Readings:
    """Each cell's noise, as far as the rest of the picture bears it out."""
    if kind == "speckle" and not is_thin(view.windows):
        return read_speckle(view.stabilised, view.live)
    readings = take_readings(view.stabilised, view.live, mapper)
    if readings.clean.all():
        return readings
    if readings.are_white:
        if view.curve:
            return with_scattered_photons(readings, view.stabilised, view.live)
        return without_holes(readings, view)
    if kind == "auto" and is_woven(view):
        return as_white(readings)
    if not view.is_photograph:
        return without_holes(readings, view)
    return without_texture(readings, view) if kind == "auto" else readings


def _is_drawn(view: View, readings: Readings) -> bool:
    """Noise leaves few neighbours equal, unless it is compressed or plainly a few photons."""
    return readings.usual_doubt > DRAWN_DOUBT and view.level_share > 1 / 2 and not has_grid(view)


def _position_leads(view: View, readings: Readings, explained: Array, share: float) -> bool:
    """Whether position leaves less than this share of the misfit that brightness would."""
    bands = in_bands(readings, view.brightness)
    by_bands = np.interp(view.brightness, bands.brightness, bands.level)
    return readings.less(explained).misfit < share * readings.less(by_bands).misfit


def _by_brightness(view: View, readings: Readings) -> Bands:
    """If position alone explains the readings better, brightness gets only what that leaves."""
    bands = in_bands(readings, view.brightness)
    if not bands.vary:
        return bands
    _, explained = view.field(readings)
    if _position_leads(view, readings, explained, POSITION_FIRST):
        return in_bands(readings.less(explained), view.brightness)
    return bands


def _of_clean(view: View, kind: str) -> Noise:
    """Told that there is camera noise, take all that the flat cells hold for it."""
    cells = np.flatnonzero(view.live)
    if kind == "camera" and not is_thin(view.windows):
        measured = flat_spectrum(view.windows, cells, np.ones(len(cells)))
        if measured is not None:
            return Noise("camera", measured)
    return Noise.none(view.colours)


def _described(view: View, readings: Readings, explained: Array, kind: str) -> Noise:
    """The level and spectrum of readings of one noise, now that position is `explained`."""
    if kind in ("white", "photon") or (kind == "auto" and readings.are_white):
        return _with_caution("white", readings.levels * np.ones((SIDE, SIDE)), readings)
    judged, measured = (
        readings.levels * readings.spectrum,
        _of_flat_cells(view, readings, explained),
    )
    if kind == "speckle":
        return Noise(kind, judged if measured is None else measured)
    if kind == "camera":
        return Noise(kind, judged if measured is None else np.maximum(judged, measured))
    spectrum = judged if measured is None else refined(judged, measured)
    return _with_caution("camera", spectrum, readings)


def _of_flat_cells(view: View, readings: Readings, explained: Array) -> Array | None:
    if is_thin(view.windows):
        return None
    # A cell that is flat because its noise is low would make all the noise seem so.
    factors = np.exp(explained + np.minimum(readings.level - readings.typical, 0))
    noisy = ~readings.clean
    return flat_spectrum(view.stabilised, np.flatnonzero(view.live)[noisy], factors[noisy])


def _with_caution(kind: str, spectrum: Array, readings: Readings) -> Noise:
    """Doubt lowers the level."""
    share = math.exp(-CAUTION * max(readings.usual_doubt - USUAL_DOUBT, 0))
    trusted = share * readings.share_used
    noise = Noise(kind, share * spectrum, doubt=readings.usual_doubt, trusted=trusted)
    return replace(noise, left=noise.sigma * (1 / trusted - 1))


def _unbiased(curve: Curve, view: View, deviation: Array) -> Curve:
    """`deviation` is that of the stabilised noise in each live cell."""
    stabilised = view.stabilised
    means = view.means(stabilised)
    # About a middle value, so that float32 holds the squares.
    middle = float(np.median(means))
    variance = view.means((stabilised - middle) ** 2) - (means - middle) ** 2
    flat = variance < NOISE_ALONE * deviation**2
    return with_measured_bias(curve, view.means(view.windows).ravel(), means.ravel(), flat.ravel())
