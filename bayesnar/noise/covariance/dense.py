"""What the structures share that hold Σ as a dense matrix."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from bayesnar.core.linalg.cholesky import cholesky, invert
from bayesnar.noise.structure import Structure
from bayesnar.support.arrays import FloatArray, Matrix


class DenseStructure(Structure):
    """Everything follows from `matrix`."""

    @property
    @abstractmethod
    def matrix(self) -> FloatArray:
        """Σ."""

    @cached_property
    def _inverse(self) -> tuple[FloatArray, float]:
        return invert(self.matrix)

    def precision(self) -> Matrix:
        return self._inverse[0]

    def log_determinant(self) -> float:
        return self._inverse[1]

    def times_covariance(self, rows: FloatArray) -> FloatArray:
        return np.asarray(rows @ self.matrix)

    def draw_normal(self, rng: np.random.Generator, count: int) -> FloatArray:
        return rng.standard_normal((count, self.size)) @ cholesky(self.matrix).T
