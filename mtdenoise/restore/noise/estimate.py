"""From a survey to a description of its noise. docs/noise.md has the method."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.cached import cached_property
from mtdenoise.core.transforms.brightness import Curve
from mtdenoise.core.transforms.position import Field
from .curve import Bands, fit_curve, in_bands, with_measured_bias
from .description import Noise
from .flat import cell_power, flat_spectrum
from .readings import (
    Readings,
    filled,
    has_heavy_tails,
    is_thin,
    take_readings,
    whitened,
    with_scattered_photons,
)
from .repeats import read_repeats
from .sensor import sensor_noise
from .speckle import read_speckle, without_holes
from .survey import Mapper, Survey
from .verdict import UNKNOWN, Origin, finds_none, with_verdict
from .view import View

ROUNDING = 0.4
"""Rounding alone leaves 0.29 of the data's smallest step. Noise under this share is only that."""
FEWEST_SAMPLES = 16
FEWEST_CELLS = 600
"""If so few cells hold anything, as around a small specimen, more windows are read."""
POSITION_FIRST = 0.5
"""Position goes before brightness if it leaves less than this share of the misfit."""
POSITION_TOO = 0.95
"""After stabilising, the noise is said to vary with position if that leaves less than this."""
NOISE_ALONE = 1.6
"""Nearly all cells of nothing but noise vary by less than this times its variance."""
PLAIN_DOUBT = 0.2
"""White noise that is doubted by less than this is plainly there, at about the level read."""
DRAWN_DOUBT, DRAWN_SHARE = 0.3, 0.6
"""The judge doubts a drawing by more than the first, and over the second share of it is level."""
STATED_GRAIN = ("camera", "speckle")
"""The kinds by which a user says that coarse grain is noise, whatever the verdict would be."""


class Look(NamedTuple):
    """What was read in one view."""

    view: View
    readings: Readings

    @property
    def is_clean(self) -> bool:
        return bool(self.readings.clean.all()) or finds_none(self.readings)


@dataclass(frozen=True, eq=False)
class Measurement:
    """The noise of a survey. Each step is taken when it is first needed.

    Attributes:
        kind: "white", "photon", "camera" or "speckle" to overrule what the readings suggest.
        mosaic: The side of a colour mosaic's cells, if that is known.
    """

    survey: Survey
    mapper: Mapper
    kind: str = "auto"
    mosaic: int = 0
    origin: Origin = UNKNOWN

    @cached_property
    def noise(self) -> Noise:
        view = self.view
        if view is None:
            return Noise.none(len(self.survey.values) if self.survey.span.bulk else 1)
        noise = self._of_sensor(view) or self.at_a_glance or self._measured(view)
        if self.kind in STATED_GRAIN:
            noise = replace(noise, most=replace(self, kind="auto")._roughly.most)
        if _is_only_rounding(noise, view):
            noise = replace(Noise.none(view.colours), most=noise.most)
        if noise.sigma or self.mosaic:
            noise = replace(noise, pattern=view.pattern, period=view.period)
        return noise.in_units(view.span.centre, view.span.bulk)

    @property
    def roughly(self) -> Noise:
        """From the first look alone, with one level for the whole picture."""
        span = self.view.span if self.view else self.survey.span
        return self._roughly.in_units(span.centre, span.bulk)

    @property
    def _roughly(self) -> Noise:
        first = self._first
        if first is None or first.readings.clean.all():
            return Noise.none(self.view.colours if self.view else 1)
        return self._described(*first, explained=0 * first.readings.level)

    @cached_property
    def view(self) -> View | None:
        return _view_with_enough(self.survey, self.mosaic)

    @cached_property
    def _first(self) -> Look | None:
        return self._look(self.view) if self.view and self.view.live.any() else None

    @cached_property
    def at_a_glance(self) -> Noise | None:
        """The noise, if a few windows show that it is white, and the same everywhere."""
        is_judged = self.kind == "auto" and self.survey.repeats == 1
        view = self.view.glance() if self.view and is_judged else None
        if view is None or not view.live.all():
            return None
        readings = take_readings(view.windows, view.live, self.mapper)
        if readings.clean.any() or not _is_plain(readings):
            return None
        bands = in_bands(readings, view.brightness)
        if bands.vary or view.field(readings)[0]:
            return None
        return replace(self._described(view, readings, 0 * readings.level), readings=bands.shown)

    def _of_sensor(self, view: View) -> Noise | None:
        """None leaves it to the judge, which can read Bayer's sites but none further apart."""
        if view.pattern != "mosaic" or view.colours > 1 or view.survey.repeats > 1:
            return None
        if view.period != (2, 2):
            return sensor_noise(view.survey, view.period[0]) or Noise.none(1)
        return sensor_noise(view.survey, 2) if self.kind in ("auto", "photon") else None

    def _measured(self, view: View) -> Noise:
        """Brightness, then position, then the spectrum of what those leave."""
        first = self._first
        if first is None:
            return Noise.none(view.colours)
        if first.is_clean:
            return self._of_clean(first)

        bands = _by_brightness(*first)
        stabilised = self._stabilised(first, bands)
        if stabilised.is_clean:
            return self._of_clean(stabilised)

        last, field, explained = self._by_position(stabilised)
        noise = self._described(last.view, last.readings.less(explained), explained)
        if last.view.curve is None:
            return replace(noise, field=field, readings=bands.shown)
        curve = _unbiased(last.view.curve, last.view, noise.sigma * np.exp(explained))
        is_residual = field is not None and not _position_leads(*last, explained, POSITION_TOO)
        return replace(
            noise, curve=curve, field=field, field_is_residual=is_residual, readings=bands.shown
        )

    def _stabilised(self, look: Look, bands: Bands) -> Look:
        """If the level depends on brightness, a second look at values in which it does not."""
        if self.kind == "white" or not (self.kind == "photon" or bands.vary):
            return look
        view = look.view
        used = float(np.nanmin(view.windows)), float(np.nanmax(view.windows))
        return self._look(replace(view, curve=fit_curve(bands, view.brightness, used)))

    def _by_position(self, look: Look) -> tuple[Look, Field | None, Array]:
        """The field, and its logarithm at each cell. One that shows is worth a closer look."""
        if self.kind == "white":
            return look, None, 0 * look.readings.level
        field, explained = look.view.field(look.readings)
        closer = look.view.survey.closer()
        if field is None or closer is None:
            return look, field, explained
        close = self._look(replace(look.view, survey=closer))
        return close, *close.view.field(close.readings)

    def _look(self, view: View) -> Look:
        """Each cell's noise, as far as the rest of the picture bears it out."""
        if view.survey.repeats > 1:
            return Look(view, read_repeats(view.stabilised, view.live, view.survey.repeats))
        thin = is_thin(view.windows)
        if self.kind == "speckle" and not thin:
            return Look(view, read_speckle(view.stabilised, view.live))
        readings = take_readings(view.stabilised, view.live, self.mapper)
        if thin or readings.clean.all():
            return Look(view, readings)
        if _is_drawn(view, readings):
            return Look(view, replace(readings, clean=np.ones_like(readings.clean)))
        if self.kind not in STATED_GRAIN and not _is_plain(readings):
            readings = with_verdict(readings, view, self.origin, self.mapper)
        if readings.are_white and view.curve:
            readings = with_scattered_photons(readings, view.stabilised, view.live)
        elif _is_plain(readings) and view.colours == 1:
            readings = without_holes(readings, view.stabilised, view.live)
        return Look(view, readings)

    def _of_clean(self, look: Look) -> Noise:
        """Told that there is camera noise, take all that the flat cells hold for it."""
        view = look.view
        if self.kind == "camera" and not is_thin(view.windows):
            measured = flat_spectrum(cell_power(filled(view.windows), np.flatnonzero(view.live)))
            if measured is not None:
                return Noise("camera", measured)
        return replace(Noise.none(view.colours), most=self._roughly.most)

    def _described(self, view: View, readings: Readings, explained: Array) -> Noise:
        """The level and spectrum of readings of one noise, now that position is `explained`."""
        kind, spectrum = self.kind, readings.spectrum
        if kind in STATED_GRAIN:
            if (measured := _of_flat_cells(view, readings, explained)) is not None:
                spectrum = measured if kind == "speckle" else np.maximum(spectrum, measured)
            return Noise(kind, spectrum)
        white = kind != "auto" or readings.are_white
        noise = Noise("white", whitened(spectrum)) if white else Noise("camera", spectrum)
        doubt = math.log(readings.most) / 2 or readings.usual_doubt
        exact = readings.are_white and doubt < PLAIN_DOUBT
        exact = exact and not has_heavy_tails(readings.less(-explained), view.stabilised, view.live)
        # The tolerant filter would take lone photons for faults, and lose their light.
        exact = exact or _are_few_photons(view, readings)
        return replace(noise, doubt=doubt, most=noise.sigma * readings.most, exact=exact)


