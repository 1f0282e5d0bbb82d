"""The pilot of a JPEG: the paper's model, with the values that its rounds were trained to read."""

import math

from mtdenoise.core.arrays.dct import noise_level
from mtdenoise.restore.stages.detail.pilot import LAMBDA2, LAMBDA4, MOST_ITERATIONS
from mtdenoise.tv.model import Lambdas, gradient_weights
from mtdenoise.tv.solver import Model

from .damage import Damage

CHROMA = 1.0
TOLERANCE = 0.12
"""In units of the damage to luma."""


def pilot_model(luma: Damage, colour: bool) -> Model:
    """For a picture in levels, grey or in opponent colours, whose luma is √3 times JPEG's."""
    level, channels = noise_level(luma.spectrum), 3 if colour else 1
    return Model(
        Lambdas(0.0, LAMBDA2 * level * math.sqrt(channels), 0.0, LAMBDA4),
        gradient_weights(channels, (1.0, 1.0), CHROMA if colour else None),
        tol=TOLERANCE * level,
        max_iter=MOST_ITERATIONS,
    )
