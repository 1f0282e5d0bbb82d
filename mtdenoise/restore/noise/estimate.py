"""From a survey to a description of its noise. docs/noise.md has the method and its limits."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import SIDE
from mtdenoise.core.transforms.brightness import Curve
from mtdenoise.core.transforms.position import Field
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


class Look(NamedTuple):
    """What the judge read in one view."""

    view: View
    readings: Readings


def estimate_noise(survey: Survey, mapper: Mapper, kind: str = "auto", mosaic: int = 0) -> Noise:
    """`kind` is "white", "photon", "camera" or "speckle" to overrule what the readings suggest.

    `mosaic` is the side of a colour mosaic's cells, if that is known.
    """
    view = _view_with_enough(survey, mosaic)
    if view is None:
        return Noise.none(len(survey.values) if survey.span.bulk else 1)
    noise = _at_a_glance(view, mapper) if kind == "auto" else None
    if noise is None:
        noise = _measured(view, kind, mapper)
    if _is_only_rounding(noise, view):
        noise = replace(Noise.none(view.colours), left=noise.left, trusted=float(not noise.left))
    elif kind == "auto" and noise.kind == "camera":
        noise = noise.scaled(hidden_factor(view, noise.sigma))
    if noise.sigma or mosaic:
        noise = replace(noise, pattern=view.pattern, period=view.period)
    return noise.in_units(view.span.centre, view.span.bulk)


def _view_with_enough(survey: Survey, mosaic: int) -> View | None:
    """It takes more windows if most are blank. None if there is nothing to measure."""
    span, closer = survey.span, survey.closer()
    view = None
    if span.high - span.low > span.step and survey.values[0].size >= FEWEST_SAMPLES:
        view = View.of(survey, mosaic)
    if closer and (view is None or view.live.sum() < FEWEST_CELLS):
        return _view_with_enough(closer, mosaic)
    return view


def _is_only_rounding(noise: Noise, view: View) -> bool:
    mostly_black = view.span.centre == view.span.low
    few_photons = mostly_black and noise.kind == "white" and noise.doubt < DRAWN_DOUBT
    return noise.limits[1] <= ROUNDING * view.step and not few_photons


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
    """Brightness, then position, then the spectrum and the doubt of what those leave."""
    if not view.live.any():
        return Noise.none(view.colours)
    first = _look(view, kind, mapper)
    if first.readings.clean.all() or _is_drawn(*first):
        return _of_clean(view, kind)

    bands = _by_brightness(*first)
    stabilised = _stabilised(first, bands, kind, mapper)
    if stabilised.readings.clean.all():
        return _of_clean(stabilised.view, kind)

    last, field, explained = _by_position(stabilised, kind, mapper)
    noise = _described(last.view, last.readings.less(explained), explained, kind)
    if last.view.curve is None:
        return replace(noise, field=field, readings=bands.shown)
    curve = _unbiased(last.view.curve, last.view, noise.sigma * np.exp(explained))
    field_is_residual = field is not None and not _position_leads(*last, explained, POSITION_TOO)
    return replace(
        noise, curve=curve, field=field, field_is_residual=field_is_residual, readings=bands.shown
    )


def _stabilised(look: Look, bands: Bands, kind: str, mapper: Mapper) -> Look:
    """If the level depends on brightness, a second look at values in which it does not."""
    if kind == "white" or not (kind == "photon" or bands.vary):
        return look
    view = look.view
    used = float(np.nanmin(view.windows)), float(np.nanmax(view.windows))
    return _look(replace(view, curve=fit_curve(bands, view.brightness, used)), kind, mapper)


def _by_position(look: Look, kind: str, mapper: Mapper) -> tuple[Look, Field | None, Array]:
    """The field, and its logarithm at each cell. One that shows is worth a closer look."""
    if kind == "white":
        return look, None, 0 * look.readings.level
    field, explained = look.view.field(look.readings)
    closer = look.view.survey.closer()
    if field is None or closer is None:
        return look, field, explained
    close = _look(replace(look.view, survey=closer), kind, mapper)
    return close, *close.view.field(close.readings)


def _look(view: View, kind: str, mapper: Mapper) -> Look:
    return Look(view, _read(view, kind, mapper))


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
    judged = readings.levels * readings.spectrum
    measured = _of_flat_cells(view, readings, explained)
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
