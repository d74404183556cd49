"""What the structures share that hold Σ as a dense matrix."""

from abc import abstractmethod
from functools import cached_property
from typing import Self

import numpy as np

from bayesnar.core.linalg.cholesky import cholesky, invert
from bayesnar.noise.protocols import (
    HasCovarianceGradient,
    HasGibbsStep,
    HasSpectrum,
)
from bayesnar.noise.random_variable import PriorsByName, Values
from bayesnar.support.arrays import FloatArray, Matrix


class DenseStructure(HasCovarianceGradient, HasGibbsStep, HasSpectrum):
    """Everything follows from `matrix`. A Gibbs sampler can take it only if it is known."""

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

    def covariance(self) -> FloatArray:
        return self.matrix.copy()

    def draw_normal(self, rng: np.random.Generator, count: int) -> FloatArray:
        return rng.standard_normal((count, self.size)) @ cholesky(self.matrix).T

    @property
    def has_gibbs_step(self) -> bool:
        return not self.free

    def sweep(
        self, errors: FloatArray, priors: PriorsByName, widths: Values, rng: np.random.Generator
    ) -> Self:
        return self
