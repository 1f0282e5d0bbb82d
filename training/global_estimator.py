"""Training the global noise estimator, on what the packaged local one finds in whole pictures."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.layout import bare_layout, parts
from mtdenoise.core.arrays.scales import downsample
from mtdenoise.restore.analysis.cells import estimate_cells
from mtdenoise.restore.analysis.networks.global_estimator import (
    FLOOR,
    RING,
    RING_COLUMNS,
    GlobalFeatures,
    forward,
    global_features,
    in_rings,
)
from mtdenoise.restore.analysis.networks.local_network import COLOURS
from mtdenoise.restore.analysis.sampling import WindowSample
from mtdenoise.restore.analysis.view import SampleView
from . import arrivals, subjects
from .arrivals import TINY, Arrival
from .fitting import Weights, fit, random_matrix, scaled
from .local_estimator import IMPORTANCE
from .scenes import Random

SUBJECTS = 14_000
STEPS = 18_000
BATCH = 48
MEMBERS = 4
LINE_ART_SUBJECTS = 1000
USUAL_SUBJECTS = 2000
FINE_TUNING_STEPS = 3000
FINE_TUNING_RATE = 5e-4
OF_CHANGE = 10.0
SIDES = (128, 160, 192, 192, 256)
CLEAN = 0.15
"""This share of the pictures get no noise, beside those that draw none."""
CELLS_KEPT = 320
CELLS_SEEN = 96
"""An example keeps so many of its cells, and a step sees so many of those."""
TOLD_OF_SPECIMENS = 0.4
TOLD_OF_OTHERS = 0.005
"""How often each is said to be a scan."""
UPPER_QUANTILE = 0.85
"""How often the upper estimate is above the truth."""
FAINTEST_DEPARTURE = 0.01
MAX_AMPLITUDE = 20.0
WHITE_TILT = 0.05
"""A draw of white noise strays from a flat spectrum by less than this, at half the resolution."""
UNSEEN_NOISE = 0.3 / 255
UNSEEN_LOSS = 1.1 / 255
"""So much noise that is left hardly shows, and nor does so much of the subject that is lost."""
MIN_COST = 0.15
MAX_COST = 8.0
"""The limits of the cost of an error, in decibels for each factor of e in the level."""
HARM = 1.3
"""To take the subject counts so many times as much as to leave noise."""
OF_SPECTRUM = 6.0
OF_UPPER = 2.0
OF_WHITE = 0.2
OF_CELLS = 2.0
"""What each answer counts for in the loss."""
SMALL_DEPARTURE = 0.3
"""Errors under this count by their squares. Else a cell's best answer would mostly be 0."""
PER_CELL = 48
PER_PICTURE = 96
RATE = 0.003
DECAY = 0.1


class Example(NamedTuple):
    """The inputs, and the right outputs in the form of `GlobalOutputs`.

    Attributes:
        rings: Each cell's power, (cell, colour, ring), in the square of the `unit`.
        unit: The typical local estimate, in the picture's values.
        stakes: What a level that is too low costs, and one that is too high.
    """

    inputs: GlobalFeatures
    departure: Array
    spectrum: Array
    white: float
    rings: Array
    unit: float
    stakes: Any = None


