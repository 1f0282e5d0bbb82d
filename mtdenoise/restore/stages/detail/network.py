"""The filter's arithmetic, for one shift of the patches. `_patches.h` is the same in C.

Everything is in units of the noise, and arrays are (channel, slice, row, column). `xp` is NumPy,
or JAX's NumPy in training, so that the weights are trained on the code that uses them.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import AREA, SIDE, cosines
from mtdenoise.core.arrays.networks import layer
from mtdenoise.core.arrays.regions import round_up

MAX_POWER = 4096.0
"""A coefficient's power is clipped to this, so that no input is far outside those of training."""
MAX_REMOVED = 6.0
"""No coefficient changes by more than this many standard deviations of its noise."""
FEATURE_SCALE = 0.25
LARGEST_EXPONENT = 20.0
MANTISSA_BITS = 23
EXPONENT_BIAS = 127
PANEL = 6
"""The kernel takes each matrix in panels of this many columns."""
FEATURE_STEP = FEATURE_SCALE / 2**11
HIDDEN_STEP = 1 / 256
"""The values of one step of each kind of input, as in `_patches.h`."""
LARGEST_INTEGER = 2**15 - 1
LARGEST_SUM = 60_000
"""If an output's weights of either sign add up to no more, its sum of products fits in 32 bits."""


@dataclass(frozen=True, eq=False)
class Network:
    """The weights for one noise spectrum. A patch has n = planes × 64 coefficients.

    A plane is a colour channel, or one of the `depth` slices that a volume's patch spans.

    Attributes:
        amplitude: The noise's standard deviation in each coefficient, (n,).
        first, second, last: Each layer's matrix, (inputs + 1, outputs), with the bias last.
        direct: What a coefficient's own features add to its two outputs, (6, n).
        window: The weight of each sample of a patch when patches are averaged, (n,).
    """

    depth: int
    amplitude: Array
    first: Array
    second: Array
    last: Array
    direct: Array
    window: Array


def shifts(depth: int) -> list[tuple[int, int, int]]:
    """List the offsets of the grids of patches, as (slice, row, column), on an even lattice."""
    if depth == 1:
        return plane_shifts(SIDE)
    return [((i + 2 * k) % depth, i, (3 * i + 4 * k) % SIDE) for k in (0, 1) for i in range(SIDE)]


def plane_shifts(count: int) -> list[tuple[int, int, int]]:
    """List the offsets of 4, 5 or 8 grids, on the lattice (i, 3i mod count) scaled to a patch.

    Each grid fewer saves time and loses a little.
    """
    offsets = [round(SIDE * i / count) for i in range(count)]
    return [(0, offsets[i], offsets[3 * i % count]) for i in range(count)]


def rough_log2(x: Any) -> Any:
    """Approximate log2 by straight lines between the powers of two, as a float's bits do."""
    exponent = x.view(np.int32) >> MANTISSA_BITS
    # Dividing by the power of two, where reading the bits would do, gives training a slope.
    power = (exponent << MANTISSA_BITS).view(np.float32)
    return (exponent - EXPONENT_BIAS).astype(np.float32) + (x / power - 1)


def rough_exp2(xp: Any, x: Any) -> Any:
    """Invert `rough_log2`."""
    x = xp.clip(x, -LARGEST_EXPONENT, LARGEST_EXPONENT)
    whole = xp.floor(x)
    return xp.exp2(whole) * (1 + x - whole)


