"""The two splitting algorithms, each an endless iterator of steps."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Resolvent = Callable[[Array], Array]


@dataclass(frozen=True)
class Step:
    """One iteration. Its arrays are new, so a step may be kept.

    Attributes:
        z: The governing variable after the update, one copy along the first axis.
        x: What each of the n resolvents returned. All tend to one zero of the sum.
        change: What the update added to `z`.
    """

    z: Array
    x: Sequence[Array]
    change: Array

    @property
    def residual(self) -> float:
        """The norm of `change`, which is zero exactly at a fixed point."""
        return math.sqrt(np.square(self.change).sum())


def malitsky_tam(resolvents: Sequence[Resolvent], z0: ArrayLike, gamma: float) -> Iterator[Step]:
    """Find a zero of A_1 + ... + A_n, keeping n - 1 copies of the variable.

    Args:
        resolvents: The maps (Id + A_i)⁻¹, at least two. They must not change their argument.
        z0: The start, with n - 1 copies along its first axis.
        gamma: The relaxation, in (0, 1). Two operators allow (0, 2).
    """
    start = _checked(resolvents, z0, len(resolvents) - 1, gamma, 2 if len(resolvents) == 2 else 1)
    first, *middle, last = resolvents

    def steps(z: Array) -> Iterator[Step]:
        while True:
            x = [first(z[0])]
            for i, resolvent in enumerate(middle, 1):
                x.append(resolvent(z[i] + x[-1] - z[i - 1]))
            x.append(last(x[0] + x[-1] - z[-1]))
            change = _relaxed_differences(gamma, x[1:], x[:-1], like=z)
            z = z + change
            yield Step(z, x, change)

    return steps(start)


def douglas_rachford(
    resolvents: Sequence[Resolvent], z0: ArrayLike, gamma: float = 1.0
) -> Iterator[Step]:
    """Find a zero of A_1 + ... + A_n in the product space, keeping n copies of the variable.

    Args:
        resolvents: As for `malitsky_tam`.
        z0: The start, with n copies along its first axis.
        gamma: The relaxation, in (0, 2). 1 is the classical algorithm.
    """
    start = _checked(resolvents, z0, len(resolvents), gamma, 2)

    def steps(z: Array) -> Iterator[Step]:
        while True:
            x = [resolvent(copy) for resolvent, copy in zip(resolvents, z, strict=True)]
            diagonal = (2 * sum(x) - z.sum(axis=0)) / len(x)
            change = _relaxed_differences(gamma, [diagonal] * len(x), x, like=z)
            z = z + change
            yield Step(z, x, change)

    return steps(start)


def _relaxed_differences(
    gamma: float, to: Sequence[Array], start: Sequence[Array], like: Array
) -> Array:
    # Written in place: stacking the operands first would double the memory traffic.
    change = np.empty_like(like)
    for i, (a, b) in enumerate(zip(to, start, strict=True)):
        np.subtract(a, b, out=change[i, ...])
    change *= gamma
    return change


def _checked(
    resolvents: Sequence[Resolvent], z0: ArrayLike, copies: int, gamma: float, limit: int
) -> Array:
    if len(resolvents) < 2:
        raise ValueError(f"at least 2 resolvents are needed, got {len(resolvents)}")
    if not 0 < gamma < limit:
        raise ValueError(f"gamma must be in (0, {limit}), got {gamma}")
    z = np.asarray(z0)
    if z.shape[:1] != (copies,):
        raise ValueError(f"z0 must hold {copies} copies along its first axis, got shape {z.shape}")
    return z if z.dtype.kind == "f" else z.astype(float)
