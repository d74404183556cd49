"""The past of a node's own series, and of its neighbours'."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from bayesnar.core.dynamics.regressors import Past
from bayesnar.data import arguments, labels
from bayesnar.exceptions import BayesNARWarning, InputError, IsolateWarning
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.support.aliases import Pooling
from bayesnar.support.resources import MAX_PERIODS
from bayesnar.terms.base import Term


def read_lags(given: Any, name: str, least: int = 1) -> tuple[int, ...]:
    """Return a set of lags in rising order. A number q stands for all lags from 1 to q."""
    if isinstance(given, Integral):
        return tuple(range(1, arguments.count(given, name, 0, MAX_PERIODS) + 1))
    if isinstance(given, set):
        given = list(given)
    if isinstance(given, str) or np.ndim(given) != 1:
        raise InputError(f"{name} must be a list of lags, such as [1, 2, 7]; got {given!r}.")
    return tuple(sorted({arguments.count(each, f"A lag in {name}", least) for each in given}))


@dataclass(frozen=True)
class Lags:
    """The lags at which the past acts, for ``NAR(lags=)``.

    Parameters
    ----------
    own, network
        The lags of a node's own series and of its neighbours'. They label the dimensions ``lag`` of
        `a` and ``network_lag`` of `b`. A number q stands for all lags from 1 to q.
        A network lag of 0, as in ``network=[0, 1]``, lets neighbours act within the same period.
    exog
        The lags of the covariates, which may include 0. `gamma` then has the dimension
        ``exog_lag``. By default they act at the model's one ``exog_lag``. A negative lag is a
        lead: a later value, whose effect should be 0 unless y moved before the covariate did.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> params = bn.NAR(y, network, lags=bn.Lags(own=[1, 2, 7], network=[1])).fit().params
    >>> params.lag.values.tolist(), params.network_lag.values.tolist()
    ([1, 2, 7], [1])
    """

    own: int | Sequence[int] = 1
    network: int | Sequence[int] = 1
    exog: int | Sequence[int] | None = None

    def __post_init__(self) -> None:
        for name, least in (("own", 1), ("network", 0)):
            object.__setattr__(self, name, read_lags(getattr(self, name), name, least))
        if self.exog is not None:
            object.__setattr__(self, "exog", read_lags(self.exog, "exog", -MAX_PERIODS))
            if not self.exog:
                raise InputError("exog must hold a lag. For none, leave the covariates out.")


@dataclass(frozen=True, kw_only=True)
class OwnLags(Term):
    """y[t − l], for each of the `lags`."""

    lags: tuple[int, ...]
    name: str = "a"
    pooling: Pooling = "node"

    def parameter(self, data: Inputs) -> Parameter:
        return Parameter(self.name, {"lag": np.array(self.lags, dtype=int)})

    def regressors(self, data: Inputs) -> list[Past]:
        return [Past(lag) for lag in self.lags]


@dataclass(frozen=True, kw_only=True)
class NetworkLags(Term):
    """W y[t − l], for each of the `lags` and for each network."""

    lags: tuple[int, ...]
    name: str = "b"
    pooling: Pooling = "node"

    def parameter(self, data: Inputs) -> Parameter:
        named = {} if list(data.networks) == [None] else {"network": list(data.networks)}
        return Parameter(self.name, {"network_lag": np.array(self.lags, dtype=int)} | named)

    def regressors(self, data: Inputs) -> list[Past]:
        return [Past(lag, each) for lag in self.lags for each in data.networks.values()]

    def caveats(self, data: Inputs, level: str) -> list[BayesNARWarning]:
        """Name the nodes that have no neighbour."""
        parts = [
            labels.listing(network.isolates) + ("" if name is None else f" in {labels.show(name)}")
            for name, network in data.networks.items()
            if len(network.isolates)
        ]
        consequence = f" A {self.name} of their own is NaN." if level in ("node", "partial") else ""
        text = f"Nodes without a neighbour get no network effect: {'; '.join(parts)}.{consequence}"
        return [IsolateWarning(text)] if parts and self.lags else []
