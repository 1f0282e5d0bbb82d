"""The paper's lemmas and remarks, on random linear monotone operators."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mtdenoise.splitting import (
    contraction_factor,
    malitsky_tam,
    observed_rate,
    primal_dual_constants,
)

problems = given(
    st.integers(2, 6), st.floats(0.02, 0.98), st.floats(0.01, 3), st.integers(0, 10**6)
)
SIZE = 3


def monotone(rng, mu):
    """A matrix whose symmetric part has the least eigenvalue mu."""
    root, skew = rng.normal(size=(SIZE, 1)), rng.normal(size=(SIZE, SIZE))
    return mu * np.eye(SIZE) + 10 ** rng.uniform(-2, 0.5) * (root @ root.T + skew - skew.T)


def step(operators, z, gamma):
    resolvents = [lambda x, A=A: np.linalg.solve(np.eye(SIZE) + A, x) for A in operators]
    return next(malitsky_tam(resolvents, z, gamma))


@problems
def test_key_inequality(n, gamma, mu, seed):
    rng = np.random.default_rng(seed)
    mus = mu * rng.integers(0, 2, n)
    operators = [monotone(rng, m) for m in mus]
    z, other = rng.normal(size=(2, n - 1, SIZE))
    a, b = step(operators, z, gamma), step(operators, other, gamma)
    x = np.subtract(a.x, b.x)
    left = np.sum((a.z - b.z) ** 2) + gamma * (1 - gamma) * np.sum(np.diff(x, axis=0) ** 2)
    left += gamma * np.sum((x[-1] - x[0]) ** 2)
    assert left <= np.sum((z - other) ** 2) - 2 * gamma * mus @ np.sum(x**2, axis=1) + 1e-10


@pytest.mark.parametrize("case", "ab")
@settings(max_examples=200)
@problems
def test_true_lipschitz_constant_is_within_the_guarantee(case, n, gamma, mu, seed):
    rng = np.random.default_rng(seed)
    operators = [monotone(rng, mu * ((i == n - 1) == (case == "a"))) for i in range(n)]
    L = max(np.linalg.norm(A, 2) for A in operators[:-1])
    basis = np.eye((n - 1) * SIZE).reshape(-1, n - 1, SIZE)
    T = np.array([step(operators, z, gamma).z.ravel() for z in basis])
    assert np.linalg.norm(T, 2) <= contraction_factor(n, gamma, L, mu, case) < 1


def test_two_operators_have_a_closed_form():
    assert contraction_factor(2, 0.5, 3, 1, "b") == pytest.approx(math.sqrt(1 - 1 / 16))
    assert contraction_factor(2, 0.5, 3, 1, "a") == pytest.approx(math.sqrt(1 - 0.25 * 0.8 / 16))


@given(st.floats(-100, 100), st.floats(0.02, 0.98))
def test_without_strong_monotonicity_fixed_points_are_many(t, gamma):
    assert next(malitsky_tam([lambda x: x] * 3, [t, t], gamma)).z.tolist() == [t, t]


@given(st.floats(0.01, 100), st.floats(0.02, 0.98), st.floats(0.01, 3))
def test_without_lipschitz_continuity_fixed_points_are_many(t, gamma, mu):
    resolvents = [lambda x: min(x / (1 + mu), 0), lambda x: max(x / (1 + mu), 0), lambda x: 0]
    assert next(malitsky_tam(resolvents, [t, 0], gamma)).z.tolist() == [t, 0]
    # The paper names R₋ × {0}, having swapped the projections.
    assert next(malitsky_tam(resolvents, [-t, 0], gamma)).residual > 0


def test_constants_of_the_primal_dual_lemma():
    assert primal_dual_constants(8**0.5, alpha=1, sigma=0.01, tau=1e-4, beta=10) == (1e4, 0.01)
    assert primal_dual_constants(5, alpha=1, sigma=2, tau=1, beta=10) == (5, 0.1)


def test_observed_rate_ignores_the_start_and_the_rounding_floor():
    residuals = [50, 9, *(0.8 ** np.arange(120)), *[1e-16] * 300, 0]
    assert observed_rate(residuals) == pytest.approx(0.8)
    with pytest.raises(ValueError, match="at least 2"):
        observed_rate([1.0])
