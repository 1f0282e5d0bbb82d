"""Noise estimates for each cell of 8 × 8 samples, and robust statistics over them."""

from dataclasses import dataclass, replace

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.scales import box_mean, downsample
from mtdenoise.core.cached import cached_property
from mtdenoise.core.transforms.colour import to_opponent
from mtdenoise.core.transforms.units import fill_gaps
from .networks.local_estimator import (
    MIN_DEVIATION,
    MIN_WINDOW_SIDE,
    RUN,
    LocalEstimates,
    estimate_runs,
    estimate_windows,
    pad_to_stride,
)
from .networks.local_network import CELL, knot_interpolation
from .sampling import SAMPLE_PIXELS, Mapper

# Values with no derivation beside them were set by trial, against the benchmarks' scores.
BATCH_PIXELS = 45_000
"""The pixels that go through the network at once, which keeps its arrays in the cache."""
TYPICAL_QUANTILE = 0.42
"""Texture can only raise an estimate, so the typical level is taken a little below the median."""
TEXTURE_ALLOWANCE = 4.0
"""A rise above the typical level is reduced by this times the square of its expected error."""
MIN_INDEPENDENCE = 0.7
"""Neighbours count as independent if their differences have this share of white noise's variance.
"""
LOG_DEVIATION_ERROR = 0.1
"""The standard error of the log standard deviation of 64 samples, which is about 1/√128."""
MAX_LOG_RAISE = 0.5
"""Lone photons raise a cell to at most this above the typical log level, lest a star pass for them.
"""
MAX_WHITE_TILT = 0.025
"""Noise is white if the RMS departure of its log spectrum from flat is less than this."""
SAME_LEVEL_RATIO = 1.15
"""Colours whose noise levels lie within this factor are given the same level."""
MIN_COLOUR_SHARE = 0.3
"""A colour with less than this share of the noisiest colour's noise is left out of the level."""
FLAT_CELL_LIMITS = (1.35, 0.45)
"""For a cell of white noise alone, the most that its standard deviation is, relative to the noise
level: as it stands, and after a 3 × 3 box filter.
"""
MIN_CELLS_FOR_TAILS = 40
MAX_CELLS_FOR_TAILS = 1000
ONE_SIGMA_QUANTILE = 0.1587
"""The share of a Gaussian that lies more than one standard deviation below its mean."""
TAIL_SHARE = 0.005
"""The darkest share of the samples, which for a Gaussian averages 2.9 standard deviations."""
HEAVY_TAIL = 3.25
"""Tails are heavy if that share averages more standard deviations than this."""


@dataclass(frozen=True, eq=False)
class CellEstimates:
    """The noise in each valid cell of a sample.

    Attributes:
        level: The log of the standard deviation, in the noisiest colour.
        relative_error: The expected absolute error of `level`.
        clean: Whether the cell seems to have no noise at all.
        embedding: The local network's last hidden layer, as (cell, feature).
        window, row, column: Which window the cell is in, and where its centre lies in that.
        amplitudes: The spectrum that all cells share, (colour, 8, 8), at a `level` of 0.
        are_white: Whether that spectrum is flat.
        upper_ratio: The noise is seldom stronger than `amplitudes` by more than this factor.
        local_error: If the global estimator has replaced `relative_error`, its former median.
    """

    level: Array
    relative_error: Array
    clean: Array
    embedding: Array
    window: Array
    row: Array
    column: Array
    amplitudes: Array
    are_white: bool = False
    upper_ratio: float = 1.0
    local_error: float = 0.0

    @cached_property
    def weight(self) -> Array:
        """Each cell's inverse-variance weight, which is 0 for a clean cell."""
        return np.asarray(~self.clean / self.relative_error**2)

    def less(self, explained: Array) -> "CellEstimates":
        """Subtract the part of each log level that brightness or position has explained."""
        return replace(self, level=self.level - explained)

    @cached_property
    def typical(self) -> float:
        """The log level of a typical cell, as a weighted quantile."""
        return weighted_median(self.level, self.weight, TYPICAL_QUANTILE)

    @property
    def spectrum(self) -> Array:
        """The amplitudes at the typical level."""
        return np.asarray(np.exp(self.typical) * self.amplitudes, float)

    @cached_property
    def median_error(self) -> float:
        return weighted_median(self.relative_error, self.weight)

    @property
    def departure(self) -> Array:
        """Each cell's log level less the typical one.

        Texture can pass for more noise, so a rise counts only as far as its estimate is certain.
        """
        found = self.level - self.typical
        return np.asarray(found - found.clip(0, TEXTURE_ALLOWANCE * self.relative_error**2))

    @property
    def misfit(self) -> float:
        """The weighted mean absolute difference of the log levels from the typical one."""
        return float(np.average(np.abs(self.level - self.typical), weights=self.weight))


