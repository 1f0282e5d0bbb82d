"""The pilot: the paper's model, with the values that the filters were trained to read."""

import math

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import noise_level
from mtdenoise.tv.model import Lambdas, gradient_weights
from mtdenoise.tv.solver import Model

# λ2 and the tolerance are in units of `noise_level`.
LAMBDA2 = 0.55
LAMBDA2_IN_VOLUMES = 0.4
LAMBDA4 = 10.0
TOLERANCE = 0.08
TOLERANCE_IN_COLOUR = 0.2
"""With three channels to compare, the filter gains nothing from a closer pilot."""
TOLERANCE_IN_JPEG = 0.12
CHROMA, CHROMA_IN_JPEG = 2.5, 1.0
CHROMA_RANGE = (0.6, 2.0)
MOST_ITERATIONS = 100


def usual_chroma(spectrum: Array) -> float:
    """The chroma weight, which is higher where the noise is colour blotches."""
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
    """For noise of this `noise_level`, in so many interleaved `pictures` under one norm."""
    lambdas = Lambdas(0.0, lambda2 * level * math.sqrt(pictures), 0.0, LAMBDA4)
    # Nobody sees the pilot, so its seams do not matter. Only its bound does.
    return Model(lambdas, weights, tolerance * level, seam=math.inf, max_iter=MOST_ITERATIONS)


def plane_model(spectrum: Array) -> Model:
    chroma = usual_chroma(spectrum) if len(spectrum) == 3 else None
    return pilot_model(noise_level(spectrum), gradient_weights(len(spectrum), (1.0, 1.0), chroma))


def jpeg_model(damage: Array, colour: bool) -> Model:
    """For a JPEG in levels, whose luma has this spectrum of damage.

    In opponent colours, luma is √3 times JPEG's.
    """
    channels = 3 if colour else 1
    weights = gradient_weights(channels, (1.0, 1.0), CHROMA_IN_JPEG if colour else None)
    return pilot_model(noise_level(damage), weights, LAMBDA2, TOLERANCE_IN_JPEG, channels)
