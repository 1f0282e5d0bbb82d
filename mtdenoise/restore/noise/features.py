"""What the judge sees of a window: its detail, against the local size of that detail.

No absolute value gets through, so units, offsets and a wide range of brightness do not matter.
"""

from typing import NamedTuple

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.scales import box_mean, doubled, halved

FAINTEST_SCALE = 1e-7
"""Against the picture's range, this is about the rounding of float32."""
FAINTEST_CHANNEL = 0.05
"""A channel's scale is at least this share of the largest channel's."""
QUIETEST_CELL = 0.1
"""A cell with less detail than this share of its surroundings' is simply quiet."""


class Features(NamedTuple):
    """Each is (window, channel, row, column).

    Attributes:
        fine: Two bands of detail for each colour, at full size.
        coarse: Four more figures for each colour, at a quarter of the size.
        scale: For each colour, at an eighth of the size, the unit of the judge's answers.
    """

    fine: Array
    coarse: Array
    scale: Array


def _bands(values: Array) -> tuple[Array, Array]:
    """The detail under about 3 samples across, and that under about 7."""
    smooth = box_mean(values, 3)
    return values - smooth, values - box_mean(smooth, 5)


def _squashed(values: Array) -> Array:
    """Noise passes almost unchanged, while a star a thousand times higher becomes 45."""
    return values / np.sqrt(1 + np.abs(values) / 2)


def _by_colour(*figures: Array) -> Array:
    windows, _, *plane = figures[0].shape
    return np.stack(figures, axis=2).reshape(windows, -1, *plane)


def features(windows: Array) -> Features:
    """`windows` is (window, colour, row, column) in float32: grey, or luma and chroma.

    Their sides are multiples of 8. Grey gives what colour with no chroma would, less its zeros.
    """
    fine, second = _bands(windows)
    # A mean of square roots heeds the quiet samples more than the few loud ones.
    own = halved(halved(np.sqrt(np.abs(fine))))
    around = np.square(box_mean(box_mean(own, 3), 5))
    least = FAINTEST_CHANNEL * around.max(axis=1, keepdims=True) + FAINTEST_SCALE
    scale = np.maximum(around, least)
    inverse = 1 / (1.5 * scale)
    enlarged = doubled(doubled(inverse))
    third, fourth = _bands(halved(halved(windows)))
    return Features(
        fine=_by_colour(_squashed(fine * enlarged), _squashed(second * enlarged)),
        coarse=_by_colour(
            np.arcsinh(2 * third * inverse) / 2,
            np.arcsinh(2 * fourth * inverse) / 2,
            np.log1p(np.square(own) / (QUIETEST_CELL * scale)) / 2,
            np.log1p(around / least) / 2,
        ),
        scale=halved(scale),
    )
