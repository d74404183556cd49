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


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Displayed):
    """Forecasts of held-out periods. All models are scored on the same values.

    Attributes
    ----------
    scores
        ``prediction``, ``error``, ``covered``, ``crps`` and ``rank`` over (``model``, ``horizon``,
        ``time``, ``node``), where ``time`` is the period that was forecast. ``rank`` is the share
        of the forecast's distribution that lay below the outcome.
    fits
        What each model or rival learned from the periods before the first held-out one: a result,
        or for a VAR an object whose ``alpha`` is the chosen weight.

    Examples
    --------
    >>> bn.backtest({"NAR": model}, test=5, horizons=[1, 2]).scores.error.shape
    (1, 2, 5, 10)
    """

    scores: xr.Dataset
    fits: dict[Any, Any]
    prob: float
    _by_horizon: bool

    def summary(self) -> pd.DataFrame:
        """Return each model's mean squared error, coverage and CRPS; by horizon if any were named.

        ``dm_p_value`` is that of a Diebold-Mariano test against the first model.
        """
        table = self._measures.mean(["time", "node"]).to_dataframe()
        first = self.scores.indexes["model"][0]
        table["dm_p_value"] = [
            self.diebold_mariano(name, first, horizon)["p_value"] for name, horizon in table.index
        ]
        table = table.dropna(axis=1, how="all")
        return table if self._by_horizon else table.droplevel("horizon")

    def by_node(self) -> pd.DataFrame:
        """Return each model's mean squared error, coverage and CRPS at each node.

        A good mean can hide nodes whose intervals are far too narrow.

        Examples
        --------
        >>> list(bn.backtest({"NAR": model}).by_node().loc["NAR"])
        ['pmse', 'coverage', 'crps']
        """
        table = self._measures.mean("time").to_dataframe().dropna(axis=1, how="all")
        return table if self._by_horizon else table.droplevel("horizon")

    @property
    def _measures(self) -> xr.Dataset:
        squares = self.scores.assign(pmse=self.scores["error"] ** 2).rename(covered="coverage")
        return squares[["pmse", "coverage", "crps"]]

    def plot_calibration(self, horizon: int | None = None) -> Figure:
        """Draw actual against nominal coverage, and each node's coverage, at one horizon.

        By default the horizon is the shortest.
        """
        horizons = self.scores.indexes["horizon"]
        place = 0 if horizon is None else labels.pick(horizon, horizons, "horizon")[0]
        scores = self.scores.isel(horizon=place)
        if scores["rank"].isnull().all():
            raise InputError("This backtest drew no paths, so it has no intervals. Raise draws.")
        return plot_forecast_calibration(scores["rank"], scores["covered"].mean("time"), self.prob)

    def diebold_mariano(self, first: Any, second: Any, horizon: int = 1) -> pd.Series:
        """Test whether two models' squared errors, averaged over the nodes, have equal means.

        A positive statistic says that `first` is worse.
        """
        models, horizons = self.scores.indexes["model"], self.scores.indexes["horizon"]
        squares = self.scores["error"][:, labels.pick(horizon, horizons, "horizon")[0]] ** 2
        for name in (first, second):
            if name not in models:
                raise InputError(
                    f"There is no model {labels.show(name)}, only {labels.listing(models)}."
                )
        pair = squares[[models.get_loc(first), models.get_loc(second)]]
        one, other = pair.mean("node").dropna("time").values
        differences = one - other
        # Rounding moves an estimated ρ by up to 1e-7. Forecasts that differ by no more than that
        # would give a p-value that is pure chance.
        if np.abs(differences).sum() <= 1e-6 * one.sum():
            differences[:] = 0.0
        statistic, p_value = diebold_mariano(differences, horizon)
        return pd.Series(
            {"difference": differences.mean(), "statistic": statistic, "p_value": p_value}
        )

    def plot(self) -> Figure:
        """Draw each model's mean squared error, by horizon."""
        return plot_backtest((self.scores["error"] ** 2).mean(["time", "node"]))

    def _card(self) -> Card:
        times = self.scores.indexes["time"]
        facts = {
            "Held out": f"{labels.show(times[0])} to {labels.show(times[-1])}",
            "Intervals": f"{100 * self.prob:g}%",
        }
        return Card("Backtest", facts, self.summary())
