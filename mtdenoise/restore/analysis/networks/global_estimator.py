"""The global noise estimator: a network that pools all the local estimates of a picture.

Within a hundred pixels, gravel and correlated noise can look the same. The rest of the picture
tells them apart. No input depends on how the samples are stored. `xp` is NumPy, or JAX's NumPy in
training.
"""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import FREQUENCY, SIDE
from mtdenoise.core.arrays.networks import load_weights
from mtdenoise.restore.analysis.brightness import bin_by_brightness
from mtdenoise.restore.analysis.cells import (
    MAX_WHITE_TILT,
    CellEstimates,
    flatten_spectrum,
    spectral_tilt,
    without_gaps,
)
from mtdenoise.restore.analysis.flat import cell_power, flat_spectrum
from mtdenoise.restore.analysis.sampling import Mapper
from mtdenoise.restore.analysis.view import SampleView
from mtdenoise.restore.inputs import Acquisition
from .local_estimator import convolve
from .local_network import COLOURS, MIN_ERROR, SHAPE_KNOTS, Convolve, knot_interpolation

# Values with no derivation beside them were set by trial, against the benchmarks' scores.
WEIGHTS = Path(__file__).with_suffix(".npy")
RING = np.digitize(FREQUENCY, [2, 4, 7, 10])
"""Which of five rings of frequency each DCT coefficient is in, from the lowest."""
RING_COLUMNS = slice(6, 16)
"""The features of a cell that hold its amplitudes in those rings, for luma and then chroma."""
FLOOR = 0.06
"""The network's output where there is no noise, as a share of the local estimate."""
MAX_LOG_EXCESS = 0.1
"""The log spectrum may exceed the local estimate, and the flat cells' spectrum, by this much."""
MAX_BRIGHTENING = 3.0
"""A dim picture is assumed to be viewed at up to this many times its brightness."""
MAX_LOCAL_ERROR = 0.15
"""Below this error, or in white noise, the local estimates best show how cells differ."""
UNCERTAIN_RATIO = 1.33
"""The estimate is uncertain if its upper limit is more than this many times the level."""
USUAL_UPPER_RATIO = 1.2
"""If the upper limit is more than this many times the level, less correlated noise is removed."""
CAUTION_EXPONENT = {1: 0.4, 3: 1.3}
"""By number of colours: how steeply that share falls as the upper limit rises."""
NEARLY_WHITE = 0.65
"""Grey noise whose finest coefficients have this share of its level is likely white, over texture.
"""
FINEST = FREQUENCY >= 12
INVISIBLE_SIGMA = 3.1 / 255
"""Removing this share of the range by mistake would hardly show."""
MAX_SIGMA_BOOST = 1.5
"""Noise that faint is overestimated on purpose, by up to this factor."""
MAX_SIGMA_PER_ROOT_ISO = 0.25 / 255
"""Even a small sensor's noise is under this share of the range, times the root of the ISO."""


class GlobalFeatures(NamedTuple):
    """The network's inputs. Levels and amplitudes are logs, relative to the typical local level.

    Attributes:
        cells: The features of each cell, as (cell, feature).
        picture: The features of the whole picture.
        local, measured: The local estimator's spectrum and that of the flat cells, as (3, 64).
    """

    cells: Any
    picture: Any
    local: Any
    measured: Any


class GlobalOutputs(NamedTuple):
    """The network's outputs, as logs relative to the typical local level.

    Attributes:
        departure: Each cell's noise relative to the picture's.
        relative_error: The expected absolute error of `departure`.
        spectrum: The amplitudes, (3, 64). They were trained to err on the low side.
        upper: An upper estimate of the standard deviation.
        white: The log odds that the noise is white.
    """

    departure: Any
    relative_error: Any
    spectrum: Any
    upper: Any
    white: Any


def _logarithm(power: Array) -> Array:
    """Convert power to a clipped log amplitude. NaN counts as zero power."""
    return np.asarray(np.log(np.nan_to_num(power) + FLOOR**2).clip(None, 10) / 2)


