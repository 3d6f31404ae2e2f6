"""Sparse solves with rows whose sizes differ by thirty orders of magnitude."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from labctl.errors import AnalysisError
from labctl.twoport.matrix import Mask

Vectors = NDArray[Any]  # real or complex, one to a column


class Factors:
    """The LU factors of the rows and columns that are `free`."""

    def __init__(self, matrix: sparse.csr_array, free: Mask) -> None:
        self.matrix, self._free = matrix, free
        inner = matrix[free][:, free]
        size = np.abs(inner.diagonal())
        if not (np.all(np.isfinite(inner.data)) and np.all(size > 1e-300)):
            raise AnalysisError("the device equations are singular")
        self._scale = 1 / size[:, None]
        inner.data *= np.repeat(1 / size, np.diff(inner.indptr))
        try:
            # Diagonal pivots keep the fill of a planar mesh, and keep each row to its own scale.
            self._lu = splu(
                inner.tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=1e-4,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise AnalysisError("the device equations are singular") from error

    def cancel(self, residual: Vectors) -> Vectors:
        """The change of the free unknowns that cancels the residual of their rows."""
        change = np.zeros(residual.shape, dtype=self.matrix.dtype)
        change[self._free] = -self._lu.solve(self._scale * residual[self._free])
        return change

    def follow(self, imposed: Vectors) -> Vectors:
        """All the unknowns, when those that are not free change by `imposed`."""
        return imposed + self.cancel(self.matrix @ imposed)

    def adjoint(self, weights: Vectors) -> Vectors:
        """What a unit source in each row adds to a weighted sum of the rows that are not free."""
        green = weights.astype(self.matrix.dtype)
        pull = (self.matrix.T @ weights)[self._free]
        green[self._free] = -self._scale * self._lu.solve(pull, trans="T")
        return green


def product(matrix: sparse.csr_array, vectors: Vectors, nodes: int) -> Vectors:
    """matrix @ vectors, without the rounding of large terms that cancel.

    Raising all three potentials alike changes nothing, so each row may be applied to their
    differences from its own. Those are small wherever the conductance is large.
    """
    entries = matrix.tocoo()
    own = np.where(entries.row < 3 * nodes, entries.row, entries.row - 2 * nodes)  # φn, for energy
    is_potential = (entries.col < 3 * nodes)[:, None]
    terms = entries.data[:, None] * (vectors[entries.col] - is_potential * vectors[own])
    total = np.zeros(vectors.shape, dtype=terms.dtype)
    np.add.at(total, entries.row, terms)
    return total
