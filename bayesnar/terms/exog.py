"""The covariates, and the intercept: the covariate that is always 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesnar.core.dynamics.regressors import Channel, Given
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.support.aliases import Pooling
from bayesnar.support.arrays import FloatArray
from bayesnar.terms.base import Term


@dataclass(frozen=True, kw_only=True)
class Exog(Term):
    """X[t − l], for one lag l or for each of a labelled set."""

    lags: tuple[int, ...]
    labelled: bool
    name: str = "gamma"

    def parameter(self, data: Inputs) -> Parameter:
        lags = {"exog_lag": self.lags} if self.labelled else {}
        return Parameter(self.name, {"covariate": list(data.covariates)} | lags)

    def regressors(self, data: Inputs) -> list[Given]:
        named = data.covariates.items()
        return [_channel(values, lag, name) for name, values in named for lag in self.lags]


def _channel(values: FloatArray, lag: int, name: Any) -> Channel:
    if lag >= 0:
        return Channel(values, lag, name)
    later = np.full(np.shape(values), np.nan)
    later[:lag] = values[-lag:]
    return Channel(later, 0, name, lead=-lag)


@dataclass(frozen=True, kw_only=True)
class Intercept(Term):
    """A level, if `present`. The other regressors are centred against it, so it comes last."""

    present: bool
    name: str = "intercept"
    pooling: Pooling = "node"
    penalised = False

    def regressors(self, data: Inputs) -> list[Given]:
        return [Given(1.0)] if self.present else []
