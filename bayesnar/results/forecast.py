"""Forecasts: a mean path, simulated paths, and sums over nodes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.core.spillovers import forecast_covariances
from bayesnar.data import arguments, labels
from bayesnar.data.pooling import read_groups
from bayesnar.data.values import by_node
from bayesnar.exceptions import InputError
from bayesnar.plots import Figure
from bayesnar.plots.forecast import FANS, plot_fans
from bayesnar.results.conditioning import Conditions
from bayesnar.results.display import Card, Displayed
from bayesnar.results.innovations import Innovations
from bayesnar.results.numbers import BOUNDS, tails
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import require_memory


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Displayed):
    """The next periods of every node, with intervals from simulated paths.

    Examples
    --------
    >>> fit.forecast(3, seed=1).sum().interval(0.9).shape
    (3, 1, 2)
    """

    _origin: str
    _mean: xr.DataArray
    _paths: FloatArray
    _history: xr.DataArray
    _news: Innovations | None
    """None if the forecast errors have no closed form."""
    _parameter_uncertainty: bool
    _totals: FloatArray | None = None
    _whole: bool = False
    _conditions: Conditions | None = None
    _baseline: xr.DataArray | None = None

    @property
    def mean(self) -> xr.DataArray:
        """The point forecast over (``time``, ``node``), on y's own scale.

        Under a logarithm, t tails or volatility leave y no mean, and this is the median.
        """
        return self._mean.copy()

    @property
    def baseline(self) -> xr.DataArray:
        """The point forecast over (``time``, ``node``) without any ``given`` values."""
        return (self._mean if self._baseline is None else self._baseline).copy()

    @property
    def draws(self) -> xr.DataArray:
        """The simulated paths over (``chain``, ``draw``, ``time``, ``node``)."""
        coords = {"chain": [0], "draw": np.arange(len(self._paths)), **self._mean.indexes}
        return xr.DataArray(
            self._paths[None].copy(), coords, ("chain", "draw", *self._mean.dims), "y"
        )

    def interval(self, prob: float = 0.95) -> xr.DataArray:
        """Return equal-tailed intervals over (``time``, ``node``, ``ci_bound``).

        For counts the ends are whole numbers, so an interval holds at least `prob`, and often more.
        """
        levels = tails(arguments.probability(prob))
        bounds = np.quantile(
            self._paths, levels, 0, method="inverted_cdf" if self._whole else "linear"
        )
        coords = {**self._mean.indexes, "ci_bound": BOUNDS}
        return xr.DataArray(np.moveaxis(bounds, 0, -1), coords, (*self._mean.dims, "ci_bound"), "y")

    def exceedance(self, threshold: Any) -> xr.DataArray:
        """Return the probability of a value above a threshold, over (``time``, ``node``).

        Parameters
        ----------
        threshold
            One number, or one for each node.

        Examples
        --------
        >>> fit.forecast(3, seed=1).exceedance(2.0).shape
        (3, 10)
        """
        limit = by_node(threshold, self._mean.indexes["node"], "threshold")
        if limit.ndim > 1:
            raise InputError("threshold must be one number, or one for each node.")
        return self._mean.copy(data=np.mean(self._paths > limit, axis=0)).rename("exceedance")

    def covariance(self) -> xr.DataArray:
        """Return the exact covariance of the forecast errors over (``time``, ``node``, ``other``).

        It takes the estimates as true, and the last periods as fully observed.
        """
        steps, news = len(self._mean), self._news
        if news is None:
            raise InputError(
                "For counts, a transform or volatility, this has no closed form. Use .draws."
            )
        require_memory(3.0 * steps * news.errors.size**2, "This covariance", "Use .draws.")
        values = forecast_covariances(news.dynamics, news.errors.covariance() + news.common, steps)
        if self._conditions is not None:
            values -= self._conditions.explained
        if self._totals is not None:
            values = self._totals.T @ values @ self._totals
        coords = {**self._mean.indexes, "other": self._mean.indexes["node"].rename("other")}
        return xr.DataArray(values, coords, (*self._mean.dims, "other"), "covariance")

    def sum(self, nodes: Any = None, *, groups: Any = None) -> "Forecast":
        """Return the forecast of a total, whose interval allows for the nodes' dependence.

        Parameters
        ----------
        nodes
            The nodes to add up into one ``"total"``; by default, all.
        groups
            Instead, each node's group, for one total a group.
        """
        own = self._mean.indexes["node"]
        if groups is not None and nodes is not None:
            raise InputError("Give nodes or groups=, not both.")
        if groups is None:
            chosen = np.arange(len(own)) if nodes is None else labels.pick(nodes, own, "nodes")
            names, member = pd.Index(["total"]), np.isin(np.arange(len(own)), chosen)[:, None]
        else:
            read = read_groups(groups, own)
            names, member = read.labels, np.equal.outer(read.codes, np.arange(len(read.labels)))
        matrix = member.astype(float)

        def total(series: xr.DataArray) -> xr.DataArray:
            values = np.where(
                np.isnan(series.values) @ member, np.nan, series.fillna(0).values @ matrix
            )
            coords = {"time": series.indexes["time"], "node": names.rename("node")}
            return xr.DataArray(values, coords, series.dims, series.name)

        return replace(
            self,
            _mean=total(self._mean),
            _history=total(self._history),
            _baseline=None if self._baseline is None else total(self._baseline),
            _paths=self._paths @ matrix,
            _totals=matrix if self._totals is None else self._totals @ matrix,
        )

    def plot(self, nodes: Any = None, *, history: int = 30) -> Figure:
        """Draw fan charts of `nodes`, by default the first four, after `history` past periods.

        With given values, the default is the first node that has any, and the three moved most.
        """
        own, history = self._mean.indexes["node"], arguments.count(history, "history", 0)
        given = np.zeros(self._mean.shape, dtype=bool)
        if self._conditions is not None and self._totals is None:
            given = self._conditions.cells
        moved = np.abs(self._mean.values - self.baseline.values).sum(axis=0) * ~given.any(axis=0)
        moved[np.flatnonzero(given.any(axis=0))[:1]] = np.inf
        shown = (
            np.argsort(-moved, kind="stable")[:4]
            if nodes is None
            else labels.pick(nodes, own, "nodes")
        )
        past = self._history[max(len(self._history) - history, 0) :, shown]
        bands = {prob: self.interval(prob)[:, shown] for prob in FANS}
        scenario = None if self._baseline is None else (self._baseline[:, shown], given[:, shown])
        return plot_fans(past, self._mean[:, shown], bands, self._origin, scenario)

    def _card(self) -> Card:
        times = self._mean.indexes["time"]
        sources = "errors and parameters" if self._parameter_uncertainty else "errors only"
        facts = {
            "Periods": f"{labels.show(times[0])} to {labels.show(times[-1])}",
            "Nodes": str(self._mean.sizes["node"]),
            "Uncertainty": f"{sources} ({self._origin}, {len(self._paths):,} paths)",
        }
        if self._conditions is not None:
            facts["Given"] = labels.counted(self._conditions.cells.sum(), "value")
        return Card("Forecast", facts)