def noise_in_patches(xp: Any, network: Network, b: Any, pilot: Any) -> tuple[Any, Any]:
    """Estimate the noise in `b` from one grid of patches, which tile the arrays exactly.

    Returns the noise, and the weight that it gets when the grids are averaged.
    """
    channels, depth = len(b), network.depth
    counts = (b.shape[1] // depth, b.shape[2] // SIDE, b.shape[3] // SIDE)
    across, along = np.kron(cosines(SIDE), cosines(SIDE)), cosines(depth)

    def transformed(picture: Any) -> Any:
        cut = picture.reshape(channels, counts[0], depth, counts[1], SIDE, counts[2], SIDE)
        patches = cut.transpose(1, 3, 5, 0, 2, 4, 6).reshape(-1, channels, depth, AREA)
        patches = xp.einsum("pczs,fs->pczf", patches, across)
        patches = xp.einsum("pczf,wz->pcwf", patches, along) if depth > 1 else patches
        return patches.reshape(len(patches), -1) / network.amplitude

    def stitched(patches: Any) -> Any:
        cut = patches.reshape(*counts, channels, depth, SIDE, SIDE)
        return cut.transpose(3, 0, 4, 1, 5, 2, 6).reshape(b.shape)

    def feature(coefficients: Any) -> Any:
        return FEATURE_SCALE * rough_log2(1 + xp.minimum(coefficients**2, MAX_POWER))

    # A patch's mean says nothing of its detail, so only its distance from the pilot's counts.
    is_mean = (np.arange(len(network.amplitude)) % (depth * AREA) == 0).astype(np.float32)
    measured, guessed = transformed(b), transformed(pilot)
    measured, guessed = measured - is_mean * guessed, (1 - is_mean) * guessed
    size, guide, residual = feature(measured), feature(guessed), feature(measured - guessed)

    hidden = xp.maximum(layer(xp, xp.concatenate([guide, residual], axis=1), network.first), 0)
    hidden = hidden + xp.maximum(layer(xp, hidden, network.second), 0)
    outputs = layer(xp, hidden, network.last)
    keep, trust, follow = xp.split(outputs, [len(is_mean), len(is_mean) + channels * depth], axis=1)
    of_size, of_guide, of_residual, usual, for_guide, for_residual = network.direct
    keep = keep + of_size * size + of_guide * guide + of_residual * residual
    follow = xp.repeat(follow, AREA, axis=1) + usual + for_guide * guide + for_residual * residual

    # Both are log odds. What is not kept of a coefficient gives way to a share of the pilot's.
    fallback = guessed / (1 + rough_exp2(xp, -follow))
    noise = (measured - fallback) / (1 + rough_exp2(xp, keep))
    noise = xp.clip(noise, -MAX_REMOVED, MAX_REMOVED)
    noise = (noise * network.amplitude).reshape(-1, channels, depth, AREA)
    noise = xp.einsum("pcwf,wz->pczf", noise, along) if depth > 1 else noise
    noise = xp.einsum("pczf,fs->pczs", noise, across)
    weight = rough_exp2(xp, trust)[:, :, None] * network.window.reshape(-1, AREA)
    return stitched(noise), stitched(weight)


@functools.lru_cache(maxsize=8)
def packed(network: Network) -> tuple[Array, ...]:
    """Pack a network for the kernel: the layers in 16-bit integers, and a table of the rest."""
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
        _in_integers(FEATURE_STEP * in_pairs, network.first[-1]),
        _in_integers(HIDDEN_STEP * network.second[:-1], network.second[-1]),
        _in_integers(HIDDEN_STEP * network.last[:-1], network.last[-1]),
        np.array(table, np.float32),
    )


def _in_integers(weights: Array, bias: Array) -> Array:
    """Quantise a layer as (panel, row, column): a row for each pair of inputs, scales, biases."""
    sums = np.maximum(weights.clip(0).sum(axis=0), (-weights).clip(0).sum(axis=0))
    scale = np.maximum(sums / LARGEST_SUM, np.abs(weights).max(axis=0) / LARGEST_INTEGER)
    whole = np.rint(weights / np.where(scale > 0, scale, 1)).astype(np.intc)
    pairs = (whole[0::2] & 0xFFFF) | (whole[1::2] << 16)
    rows = np.zeros((len(pairs) + 2, round_up(len(bias), PANEL)), np.intc)
    rows[:, : len(bias)] = np.vstack([pairs, np.array([scale, bias], np.float32).view(np.intc)])
    return rows.reshape(len(rows), -1, PANEL).swapaxes(0, 1).copy()
