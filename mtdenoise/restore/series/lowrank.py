"""Finding the significant changes in each patch of a series, and restoring a result along them.

A patch over time is a matrix of (frame, sample). Noise alone gives it no singular value beyond the
edge of Marchenko and Pastur's law, so any larger one is a change in the scene. What the larger ones
leave measures the noise, as in Veraart and others' MP-PCA.
"""

from typing import NamedTuple

import numpy as np

from mtdenoise.core.arrays import Array

# Values with no derivation beside them were set by trial, on drawn and real series.
MAX_RANK = 16
ITERATIONS = 5
"""The steps of subspace iteration, which is several times quicker than a full decomposition."""
MIN_PEAK = 1.2
"""Noise is seldom quite white or even, so the edge allows for at least this spectral peak."""
MIN_NEW_SHARE = 0.02
"""A spatial map counts only if about this share of its length lies outside the other maps."""
LASTING_Z_SCORE = 2.5
BRIEF_Z_SCORE = 4.0
"""A trace is significant from these z-scores: of its variance, or of any one frame."""
TINY = 1e-12


class Fidelity(NamedTuple):
    """How fully changes are restored. More keeps more of their amplitude, and more noise.

    Attributes:
        taper_exponent: The power of the taper by which a patch's samples are weighted in the fit.
            At 1, overlapping patches add up to an unbiased trace.
        temporal_share: How much is restored along the time courses, after the spatial maps.
    """

    taper_exponent: float
    temporal_share: float


FRAMES_APART = Fidelity(1.0, 0.55)
FRAMES_TOGETHER = Fidelity(0.4, 0.0)
"""Frames that help one another lose less of a lasting change to begin with."""


class Components(NamedTuple):
    """What was found in some patches.

    Attributes:
        courses: Orthonormal time courses, (patch, frame, rank). Insignificant ones are zero.
        rank: How many are significant in each patch.
        variance: That of each patch's noise.
    """

    courses: Array
    rank: Array
    variance: Array

    @property
    def is_saturated(self) -> Array:
        """Marks the patches that may have more changes than were sought."""
        return np.asarray(self.rank == self.courses.shape[2])


def find_components(changes: Array, samples: Array, peak: float) -> Components:
    """Decompose (patch, frame, sample), from which the mean over time was subtracted.

    Args:
        samples: How many samples of each patch are present. The others are zero.
        peak: The noise spectrum's greatest amplitude over its RMS, which is 1 for white noise.
    """
    frames = changes.shape[1] - 1
    powers, courses = _leading(changes, min(MAX_RANK, frames // 2))
    total = np.einsum("ptn,ptn->p", changes, changes, dtype=np.float64)
    edge = np.square(np.sqrt(samples) + max(peak, MIN_PEAK) * np.sqrt(frames))
    # The rank and the noise depend on each other. From the greatest rank, they settle quickly.
    is_significant = np.arange(powers.shape[1]) < samples[:, None] / 2
    for _ in range(4):
        rank = is_significant.sum(axis=1)
        left = (total - (powers * is_significant).sum(axis=1)).clip(0)
        variance = left / np.maximum((samples - rank) * (frames - rank), 1)
        is_significant &= powers > (edge * variance)[:, None] + TINY
    return Components(courses * is_significant[:, None], is_significant.sum(axis=1), variance)


def _leading(matrices: Array, count: int) -> tuple[Array, Array]:
    """Return the largest squared singular values of each matrix, and their left vectors."""
    is_wide = matrices.shape[1] <= matrices.shape[2]
    wide = matrices if is_wide else matrices.swapaxes(1, 2)
    gram = wide @ wide.swapaxes(1, 2)
    basis = np.random.default_rng(0).standard_normal((gram.shape[1], count), np.float32)
    for _ in range(ITERATIONS):
        basis = np.linalg.qr(gram @ basis)[0]
    powers, rotation = np.linalg.eigh(basis.swapaxes(1, 2) @ gram @ basis)
    powers, vectors = powers[:, ::-1].clip(TINY), basis @ rotation[:, :, ::-1]
    return powers, vectors if is_wide else matrices @ vectors / np.sqrt(powers)[:, None]


def varies_along(changes: Array, maps: Array, deviation: Array) -> Array:
    """Mark the patches in which a map's trace varies by more than noise of this deviation would.

    That finds a change that is too faint to stand out among all the possible maps.
    """
    unit = maps / (np.linalg.norm(maps, axis=2, keepdims=True) + TINY)
    powers = np.square(changes @ unit.swapaxes(1, 2)) / (np.square(deviation)[:, None, None] + TINY)
    is_lasting = powers.mean(axis=1) > 1 + LASTING_Z_SCORE * np.sqrt(2 / changes.shape[1])
    return np.asarray((is_lasting | (powers.max(axis=1) > BRIEF_Z_SCORE**2)).any(axis=1))


def significant_part(
    removed: Array, kept: Array, courses: Array, still_maps: Array, taper: Array, fidelity: Fidelity
) -> Array:
    """Return the part of what a filter `removed` that must go back, as (patch, frame, sample).

    That is its projection onto some spatial maps, in each frame by itself, so the trace of each map
    is the measured one. They are the `still_maps`, and what the filter `kept` of each component.
    """
    courses = courses[:, :, : int(courses.any(axis=(0, 1)).sum())]
    maps = np.concatenate([still_maps, courses.swapaxes(1, 2) @ kept], axis=1).astype(np.float64)
    maps /= np.linalg.norm(maps, axis=2, keepdims=True) + TINY
    weighted = maps * (taper / taper.mean()) ** fidelity.taper_exponent
    gram = weighted @ maps.swapaxes(1, 2) + MIN_NEW_SHARE**2 * np.eye(maps.shape[1])
    dual, maps = (np.linalg.inv(gram) @ weighted).astype(np.float32), maps.astype(np.float32)
    traces = removed @ dual.swapaxes(1, 2)
    left = courses.swapaxes(1, 2) @ removed - courses.swapaxes(1, 2) @ traces @ maps
    weights = np.concatenate([traces, fidelity.temporal_share * courses], axis=2)
    return np.asarray(weights @ np.concatenate([maps, left], axis=1))
