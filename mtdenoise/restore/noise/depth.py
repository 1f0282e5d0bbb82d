"""What the neighbouring slices of a volume, or frames of a series, have in common."""

from typing import NamedTuple

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import AREA, SIDE, SLAB, cosines, patch_dct
from mtdenoise.core.transforms.colour import to_opponent
from .description import Noise
from .survey import Survey

PLAINLY_SHARED = 0.7
"""Slices share noise if the finest wave in depth has less than this share of the usual power."""
LEAST_FACTOR = 0.15
FEWEST_CELLS = 36
QUIET_SHARE = 1 / 3
"""The noise is read in this share of the cells, which hold least of the subject."""


class Depth(NamedTuple):
    """How far neighbouring slices agree.

    Attributes:
        shared: If they share noise, the factor on it at each frequency in depth.
        likeness: The share of the subject's detail that the mean of a slab holds. It is 1/4 for
            slices that have nothing to do with one another.
    """

    shared: Array | None = None
    likeness: float = 1.0


def read_depth(survey: Survey, noise: Noise) -> Depth:
    """The survey is of a volume, whose noise within the slices is known."""
    power = _power_in_depth(survey, noise)
    if power.shape[1] < FEWEST_CELLS:
        return Depth()
    total = power.mean(axis=0)
    quiet = total <= np.quantile(total, QUIET_SHARE)
    # The subject adds most to the slices' mean, so that wave gets what the others leave.
    of_noise = np.median(power[1:, quiet] / np.minimum(total[quiet], 1), axis=1)
    of_noise = np.insert(of_noise, 0, SLAB - of_noise.sum())
    is_shared = of_noise[-1] < PLAINLY_SHARED
    of_subject = (power.mean(axis=1) - (of_noise if is_shared else 1)).clip(0)
    return Depth(
        shared=np.sqrt(of_noise.clip(LEAST_FACTOR**2)).astype(np.float32) if is_shared else None,
        likeness=float(of_subject[0] / of_subject.sum()) if of_subject.any() else 1.0,
    )


def _power_in_depth(survey: Survey, noise: Noise) -> Array:
    """(frequency in depth, cell), of the detail in luma. Independent noise alone gives 1."""
    expected = np.square(noise.spectrum[0].ravel()[1:] / noise.sigma).sum()
    found = [np.zeros((SLAB, 0))]
    for region, values in survey.slabs():
        stabilised = noise.curve.stabilise(values) if noise.curve else values
        even = (stabilised - survey.span.centre) / noise.sigma
        luma = to_opponent(even)[0] if len(noise.spectrum) == 3 else even[0]
        waves = patch_dct(_cells(luma, survey.across, noise.period))
        if noise.field:
            factors = _cells(noise.field.over(region), survey.across, noise.period)
            waves /= factors.mean(axis=(1, 2), keepdims=True)
        detail = waves.reshape(SLAB, AREA, waves.shape[-1])[:, 1:]
        # A blank or missing slice has nothing to share.
        detail = detail[..., (np.abs(detail).max(axis=1) > 0).all(axis=0)]
        found.append(np.square(np.einsum("kz,zfn->kfn", cosines(SLAB), detail)).sum(axis=1))
    return np.concatenate(found, axis=1) / expected


def _cells(slab: Array, across: int | None, period: tuple[int, int]) -> Array:
    """One of the interleaved pictures of a slab, as (slice, 8, 8, cell)."""
    slices = np.moveaxis(slab, across or 0, 0)[:, :: period[0], :: period[1]]
    rows, columns = (length // SIDE for length in slices.shape[1:])
    cut = slices[:, : rows * SIDE, : columns * SIDE].reshape(SLAB, rows, SIDE, columns, SIDE)
    return cut.transpose(0, 2, 4, 1, 3).reshape(SLAB, SIDE, SIDE, rows * columns)
