"""Labelled numbers with uncertainty: what `compare` and the plots work on."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri, stdtrit

from bayesnar.arrays import FloatArray
from bayesnar.data import arguments
from bayesnar.exceptions import BayesNARWarning
from bayesnar.results import records
from bayesnar.results.catalogue import Catalogue
from bayesnar.results.display import Card, Displayed
from bayesnar.results.specification import Specification
from bayesnar.results.storage import Record, Saveable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BOUNDS = ["lower", "upper"]


def tails(prob: float) -> FloatArray:
    """Return the two quantile levels of an equal-tailed interval."""
    return np.array([1 - prob, 1 + prob]) / 2


def scaled_bounds(
    estimate: FloatArray, std_errors: FloatArray, prob: float, df: int | None = None
) -> FloatArray:
    """Return estimate ± c · standard error, of shape (2, entry), with c normal or t with `df`."""
    multiples = ndtri(tails(prob)) if df is None else stdtrit(df, tails(prob))
    return np.asarray(estimate + np.multiply.outer(multiples, std_errors))


def pooled(draws: FloatArray) -> FloatArray:
    """Merge the chain and draw axes."""
    return draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])


def label_draws(catalogue: Catalogue, draws: FloatArray) -> xr.Dataset:
    """Label values of shape (chain, draw, entry)."""
    chains, count = draws.shape[:2]
    return catalogue.dataset(draws, chain=np.arange(chains), draw=np.arange(count))


class Estimates(Displayed, Saveable):
    """Estimates, standard errors and intervals, held as flat vectors under a catalogue."""

    _origin: str
    _spec: Specification
    _catalogue: Catalogue
    _estimate: FloatArray
    _std_errors: FloatArray
    _draws: FloatArray | None
    warnings: tuple[BayesNARWarning, ...]

    @property
    @abstractmethod
    def _kinds(self) -> tuple[str, ...]:
        """The kinds of interval, default first."""

    @property
    def _t_df(self) -> int | None:
        """The degrees of freedom of a spread that was measured on a few blocks of time."""
        return None

    @abstractmethod
    def _bounds(self, prob: float, kind: str) -> FloatArray:
        """Return the intervals, of shape (2, entry)."""

    def _quantile_source(self, kind: str) -> tuple[FloatArray | None, bool]:
        """Return the draws whose quantiles are the interval's ends, and whether they swap ends."""
        return self._draws, False

    def _checked_bounds(self, prob: float, kind: str | None = None) -> FloatArray:
        kind = self._kinds[0] if kind is None else arguments.choice(kind, "kind", self._kinds)
        return self._bounds(arguments.probability(prob), kind)

    @property
    def params(self) -> xr.Dataset:
        """The estimates, labelled by node and lag."""
        return self._catalogue.dataset(self._estimate)

    @property
    def std_errors(self) -> xr.Dataset:
        """The standard errors, or the standard deviations of the draws."""
        return self._catalogue.dataset(self._std_errors)

    def interval(self, prob: float = 0.95, *, kind: str | None = None) -> xr.Dataset:
        """Return intervals, with a ``ci_bound`` dimension of ``lower`` and ``upper``.

        Parameters
        ----------
        prob
            The level.
        kind
            A fit's is ``"normal"``, or by default ``"t"`` under the jackknife. A bootstrap's is
            ``"basic"``, ``"symmetric"``, ``"percentile"``, ``"studentized"`` or
            ``"bias_corrected"``; the default is the first, or the second for the block scheme.
            A posterior's is ``"eti"`` (equal tails, the default) or ``"hdi"`` (highest density).

        Examples
        --------
        >>> fit.interval(0.9).rho.ci_bound.values.tolist()
        ['lower', 'upper']
        """
        bounds = self._catalogue.dataset(self._checked_bounds(prob, kind), ci_bound=BOUNDS)
        return bounds.transpose(..., "ci_bound")

    def summary(self, prob: float = 0.95, *, kind: str | None = None) -> pd.DataFrame:
        """Return a table with one row for each parameter."""
        lower, upper = self._checked_bounds(prob, kind)
        columns = {"estimate": self._estimate, "std_error": self._std_errors}
        return pd.DataFrame(columns | {"lower": lower, "upper": upper}, self._catalogue.rows.copy())

    def plot(self, name: str | None = None, *, prob: float = 0.95, **options: Any) -> "Figure":
        """Draw a forest plot of one block; the options are those of `Comparison.plot`."""
        from bayesnar.plots.forest import plot_estimates

        return plot_estimates(self, name, prob, **options)

    def plot_map(self, name: str = "b", **options: Any) -> "Figure":
        """Colour the nodes by one block's estimates; select with ``lag=`` and the like."""
        from bayesnar.plots.network import plot_estimate_map

        return plot_estimate_map(self, name, **options)

    def _overview(self) -> pd.DataFrame:
        """Return one row for each small variable's entry, and the range of each large one."""
        rows, catalogue = {}, self._catalogue
        for name, span in catalogue.spans.items():
            values, errors = self._estimate[span], self._std_errors[span]
            if values.size <= 6:
                for row, value, error in zip(catalogue.rows[span], values, errors, strict=True):
                    rows[row] = value, error, np.nan, np.nan
            elif (known := ~np.isnan(values)).any():
                values, error = values[known], pd.Series(errors[known]).mean()
                label = f"{name}, mean of {values.size}"
                rows[label] = values.mean(), error, values.min(), values.max()
        columns = ["estimate", "std_error", "least", "most"]
        table = pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("parameter")
        return table.dropna(axis=1, how="all")

    def _notes(self) -> list[str]:
        return [f"{type(warning).__name__}: {warning}" for warning in self.warnings]


