"""What a backtest found: each model's errors on the held-out periods."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.data import labels
from bayesnar.diagnostics.scores import diebold_mariano
from bayesnar.exceptions import InputError
from bayesnar.plots import Figure
from bayesnar.plots.forecast import plot_forecast_calibration
from bayesnar.plots.selection import plot_backtest
from bayesnar.results.display import Card, Displayed
from bayesnar.support.aliases import Label

_ROUNDING = 1e-6
"""Rounding moves an estimated ρ by up to 1e-7. So small a difference gives a p-value by chance."""


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Displayed):
    """Forecasts of held-out periods and their scores, as `backtest` returns them.

    All models are scored on the same values.

    Attributes
    ----------
    scores
        A Dataset over (``model``, ``horizon``, ``time``, ``node``), where ``time`` is the period
        that was forecast. It holds:

        - ``prediction``, and ``error``, which is the outcome less the prediction.
        - ``covered``: 1 if the interval held the outcome.
        - ``crps``: the continuous ranked probability score, which judges the whole distribution of
          a forecast, in y's units. Lower is better.
        - ``rank``: the share of that distribution that lay below the outcome. Write
          ``scores["rank"]``, since xarray has a method of that name.
    fits
        What each model or rival learned from the periods before the first held-out one: a result,
        or an object with a vector autoregression's penalty ``alpha`` or a naive rival's ``period``.
    prob
        The level of the intervals.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y, network)
    >>> bn.backtest({"NAR": model}, test=5, horizons=[1, 2]).scores.error.shape
    (1, 2, 5, 4)
    """

    scores: xr.Dataset
    fits: dict[Any, Any]
    prob: float
    _by_horizon: bool

    def summary(self) -> pd.DataFrame:
        """Return each model's mean scores.

        Returns
        -------
        pandas.DataFrame
            A row for each ``model``, and each ``horizon`` if any were named, with:

            - ``pmse``: the predictive mean squared error.
            - ``coverage``: the share of outcomes that the intervals held.
            - ``crps``: the continuous ranked probability score. Lower is better.
            - ``dm_p_value``: that of `diebold_mariano` against the first model.
            - ``mae``: the mean absolute error, which a few large errors sway less than ``pmse``.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(20, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> backtest = bn.backtest({"NAR": model}, rivals=["ar"])
        >>> backtest.summary()[["pmse", "coverage", "crps", "dm_p_value"]].round(3)
                pmse  coverage   crps  dm_p_value
        model
        NAR    0.937     0.910  0.550         NaN
        ar     0.989     0.915  0.568       0.003
        """
        table = self._measures.mean(["time", "node"]).to_dataframe()
        first = self.scores.indexes["model"][0]
        table["dm_p_value"] = [
            self.diebold_mariano(name, first, horizon)["p_value"] for name, horizon in table.index
        ]
        table["mae"] = table.pop("mae")
        table = table.dropna(axis=1, how="all")
        return table if self._by_horizon else table.droplevel("horizon")

    def by_node(self) -> pd.DataFrame:
        """Return each model's mean scores at each node.

        A good mean can hide nodes whose intervals are far too narrow.

        Returns
        -------
        pandas.DataFrame
            A row for each ``model`` and ``node``, and each ``horizon`` if any were named, with
            ``pmse``, ``coverage``, ``crps`` and ``mae`` as in `summary`.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(20, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> backtest = bn.backtest({"NAR": model}, rivals=["ar"])
        >>> backtest.by_node().loc["NAR", ["pmse", "coverage", "crps"]].head(3).round(2)
              pmse  coverage  crps
        node
        0     0.82      0.95  0.52
        1     1.43      0.80  0.68
        2     0.78      1.00  0.52
        """
        table = self._measures.mean("time").to_dataframe().dropna(axis=1, how="all")
        return table if self._by_horizon else table.droplevel("horizon")

    @property
    def _measures(self) -> xr.Dataset:
        error = self.scores["error"]
        measures = self.scores.assign(pmse=error**2, mae=abs(error)).rename(covered="coverage")
        return measures[["pmse", "coverage", "crps", "mae"]]

    def plot_calibration(self, horizon: int | None = None) -> Figure:
        """Draw how often the forecast intervals held the outcome, against their level.

        Parameters
        ----------
        horizon
            The number of steps ahead; by default, the shortest that was scored.

        Returns
        -------
        matplotlib.figure.Figure
            With that curve for each model, and the coverage at each node.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(20, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> backtest = bn.backtest({"NAR": model}, rivals=["ar"])
        >>> figure = backtest.plot_calibration()
        """
        horizons = self.scores.indexes["horizon"]
        place = 0 if horizon is None else labels.pick(horizon, horizons, "horizon")[0]
        scores = self.scores.isel(horizon=place)
        if scores["rank"].isnull().all():
            raise InputError("This backtest drew no paths, so it has no intervals. Raise draws.")
        return plot_forecast_calibration(scores["rank"], scores["covered"].mean("time"), self.prob)

    def diebold_mariano(self, first: Label, second: Label, horizon: int = 1) -> pd.Series:
        """Test whether two models forecast equally well, by Diebold and Mariano's test.

        The hypothesis is that their squared errors, averaged over the nodes, have the same mean.

        Parameters
        ----------
        first, second
            The names of the two models.
        horizon
            The number of steps ahead.

        Returns
        -------
        pandas.Series
            The ``difference`` of the mean squared errors, its ``statistic``, and a two-sided
            ``p_value``. A positive difference says that `first` is worse.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(20, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> backtest = bn.backtest({"NAR": model}, rivals=["ar"])
        >>> backtest.diebold_mariano("ar", "NAR").round(3).to_dict()
        {'difference': 0.052, 'statistic': 3.339, 'p_value': 0.003}
        """
        models = self.scores.indexes["model"]
        horizons = self.scores.indexes["horizon"]
        squares = self.scores["error"][:, labels.pick(horizon, horizons, "horizon")[0]] ** 2
        for name in (first, second):
            if name not in models:
                raise InputError(
                    f"There is no model {labels.show(name)}, only {labels.listing(models)}."
                )
        pair = squares[[models.get_loc(first), models.get_loc(second)]]
        one, other = pair.mean("node").dropna("time").values
        differences = one - other
        if np.abs(differences).sum() <= _ROUNDING * one.sum():
            differences[:] = 0.0
        statistic, p_value = diebold_mariano(differences, horizon)
        return pd.Series(
            {"difference": differences.mean(), "statistic": statistic, "p_value": p_value}
        )

    def plot(self) -> Figure:
        """Draw each model's mean squared error.

        Returns
        -------
        matplotlib.figure.Figure
            With every model at every horizon.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(20, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> backtest = bn.backtest({"NAR": model}, rivals=["ar"])
        >>> figure = backtest.plot()
        """
        return plot_backtest((self.scores["error"] ** 2).mean(["time", "node"]))

    def _card(self) -> Card:
        times = self.scores.indexes["time"]
        facts = {
            "Held out": f"{labels.show(times[0])} to {labels.show(times[-1])}",
            "Intervals": f"{100 * self.prob:g}%",
        }
        summary = self.summary()
        score = "crps" if "crps" in summary else "pmse"
        means = summary[score].groupby("model", sort=False).mean().dropna().sort_values()
        lead = []
        if len(means) > 1 and means.iloc[1] > 0:
            best, second = map(labels.show, means.index[:2])
            gain = 1 - means.iloc[0] / means.iloc[1]
            lead = [f"{best} has the lowest {score}, {gain:.1%} below that of {second}."]
        return Card("Backtest", facts, summary, lead=lead)
