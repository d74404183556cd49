"""A NAR with known parameters."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.arrays import FloatArray, Seed
from bayesnar.core import stability
from bayesnar.core.design import fastest_form
from bayesnar.core.dynamics import Dynamics
from bayesnar.core.errors import Errors
from bayesnar.core.layout import Terms
from bayesnar.data import arguments
from bayesnar.data.covariate_tables import default_names, time_labels
from bayesnar.data.covariates import read_covariates
from bayesnar.data.errors import ErrorChoice, read_errors
from bayesnar.data.network import Network, all_on_nodes, as_networks
from bayesnar.data.timeline import Timeline, as_times
from bayesnar.data.values import by_node
from bayesnar.exceptions import InputError, StabilityWarning, warn
from bayesnar.resources import MAX_PERIODS, one_thread, require_memory
from bayesnar.results import coefficients
from bayesnar.results.catalogue import Catalogue
from bayesnar.results.display import Card, Displayed
from bayesnar.results.specification import Specification, term_dimensions
from bayesnar.results.spillovers import connectedness_function, response_function
from bayesnar.results.stability import Stability, assess
from bayesnar.results.structures import structure_of

_BURN_IN = 100, 20_000


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Process(Displayed):
    """A network autoregression with known parameters.

    Parameters
    ----------
    network
        One network, or a dict of named ones.
    a, b
        Own and network lag weights: a number, (N,), (N, q), or (1, q) if all nodes share them.
        With named networks, `b` may be a dict over them.
    gamma
        Covariate effects: (p,), (N, p), or a dict by name.
    intercept
        A number, or one for each node.
    errors
        `SAR`, `Factor` or `Known` with their values given; `sigma` defaults to 1. By default,
        independent standard normal errors.
    exog_lag
        The lag at which covariates act.

    Examples
    --------
    >>> process = bn.Process(bn.Network.banded(10, 2), a=0.4, b=0.3, errors=bn.SAR(rho=0.5))
    >>> round(process.stability().spectral_radius, 3)
    0.7
    >>> process.simulate(200, seed=1).shape
    (200, 10)
    """

    _networks: dict[Any, Network]
    _nodes: pd.Index
    _dynamics: Dynamics
    _errors: Errors
    _choice: ErrorChoice
    _covariates: pd.Index | None

    def __init__(
        self,
        network: Any,
        *,
        a: Any,
        b: Any,
        gamma: Any = None,
        intercept: Any = 0.0,
        errors: Any = None,
        exog_lag: int = 1,
    ) -> None:
        networks = as_networks(network)
        nodes = next(iter(networks.values())).nodes
        networks = all_on_nodes(networks, nodes)
        own = coefficients.lag_weights(a, nodes, "a")
        neighbours = coefficients.network_weights(b, nodes, list(networks))
        effects, names = coefficients.covariate_weights(gamma, nodes)
        level = by_node(intercept, nodes, "intercept")
        if level.ndim > 1:
            raise InputError("intercept must be one number, or one for each node.")
        exog_lag = arguments.count(exog_lag, "exog_lag", 0)
        terms = Terms(len(own), len(neighbours), len(networks), len(effects), True, exog_lag)
        values = np.vstack(
            [own, neighbours.reshape(-1, len(nodes)), effects, np.broadcast_to(level, len(nodes))]
        )
        weights = [fastest_form(each._weights) for each in networks.values()]
        choice = read_errors("iid" if errors is None else errors, nodes)
        self.__dict__.update(
            _networks=networks,
            _nodes=nodes,
            _dynamics=Dynamics(terms, weights, values),
            _errors=_known(structure_of(choice, networks)),
            _choice=choice,
            _covariates=names,
        )

    @classmethod
    def _estimated(cls, spec: Specification, free: FloatArray, errors: Errors) -> "Process":
        process = object.__new__(cls)
        process.__dict__.update(
            _networks=spec.networks,
            _nodes=spec.nodes,
            _dynamics=spec.dynamics(free),
            _errors=errors.fixed(),
            _choice=spec.choice,
            _covariates=spec.panel.covariates.names,
        )
        return process

    @property
    def network(self) -> Network | dict[Any, Network]:
        """The network, or the dict of named networks."""
        return self._networks.get(None) or dict(self._networks)

    @property
    def params(self) -> xr.Dataset:
        """The parameters, each coefficient by node."""
        terms = self._dynamics.terms
        dims, coords = term_dimensions(terms, list(self._networks), self._covariate_names)
        values = {block: self._dynamics.block(block).T for block in dims}
        variables = {block: ("node", *own) for block, own in dims.items()}
        for name in self._errors.reported:
            values[name] = getattr(self._errors, name)
            variables[name] = ("node",) * np.ndim(values[name])
        catalogue = Catalogue(variables, {"node": self._nodes} | coords)
        return catalogue.dataset(catalogue.flatten(values))

    @property
    def a(self) -> xr.DataArray | None:
        """Own lag weights over (``node``, ``lag``)."""
        return self.params.get("a")

    @property
    def b(self) -> xr.DataArray | None:
        """Network lag weights over (``node``, ``network_lag``)."""
        return self.params.get("b")

    @property
    def gamma(self) -> xr.DataArray | None:
        """Covariate effects over (``node``, ``covariate``)."""
        return self.params.get("gamma")

    @property
    def intercept(self) -> xr.DataArray | None:
        """Intercepts over ``node``."""
        return self.params.get("intercept")

    @property
    def _covariate_names(self) -> pd.Index:
        numbered = default_names(self._dynamics.terms.covariates)
        return pd.Index(numbered, dtype=object) if self._covariates is None else self._covariates

    def covariance(self) -> pd.DataFrame:
        """Return the errors' covariance Σ, which `Known` takes."""
        return pd.DataFrame(self._errors.covariance(), self._nodes, self._nodes, copy=True)

    def stability(self) -> Stability:
        """Return the spectral radius and the row-sum bound."""
        return assess(self._dynamics)

    def simulate(
        self, periods: int, *, exog: Any = None, df: float | None = None, seed: Seed = None
    ) -> xr.DataArray:
        """Return a (``time``, ``node``) panel, after a burn-in.

        Parameters
        ----------
        periods
            The number of periods returned.
        exog
            Covariates alongside the output, unlagged. Their time labels are passed on, and the
            burn-in sees their mirror image.
        df
            Draw multivariate t errors with this many degrees of freedom (above 2) and covariance Σ.
        seed
            Makes the panel reproducible.

        Examples
        --------
        >>> fit.process.simulate(50, df=5, seed=1).shape
        (50, 10)
        """
        periods = arguments.count(periods, "periods", most=MAX_PERIODS)
        df = None if df is None else arguments.number(df, "df", above=2)
        rng = np.random.default_rng(arguments.entropy(seed))
        times, covariates = self._read_exog(exog, periods)
        dynamics, terms, size = self._dynamics, self._dynamics.terms, len(self._nodes)
        with one_thread(size):
            stable = stability.is_stable(dynamics)
            burn_in = self._burn_in() if stable else 0
            total = burn_in + periods
            require_memory(
                (5.0 + terms.covariates) * total * size, "This simulation", "Shorten it."
            )
            padding = (0, 0), (burn_in + terms.exog_lag, 0), (0, 0)
            drift = dynamics.drift(np.pad(covariates, padding, mode="reflect")[:, :total])
            errors = self._errors.draw(rng, total) * student_scales(rng, df, total)[:, None]
            path = dynamics.run(np.zeros((terms.order, size)), drift + errors[:, None])
        if not stable:
            warn(
                StabilityWarning("The process is not stable, so it starts from 0, with no burn-in.")
            )
        coords = {"time": times, "node": self._nodes}
        return xr.DataArray(path[-periods:, 0].copy(), coords, ("time", "node"), "y")

    def _burn_in(self) -> int:
        """Return the periods in which the start fades to a hundred-millionth."""
        dynamics = self._dynamics
        rate = stability.row_sum_bound(dynamics) ** (1 / max(dynamics.terms.order, 1))
        if rate > 0.95:
            rate = stability.spectral_radius(dynamics)
        return int(np.clip(np.log(1e-8) / np.log(np.clip(rate, 0.1, 1 - 1e-9)), *_BURN_IN))

    def _read_exog(self, exog: Any, periods: int) -> tuple[pd.Index, FloatArray]:
        own, count = time_labels(exog, self._nodes), self._dynamics.terms.covariates
        if count and exog is None:
            raise InputError(f"The process has {count} covariates. Pass their values as exog=.")
        times = pd.Index(np.arange(periods)) if own is None else as_times(own, "exog")
        if len(times) != periods:
            raise InputError(f"exog has {len(times)} periods, but {periods} are to be simulated.")
        order = np.arange(periods) if times.dtype == object else np.argsort(times)
        given = read_covariates(exog, Timeline(times[order], None), self._nodes, np.argsort(order))
        given = replace(given, named=given.named and self._covariates is not None)
        values = given.select(self._covariate_names)
        if np.isnan(values).any():
            raise InputError("exog has gaps, and a simulation needs every value. Interpolate them.")
        return times[order].rename("time"), values

    def impulse_response(
        self, steps: int, *, source: Any = None, kind: str = "unit"
    ) -> xr.DataArray:
        """Return each node's response to a shock, over (``step``, ``node``, ``source``).

        Parameters
        ----------
        steps
            The last step; step 0 is the shock itself.
        source
            The node or nodes that are shocked; by default, each in turn.
        kind
            ``"unit"`` adds 1 to one node's error. ``"generalized"`` adds one standard deviation,
            and moves the other errors as Σ predicts. ``"orthogonal"`` uses Σ's Cholesky factor,
            so it depends on the order of the nodes.

        Examples
        --------
        >>> process = bn.Process(bn.Network.banded(2, 1), a=0.5, b=0.25)
        >>> process.impulse_response(2, source=0).sel(node=1).values.ravel().tolist()
        [0.0, 0.25, 0.25]
        """
        catalogue, respond = response_function(self._nodes, steps, source, kind)
        return catalogue.dataset(respond(self._dynamics, self._errors))["response"]

    def connectedness(self, steps: int) -> xr.Dataset:
        """Return the generalised variance decomposition, and Diebold and Yilmaz's measures.

        ``share(node, source)`` is the part of a node's `steps`-ahead forecast error variance that
        is due to a source; its rows sum to 1. ``from_others``, ``to_others``, ``net`` and
        ``total`` sum it up, as fractions.

        Examples
        --------
        >>> apart = bn.Process(bn.Network.banded(4, 1), a=0.5, b=0.0)
        >>> float(apart.connectedness(5).total)
        0.0
        """
        catalogue, measure = connectedness_function(self._nodes, steps)
        return catalogue.dataset(measure(self._dynamics, self._errors))

    def _card(self) -> Card:
        terms = self._dynamics.terms
        facts = {
            "Nodes": str(len(self._nodes)),
            "Lags": f"{terms.own_lags} own, {terms.network_lags} network",
            "Covariates": str(terms.covariates),
            "Errors": self._errors.name,
        }
        return Card("Process", facts)


def student_scales(rng: np.random.Generator, df: Any, count: int) -> FloatArray:
    """Return the factors that turn normal rows into t rows of the same covariance."""
    return np.ones(count) if df is None else np.sqrt((df - 2) / rng.chisquare(df, count))


def _known(structure: Errors) -> Errors:
    if structure.free - {"sigma"}:
        raise InputError(
            "A Process needs known errors, but these leave "
            f"{' and '.join(sorted(structure.free - {'sigma'}))} open. Give the values, as in "
            "SAR(rho=0.5), Factor(loadings=...) or Known(covariance)."
        )
    if structure.free:
        sigma = np.ones(structure.size) if getattr(structure, "node_variances", False) else 1.0
        structure = structure.with_values({"sigma": sigma})
    return structure.fixed()
