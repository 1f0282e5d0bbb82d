"""The orthonormal discrete cosine transform of small patches.

It avoids matrix products, since BLAS rounds differently with its number of threads.
"""

import functools

import numpy as np

from . import Array

SIDE = 8
"""A patch has this many rows and columns. Noise is described at the frequencies of one."""
SLAB = 4
"""The slices that a patch of a volume spans."""
FREQUENCY = np.indices((SIDE, SIDE)).sum(axis=0)
"""How fine each of a patch's waves is, from 0 to 14."""
AREA = SIDE * SIDE
COARSE = FREQUENCY <= 5
"""The frequencies whose noise total variation has to work against."""


@functools.cache
def cosines(length: int) -> Array:
    """The DCT-II as a float32 matrix, (frequency, position)."""
    waves = np.cos(np.pi / length * np.outer(np.arange(length), np.arange(length) + 0.5))
    return (waves / np.sqrt(np.square(waves).sum(axis=1, keepdims=True))).astype(np.float32)


def patch_dct(patches: Array) -> Array:
    """The transform of (..., row, column, patch) along its rows and columns."""
    height, width = patches.shape[-3:-1]
    across = np.einsum("vx,...yxn->...yvn", cosines(width), patches)
    return np.einsum("uy,...yvn->...uvn", cosines(height), across)


def noise_level(spectrum: Array) -> float:
    """The level of noise whose amplitudes are `spectrum`, (channel, 8, 8)."""
    return float(np.sqrt(np.mean(np.square(spectrum[:, COARSE]))))
