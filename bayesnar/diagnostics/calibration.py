"""What a calibration found: coverage, width, and the method to report."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import bdtr

from bayesnar.arrays import FloatArray
from bayesnar.data import arguments
from bayesnar.data.labels import show
from bayesnar.diagnostics.scores import finite_mean
from bayesnar.results import records, storage
from bayesnar.results.catalogue import Catalogue
from bayesnar.results.display import Card, Displayed, Prose
from bayesnar.results.specification import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEAN_SLACK, _WORST_SLACK, _MOST_FAILED = (0.02, 0.03), 0.05, 0.05
_FIGURES = "coverage", "mc_error", "worst_coverage", "worst", "mean_width", "interval_score"


class Recommendation(Prose):
    """Plain sentences, one a line.

    Attributes
    ----------
    methods
        For each block, the narrowest method that covers, or None if none does.
    """

    methods: dict[str, str | None]


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Displayed, storage.Saveable):
    """How often each method's intervals held the truth, on panels like the user's own.

    Attributes
    ----------
    prob, scheme, seed
        The nominal level, the source of the errors, and the seed that was given or drawn.

    Examples
    --------
    >>> calibration = bn.calibrate(fit, n=20, methods=["sandwich"], seed=1, progress=False)
    >>> list(calibration.details())
    ['coverage', 'mc_error', 'mean_width', 'interval_score']
    """

    prob: float
    scheme: str
    seed: int
    _spec: Specification
    _truth: FloatArray
    _origins: dict[str, str]
    _levels: FloatArray
    _hits: FloatArray
    """(panel, method, entry) at `prob`."""
    _means: FloatArray
    """(method, coverage or width or score, level, entry)."""
    _failures: list[list[Any]]

    _saved_as = "calibration"

    @property
    def n(self) -> int:
        """The number of panels."""
        return len(self._hits)

    @property
    def failures(self) -> pd.DataFrame:
        """Each failed replicate, with its method and message."""
        return pd.DataFrame(self._failures, columns=["replicate", "method", "message"])

    @cached_property
    def _catalogue(self) -> Catalogue:
        whole, blocks = self._spec.catalogue, self._spec.terms.blocks
        variables = {name: dims for name, dims in whole.variables.items() if name in blocks}
        return Catalogue(variables, whole.coords)

    @property
    def _at_prob(self) -> FloatArray:
        return np.asarray(self._means[:, :, np.searchsorted(self._levels, self.prob)])

    def details(self) -> pd.DataFrame:
        """Return each parameter's coverage, its Monte Carlo error, width and score, by method."""
        coverage, width, score = self._at_prob.transpose(1, 0, 2)
        error = np.sqrt(
            coverage * (1 - coverage) / np.maximum(np.isfinite(self._hits).sum(axis=0), 1)
        )
        columns = {
            "coverage": coverage,
            "mc_error": error,
            "mean_width": width,
            "interval_score": score,
        }
        index = pd.MultiIndex.from_product(
            [self._catalogue.rows, list(self._origins)], names=["parameter", "method"]
        )
        table = pd.DataFrame({name: each.T.ravel() for name, each in columns.items()}, index)
        return table.dropna(how="all")

    def worst(self, count: int = 5) -> pd.DataFrame:
        """Return the `count` parameters that each method covers least often."""
        table = self.details().sort_values("coverage", kind="stable").groupby("method", sort=False)
        least = table.head(arguments.count(count, "count")).swaplevel()
        return least.loc[least.index.sortlevel(0, sort_remaining=False)[0]]

    def summary(self) -> pd.DataFrame:
        """Return coverage, width and interval score by block and method.

        ``mc_error`` allows for the dependence between parameters. ``worst_coverage`` is that of
        the parameter ``worst``; as the least of many it is low by chance too. ``covers`` is the
        verdict that `recommendation` uses. ``failed`` counts the replicates that gave no result.
        """
        rows, failed = {}, self.failures["method"].value_counts()
        for block, span in self._catalogue.spans.items():
            for number, method in enumerate(self._origins):
                rows[block, method] = self._row(number, span, int(failed.get(method, 0)))
        return pd.DataFrame.from_dict(rows, "index").rename_axis(["block", "method"])

    def _row(self, method: int, span: slice, failed: int) -> dict[str, Any]:
        """Return one method's figures and verdict for one block."""
        coverage, width, score = self._at_prob[method][:, span]
        by_panel = finite_mean(self._hits[:, method, span], 1)
        by_panel, known = by_panel[np.isfinite(by_panel)], np.isfinite(coverage)
        if (panels := by_panel.size) < 2:
            return dict.fromkeys(_FIGURES, np.nan) | {"covers": False, "failed": failed}
        mean, error = by_panel.mean(), by_panel.std(ddof=1) / np.sqrt(panels)
        worst = int(np.nanargmin(coverage))
        chance = bdtr(round(coverage[worst] * panels), panels, max(self.prob - _WORST_SLACK, 0))
        covers = bool(
            mean >= self.prob - np.clip(2 * error, *_MEAN_SLACK)
            and chance >= 0.05 / known.sum()
            and failed <= _MOST_FAILED * self.n
        )
        name = self._catalogue.rows[span][worst]
        figures = mean, error, coverage[worst], name, width[known].mean(), score[known].mean()
        return dict(zip(_FIGURES, figures, strict=True)) | {"covers": covers, "failed": failed}

    def recommendation(self) -> Recommendation:
        """Name, for each block, the narrowest method that covers, or say that none does.

        A method covers if its mean coverage falls short of the nominal level by at most two Monte
        Carlo errors, held between 2 and 3 points; if no parameter's is shown to be more than 5
        points short; and if at most 5% of its replicates failed.
        """

        def figures(row: pd.Series) -> str:
            if np.isnan(row["coverage"]):
                return "no result"
            return (
                f"{row['coverage']:.1%} ± {row['mc_error']:.1%}, worst parameter "
                f"{row['worst_coverage']:.0%}"
            )

        lines, methods = [], {}
        for block, part in self.summary().groupby("block", sort=False):
            table = part.droplevel("block")
            good = table[table["covers"]]
            methods[block] = best = None if good.empty else good["mean_width"].idxmin()
            short = "; ".join(
                f"{show(name)} ({figures(row)})" for name, row in table[~table["covers"]].iterrows()
            )
            if best is None:
                lines.append(f"For {block}, no method covers at {100 * self.prob:g}%: {short}.")
            else:
                text = (
                    f"For {block}, report {show(best)}, the narrowest that covers "
                    f"({figures(table.loc[best])})."
                )
                lines.append(text + (f" These fall short: {short}." if short else ""))
        lines += self._notes()
        lines.append(
            f"Limit: the fitted dynamics are taken as true in all {self.n} panels, so a wrong "
            "network, lag order or set of covariates would not show here."
        )
        recommendation = Recommendation("\n".join(lines))
        recommendation.methods = methods
        return recommendation

    def plot(self) -> "Figure":
        """Draw actual against nominal coverage, and each parameter's coverage, for each block."""
        from bayesnar.plots.calibration import plot_calibration

        return plot_calibration(self)

    def _notes(self) -> list[str]:
        return [
            f"{len(rows)} of {self.n} replicates of {show(method)} failed and are left out of its "
            f"figures; the first with {rows['message'].iloc[0]}"
            for method, rows in self.failures.groupby("method", sort=False)
        ]

    def _card(self) -> Card:
        table = self.summary()[["coverage", "mc_error", "worst_coverage", "mean_width", "covers"]]
        return Card(
            f"Calibration of {100 * self.prob:g}% intervals",
            {"Panels": f"{self.n}, {self.scheme} scheme"},
            table,
            self._notes(),
        )

    def _to_record(self) -> storage.Record:
        return {
            "prob": self.prob,
            "scheme": self.scheme,
            "seed": self.seed,
            "model": records.spec_record(self._spec),
            "truth": self._truth,
            "origins": list(self._origins.items()),
            "levels": self._levels,
            "hits": self._hits,
            "means": self._means,
            "failures": self._failures,
        }

    @classmethod
    def _from_record(cls, record: storage.Record, front_door: Any) -> Self:
        spec = records.spec_from(record["model"], front_door)
        rest = (
            record["truth"],
            dict(record["origins"]),
            record["levels"],
            record["hits"],
            record["means"],
            record["failures"],
        )
        return cls(record["prob"], record["scheme"], record["seed"], spec, *rest)
