"""The fast solver through the C kernel: its memory layout, and its steps as an iterator."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.regions import along
from ..arrays.types import Array
from .model import SLACK, Problem, Sums
from .steps import DualStep

try:
    from . import _kernel, _kernel64
except ImportError:
    BUILT = False
else:
    BUILT = True

B, U, W, Z = range(4)


def available() -> bool:
    """Whether the kernel was built, and MTDENOISE_NO_KERNEL does not turn it off."""
    return BUILT and not os.environ.get("MTDENOISE_NO_KERNEL")


@dataclass
class KernelIterate:
    """A step that is taken late, so that the kernel knows whether to measure it.

    Measuring fills in `w` and `y`, which are in the kernel's layout.
    """

    w: Array
    y: Array
    width: int
    take: Callable[[bool], tuple[float, ...]]
    measured: Sums | None = None

    @property
    def u(self) -> Array:
        return _joined(self.w, self.width)

    def flux(self, axis: int, position: int) -> Array:
        if axis == len(self.y) - 1:
            return self.y[axis, ..., position % 2, position // 2].copy()
        return _joined(
            self.y[axis][along(axis, slice(position, position + 1))], self.width
        ).squeeze(axis + 1)

    def sums(self) -> Sums:
        if self.measured is None:
            self.measured = Sums(*self.take(True))
        return self.measured


def kernel_steps(problem: Problem, gamma: float, start: str) -> Iterator[KernelIterate]:
    """The iterates of `fast_steps`."""
    dtype = problem.b.dtype
    channels, *space = problem.b.shape
    lambda1, lambda2, lambda3, lambda4 = problem.lambdas
    axes = max(len(space), 2)
    shape = _as_three(space, 1)
    depth, height, width = shape
    stride = ((width + 1) // 2 // _kernel.LANES + 1) * _kernel.LANES
    state, scratch = _aligned_zeros(
        dtype,
        (Z + 2 * axes, channels, depth * height + 2, 2, stride),
        (_kernel.scratch_rows(channels, height), 2 * stride),
    )
    planes = state[:, :, 1:-1].reshape(len(state), channels, *space[:-1], 2, stride)
    for odd in (0, 1):
        planes[B, ..., odd, : (width + 1 - odd) // 2] = problem.b[..., odd::2]
    if start == "input":
        np.multiply(state[B], 1 / (1 + lambda1), out=state[U])
    sweep = partial(
        (_kernel if dtype == np.float32 else _kernel64).step,
        state,
        scratch,
        np.ascontiguousarray(np.broadcast_to(problem.weights, (axes, channels)), dtype),
        shape,
        _as_three([part.start for part in problem.core], 0),
        _as_three([part.stop for part in problem.core], 1),
        (lambda1, lambda2, lambda3, 1 / lambda4, 1 - SLACK * problem.epsilon),
    )
    step = DualStep(problem)
    while True:
        take = partial(sweep, step.now, step.next / step.now, gamma)
        iterate = KernelIterate(planes[W], planes[-len(space) :], width, take)
        yield iterate
        step.advance(iterate)
        if iterate.measured is None:
            take(False)


def _as_three(values: list[int], missing: int) -> tuple[int, ...]:
    """Per-axis values in the kernel's order, where an image lacks the middle axis."""
    *outer, last = values
    return (*outer, *[missing] * (2 - len(outer)), last)


def _aligned_zeros(dtype: np.dtype, *shapes: tuple[int, ...]) -> list[Array]:
    """Arrays on cache-line boundaries, cut from one allocation so that it gets huge pages."""
    sizes = [math.prod(shape) for shape in shapes]
    memory = np.zeros(sum(sizes) + _kernel.LANES, dtype)
    first = -memory.ctypes.data // memory.itemsize % _kernel.LANES
    parts = np.split(memory[first : first + sum(sizes)], np.cumsum(sizes)[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _joined(lines: Array, width: int) -> Array:
    """Rows in their natural order, from (..., even or odd, padded column)."""
    rows = np.empty((*lines.shape[:-2], width), lines.dtype)
    for odd in (0, 1):
        rows[..., odd::2] = lines[..., odd, : (width + 1 - odd) // 2]
    return rows
