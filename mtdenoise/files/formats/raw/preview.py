"""Quick renderings of a raw file: a small one for file browsers, and places for a review."""

import math

import numpy as np

from mtdenoise.core.arrays import Array, Source, whole
from . import tags
from .negative import Negative
from .tags import numbers

LONGEST = 1024
SRGB_TO_XYZ = np.array(
    [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
)
MOST_STOPS = 8
OWN_SITE_WEIGHT = 100


def brightness(negative: Negative) -> float:
    """Return the factor by which the camera means its picture to be brightened."""
    stops = np.nan_to_num(numbers(negative.tags, tags.EXPOSURE, [0])[0])
    return float(2 ** np.clip(stops, -MOST_STOPS, MOST_STOPS))


def preview(negative: Negative) -> Array:
    """Render (row, column, colour) in 8 bits of sRGB."""
    return _toned(_shrunk(negative), negative)


def _toned(samples: Array, negative: Negative) -> Array:
    light = (samples - negative.black) / (negative.white - negative.black)
    light = _in_srgb(light, negative) if light.shape[-1] == 3 else light.repeat(3, axis=-1)
    light = np.nan_to_num(light * brightness(negative)).clip(0, 1)
    toned = np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    return np.asarray(np.rint(255 * toned), np.uint8, "C")


def _shrunk(negative: Negative) -> Array:
    """Return the mean of each colour over squares of whole cells."""
    samples, filters = negative.samples[negative.area], negative.filters
    side = math.isqrt(len(filters)) or 1
    cells = min(math.ceil(max(samples.shape) / side / LONGEST), min(samples.shape[:2]) // side)
    height, width = (length // (cells * side) for length in samples.shape[:2])
    used = samples[: height * cells * side, : width * cells * side]
    step, colours = cells * side, negative.plane_colours
    sums = np.zeros((len(colours) if filters else 1, height, width, samples.shape[-1]), np.float32)
    counts = np.zeros(len(sums), np.float32)
    for y, x in np.ndindex(step, step):
        colour = colours.index(filters[y % side * side + x % side]) if filters else 0
        sums[colour] += used[y::step, x::step]
        counts[colour] += 1
    # The memory stays planar, since NumPy is slow on interleaved colours.
    means = sums / counts[:, None, None, None]
    return np.asarray(means.swapaxes(0, -1)[0] if filters else means[0])


def _in_srgb(light: Array, negative: Negative) -> Array:
    """Convert to sRGB by the last colour matrix, which is usually the one for daylight."""
    first = numbers(negative.tags, tags.MATRIX, np.linalg.inv(SRGB_TO_XYZ))
    from_srgb = numbers(negative.tags, tags.SECOND_MATRIX, first).reshape(3, 3) @ SRGB_TO_XYZ
    daylight = from_srgb.sum(axis=1)
    neutral = numbers(negative.tags, tags.NEUTRAL, daylight)
    if not (neutral.min() > 0 and daylight.min() > 0):
        return light
    balanced = np.minimum(light * (neutral.max() / neutral).astype(np.float32), 1)
    to_srgb = np.linalg.pinv(from_srgb / daylight[:, None]).astype(np.float32)
    return np.asarray(np.einsum("oc,yxc->yxo", to_srgb, balanced))


def developed_place(negative: Negative, pixels: Source, rows: range, columns: range) -> Array:
    """Render evenly spaced rows and columns of a page like the negative's, as `preview` does.

    Each colour is the mean of its nearest sites, which is softer than a developer's demosaicing.
    """
    samples, filters = whole(pixels), negative.filters
    if not filters:
        light = samples[np.ix_(rows, columns)].reshape(len(rows), len(columns), -1)
        return _toned(light.astype(np.float32), negative)
    side = math.isqrt(len(filters))
    colours = np.array([negative.plane_colours.index(each) for each in filters]).reshape(side, side)
    sums = np.zeros((2, len(rows), len(columns), 3), np.float32)
    for down, across in np.ndindex(3, 3):
        y = (np.array(rows) + down - 1).clip(0, samples.shape[0] - 1)[:, None]
        x = (np.array(columns) + across - 1).clip(0, samples.shape[1] - 1)
        weight = OWN_SITE_WEIGHT if down == across == 1 else 1
        weights = (weight * np.eye(3, dtype=np.float32))[colours][y % side, x % side]
        sums[0] += weights * samples[y, x][..., None]
        sums[1] += weights
    return _toned(sums[0] / sums[1].clip(1), negative)
