"""The pilot estimate: the paper's model, with the parameters that the filters were trained on."""

import math

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import noise_level
from mtdenoise.tv.model import Lambdas, gradient_weights
from mtdenoise.tv.solver import Model

# Values with no derivation beside them were set by trial, against the benchmarks' scores.
# λ2 and the tolerance are in units of `noise_level`.
LAMBDA2 = 0.55
LAMBDA2_IN_VOLUMES = 0.4
LAMBDA4 = 10.0
TOLERANCE = 0.08
TOLERANCE_IN_JPEG = 0.12
CHROMA = 2.5
CHROMA_IN_JPEG = 1.0
CHROMA_RANGE = (0.6, 2.0)
MAX_ITERATIONS = 100


def usual_chroma(spectrum: Array) -> float:
    """Choose the weight of chroma's gradient, which is higher if the noise is mostly in chroma."""
    if len(spectrum) == 1:
        return CHROMA
    excess = noise_level(spectrum[1:]) / noise_level(spectrum[:1]) if spectrum[0].any() else np.inf
    return CHROMA * float(np.clip(excess, *CHROMA_RANGE))


def pilot_model(
    level: float,
    weights: Array,
    lambda2: float = LAMBDA2,
    tolerance: float = TOLERANCE,
    pictures: int = 1,
) -> Model:
    """Build the model for this `noise_level`, with so many interleaved `pictures` under
    one norm.
    """
    lambdas = Lambdas(0.0, lambda2 * level * math.sqrt(pictures), 0.0, LAMBDA4)
    # Nobody sees the pilot, so its seams do not matter. Only its bound does.
    return Model(lambdas, weights, tolerance * level, seam=math.inf, max_iter=MAX_ITERATIONS)


def plane_model(spectrum: Array) -> Model:
    chroma = usual_chroma(spectrum) if len(spectrum) == 3 else None
    return pilot_model(noise_level(spectrum), gradient_weights(len(spectrum), (1.0, 1.0), chroma))


def jpeg_model(degradation: Array, colour: bool) -> Model:
    """Build the model for a JPEG in 8-bit levels, whose luma has this spectrum of `degradation`.

    In opponent colours, luma is √3 times JPEG's.
    """
    channels = 3 if colour else 1
    weights = gradient_weights(channels, (1.0, 1.0), CHROMA_IN_JPEG if colour else None)
    return pilot_model(noise_level(degradation), weights, LAMBDA2, TOLERANCE_IN_JPEG, channels)