def example(rng: Random, arrival: Arrival) -> Example | None:
    """Make an example, or None if the local estimator finds no noise to weigh."""
    values = arrival.values if arrival.values.shape[2] == COLOURS else arrival.values[..., 0]
    layout = bare_layout("YXS"[: values.ndim], values.shape)
    sample = WindowSample(values, layout, list(parts(layout, values.shape, couple=False)))
    if (
        not sample.stats.robust_range
        or (view := SampleView.of(sample, 0)).pattern
        or not view.valid.any()
    ):
        return None
    estimates = estimate_cells(view.windows, view.valid, map)
    if estimates.clean.all():
        return None
    told = rng.random() < (TOLD_OF_SPECIMENS if arrival.is_specimen else TOLD_OF_OTHERS)
    inputs, unit = (
        global_features(estimates, view, told),
        np.exp(estimates.typical) * sample.stats.robust_range,
    )

    places = sample.places_of(estimates.window, estimates.row, estimates.column).astype(int)
    at = tuple(np.minimum(places.T, np.subtract(values.shape[:2], 1)).T)
    # Grey that is stored as colour is read in one channel.
    variance = (
        arrival.variance[: view.colours, *at] * view.colours / len(arrival.variance) / unit**2
    )
    total = variance.sum(axis=0)
    noisy = arrival.live[at] & (total > TINY)
    usual = np.median(total[noisy]) if noisy.any() else TINY
    shares = (variance[:, noisy] / total[noisy]).mean(axis=1) if noisy.any() else 0 * variance[:, 0]
    power = usual * shares[:, None, None] * np.square(arrival.spectrum[: view.colours])
    # A bar or a mask says nothing of the noise, and nor does a picture without any.
    telling = arrival.live[at] & (usual > FLOOR**2)
    departure = telling * np.log(total / usual + FAINTEST_DEPARTURE**2) / 2
    tilts = np.log(downsample(np.square(arrival.spectrum[: view.colours]))).std(axis=(1, 2)) / 2

    kept = rng.choice(len(total), CELLS_KEPT, replace=len(total) < CELLS_KEPT)
    spectrum = np.full((COLOURS, power[0].size), np.nan)
    spectrum[: view.colours] = (
        np.log(power.clip(None, MAX_AMPLITUDE**2) + FLOOR**2).reshape(view.colours, -1) / 2
    )
    return Example(
        inputs._replace(cells=inputs.cells[kept].astype(np.float16)),
        departure[kept],
        spectrum,
        white=np.average(tilts, weights=shares + TINY) < WHITE_TILT,
        rings=np.exp(2 * inputs.cells[kept, RING_COLUMNS].reshape(len(kept), 2, -1)[:, [0, 1, 1]]),
        unit=unit,
    )


def _stakes(example: Example) -> Array:
    """Estimate the cost of each error by a Wiener filter, which stands in for the detail filter."""
    colours = np.isfinite(example.spectrum[:, 0])
    power = example.rings[:, colours].astype(float)
    truth, local = (
        in_rings(np.exp(2 * each[colours]).reshape(-1, *RING.shape))
        for each in (example.spectrum, example.inputs.local)
    )
    noise = (truth - FLOOR**2).clip(0) * np.exp(2 * example.departure)[:, None, None]

    def error(assumed: Array) -> float:
        kept = (1 - assumed / power).clip(0)
        squares = (1 - kept) ** 2 * (power - noise).clip(0) + kept**2 * noise
        return np.average(squares, axis=-1, weights=np.bincount(RING.ravel())).mean()

    def decibels(assumed: Array, unseen: float) -> float:
        floor = (unseen / example.unit) ** 2
        return 10 * np.log10((error(assumed) + floor) / (error(noise) + floor))

    too_much = np.maximum(4 * truth, local)
    under = decibels(noise / 4, UNSEEN_NOISE) / np.log(2)
    over = decibels(np.maximum(too_much, 4 * noise), UNSEEN_LOSS)
    over /= np.log(too_much.mean() / truth.mean()) / 2
    return (MIN_COST + np.clip([under, over], 0, MAX_COST) * [1, HARM]) / MAX_COST


def _pinball(excess: Any, under: Any, over: Any) -> Any:
    return jnp.abs(excess) * jnp.where(excess > 0, over, under)


def _product(values: Any, kernel: Any, bias: Any, *_: object) -> Any:
    return values @ kernel[0, 0] + bias


def _loss(weights: Weights, example: Example) -> Any:
    outputs = forward(jnp, _product, weights, example.inputs)
    counts = jnp.isfinite(example.spectrum[:, :1]) * np.array([[1], [0.5], [0.5]])
    truth = jnp.nan_to_num(example.spectrum)
    level = (
        jnp.log(jnp.sum(jnp.exp(2 * truth) * (counts > 0)) / (counts > 0).sum() / truth.shape[1])
        / 2
    )
    visible = jax.nn.sigmoid(4 * (level - np.log(4 * FLOOR)))

    misfit = _pinball(outputs.spectrum - truth, *example.stakes) @ (IMPORTANCE / IMPORTANCE.sum())
    of_spectrum = jnp.sum(counts[:, 0] * misfit) / counts.sum()
    of_most = _pinball(outputs.upper - level, UPPER_QUANTILE, 1 - UPPER_QUANTILE)
    of_white = jax.nn.softplus(outputs.white) - example.white * outputs.white
    error = jnp.abs(outputs.departure - example.departure)
    of_doubt = error / outputs.relative_error + jnp.log(outputs.relative_error)
    of_cells = jnp.mean(0.1 * of_doubt + jnp.hypot(error, SMALL_DEPARTURE))
    return (
        OF_SPECTRUM * of_spectrum
        + OF_UPPER * of_most
        + OF_WHITE * visible * of_white
        + OF_CELLS * (0.1 + visible) * of_cells
    )


