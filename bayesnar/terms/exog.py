"""The covariates, and the intercept: the covariate that is always 1."""

from dataclasses import dataclass

from bayesnar.core.regressors import Given
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.terms.base import Term


@dataclass(frozen=True, kw_only=True)
class Exog(Term):
    """X[t − `lag`]."""

    lag: int
    name: str = "gamma"

    def parameter(self, data: Inputs) -> Parameter:
        return Parameter(self.name, {"covariate": list(data.covariates)})

    def regressors(self, data: Inputs) -> list[Given]:
        return [Given(values, self.lag) for values in data.covariates.values()]


@dataclass(frozen=True, kw_only=True)
class Intercept(Term):
    """A level, if `present`. The other regressors are centred against it, so it comes last."""

    present: bool
    name: str = "intercept"
    pooling: str = "node"
    penalised = False

    def regressors(self, data: Inputs) -> list[Given]:
        return [Given(1.0)] * self.present
