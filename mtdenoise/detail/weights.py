"""The trained weights, and the pilot that they were trained to read."""

from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.records import load_weights
from ..arrays.types import Array
from .network import SIDE, Network, layer

FOLDER = Path(__file__).with_name("weights")
SLAB = 4
"""The slices that a patch of a volume spans."""

# The pilot is the paper's model with these values, in units of `pilot_unit`.
PILOT_LAMBDA2 = 0.55
PILOT_LAMBDA2_IN_VOLUMES = 0.4
PILOT_TOLERANCE = 0.08
PILOT_CHROMA = 2.5

COARSE = np.indices((SIDE, SIDE)).sum(axis=0) <= 5
"""The frequencies whose noise total variation has to work against."""
CHROMA_RANGE = (0.6, 2.0)
QUIETEST = 0.03
"""The least amplitude that any frequency is taken to have, against `pilot_unit`."""


def pilot_unit(spectrum: Array) -> float:
    """The level of noise whose amplitudes are `spectrum`, (channel, 8, 8)."""
    return float(np.sqrt(np.mean(np.square(spectrum[:, COARSE]))))


def chroma_excess(spectrum: Array) -> float:
    """What multiplies the pilot's chroma weight: above 1 where the noise is colour blotches."""
    if len(spectrum) == 1:
        return 1.0
    return float(np.clip(pilot_unit(spectrum[1:]) / pilot_unit(spectrum[:1]), *CHROMA_RANGE))


def specialised(xp: Any, weights: dict[str, Any], spectrum: Any, thickness: Any) -> Network:
    """The network for one picture. What is constant over the picture goes into the biases.

    Args:
        spectrum: The noise's amplitudes, (channel, 8, 8), in units of `pilot_unit`.
        thickness: The distance between slices, in pixels.
    """
    depth = len(weights["window"]) // spectrum.size
    spectrum = xp.maximum(spectrum, QUIETEST).reshape(len(spectrum), 1, -1)
    amplitude = xp.repeat(spectrum, depth, axis=1).ravel()
    diagonal = spectrum[..., :: SIDE + 1]
    context = xp.append(xp.log(diagonal).ravel() / 2, xp.float32(1 - 1 / thickness))
    first_bias = layer(xp, context[None], weights["context"])
    last = weights["last"]
    by_amplitude = weights["tilt"] * xp.log(amplitude)
    last_bias = last[-1] + xp.pad(by_amplitude, (0, last.shape[1] - len(amplitude)))
    return Network(
        depth,
        amplitude,
        xp.concatenate([weights["first"], first_bias]),
        weights["second"],
        xp.concatenate([last[:-1], last_bias[None]]),
        weights["direct"],
        xp.exp(weights["window"]),
    )


def load(name: str) -> dict[str, Array]:
    return load_weights(FOLDER / f"{name}.npy")
