"""The judge: a small convolutional network that reads the noise in each cell of 8 × 8 samples.

Arrays are (window, row, column, channel). `xp` is NumPy, or JAX's NumPy in training, so that the
weights are trained on the code that uses them.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

WEIGHTS = Path(__file__).with_name("judge.npy")
CELL = 8
GRAIN = 2 * CELL
"""A window's sides are multiples of this, the network's coarsest step."""
COLOURS = 3
SHAPE_KNOTS = (0, 1, 3, 5, 7)
"""Along each axis of an 8 × 8 DCT, the frequencies at which the spectrum is given."""
LEAST_LEVEL = 0.01
"""What the judge answers where there is no noise at all, as a share of the local scale."""
LEAST_DOUBT = 0.02
QUIET_POWER = 0.01
"""Added to a power before its logarithm is taken."""

Convolve = Callable[[Any, Any, int], Any]
"""Takes padded values, a kernel (row, column, input, output) and a stride."""


class Answers(NamedTuple):
    """For each cell and colour, natural logarithms.

    Attributes:
        level: Of the noise's standard deviation, against the features' scale.
        doubt: The expected size of the error in `level`.
        shape: Of the amplitude at each pair of knots, against the standard deviation.
        traits: What those were read from, which is no logarithm and has no colour.
    """

    level: Any
    doubt: Any
    shape: Any
    traits: Any


def _halved(values: Any) -> Any:
    windows, rows, columns, channels = values.shape
    cells = values.reshape(windows, rows // 2, 2, columns // 2, 2, channels)
    pairs = cells[:, :, 0] + cells[:, :, 1]
    return (pairs[:, :, :, 0] + pairs[:, :, :, 1]) / 4


def answers(
    xp: Any, convolve: Convolve, weights: dict[str, Any], fine: Any, coarse: Any
) -> Answers:
    """From the two kinds of feature. Grey ones lack the last channels, which would be zeros."""

    def layer(name: str, values: Any, stride: int = 1) -> Any:
        kernel = weights[name][:, :, : values.shape[-1]]
        if rim := (len(kernel) - stride) // 2:
            values = xp.pad(values, [(0, 0), (rim, rim), (rim, rim), (0, 0)])
        return convolve(values, kernel, stride) + weights[f"{name} bias"]

    def refined(values: Any, *names: str) -> Any:
        for name in names:
            values = values + layer(name, xp.maximum(values, 0))
        return values

    half = layer("half", fine, stride=2)
    power = xp.log(_halved(half * half) + QUIET_POWER) / 2
    pooled = xp.concatenate([_halved(xp.maximum(half, 0)), power, coarse], axis=-1)
    quarter = refined(layer("quarter", pooled), "quarter 1")
    eighth = refined(layer("eighth", xp.maximum(quarter, 0), stride=2), "eighth 1")
    sixteenth = layer("sixteenth", xp.maximum(eighth, 0), stride=2)
    sixteenth = refined(sixteenth, "sixteenth 1", "sixteenth 2", "sixteenth 3")
    context = layer("context", xp.maximum(sixteenth, 0))
    eighth = refined(eighth + xp.repeat(xp.repeat(context, 2, axis=1), 2, axis=2), "eighth 2")

    traits = xp.maximum(eighth, 0)
    outputs = layer("answers", traits)
    outputs = outputs.reshape(*outputs.shape[:-1], COLOURS, -1)
    return Answers(
        level=outputs[..., 0],
        doubt=LEAST_DOUBT + xp.exp(xp.minimum(outputs[..., 1], 2)),
        shape=outputs[..., 2 : 2 + len(SHAPE_KNOTS) ** 2],
        traits=traits,
    )


@functools.cache
def between_knots() -> Any:
    """The matrix that takes a shape to the 64 frequencies of a patch, by linear interpolation."""
    along = [np.interp(np.arange(CELL), SHAPE_KNOTS, one) for one in np.eye(len(SHAPE_KNOTS))]
    return np.kron(along, along).astype(np.float32)
