"""The noise estimators, and the order in which they are tried. docs/noise.md has the methods."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mtdenoise.core.arrays.dct import halved_spectrum
from mtdenoise.core.cached import cached_property
from mtdenoise.restore.inputs import Acquisition
from .brightness import bin_by_brightness
from .cells import (
    CellEstimates,
    estimate_cells,
    is_thin,
    sigma_by_colour,
    spectral_tilt,
    with_scattered_photons,
)
from .fitting import (
    CERTAIN_ERROR,
    STATED_KINDS,
    CellPass,
    fit_noise,
    rough_noise,
    stationary_noise,
)
from .networks.global_estimator import UNCERTAIN_RATIO, refine_globally
from .networks.local_network import STRIDE
from .noise_model import NoiseModel
from .photons import estimate_photon_cells, independent_axis, white_along
from .repeats import estimate_cells_by_regression
from .sampling import Mapper
from .sensor import fit_sensor_noise
from .speckle import estimate_speckle_cells, raise_underestimates
from .view import SampleView

# Values with no derivation beside them were set by trial, against the benchmarks' scores.
DRAWING_ERROR = 0.3
"""On a drawing, the local estimator's relative error is larger than this."""
MIN_CHROMA_SHARE = 0.5
"""In clean photographs, what looks like grain has under this share of its luma in some chroma."""
MAX_PHOTON_TILT = 0.1
"""A spectrum that was measured on sparse photons strays this far from flat by chance."""
CONFUSED_ERROR = 0.5
"""With a larger relative error, the local estimator has met grain unlike any that it knows."""
CONFIRMED_UPPER_RATIO = 1.2
"""Grain is confirmed if, at half the size, its upper estimate is within this ratio of it."""
MIN_HALF_SIZE_RATIO = 2.0
"""The level at half the size overrules the networks only if it is this many times theirs."""
EVEN_FACTORS = (1 / 3, 4 / 3)
"""Grain stays within these multiples of its typical level. It fades in shadows and at borders."""
DRAWING_EQUAL_SHARE = 0.6
"""In a drawing, more than this share of the samples equal their neighbour."""


@dataclass(frozen=True, eq=False)
class EstimatorInput:
    """What every estimator is given. It caches the work that the test for a JPEG shares.

    Attributes:
        kind: What the user stated: "white", "photon", "correlated" or "speckle"; or "auto".
    """

    view: SampleView
    kind: str
    acquisition: Acquisition
    mapper: Mapper

    @cached_property
    def quick_estimate(self) -> NoiseModel | None:
        """The noise, if a few windows show that it is white and the same everywhere."""
        may_be_white = self.kind == "auto" and not self.acquisition.is_jpeg
        view = self.view.quick_view() if may_be_white else None
        if view is None or not view.valid.all():
            return None
        cells = estimate_cells(view.windows, view.valid, self.mapper)
        if cells.clean.any() or not _is_certainly_white(cells):
            return None
        bins = bin_by_brightness(cells, view.brightness)
        if bins.vary or view.field(cells)[0]:
            return None
        noise = stationary_noise(view, cells, self.kind, 0 * cells.level)
        return replace(noise, measured_levels=bins.shown)

    @cached_property
    def first_pass(self) -> CellPass | None:
        """The networks' estimates before stabilising, or None if no cell can be measured."""
        return CellPass(self.view, self.network_cells(self.view)) if self.view.valid.any() else None

    def network_cells(self, view: SampleView) -> CellEstimates:
        """Estimate each cell's noise by the local network, and correct it by the global one."""
        cells = estimate_cells(view.stabilised, view.valid, self.mapper)
        if is_thin(view.windows) or cells.clean.all():
            return cells
        if _is_drawing(view, cells):
            return replace(cells, clean=np.ones_like(cells.clean))
        if self.kind not in STATED_KINDS and not _is_certainly_white(cells):
            refined = refine_globally(cells, view, self.acquisition, self.mapper)
            is_cut = UNCERTAIN_RATIO * refined.spectrum.mean() < cells.spectrum.mean()
            if not (is_cut and refined.upper_ratio > UNCERTAIN_RATIO and _is_coloured_grain(cells)):
                cells = refined
        if cells.are_white and view.stabiliser:
            return with_scattered_photons(cells, view.stabilised, view.valid)
        if _is_certainly_white(cells) and view.colours == 1:
            return raise_underestimates(cells, view.stabilised, view.valid)
        return cells


class Estimator(Protocol):
    def __call__(self, given: EstimatorInput) -> NoiseModel | None:
        """Estimate the noise in the units of the view, or return None to leave it to the next."""


def by_repeats(given: EstimatorInput) -> NoiseModel | None:
    """Regress each frame or band on the others, if the sample holds each place several times."""
    view, repeats = given.view, given.view.sample.repeats
    if repeats == 1:
        return None
    if not view.valid.any():
        return NoiseModel.none(view.colours)

    def cells(view: SampleView) -> CellEstimates:
        return estimate_cells_by_regression(view.stabilised, view.valid, repeats)

    return fit_noise(CellPass(view, cells(view)), cells, given.kind)


