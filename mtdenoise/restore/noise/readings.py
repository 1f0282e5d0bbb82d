"""The judge's readings of a survey, cell by cell, and what they agree on."""

from dataclasses import dataclass, replace

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.scales import box_mean, halved
from mtdenoise.core.cached import cached_property
from mtdenoise.core.transforms.colour import to_opponent
from mtdenoise.core.transforms.units import fill
from .judge import LEAST_DEVIATION, RUN, THINNEST, Judged, judged, judged_in_runs, padded
from .network import CELL, between_knots
from .survey import Mapper

BATCH_PIXELS = 45_000
"""So many go through the network at once, which keeps its arrays in the cache."""
TYPICAL = 0.42
"""Texture can only raise a reading, so the typical one is a little under the median."""
TEXTURE_DOUBT = 4.0
"""A rise counts for less by this times the square of its doubt. Real ones are doubted by 0.1."""
INDEPENDENT = 0.7
"""Neighbours are unrelated if they differ by this share of the variance that chance would give."""
SURELY_MORE = 0.1
"""The logarithm of the spread of 64 samples is known to about this."""
MOST_RAISED = 0.5
"""It raises a cell to at most this above the typical level, lest a spot pass for photons."""
WHITE_TILT = 0.025
"""Noise is white if the logarithm of its spectrum strays from flat by less than this, RMS."""
SAME_LEVEL = 1.15
"""Colours whose noise lies within this factor are taken to have the same."""
TELLING_SHARE = 0.3
"""A colour with less than this share of the noisiest one's noise says little of the level."""
UNTEXTURED = (1.35, 0.45)
"""Against its level, a cell of white noise alone varies by less than the first, and its means of
3 × 3 samples by less than the second."""
FEWEST_FOR_TAILS, MOST_FOR_TAILS = 40, 1000
"""Tails are measured on so many such cells."""
ONE_DEVIATION, TAIL, HEAVY_TAIL = 0.1587, 0.005, 3.25
"""The first share of a Gaussian lies a standard deviation under its middle. The second lies 2.9
under it in the mean, and in heavy tails more than the third."""


@dataclass(frozen=True, eq=False)
class Readings:
    """One row for each cell that holds any of the picture.

    Attributes:
        level: The logarithm of the standard deviation, in the noisiest colour.
        doubt: The expected size of the error in that.
        clean: Whether there seems to be no noise at all.
        traits: What the judge saw, as (cell, trait).
        window, row, column: Which window the cell is in, and where its middle lies in that.
        amplitudes: For the whole picture, (colour, 8, 8), where `level` is 0.
        are_white: Whether those are the same at every frequency.
        most: The noise is seldom stronger than `amplitudes` by more than this factor.
    """

    level: Array
    doubt: Array
    clean: Array
    traits: Array
    window: Array
    row: Array
    column: Array
    amplitudes: Array
    are_white: bool = False
    most: float = 1.0

    @cached_property
    def weight(self) -> Array:
        """What a cell counts for in describing the noise. A clean one has nothing to say."""
        return np.asarray(~self.clean / self.doubt**2)

    def less(self, explained: Array) -> "Readings":
        return replace(self, level=self.level - explained)

    @cached_property
    def typical(self) -> float:
        """The logarithm of the level that the cells agree on."""
        return weighted_median(self.level, self.weight, TYPICAL)

    @property
    def spectrum(self) -> Array:
        """The amplitudes at the typical level."""
        return np.asarray(np.exp(self.typical) * self.amplitudes, float)

    @cached_property
    def usual_doubt(self) -> float:
        return weighted_median(self.doubt, self.weight)

    @property
    def departure(self) -> Array:
        """Each cell's level against the typical.

        Texture can pass for more noise, so a rise counts only as far as the judge is sure of it.
        """
        found = self.level - self.typical
        return np.asarray(found - found.clip(0, TEXTURE_DOUBT * self.doubt**2))

    @property
    def misfit(self) -> float:
        """How far the cells lie from the typical level, in the mean."""
        return float(np.average(np.abs(self.level - self.typical), weights=self.weight))


