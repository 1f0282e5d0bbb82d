"""How much work the pilot and the detail filter get, for each kind of picture."""

from typing import NamedTuple

from mtdenoise.core.arrays.dct import SIDE
from mtdenoise.restore.stages import pilot
from mtdenoise.tv.fast import FIRST_REVIEW


class Effort(NamedTuple):
    """Values that were set by trial, against the benchmarks' scores and times.

    Attributes:
        tolerance: The pilot's, in units of `noise_level`.
        first_check: The iteration at which its bound is first looked at, and is usually met.
        grids: How many grids of patches the filter lays on a plane.
    """

    tolerance: float
    first_check: int = FIRST_REVIEW
    grids: int = SIDE


IN_GREY = Effort(pilot.TOLERANCE)
IN_COLOUR = Effort(0.2)
"""With three channels to compare, the filter gains nothing from a closer pilot."""
IN_COARSE_COLOUR = Effort(0.3, first_check=2, grids=5)
"""The smaller scales remove most of such noise. Five grids lose 0.05 dB; four mottle a sky."""
IN_MOSAIC = Effort(0.2, first_check=2, grids=5)
"""Five grids lose 0.08 dB, and four would lose 0.2."""
