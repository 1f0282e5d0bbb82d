"""Samples that the noise does not explain: hot and dead pixels, fireflies, salt and pepper.

Arrays are (..., row, column), in floats, with NaN for what is missing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.cached import cached_property

RIM = 2
"""A sample is held against those up to this far away."""
OFFSETS = np.array(
    sorted(
        ((y, x) for y in range(-RIM, RIM + 1) for x in range(-RIM, RIM + 1) if y or x),
        key=lambda offset: offset[0] ** 2 + offset[1] ** 2,
    )
)
SIDES, NEAR, RING = slice(4), slice(8), slice(8, None)
"""Among the offsets: the four nearest, the eight nearest, and the sixteen around those."""
DEVIATIONS = 6.0
"""A spot lies beyond its neighbours by this many standard deviations of the noise."""
SPREADS = 4.0
"""And by this many times their own spread, so that a glint in a texture is not one."""
PLAIN_SPREADS = 6.0
"""Judged by the ring, or to be worth a hint, it lies beyond them by this many times that."""
SKIRT = 0.65
"""Demosaicing gives a hot photosite's neighbours at most half its excess, and noise adds some."""
MOST_SALT = 10
"""With more of its 24 neighbours at the same extreme, a sample is part of a blown-out area."""
FEWEST_TO_JUDGE = 5
IN_OTHER_COLOURS = 2.0
"""Where one colour has a spot, another goes with it if it is out by this many deviations."""
PRINT_RIM = 7
"""A dot belongs to letters that lie within this distance."""
FEWEST_IN_PRINT = 7
"""Letters put at least so many samples of thin strokes there. Another spot puts five."""
STROKE = 2
"""A stroke has paper this near on both sides."""

Index = tuple[Array, ...]
Deviation = Callable[[Index, Array], Array]
"""The noise's standard deviation at some samples, if they had these values."""


@dataclass(frozen=True, eq=False)
class Suspects:
    """Some samples of `planes`, with their neighbours."""

    planes: Array
    index: Index

    @classmethod
    def steep(cls, planes: Array, least: float) -> "Suspects":
        """A quick test that leaves few: those with no sample within this on one side."""
        steps = ~(np.abs(np.diff(planes, axis=-1)) <= least)
        steep = np.zeros(planes.shape, bool)
        steep[..., 1:] = steps
        steep[..., :-1] |= steps
        return cls(planes, np.nonzero(steep & np.isfinite(planes)))

    @classmethod
    def peaked(cls, planes: Array, least: float) -> "Suspects":
        """A test that leaves fewer: those beyond both samples beside them, by this on average."""
        steps = np.diff(planes, axis=-1)
        up, down = steps[..., :-1], -steps[..., 1:]
        peaked = np.flatnonzero((up * down > 0) & (np.abs(up + down) > 2 * least))
        *outer, column = np.unravel_index(peaked, up.shape)
        return cls(planes, (*outer, column + 1))

    @property
    def values(self) -> Array:
        return np.asarray(self.planes[self.index])

    def places(self, offsets: Array) -> tuple[Index, Array]:
        """The index of each neighbour, as (offset, sample), and whether it lies inside."""
        *outer, y, x = self.index
        rows, columns = y + offsets[:, :1], x + offsets[:, 1:]
        height, width = self.planes.shape[-2:]
        held = rows.clip(0, height - 1), columns.clip(0, width - 1)
        return (*outer, *held), (held[0] == rows) & (held[1] == columns)

    @cached_property
    def around(self) -> Array:
        """(offset, sample), with NaN beyond the edge."""
        index, inside = self.places(OFFSETS)
        return np.where(inside, self.planes[index], np.nan)

    def only(self, chosen: Array) -> "Suspects":
        return Suspects(self.planes, tuple(along[chosen] for along in self.index))


