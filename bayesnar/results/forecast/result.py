"""Forecasts: a mean path, simulated paths, and sums over nodes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from bayesnar.core.dynamics.fevd import forecast_covariances
from bayesnar.data import arguments, labels
from bayesnar.data.panel.pooling import read_groups
from bayesnar.data.values import by_node
from bayesnar.exceptions import InputError
from bayesnar.plots import Figure
from bayesnar.plots.forecast import FANS, plot_fans
from bayesnar.results.display import Card, Displayed
from bayesnar.results.estimates_state import BOUNDS, tails
from bayesnar.results.figures import PANELS
from bayesnar.results.forecast.conditional import Conditions
from bayesnar.results.forecast.points import Centre
from bayesnar.results.innovations import Innovations
from bayesnar.results.simulation.normal_paths import in_parts
from bayesnar.support.aliases import ByNode, Grouping, Label, Labels, Vector
from bayesnar.support.arrays import BoolArray, FloatArray
from bayesnar.support.resources import require_memory

_USUAL_LEVELS = 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Displayed):
    """The next periods of every node, with intervals from simulated paths.

    The ``forecast`` method of a fit, a bootstrap or a posterior returns this. So does ``fill``, for
    the data's own periods: an observed value is then the same in every path.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> fit = bn.NAR(y, network).fit()
    >>> forecast = fit.forecast(3, seed=1)
    >>> forecast.mean.sel(node=0).values.round(2)
    array([-1.16, -0.71, -0.43])
    >>> dict(forecast.draws.sizes)
    {'chain': 1, 'draw': 1000, 'time': 3, 'node': 4}
    """

    _origin: str
    _mean: xr.DataArray
    _cells: BoolArray
    _values: FloatArray
    """The paths' values in the marked (time, node) cells, in a row. Any other is at the mean."""
    _history: xr.DataArray
    _innovations: Innovations | None
    """None if the forecast errors have no closed form."""
    _parameter_uncertainty: bool
    _totals: FloatArray | None = None
    _conditions: Conditions | None = None
    _baseline: xr.DataArray | None = None
    _centre: Centre | None = None
    """The rule for the point forecast, unless that is linear in the values."""
    _explosive: int = 0

    @property
    def mean(self) -> xr.DataArray:
        """The point forecast over (``time``, ``node``), on y's own scale.

        It is the median where t tails or volatility leave y no mean, as under a logarithm or a
        power below 0.5, and wherever a few paths carry the mean outside the central 80%.
        """
        return self._mean.copy()

    @property
    def baseline(self) -> xr.DataArray:
        """The point forecast over (``time``, ``node``) without any ``given`` values.

        Examples
        --------
        If node 0 is 5 in period 200, its neighbour is expected to be this much higher in 201:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> forecast = fit.forecast(2, given={0: [5.0]}, seed=1)
        >>> round(float((forecast.mean - forecast.baseline).sel(time=201, node=1)), 1)
        0.5
        """
        return (self._mean if self._baseline is None else self._baseline).copy()

    @property
    def draws(self) -> xr.DataArray:
        """The simulated paths over (``chain``, ``draw``, ``time``, ``node``)."""
        count = len(self._values)
        require_memory(
            1.0 * count * self._mean.size,
            f"Laying out {count:,} whole paths",
            "Use fewer draws. The mean, the intervals and the totals do not need this.",
        )
        coords = {"chain": [0], "draw": np.arange(count), **self._mean.indexes}
        paths = self._laid_out(self._values, self._mean.values)
        return xr.DataArray(paths[None], coords, ("chain", "draw", *self._mean.dims), "y")

    def _laid_out(self, rows: FloatArray, elsewhere: FloatArray) -> FloatArray:
        """Return rows over the simulated cells as (row, time, node) values."""
        result = np.repeat(elsewhere[None].astype(float), len(rows), axis=0)
        result[:, self._cells] = rows
        return result

    def _by_cell(self, function: Callable[[slice], FloatArray]) -> FloatArray:
        """Return a function of the cells' values, taken over a few cells at a time."""
        count, cells = self._values.shape
        parts = [*in_parts(cells, count)] or [slice(0)]
        return np.concatenate([function(part) for part in parts], axis=-1)

    def interval(self, prob: float = 0.95) -> xr.DataArray:
        """Return the range in which each future value is expected to lie.

        Parameters
        ----------
        prob
            The share of the paths that it holds, with equal tails on both sides. For counts the
            ends are whole numbers, so an interval holds at least `prob`, and often more.

        Returns
        -------
        xarray.DataArray
            Over (``time``, ``node``, ``ci_bound``).

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.forecast(3, seed=1).interval(0.9).sel(time=200, node=0).values.round()
        array([-3.,  1.])
        """
        bounds = self._quantiles(tails(arguments.probability(prob)))
        coords = {**self._mean.indexes, "ci_bound": BOUNDS}
        return xr.DataArray(np.moveaxis(bounds, 0, -1), coords, (*self._mean.dims, "ci_bound"), "y")

    def _quantiles(self, levels: Any) -> FloatArray:
        method: Any = "inverted_cdf" if self._centre and self._centre.whole else "linear"
        found = self._by_cell(
            lambda part: np.quantile(self._values[:, part], levels, 0, method=method)
        )
        return self._laid_out(found, self._mean.values)

    def to_frame(self, quantiles: float | Vector | None = None) -> pd.DataFrame:
        """Return the forecast's quantiles as a long table, such as forecast hubs collect.

        Parameters
        ----------
        quantiles
            Their levels; by default the median, and the ends of the 50%, 80% and 95% intervals.

        Returns
        -------
        pandas.DataFrame
            With the columns ``time``, ``step`` (from 1), ``node``, ``quantile`` and ``value``.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> forecast = bn.NAR(y, network).fit().forecast(3, seed=1)
        >>> forecast.to_frame([0.05, 0.95]).head(2).round({"value": 0})
           time  step  node  quantile  value
        0   200     1     0      0.05   -3.0
        1   200     1     0      0.95    1.0
        """
        levels = np.unique(arguments.levels(_USUAL_LEVELS if quantiles is None else quantiles))
        values = np.moveaxis(self._quantiles(levels), 0, -1)
        when, where, level = np.indices(values.shape).reshape(3, -1)
        columns = {
            "time": self._mean.indexes["time"][when],
            "step": when + 1,
            "node": self._mean.indexes["node"][where],
            "quantile": levels[level],
            "value": values.ravel(),
        }
        return pd.DataFrame(columns)

    def exceedance(self, threshold: ByNode) -> xr.DataArray:
        """Return the probability that each future value lies above a threshold.

        Parameters
        ----------
        threshold
            One number, or one for each node.

        Returns
        -------
        xarray.DataArray
            The share of the paths that exceed it, over (``time``, ``node``).

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.forecast(3, seed=1).exceedance(1.0).sel(node=0).values.round(1)
        array([0. , 0.1, 0.1])
        """
        limit = by_node(threshold, self._mean.indexes["node"], "threshold")
        if limit.ndim > 1:
            raise InputError("threshold must be one number, or one for each node.")
        limits = np.broadcast_to(limit, self._mean.shape)[self._cells]
        shares = self._by_cell(lambda part: np.mean(self._values[:, part] > limits[part], axis=0))
        found = self._laid_out(shares[None], self._mean.values > limit)[0]
        return self._mean.copy(data=found).rename("exceedance")

    def covariance(self) -> xr.DataArray:
        """Return the exact covariance between the nodes' forecast errors, at each step.

        It takes the estimates as true and, unless values are given, the last periods as fully
        observed. For counts, transforms, volatility and filled gaps, use `draws`.

        Returns
        -------
        xarray.DataArray
            Over (``time``, ``node``, ``other``).

        Examples
        --------
        The variance grows with the horizon:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.forecast(3, seed=1).covariance().sel(node=0, other=0).values.round(2)
        array([1.05, 1.35, 1.46])
        """
        steps = len(self._mean)
        innovations = self._innovations
        if innovations is None:
            raise InputError(
                "For counts, a transform, volatility or filled gaps, this has no closed form. Use "
                ".draws."
            )
        require_memory(3.0 * steps * innovations.errors.size**2, "This covariance", "Use .draws.")
        if self._conditions is None:
            covariance = innovations.errors.covariance() + innovations.common_variance
            values = forecast_covariances(innovations.dynamics, covariance, steps)
        else:
            values = self._conditions.covariances()
        if self._totals is not None:
            values = self._totals.T @ values @ self._totals
        coords = {**self._mean.indexes, "other": self._mean.indexes["node"].rename("other")}
        return xr.DataArray(values, coords, (*self._mean.dims, "other"), "covariance")

    def sum(
        self, nodes: Label | Labels | None = None, *, groups: Grouping | None = None
    ) -> "Forecast":
        """Return the forecast of a total, whose interval allows for the nodes' dependence.

        Parameters
        ----------
        nodes
            The nodes to add up into one ``"total"``; by default, all.
        groups
            Instead, each node's group, for one total a group.

        Returns
        -------
        Forecast
            Its ``node`` dimension holds the totals.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> totals = fit.forecast(3, seed=1).sum(groups=["west", "west", "east", "east"])
        >>> totals.mean.node.values.tolist(), totals.interval().shape
        (['east', 'west'], (3, 2, 2))
        """
        index = self._mean.indexes["node"]
        if groups is not None and nodes is not None:
            raise InputError("Give nodes or groups=, not both.")
        if groups is None:
            chosen = np.arange(len(index)) if nodes is None else labels.pick(nodes, index, "nodes")
            names = pd.Index(["total"])
            member = np.isin(np.arange(len(index)), chosen)[:, None]
        else:
            read = read_groups(groups, index)
            names = read.labels
            member = np.equal.outer(read.codes, np.arange(len(read.labels)))
        matrix = member.astype(float)

        def total(series: xr.DataArray) -> xr.DataArray:
            values = np.where(
                np.isnan(series.values) @ member, np.nan, series.fillna(0).values @ matrix
            )
            coords = {"time": series.indexes["time"], "node": names.rename("node")}
            return xr.DataArray(values, coords, series.dims, series.name)

        cells = self._cells @ member
        when, where = np.nonzero(self._cells)
        cell, group = np.nonzero(member[where])
        numbers = np.cumsum(cells).reshape(cells.shape) - 1
        adding = sparse.csr_array(
            (np.ones(cell.size), (cell, numbers[when[cell], group])), (when.size, cells.sum())
        )
        known = (np.where(self._cells, 0.0, self._mean.values) @ matrix)[cells]
        parts = in_parts(*self._values.shape)
        values = np.vstack([self._values[part] @ adding + known for part in parts])
        added = total(self._mean)
        point = added.copy()
        if self._centre is not None:  # Medians do not add up.
            point.values[cells] = self._centre.of(values, added.values[cells])
        return replace(
            self,
            _mean=point,
            _history=total(self._history),
            _baseline=None if self._baseline is None else total(self._baseline) + (point - added),
            _cells=cells,
            _values=values,
            _totals=matrix if self._totals is None else self._totals @ matrix,
        )

    def plot(self, nodes: Label | Labels | None = None, *, history: int = 30) -> Figure:
        """Draw the forecast after the last of the data, with its intervals as a fan.

        Parameters
        ----------
        nodes
            The node or nodes to show; by default, the first four. With given values, the default is
            the first node that has any, and the three that they move most.
        history
            The number of past periods shown.

        Returns
        -------
        matplotlib.figure.Figure
            One panel for each node.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> figure = fit.forecast(10, seed=1).plot(0, history=20)
        """
        index = self._mean.indexes["node"]
        history = arguments.count(history, "history", 0)
        given = np.zeros(self._mean.shape, dtype=bool)
        if self._conditions is not None and self._totals is None:
            given = self._conditions.cells
        moved = np.abs(self._mean.values - self.baseline.values).sum(axis=0)
        moved[given.any(axis=0)] = 0.0
        moved[np.flatnonzero(given.any(axis=0))[:1]] = np.inf
        shown = (
            np.argsort(-moved, kind="stable")[:PANELS]
            if nodes is None
            else labels.pick(nodes, index, "nodes")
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
            "Uncertainty": f"{sources} ({self._origin}, {len(self._values):,} paths)",
        }
        if self._conditions is not None:
            facts["Given"] = labels.counted(self._conditions.cells.sum(), "value")
        if self._explosive:
            facts["Explosive draws"] = f"{self._explosive:,}, moved towards the estimate"
        return Card("Forecast", facts)
