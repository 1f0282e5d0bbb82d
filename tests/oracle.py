"""The model, written out for CVXPY with sparse matrices and an explicit infimal convolution."""

import functools

import numpy as np
from scipy import sparse


def differences(shape):
    """One matrix per axis, built as the paper builds D."""

    def forward(n):
        matrix = sparse.lil_array(sparse.eye_array(n, k=1 if n > 1 else 0) - sparse.eye_array(n))
        matrix[-1, :] = 0
        return matrix

    return [
        functools.reduce(
            sparse.kron,
            [forward(n) if k == axis else sparse.eye_array(n) for k, n in enumerate(shape)],
        )
        for axis in range(len(shape))
    ]


def minimiser(b, lambdas, channel_weights=None, spacing=None, constraints=lambda u: []):
    """The solution and the least objective, for b of shape (channel, *space).

    `constraints` takes the variable, which is (channel, sample).
    """
    import cvxpy as cp

    lambda1, lambda2, lambda3, lambda4 = lambdas
    u = cp.Variable((len(b), b[0].size))
    gradient = cp.vstack(
        [
            weight / step * (D @ u[c])
            for c, weight in enumerate(channel_weights or [1] * len(b))
            for D, step in zip(differences(b.shape[1:]), spacing or [1] * 3, strict=False)
        ]
    )
    cost = cp.sum_squares(u - b.reshape(len(b), -1)) / 2 + lambda1 / 2 * cp.sum_squares(u)
    edges = gradient
    if np.isfinite(lambda4):
        edges = cp.Variable(gradient.shape)
        cost += lambda4 / 2 * cp.sum_squares(gradient - edges)
    cost += lambda2 * cp.sum(cp.norm(edges, axis=0)) + lambda3 / 2 * cp.sum_squares(edges)
    problem = cp.Problem(cp.Minimize(cost), constraints(u))
    problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return u.value.reshape(b.shape), problem.value
