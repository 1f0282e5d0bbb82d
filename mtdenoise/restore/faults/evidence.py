"""What only a fault does, and so is worth a hint."""

from typing import NamedTuple

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.scales import box_mean
from mtdenoise.restore.noise.description import Noise
from mtdenoise.restore.noise.fill import MEDIAN_DIFFERENCE
from mtdenoise.restore.noise.survey import Survey
from mtdenoise.restore.noise.view import View
from .spots import (
    DEVIATIONS,
    NEAR,
    PLAIN_SPREADS,
    RING,
    SIDES,
    Deviation,
    Ranked,
    Suspects,
    in_print,
    salt_share,
)
from .stripes.finding import profiles
from .stripes.profile import are_plain

LEVEL = 5.0
"""A plain spot's neighbours spread over fewer standard deviations. Noise alone gives 2.3."""
ONE_COLOUR = 0.3
"""A hot photosite raises the other colours by less than this share. A star raises them alike."""
CLEAR_DEVIATIONS = 10.0
"""From this height, a point that came through the lens shows that beside it."""
WING = 3.0
"""Noise seldom raises any of the four nearest samples by this many deviations."""
FEWEST_SPOTS = 4
MOST_POINTS = 0.5
"""Spots are plain only if the subject has fewer points of its own than this for each."""
SALT_SIDE = 128
MUCH_SALT = 0.025
"""Strong noise that is clipped leaves lone samples at the extremes too, but fewer than this."""
SAME_OUTLINES = 0.6
"""The correlation of two channels' outlines. Noise and unrelated stains give about 0."""
STILL = 1.5
"""Frames are alike if they typically differ by less than this times what their noise explains."""


class SpotShares(NamedTuple):
    """The shares of the samples that plainly are hot and dead pixels."""

    bright: float = 0.0
    dark: float = 0.0


def spot_shares(survey: Survey, noise: Noise) -> SpotShares:
    span = survey.span
    if span.high - span.low <= span.step:
        return SpotShares()
    view = View(survey, span, len(noise.spectrum), noise.pattern, noise.period).sampled()
    in_view = noise.in_units(-span.centre / span.bulk, 1 / span.bulk)
    return _plain_shares(
        view.windows,
        lambda _, at: np.maximum(in_view.deviation(at), view.step),
        max(in_view.sigma, view.step),
    )


def _plain_shares(windows: Array, deviation: Deviation, least: float) -> SpotShares:
    """For (colour, window, row, column). `least` is the lowest deviation.

    A faulty photosite is sharper than the lens allows, or lies in one colour. Stars, glints and
    print have points that are neither, which mending would harm. Where those abound, none counts.
    """
    suspects = Suspects.peaked(windows, DEVIATIONS * least)
    if not len(suspects.values):
        return SpotShares()
    near = Ranked.of(suspects.around[NEAR], left_out=0)
    whole = np.isfinite(suspects.around).all(axis=0)
    suspects = suspects.only(whole & (near.excess(suspects.values) > 0))
    ring = Ranked.of(suspects.around[RING], 2)
    rise, spread = suspects.values - ring.median, ring.high - ring.low
    noise = deviation(suspects.index, ring.median)
    points = np.abs(rise) > np.maximum(PLAIN_SPREADS * spread, CLEAR_DEVIATIONS * noise)
    points &= spread < LEVEL * noise
    wings = (np.sign(rise) * (suspects.around[SIDES] - ring.median)).max(axis=0)
    plain = points & ((wings < WING * noise) | _in_one_colour(suspects, rise))
    # The dots of a drawing lie on one exact value.
    plain &= spread > 0
    plain[plain] = ~in_print(suspects.only(plain), ring.median[plain])

    def share(side: Array) -> float:
        count, others = np.sum(plain & side), np.sum(points & ~plain & side)
        enough = count >= FEWEST_SPOTS and others < MOST_POINTS * count
        return float(count / windows.size) if enough else 0.0

    return SpotShares(share(rise > 0), share(rise < 0))


def _in_one_colour(suspects: Suspects, rise: Array) -> Array:
    colour, *place = suspects.index
    alone = np.full(len(rise), len(suspects.planes) == 3)
    for turn in range(1, len(suspects.planes)):
        other = Suspects(suspects.planes, ((colour + turn) % 3, *place))
        its_rise = other.values - np.median(other.around[RING], axis=0)
        alone &= np.abs(its_rise) < ONE_COLOUR * np.abs(rise)
    return alone


def is_salted(plane: Array, sigma: float) -> bool:
    """Dense salt and pepper leaves no spot alone, and passes for strong noise."""
    corner = plane[:SALT_SIDE, :SALT_SIDE]
    if not sigma or not np.isfinite(corner).all():
        return False
    ends = corner.min(), corner.max()
    return bool(np.isin(corner, ends).mean() > MUCH_SALT) and salt_share(corner, ends) > MUCH_SALT


def is_striped(plane: Array, sigma: float) -> bool:
    """Down its columns."""
    (profile,) = profiles(lambda rows: plane[None, rows], (len(plane), plane.shape[1]), None)
    return are_plain(profile, sigma)


def frames_are_alike(before: Array, after: Array, sigma: float) -> bool:
    changes = np.abs(after - before)[np.isfinite(before + after)]
    usual = float(np.median(changes)) if changes.size else 0.0
    return 0 < usual < STILL * MEDIAN_DIFFERENCE * sigma


def channels_are_alike(one: Array, other: Array) -> bool:
    """Whether two planes have the same outlines, whichever side of each is the brighter."""
    outlines = []
    for plane in (one, other):
        smooth = box_mean(plane, 3)
        outlines.append(np.abs(smooth - box_mean(smooth, 5)).astype(np.float64))
    known = np.isfinite(outlines).all(axis=0)
    if not known.any() or not all(np.ptp(each[known]) for each in outlines):
        return False
    return bool(np.corrcoef([each[known] for each in outlines])[0, 1] > SAME_OUTLINES)
