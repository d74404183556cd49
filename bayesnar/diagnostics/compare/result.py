"""Several results' intervals, side by side."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.data import arguments
from bayesnar.diagnostics.compare import figures
from bayesnar.diagnostics.compare.explanation import Explanation, explain, headline
from bayesnar.diagnostics.compare.report import write_report
from bayesnar.diagnostics.compare.state import ComparisonState
from bayesnar.diagnostics.intervals.coverage_result import Calibration
from bayesnar.diagnostics.intervals.placebo_result import Placebo
from bayesnar.diagnostics.intervals.split_half_result import Agreement
from bayesnar.exceptions import BayesNARWarning
from bayesnar.plots import Figure
from bayesnar.results.display import Card, Displayed
from bayesnar.results.estimates import Estimates
from bayesnar.results.estimates_state import BOUNDS
from bayesnar.results.saving import Saveable
from bayesnar.support.aliases import FilePath, Label, Labels
from bayesnar.support.arrays import FloatArray
from bayesnar.support.faces import behind


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed, Saveable):
    """The intervals of several results of the same data, as `compare` returns them.

    Each result is called a method here, under the name that you gave it. A block is one kind of
    parameter, such as all the nodes' ``b``. Relative measures refer to the first method.

    Attributes
    ----------
    prob
        The intervals' level.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> fit = bn.NAR(y, network).fit()
    >>> boot = fit.bootstrap(199, seed=1, progress=False)
    >>> comparison = bn.compare(asymptotic=fit, bootstrap=boot)
    >>> list(comparison.results)
    ['asymptotic', 'bootstrap']
    >>> comparison.intervals.b.dims
    ('method', 'node', 'network_lag', 'ci_bound')
    >>> comparison.warnings
    {'asymptotic': (), 'bootstrap': ()}
    """

    _results: dict[str, Estimates[Any]]
    prob: float
    _kinds: dict[str, str]
    _truth: FloatArray | None

    @property
    def results(self) -> dict[str, Estimates[Any]]:
        """The results that were compared, as a dict by name."""
        return dict(self._results)

    @property
    def warnings(self) -> dict[str, tuple[BayesNARWarning, ...]]:
        """The warnings that each result carries, as a dict by name."""
        return {name: result.warnings for name, result in self._results.items()}

    @cached_property
    def _state(self) -> ComparisonState:
        inner = {name: behind(result) for name, result in self._results.items()}
        return ComparisonState(inner, self.prob, self._kinds, self._truth)

    @property
    def intervals(self) -> xr.Dataset:
        """All the intervals, over ``method``, each parameter's own dimensions, and ``ci_bound``.

        To select one method, call `interval`. Do not write ``.sel(method=...)``, which xarray takes
        for an option of its own.
        """
        dataset = self._state.catalogue.dataset(
            self._state.bounds, method=list(self._results), ci_bound=BOUNDS
        )
        return dataset.transpose(..., "ci_bound")

    def interval(self, method: str) -> xr.Dataset:
        """Return the intervals of one method.

        Parameters
        ----------
        method
            The name that its result was given in `compare`.

        Returns
        -------
        xarray.Dataset
            A variable for each block, over its own dimensions and ``ci_bound``.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> boot = fit.bootstrap(199, seed=1, progress=False)
        >>> comparison = bn.compare(asymptotic=fit, bootstrap=boot)
        >>> comparison.interval("bootstrap").b.sel(node=0, network_lag=1).values.round(2)
        array([0.27, 0.51])
        """
        method = arguments.choice(method, "method", self._results)
        return self.intervals.sel({"method": method}, drop=True)

    def details(self) -> pd.DataFrame:
        """Compare the intervals parameter by parameter.

        Returns
        -------
        pandas.DataFrame
            A row for each ``parameter`` and ``method``, with its ``block``, ``estimate``,
            ``lower``, ``upper`` and ``width``, and:

            - ``width_ratio``: its width over the first method's.
            - ``overlap``: the length that it shares with the first method's, over their joint
              length.
            - ``shift``: how far its centre lies above the first method's, in standard errors.
            - ``skew``: how much further it reaches above its estimate than below, over its width.
            - ``excludes_zero``, and ``coverage`` if the truth was given: 1 for yes and 0 for no.
            - ``mc_error_lower``, ``mc_error_upper``: the Monte Carlo errors of its ends, which more
              draws would shrink.

            Write ``table["shift"]`` and ``table["skew"]``, since pandas has methods with those
            names.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> boot = fit.bootstrap(199, seed=1, progress=False)
        >>> comparison = bn.compare(asymptotic=fit, bootstrap=boot)
        >>> comparison.details().loc["b[0, 1]", ["lower", "upper", "overlap"]].round(2)
                    lower  upper  overlap
        method
        asymptotic   0.25   0.51     1.00
        bootstrap    0.27   0.51     0.91
        """
        state = self._state
        errors = state.all_end_errors(np.ones(state.catalogue.size, dtype=bool))
        ends = {
            "estimate": state.estimates,
            "lower": state.bounds[:, 0],
            "upper": state.bounds[:, 1],
        }
        noise = {"mc_error_lower": errors[:, 0], "mc_error_upper": errors[:, 1]}
        return state.frame(ends | state.measures | noise)

    def summary(self) -> pd.DataFrame:
        """Compare the intervals block by block.

        Returns
        -------
        pandas.DataFrame
            A row for each ``block`` and ``method``, with the means of the measures in `details`.
            Here ``shift`` is the mean size of the shifts, whatever their sign. ``disagreements``
            counts the parameters on which the method disagrees with any other.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> boot = fit.bootstrap(199, seed=1, progress=False)
        >>> comparison = bn.compare(asymptotic=fit, bootstrap=boot)
        >>> comparison.summary().loc["b", ["mean_width", "width_ratio", "disagreements"]].round(2)
                    mean_width  width_ratio  disagreements
        method
        asymptotic        0.28         1.00              0
        bootstrap         0.28         1.01              0
        """
        measures = self._state.measures | {"shift": np.abs(self._state.measures["shift"])}
        details = self._state.frame(measures | {"disagreements": self._state.disagreeing})
        grouped = details.groupby(["block", "method"], sort=False)
        table = grouped.mean().assign(disagreements=grouped["disagreements"].sum().astype(int))
        return table.rename(columns={"width": "mean_width"})

    def disagreements(self) -> pd.DataFrame:
        """List the pairs of intervals that differ by enough to matter.

        An end must move by a quarter of the half-width plus two Monte Carlo errors, and by more
        than such error could move any end in the whole comparison.

        Returns
        -------
        pandas.DataFrame
            A row for each ``parameter`` and pair of methods (``first``, ``second``), largest
            ``gap`` first. The gap and its ``mc_error`` are in half-widths. ``width_ratio`` and
            ``shift`` are as in `details`. ``verdicts_differ`` says that only one of the two
            excludes zero.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> comparison = bn.compare(model=model.fit(), jackknife=model.fit(cov="jackknife"))
        >>> comparison.disagreements()[["gap", "width_ratio"]].head(3).round(2)
                       gap  width_ratio
        parameter
        intercept[3]  0.41         0.66
        a[0, 1]       0.37         0.69
        b[1, 1]       0.36         1.44
        """
        return self._state.disagreements()

    def explain(self) -> Explanation:
        """Say in words why the intervals differ, or that they agree.

        Returns
        -------
        Explanation
            Sentences with a number for each claim. Print it to read them. Its ``causes`` names what
            was found, and its ``shifts`` splits the difference of each pair of estimates.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> comparison = bn.compare(model=model.fit(), sandwich=model.fit(cov="sandwich"))
        >>> print(comparison.explain().split(":")[0])
        The intervals agree
        """
        return self._explanation

    @cached_property
    def _explanation(self) -> Explanation:
        return explain(self._state)

    def plot(
        self,
        name: str | None = None,
        *,
        sort: bool = True,
        nodes: Label | Labels | None = None,
        disagreeing: bool = False,
        top: int | None = None,
        all_rows: bool = False,
        **select: Label | Labels,
    ) -> Figure:
        """Draw every method's intervals for one block, one above the other.

        Parameters
        ----------
        name
            The block, such as ``"b"``; by default, the first.
        sort
            Order the rows by the first method's estimate.
        nodes
            Show only these nodes.
        disagreeing
            Show only the rows on which methods disagree.
        top
            Show only this many rows, those whose ends differ most.
        all_rows
            Show every row. Otherwise more than 30 are summarised by 15, evenly spaced from the
            highest estimate to the lowest, below the mean over the nodes.
        **select
            Labels along other dimensions, such as ``lag=2``.

        Returns
        -------
        matplotlib.figure.Figure
            A forest plot, with a row for each parameter and a colour for each method.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> boot = fit.bootstrap(199, seed=1, progress=False)
        >>> comparison = bn.compare(asymptotic=fit, bootstrap=boot)
        >>> figure = comparison.plot("b")
        """
        select |= {"nodes": nodes}
        return figures.forest(self._state, name, sort, disagreeing, top, all_rows, select)

    def plot_widths(self, name: str | None = None) -> Figure:
        """Draw the widths of each method's intervals against those of the first method.

        Parameters
        ----------
        name
            The block, such as ``"b"``; by default, each that has several parameters.

        Returns
        -------
        matplotlib.figure.Figure
            With a point for each parameter. One above the diagonal is wider than the first
            method's.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> boot = fit.bootstrap(199, seed=1, progress=False)
        >>> comparison = bn.compare(asymptotic=fit, bootstrap=boot)
        >>> figure = comparison.plot_widths("b")
        """
        return figures.widths(self._state, name)

    def plot_distributions(self, parameter: str) -> Figure:
        """Overlay the distributions from which one parameter's intervals come.

        Parameters
        ----------
        parameter
            A row of a result's ``summary()``, such as ``"b[Lodi, 1]"``.

        Returns
        -------
        matplotlib.figure.Figure
            With a density for each method, and the intervals below them.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> boot = fit.bootstrap(199, seed=1, progress=False)
        >>> comparison = bn.compare(asymptotic=fit, bootstrap=boot)
        >>> figure = comparison.plot_distributions("b[0, 1]")
        """
        return figures.distributions(self._state, parameter)

    def plot_map(self, name: str = "b", **select: Label) -> Figure:
        """Show where on the network each method is wider or narrower than the first.

        Parameters
        ----------
        name
            A block that varies by node.
        **select
            One label along each other dimension, such as ``lag=2``; by default, the first.

        Returns
        -------
        matplotlib.figure.Figure
            The nodes, coloured by the ratio of widths, and ringed where the two intervals disagree.
            It is a map if there are coordinates.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> boot = fit.bootstrap(199, seed=1, progress=False)
        >>> comparison = bn.compare(asymptotic=fit, bootstrap=boot)
        >>> figure = comparison.plot_map("b")
        """
        return figures.disagreement_map(self._state, name, select)

    def to_html(
        self,
        path: FilePath,
        *,
        calibration: Calibration | None = None,
        agreement: Agreement | None = None,
        placebo: Placebo | None = None,
    ) -> None:
        """Write a report with the tables, figures and explanation, as one HTML file.

        Parameters
        ----------
        path
            The file. It needs no other file, and no network, to be read.
        calibration
            Add its recommendation, and both its checks.
        agreement
            Add the check on the halves of the data alone.
        placebo
            Add what `placebo` found.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> boot = fit.bootstrap(199, seed=1, progress=False)
        >>> comparison = bn.compare(asymptotic=fit, bootstrap=boot)
        >>> comparison.to_html("report.html")
        """
        write_report(self, self._state, path, calibration, agreement, placebo)

    def _card(self) -> Card:
        facts = {
            name: f"{behind(result).uncertainty}, {self._kinds[name]} interval"
            for name, result in self._results.items()
        }
        summary = self.summary()
        first, *others = self._results
        table = summary["mean_width"].xs(first, level="method").to_frame(f"{first}: width")
        for name in others:
            table[f"{name}: ratio"] = summary["width_ratio"].xs(name, level="method").round(2)
        verdict = [headline(self._state, self.disagreements())] if others else []
        return Card(
            f"Comparison of {100 * self.prob:g}% intervals",
            facts,
            table,
            self._state.notes(),
            key="The first method's mean width, and the others' as a ratio to it. summary() has "
            "more, and explain() says why they differ.",
            lead=[*self._state.differences, *verdict],
        )

    def _saved(self) -> tuple[str, Any]:
        inner = self._state.results.items()
        results = [[name, self._kinds[name], each.saved_as, each] for name, each in inner]
        return "comparison", {"prob": self.prob, "truth": self._truth, "results": results}
