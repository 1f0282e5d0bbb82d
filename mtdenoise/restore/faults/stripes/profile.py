"""A plane shrunk along its stripes, and what that shows of their size and length."""

import math
from dataclasses import dataclass

import numpy as np

from mtdenoise.core.arrays import Array

FINEST_BAND = 8
SHRUNK_SAMPLES = 32_000
SHRINK = 40
"""A plane is shrunk to about so many samples, but by no more than this factor."""
MOST_SAMPLES = 2_000_000
"""Unless that leaves more than this, whose solve takes about 600 MB."""
BANDS_PER_LENGTH = 4
MEDIAN_SIZE = 0.6745
"""Of a unit Gaussian variable."""
NEAREST = 12
"""Rows this far apart share their stripes, but no longer their texture."""
BY_CHANCE = 4.0
"""What the rows share counts only beyond this many standard errors."""
WHOLE_SHARE = 0.9
"""Stripes that keep this share of their covariance over the widest lag do not fade."""
SHORTEST_FOUND = 40
"""What fades within fewer rows is more often the subject, unless that length is stated."""
PLAIN_SIZE = 0.5
PLAIN_LENGTH = 80
"""Stripes are worth a hint from this share of the noise, and this many rows."""
MOST_REPEATED = 0.5
"""If the steps resemble a shifted copy more than this, they may be a fence or a fabric."""
LEAST_REVERSAL = 0.2
"""A sensor's stripe is one column wide, so the next step takes back half of each, in the mean.
Clouds and ripples have come through the lens, and their steps go on in the same direction."""
NEAREST_REPEAT = 4
"""Nearer than this, steps over two columns are alike because they share a stripe."""
THIN = 8
"""A curtain is narrower than this many columns."""
PLAIN_IN_TEXTURE = 0.4
"""Upright texture passes for stripes of up to this share of the scatter, in most photographs."""
CROWD = 24
CROWD_QUANTILE = 0.75
"""Curtains are stronger where a quarter of this many steps are. A pole or two make fewer."""
CROWD_STEP = 1.63
"""That quantile of the steps between Gaussian stripes of unit size."""
CLEARLY_STRONGER = 1.7
"""Among stripes of one size, chance seldom makes a crowd this much stronger."""


