from itertools import islice

import numpy as np
import pytest
from scipy import sparse

from mtdenoise.splitting import (
    Box,
    Function,
    GroupNorm,
    L1Norm,
    SquaredNorm,
    douglas_rachford,
    drive,
    malitsky_tam,
    primal_dual,
)


@pytest.mark.parametrize("n", [2, 3, 6])
@pytest.mark.parametrize(("algorithm", "fewer"), [(malitsky_tam, 1), (douglas_rachford, 0)])
def test_sum_of_squares_is_least_at_the_mean(algorithm, fewer, n):
    points = np.random.default_rng(n).normal(size=(n, 4))
    z0 = np.zeros((n - fewer, 4))
    steps = list(islice(algorithm([lambda x, p=p: (x + p) / 2 for p in points], z0, 0.9), 400))
    np.testing.assert_allclose(steps[-1].x, np.tile(points.mean(axis=0), (n, 1)), atol=1e-9)
    assert steps[1].residual == pytest.approx(np.linalg.norm(steps[1].z - steps[0].z))
    assert not z0.any()


@pytest.mark.parametrize(
    ("n", "copies", "gamma", "word"),
    [(1, 0, 0.5, "at least 2"), (3, 3, 0.5, "z0"), (3, 2, 1.0, "gamma"), (2, 1, np.nan, "gamma")],
)
def test_bad_arguments_are_refused_at_once(n, copies, gamma, word):
    with pytest.raises(ValueError, match=word):
        malitsky_tam([abs] * n, np.zeros((copies, 2)), gamma)


def test_driver_measures_what_is_due_and_the_last():
    seen = []
    run = drive(
        range(100),
        lambda k, _: k,
        lambda _: False,
        max_iter=7,
        callback=seen.append,
        due=lambda k: k % 3 == 0,
    )
    assert (run.history, seen, run.last, run.converged) == ([3, 6, 7], [3, 6, 7], 6, False)
    assert drive(range(100), lambda k, _: k, lambda k: k == 4, max_iter=7).iterations == 4


@pytest.mark.parametrize("n", [2, 3, 5])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_algorithm_1_matches_cvxpy(n, form):
    import cvxpy as cp

    rng = np.random.default_rng(n)
    C, b = rng.normal(size=(7, 5)), rng.normal(size=5)
    u, parts = cp.Variable(5), cp.Variable((n - 1, 7))
    f = [
        (SquaredNorm(2, b), cp.sum_squares(u - b)),
        (L1Norm(0.3), 0.3 * cp.norm1(u)),
        (SquaredNorm(0.5), cp.sum_squares(u) / 4),
        (Box(-0.2, 0.3), 0),
    ][: n - 1]
    g = [
        (L1Norm(0.4, 0.1), lambda y: 0.4 * cp.norm1(y) + 0.05 * cp.sum_squares(y)),
        (SquaredNorm(3), lambda y: 1.5 * cp.sum_squares(y)),
        (GroupNorm(0.7), lambda y: 0.7 * cp.norm2(y)),
        (SquaredNorm(5), lambda y: 2.5 * cp.sum_squares(y)),
    ][: n - 1]
    split = C @ u == cp.sum(parts, axis=0)
    cost = sum(term for _, term in f) + sum(term(parts[i]) for i, (_, term) in enumerate(g))
    cp.Problem(cp.Minimize(cost), [split] + [u >= -0.2, u <= 0.3] * (n == 5)).solve(
        "CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12
    )

    solution = primal_dual([h for h, _ in f], [h for h, _ in g], form(C), gamma=0.9, tol=1e-10)
    assert solution.converged
    assert len(solution.history) == solution.iterations
    np.testing.assert_allclose(solution.primal, u.value, atol=1e-5)
    np.testing.assert_allclose(solution.dual, split.dual_value, atol=1e-5)


def test_users_bring_their_own_map_and_function():
    class Twice:
        input_shape = (2, 3)

        def apply(self, u):
            return 2 * u

        adjoint = apply

        def solve(self, r):
            return r / 5

    class Absolute:
        def prox(self, x, step):
            return np.sign(x) * np.maximum(np.abs(x) - step, 0)

    b = np.array([[-5.0, 1, 3], [0, -1.5, 2.5]])
    solution = primal_dual([SquaredNorm(1, b)], [Absolute()], Twice())
    np.testing.assert_allclose(solution.primal, [[-3, 0, 1], [0, 0, 0.5]], atol=1e-6)


@pytest.mark.parametrize(
    "f",
    [SquaredNorm(2, np.ones((2, 4))), GroupNorm(0.8, 0.3), GroupNorm(0), L1Norm(0.5), Box(0, 1)],
)
def test_prox_minimises_and_obeys_moreau(f):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2, 4))
    np.testing.assert_allclose(
        f.prox_conjugate(x, 0.7), Function.prox_conjugate(f, x, 0.7), atol=1e-12
    )

    def cost(y):
        return 0.7 * f(y) + np.sum((y - x) ** 2) / 2

    best = f.prox(x, 0.7)
    assert cost(best) < min(cost(best + 1e-3 * d) for d in rng.normal(size=(200, 2, 4)))
