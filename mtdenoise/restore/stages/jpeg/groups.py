"""For thorough work, similar patches help one another, since the blocks cut each differently."""

import numpy as np

from mtdenoise.core.arrays.dct import AREA
from mtdenoise.core.arrays.types import Array
from mtdenoise.core.jpeg.planes import from_blocks, in_blocks
from mtdenoise.restore.stages.nlbayes.stage import NonLocalBayes

from .damage import Damage

DAMAGE_LEFT = 0.9
"""The groups take the picture's noise to be this share of the damage."""
PUT_BACK = 0.3
"""They start from the rounds' result, with this share of what those took out."""
TRUST = 0.8
"""The share of their change that is made."""


def with_groups(b: Array, u: Array, damage: Damage) -> Array:
    """Luma, from the file's `b` and the rounds' `u`. It stays within the intervals."""
    stage = NonLocalBayes.of(DAMAGE_LEFT * damage.spectrum.astype(np.float64), None, in_depth=False)
    u = u + TRUST * stage.change(u + PUT_BACK * (b - u), u, (0, 0))
    radii = damage.radii.reshape(AREA)
    return np.asarray(b + from_blocks(np, in_blocks(np, u - b).clip(-radii, radii)), np.float32)