def weighted_median(values: Array, weights: Array, share: float = 0.5) -> float:
    order = np.argsort(values, kind="stable")
    running = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(running, share * running[-1])]])


def is_thin(windows: Array) -> bool:
    return min(windows.shape[-2:]) < THINNEST


def _runs(windows: Array) -> Array:
    """Thin windows as (..., cell, sample), with the samples along their longer side."""
    lines = windows.swapaxes(-1, -2) if windows.shape[-2] > windows.shape[-1] else windows
    length = min(lines.shape[-1], RUN)
    whole_runs = lines[..., : lines.shape[-1] // length * length]
    return whole_runs.reshape(*lines.shape[:-2], -1, length)


def cell_means(windows: Array) -> Array:
    """(..., window, row, column) as (..., cell), in the order of the judge's answers."""
    if is_thin(windows):
        means = _runs(windows).mean(axis=-1)[..., None]
    else:
        means = halved(halved(halved(padded(windows))))
    return means.reshape(*windows.shape[:-3], -1)


def filled(windows: Array) -> Array:
    """(colour, window, row, column), with each NaN replaced from its neighbours."""
    missing = np.isnan(windows)
    if not missing.any():
        return windows
    planes = np.where(missing, 0, windows).reshape(-1, *windows.shape[2:])
    fill(planes, ~missing.reshape(planes.shape))
    return planes.reshape(windows.shape)


def _judged(windows: Array) -> Judged:
    """For (colour, window, row, column), with NaN for what is missing."""
    windows = filled(windows)
    colours = (to_opponent(windows) if len(windows) == 3 else windows).swapaxes(0, 1)
    return judged_in_runs(_runs(colours)) if is_thin(windows) else judged(padded(colours))


def take_readings(windows: Array, live: Array, mapper: Mapper) -> Readings:
    """`live` says which cells to read. At least one is."""
    step = max(BATCH_PIXELS // windows[0, 0].size, 1)
    batches = [windows[:, at : at + step] for at in range(0, windows.shape[1], step)]
    found = Judged(*map(np.concatenate, zip(*mapper(_judged, batches), strict=True)))
    grid = found.level.shape[:3]
    level, doubt, clean, shape, traits = (a[live.reshape(grid)] for a in found)
    shares = _shares(level, doubt, clean)

    # Each colour that has much noise is a reading of the one level.
    weights = (shares > TELLING_SHARE) / doubt**2
    window, row, column = np.unravel_index(np.flatnonzero(live), grid)
    height, width = windows.shape[2:]
    steps = (height / grid[1], width / grid[2]) if is_thin(windows) else (CELL, CELL)
    common = ((level - np.log(shares)) * weights).sum(axis=1) / weights.sum(axis=1)
    noiseless = clean[:, shares.argmax()]
    doubt = 1 / np.sqrt(weights.max(axis=1))
    believed = (noiseless.all() | ~noiseless) / doubt**2
    amplitudes = shares[:, None, None] * _mean_spectrum(shape, believed)
    return Readings(
        level=common,
        doubt=doubt,
        clean=noiseless,
        traits=traits,
        window=window,
        row=(row + 0.5) * steps[0],
        column=(column + 0.5) * steps[1],
        amplitudes=amplitudes,
        are_white=tilt(amplitudes) < WHITE_TILT,
    )


def _mean_spectrum(shape: Array, weights: Array) -> Array:
    """(colour, 8, 8) at a mean power of 1, from each cell's logarithms at the knots."""
    knots = np.einsum("n,nck->ck", weights / weights.sum(), shape)
    amplitudes = np.exp(np.einsum("ck,kf->cf", knots, between_knots())).reshape(-1, CELL, CELL)
    return np.asarray(amplitudes / by_colour(amplitudes))


def by_colour(amplitudes: Array) -> Array:
    """Each colour's standard deviation, as (colour, 1, 1)."""
    return np.asarray(np.sqrt(np.mean(np.square(amplitudes), axis=(1, 2), keepdims=True)))


def tilt(amplitudes: Array) -> float:
    """How far the logarithm of a spectrum strays from flat."""
    weights = np.square(by_colour(amplitudes)).ravel()
    return float(np.average(np.log(amplitudes).std(axis=(1, 2)), weights=weights))


def whitened(amplitudes: Array) -> Array:
    """White noise of the same power."""
    levels = by_colour(amplitudes)
    alike = levels.max() < SAME_LEVEL * levels.min()
    return np.ones_like(amplitudes) * (np.sqrt(np.mean(np.square(levels))) if alike else levels)


def _spread(windows: Array) -> Array:
    """The logarithm of the standard deviation of each cell's luma."""
    luma = np.nan_to_num(windows).sum(axis=0, dtype=np.float64) / np.sqrt(len(windows))
    variance = cell_means(np.square(luma)) - np.square(cell_means(luma))
    return np.asarray(np.log(np.maximum(variance, LEAST_DEVIATION**2)) / 2)


def with_scattered_photons(readings: Readings, stabilised: Array, live: Array) -> Readings:
    """The judge takes lone photons for stars. But stars span neighbours, and photons do not."""
    if is_thin(stabilised):
        return readings
    luma = np.nan_to_num(stabilised).sum(axis=0) / np.float32(np.sqrt(len(stabilised)))
    steps = (np.diff(luma, axis=axis, append=luma.take([-2], axis)) for axis in (1, 2))
    roughness = cell_means(sum(map(np.square, steps)))[live] / 4
    spread = _spread(stabilised)[live]
    scattered = (roughness > INDEPENDENT * np.exp(2 * spread)) & ~readings.clean
    scattered &= spread > readings.level + SURELY_MORE
    raised = spread.clip(None, np.maximum(readings.level, readings.typical + MOST_RAISED))
    return replace(readings, level=np.where(scattered, raised, readings.level))


def has_heavy_tails(readings: Readings, windows: Array, live: Array) -> bool:
    """Whether white noise strays further than a Gaussian. No star lies on its dark side."""
    if is_thin(windows):
        return False
    green = filled(windows[len(windows) // 2][None])
    smooth = box_mean(green, 3)
    spreads = np.exp([_spread(each)[live] - readings.level for each in (green, smooth)])
    untextured = np.all(spreads.T < UNTEXTURED, axis=1)
    # Clipped noise has only one side.
    at_an_end = (green[0] == green.min()) | (green[0] == green.max())
    unclipped = cell_means(at_an_end.astype(np.float32))[live] == 0
    flat = np.flatnonzero(untextured & unclipped)
    flat = flat[:: len(flat) // MOST_FOR_TAILS + 1]
    if len(flat) < FEWEST_FOR_TAILS:
        return False
    detail = cell_patches(green - smooth, np.flatnonzero(live)[flat])
    ranked = np.sort((detail / np.exp(readings.level[flat])).ravel())
    darkest, middle = ranked[: int(TAIL * len(ranked))].mean(), ranked[len(ranked) // 2]
    deviation = middle - ranked[int(ONE_DEVIATION * len(ranked))]
    return bool(middle - darkest > HEAVY_TAIL * deviation)


def cell_patches(windows: Array, cells: Array) -> Array:
    """(colour, 8, 8, cell), for these cells of (colour, window, row, column)."""
    whole = padded(windows)
    cut = whole.reshape(len(whole), -1, CELL, whole.shape[-1] // CELL, CELL)
    rows, columns = np.divmod(cells, cut.shape[3])
    return np.ascontiguousarray(cut[:, rows, :, columns].transpose(1, 2, 3, 0))


def _shares(level: Array, doubt: Array, clean: Array) -> Array:
    weights = ~clean.all(axis=1, keepdims=True) / (doubt**2 + doubt[:, :1] ** 2)
    ratios = np.exp(
        [weighted_median(*pair) for pair in zip((level - level[:, :1]).T, weights.T, strict=True)]
    )
    return (
        np.ones_like(ratios) if ratios.max() < SAME_LEVEL * ratios.min() else ratios / ratios.max()
    )
