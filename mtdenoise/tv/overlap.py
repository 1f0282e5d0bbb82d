"""How far blocks must overlap, and how closely each must be solved."""

import math
from dataclasses import replace

import numpy as np

from .solver import Model

BLOCK_SHARE = 0.9
"""The share of the tolerance that a block may use. The rest is left for the seams."""
RETRY_SHARE = 0.7
"""Each time a block is solved again, its tolerance is multiplied by this."""
# Rough factors. Too little overlap shows at the seams, and costs only a second solve.
PLATEAU_FACTOR, DECAY_FACTOR = 0.4, 0.7


def reach(model: Model) -> float:
    """About how far, in samples, a false edge moves the solution by more than the tolerance.

    Total variation shifts a plateau of width W by λ2/W. A finite λ4 also makes the effect
    decay, over a length √λ4. It is only a first guess: the seams are checked afterwards.
    """
    _, lambda2, lambda3, lambda4 = model.lambdas
    if model.accuracy == 0:
        return math.inf
    decays = math.log(2 + lambda2 / model.accuracy)
    plateau = PLATEAU_FACTOR * lambda2 / model.accuracy + math.sqrt(lambda3) * (decays + 4)
    decay = DECAY_FACTOR * math.sqrt(lambda4) * (decays + 1)
    return math.sqrt(np.mean(model.weights**2, axis=1).max()) * min(plateau, decay)


def for_block(model: Model, share: float, level: int) -> Model:
    """The model for a block whose core is this `share` of the picture, on its try `level`."""
    if model.stop == "paper":
        # The block may take its share, by size, of the whole picture's squared step.
        return replace(model, tol=model.tol / math.sqrt(share))
    return replace(model, tol=model.tol * (BLOCK_SHARE * RETRY_SHARE**level))