def in_rings(power: Array) -> Array:
    """Average (colour, 8, 8, ...) over each ring of frequency, as (colour, ring, ...)."""
    return np.stack([power[:, ring == RING].mean(axis=1) for ring in np.unique(RING)], axis=1)


def _in_colour(values: Array) -> Array:
    """Pad grey values with zeros for chroma."""
    return np.pad(values, [(0, COLOURS - len(values))] + [(0, 0)] * (values.ndim - 1))


def global_features(estimates: CellEstimates, view: SampleView, is_scan: bool) -> GlobalFeatures:
    """Compute the network's inputs from the local estimates and the windows."""
    unit, windows = np.exp(estimates.typical), view.stabilised
    power = cell_power(without_gaps(windows) / np.float32(unit), np.flatnonzero(view.valid))
    departure = (estimates.level - estimates.typical).clip(-5, 5)
    local = np.square(estimates.amplitudes)
    flat = flat_spectrum(
        power[..., ~estimates.clean] / np.exp(2 * departure[~estimates.clean].clip(-1, 1))
    )
    measured = local if flat is None else np.square(flat)

    brightness = view.means(windows).mean(axis=0)
    darkest, brightest = np.percentile(brightness, [0.5, 99.5])
    contrast = brightest - darkest + unit / SIDE
    bands = bin_by_brightness(estimates, brightness)
    by_brightness = np.interp(brightness, bands.brightness, bands.level) - estimates.typical
    rings = _in_colour(_logarithm(in_rings(power)))
    cells = [
        departure,
        by_brightness.clip(-5, 5),
        np.log(estimates.relative_error) + 1,
        estimates.clean,
        ((brightness - darkest) / contrast).clip(0, 1),
        view.clipped_shares,
        *rings[0],
        *rings[1:].mean(axis=0),
    ]
    picture: list[Any] = [
        [view.colours == 1, is_scan, estimates.are_white, np.log(estimates.median_error) + 1],
        [np.log(contrast / unit).clip(None, 8) / 2 - 1],
        np.percentile(departure, [2, 10, 30, 70, 90]),
        np.percentile(rings[0], [2, 15, 50], axis=1).ravel() / 2,
        *(_in_colour(_logarithm(in_rings(each))).ravel() for each in (local, measured)),
    ]
    return GlobalFeatures(
        np.column_stack([*cells, np.log1p(estimates.embedding)]).astype(np.float32),
        np.concatenate(picture).astype(np.float32),
        *(_in_colour(_logarithm(each)).reshape(COLOURS, -1) for each in (local, measured)),
    )


def forward(
    xp: Any, convolve: Convolve, weights: dict[str, Any], inputs: GlobalFeatures
) -> GlobalOutputs:
    """Run one network: twice, pool the cells by attention and then update each from the pool."""

    def layer(name: str, rows: Any) -> Any:
        matrix = weights[name]
        return convolve(rows[None, None], matrix[None, None, :-1], matrix[-1], 1, False)[0, 0]

    def sigmoid(values: Any) -> Any:
        return (1 + xp.tanh(values / 2)) / 2

    whole = xp.maximum(layer("picture", inputs.picture[None]), 0)
    cells = xp.maximum(layer("cells", inputs.cells) + layer("for cells", whole), 0)
    for turn in "12":
        gate, messages = xp.split(layer(f"said {turn}", cells), 2, axis=1)
        gate = sigmoid(gate) + 1e-4
        shares = gate.mean(axis=0)
        summary = [(gate * messages).mean(axis=0) / shares, xp.log(shares) / 2, whole[0]]
        whole = whole + xp.maximum(layer(f"summary {turn}", xp.concatenate(summary)[None]), 0)
        cells = cells + xp.maximum(
            layer(f"cells {turn}", cells) + layer(f"for cells {turn}", whole), 0
        )

    own, by_brightness, offset, relative_error = layer("of cells", cells).T[:4]
    (answers,) = layer("of picture", whole + xp.maximum(layer("last", whole), 0))
    knots = answers[: COLOURS * len(SHAPE_KNOTS) ** 2].reshape(COLOURS, -1)
    by_colour, gate = answers[-2 - 2 * COLOURS : -2].reshape(2, COLOURS, 1)
    blend = inputs.local + sigmoid(gate) * (inputs.measured - inputs.local)
    return GlobalOutputs(
        departure=own * inputs.cells[:, 0] + by_brightness * inputs.cells[:, 1] + offset,
        relative_error=MIN_ERROR + xp.exp(xp.minimum(relative_error - 2, 1)),
        spectrum=blend + by_colour + xp.einsum("ck,kf->cf", knots, knot_interpolation()) / 2,
        upper=answers[-2],
        white=answers[-1],
    )


