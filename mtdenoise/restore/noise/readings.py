"""The judge's readings of a survey, cell by cell, and what they agree on."""

from dataclasses import dataclass, replace

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.scales import halved
from mtdenoise.core.cached import cached_property
from mtdenoise.core.transforms.colour import to_opponent
from mtdenoise.core.transforms.units import fill
from .judge import LEAST_DEVIATION, RUN, THINNEST, Verdicts, judged, judged_in_runs, padded
from .network import CELL, between_knots
from .survey import Mapper

BATCH_PIXELS = 45_000
"""So many go through the network at once, which keeps its arrays in the cache."""
TYPICAL = 0.42
"""Texture can only raise a reading, so the typical one is a little under the median."""
BUSY = 0.06
"""The doubt that is added for each factor of e by which a cell varies more than its noise."""
TEXTURE_DOUBT = 0.22
"""A rise that is doubted this much counts half. Real ones are doubted by about 0.1."""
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


@dataclass(frozen=True, eq=False)
class Readings:
    """One row for each cell that holds any of the picture.

    Attributes:
        level: The logarithm of the standard deviation, in the noisiest colour.
        withheld: How much higher the judge read it, before caution.
        doubt: The expected size of the error in that.
        own_doubt: The part of it that is the judge's own.
        clean: Whether there seems to be no noise at all.
        shape: For each colour, the logarithm of the spectrum at its knots.
        window, row, column: Which window the cell is in, and where its middle lies in that.
        shares: For the whole picture, each colour's noise against the noisiest one's.
    """

    level: Array
    withheld: Array
    doubt: Array
    own_doubt: Array
    clean: Array
    shape: Array
    window: Array
    row: Array
    column: Array
    shares: Array

    @cached_property
    def weight(self) -> Array:
        """What a cell counts for in describing the noise. A clean one has nothing to say."""
        return np.asarray(~self.clean / self.doubt**2)

    def less(self, explained: Array) -> "Readings":
        return replace(self, level=self.level - explained)

    def at_most(self, limit: Array | float) -> "Readings":
        excess = np.maximum(self.level - limit, 0)
        return replace(self, level=self.level - excess, withheld=self.withheld + excess)

    @property
    def share_used(self) -> float:
        """Of the level that the judge read, in the mean."""
        return float(np.exp(-np.average(self.withheld, weights=self.weight)))

    @cached_property
    def typical(self) -> float:
        """The logarithm of the level that the cells agree on."""
        return weighted_median(self.level, self.weight, TYPICAL)

    @property
    def levels(self) -> Array:
        """Each colour's standard deviation, as (colour, 1, 1)."""
        return np.asarray(np.exp(self.typical) * self.shares[:, None, None], float)

    @cached_property
    def usual_doubt(self) -> float:
        return weighted_median(self.doubt, self.weight)

    @property
    def departure(self) -> Array:
        """Each cell's level against the typical.

        Texture can pass for more noise, so a rise counts only as far as the judge is sure of it.
        """
        found, sure = self.level - self.typical, 1 / (1 + (self.own_doubt / TEXTURE_DOUBT) ** 4)
        return np.where(found > 0, found * sure, found)

    @property
    def misfit(self) -> float:
        """How far the cells lie from the typical level, in the mean."""
        return float(np.average(np.abs(self.level - self.typical), weights=self.weight))

    @cached_property
    def spectrum(self) -> Array:
        """Each colour's amplitudes, (colour, 8, 8), at a mean power of 1."""
        knots = np.einsum("n,nck->ck", self.weight / self.weight.sum(), self.shape)
        amplitudes = np.exp(np.einsum("ck,kf->cf", knots, between_knots()))
        amplitudes /= np.sqrt(np.mean(amplitudes**2, axis=1, keepdims=True))
        return amplitudes.reshape(-1, CELL, CELL)

    @cached_property
    def are_white(self) -> bool:
        tilts = np.log(self.spectrum).std(axis=(1, 2))
        return bool(np.average(tilts, weights=self.shares**2) < WHITE_TILT)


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


def _verdicts(windows: Array) -> Verdicts:
    """For (colour, window, row, column), with NaN for what is missing."""
    windows = filled(windows)
    colours = (to_opponent(windows) if len(windows) == 3 else windows).swapaxes(0, 1)
    return judged_in_runs(_runs(colours)) if is_thin(windows) else judged(padded(colours))


def take_readings(windows: Array, live: Array, mapper: Mapper) -> Readings:
    """`live` says which cells to read. At least one is."""
    step = max(BATCH_PIXELS // windows[0, 0].size, 1)
    batches = [windows[:, at : at + step] for at in range(0, windows.shape[1], step)]
    verdicts = Verdicts(*map(np.concatenate, zip(*mapper(_verdicts, batches), strict=True)))
    grid = verdicts.level.shape[:3]
    level, doubt, clean, shape = (a.reshape(-1, *a.shape[3:])[live] for a in verdicts)
    shares = _shares(level, doubt, clean)

    # Each colour that has much noise is a reading of the one level.
    weights = (shares > TELLING_SHARE) / doubt**2
    window, row, column = np.unravel_index(np.flatnonzero(live), grid)
    height, width = windows.shape[2:]
    steps = (height / grid[1], width / grid[2]) if is_thin(windows) else (CELL, CELL)
    common = ((level - np.log(shares)) * weights).sum(axis=1) / weights.sum(axis=1)
    noiseless = clean[:, shares.argmax()]
    busy = np.maximum(_spread(windows)[live] - common, 0) * ~noiseless
    own_doubt = 1 / np.sqrt(weights.max(axis=1))
    return Readings(
        level=common,
        withheld=np.zeros_like(common),
        doubt=own_doubt + BUSY * busy,
        own_doubt=own_doubt,
        clean=noiseless,
        shape=shape,
        window=window,
        row=(row + 0.5) * steps[0],
        column=(column + 0.5) * steps[1],
        shares=shares,
    )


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


def _shares(level: Array, doubt: Array, clean: Array) -> Array:
    weights = ~clean.all(axis=1, keepdims=True) / (doubt**2 + doubt[:, :1] ** 2)
    ratios = np.exp(
        [weighted_median(*pair) for pair in zip((level - level[:, :1]).T, weights.T, strict=True)]
    )
    return (
        np.ones_like(ratios) if ratios.max() < SAME_LEVEL * ratios.min() else ratios / ratios.max()
    )
