"""The local noise estimator's convolutional network, with one output for each 8 × 8 cell.

Arrays are (window, row, column, channel). `xp` is NumPy, or JAX's NumPy in training, so that the
weights are trained on the code that uses them.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

WEIGHTS = Path(__file__).with_name("local_estimator.npy")
CELL = 8
STRIDE = 2 * CELL
"""The network's coarsest stride. A window's sides must be multiples of it."""
COLOURS = 3
SHAPE_KNOTS = (0, 1, 3, 5, 7)
"""Along each axis of an 8 × 8 DCT, the frequencies at which the spectrum is given."""
NOISE_FLOOR = 0.01
"""The level that the network gives where there is no noise, as a share of the local scale."""
MIN_ERROR = 0.02
POWER_FLOOR = 0.01
"""Added to a power before its logarithm is taken."""

Convolve = Callable[[Any, Any, Any, int, bool], Any]
"""One layer. It takes values, a kernel (row, column, input, output), a bias, a stride, and whether
to rectify the values first. It pads them with `rim_of` zeros.
"""


def rim_of(kernel: Any, stride: int) -> int:
    """Return the padding that leaves one output for each stride of the input."""
    return (len(kernel) - stride) // 2


class LocalOutputs(NamedTuple):
    """The network's outputs for each cell and colour.

    Attributes:
        level: The log of the noise's standard deviation, relative to the features' scale.
        relative_error: The expected absolute error of `level`.
        shape: The log amplitude at each pair of knots, relative to the standard deviation.
        embedding: The last hidden layer, which has no axis of colours.
    """

    level: Any
    relative_error: Any
    shape: Any
    embedding: Any


def _halved(values: Any) -> Any:
    windows, rows, columns, channels = values.shape
    cells = values.reshape(windows, rows // 2, 2, columns // 2, 2, channels)
    pairs = cells[:, :, 0] + cells[:, :, 1]
    return (pairs[:, :, :, 0] + pairs[:, :, :, 1]) / 4


def forward(
    xp: Any, convolve: Convolve, weights: dict[str, Any], fine: Any, coarse: Any
) -> LocalOutputs:
    """Run the network. Grey features lack the last channels, which would be zeros."""

    def layer(name: str, values: Any, stride: int = 1, rectify: bool = True) -> Any:
        kernel = weights[name][:, :, : values.shape[-1]]
        return convolve(values, kernel, weights[f"{name} bias"], stride, rectify)

    def refined(values: Any, *names: str) -> Any:
        for name in names:
            values = values + layer(name, values)
        return values

    half = layer("half", fine, stride=2, rectify=False)
    power = xp.log(_halved(half * half) + POWER_FLOOR) / 2
    pooled = xp.concatenate([_halved(xp.maximum(half, 0)), power, coarse], axis=-1)
    quarter = refined(layer("quarter", pooled, rectify=False), "quarter 1")
    eighth = refined(layer("eighth", quarter, stride=2), "eighth 1")
    sixteenth = layer("sixteenth", eighth, stride=2)
    sixteenth = refined(sixteenth, "sixteenth 1", "sixteenth 2", "sixteenth 3")
    context = layer("context", sixteenth)
    eighth = refined(eighth + xp.repeat(xp.repeat(context, 2, axis=1), 2, axis=2), "eighth 2")

    embedding = xp.maximum(eighth, 0)
    outputs = layer("answers", embedding, rectify=False)
    outputs = outputs.reshape(*outputs.shape[:-1], COLOURS, -1)
    return LocalOutputs(
        level=outputs[..., 0],
        relative_error=MIN_ERROR + xp.exp(xp.minimum(outputs[..., 1], 2)),
        shape=outputs[..., 2 : 2 + len(SHAPE_KNOTS) ** 2],
        embedding=embedding,
    )


@functools.cache
def knot_interpolation() -> Any:
    """Return the matrix that interpolates a spectrum's knots to the 64 frequencies of a patch."""
    along = [np.interp(np.arange(CELL), SHAPE_KNOTS, one) for one in np.eye(len(SHAPE_KNOTS))]
    return np.kron(along, along).astype(np.float32)
