"""Colour, put back on the edges that luma has kept, by He, Sun and Tang's guided filter.

Luma is (1, row, column), and chroma is Cb and Cr.
"""

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import noise_level
from mtdenoise.core.arrays.scales import box_mean, doubled, halved
from mtdenoise.core.jpeg.planes import repeated
from .damage import Damage

BOX = 5
"""Chroma is fitted to luma over so many stored samples a side."""
FINE = 3
"""Fine detail is what the mean of so many a side leaves."""
FAINT = 0.35
"""Luma that varies by less than this share of the damage to chroma is not followed."""
FAINT_IN_LEVELS = 3.0
"""The same, once the damage has been undone."""


def following(luma: Array, chroma: Array, damage: Damage) -> Array:
    """The pilot for chroma: around each sample, the straight line that best gives it from luma."""
    faint = FAINT * noise_level(damage.spectrum)
    usual_luma, usual_chroma = box_mean(luma, BOX), box_mean(chroma, BOX)
    variance = box_mean(luma * luma, BOX) - usual_luma**2
    slope = (box_mean(luma * chroma, BOX) - usual_luma * usual_chroma) / (variance + faint**2)
    intercept = usual_chroma - slope * usual_luma
    return box_mean(slope, BOX) * luma + box_mean(intercept, BOX)


def enlarged(chroma: Array, luma: Array, small_luma: Array, axes: list[int]) -> Array:
    """Chroma at the size of `luma`, whose means are the samples given.

    It follows the detail that halving took from luma as far as it follows the finest that is left.
    """
    fine_luma, fine_chroma = (values - box_mean(values, FINE) for values in (small_luma, chroma))
    power = box_mean(fine_luma * fine_luma, BOX) + FAINT_IN_LEVELS**2
    large = doubled(box_mean(fine_luma * fine_chroma, BOX) / power, axes)
    large *= luma - doubled(small_luma, axes)
    large += doubled(chroma, axes)
    large += repeated(chroma - halved(large, axes), axes)
    return large
