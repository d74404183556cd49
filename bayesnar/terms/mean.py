"""All the terms of a model: read from its arguments, and turned into checked regressors."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from bayesnar.core.dynamics.links import Link
from bayesnar.core.dynamics.network_weights import Mixer
from bayesnar.core.dynamics.regressors import Given, Past, Regressors
from bayesnar.data import arguments
from bayesnar.exceptions import BayesNARWarning, DataWarning, InputError, warn
from bayesnar.parts.base import Inputs, Parameter, require_dataclass
from bayesnar.terms.base import Term
from bayesnar.terms.calendar import Seasonal, mismatches
from bayesnar.terms.edges import Edges
from bayesnar.terms.exog import Exog, Intercept
from bayesnar.terms.lags import Lags, NetworkLags, OwnLags, read_lags
from bayesnar.terms.weights import mixer_of

LAGS = OwnLags.name, NetworkLags.name
"""The blocks of the paper's lags, which figures, groups and hierarchies take by default."""


@dataclass(frozen=True)
class Mean:
    """The paper's terms, by their settings, and any `extra` ones.

    The lags are orders, or the sets of a `Lags`. Any family but the normal brings a `link`.
    """

    own_lags: int | tuple[int, ...]
    network_lags: int | tuple[int, ...]
    intercept: bool
    exog_lag: int | tuple[int, ...]
    extra: tuple[Term, ...] = ()
    link: Link | None = None
    time_effects: bool = False

    @classmethod
    def read(cls, lags: Any, intercept: Any, exog_lag: Any, terms: Any, periods: int) -> "Mean":
        """Check the arguments of `NAR` that concern the mean."""
        extra = read_terms(terms)
        flag = arguments.flag(intercept, "intercept")
        lag = arguments.count(exog_lag, "exog_lag", 0)
        if isinstance(lags, Lags):
            if lags.exog is not None and lag != 1:
                raise InputError("Give the covariates' lags in Lags(exog=) or exog_lag=, not both.")
            sets: Any = lags
            return cls(
                own_lags=sets.own,
                network_lags=sets.network,
                intercept=flag,
                exog_lag=sets.exog or lag,
                extra=extra,
            )
        own, neighbours = arguments.lag_orders(lags)
        if isinstance(lags, list) and 0 < own < neighbours:
            warn(
                DataWarning(
                    f"lags={lags} means {own} own and {neighbours} network lags. For those two "
                    f"lags alone, write bn.Lags(own={lags}, network={lags}). Write "
                    f"lags={own, neighbours} to keep this meaning."
                )
            )
        return cls(
            own_lags=min(own, periods),
            network_lags=min(neighbours, periods),
            intercept=flag,
            exog_lag=lag,
            extra=extra,
        )

    @property
    def has_sets(self) -> bool:
        """Whether the lags were given as a `Lags`."""
        return isinstance(self.own_lags, tuple)

    @property
    def edges(self) -> Edges | None:
        """The term that learns edges, if there is one."""
        return next((term for term in self.extra if isinstance(term, Edges)), None)

    @property
    def exog_lags(self) -> tuple[int, ...]:
        """The lags of the covariates."""
        return self.exog_lag if isinstance(self.exog_lag, tuple) else (self.exog_lag,)

    @cached_property
    def _lags(self) -> tuple[OwnLags, NetworkLags]:
        own = read_lags(self.own_lags, "own")
        network = read_lags(self.network_lags, "network", 0)
        return OwnLags(lags=own), NetworkLags(lags=network)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """Every term, even one that has no regressor."""
        exog = Exog(lags=self.exog_lags, labelled=isinstance(self.exog_lag, tuple))
        return *self._lags, exog, *self.extra, Intercept(present=self.intercept)

    @property
    def pooling(self) -> dict[str, str]:
        """Each block's level, unless the model says otherwise."""
        return {term.name: term.pooling for term in self.terms}

    def options(self) -> dict[str, Any]:
        """Return the arguments of `NAR` that give this mean."""
        lags: Any = self.own_lags, self.network_lags
        exog = self.exog_lag if isinstance(self.exog_lag, tuple) else None
        return {
            "lags": Lags(lags[0], lags[1], exog) if self.has_sets else lags,
            "terms": self.extra,
            "intercept": self.intercept,
            "time_effects": self.time_effects,
            "exog_lag": 1 if exog else self.exog_lag,
        }

    def parameters(self, data: Inputs) -> dict[str, Parameter]:
        """Return the coefficients of one node, for each block that has any."""
        return {term.name: term.parameter(data) for term in self.terms if term.regressors(data)}

    def regressors(self, data: Inputs, like: Regressors | None = None) -> Regressors:
        """Return the regressors on plain arrays. `like` holds the same ones over other periods."""
        each: list[Past | Given] = []
        blocks: list[str] = []
        matrices: dict[int, tuple[Any, Mixer]] = {}
        for term in self.terms:
            checked = [_plain(one, term.name, data, matrices) for one in term.regressors(data)]
            if like is not None and len(checked) != like.blocks.count(term.name):
                raise InputError(f"The term {term.name} must have as many regressors at all times.")
            each += checked
            blocks += [term.name] * len(checked)
        shape = len(data.times), len(data.nodes)
        return Regressors(
            each=tuple(each),
            blocks=tuple(blocks),
            constant=self.intercept,
            link=self.link,
            exposure=np.broadcast_to(1.0 if data.exposure is None else data.exposure, shape),
            time_effects=self.time_effects,
        )

    def fitted_to(self, data: Inputs) -> "Mean":
        """Return the mean with each term as it stays once it has seen the model's data."""
        extra = tuple(term.fitted_to(data) for term in self.extra)
        for given, fitted in zip(self.extra, extra, strict=True):
            if type(fitted) is not type(given) or fitted.name != given.name:
                raise InputError(
                    f"{type(given).__name__}.fitted_to must return a term of the same class and "
                    f"name, such as dataclasses.replace(self, ...); got {fitted!r}."
                )
        return replace(self, extra=extra)

    def check(self, data: Inputs) -> None:
        """Refuse a term whose declaration does not fit its regressors, or least squares."""
        for term in (each for each in self.extra if each is not self.edges):
            declared = term.parameter(data)
            count = len(term.regressors(data))
            if declared.name != term.name or prod(declared.shape) != count:
                raise InputError(
                    f"The term {term.name} must declare a parameter of that name with an entry for "
                    f"each of its {count} regressors; got {declared.name}, shape {declared.shape}."
                )
            if np.isfinite(declared.support).any() or declared.value is not None:
                raise InputError(f"{term.name} is a coefficient, so it takes no support or value.")

    def caveats(self, data: Inputs, pooling: dict[str, str]) -> list[BayesNARWarning]:
        """Return the warnings that these terms call for."""
        found = self._lags[1].caveats(data, pooling[NetworkLags.name])
        for term in self.extra:
            found += mismatches(term, data.timeline) if isinstance(term, Seasonal) else []
        return found

    def describe(self, has_network: bool = True) -> dict[str, str]:
        """Return the facts that a display shows."""
        names = [term.name for term in self.extra]
        if self.time_effects:
            names.append("time effects")
        extra = {"Terms": ", ".join(names)} if names else {}
        lags = f"{self.own_lags} own, {self.network_lags} network"
        if self.has_sets:
            lags = f"own {list(self._lags[0].lags)}, network {list(self._lags[1].lags)}"
        if not has_network:
            lags = lags.rpartition(", network" if self.has_sets else ",")[0]
        link = {"Link": self.link.name} if self.link and self.link.name else {}
        return {"Lags": lags} | extra | link


