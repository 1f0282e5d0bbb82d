"""The pilot: the paper's model, with the values that the filter was trained to read."""

import numpy as np

from mtdenoise.core.arrays.dct import noise_level
from mtdenoise.core.arrays.types import Array
from mtdenoise.tv.model import Lambdas, gradient_weights
from mtdenoise.tv.solver import Model

# λ2 and the tolerance are in units of `noise_level`.
LAMBDA2 = 0.55
LAMBDA2_IN_VOLUMES = 0.4
LAMBDA4 = 10.0
TOLERANCE = 0.08
TOLERANCE_IN_COLOUR = 0.2
"""With three channels to compare, the filter gains nothing from a closer pilot."""
CHROMA = 2.5
CHROMA_RANGE = (0.6, 2.0)
MOST_ITERATIONS = 100


def usual_chroma(spectrum: Array) -> float:
    """The chroma weight, which is higher where the noise is colour blotches."""
    if len(spectrum) == 1:
        return CHROMA
    excess = noise_level(spectrum[1:]) / noise_level(spectrum[:1]) if spectrum[0].any() else np.inf
    return CHROMA * float(np.clip(excess, *CHROMA_RANGE))


def plane_model(spectrum: Array) -> Model:
    level = noise_level(spectrum)
    chroma = usual_chroma(spectrum) if len(spectrum) == 3 else None
    return Model(
        Lambdas(0.0, LAMBDA2 * level, 0.0, LAMBDA4),
        gradient_weights(len(spectrum), (1.0, 1.0), chroma),
        tol=TOLERANCE * level,
        max_iter=MOST_ITERATIONS,
    )
