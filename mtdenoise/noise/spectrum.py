"""The spectrum of correlated noise, from a small network trained on a simulated camera.

The flattest patches alone mislead both ways: a camera smooths them most, and in a busy picture
they still hold texture. So the network sees how power is spread over flat and busy patches, in
luma and in chroma, and against the picture's range. training/spectrum.py makes its weights.
"""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.records import load_weights
from ..arrays.types import Array
from .patches import MIDDLE, SIDE, Patches, at_shares

WEIGHTS = Path(__file__).with_name("spectrum.npy")
FREQUENCY = np.indices((SIDE, SIDE)).sum(axis=0)
BANDS = ((1, 1), (2, 2), (3, 4), (5, 6), (7, 9), (10, 14))
KNOTS = (0, 1, 2, 3.5, 5.5, 8, 11, 14)
"""The frequencies at which the network gives the amplitude."""
GROUPS = (0, 0.08, 0.25, 0.5, 0.8)
"""Patches are grouped between these shares, from the flattest on."""
SHARES = (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.9)
BRIGHTNESS_BANDS = 5
FAINTEST = 0.02
"""No amplitude is told apart from this share of the reference level."""
LEANING = np.subtract(*np.indices((SIDE, SIDE))) / (SIDE - 1)
"""From −1 for frequencies along the rows alone, to 1 for those along the columns."""


def against_range(level: Any) -> Any:
    """The last input, for a reference level that is this share of the picture's range."""
    return np.log(level) / 2 + 2


def statistics(patches: Patches, span: float) -> tuple[Array, float]:
    """The network's inputs for patches of luma, or luma and chroma, and their reference level."""
    colour = len(patches.values) == 3
    middle = patches.band(*MIDDLE)
    order = np.argsort(middle[0], kind="stable")
    reference = float(at_shares(middle[0], (0.3,))[0])
    cuts = [int(share * len(order)) for share in GROUPS]
    groups = [order[start : max(stop, start + 1)] for start, stop in itertools.pairwise(cuts)]
    bands = np.stack([patches.band(*band) for band in BANDS], axis=1)

    def logarithm(power: Array) -> Array:
        return np.log(power / reference + FAINTEST**2).ravel() / 4

    def both(power: Array) -> list[Array]:
        """Luma, and the mean of the two colour differences, which is blank in grey."""
        chroma = logarithm(power[1:].mean(axis=0)) if colour else np.zeros(power[0].size)
        return [logarithm(power[0]), chroma]

    by_brightness = np.array_split(np.argsort(patches.means[0], kind="stable"), BRIGHTNESS_BANDS)
    floors = np.sort([at_shares(middle[0, band], (0.1, 0.5)) for band in by_brightness], axis=0)
    flat = patches.power[0][..., order[: cuts[3]]].mean(axis=-1)
    lean = [flat[(FREQUENCY > 2) & (sign * LEANING > 0.3)].mean() for sign in (1, -1)]
    inputs = [
        *both(np.stack([bands[..., group].mean(axis=-1) for group in groups], axis=-1)),
        *both(at_shares(middle, SHARES)),
        *both(at_shares(bands[:, [0, -1]], SHARES[2:5])),
        logarithm(floors),
        logarithm(np.array(lean)),
        logarithm(bands[1:, 1, groups[2]].mean(axis=-1)) if colour else np.zeros(2),
        [colour, against_range(np.sqrt(reference / len(middle)) / span)],
    ]
    return np.concatenate(inputs).astype(np.float32), reference**0.5


def log_amplitudes(xp: Any, weights: dict[str, Any], inputs: Any) -> Any:
    """The network: (3, 8, 8) against the reference level. `xp` is NumPy, or JAX's in training."""

    def layer(values: Any, name: str) -> Any:
        return xp.einsum("i,io->o", values, weights[name][:-1]) + weights[name][-1]

    hidden = xp.maximum(layer(inputs, "first"), 0)
    hidden = hidden + xp.maximum(layer(hidden, "second"), 0)
    outputs = layer(hidden, "last").reshape(3, len(KNOTS) + 1)
    between = np.array([np.interp(FREQUENCY, KNOTS, one) for one in np.eye(len(KNOTS))])
    return xp.einsum("ck,kyx->cyx", outputs, np.concatenate([between, LEANING[None]]))


def predicted_spectrum(patches: Patches, span: float) -> Array:
    """The noise's amplitude at each frequency, (channel, 8, 8)."""
    inputs, reference = statistics(patches, span)
    return (
        reference * np.exp(log_amplitudes(np, load_weights(WEIGHTS), inputs))[: len(patches.values)]
    )


def flattest_spectrum(patches: Patches) -> Array:
    """The spectrum of the flatter half of the patches, taken at face value."""
    flat = np.argsort(patches.band(*MIDDLE)[0], kind="stable")[: len(patches) // 2 + 1]
    amplitudes = np.sqrt(patches.power[..., flat].mean(axis=-1))
    # The picture's own shading rules the lowest frequencies, so they copy the next.
    amplitudes[:, FREQUENCY < 2] = amplitudes[:, FREQUENCY == 2].mean(axis=1, keepdims=True)
    return amplitudes
