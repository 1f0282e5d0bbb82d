"""Rates of linear convergence: the paper's guarantee, and the rate a run shows."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np


def contraction_factor(n: int, gamma: float, L: float, mu: float, case: str = "a") -> float:
    """The guaranteed Lipschitz constant of the Malitsky–Tam operator.

    A_1 to A_(n-1) are monotone and `L`-Lipschitz. In case "a", A_n is `mu`-strongly monotone;
    in case "b", each of the others is. The paper's β bounds squared norms, so this is √β.
    """
    if n < 2 or not 0 < gamma < 1 or not 0 <= L < math.inf or not 0 < mu < math.inf:
        raise ValueError("need n ≥ 2, gamma in (0, 1), finite L ≥ 0 and finite mu > 0")
    if case not in ("a", "b"):
        raise ValueError(f"case must be 'a' or 'b', got {case!r}")
    if case == "b" and mu > L:
        raise ValueError("in case 'b' the same operators have both constants, so mu ≤ L")
    eta = 1 / (1 + L / math.sqrt(_epsilon(n))) ** 2
    decrease = gamma * (1 - gamma) * _alpha(n, gamma, mu) if case == "a" else 2 * gamma * mu
    return math.sqrt(1 - decrease * eta)


def _chain(first: float, length: int) -> list[float]:
    """The sequence t ↦ √(2 − 1/t), by which both proofs pick their constants."""
    chain = [first]
    while len(chain) < length:
        chain.append(math.sqrt(2 - 1 / chain[-1]))
    return chain


def _margin(chain: list[float]) -> float:
    return min([1 - 1 / chain[-1], *(2 - 1 / a - b for a, b in pairwise(chain))])


def _epsilon(n: int) -> float:
    """The paper's ε′. It leaves ε₂ free in (1, 2); we take the midpoint."""
    return 1.0 if n == 2 else min(2 - 1.5, _margin(_chain(1.5, n - 2)))


def _alpha(n: int, gamma: float, mu: float) -> float:
    """The paper's α′."""
    return _margin(_chain(1 + 2 * mu / (1 - gamma), n - 1))


def primal_dual_constants(
    norm: float, *, alpha: float, sigma: float, tau: float, beta: float
) -> tuple[float, float]:
    """The constants (L, μ) with which Algorithm 1 meets case "a" of `contraction_factor`.

    Args:
        norm: ‖C‖. It counts towards L, which must also cover the skew operator A_1.
        alpha: The Lipschitz constant of ∇f_2 to ∇f_(n-1); 0 if n = 2.
        sigma: The strong convexity of f_n.
        tau: The strong convexity of g_2 to g_(n-1); inf if n = 2.
        beta: The Lipschitz constant of ∇g_n.
    """
    if not (norm >= 0 and alpha >= 0 and sigma > 0 and tau > 0 and 0 < beta < math.inf):
        raise ValueError("need norm, alpha ≥ 0, and sigma, tau, beta > 0 with beta finite")
    return max(norm, alpha, 1 / tau), min(sigma, 1 / beta)


def observed_rate(history: Sequence[Any]) -> float:
    """The factor per iteration of a straight-line fit to the logarithm of the later residuals.

    `history` holds residuals, one an iteration, or records with `.iteration` and `.residual`.
    Residuals that have sunk into rounding error are left out, then the first half of the rest.
    """
    residuals = np.array([getattr(entry, "residual", entry) for entry in history], float)
    iterations = np.array([getattr(entry, "iteration", k) for k, entry in enumerate(history)])
    usable = np.flatnonzero(residuals > 1e-12 * residuals.max(initial=0))
    if len(usable) < 2:
        raise ValueError("a rate needs at least 2 positive residuals")
    later = usable[(len(usable) - 1) // 2 :]
    return math.exp(np.polyfit(iterations[later], np.log(residuals[later]), 1)[0])