@dataclass(frozen=True, eq=False, repr=False)
class Derived(Estimates):
    """A function of a result's parameters, with equal-tailed intervals from its draws.

    It has `params`, `std_errors`, `interval`, `summary` and `plot`, and `compare` takes it.

    Examples
    --------
    >>> fit.impulse_response(3, source=0, draws=50, seed=1).interval().response.dims
    ('step', 'node', 'source', 'ci_bound')
    """

    _title: str
    _origin: str
    _spec: Specification
    _catalogue: Catalogue
    _estimate: FloatArray
    _std_errors: FloatArray
    _draws: FloatArray | None
    warnings: tuple[BayesNARWarning, ...]
    _t_df: int | None = None

    _kinds = ("eti",)
    _saved_as = "derived"

    def _bounds(self, prob: float, kind: str) -> FloatArray:
        if self._draws is None:
            return scaled_bounds(self._estimate, self._std_errors, prob, self._t_df)
        return np.asarray(np.quantile(pooled(self._draws), tails(prob), axis=0))

    @property
    def draws(self) -> xr.Dataset | None:
        """The draws over (``chain``, ``draw``); None where the interval is normal or t."""
        return None if self._draws is None else label_draws(self._catalogue, self._draws)

    def _card(self) -> Card:
        return Card(self._title, {"Uncertainty": self._origin}, self._overview(), self._notes())

    def _to_record(self) -> Record:
        return {
            "title": self._title,
            "origin": self._origin,
            "model": records.spec_record(self._spec),
            "catalogue": records.catalogue_record(self._catalogue),
            "arrays": [self._estimate, self._std_errors, self._draws],
            "warnings": records.warning_records(self.warnings),
            "df": self._t_df,
        }

    @classmethod
    def _from_record(cls, record: Record, front_door: Any) -> Self:
        estimate, std_errors, draws = record["arrays"]
        return cls(
            record["title"],
            record["origin"],
            records.spec_from(record["model"], front_door),
            records.catalogue_from(record["catalogue"]),
            estimate,
            std_errors,
            draws,
            records.warnings_from(record["warnings"]),
            record.get("df"),
        )
