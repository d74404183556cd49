"""All the terms of a model: read from its arguments, and turned into checked regressors."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesnar.core.regressors import Given, Past, Regressors, fastest_form
from bayesnar.data import arguments
from bayesnar.data.network import Network, on_nodes
from bayesnar.exceptions import BayesNARWarning, InputError
from bayesnar.parts.base import Inputs, Parameter, require_dataclass
from bayesnar.support.arrays import Matrix
from bayesnar.terms.base import Term
from bayesnar.terms.exog import Exog, Intercept
from bayesnar.terms.lags import NetworkLags, OwnLags

LAGS = OwnLags.name, NetworkLags.name
"""The blocks of the paper's lags, which figures, groups and hierarchies take by default."""


@dataclass(frozen=True)
class Mean:
    """The paper's terms, by their settings, and any `extra` ones."""

    own_lags: int
    network_lags: int
    intercept: bool
    exog_lag: int
    extra: tuple[Term, ...] = ()

    @classmethod
    def read(cls, lags: Any, intercept: Any, exog_lag: Any, terms: Any, periods: int) -> "Mean":
        """Check the arguments of `NAR` that concern the mean."""
        own, neighbours = (min(order, periods) for order in arguments.lag_orders(lags))
        extra = tuple(terms) if isinstance(terms, list | tuple) else (terms,) * (terms is not None)
        for term in extra:
            if not isinstance(term, Term):
                raise InputError(f"terms must be a list of instances of bn.Term; got {term!r}.")
            require_dataclass(term)
        flag, lag = arguments.flag(intercept, "intercept"), arguments.count(exog_lag, "exog_lag", 0)
        return cls(own, neighbours, flag, lag, extra)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """Every term, even one that has no regressor."""
        lags = OwnLags(order=self.own_lags), NetworkLags(order=self.network_lags)
        return *lags, Exog(lag=self.exog_lag), *self.extra, Intercept(present=self.intercept)

    @property
    def pooling(self) -> dict[str, str]:
        """Each block's level, unless the model says otherwise."""
        return {term.name: term.pooling for term in self.terms}

    def options(self) -> dict[str, Any]:
        """Return the arguments of `NAR` that give this mean."""
        lags = self.own_lags, self.network_lags
        own = {"intercept": self.intercept, "exog_lag": self.exog_lag}
        return {"lags": lags, "terms": self.extra} | own

    def parameters(self, data: Inputs) -> dict[str, Parameter]:
        """Return the coefficients of one node, for each block that has any."""
        return {term.name: term.parameter(data) for term in self.terms if term.regressors(data)}

    def regressors(self, data: Inputs, like: Regressors | None = None) -> Regressors:
        """Return the regressors on plain arrays. `like` holds the same ones over other periods."""
        each: list[Past | Given] = []
        blocks: list[str] = []
        matrices: dict[int, tuple[Any, Matrix]] = {}
        for term in self.terms:
            own = [_plain(one, term.name, data, matrices) for one in term.regressors(data)]
            if like is not None and len(own) != like.blocks.count(term.name):
                raise InputError(f"The term {term.name} must have as many regressors at all times.")
            each, blocks = each + own, blocks + [term.name] * len(own)
        return Regressors(tuple(each), tuple(blocks), self.intercept)

    def check(self, data: Inputs) -> None:
        """Refuse a term whose declaration does not fit its regressors, or least squares."""
        for term in self.extra:
            declared, count = term.parameter(data), len(term.regressors(data))
            if declared.name != term.name or prod(declared.shape) != count:
                raise InputError(
                    f"The term {term.name} must declare a parameter of that name with an entry for "
                    f"each of its {count} regressors; got {declared.name}, shape {declared.shape}."
                )
            if np.isfinite(declared.support).any() or declared.value is not None:
                raise InputError(f"{term.name} is a coefficient, so it takes no support or value.")

    def caveats(self, data: Inputs, pooling: dict[str, str]) -> list[BayesNARWarning]:
        """Return the warnings that these terms call for."""
        return NetworkLags(order=self.network_lags).caveats(data, pooling[NetworkLags.name])

    def describe(self) -> dict[str, str]:
        """Return the facts that a display shows."""
        extra = {"Terms": ", ".join(term.name for term in self.extra)} if self.extra else {}
        return {"Lags": f"{self.own_lags} own, {self.network_lags} network"} | extra


def _plain(
    regressor: Any, name: str, data: Inputs, matrices: dict[int, tuple[Any, Matrix]]
) -> Past | Given:
    """Check one regressor. `matrices` lets those that share their weights share one array."""
    if not isinstance(regressor, Past | Given):
        raise InputError(
            f"The regressors of {name} must be bn.Past or bn.Given; got {regressor!r}."
        )
    lag = arguments.count(regressor.lag, f"A lag of {name}", int(isinstance(regressor, Past)))
    if isinstance(regressor, Given):
        return Given(_spread(regressor.values, name, (len(data.times), len(data.nodes))), lag)
    if (weights := regressor.weights) is None:
        return regressor
    if id(weights) not in matrices:  # The original is kept, so that no other takes its id.
        matrices[id(weights)] = weights, fastest_form(_weights(weights, name, data.nodes))
    return Past(lag, matrices[id(weights)][1])


def _spread(given: Any, name: str, shape: tuple[int, int]) -> Any:
    values = np.asarray(given, dtype=float)
    # One axis could run over time or over nodes.
    fits = values.ndim in (0, 2) and all(
        own in (1, wanted) for own, wanted in zip(values.shape, shape, strict=False)
    )
    if not fits or np.isinf(values).any():
        raise InputError(
            f"The values of {name} must be finite or NaN, with shape (time, node) = {shape}, "
            f"(time, 1) or (1, node); got shape {values.shape}."
        )
    return np.broadcast_to(values, shape)


def _weights(given: Any, name: str, nodes: pd.Index) -> Any:
    if isinstance(given, Network):
        return on_nodes(given, nodes, f"the network of {name}").to_sparse()
    weights = sparse.csr_array(given, dtype=float)
    valid = np.all(np.isfinite(weights.data) & (weights.data >= 0))
    if weights.shape != (len(nodes),) * 2 or not valid or isinstance(given, pd.DataFrame):
        raise InputError(
            f"The weights of {name} must be a Network, or a plain {len(nodes)} × {len(nodes)} "
            "array in the order of data.nodes, without negative or missing entries."
        )
    return weights
