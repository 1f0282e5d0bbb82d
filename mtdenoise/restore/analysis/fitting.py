"""Fitting a noise model to per-cell estimates: by brightness, by position, and the spectrum."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.transforms.brightness import VarianceStabiliser
from mtdenoise.core.transforms.position import NoiseField
from .brightness import BrightnessBins, bin_by_brightness, fit_stabiliser, with_measured_bias
from .cells import CellEstimates, flatten_spectrum, has_heavy_tails, is_thin, without_gaps
from .flat import cell_power, flat_spectrum
from .networks.global_estimator import finds_none
from .noise_model import NoiseModel
from .view import SampleView

# Values with no derivation beside them were set by trial, against the benchmarks' scores.
POSITION_FIRST = 0.5
"""Position is fitted before brightness if it leaves less than this share of the misfit."""
OVERRATED_RATIO = 2.5
MAX_OVERRATED_SHARE = 0.02
"""It is also first if brightness would give more than this share of the cells that many times
their own noise."""
POSITION_TOO = 0.95
"""After stabilising, noise is reported to vary with position if that leaves less than this."""
MILD_FACTORS = (0.5, 1.5)
"""In a plane whose noise field stays within these, a denser sample gains 0.1 dB at most."""
FLAT_VARIANCE_RATIO = 1.6
"""Nearly all cells of pure noise have less than this many times its variance."""
CERTAIN_ERROR = 0.2
"""White noise with a smaller relative error than this is certainly there, at about that level."""
STATED_KINDS = ("correlated", "speckle")
"""By stating one of these, a user says that coarse grain is noise and not texture."""


class CellPass(NamedTuple):
    """A view of a sample, with an estimate for each of its cells."""

    view: SampleView
    cells: CellEstimates

    @property
    def is_clean(self) -> bool:
        return bool(self.cells.clean.all()) or finds_none(self.cells)


CellEstimator = Callable[[SampleView], CellEstimates]


def fit_noise(first: CellPass, estimate_cells: CellEstimator, kind: str) -> NoiseModel:
    """Fit the level against brightness and then position, and the spectrum of what is left.

    The cells are estimated again after stabilising, and on a denser sample if position matters.
    `kind` is what the user stated, or "auto".
    """
    if first.is_clean:
        return _without_noise(first, first, kind)

    bins, last = _bin_by_brightness(*first), first
    if kind == "photon" or (bins.vary and kind != "white"):
        view = first.view
        used = float(np.nanmin(view.windows)), float(np.nanmax(view.windows))
        view = replace(view, stabiliser=fit_stabiliser(bins, view.brightness, used))
        last = CellPass(view, estimate_cells(view))
        if last.is_clean:
            return _without_noise(last, first, kind)

    field, log_field = None, 0 * last.cells.level
    if kind != "white":
        last, field, log_field = _fit_position(last, estimate_cells)
    noise = stationary_noise(last.view, last.cells.less(log_field), kind, log_field)
    noise = replace(noise, field=field, measured_levels=bins.shown)
    if last.view.stabiliser is None:
        return noise
    stabiliser = _unbiased(last.view.stabiliser, last.view, noise.sigma * np.exp(log_field))
    is_residual = field is not None and not _position_leads(*last, log_field, POSITION_TOO)
    return replace(noise, stabiliser=stabiliser, field_is_residual=is_residual)


def rough_noise(first: CellPass, kind: str) -> NoiseModel:
    """Describe the noise from the first pass alone, with one level for the whole picture."""
    if first.cells.clean.all():
        return NoiseModel.none(first.view.colours)
    return stationary_noise(*first, kind, 0 * first.cells.level)


def stationary_noise(
    view: SampleView, cells: CellEstimates, kind: str, log_field: Array
) -> NoiseModel:
    """Find the level and spectrum of cells from whose levels `log_field` was subtracted."""
    spectrum = cells.spectrum
    if kind in STATED_KINDS:
        if (measured := _spectrum_of_flat_cells(view, cells, log_field)) is not None:
            spectrum = measured if kind == "speckle" else np.maximum(spectrum, measured)
        return NoiseModel(kind, spectrum)
    if kind != "auto" or cells.are_white:
        noise = NoiseModel("white", flatten_spectrum(spectrum))
    else:
        noise = NoiseModel("correlated", spectrum)
    error = math.log(cells.upper_ratio) / 2 or cells.median_error
    exact = cells.are_white and error < CERTAIN_ERROR
    exact = exact and not has_heavy_tails(cells.less(-log_field), view.stabilised, view.valid)
    # The tolerant filter would take lone photons for impulses, and lose their light.
    exact = exact or are_few_photons(view, cells)
    upper = noise.sigma * cells.upper_ratio
    return replace(noise, relative_error=error, sigma_upper=upper, exact=exact)


def are_few_photons(view: SampleView, cells: CellEstimates) -> bool:
    """Test for white noise in a picture that is mostly at its black level."""
    return cells.are_white and view.stats.is_mostly_black


def _without_noise(last: CellPass, first: CellPass, kind: str) -> NoiseModel:
    """Describe a picture that seems clean. If grain was stated, the flat cells are taken for it."""
    view = last.view
    if kind == "correlated" and not is_thin(view.windows):
        power = cell_power(without_gaps(view.windows), np.flatnonzero(view.valid))
        if (measured := flat_spectrum(power)) is not None:
            return NoiseModel(kind, measured)
    return replace(NoiseModel.none(view.colours), sigma_upper=rough_noise(first, kind).sigma_upper)


def _bin_by_brightness(view: SampleView, cells: CellEstimates) -> BrightnessBins:
    """Bin the levels. If position alone explains them better, bin only what that leaves."""
    bins = bin_by_brightness(cells, view.brightness)
    if not bins.vary:
        return bins
    _, log_field = view.field(cells)
    by_brightness = np.interp(view.brightness, bins.brightness, bins.level)
    # As where the air around a head has the brain's grey, and many times its noise.
    are_overrated = cells.level < by_brightness - math.log(OVERRATED_RATIO)
    would_harm = np.average(are_overrated, weights=cells.weight) > MAX_OVERRATED_SHARE
    if would_harm or _position_leads(view, cells, log_field, POSITION_FIRST):
        return bin_by_brightness(cells.less(log_field), view.brightness)
    return bins


def _fit_position(
    sparse: CellPass, estimate_cells: CellEstimator
) -> tuple[CellPass, NoiseField | None, Array]:
    """Fit the noise field, on a denser sample if the first may have missed some of it.

    Returns the cells that were used, the field, and its logarithm at each of them.
    """
    field, log_field = sparse.view.field(sparse.cells)
    denser = sparse.view.sample.denser()
    if field is None or denser is None or not _may_hide_detail(sparse, field):
        return sparse, field, log_field
    view = replace(sparse.view, sample=denser)
    cells = estimate_cells(view)
    return CellPass(view, cells), *view.field(cells)


def _may_hide_detail(sparse: CellPass, field: NoiseField) -> bool:
    """Test whether more cells would sharpen a field. Those of coarse noise are too uncertain."""
    if sparse.view.sample.slice_axis is not None:
        return True
    is_mild = MILD_FACTORS[0] < field.factors.min() and field.factors.max() < MILD_FACTORS[1]
    return sparse.cells.are_white and not is_mild


def _position_leads(view: SampleView, cells: CellEstimates, log_field: Array, share: float) -> bool:
    """Test whether position leaves less than this share of the misfit that brightness would."""
    bins = bin_by_brightness(cells, view.brightness)
    by_brightness = np.interp(view.brightness, bins.brightness, bins.level)
    return cells.less(log_field).misfit < share * cells.less(by_brightness).misfit


def _spectrum_of_flat_cells(
    view: SampleView, cells: CellEstimates, log_field: Array
) -> Array | None:
    if is_thin(view.windows):
        return None
    # A cell that is flat because its noise is low would make all the noise seem so.
    factors = np.exp(log_field + np.minimum(cells.level - cells.typical, 0))
    noisy = ~cells.clean
    power = cell_power(without_gaps(view.stabilised), np.flatnonzero(view.valid)[noisy])
    return flat_spectrum(power / np.square(factors[noisy]))


def _unbiased(
    stabiliser: VarianceStabiliser, view: SampleView, deviation: Array
) -> VarianceStabiliser:
    """Measure the inverse's bias on flat cells. `deviation` is each cell's stabilised noise."""
    stabilised = view.stabilised
    means = view.means(stabilised)
    # The variance is taken about a middle value, so that float32 holds the squares.
    middle = float(np.median(means))
    variance = view.means((stabilised - middle) ** 2) - (means - middle) ** 2
    flat = variance < FLAT_VARIANCE_RATIO * deviation**2
    before = view.means(view.windows)
    return with_measured_bias(stabiliser, before.ravel(), means.ravel(), flat.ravel())