class Ranked(NamedTuple):
    """Of each sample's neighbours. `low` and `high` leave out the most extreme."""

    low: Array
    median: Array
    high: Array
    enough: Array

    @classmethod
    def of(cls, neighbours: Array, left_out: int) -> "Ranked":
        ranked, count = np.sort(neighbours, axis=0), np.isfinite(neighbours).sum(axis=0)
        skipped = np.minimum(left_out, (count - 1) // 2)
        ranks = np.stack([skipped, count // 2, count - 1 - skipped])
        low, median, high = np.take_along_axis(ranked, ranks, axis=0)
        return cls(low, median, high, count > 2)

    def excess(self, values: Array) -> Array:
        return np.asarray(np.maximum(values - self.high, self.low - values))


def _clear_of_noise(suspects: Suspects, ranked: Ranked, deviation: Deviation) -> Array:
    """Photon noise has a long bright tail, so the noise is that of a somewhat brighter sample."""
    own = deviation(suspects.index, ranked.median)
    brighter = ranked.median + np.minimum(suspects.values - ranked.median, DEVIATIONS * own).clip(0)
    limit = DEVIATIONS * deviation(suspects.index, brighter)
    return np.asarray(ranked.enough & (ranked.excess(suspects.values) > limit))


def _single(suspects: Suspects, deviation: Deviation) -> tuple[Array, Array]:
    """Which are spots of one sample or two, and the value that each should have."""
    near = Ranked.of(suspects.around[NEAR], left_out=1)
    stands_out = near.excess(suspects.values) > SPREADS * (near.high - near.low)
    alike = np.abs(suspects.around - suspects.values) < np.abs(suspects.around - near.median)
    ends_a_line = alike[NEAR].any(axis=0) & alike[RING].any(axis=0)
    # Beside a star the neighbours differ widely, but none is darker than the sky around it.
    ring = Ranked.of(suspects.around[RING], left_out=1)
    depth = np.minimum(near.low, ring.low) - suspects.values
    stands_out |= depth > SPREADS * (ring.median - ring.low)
    return stands_out & ~ends_a_line & _clear_of_noise(suspects, near, deviation), near.median


def _spread_out(suspects: Suspects, deviation: Deviation) -> tuple[Array, Array]:
    """The same for the middles of spots of 3 × 3, judged by the ring around those."""
    ring, whole_ring = (Ranked.of(suspects.around[RING], left_out) for left_out in (5, 1))
    rise = suspects.values - ring.median
    skirt = np.sign(rise) * (suspects.around[NEAR] - ring.median)
    peaked = np.fmax.reduce(skirt, axis=0) < SKIRT * np.abs(rise)
    stands_out = whole_ring.excess(suspects.values) > PLAIN_SPREADS * (ring.high - ring.low)
    return peaked & stands_out & _clear_of_noise(suspects, whole_ring, deviation), ring.median


def in_print(spots: Suspects, grounds: Array) -> Array:
    """Which have thin strokes of much the same ink nearby, as the dot of an i has."""
    side = 2 * PRINT_RIM + 1
    offsets = np.indices((side, side)).reshape(2, -1).T - PRINT_RIM
    index, inside = spots.places(offsets)
    depth = (spots.planes[index] - grounds) / (spots.values - grounds)
    ink = (inside & (depth > 1 / 2)).reshape(side, side, -1)
    ink[PRINT_RIM - 1 : PRINT_RIM + 2, PRINT_RIM - 1 : PRINT_RIM + 2] = False
    wide = np.pad(ink, [(STROKE, STROKE), (STROKE, STROKE), (0, 0)], "edge")

    def moved(down: int, across: int) -> Array:
        return wide[STROKE + down :, STROKE + across :][:side, :side]

    thin = (~moved(STROKE, 0) & ~moved(-STROKE, 0)) | (~moved(0, STROKE) & ~moved(0, -STROKE))
    joined = np.any([moved(*offset) for offset in OFFSETS[NEAR]], axis=0)
    return np.asarray((ink & thin & joined).sum(axis=(0, 1)) >= FEWEST_IN_PRINT)


def without_spots(planes: Array, deviation: Deviation, least: float, dark_only: bool) -> Array:
    """A mended copy of (colour, ..., row, column). `least` is the lowest deviation."""
    suspects, mended = Suspects.steep(planes, DEVIATIONS * least / 2), planes.copy()
    single, medians = _single(suspects, deviation)
    spread, grounds = _spread_out(suspects, deviation)
    for chosen, levels in ((single, medians), (spread, grounds)):
        if dark_only:
            chosen &= suspects.values < levels
        chosen[chosen] = ~in_print(suspects.only(chosen), levels[chosen])
    mended[suspects.only(single).index] = medians[single]
    _mend_skirts(mended, suspects.only(spread), grounds[spread], deviation)
    if len(planes) > 1:
        _mend_other_colours(mended, planes, deviation)
    return mended


def _mend_skirts(mended: Array, middles: Suspects, grounds: Array, deviation: Deviation) -> None:
    index, inside = middles.places(OFFSETS[NEAR])
    skirt = np.sign(middles.values - grounds) * (middles.around[NEAR] - grounds)
    raised = inside & (skirt > DEVIATIONS / 2 * deviation(middles.index, grounds))
    # A lone spot is better mended from its nearest neighbours.
    has_skirt = raised[SIDES].sum(axis=0) > 2
    raised &= has_skirt
    mended[tuple(np.broadcast_to(along, raised.shape)[raised] for along in index)] = (
        np.broadcast_to(grounds, raised.shape)[raised]
    )
    mended[middles.only(has_skirt).index] = grounds[has_skirt]


def _mend_other_colours(mended: Array, planes: Array, deviation: Deviation) -> None:
    """A white spot that was mended in two colours would be left in the third."""
    taken = np.nan_to_num(planes - mended)
    hit = taken.any(axis=0)
    others = Suspects(planes, np.nonzero(hit & (taken == 0)))
    index, _ = others.places(OFFSETS)
    sound = np.where(hit[index[1:]], np.nan, others.around)
    near, wide = Ranked.of(sound[NEAR], left_out=0), Ranked.of(sound, left_out=0)
    median = np.where(near.enough, near.median, wide.median)
    rise = np.sign(taken.sum(axis=0)[others.index[1:]]) * (others.values - median)
    stands_out = rise > IN_OTHER_COLOURS * deviation(others.index, median)
    mended[others.only(stands_out).index] = median[stands_out]


def _salt(planes: Array, extremes: tuple[float, ...]) -> tuple[Suspects, Array, Array]:
    """The samples at an extreme that are far from the others around them.

    With them come the value that each should have, and whether it is alone.
    """
    suspects = Suspects(planes, np.nonzero(np.isin(planes, extremes)))
    alike = suspects.around == suspects.values
    others = np.where(np.isin(suspects.around, extremes), np.nan, suspects.around)
    near, wide = Ranked.of(others[NEAR], left_out=0), Ranked.of(others, left_out=5)
    salt = (alike.sum(axis=0) <= MOST_SALT) & (np.isfinite(others).sum(axis=0) >= FEWEST_TO_JUDGE)
    median = np.where(near.enough, near.median, wide.median)
    salt &= np.abs(suspects.values - median) > np.fmin(wide.high - wide.low, near.high - near.low)
    return suspects.only(salt), median[salt], ~alike[NEAR].any(axis=0)[salt]


def salt_share(windows: Array, extremes: tuple[float, ...]) -> float:
    """The share of the samples that have one of these values, alone and far from the rest."""
    salt, medians, alone = _salt(windows, extremes)
    # Noise that is clipped at an extreme also leaves lone samples there, but close to the rest.
    far = np.abs(salt.values - medians) > np.nanmax(np.abs(windows - np.nanmedian(windows))) / 2
    return float((alone & far).sum() / windows.size)


def without_salt(planes: Array, extremes: tuple[float, ...], noise: float) -> Array:
    """A mended copy of (colour, ..., row, column), whose `noise` has about this deviation."""
    salt, medians, _ = _salt(planes, extremes)
    # Noise that is clipped reaches an extreme too.
    clear = np.abs(salt.values - medians) > DEVIATIONS / 2 * noise
    mended = planes.copy()
    mended[salt.only(clear).index] = medians[clear]
    if len(planes) > 1:
        _mend_other_colours(mended, planes, lambda _, at: np.full(at.shape, noise))
    return mended
