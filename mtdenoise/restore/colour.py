"""An orthonormal basis of luma and two colour differences. It preserves distances and noise."""

import numpy as np

from ..splitting.algorithms import Array

_BASIS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def to_opponent(rgb: Array) -> Array:
    """Rotate the first axis from RGB."""
    return np.einsum("ij,j...->i...", _BASIS.astype(rgb.dtype), rgb)


def to_rgb(opponent: Array) -> Array:
    return np.einsum("ji,j...->i...", _BASIS.astype(opponent.dtype), opponent)


def gradient_weights(channels: int, spacing: tuple[float, ...], chroma: float | None) -> Array:
    """What multiplies each difference, (axis, channel)."""
    per_channel = [1.0] * channels if chroma is None else [1.0, chroma, chroma]
    return np.outer(1 / np.array(spacing), per_channel)
