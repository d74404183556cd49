"""Several results' intervals, side by side."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.arrays import BoolArray, FloatArray, IntArray
from bayesnar.bayes import compat
from bayesnar.diagnostics import alignment
from bayesnar.diagnostics.disagreement import Gap, end_errors, find_gaps
from bayesnar.diagnostics.explanation import Explanation, explain
from bayesnar.exceptions import BayesNARWarning
from bayesnar.results import storage
from bayesnar.results.catalogue import Catalogue
from bayesnar.results.display import Card, Displayed
from bayesnar.results.estimates import BOUNDS, Estimates

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed, storage.Saveable):
    """The intervals of several results of the same data. Relative measures refer to the first.

    Examples
    --------
    >>> comparison = bn.compare(model=fit, sandwich=model.fit(cov="sandwich"))
    >>> comparison.summary().loc["b"].index.tolist()
    ['model', 'sandwich']
    """

    _results: dict[str, Estimates]
    prob: float
    _kinds: dict[str, str]
    _truth: FloatArray | None

    _saved_as = "comparison"

    @property
    def results(self) -> dict[str, Estimates]:
        """The results, by name."""
        return dict(self._results)

    @property
    def warnings(self) -> dict[str, tuple[BayesNARWarning, ...]]:
        """The warnings that each result carries."""
        return {name: result.warnings for name, result in self._results.items()}

    @cached_property
    def _catalogue(self) -> Catalogue:
        return alignment.merge(list(self._results.values()))

    @cached_property
    def _entries(self) -> dict[str, IntArray]:
        return {
            name: alignment.entries(r._catalogue, r._spec, self._catalogue)
            for name, r in self._results.items()
        }

    def _stack(self, values: dict[str, FloatArray]) -> FloatArray:
        return np.array(
            [alignment.take(values[name], where) for name, where in self._entries.items()]
        )

    @cached_property
    def _estimates(self) -> FloatArray:
        return self._stack({name: result._estimate for name, result in self._results.items()})

    @cached_property
    def _std_errors(self) -> FloatArray:
        return self._stack({name: result._std_errors for name, result in self._results.items()})

    @cached_property
    def _bounds(self) -> FloatArray:
        """The ends, of shape (method, 2, entry)."""
        bounds = {}
        for name, result in self._results.items():
            kind = self._kinds[name]
            draws, mirrored = result._quantile_source(kind)
            if draws is None or kind in ("bias_corrected", "symmetric"):
                bounds[name] = result._bounds(self.prob, kind)
            else:
                ends = (compat.hdi if kind == "hdi" else compat.equal_tailed)(draws, self.prob)
                bounds[name] = 2 * result._estimate - ends[::-1] if mirrored else ends
        return self._stack(bounds)

    def _end_errors(self, name: str, wanted: BoolArray) -> FloatArray:
        """Return the Monte Carlo error of both ends of the wanted entries, and 0 for the rest."""
        result, where = self._results[name], self._entries[name]
        draws, mirrored = result._quantile_source(self._kinds[name])
        errors = np.zeros((2, result._catalogue.size))
        own = np.unique(where[wanted & (where >= 0)])
        if draws is not None and own.size:
            measured = end_errors(draws[..., own], result._std_errors[own], self.prob)
            errors[:, own] = measured[::-1] if mirrored else measured
            # A highest-density interval's ends also slide together.
            errors *= 1.5 if self._kinds[name] == "hdi" else 1.0
        return alignment.take(errors, where)

    def _all_end_errors(self, wanted: BoolArray) -> FloatArray:
        return np.array([self._end_errors(name, wanted) for name in self._results])

    @property
    def intervals(self) -> xr.Dataset:
        """The intervals over ``method``, the parameters' own dimensions, and ``ci_bound``.

        Select with ``.sel({"method": name})``: xarray takes ``method=`` for an option of its own.
        """
        dataset = self._catalogue.dataset(self._bounds, method=list(self._results), ci_bound=BOUNDS)
        return dataset.transpose(..., "ci_bound")

    @cached_property
    def _measures(self) -> dict[str, FloatArray]:
        """Each measure, of shape (method, entry)."""
        lower, upper = self._bounds.transpose(1, 0, 2)
        width, known = upper - lower, lower * 0

        def ratio(top: FloatArray, bottom: FloatArray) -> FloatArray:
            return np.asarray(top / np.where(bottom > 0, bottom, np.nan))

        centre = (lower + upper) / 2
        shared = np.minimum(upper, upper[0]) - np.maximum(lower, lower[0])
        measures = {
            "width": width,
            "width_ratio": ratio(width, width[0]),
            "overlap": ratio(
                np.maximum(shared, 0), np.maximum(upper, upper[0]) - np.minimum(lower, lower[0])
            ),
            "shift": ratio(centre - centre[0], self._std_errors[0]),
            "skew": ratio(2 * (centre - self._estimates), width),
            "excludes_zero": known + ((lower > 0) | (upper < 0)),
        }
        if self._truth is not None:
            measures["coverage"] = (
                known + 0 * self._truth + ((lower <= self._truth) & (self._truth <= upper))
            )
        return measures

    def _frame(self, columns: dict[str, FloatArray]) -> pd.DataFrame:
        index = pd.MultiIndex.from_product(
            [self._catalogue.rows, list(self._results)], names=["parameter", "method"]
        )
        blocks = np.repeat(self._blocks, len(self._results))
        table = pd.DataFrame(
            {"block": blocks} | {name: each.T.ravel() for name, each in columns.items()}, index
        )
        return table[np.array(list(self._entries.values())).T.ravel() >= 0]

    @cached_property
    def _blocks(self) -> Any:
        spans = self._catalogue.spans
        return np.repeat(
            np.array(list(spans), dtype=object), [span.stop - span.start for span in spans.values()]
        )

    def details(self) -> pd.DataFrame:
        """Return one row for each parameter and method.

        ``width_ratio``, ``overlap`` (shared length over joint length) and ``shift`` (of the centre,
        in standard errors) compare with the first method. ``skew`` is how much further the
        interval reaches above its estimate than below, over its width. ``mc_error_lower`` and
        ``mc_error_upper`` are the Monte Carlo errors of the ends.
        """
        errors = self._all_end_errors(np.ones(self._catalogue.size, dtype=bool))
        ends = {
            "estimate": self._estimates,
            "lower": self._bounds[:, 0],
            "upper": self._bounds[:, 1],
        }
        return self._frame(
            ends | self._measures | {"mc_error_lower": errors[:, 0], "mc_error_upper": errors[:, 1]}
        )

    def summary(self) -> pd.DataFrame:
        """Return the means of `details` by block and method, with the shift's size.

        ``disagreements`` counts the parameters on which a method disagrees with any other.
        """
        measures = self._measures | {"shift": np.abs(self._measures["shift"])}
        details = self._frame(measures | {"disagreements": self._disagreeing})
        grouped = details.groupby(["block", "method"], sort=False)
        table = grouped.mean().assign(disagreements=grouped["disagreements"].sum().astype(int))
        return table.rename(columns={"width": "mean_width"})

    @cached_property
    def _gaps(self) -> dict[tuple[int, int], Gap]:
        return find_gaps(self._bounds, self._all_end_errors)

    @cached_property
    def _disagreeing(self) -> FloatArray:
        flags = np.zeros(self._estimates.shape)
        for pair, gap in self._gaps.items():
            flags[np.ix_(np.array(pair), gap.is_real)] = 1.0
        return flags

    def disagreements(self) -> pd.DataFrame:
        """Return the pairs of intervals that differ, largest gap first.

        An end must move by a quarter of the half-width plus two Monte Carlo errors, and by more
        than such error could move any end in the whole comparison. ``gap`` and ``mc_error`` are
        in half-widths. ``verdicts_differ`` says that only one of the two excludes zero.
        """
        names, measures, rows = list(self._results), self._measures, []
        for (i, j), (gap, noise, real) in self._gaps.items():
            centres = self._bounds[j].mean(axis=0) - self._bounds[i].mean(axis=0)
            rows += [
                (
                    self._catalogue.rows[e],
                    self._blocks[e],
                    names[i],
                    names[j],
                    gap[e],
                    noise[e],
                    measures["width"][j, e] / measures["width"][i, e],
                    centres[e] / self._std_errors[i, e],
                    measures["excludes_zero"][i, e] != measures["excludes_zero"][j, e],
                )
                for e in np.flatnonzero(real)
            ]
        columns = [
            "parameter",
            "block",
            "first",
            "second",
            "gap",
            "mc_error",
            "width_ratio",
            "shift",
            "verdicts_differ",
        ]
        return (
            pd.DataFrame(rows, columns=columns)
            .sort_values("gap", ascending=False, kind="stable")
            .set_index("parameter")
        )

    def explain(self) -> Explanation:
        """Say why the intervals differ, or that they agree, with a figure for each claim."""
        return self._explanation

    @cached_property
    def _explanation(self) -> Explanation:
        return explain(self)

    def plot(
        self,
        name: str | None = None,
        *,
        sort: bool = True,
        nodes: Any = None,
        disagreeing: bool = False,
        top: int | None = None,
        **select: Any,
    ) -> "Figure":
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
        from bayesnar.plots.comparison import plot_forest

        return plot_forest(self, name, sort, nodes, disagreeing, top, select)

    def plot_widths(self, name: str | None = None) -> "Figure":
        """Draw each method's widths against the first's, for one block or for each."""
        from bayesnar.plots.comparison import plot_widths

        return plot_widths(self, name)

    def plot_distributions(self, parameter: str) -> "Figure":
        """Overlay the distributions behind one parameter's intervals, such as ``"b[Lodi, 1]"``."""
        from bayesnar.plots.comparison import plot_distributions

        return plot_distributions(self, parameter)

    def plot_map(self, name: str = "b", **select: Any) -> "Figure":
        """Draw on the network or map how each method's width compares with the first's."""
        from bayesnar.plots.comparison import plot_disagreement_map

        return plot_disagreement_map(self, name, select)

    def to_html(self, path: Any, *, calibration: Any = None, agreement: Any = None) -> None:
        """Write one self-contained report.

        It includes a `Calibration`'s verdict and both its checks, or an `Agreement` alone, if one
        is given.
        """
        from bayesnar.plots.report import write_report

        write_report(self, path, calibration, agreement)

    def _notes(self) -> list[str]:
        owners: dict[str, list[str]] = {}
        for name, result in self._results.items():
            for note in result._notes():
                owners.setdefault(note, []).append(name)
        return [f"{', '.join(names)}: {note}" for note, names in owners.items()]

    def _card(self) -> Card:
        facts = {
            name: f"{result._origin}, {self._kinds[name]} interval"
            for name, result in self._results.items()
        }
        return Card(
            f"Comparison of {100 * self.prob:g}% intervals",
            facts,
            self.summary().round(4),
            self._notes(),
        )

    def _to_record(self) -> storage.Record:
        results = [
            [name, self._kinds[name], each._saved_as, each._to_record()]
            for name, each in self._results.items()
        ]
        return {"prob": self.prob, "truth": self._truth, "results": results}

    @classmethod
    def _from_record(cls, record: storage.Record, front_door: Any) -> Self:
        results = {
            name: storage.rebuild(saved_as, own, front_door)
            for name, _, saved_as, own in record["results"]
        }
        return cls(
            results, record["prob"], {row[0]: row[1] for row in record["results"]}, record["truth"]
        )
