"""The tables of a JPEG that is no longer one, read from its pixels.

Each wave of each block was rounded to a multiple of its step. Unless the picture has since been
cropped or changed, the waves still lie there, to within the rounding of the pixels.
"""

import functools
from typing import NamedTuple

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import AREA, SIDE
from mtdenoise.core.arrays.scales import PLANE
from .coding import BLACK, WHITE, Coding, usual_tables
from .planes import UNIT, as_stored, halved_axes, in_blocks, in_planes

LARGEST = 255
"""Of a step, and of the waves that are counted."""
ROUNDING = 1
"""Rounding the pixels seldom moves a wave by more."""
CHANCES = (0.76, 0.11, 0.02)
"""That a wave lies on a multiple of its step, at one level to a given side of it, or elsewhere."""
SURE = 8.0
"""A step is known if the logarithm of its odds against chance is over this."""
FEWEST_WAVES = 8
"""A frequency at which fewer waves stand out from the rounding may show no step."""
FEWEST_BLOCKS = 24
"""Fewer different blocks, as in a drawing, could lie on some steps by chance."""
UNLIKE = 0.5
"""The logarithms of an encoder's steps typically lie within this of one of libjpeg's tables."""
BEND, RARELY = 7.0, 1e-4
"""Rounding alone gives chroma a third difference of more than the first as rarely as that."""


class Steps(NamedTuple):
    """For each of the 64 frequencies of a plane.

    Attributes:
        likeliest, odds: The step, and the logarithm of its odds against chance.
        waves: How many waves stand out from the rounding.
    """

    likeliest: Array
    odds: Array
    waves: Array

    @property
    def known(self) -> Array:
        # Faint waves that were never rounded crowd at 2 as well.
        return np.asarray((self.odds > SURE) & (self.likeliest > 2 * ROUNDING))

    @property
    def fit(self) -> float:
        return float(self.odds[self.known].sum() / max(self.waves.sum(), FEWEST_WAVES))

    def misfits(self, tables: Array) -> Array:
        """How far each known step lies from that of each table, as (table, frequency)."""
        return np.asarray(np.abs(np.log(tables / self.likeliest))[:, self.known])

    def nearest(self, tables: Array) -> int:
        return int(self.misfits(tables).sum(axis=1).argmin())

    def completed(self, usual: Array) -> Array:
        """If most of the known steps are those of this usual table, it is that table."""
        if not self.known.any() or np.median(self.misfits(usual[None])) == 0:
            return usual
        coarsest = self.likeliest[self.known].max()
        return np.where(self.known, self.likeliest, np.minimum(usual, coarsest))

    @property
    def are_a_table(self) -> bool:
        tables, known = usual_tables()[0], self.known.sum()
        if known < max(3, np.sum(self.waves >= FEWEST_WAVES) / 2):
            return False
        return bool(np.median(self.misfits(tables)[self.nearest(tables)]) < UNLIKE)


def recovered(windows: list[Array]) -> Coding | None:
    """From grey or RGB pieces on the grid of the blocks, in levels about the middle.

    If each of R, G and B was coded as a grey picture, the result has one plane.
    """
    pieces = np.concatenate(windows, axis=1)
    clipped = np.any((pieces <= BLACK) | (pieces >= WHITE), axis=0, keepdims=True)
    planes = in_planes(pieces)
    luma, is_grey = _steps(planes[:1], clipped), len(planes) == 1
    if not is_grey and (green := _steps(pieces[1:2], clipped)).fit > luma.fit + 0.1:
        luma, is_grey = green, True
    if not luma.are_a_table:
        return None
    for_luma, for_chroma = usual_tables()
    quality = luma.nearest(for_luma)
    tables = [luma.completed(for_luma[quality])]
    if is_grey:
        return Coding(np.array(tables, np.float32).reshape(-1, SIDE, SIDE))
    down, across = (_subsampling(np.where(clipped, np.nan, planes[1:]), axis) for axis in PLANE)
    axes = halved_axes((down, across))
    stored = np.concatenate([as_stored(in_planes(each)[1:], axes) for each in windows], axis=1)
    tables += 2 * [_steps(stored, np.zeros(stored.shape, bool)).completed(for_chroma[quality])]
    return Coding(np.array(tables, np.float32).reshape(-1, SIDE, SIDE), (down, across))


def _subsampling(chroma: Array, axis: int) -> int:
    """A decoder doubles chroma along straight lines, so every other third difference is zero."""
    bends = np.moveaxis(np.abs(np.diff(chroma, 3, axis)) > BEND, axis, 0)
    # Some of those at the end of each square would span two windows.
    phases = np.arange(len(bends)) % UNIT
    even, odd = (bends[(phases % 2 == odd) & (phases < UNIT - 3)].sum() for odd in (0, 1))
    return 2 if odd <= even / 4 + RARELY * bends.size else 1


def _steps(planes: Array, clipped: Array) -> Steps:
    """A block with a clipped pixel no longer lies on the steps."""
    count, height, _ = planes.shape
    spoiled = clipped.reshape(count, height // SIDE, SIDE, -1, SIDE).any(axis=(2, 4))
    waves = np.rint(np.abs(in_blocks(np, planes)[~spoiled])).astype(np.int16)
    waves[(waves <= ROUNDING) | (waves > LARGEST)] = 0
    distinct = {block.tobytes() for block in waves}
    if len(distinct) < FEWEST_BLOCKS:
        return Steps(np.ones(AREA), np.zeros(AREA), np.zeros(AREA))
    waves = np.frombuffer(b"".join(distinct), np.int16).reshape(-1, AREA)
    places = waves + (LARGEST + 1) * np.arange(AREA)
    counts = np.bincount(places.ravel(), minlength=(LARGEST + 1) * AREA).reshape(AREA, -1)[:, 1:]
    odds = np.einsum("fw,sw->fs", counts.astype(np.float32), _odds())
    return Steps(odds.argmax(axis=1) + 1, odds.max(axis=1), counts.sum(axis=1))


@functools.cache
def _odds() -> Array:
    """The logarithm of the odds that each size of wave gives to each step, as (step, size)."""
    size = np.arange(1, LARGEST + 1, dtype=np.int16)
    step, (on, beside, elsewhere) = size[:, None], CHANCES
    rest = size % step
    chance = on * (rest == 0) + beside * (rest == 1) + beside * (rest == step - 1)
    return np.asarray(np.log(step * chance + elsewhere), np.float32)
