"""The trained weights, and the pilot that they were trained to read."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.dct import FREQUENCY, SIDE
from ..arrays.records import load_weights
from ..arrays.types import Array
from .network import Network, layer

FOLDER = Path(__file__).with_name("weights")
SLAB = 4
"""The slices that a patch of a volume spans."""

# The pilot is the paper's model with these values, in units of `pilot_unit`.
PILOT_LAMBDA2 = 0.55
PILOT_LAMBDA2_IN_VOLUMES = 0.4
PILOT_LAMBDA4 = 10.0
PILOT_TOLERANCE = 0.08
PILOT_CHROMA = 2.5

COARSE = FREQUENCY <= 5
"""The frequencies whose noise total variation has to work against."""
CHROMA_RANGE = (0.6, 2.0)
QUIETEST = 0.03
"""The least amplitude that any frequency is taken to have, against `pilot_unit`."""


def pilot_unit(spectrum: Array) -> float:
    """The level of noise whose amplitudes are `spectrum`, (channel, 8, 8)."""
    return float(np.sqrt(np.mean(np.square(spectrum[:, COARSE]))))


def usual_chroma(spectrum: Array) -> float:
    """The pilot's chroma weight, which is higher where the noise is colour blotches."""
    if len(spectrum) == 1:
        return PILOT_CHROMA
    excess = pilot_unit(spectrum[1:]) / pilot_unit(spectrum[:1]) if spectrum[0].any() else np.inf
    return PILOT_CHROMA * float(np.clip(excess, *CHROMA_RANGE))


@functools.cache
def _halving() -> Array:
    """What averaging pairs of samples does to the power at each frequency along one axis.

    Frequency k comes from k/2, and by aliasing from SIDE − k/2.
    """
    own, frequencies = np.arange(SIDE) / 2, np.arange(SIDE)
    passed = np.cos(np.pi * own / (2 * SIDE)) ** 2
    columns = [
        passed * np.interp(own, frequencies, one)
        + (1 - passed) * np.interp(SIDE - own, frequencies, one)
        for one in np.eye(SIDE)
    ]
    return np.transpose(columns) / 2


def halved_spectrum(spectrum: Array) -> Array:
    """The amplitudes of the same noise in the means of 2 × 2 samples."""
    peak = spectrum.max()
    power = np.einsum("ui,cij,vj->cuv", _halving(), np.square(spectrum / peak), _halving())
    return peak * np.sqrt(power)


def specialised(xp: Any, weights: dict[str, Any], spectrum: Any, setting: Any) -> Network:
    """The network for one picture. What is constant over the picture goes into the biases.

    Args:
        spectrum: The noise's amplitudes, (channel, 8, 8), in units of `pilot_unit`.
        setting: From `setting_of`.
    """
    depth = len(weights["window"]) // spectrum.size
    spectrum = xp.maximum(spectrum, QUIETEST).reshape(len(spectrum), 1, -1)
    amplitude = xp.repeat(spectrum, depth, axis=1).ravel()
    diagonal = spectrum[..., :: SIDE + 1]
    context = xp.append(xp.log(diagonal).ravel() / 2, xp.float32(setting))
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


def setting_of(guided: bool, thickness: float | None) -> float:
    """The one figure that a network is told beside the spectrum.

    For slabs, it grows with the `thickness`, which is the distance between slices in pixels. For
    planes, it says whether smaller scales have `guided` the pilot.
    """
    return float(not guided) if thickness is None else 1 - 1 / thickness


def load(name: str) -> dict[str, Array]:
    return load_weights(FOLDER / f"{name}.npy")


def weights_for(channels: int, white: bool, in_depth: bool) -> dict[str, Array]:
    """`white` noise has one amplitude at every frequency and in every channel."""
    if in_depth:
        return load("volume")
    return load(f"{'grey' if channels == 1 else 'colour'}-{'white' if white else 'camera'}")
