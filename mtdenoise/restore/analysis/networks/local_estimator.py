"""The local noise estimator: running its network on windows, or a simple rule on thin ones."""

from typing import NamedTuple

import numpy as np

from mtdenoise.core import native
from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.networks import load_weights
from .local_features import features
from .local_network import CELL, NOISE_FLOOR, SHAPE_KNOTS, STRIDE, WEIGHTS, forward, rim_of

MIN_WINDOW_SIDE = 12
"""A thinner window would be mostly its own mirror image, once padded for the network."""
CLEAN_LEVEL = 4 * NOISE_FLOOR
"""A cell is clean if its noise is under this share of its local detail."""
RUN = CELL * CELL
"""In a thin window, a cell is a run of this many samples."""
MEDIAN_SECOND_DIFFERENCE = 1.652
"""The median absolute second difference of unit Gaussian noise, 0.6745·√6."""
RUN_ERROR = 0.15
"""The standard error of the log of the median of a run."""
MIN_DEVIATION = 1e-12


class LocalEstimates(NamedTuple):
    """The estimates for each cell and colour, as (window, row, column, colour).

    Attributes:
        level: The log of the noise's standard deviation.
        relative_error: The expected absolute error of `level`.
        clean: Whether there seems to be no noise at all.
        shape: The log spectrum at its knots, along a further axis.
        embedding: The network's last hidden layer, whose last axis is features and not colours.
    """

    level: Array
    relative_error: Array
    clean: Array
    shape: Array
    embedding: Array


def convolve(values: Array, kernel: Array, bias: Array, stride: int, rectify: bool) -> Array:
    """The `Convolve` of NumPy arrays."""
    side, rim = len(kernel), rim_of(kernel, stride)
    if compiled := native.kernel("convolve"):
        rows, columns = ((length + 2 * rim - side) // stride + 1 for length in values.shape[1:3])
        result = np.empty((len(values), rows, columns, len(bias)), np.float32)
        given = map(np.ascontiguousarray, (values, kernel, bias))
        compiled.convolve(*given, result, np.array([stride, rectify], np.intc))
        return result
    values = np.pad(values.clip(0) if rectify else values, [(0, 0), (rim, rim), (rim, rim), (0, 0)])
    view = np.lib.stride_tricks.sliding_window_view(values, (side, side), axis=(1, 2))
    patches = np.moveaxis(view[:, ::stride, ::stride], 3, -1)
    flat = patches.reshape(*patches.shape[:3], -1)
    return np.asarray(np.einsum("wyxi,io->wyxo", flat, kernel.reshape(-1, len(bias))) + bias)


def pad_to_stride(windows: Array) -> Array:
    """Mirror the far edges of (..., row, column), up to sides that the network accepts."""
    margins = [(0, 0)] * (windows.ndim - 2) + [(0, -n % STRIDE) for n in windows.shape[-2:]]
    return np.pad(windows, margins, mode="reflect") if np.any(margins) else windows


def estimate_windows(windows: Array) -> LocalEstimates:
    """Run the network on padded float32 windows, (window, grey or opponent colour, row, column)."""
    seen, colours = features(windows), windows.shape[1]
    fine, coarse, scale = (np.moveaxis(values, 1, -1) for values in seen)
    found = forward(np, convolve, load_weights(WEIGHTS), fine, coarse)
    level, relative_error, shape = (values[:, :, :, :colours] for values in found[:3])
    clean = level < np.log(CLEAN_LEVEL)
    return LocalEstimates(level + np.log(scale), relative_error, clean, shape, found.embedding)


def estimate_runs(runs: Array) -> LocalEstimates:
    """Estimate white noise in signals and thin pictures, from their median second differences.

    `runs` is (window, colour, cell, sample). The subject adds more to first differences than to
    second ones, so the gap between the two gives the expected error.
    """
    bends, slopes = (np.median(np.abs(np.diff(runs, order)), axis=-1) for order in (2, 1))
    level = np.log(np.maximum(bends / MEDIAN_SECOND_DIFFERENCE, MIN_DEVIATION))
    # For white noise, the second differences are √3 times the first.
    subject = (
        np.log(np.maximum(np.sqrt(3) * slopes / MEDIAN_SECOND_DIFFERENCE, MIN_DEVIATION)) - level
    )
    level, subject = (np.moveaxis(values, 1, -1)[:, None] for values in (level, subject))
    return LocalEstimates(
        level,
        RUN_ERROR + np.maximum(subject, 0) / 2,
        (level <= np.log(MIN_DEVIATION)) | (subject > -np.log(CLEAN_LEVEL)),
        np.zeros((*level.shape, len(SHAPE_KNOTS) ** 2), np.float32),
        embedding=np.zeros((*level.shape[:3], 0)),
    )
