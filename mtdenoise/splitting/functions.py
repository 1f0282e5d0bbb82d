"""Convex functions, known by their value and their proximal operator."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .algorithms import Array


class Function(Protocol):
    """A proper, closed, convex function. Subclass it, or just supply `prox`."""

    @abstractmethod
    def __call__(self, x: Array) -> float:
        """The value f(x)."""

    @abstractmethod
    def prox(self, x: Array, step: float = 1.0) -> Array:
        """The minimiser over y of step·f(y) + ½‖y − x‖². Must not change `x`."""

    def prox_conjugate(self, x: Array, step: float = 1.0) -> Array:
        """The same for the conjugate f*, by Moreau's decomposition unless overridden."""
        return x - step * self.prox(x / step, 1 / step)


@dataclass(frozen=True, eq=False)
class SquaredNorm(Function):
    """(weight/2)·‖x − centre‖². An infinite weight makes it the indicator of the centre."""

    weight: float = 1.0
    centre: Array | None = None

    def __call__(self, x: Array) -> float:
        squares = float(np.square(x if self.centre is None else x - self.centre).sum())
        return self.weight / 2 * squares if squares else 0.0

    def prox(self, x: Array, step: float = 1.0) -> Array:
        kept = 1 / (1 + step * self.weight)
        if self.centre is None:
            return x if kept == 1 else kept * x
        return kept * (x - self.centre) + self.centre

    def prox_conjugate(self, x: Array, step: float = 1.0) -> Array:
        kept = 1 - step / (self.weight + step)
        shifted = x if self.centre is None else x - step * self.centre
        return shifted if kept == 1 else kept * shifted


@dataclass(frozen=True)
class GroupNorm(Function):
    """weight·Σ|x_group| + (quadratic/2)·‖x‖², where a group runs along `axis`."""

    weight: float = 1.0
    quadratic: float = 0.0
    axis: int | tuple[int, ...] = 0

    def __call__(self, x: Array) -> float:
        length = self._lengths(x)
        return float(np.sum(length * (self.weight + self.quadratic / 2 * length)))

    def prox(self, x: Array, step: float = 1.0) -> Array:
        return x * ((1 - self._inside(x, step * self.weight)) / (1 + step * self.quadratic))

    def prox_conjugate(self, x: Array, step: float = 1.0) -> Array:
        kept = self.quadratic / (self.quadratic + step)
        inside = self._inside(x, self.weight)
        return x * (kept + (1 - kept) * inside if kept else inside)

    def _lengths(self, x: Array) -> Array:
        return np.sqrt(np.square(x).sum(axis=self.axis, keepdims=True))

    def _inside(self, x: Array, radius: float) -> Array | float:
        """The factor that projects each group on to the ball of this radius."""
        return radius / np.maximum(self._lengths(x), radius) if radius else 0.0


class L1Norm(GroupNorm):
    """weight·Σ|x| + (quadratic/2)·‖x‖²: the lasso, or with `quadratic` the elastic net."""

    def __init__(self, weight: float = 1.0, quadratic: float = 0.0) -> None:
        super().__init__(weight, quadratic, axis=())


@dataclass(frozen=True, eq=False)
class Box(Function):
    """The indicator of lower ≤ x ≤ upper."""

    lower: Array | float = -math.inf
    upper: Array | float = math.inf

    def __call__(self, x: Array) -> float:
        return 0.0 if np.all((self.lower <= x) & (x <= self.upper)) else math.inf

    def prox(self, x: Array, step: float = 1.0) -> Array:
        return np.clip(x, self.lower, self.upper)