def by_sensor_model(given: EstimatorInput) -> NoiseModel | None:
    """Fit a Poisson–Gaussian model to a raw mosaic.

    The networks can stand in for it on a Bayer mosaic, but not on one with larger cells.
    """
    view = given.view
    if view.pattern != "mosaic" or view.colours > 1:
        return None
    if view.period != (2, 2):
        return fit_sensor_noise(view.sample, view.period[0]) or NoiseModel.none(1)
    return fit_sensor_noise(view.sample, 2) if given.kind in ("auto", "photon") else None


def by_speckle(given: EstimatorInput) -> NoiseModel | None:
    """Take all of each cell's detail for noise, if the user says that it is speckle."""
    view = given.view
    if given.kind != "speckle" or is_thin(view.windows) or not view.valid.any():
        return None

    def cells(view: SampleView) -> CellEstimates:
        return estimate_speckle_cells(view.stabilised, view.valid)

    return fit_noise(CellPass(view, cells(view)), cells, given.kind)


def by_quick_estimate(given: EstimatorInput) -> NoiseModel | None:
    """Run the local network on a third of the windows, which is enough for plain white noise."""
    return given.quick_estimate


def by_networks(given: EstimatorInput) -> NoiseModel | None:
    """Run the local and the global network on the whole sample."""
    first = given.first_pass
    return fit_noise(first, given.network_cells, given.kind) if first else None


def by_half_size(given: EstimatorInput) -> NoiseModel | None:
    """Take coarse grain for noise if the networks doubt it, but are sure of it at half the size.

    Halving brings film grain, and noise that was resampled, closer to what they know best.
    """
    view, first = given.view, given.first_pass
    if given.kind != "auto" or first is None or min(view.windows.shape[2:]) < 4 * STRIDE:
        return None
    is_confused = first.cells.local_error > CONFUSED_ERROR
    if first.cells.clean.all() or not (first.cells.upper_ratio > UNCERTAIN_RATIO or is_confused):
        return None
    small = replace(given, view=view.halved()).first_pass
    if small is None or small.is_clean or small.cells.local_error > CERTAIN_ERROR:
        return None
    if small.cells.upper_ratio > CONFIRMED_UPPER_RATIO:
        return None
    found, grain = rough_noise(small, "auto").sigma, rough_noise(first, "correlated")
    share = min(found / replace(grain, spectrum=halved_spectrum(grain.spectrum)).sigma, 1)
    if share * grain.sigma < MIN_HALF_SIZE_RATIO * rough_noise(first, "auto").sigma:
        return None
    stated = by_networks(replace(given, kind="correlated"))
    return stated.scaled(share) if stated and _is_even(stated) else None


def by_photon_counts(given: EstimatorInput) -> NoiseModel | None:
    """Measure each cell directly, if the networks doubt a picture of photons on black.

    They take lone photons for stars. But a star spans its neighbours, and photons do not.
    """
    view = given.view
    if given.kind not in ("auto", "photon") or not view.stats.is_mostly_black:
        return None
    # Among blank areas, which stay black, the light that is smoothed into them would be lost.
    if is_thin(view.windows) or view.valid.mean() < 0.5:
        return None
    first = given.first_pass
    if first is None or first.cells.upper_ratio <= UNCERTAIN_RATIO:
        return None
    if (axis := independent_axis(view.windows, view.valid)) is None:
        return None

    def cells(view: SampleView) -> CellEstimates:
        return estimate_photon_cells(view.stabilised, view.valid)

    noise = fit_noise(CellPass(view, cells(view)), cells, "correlated")
    noise = replace(noise, spectrum=white_along(noise.spectrum, axis))
    if noise.sigma and spectral_tilt(noise.spectrum) < MAX_PHOTON_TILT:
        return replace(noise, kind="white")
    return noise


ESTIMATORS: tuple[Estimator, ...] = (
    by_repeats,
    by_sensor_model,
    by_speckle,
    by_quick_estimate,
    by_photon_counts,
    by_half_size,
    by_networks,
)
"""The first that returns an estimate is used."""


def _is_even(noise: NoiseModel) -> bool:
    """Test whether grain covers the picture. What covers a part, such as cloth, is the subject."""
    factors = noise.field.factors if noise.field else np.ones(1)
    return bool(EVEN_FACTORS[0] < factors.min() and factors.max() < EVEN_FACTORS[1])


def _is_certainly_white(cells: CellEstimates) -> bool:
    """Test for white noise with a small error. Texture is seldom white, so that settles it."""
    return cells.are_white and cells.median_error < CERTAIN_ERROR


def _is_coloured_grain(cells: CellEstimates) -> bool:
    """Test for grain that is strong in both colour differences, as fine texture hardly ever is."""
    luma, *chroma = sigma_by_colour(cells.amplitudes).ravel()
    return min(chroma, default=0) > MIN_CHROMA_SHARE * luma and cells.median_error < DRAWING_ERROR


def _is_drawing(view: SampleView, cells: CellEstimates) -> bool:
    """Test for many equal neighbours, which noise does not leave."""
    is_uncertain = cells.median_error > DRAWING_ERROR
    return is_uncertain and view.stabiliser is None and view.equal_share > DRAWING_EQUAL_SHARE
