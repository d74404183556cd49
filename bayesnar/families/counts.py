"""The Poisson and the negative binomial family."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import ClassVar

import numpy as np

from bayesnar.core.dynamics.links import LINKS
from bayesnar.core.glm import negative_binomial
from bayesnar.data import arguments
from bayesnar.exceptions import InputError
from bayesnar.families.base import Family
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.parts.distributions import Gamma
from bayesnar.support.aliases import Tensor
from bayesnar.support.arrays import BoolArray, FloatArray

DISPERSION = "dispersion"
_LEAST_MEAN = 1e-150


@dataclass(frozen=True)
class CountFamily(Family):
    """Counts with the mean μ and the variance μ(1 + ψμ), under a link that ``link=`` names.

    A `dispersion` holds ψ at that value.
    """

    link: str = "identity"
    dispersion: float | None = None

    name: ClassVar[str]
    """What ``family=`` calls it."""
    title: ClassVar[str]

    def __post_init__(self) -> None:
        arguments.choice(self.link, "link", LINKS)

    def accepts(self, y: FloatArray) -> BoolArray:
        return np.asarray((y >= 0) & (y == np.floor(y)))

    def lagged(self, y: FloatArray) -> FloatArray:
        return LINKS[self.link].lagged(y)

    def inverse_link(self, predictor: Tensor, math: ModuleType) -> Tensor:
        return LINKS[self.link].inverse(predictor, math)

    def variance(self, mean: FloatArray, values: Mapping[str, Tensor]) -> FloatArray:
        return negative_binomial.variance(mean, values.get(DISPERSION, 0.0))

    def quantile(
        self, level: FloatArray, mean: FloatArray, values: Mapping[str, Tensor]
    ) -> FloatArray:
        return negative_binomial.quantile(level, mean, values.get(DISPERSION, 0.0))

    def probabilities(
        self, y: FloatArray, mean: FloatArray, values: Mapping[str, Tensor]
    ) -> tuple[FloatArray, FloatArray]:
        psi = values.get(DISPERSION, 0.0)
        below = negative_binomial.cumulative(y - 1, mean, psi)
        return below, negative_binomial.cumulative(y, mean, psi)


@dataclass(frozen=True)
class Poisson(CountFamily):
    """ψ = 0."""

    name = "poisson"
    title = "Poisson"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dispersion is not None:
            raise InputError("Poisson counts have no dispersion. Use 'negative_binomial'.")

    def log_density(
        self, y: Tensor, mean: Tensor, values: Mapping[str, Tensor], math: ModuleType
    ) -> Tensor:
        return y * math.log(math.maximum(mean, _LEAST_MEAN)) - mean - math.gammaln(y + 1)


@dataclass(frozen=True)
class NegativeBinomial(CountFamily):
    """ψ > 0."""

    name = "negative_binomial"
    title = "negative binomial"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dispersion is not None:
            arguments.number(self.dispersion, DISPERSION, above=0)

    def parameters(self, data: Inputs) -> list[Parameter]:
        prior = Gamma(1, 0.5)
        return [Parameter(DISPERSION, support=(0, np.inf), prior=prior, value=self.dispersion)]

    def log_density(
        self, y: Tensor, mean: Tensor, values: Mapping[str, Tensor], math: ModuleType
    ) -> Tensor:
        size = 1 / values[DISPERSION]
        ways = math.gammaln(y + size) - math.gammaln(size) - math.gammaln(y + 1)
        odds = math.maximum(mean, _LEAST_MEAN) / size
        return ways + y * math.log(odds) - (y + size) * math.log1p(odds)