def _view_with_enough(survey: Survey, mosaic: int) -> View | None:
    """It takes more windows if most are blank. None if there is nothing to measure."""
    span, closer = survey.span, survey.closer()
    view = None
    if span.high - span.low > span.step and survey.values[0].size >= FEWEST_SAMPLES:
        view = View.of(survey, mosaic)
    if closer and (view is None or view.live.sum() < FEWEST_CELLS):
        return _view_with_enough(closer, mosaic)
    return view


def _is_plain(readings: Readings) -> bool:
    """Texture is seldom white, so white noise that the judge is sure of needs no verdict."""
    return readings.are_white and readings.usual_doubt < PLAIN_DOUBT


def _are_few_photons(view: View, readings: Readings) -> bool:
    return readings.are_white and view.span.is_mostly_black


def _is_drawn(view: View, readings: Readings) -> bool:
    """Noise leaves few neighbours equal, unless it is a few photons."""
    is_doubted = readings.usual_doubt > DRAWN_DOUBT and not _are_few_photons(view, readings)
    return is_doubted and view.curve is None and view.level_share > DRAWN_SHARE


def _is_only_rounding(noise: Noise, view: View) -> bool:
    few_photons = view.span.is_mostly_black and noise.kind == "white" and noise.doubt < DRAWN_DOUBT
    return noise.limits[1] <= ROUNDING * view.step and not few_photons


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


def _of_flat_cells(view: View, readings: Readings, explained: Array) -> Array | None:
    if is_thin(view.windows):
        return None
    # A cell that is flat because its noise is low would make all the noise seem so.
    factors = np.exp(explained + np.minimum(readings.level - readings.typical, 0))
    noisy = ~readings.clean
    power = cell_power(filled(view.stabilised), np.flatnonzero(view.live)[noisy])
    return flat_spectrum(power / np.square(factors[noisy]))


def _unbiased(curve: Curve, view: View, deviation: Array) -> Curve:
    """`deviation` is that of the stabilised noise in each live cell."""
    stabilised = view.stabilised
    means = view.means(stabilised)
    # About a middle value, so that float32 holds the squares.
    middle = float(np.median(means))
    variance = view.means((stabilised - middle) ** 2) - (means - middle) ** 2
    flat = variance < NOISE_ALONE * deviation**2
    return with_measured_bias(curve, view.means(view.windows).ravel(), means.ravel(), flat.ravel())
