"""Putting windows to the network, and reading its answers."""

from typing import NamedTuple

import numpy as np

from mtdenoise.core import native
from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.networks import load_weights
from .features import features
from .network import CELL, GRAIN, LEAST_LEVEL, SHAPE_KNOTS, WEIGHTS, answers

THINNEST = 12
"""A thinner window would be mostly its own mirror image, once padded for the network."""
CLEAN_LEVEL = 4 * LEAST_LEVEL
"""Against the local detail. The network's answer for a clean picture stays under this."""
RUN = CELL * CELL
"""In a thin window, a cell is a run of this many samples."""
MEDIAN_BEND = 1.652
"""The median size of the second difference of unit Gaussian noise."""
DOUBT_OF_A_RUN = 0.15
"""The scatter of the median of a run, in the logarithm."""
LEAST_DEVIATION = 1e-12


class Judged(NamedTuple):
    """For each cell and colour, as (window, row, column, colour).

    Attributes:
        level: The logarithm of the noise's standard deviation.
        doubt: The expected size of the error in that.
        clean: Whether there seems to be no noise at all.
        shape: Along a further axis, the logarithm of the spectrum at its knots.
        traits: As for `Answers`, with no axis of colours.
    """

    level: Array
    doubt: Array
    clean: Array
    shape: Array
    traits: Array


def convolve(values: Array, kernel: Array, stride: int) -> Array:
    """(window, row, column, input) with (side, side, input, output), wherever the kernel fits."""
    side = len(kernel)
    if compiled := native.kernel("convolve"):
        rows, columns = ((length - side) // stride + 1 for length in values.shape[1:3])
        result = np.empty((len(values), rows, columns, kernel.shape[-1]), np.float32)
        values, kernel = np.ascontiguousarray(values), np.ascontiguousarray(kernel)
        compiled.convolve(values, kernel, result, np.array([stride], np.intc))
        return result
    view = np.lib.stride_tricks.sliding_window_view(values, (side, side), axis=(1, 2))
    patches = np.moveaxis(view[:, ::stride, ::stride], 3, -1)
    flat = patches.reshape(*patches.shape[:3], -1)
    return np.asarray(np.einsum("wyxi,io->wyxo", flat, kernel.reshape(-1, kernel.shape[-1])))


def padded(windows: Array) -> Array:
    """(..., row, column), mirrored at the far edges to sides that the network takes."""
    margins = [(0, 0)] * (windows.ndim - 2) + [(0, -n % GRAIN) for n in windows.shape[-2:]]
    return np.pad(windows, margins, mode="reflect") if np.any(margins) else windows


def judged(windows: Array) -> Judged:
    """`windows` is (window, colour, row, column), in float32 and `padded`: grey, or opponent."""
    seen, colours = features(windows), windows.shape[1]
    fine, coarse, scale = (np.moveaxis(values, 1, -1) for values in seen)
    found = answers(np, convolve, load_weights(WEIGHTS), fine, coarse)
    level, doubt, shape = (values[:, :, :, :colours] for values in found[:3])
    clean = level < np.log(CLEAN_LEVEL)
    return Judged(level + np.log(scale), doubt, clean, shape, found.traits)


def judged_in_runs(runs: Array) -> Judged:
    """For signals and thin pictures: white noise, from the second differences along each run.

    `runs` is (window, colour, cell, sample). The subject adds less to those than to the first
    differences, so the further the two readings lie apart, the more doubt there is.
    """
    bends, slopes = (np.median(np.abs(np.diff(runs, order)), axis=-1) for order in (2, 1))
    level = np.log(np.maximum(bends / MEDIAN_BEND, LEAST_DEVIATION))
    # For white noise, the second differences are √3 times the first.
    subject = np.log(np.maximum(np.sqrt(3) * slopes / MEDIAN_BEND, LEAST_DEVIATION)) - level
    level, subject = (np.moveaxis(values, 1, -1)[:, None] for values in (level, subject))
    return Judged(
        level,
        DOUBT_OF_A_RUN + np.maximum(subject, 0) / 2,
        (level <= np.log(LEAST_DEVIATION)) | (subject > -np.log(CLEAN_LEVEL)),
        np.zeros((*level.shape, len(SHAPE_KNOTS) ** 2), np.float32),
        traits=np.zeros((*level.shape[:3], 0)),
    )
