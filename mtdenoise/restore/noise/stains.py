"""RGB that is no photograph but separate stains, which must not be denoised together."""

import itertools

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.scales import box_mean, halved
from .judge import THINNEST
from .survey import Survey

MOST_PIXELS = 70_000
"""About so many are looked at."""
UNEQUAL_NOISE = 5.0
"""The colours of a camera's noise differ by up to 3.3 times. A blank colour has none at all."""
UNRELATED = 0.3
"""The correlation of two colours' detail. In photographs it is usually over 0.8."""
STRUCTURED = 1.42
"""The RMS of detail over its mean size: 1.25 for even noise, and up to 1.4 for a camera's."""
BLANK = 0.02
"""A place is blank if its detail is under this share of the usual."""


def are_stains(survey: Survey) -> bool:
    """Whether the three channels have very unequal noise, or one has shapes that no other has."""
    values, span = survey.values, survey.span
    if len(values) != 3 or not span.bulk:
        return False
    blank = [not np.fmin.reduce(c, axis=None) < np.fmax.reduce(c, axis=None) for c in values]
    if any(blank) or min(values.shape[2:]) < THINNEST:
        return any(blank)
    some = values[:, :: values[0].size // MOST_PIXELS + 1]
    windows = ((some - span.centre) / span.bulk).clip(-1, 1).astype(np.float32)
    return _noise_is_unequal(windows) or _one_is_unrelated(windows)


def _known(values: Array) -> Array:
    """(colour, sample), without the pixels that a missing sample has reached."""
    flat = values.reshape(len(values), -1)
    known = np.isfinite(flat).all(axis=0)
    return flat if known.all() else flat[:, known]


def _noise_is_unequal(windows: Array) -> bool:
    """Second differences along both axes hold little but noise."""
    finest = np.abs(_known(np.diff(np.diff(windows, 2, axis=-1), 2, axis=-2))).sum(axis=1)
    return bool(finest.max() > UNEQUAL_NOISE * finest.min())


def _one_is_unrelated(windows: Array) -> bool:
    """Judged on detail of about 4 to 14 pixels, in which noise is weak."""
    smooth = box_mean(halved(windows), 3)
    detail = _known(smooth - box_mean(box_mean(smooth, 3), 5)).astype(np.float64)
    # A bar or a border has no detail at all, beside which mere noise would seem to be shapes.
    sizes = np.abs(detail).max(axis=0)
    detail = detail[:, sizes > BLANK * sizes.mean()] if sizes.size else detail
    lengths = np.sqrt(np.square(detail).sum(axis=1))
    if not lengths.all():
        return False
    related = np.zeros(3, bool)
    for one, other in itertools.combinations(range(3), 2):
        correlation = (detail[one] * detail[other]).sum() / (lengths[one] * lengths[other])
        related[[one, other]] |= abs(correlation) > UNRELATED
    peakedness = lengths * np.sqrt(detail.shape[1]) / np.abs(detail).sum(axis=1)
    return bool((~related & (peakedness > STRUCTURED)).any())
