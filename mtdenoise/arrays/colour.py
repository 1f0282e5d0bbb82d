"""An orthonormal basis of luma and two colour differences. It preserves distances and noise."""

import numpy as np

from .types import Array

_BASIS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def to_opponent(rgb: Array) -> Array:
    """Rotate the first axis from RGB."""
    return np.einsum("ij,j...->i...", _BASIS.astype(rgb.dtype), rgb)


def to_rgb(opponent: Array) -> Array:
    return np.einsum("ji,j...->i...", _BASIS.astype(opponent.dtype), opponent)
