"""Prior and posterior predictive checks, by simulating whole panels."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.bayes.problem import Problem
from bayesnar.core.dynamics.network_weights import Fixed
from bayesnar.core.dynamics.regressors import node_means
from bayesnar.core.dynamics.stability import is_stable
from bayesnar.data import arguments
from bayesnar.exceptions import InputError, ReplicateWarning, warn
from bayesnar.frequentist.resampling import Resampler
from bayesnar.noise.error_model import ErrorModel
from bayesnar.plots import Figure
from bayesnar.plots.predictive import plot_predictive
from bayesnar.results.display import Card, Displayed
from bayesnar.results.estimates_state import tails
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, Seed
from bayesnar.support.resources import MAX_DRAWS, one_thread, require_memory

STATISTICS = (
    "log10 of the typical standard deviation",
    "spread of log standard deviations of changes",
    "autocorrelation at lag 1",
    "correlation with neighbours",
    "mean correlation of changes",
    "excess kurtosis of changes",
)


def _statistics(y: FloatArray, weights: Fixed) -> FloatArray:
    """Return `STATISTICS` of one panel with gaps, over the nodes that vary in it."""

    def standardise(values: FloatArray) -> tuple[FloatArray, FloatArray]:
        deviations = values - node_means(values)
        sd = np.sqrt(node_means(deviations**2))
        return deviations / np.where(sd > 0, sd, np.nan), sd[sd > 0]

    def mean(values: FloatArray) -> float:
        return float(node_means(values.reshape(-1, 1))[0])

    level, sd = standardise(y)
    change, change_sd = standardise(np.diff(y, axis=0))
    neighbours = standardise(weights.mean(level, None))[0]
    seen = (~np.isnan(change)).sum(axis=1)
    pairs = np.square(np.nansum(change, axis=1)).sum() - np.nansum(change**2)
    return np.array(
        [
            mean(np.log10(sd)),
            np.sqrt(mean((np.log(change_sd) - mean(np.log(change_sd))) ** 2)),
            mean(level[1:] * level[:-1]),
            mean(level * neighbours),
            pairs / max((seen * (seen - 1)).sum(), 1),
            mean(change**4) - 3,
        ]
    )


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Displayed):
    """Panels simulated from the prior or the posterior, beside the observed one.

    `NAR.prior_predictive` and `Posterior.posterior_predictive` return this. If the model is right,
    the data should look like one of the panels that its posterior simulates.

    Attributes
    ----------
    panels
        The simulated panels, over (``draw``, ``time``, ``node``).
    observed
        The data, over (``time``, ``node``).
    stable_share
        The share of the drawn processes that are stable; NaN under a `Family` of your own.
    overflowed
        The number of panels that exploded beyond the range of floating point, and are left out.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y, network)
    >>> posterior = model.sample(500, sampler="gibbs", seed=1, progress=False)
    >>> check = posterior.posterior_predictive(20, seed=1)
    >>> check.panels.shape, check.stable_share
    ((20, 200, 4), 1.0)
    """

    _title: str
    panels: xr.DataArray
    observed: xr.DataArray
    stable_share: float
    overflowed: int
    _simulated: FloatArray
    _actual: FloatArray

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Compare six statistics of the data with those of the simulated panels.

        Parameters
        ----------
        prob
            The share of the simulated values that lies between ``lower`` and ``upper``.

        Returns
        -------
        pandas.DataFrame
            A row for each statistic, with its ``observed`` value, ``lower``, ``upper`` and a
            two-sided ``p_value``. A small one marks a feature of the data that the model does not
            reproduce.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> table = model.prior_predictive(20, seed=1).summary()
        >>> list(table)
        ['observed', 'lower', 'upper', 'p_value']
        >>> print(*table.index, sep="\\n")
        log10 of the typical standard deviation
        spread of log standard deviations of changes
        autocorrelation at lag 1
        correlation with neighbours
        mean correlation of changes
        excess kurtosis of changes
        """
        lower, upper = np.quantile(self._simulated, tails(arguments.probability(prob)), axis=0)
        beyond = np.minimum(
            (self._simulated >= self._actual).sum(0), (self._simulated <= self._actual).sum(0)
        )
        p_values = np.minimum(2 * (1 + beyond) / (1 + len(self._simulated)), 1.0)
        columns = {"observed": self._actual, "lower": lower, "upper": upper, "p_value": p_values}
        return pd.DataFrame(columns, pd.Index(STATISTICS, name="statistic"))

    def plot(self) -> Figure:
        """Draw each statistic's simulated distribution, with the observed value.

        Returns
        -------
        matplotlib.figure.Figure
            With a panel for each row of `summary`.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> figure = model.prior_predictive(20, seed=1).plot()
        """
        simulated = pd.DataFrame(self._simulated, columns=STATISTICS)
        return plot_predictive(simulated, pd.Series(self._actual, STATISTICS), self._title)

    def _card(self) -> Card:
        count, periods, _ = self.panels.shape
        facts = {"Panels": f"{count} of {periods} periods"}
        if not np.isnan(self.stable_share):
            facts["Stable"] = f"{self.stable_share:.0%}"
        facts |= {"Overflowed": str(self.overflowed)} if self.overflowed else {}
        return Card(f"{self._title} predictive check", facts, self.summary())


def check(
    title: str,
    spec: Specification,
    members: Iterable[tuple[FloatArray, ErrorModel]],
    count: int,
    rng: np.random.Generator,
) -> PredictiveCheck:
    """Simulate one panel for each set of coefficients and errors."""
    require_memory(2.0 * count * spec.panel.y.size, f"Simulating {count:,} panels", "Use fewer.")
    panels = []
    stable = 0.0
    has_bound = spec.regressors.has_linear_bound
    weights = Fixed(spec.network.to_sparse())
    with one_thread():
        for coefficients, errors in members:
            stable += is_stable(spec.dynamics(coefficients)) if has_bound else np.nan
            try:
                panels.append(Resampler(spec, coefficients, errors, "parametric").panels(rng, 1)[0])
            except InputError:
                continue
        if len(panels) < 2:
            raise InputError(
                "The simulated panels overflowed: the processes are far from stable. Use fewer "
                "periods or tighter priors."
            )
        simulated = np.array([_statistics(panel, weights) for panel in panels])
    if len(panels) < count:
        warn(
            ReplicateWarning(
                f"{count - len(panels)} of {count} panels overflowed and are left out."
            )
        )
    observed = spec.panel.series()
    coords = {"draw": np.arange(len(panels)), **observed.indexes}
    labelled = xr.DataArray(np.array(panels), coords, ("draw", *observed.dims), "y")
    return PredictiveCheck(
        title,
        labelled,
        observed,
        stable / count,
        count - len(panels),
        simulated,
        _statistics(spec.panel.y, weights),
    )


def prior_check(problem: Problem, n: int, periods: int, seed: Seed) -> PredictiveCheck:
    """Simulate the first periods from the prior."""
    n = arguments.count(n, "n", 2, MAX_DRAWS)
    rng = np.random.default_rng(arguments.entropy(seed))
    design = problem.spec.design
    if design.absorbed:
        raise InputError(
            "Time effects have a flat prior, from which nothing can be drawn. Check the other "
            "priors on model.replace(time_effects=False)."
        )
    drawn = (problem.draw(rng) for _ in range(n))
    spec = problem.spec.head(int(design.periods[0]) + arguments.count(periods, "periods", 3))
    return check(
        "Prior",
        spec,
        ((problem.coefficients.natural(each), errors) for each, errors in drawn),
        n,
        rng,
    )
