"""Shrinking, enlarging and smoothing along an array's last axes."""

import math
from collections.abc import Sequence

import numpy as np

from mtdenoise.core import native
from . import Array

PLANE = (-2, -1)
BROAD_BOX = 5
"""The broad part of a picture is the mean of so many samples a side, at a quarter of the size."""


def _part(values: Array, axis: int, part: slice) -> Array:
    index = [slice(None)] * values.ndim
    index[axis] = part
    return values[tuple(index)]


def _with_ends(values: Array, axis: int, before: int, after: int) -> Array:
    """The values with the first and the last along an axis repeated."""
    first, last = _part(values, axis, slice(1)), _part(values, axis, slice(-1, None))
    return np.concatenate([first] * before + [values] + [last] * after, axis)


def _suits_kernel(values: Array, axes: Sequence[int]) -> bool:
    in_planes = axes is PLANE or [axis % values.ndim - values.ndim for axis in axes] == list(PLANE)
    usual = in_planes and values.dtype == np.float32 and values.size > 0
    return usual and native.kernel("scales") is not None


def _by_kernel(name: str, values: Array, growth: float = 1) -> Array:
    plane = [math.ceil(growth * length) for length in values.shape[-2:]]
    result = np.empty((*values.shape[:-2], *plane), np.float32)
    planes = np.require(values, requirements=["C", "A"]).reshape(-1, *values.shape[-2:])
    getattr(native.kernel("scales"), name)(planes, result.reshape(-1, *plane))
    return result


def halved(values: Array, axes: Sequence[int] = PLANE) -> Array:
    """The mean of each pair along these axes. An odd sample at the end pairs with itself."""
    if _suits_kernel(values, axes):
        return _by_kernel("halve", values, growth=1 / 2)
    for axis in axes:
        if values.shape[axis] % 2:
            values = _with_ends(values, axis, 0, 1)
        values = _part(values, axis, slice(0, None, 2)) + _part(values, axis, slice(1, None, 2))
    return values * 0.5 ** len(axes)


def doubled(values: Array, axes: Sequence[int] = PLANE) -> Array:
    """The linear interpolation that undoes `halved`."""
    if _suits_kernel(values, axes):
        return _by_kernel("enlarge", values, growth=2)
    for axis in reversed(axes):
        shape = list(values.shape)
        shape[axis] *= 2
        near, far = 0.75 * values, _with_ends(0.25 * values, axis, 1, 1)
        values = np.empty(shape, values.dtype)
        np.add(near, _part(far, axis, slice(-2)), out=_part(values, axis, slice(0, None, 2)))
        np.add(near, _part(far, axis, slice(2, None)), out=_part(values, axis, slice(1, None, 2)))
    return values


def broad_part(values: Array, axes: Sequence[int]) -> Array:
    """A smooth mean over some 20 samples. Pieces agree if they start on multiples of 4."""
    small = box_mean(halved(halved(values, axes), axes), BROAD_BOX, axes)
    return doubled(doubled(small, axes), axes)[tuple(map(slice, values.shape))]


def box_mean(values: Array, side: int, axes: Sequence[int] = PLANE) -> Array:
    """The mean of the box around each sample. `side` is odd."""
    if side in (3, 5) and _suits_kernel(values, axes):
        return _by_kernel(f"box{side}", values)
    for axis in axes:
        length, padded = values.shape[axis], _with_ends(values, axis, side // 2, side // 2)
        values = _part(padded, axis, slice(length)) + _part(padded, axis, slice(1, 1 + length))
        for start in range(2, side):
            values += _part(padded, axis, slice(start, start + length))
    return values * side ** -len(axes)
