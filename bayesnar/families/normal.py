"""The normal family, which is every model's unless it names another."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from scipy.special import ndtri

from bayesnar.families.base import Family
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.support.aliases import Tensor
from bayesnar.support.arrays import FloatArray


@dataclass(frozen=True)
class NormalFamily(Family):
    """y is its mean plus a normal error.

    These formulas are those of independent errors with one variance. The model's noise takes the
    place of that `sigma` with any covariance, and the likelihood is then a weighted regression's.
    So the engines solve this family by least squares, and a test holds that equal to the formulas.
    """

    def parameters(self, data: Inputs) -> list[Parameter]:
        return [Parameter("sigma", scale=True)]

    def inverse_link(self, predictor: Tensor, math: ModuleType) -> Tensor:
        return predictor

    def log_density(
        self, y: Tensor, mean: Tensor, values: Mapping[str, Tensor], math: ModuleType
    ) -> Tensor:
        sigma = values["sigma"]
        return -math.square((y - mean) / sigma) / 2 - math.log(sigma * np.sqrt(2 * np.pi))

    def variance(self, mean: FloatArray, values: Mapping[str, Tensor]) -> FloatArray:
        return np.full(mean.shape, np.square(values["sigma"]))

    def quantile(
        self, level: FloatArray, mean: FloatArray, values: Mapping[str, Tensor]
    ) -> FloatArray:
        return np.asarray(mean + values["sigma"] * ndtri(level))