def _initial(rng: Random, inputs: GlobalFeatures) -> Weights:
    shapes = {
        "picture": (len(inputs.picture), PER_PICTURE),
        "cells": (inputs.cells.shape[1], PER_CELL),
        "for cells": (PER_PICTURE, PER_CELL),
        "of cells": (PER_CELL, 16),
        "last": (PER_PICTURE, PER_PICTURE),
        "of picture": (PER_PICTURE, PER_PICTURE),
    }
    for turn in "12":
        shapes[f"said {turn}"] = (PER_CELL, 64)
        shapes[f"summary {turn}"] = (64 + PER_PICTURE, PER_PICTURE)
        shapes[f"cells {turn}"] = (PER_CELL, PER_CELL)
        shapes[f"for cells {turn}"] = (PER_PICTURE, PER_CELL)
    return {
        name: (0.05 if name.startswith("of") else 0.7) * random_matrix(rng, rows + 1, columns)
        for name, (rows, columns) in shapes.items()
    }


def _batches(rng: Random, made: list[Example]) -> Callable[[], Example]:
    made = [each._replace(stakes=_stakes(each), rings=0.0) for each in made]
    pool = jax.tree.map(lambda *each: np.stack(each), *made)

    def batch() -> Example:
        chosen = rng.integers(len(made), size=BATCH)
        seen = np.ix_(chosen, rng.choice(CELLS_KEPT, CELLS_SEEN, replace=False))
        inputs = GlobalFeatures(
            pool.inputs.cells[seen], *(each[chosen] for each in pool.inputs[1:])
        )
        drawn = Example(inputs, pool.departure[seen], *(each[chosen] for each in pool[2:]))
        return jax.tree.map(lambda values: values.astype(np.float32), drawn)

    return batch


def _mean_loss(weights: Weights, examples: Example) -> Any:
    return jax.vmap(_loss, (None, 0))(weights, examples).mean()


def fitted(rng: Random, made: list[Example], steps: int) -> Weights:
    start = _initial(rng, made[0].inputs)
    matrices = [name for name in start if not name.startswith("of")]
    return fit(_mean_loss, start, matrices, _batches(rng, made), steps, RATE, DECAY)


def examples(
    rng: Random, paths: list[Path], count: int, only: subjects.Subject | None = None
) -> list[Example]:
    drawn = (arrivals.arrivals(rng, paths, rng.choice(SIDES), CLEAN, only) for _ in range(count))
    made = (example(rng, arrival) for shots in drawn for arrival in shots)
    return [each for each in made if each]


def _together(members: list[Weights]) -> Weights:
    return {name: np.stack([member[name] for member in members]) for name in members[0]}


def fine_tuned(
    rng: Random, present: Weights, new: list[Example], usual: list[Example], steps: int
) -> Weights:
    """Teach one member the `new` examples, while it keeps its outputs for the `usual` ones."""

    def change(weights: Weights, inputs: GlobalFeatures) -> Any:
        now, before = (forward(jnp, _product, each, inputs) for each in (weights, present))
        return sum(jnp.abs(a - b).mean() for a, b in zip(now, before, strict=True))

    def loss(weights: Weights, batches: tuple[Example, Example]) -> Any:
        changes = jax.vmap(change, (None, 0))(weights, batches[1].inputs)
        return _mean_loss(weights, batches[0]) + OF_CHANGE * changes.mean()

    draws = _batches(rng, new), _batches(rng, usual)
    return fit(loss, present, (), lambda: (draws[0](), draws[1]()), steps, FINE_TUNING_RATE)


def train(rng: Random, paths: list[Path], scale: float) -> Weights:
    """Train each member on all subjects, and then fine-tune it on dense print and line art."""
    made = examples(rng, paths, scaled(SUBJECTS, scale))
    members = [fitted(rng, made, scaled(STEPS, scale)) for _ in range(MEMBERS)]
    new = examples(rng, paths, scaled(LINE_ART_SUBJECTS, scale), subjects.line_art)
    usual = examples(rng, paths, scaled(USUAL_SUBJECTS, scale))
    steps = scaled(FINE_TUNING_STEPS, scale)
    return _together([fine_tuned(rng, member, new, usual, steps) for member in members])