def _ensemble_mean(inputs: GlobalFeatures, mapper: Mapper) -> GlobalOutputs:
    """Average a few networks that were trained apart, since each has its own blind spots."""
    weights = load_weights(WEIGHTS)
    members = [dict(zip(weights, own, strict=True)) for own in zip(*weights.values(), strict=True)]
    each_output = mapper(partial(forward, np, convolve, inputs=inputs), members)
    return GlobalOutputs(*(np.mean(answers, axis=0) for answers in zip(*each_output, strict=True)))


def refine_globally(
    estimates: CellEstimates, view: SampleView, acquisition: Acquisition, mapper: Mapper
) -> CellEstimates:
    """Correct the local estimates in the light of the whole picture."""
    inputs = global_features(estimates, view, acquisition.is_scan)
    outputs = _ensemble_mean(inputs, mapper)
    # No noise is much stronger than all that the flat cells hold.
    spectrum = np.minimum(
        outputs.spectrum, np.maximum(inputs.local, inputs.measured) + MAX_LOG_EXCESS
    )
    power = np.exp(2 * spectrum[: view.colours].reshape(-1, SIDE, SIDE))
    found = np.sqrt(np.maximum(power - FLOOR**2, (FLOOR / 2) ** 2))
    found = flatten_spectrum(found) if outputs.white > 0 else found
    full_range = min(view.stats.usual_range / view.stats.robust_range, MAX_BRIGHTENING) / math.exp(
        estimates.typical
    )
    upper = max(math.exp(outputs.upper), _level(found))
    if acquisition.iso and upper > UNCERTAIN_RATIO * _level(found):
        upper = min(upper, MAX_SIGMA_PER_ROOT_ISO * math.sqrt(acquisition.iso) * full_range)
        found *= min(upper / _level(found), 1)
    amplitudes = _to_remove(found, upper, INVISIBLE_SIGMA * full_range)
    estimates = replace(estimates, local_error=estimates.median_error)
    if estimates.median_error > MAX_LOCAL_ERROR and not (estimates.are_white and outputs.white > 0):
        level = estimates.typical + outputs.departure
        estimates = replace(estimates, level=level, relative_error=outputs.relative_error)
    upper, is_white = max(upper / _level(amplitudes), 1), spectral_tilt(amplitudes) < MAX_WHITE_TILT
    return replace(estimates, amplitudes=amplitudes, are_white=is_white, upper_ratio=upper)


def _to_remove(found: Array, upper: float, invisible: float) -> Array:
    """Choose the spectrum to remove, given the one that was `found` and an upper limit.

    If the two are far apart, the part that is coarser than white noise is reduced, since it may be
    texture. If even the upper limit is `invisible`, the spectrum is raised towards it.
    """
    level = _level(found)
    white = np.minimum(found, found[:, FINEST].mean(axis=1)[:, None, None])
    believed = min(USUAL_UPPER_RATIO * level / upper, 1) ** CAUTION_EXPONENT[len(found)]
    if (
        upper > USUAL_UPPER_RATIO * level
        and len(found) == 1
        and _level(white) > NEARLY_WHITE * level
    ):
        believed, white = 0, flatten_spectrum(white)
    least = found * min(min(upper, invisible**2 / upper) / level, MAX_SIGMA_BOOST)
    return np.maximum(white + believed * (found - white), least)


def _level(amplitudes: Array) -> float:
    return float(np.sqrt(np.mean(np.square(amplitudes))))


def finds_none(estimates: CellEstimates) -> bool:
    return _level(estimates.amplitudes) < 2 * FLOOR
