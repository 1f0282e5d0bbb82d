"""The paper's Algorithm 1: minimise f_2(u) + ... + f_n(u) + (g_2 □ ... □ g_n)(Cu)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .algorithms import Array, Resolvent, malitsky_tam
from .driver import drive
from .functions import Function
from .linear import LinearMap, Matrix


class Inclusion:
    """The optimality conditions as n monotone operators on pairs (u, v), packed in one vector."""

    def __init__(self, f: Sequence[Function], g: Sequence[Function], C: LinearMap) -> None:
        if len(f) != len(g) or not f:
            raise ValueError(f"f and g need the same length, at least 1; got {len(f)} and {len(g)}")
        self.C = C
        self.primal_size = math.prod(C.input_shape)
        self.dual_shape = C.apply(np.zeros(C.input_shape, np.float32)).shape
        self.size = self.primal_size + math.prod(self.dual_shape)
        self.resolvents: list[Resolvent] = [self._skew]
        self.resolvents += [partial(self._proximal, *pair) for pair in zip(f, g, strict=True)]

    def pack(self, u: Array, v: Array) -> Array:
        return np.concatenate([np.ravel(u), np.ravel(v)])

    def unpack(self, x: Array) -> tuple[Array, Array]:
        u, v = x[: self.primal_size], x[self.primal_size :]
        return u.reshape(self.C.input_shape), v.reshape(self.dual_shape)

    def _skew(self, x: Array) -> Array:
        p, q = self.unpack(x)
        u = self.C.solve(p - self.C.adjoint(q))
        return self.pack(u, q + self.C.apply(u))

    def _proximal(self, f: Function, g: Function, x: Array) -> Array:
        p, q = self.unpack(x)
        v = g.prox_conjugate(q, 1.0) if hasattr(g, "prox_conjugate") else q - g.prox(q, 1.0)
        return self.pack(f.prox(p, 1.0), v)


@dataclass(frozen=True)
class PrimalDualSolution:
    """The solutions u_n and v_n, and the residual ‖Δ(p, q)‖ of each iteration as `history`."""

    primal: Array
    dual: Array
    iterations: int
    converged: bool
    history: list[float]


def primal_dual(
    f: Sequence[Function],
    g: Sequence[Function],
    C: LinearMap | Any,
    *,
    gamma: float = 0.99,
    tol: float = 1e-8,
    max_iter: int = 10_000,
    callback: Callable[[float], object] | None = None,
) -> PrimalDualSolution:
    """Minimise f_2(u) + ... + f_n(u) + (g_2 □ ... □ g_n)(Cu) by Algorithm 1, from zero.

    Args:
        f: The functions f_2 to f_n. The primal solution lies in the domain of the last.
        g: As many functions g_2 to g_n. `SquaredNorm(inf)` is neutral under □ and
            `SquaredNorm(0)` under +, so either list can be padded.
        C: A dense or sparse matrix, or a `LinearMap`.
        gamma: The relaxation, in (0, 1).
        tol: Stop once the residual ‖Δ(p, q)‖ is at most this.
        max_iter: Stop after this many iterations in any case.
        callback: Receives the residual of each iteration.

    The dual solution v is the one with −C*v in ∂(f_2 + ... + f_n)(u).
    """
    inclusion = Inclusion(f, g, C if hasattr(C, "solve") else Matrix(C))
    run = drive(
        malitsky_tam(inclusion.resolvents, np.zeros((len(f), inclusion.size)), gamma),
        lambda _, step: step.residual,
        lambda residual: residual <= tol,
        max_iter=max_iter,
        callback=callback,
    )
    u, v = inclusion.unpack(run.last.x[-1])
    return PrimalDualSolution(u, v, run.iterations, run.converged, run.history)
