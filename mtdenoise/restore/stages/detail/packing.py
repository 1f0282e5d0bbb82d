"""A network as the C kernel takes it, with its layers in 16-bit integers."""

import functools

import numpy as np

from mtdenoise.core.arrays.regions import round_up
from mtdenoise.core.arrays.types import Array

from .network import FEATURE_SCALE, Network

PANEL = 6
"""The kernel takes each matrix in panels of this many columns."""
FEATURE_STEP = FEATURE_SCALE / 2**11
HIDDEN_STEP = 1 / 256
"""The values of one step of each kind of input, as in `_patches.h`."""
LARGEST_INTEGER = 2**15 - 1
LARGEST_SUM = 60_000
"""If an output's weights of either sign add up to no more, its sum of products fits in 32 bits."""


@functools.lru_cache(maxsize=8)
def packed(network: Network) -> tuple[Array, ...]:
    """The three layers, and the table of what belongs to each coefficient."""
    guide, residual = np.split(network.first[:-1], 2)
    in_pairs = np.stack([guide, residual], axis=1).reshape(-1, guide.shape[1])
    of_size, of_guide, of_residual, usual, for_guide, for_residual = network.direct
    table = [
        network.amplitude,
        1 / network.amplitude,
        *(FEATURE_STEP * row for row in (of_size, of_guide, of_residual)),
        usual,
        *(FEATURE_STEP * row for row in (for_guide, for_residual)),
        network.window,
    ]
    return (
        _layer(FEATURE_STEP * in_pairs, network.first[-1]),
        _layer(HIDDEN_STEP * network.second[:-1], network.second[-1]),
        _layer(HIDDEN_STEP * network.last[:-1], network.last[-1]),
        np.array(table, np.float32),
    )


def _layer(weights: Array, bias: Array) -> Array:
    """(panel, row, column): a row for each pair of inputs, then the scales and the biases."""
    sums = np.maximum(weights.clip(0).sum(axis=0), (-weights).clip(0).sum(axis=0))
    scale = np.maximum(sums / LARGEST_SUM, np.abs(weights).max(axis=0) / LARGEST_INTEGER)
    whole = np.rint(weights / np.where(scale > 0, scale, 1)).astype(np.intc)
    pairs = (whole[0::2] & 0xFFFF) | (whole[1::2] << 16)
    rows = np.zeros((len(pairs) + 2, round_up(len(bias), PANEL)), np.intc)
    rows[:, : len(bias)] = np.vstack([pairs, np.array([scale, bias], np.float32).view(np.intc)])
    return rows.reshape(len(rows), -1, PANEL).swapaxes(0, 1).copy()