def weighted_median(values: Array, weights: Array, share: float = 0.5) -> float:
    order = np.argsort(values, kind="stable")
    running = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(running, share * running[-1])]])


def is_thin(windows: Array) -> bool:
    return min(windows.shape[-2:]) < MIN_WINDOW_SIDE


def _runs(windows: Array) -> Array:
    """Cut thin windows into runs along their longer side, as (..., cell, sample)."""
    lines = windows.swapaxes(-1, -2) if windows.shape[-2] > windows.shape[-1] else windows
    length = min(lines.shape[-1], RUN)
    whole_runs = lines[..., : lines.shape[-1] // length * length]
    return whole_runs.reshape(*lines.shape[:-2], -1, length)


def cell_means(windows: Array) -> Array:
    """Average (..., window, row, column) over each cell, as (..., cell)."""
    if is_thin(windows):
        means = _runs(windows).mean(axis=-1)[..., None]
    else:
        means = downsample(downsample(downsample(pad_to_stride(windows))))
    return means.reshape(*windows.shape[:-3], -1)


def without_gaps(windows: Array) -> Array:
    """Inpaint each NaN of (colour, window, row, column) from its neighbours."""
    missing = np.isnan(windows)
    if not missing.any():
        return windows
    planes = np.where(missing, 0, windows).reshape(-1, *windows.shape[2:])
    fill_gaps(planes, ~missing.reshape(planes.shape))
    return planes.reshape(windows.shape)


def _estimate_batch(windows: Array) -> LocalEstimates:
    """Run the local estimator on (colour, window, row, column), in which NaN is missing."""
    windows = without_gaps(windows)
    colours = (to_opponent(windows) if len(windows) == 3 else windows).swapaxes(0, 1)
    return (
        estimate_runs(_runs(colours))
        if is_thin(windows)
        else estimate_windows(pad_to_stride(colours))
    )


def estimate_cells(windows: Array, valid: Array, mapper: Mapper) -> CellEstimates:
    """Estimate the noise in the `valid` cells with the local network. At least one must
    be valid.
    """
    step = max(BATCH_PIXELS // windows[0, 0].size, 1)
    batches = [windows[:, at : at + step] for at in range(0, windows.shape[1], step)]
    found = LocalEstimates(
        *map(np.concatenate, zip(*mapper(_estimate_batch, batches), strict=True))
    )
    grid = found.level.shape[:3]
    level, relative_error, clean, shape, embedding = (a[valid.reshape(grid)] for a in found)
    shares = _colour_ratios(level, relative_error, clean)

    # Each colour that has much noise is an estimate of the one level.
    weights = (shares > MIN_COLOUR_SHARE) / relative_error**2
    window, row, column = np.unravel_index(np.flatnonzero(valid), grid)
    height, width = windows.shape[2:]
    steps = (height / grid[1], width / grid[2]) if is_thin(windows) else (CELL, CELL)
    common = ((level - np.log(shares)) * weights).sum(axis=1) / weights.sum(axis=1)
    noiseless = clean[:, shares.argmax()]
    relative_error = 1 / np.sqrt(weights.max(axis=1))
    believed = (noiseless.all() | ~noiseless) / relative_error**2
    amplitudes = shares[:, None, None] * _mean_spectrum(shape, believed)
    return CellEstimates(
        level=common,
        relative_error=relative_error,
        clean=noiseless,
        embedding=embedding,
        window=window,
        row=(row + 0.5) * steps[0],
        column=(column + 0.5) * steps[1],
        amplitudes=amplitudes,
        are_white=spectral_tilt(amplitudes) < MAX_WHITE_TILT,
    )


def _mean_spectrum(shape: Array, weights: Array) -> Array:
    """Average the cells' log spectra, and return amplitudes (colour, 8, 8) of mean power 1."""
    knots = np.einsum("n,nck->ck", weights / weights.sum(), shape)
    amplitudes = np.exp(np.einsum("ck,kf->cf", knots, knot_interpolation())).reshape(-1, CELL, CELL)
    return np.asarray(amplitudes / sigma_by_colour(amplitudes))


def sigma_by_colour(amplitudes: Array) -> Array:
    """Return each colour's standard deviation, as (colour, 1, 1)."""
    return np.asarray(np.sqrt(np.mean(np.square(amplitudes), axis=(1, 2), keepdims=True)))


def spectral_tilt(amplitudes: Array) -> float:
    """Return the RMS departure of a log spectrum from flat."""
    weights = np.square(sigma_by_colour(amplitudes)).ravel()
    return float(np.average(np.log(amplitudes).std(axis=(1, 2)), weights=weights))


def flatten_spectrum(amplitudes: Array) -> Array:
    """Return the spectrum of white noise of the same power."""
    levels = sigma_by_colour(amplitudes)
    alike = levels.max() < SAME_LEVEL_RATIO * levels.min()
    return np.ones_like(amplitudes) * (np.sqrt(np.mean(np.square(levels))) if alike else levels)


def _log_deviation(windows: Array) -> Array:
    """Return the log of the standard deviation of each cell's luma."""
    luma = np.nan_to_num(windows).sum(axis=0, dtype=np.float64) / np.sqrt(len(windows))
    variance = cell_means(np.square(luma)) - np.square(cell_means(luma))
    return np.asarray(np.log(np.maximum(variance, MIN_DEVIATION**2)) / 2)


def with_scattered_photons(
    estimates: CellEstimates, stabilised: Array, valid: Array
) -> CellEstimates:
    """Raise the level of cells with lone photons, which the local network takes for stars.

    They are told apart since a star spans neighbouring pixels, and photons are independent.
    """
    if is_thin(stabilised):
        return estimates
    luma = np.nan_to_num(stabilised).sum(axis=0) / np.float32(np.sqrt(len(stabilised)))
    steps = (np.diff(luma, axis=axis, append=luma.take([-2], axis)) for axis in (1, 2))
    roughness = cell_means(sum(map(np.square, steps)))[valid] / 4
    spread = _log_deviation(stabilised)[valid]
    scattered = (roughness > MIN_INDEPENDENCE * np.exp(2 * spread)) & ~estimates.clean
    scattered &= spread > estimates.level + LOG_DEVIATION_ERROR
    raised = spread.clip(None, np.maximum(estimates.level, estimates.typical + MAX_LOG_RAISE))
    return replace(estimates, level=np.where(scattered, raised, estimates.level))


def has_heavy_tails(estimates: CellEstimates, windows: Array, valid: Array) -> bool:
    """Test whether white noise has heavier tails than a Gaussian, on its dark side.

    The bright side is left out, since stars lie there.
    """
    if is_thin(windows):
        return False
    # Of a dense sample, some windows are enough.
    step, cells = max(windows[0].size // SAMPLE_PIXELS, 1), valid.reshape(windows.shape[1], -1)
    valid, level = cells[::step].ravel(), estimates.level[estimates.window % step == 0]
    green = without_gaps(windows[len(windows) // 2, ::step][None])
    smooth = box_mean(green, 3)
    spreads = np.exp([_log_deviation(each)[valid] - level for each in (green, smooth)])
    untextured = np.all(spreads.T < FLAT_CELL_LIMITS, axis=1)
    # Clipped noise has only one side.
    at_an_end = (green[0] == green.min()) | (green[0] == green.max())
    unclipped = cell_means(at_an_end.astype(np.float32))[valid] == 0
    flat = np.flatnonzero(untextured & unclipped)
    flat = flat[:: len(flat) // MAX_CELLS_FOR_TAILS + 1]
    if len(flat) < MIN_CELLS_FOR_TAILS:
        return False
    detail = cell_patches(green - smooth, np.flatnonzero(valid)[flat])
    ranked = np.sort((detail / np.exp(level[flat])).ravel())
    darkest, middle = ranked[: int(TAIL_SHARE * len(ranked))].mean(), ranked[len(ranked) // 2]
    deviation = middle - ranked[int(ONE_SIGMA_QUANTILE * len(ranked))]
    return bool(middle - darkest > HEAVY_TAIL * deviation)


def cell_patches(windows: Array, cells: Array) -> Array:
    """Gather these cells of (colour, window, row, column), as (colour, 8, 8, cell)."""
    whole = pad_to_stride(windows)
    cut = whole.reshape(len(whole), -1, CELL, whole.shape[-1] // CELL, CELL)
    rows, columns = np.divmod(cells, cut.shape[3])
    return np.ascontiguousarray(cut[:, rows, :, columns].transpose(1, 2, 3, 0))


def _colour_ratios(level: Array, relative_error: Array, clean: Array) -> Array:
    """Return each colour's noise level relative to the noisiest colour's."""
    weights = ~clean.all(axis=1, keepdims=True) / (relative_error**2 + relative_error[:, :1] ** 2)
    ratios = np.exp(
        [weighted_median(*pair) for pair in zip((level - level[:, :1]).T, weights.T, strict=True)]
    )
    return (
        np.ones_like(ratios)
        if ratios.max() < SAME_LEVEL_RATIO * ratios.min()
        else ratios / ratios.max()
    )
