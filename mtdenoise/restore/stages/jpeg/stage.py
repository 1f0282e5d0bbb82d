"""Undoing the compression of a block of a picture, given its pilot."""

from dataclasses import dataclass

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import AREA
from mtdenoise.core.arrays.scales import halved
from mtdenoise.core.jpeg.planes import YCBCR, as_stored, from_blocks, halved_axes, in_blocks
from mtdenoise.core.transforms import Piece
from mtdenoise.core.transforms.colour import OPPONENT, rotated
from mtdenoise.restore.stages import Estimate, Needs
from mtdenoise.restore.stages.nlbayes.stage import NonLocalBayes
from .chroma import enlarged, following
from .damage import Damage
from .rounds import Rounds

FROM_OPPONENT = YCBCR @ OPPONENT.T
TO_OPPONENT = np.linalg.inv(FROM_OPPONENT)
DAMAGE_LEFT = 0.9
"""The groups take the picture's noise to be this share of the damage."""
PUT_BACK = 0.3
"""They start from the rounds' result, with this share of what those took out."""
TRUST = 0.8
"""The share of their change that is made."""


@dataclass(frozen=True, eq=False)
class JpegStage:
    """The stage for one file.

    Attributes:
        luma, chroma: What is to be undone. A grey file has no chroma.
    """

    luma: Rounds
    chroma: Rounds | None
    subsampling: tuple[int, int]
    thorough: bool = False

    @property
    def needs(self) -> Needs:
        return Needs()

    def __call__(self, b: Piece, u: Estimate) -> Array:
        return self._undone(b.values, u.values)[:, *b.core]

    def _undone(self, b: Array, pilot: Array) -> Array:
        """Arrays are grey or in opponent colours, in whole blocks and levels about the middle."""
        b, pilot = (values.astype(np.float32, "C", copy=False) for values in (b, pilot))
        if self.chroma is None:
            return self._luma(b, pilot)
        planes = rotated(FROM_OPPONENT, b)
        luma = self._luma(planes[:1], rotated(FROM_OPPONENT, pilot)[:1])
        planes[:1], planes[1:] = luma, self._chroma(self.chroma, planes[1:], luma)
        return rotated(TO_OPPONENT, planes)

    def _luma(self, b: Array, pilot: Array) -> Array:
        u = self.luma(b, pilot)
        return with_groups(b, u, self.luma.damage) if self.thorough else u

    def _chroma(self, rounds: Rounds, decoded: Array, luma: Array) -> Array:
        axes = halved_axes(self.subsampling)
        stored, small_luma = as_stored(decoded, axes), halved(luma, axes)
        chroma = rounds(stored, following(small_luma, stored, rounds.damage))
        return enlarged(chroma, luma, small_luma, axes) if axes else chroma


def with_groups(b: Array, u: Array, damage: Damage) -> Array:
    """For thorough work, similar patches help one another, since the blocks cut each differently.

    This gives luma, from the file's `b` and the rounds' `u`. It stays within the intervals.
    """
    stage = NonLocalBayes.of(DAMAGE_LEFT * damage.spectrum.astype(np.float64), None, in_depth=False)
    u = u + TRUST * stage.change(u + PUT_BACK * (b - u), u, (0, 0))
    radii = damage.radii.reshape(AREA)
    return np.asarray(b + from_blocks(np, in_blocks(np, u - b).clip(-radii, radii)), np.float32)
