"""Training the local noise estimator, which measures each cell of a window."""

import itertools
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.scales import box_mean, downsample
from mtdenoise.restore.analysis.networks import local_network as network
from mtdenoise.restore.analysis.networks.local_features import features
from mtdenoise.restore.analysis.networks.local_network import CELL, COLOURS, NOISE_FLOOR
from . import arrivals
from .arrivals import Arrival
from .fitting import Weights, fit, random_matrix, scaled
from .scenes import Random

SIDE = 128
MARGIN = 16
"""Subjects are drawn this much larger, so that a JPEG's grid can fall anywhere in a window."""
ROUNDS = ((11_000, 34_000, 0.004), (9000, 36_000, 0.002), (9000, 36_000, 0.002))
"""For each round of training: the number of new subjects, the steps, and the learning rate."""
DECAY = 0.02
BATCHES = ((128, 6), (96, 10), (64, 20), (96, 10), (128, 6), (32, 48))
"""The side of the windows and their number, for each step in turn."""
LAYERS = {
    "half": (4, 2 * COLOURS, 32),
    "quarter": (1, 64 + 4 * COLOURS, 32),
    "quarter 1": (3, 32, 32),
    "eighth": (2, 32, 48),
    "eighth 1": (3, 48, 48),
    "sixteenth": (2, 48, 64),
    "sixteenth 1": (3, 64, 64),
    "sixteenth 2": (3, 64, 64),
    "sixteenth 3": (3, 64, 64),
    "context": (1, 64, 48),
    "eighth 2": (3, 48, 48),
    "answers": (1, 48, 32 * COLOURS),
}
"""Each layer's side, inputs and outputs. The kernel wants outputs in multiples of 16."""
LEAST_AMPLITUDE = 0.1
"""Amplitudes under this share of the standard deviation need not be told apart."""
IMPORTANCE = 1 / (3 + np.indices((CELL, CELL)).sum(axis=0).ravel())
"""A wrong amplitude costs most at low frequencies, where the subject is."""


class Example(NamedTuple):
    """The features and the right answers, as (row, column, channel), with grey's chroma as zeros.

    `counts` says which cells and colours are scored. `shape` is one spectrum for each colour.
    """

    fine: Array
    coarse: Array
    level: Array
    counts: Array
    shape: Array


def _in_cells(values: Array) -> Array:
    return downsample(downsample(downsample(values)))


def example(rng: Random, arrival: Arrival) -> Example:
    top, left = rng.integers(MARGIN, size=2) * (rng.random() < 0.6)
    window = np.s_[top : top + SIDE, left : left + SIDE]
    planes = arrivals.planes(arrival.values[window] - np.median(arrival.values))
    seen, live = features(planes[None]), arrival.live[window].astype(np.float32)
    variance = _in_cells(arrival.variance[:, *window] * live) / (_in_cells(live) + 1e-6)
    level = np.log(variance / seen.scale[0] ** 2 + NOISE_FLOOR**2) / 2
    blank = _in_cells(np.abs(planes - box_mean(planes, 3)).max(axis=0)) < 1e-9
    counts = np.broadcast_to((_in_cells(live) >= 0.5) & ~blank & (level < 4), level.shape)

    def filled(values: Array) -> Array:
        lacking = len(values) * (COLOURS // len(planes) - 1)
        return np.moveaxis(np.pad(values, [(0, lacking), (0, 0), (0, 0)]), 0, -1).astype("f2")

    arrays = (seen.fine[0], seen.coarse[0], level, counts, arrival.spectrum)
    return Example(*map(filled, arrays))


def examples(rng: Random, count: int, paths: list[Path]) -> list[Example]:
    """Of so many subjects: drawn ones, and the photographs at these paths."""
    drawn = (arrivals.arrivals(rng, paths, SIDE + MARGIN) for _ in range(count))
    return [example(rng, arrival) for shots in drawn for arrival in shots]


def _varied(rng: Random, whole: Example, side: int) -> Example:
    """A crop, perhaps mirrored or transposed."""
    top, left = CELL * rng.integers((SIDE - side) // CELL + 1, size=2)
    down, across = rng.choice([-1, 1], 2)
    crops = []
    for values in whole[:-1]:
        step = SIDE // len(values)
        crop = values[top // step : (top + side) // step, left // step : (left + side) // step]
        crops.append(crop[::down, ::across])
    crops.append(whole.shape)
    crops = [crop.swapaxes(0, 1) for crop in crops] if rng.random() < 0.5 else crops
    return Example(*crops)


def _convolve(values: Any, kernel: Any, bias: Any, stride: int, rectify: bool) -> Any:
    layout, padding = ("NHWC", "HWIO", "NHWC"), [(network.rim_of(kernel, stride),) * 2] * 2
    values = jnp.maximum(values, 0) if rectify else values
    return bias + jax.lax.conv_general_dilated(
        values, kernel, (stride, stride), padding, dimension_numbers=layout
    )


def _as_kernels(weights: Weights) -> Weights:
    """Reshape the matrices, on which the optimiser works, to kernels."""
    return weights | {
        name: weights[name].reshape(side, side, inputs, outputs)
        for name, (side, inputs, outputs) in LAYERS.items()
    }


def _loss(weights: Weights, batch: Example) -> Any:
    """The Laplace likelihood teaches the expected error. The plain error keeps hard
    cells in play.
    """
    fine, coarse, level, counts, shape = (values.astype(jnp.float32) for values in batch)
    found = network.forward(jnp, _convolve, _as_kernels(weights), fine, coarse)
    error = jnp.abs(found.level - level)
    of_level = error / found.relative_error + jnp.log(found.relative_error) + jnp.log1p(2 * error)

    spectrum = jnp.exp(found.shape @ network.knot_interpolation())
    truth = shape.reshape(len(shape), 1, 1, -1, COLOURS).swapaxes(-1, -2)
    misfit = jnp.abs(jnp.log((spectrum + LEAST_AMPLITUDE) / (truth + LEAST_AMPLITUDE)))
    visible = jax.nn.sigmoid(2 * (level + 2))
    of_shape = 7 * visible * (misfit @ (IMPORTANCE / IMPORTANCE.sum()))
    counts = counts * np.array([1, 0.5, 0.5], np.float32)
    return ((of_level + of_shape) * counts).sum() / counts.sum()


def _initial(rng: Random) -> Weights:
    weights = {}
    for name, (side, inputs, outputs) in LAYERS.items():
        size = 0.1 if name == "answers" else 0.5 if side == 3 else 1.2
        weights[name] = size * random_matrix(rng, side * side * inputs, outputs)
        weights[f"{name} bias"] = np.zeros(outputs)
    return weights


def fitted(rng: Random, pool: list[Example], start: Weights, steps: int, rate: float) -> Weights:
    sizes = itertools.cycle(BATCHES)

    def batch() -> Example:
        side, count = next(sizes)
        crops = [_varied(rng, pool[at], side) for at in rng.integers(len(pool), size=count)]
        return Example(*map(np.stack, zip(*crops, strict=True)))

    return fit(_loss, start, LAYERS, batch, steps, rate, DECAY)


def train(rng: Random, paths: list[Path], scale: float) -> Weights:
    weights = _initial(rng)
    for subjects, steps, rate in ROUNDS:
        pool = examples(rng, scaled(subjects, scale), paths)
        weights = fitted(rng, pool, weights, scaled(steps, scale), rate)
    return _as_kernels(weights)