def band_height(height: int, width: int, length: float | None) -> int:
    """How many rows become one. `length` is that of the stripes, if it is known."""
    band = min(height * width / SHRUNK_SAMPLES, SHRINK, (length or math.inf) / BANDS_PER_LENGTH)
    band = max(band, FINEST_BAND, height * width / MOST_SAMPLES)
    return max(min(round(band), height // BANDS_PER_LENGTH), 1)


@dataclass(frozen=True, eq=False)
class Profile:
    """For each band of rows, and each pair of neighbouring columns.

    Attributes:
        steps: The typical difference between the two, or NaN if it is not known.
        scatter: How much that differs from row to row.
        band: How many rows a band has.
    """

    steps: Array
    scatter: Array
    band: int


def band_profile(rows: Array) -> tuple[Array, Array]:
    """A profile's steps and scatter for (..., row, column), in which NaN takes no part.

    The mean of the middle half ignores the edges of the subject that cross a band.
    """
    ranked = np.sort(np.diff(rows, axis=-1).swapaxes(-1, -2).copy(), axis=-1)
    count = ranked.shape[-1]
    if np.isnan(ranked[..., -1]).any():
        known = np.isfinite(ranked).sum(axis=-1, keepdims=True)
        ranked = np.take_along_axis(ranked, np.arange(count) * known // count, axis=-1)
        ranked[2 * known[..., 0] < count] = np.nan
    middle = ranked[..., count // 4 : count - count // 4]
    return np.einsum("...r->...", middle) / middle.shape[-1], middle[..., -1] - middle[..., 0]


def _spread(values: Array) -> float:
    """The standard deviation of most of the values, in which NaN takes no part."""
    known = np.abs(values[np.isfinite(values)])
    return float(np.median(known)) / MEDIAN_SIZE if known.size else 0.0


def shared(steps: Array, lag: int) -> float:
    """The variance of the stripes that bands this far apart share, beyond chance.

    Medians leave out the few columns where the subject has an edge or a pole.
    """
    one, other = steps[:-lag], steps[lag:]
    together, apart = _spread(one + other) ** 2, _spread(one - other) ** 2
    chance = BY_CHANCE * apart * math.sqrt(10 / max(np.isfinite(one + other).sum(), 1))
    # A step is the difference of two stripes, and so has twice their variance.
    return (together - apart) / 8 if together - apart > chance else 0.0


def size_and_length(profile: Profile) -> tuple[float, float]:
    """The stripes' standard deviation, and about how many rows they take to fade."""
    steps = profile.steps - _middle(profile.steps)
    near = math.ceil(NEAREST / profile.band)
    if len(steps) <= near or not (variance := shared(steps, near)):
        return 0.0, math.inf
    lag, left = near, 1.0
    while left > 1 / 2 and 4 * lag <= len(steps):
        lag *= 2
        left = shared(steps, lag) / variance
    if left > WHOLE_SHARE:
        return math.sqrt(variance), math.inf
    # As if the covariance fell like a Gaussian of the lag.
    return math.sqrt(variance), profile.band * lag / math.sqrt(-math.log(max(left, 0.05)))


def _are_curtains(profile: Profile, size: float, length: float) -> bool:
    """Whether the stripes fade, stand out of the texture, and are thin lines rather than edges."""
    steps = np.nan_to_num(profile.steps)
    if math.isinf(length) or steps.shape[1] < CROWD:
        return False
    heights = np.cumsum(steps, axis=1)
    far_steps = heights[:, THIN:] - heights[:, :-THIN]
    # Edges add up, to THIN times a step's variance or more. A line comes back down.
    thin = far_steps.var() < THIN / 2 * steps.var()
    return bool(thin and size > PLAIN_IN_TEXTURE * np.nanmedian(profile.scatter))


def local_sizes(profile: Profile, size: float, length: float) -> Array:
    """The stripes' size at each step. A sensor's are all alike, but curtains come in crowds."""
    steps = np.nan_to_num(profile.steps)
    if not _are_curtains(profile, size, length):
        return np.full_like(steps, size)
    from scipy import ndimage

    bands = max(min(round(length / profile.band), len(steps)) // 2 * 2 + 1, 3)
    lasting = np.abs(ndimage.median_filter(steps, (bands, 1)))
    crowd = ndimage.percentile_filter(lasting, 100 * CROWD_QUANTILE, (1, CROWD)) / CROWD_STEP
    return np.where(crowd > CLEARLY_STRONGER * size, crowd, size)


def are_plain(profile: Profile, noise: float) -> bool:
    """Whether strong, long, sharp and irregular stripes lie all over noise of this level."""
    size, length = size_and_length(profile)
    if not noise or not size or length < SHORTEST_FOUND:
        return False
    if length < PLAIN_LENGTH and not _are_curtains(profile, size, length):
        return False
    if local_sizes(profile, size, length).mean() < PLAIN_SIZE * noise:
        return False
    centred, near = profile.steps - _middle(profile.steps), math.ceil(NEAREST / profile.band)
    if not _cross_the_subject(centred, near):
        return False
    steps = (np.nan_to_num(centred).mean(axis=0) / size).clip(-BY_CHANCE, BY_CHANCE)
    if (steps[1:] * steps[:-1]).sum() > -LEAST_REVERSAL * np.square(steps).sum():
        return False
    # Many sensors read odd and even columns apart. Steps over two leave that one pattern out.
    steps = steps[1:] + steps[:-1]
    likeness = np.correlate(steps, steps, "full")[len(steps) - 1 :]
    return bool(likeness[NEAREST_REPEAT:].max(initial=0) < MOST_REPEATED * likeness[0])


def _cross_the_subject(steps: Array, near: int) -> bool:
    """Whether each quarter of the picture has some. A wall or a sea stays in its place."""
    quarters = (part for half in np.array_split(steps, 2) for part in np.array_split(half, 2, 1))
    return all(len(quarter) > near and shared(quarter, near) for quarter in quarters)


def _middle(steps: Array) -> float:
    known = steps[np.isfinite(steps)]
    return float(np.median(known)) if known.size else 0.0