def first_exog_lag(lags: Any) -> int:
    """Return the shortest of the covariates' lags that is no lead, or else 0."""
    return int(min((each for each in np.ravel(lags) if each >= 0), default=0))


def read_terms(terms: Any) -> tuple[Term, ...]:
    """Check a list of terms, or a single one."""
    if terms is None:
        return ()
    listed = tuple(terms) if isinstance(terms, list | tuple) else (terms,)
    for term in listed:
        if not isinstance(term, Term):
            raise InputError(f"terms must be a list of instances of bn.Term; got {term!r}.")
        require_dataclass(term)
    return listed


def _plain(
    regressor: Any, name: str, data: Inputs, matrices: dict[int, tuple[Any, Mixer]]
) -> Past | Given:
    """Check one regressor. `matrices` lets those that share their weights share one array."""
    if not isinstance(regressor, Past | Given):
        raise InputError(
            f"The regressors of {name} must be bn.Past or bn.Given; got {regressor!r}."
        )
    own_past = isinstance(regressor, Past) and regressor.weights is None
    lag = arguments.count(regressor.lag, f"A lag of {name}", 1 if own_past else 0)
    if isinstance(regressor, Given):
        values = _broadcast(regressor.values, name, (len(data.times), len(data.nodes)))
        return replace(regressor, values=values, lag=lag)
    half_life = regressor.half_life
    if half_life is not None:
        half_life = arguments.number(half_life, f"A half-life of {name}", above=0)
        if lag != 1:
            raise InputError(f"A fading mean of {name} must have the lag 1; got {lag}.")
    weights = regressor.weights
    if weights is None:
        return Past(lag, None, half_life)
    if id(weights) not in matrices:  # The original is kept, so that no other takes its id.
        matrices[id(weights)] = weights, mixer_of(weights, name, data)
    return Past(lag, matrices[id(weights)][1], half_life)


def _broadcast(given: Any, name: str, shape: tuple[int, int]) -> Any:
    values = np.asarray(given, dtype=float)
    # One axis could run over time or over nodes.
    fits = values.ndim in (0, 2) and all(
        size in (1, wanted) for size, wanted in zip(values.shape, shape, strict=False)
    )
    if not fits or np.isinf(values).any():
        raise InputError(
            f"The values of {name} must be finite or NaN, with shape (time, node) = {shape}, "
            f"(time, 1) or (1, node); got shape {values.shape}."
        )
    return np.broadcast_to(values, shape)
