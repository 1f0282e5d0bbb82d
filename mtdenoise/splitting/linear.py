"""The linear map C of Algorithm 1, and matrices dressed as one."""

from typing import Any, Protocol

import numpy as np

from .algorithms import Array


class LinearMap(Protocol):
    """A linear map C with its own way of solving I + C*C."""

    @property
    def input_shape(self) -> tuple[int, ...]:
        """The shape of the arrays that C acts on."""

    def apply(self, u: Array) -> Array:
        """C u."""

    def adjoint(self, v: Array) -> Array:
        """C* v."""

    def solve(self, r: Array) -> Array:
        """(I + C*C)⁻¹ r."""


class Matrix:
    """A dense or SciPy sparse matrix, with I + C*C factorised once."""

    def __init__(self, matrix: Any) -> None:
        from scipy import linalg, sparse
        from scipy.sparse.linalg import factorized

        is_sparse = sparse.issparse(matrix)
        self.matrix = matrix.astype(float) if is_sparse else np.asarray(matrix, float)
        if self.matrix.ndim != 2:
            raise ValueError(f"C must be a matrix, got shape {self.matrix.shape}")
        columns = self.matrix.shape[1]
        self.input_shape = (columns,)
        gram = self.matrix.T @ self.matrix
        if is_sparse:
            self._solve = factorized(sparse.csc_matrix(sparse.identity(columns) + gram))
        else:
            factor = linalg.cho_factor(np.eye(columns) + gram)
            self._solve = lambda r: linalg.cho_solve(factor, r)

    def apply(self, u: Array) -> Array:
        return self.matrix @ u

    def adjoint(self, v: Array) -> Array:
        return self.matrix.T @ v

    def solve(self, r: Array) -> Array:
        return self._solve(r)
