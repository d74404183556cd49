"""Several results' intervals, side by side."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.diagnostics import comparison_figures
from bayesnar.diagnostics.explanation import Explanation, explain
from bayesnar.diagnostics.lineup import Lineup
from bayesnar.diagnostics.report import write_report
from bayesnar.exceptions import BayesNARWarning
from bayesnar.plots import Figure
from bayesnar.results.display import Card, Displayed
from bayesnar.results.estimates import Estimates
from bayesnar.results.numbers import BOUNDS
from bayesnar.results.saving import Saveable
from bayesnar.support.arrays import FloatArray
from bayesnar.support.faces import behind


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed, Saveable):
    """The intervals of several results of the same data. Relative measures refer to the first.

    Examples
    --------
    >>> comparison = bn.compare(model=fit, sandwich=model.fit(cov="sandwich"))
    >>> comparison.summary().loc["b"].index.tolist()
    ['model', 'sandwich']
    """

    _results: dict[str, Estimates[Any]]
    prob: float
    _kinds: dict[str, str]
    _truth: FloatArray | None

    @property
    def results(self) -> dict[str, Estimates[Any]]:
        """The results, by name."""
        return dict(self._results)

    @property
    def warnings(self) -> dict[str, tuple[BayesNARWarning, ...]]:
        """The warnings that each result carries."""
        return {name: result.warnings for name, result in self._results.items()}

    @cached_property
    def _lineup(self) -> Lineup:
        inner = {name: behind(result) for name, result in self._results.items()}
        return Lineup(inner, self.prob, self._kinds, self._truth)

    @property
    def intervals(self) -> xr.Dataset:
        """The intervals over ``method``, the parameters' own dimensions, and ``ci_bound``.

        Select with ``.sel({"method": name})``: xarray takes ``method=`` for an option of its own.
        """
        dataset = self._lineup.catalogue.dataset(
            self._lineup.bounds, method=list(self._results), ci_bound=BOUNDS
        )
        return dataset.transpose(..., "ci_bound")

    def details(self) -> pd.DataFrame:
        """Return one row for each parameter and method.

        ``width_ratio``, ``overlap`` (shared length over joint length) and ``shift`` (of the centre,
        in standard errors) compare with the first method. ``skew`` is how much further the
        interval reaches above its estimate than below, over its width. ``mc_error_lower`` and
        ``mc_error_upper`` are the Monte Carlo errors of the ends.
        """
        own = self._lineup
        errors = own.all_end_errors(np.ones(own.catalogue.size, dtype=bool))
        ends = {"estimate": own.estimates, "lower": own.bounds[:, 0], "upper": own.bounds[:, 1]}
        noise = {"mc_error_lower": errors[:, 0], "mc_error_upper": errors[:, 1]}
        return own.frame(ends | own.measures | noise)

    def summary(self) -> pd.DataFrame:
        """Return the means of `details` by block and method, with the shift's size.

        ``disagreements`` counts the parameters on which a method disagrees with any other.
        """
        measures = self._lineup.measures | {"shift": np.abs(self._lineup.measures["shift"])}
        details = self._lineup.frame(measures | {"disagreements": self._lineup.disagreeing})
        grouped = details.groupby(["block", "method"], sort=False)
        table = grouped.mean().assign(disagreements=grouped["disagreements"].sum().astype(int))
        return table.rename(columns={"width": "mean_width"})

    def disagreements(self) -> pd.DataFrame:
        """Return the pairs of intervals that differ, largest gap first.

        An end must move by a quarter of the half-width plus two Monte Carlo errors, and by more
        than such error could move any end in the whole comparison. ``gap`` and ``mc_error`` are
        in half-widths. ``verdicts_differ`` says that only one of the two excludes zero.
        """
        return self._lineup.disagreements()

    def explain(self) -> Explanation:
        """Say why the intervals differ, or that they agree, with a figure for each claim."""
        return self._explanation

    @cached_property
    def _explanation(self) -> Explanation:
        return explain(self._lineup)

    def plot(
        self,
        name: str | None = None,
        *,
        sort: bool = True,
        nodes: Any = None,
        disagreeing: bool = False,
        top: int | None = None,
        **select: Any,
    ) -> Figure:
        """Draw a forest plot of one block.

        Parameters
        ----------
        name
            The block, such as ``"b"``; by default, the first.
        sort
            Order the rows by the first method's estimate.
        nodes
            Show only these nodes.
        disagreeing, top
            Show only the rows that disagree, or the `top` rows whose ends differ most.
        **select
            Labels along other dimensions, such as ``lag=2``.
        """
        select |= {"nodes": nodes}
        return comparison_figures.forest(self._lineup, name, sort, disagreeing, top, select)

    def plot_widths(self, name: str | None = None) -> Figure:
        """Draw each method's widths against the first's, for one block or for each."""
        return comparison_figures.widths(self._lineup, name)

    def plot_distributions(self, parameter: str) -> Figure:
        """Overlay the distributions behind one parameter's intervals, such as ``"b[Lodi, 1]"``."""
        return comparison_figures.distributions(self._lineup, parameter)

    def plot_map(self, name: str = "b", **select: Any) -> Figure:
        """Draw on the network or map how each method's width compares with the first's."""
        return comparison_figures.disagreement_map(self._lineup, name, select)

    def to_html(self, path: Any, *, calibration: Any = None, agreement: Any = None) -> None:
        """Write one self-contained report.

        It includes a `Calibration`'s verdict and both its checks, or an `Agreement` alone, if one
        is given.
        """
        write_report(self, self._lineup, path, calibration, agreement)

    def _card(self) -> Card:
        facts = {
            name: f"{behind(result).origin}, {self._kinds[name]} interval"
            for name, result in self._results.items()
        }
        return Card(
            f"Comparison of {100 * self.prob:g}% intervals",
            facts,
            self.summary().round(4),
            self._lineup.notes(),
        )

    def _saved(self) -> tuple[str, Any]:
        inner = self._lineup.results.items()
        results = [[name, self._kinds[name], each.saved_as, each] for name, each in inner]
        return "comparison", {"prob": self.prob, "truth": self._truth, "results": results}
