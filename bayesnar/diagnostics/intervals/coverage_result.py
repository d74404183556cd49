"""What a calibration found: coverage, agreement, width, and the method to report."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import bdtr

from bayesnar.data import arguments
from bayesnar.data.labels import show
from bayesnar.diagnostics.intervals.placebo_result import are_too_many
from bayesnar.diagnostics.intervals.recommendation import Recommendation, recommend
from bayesnar.diagnostics.intervals.split_half_result import Agreement
from bayesnar.diagnostics.scores import finite_mean
from bayesnar.exceptions import BayesNARWarning, ReplicateWarning, SmallSampleWarning
from bayesnar.plots import Figure
from bayesnar.plots.calibration import plot_calibration
from bayesnar.results import alignment
from bayesnar.results.display import Card, Displayed
from bayesnar.results.saving import Saveable
from bayesnar.spec import remedies
from bayesnar.spec.catalogue import Catalogue
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray

_MOST_FAILED = 0.05
"""The share of panels on which a method may fail, and still pass."""
_FALSE_ALARMS = 0.05
"""The chance that a valid method fails for its worst parameter, by Bonferroni's bound."""
_SLACK = (0.02, 0.03, 0.05)
_BLOCK_SLACK = (0.03, 0.03, 0.2)
"""The least and most that mean coverage may fall short, and how far one parameter's may.

Runs of residuals repeat a node's one odd spell in many panels, where no method covers it fully.
"""
_FIGURES = "coverage", "mc_error", "worst_coverage", "worst", "mean_width", "interval_score"


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Displayed, Saveable):
    """The two checks of each kind of interval, as `calibrate` returns them.

    One is how often the intervals held the truth in simulated panels, which is their coverage. The
    other is how often they agreed between halves of the real data. The examples here use few panels
    and one method, to be quick; a real verdict needs the defaults.

    Attributes
    ----------
    prob
        The level that the intervals claim.
    scheme
        Where the simulated errors came from.
    seed
        The seed that was given, or drawn if none was.
    agreement
        The `Agreement` of the halves of the real data, or None if they were not compared.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> fit = bn.NAR(y, network).fit()
    >>> quick = {"n": 20, "methods": ["sandwich"], "scheme": "residual", "halves": False}
    >>> calibration = bn.calibrate(fit, seed=1, progress=False, **quick)
    >>> calibration.n, len(calibration.failures), calibration.warnings
    (20, 0, ())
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
    agreement: Agreement | None = None
    _too_short: str | None = None
    """Why the halves, which were asked for, could not be compared."""
    _left_out: str | None = None
    """Which of the default methods were not tried, and why."""
    _refuted: dict[str, str] = field(default_factory=dict)
    """By method, an assumption of its that the residuals speak against."""
    _false_alarms: dict[str, FloatArray] = field(default_factory=dict)
    """By block, the share of its placebo's intervals that exclude zero, over (placebo, method)."""

    _saved_as = "calibration"

    @property
    def n(self) -> int:
        """The number of simulated panels."""
        return len(self._hits)

    @property
    def failures(self) -> pd.DataFrame:
        """A table with a row for each failure: its ``replicate``, ``method`` and ``message``."""
        return pd.DataFrame(self._failures, columns=["replicate", "method", "message"])

    @cached_property
    def _catalogue(self) -> Catalogue:
        return alignment.coefficients(self._spec)

    @property
    def _at_prob(self) -> FloatArray:
        return np.asarray(self._means[:, :, np.searchsorted(self._levels, self.prob)])

    def details(self) -> pd.DataFrame:
        """Return the simulation's figures, parameter by parameter.

        Returns
        -------
        pandas.DataFrame
            A row for each ``parameter`` and ``method``, with its ``coverage``, the Monte Carlo
            error ``mc_error`` of that, ``mean_width`` and ``interval_score``. The score is the
            width plus a penalty for missing the truth, so lower is better.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> quick = {"n": 20, "methods": ["sandwich"], "scheme": "residual", "halves": False}
        >>> calibration = bn.calibrate(fit, seed=1, progress=False, **quick)
        >>> calibration.details().loc["b[0, 1]"].round(2)
                  coverage  mc_error  mean_width  interval_score
        method
        sandwich       0.9      0.07        0.25             0.4
        """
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
        """List the parameters that each method covers least often.

        Parameters
        ----------
        count
            How many to list for each method.

        Returns
        -------
        pandas.DataFrame
            Those rows of `details`, indexed by ``method`` and ``parameter``. The least of many
            coverages is low by chance too.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> quick = {"n": 20, "methods": ["sandwich"], "scheme": "residual", "halves": False}
        >>> calibration = bn.calibrate(fit, seed=1, progress=False, **quick)
        >>> calibration.worst(2)["coverage"].tolist()
        [0.85, 0.85]
        """
        table = self.details().sort_values("coverage", kind="stable").groupby("method", sort=False)
        least = table.head(arguments.count(count, "count")).swaplevel()
        return least.loc[least.index.sortlevel(0, sort_remaining=False)[0]]

    def summary(self) -> pd.DataFrame:
        """Return the figures and verdicts of both checks.

        Returns
        -------
        pandas.DataFrame
            A row for each ``block`` and ``method``, with:

            - ``coverage``: the share of simulated intervals that held the truth. Its Monte Carlo
              error, ``mc_error``, allows for the dependence between parameters.
            - ``worst_coverage``: that of the parameter ``worst``. As the least of many, it is low
              by chance too.
            - ``mean_width`` and ``interval_score``, as in `details`.
            - ``failed``: the number of panels on which the method failed.
            - ``agreement`` and ``agreement_noise``: from the real data, as in `Agreement.summary`.
            - ``passes_simulation`` and ``passes_halves``: the verdict of each check.
            - ``covers``: True if the method passes every check that was asked for, and is not short
              by over two standard errors in both.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> quick = {"n": 20, "methods": ["sandwich"], "scheme": "residual", "halves": False}
        >>> calibration = bn.calibrate(fit, seed=1, progress=False, **quick)
        >>> calibration.summary()[["coverage", "mc_error", "mean_width"]].round(2)
                            coverage  mc_error  mean_width
        block     method
        a         sandwich      0.92      0.03        0.25
        b         sandwich      0.98      0.02        0.29
        intercept sandwich      0.92      0.03        0.29
        """
        rows = {}
        failed = self.failures["method"].value_counts()
        for block in self._catalogue.spans:
            for number, method in enumerate(self._origins):
                rows[block, method] = self._row(number, block, int(failed.get(method, 0)))
        table = pd.DataFrame.from_dict(rows, "index").rename_axis(["block", "method"])
        halves = pd.DataFrame(np.nan, table.index, ["agreement", "noise", "agrees"])
        if self.agreement is not None:
            halves = self.agreement.summary()
        agrees = halves["agrees"].astype("boolean")
        passes = table["covers"] & agrees.fillna(self._too_short is None).astype(bool)
        # Each check's allowance is for bad luck, which would hardly strike both.
        short_in_simulation = table["coverage"] + 2 * table["mc_error"] < self.prob
        short_in_halves = halves["agreement"] + 2 * halves["noise"] < self.prob
        placebos = self._placebos(table.index)
        return table.assign(
            covers=passes & ~(short_in_simulation & short_in_halves) & placebos["passes_placebo"],
            agreement=halves["agreement"],
            agreement_noise=halves["noise"],
            passes_simulation=table["covers"],
            passes_halves=agrees,
            **placebos,
        )

    def _placebos(self, index: pd.Index) -> pd.DataFrame:
        table = pd.DataFrame({"false_alarms": np.nan, "passes_placebo": True}, index)
        for block, alarms in self._false_alarms.items():
            for method, each in zip(self._origins, alarms.T, strict=True):
                table.loc[(block, method), "false_alarms"] = finite_mean(each, 0)
                table.loc[(block, method), "passes_placebo"] = not are_too_many(each, self.prob)
        return table

    def _row(self, method: int, block: str, failed: int) -> dict[str, Any]:
        """Return one method's figures and verdict for one block."""
        span = self._catalogue.spans[block]
        coverage, width, score = self._at_prob[method][:, span]
        by_panel = finite_mean(self._hits[:, method, span], 1)
        by_panel = by_panel[np.isfinite(by_panel)]
        known = np.isfinite(coverage)
        panels = by_panel.size
        if panels < 2:
            # Clusters give no interval for the nodes' own levels, and need none.
            is_level = block == self._spec.regressors.constant_block
            has_others = np.isfinite(self._hits[:, method]).any(axis=1).sum() > 1
            covers = bool(is_level and has_others)
            return dict.fromkeys(_FIGURES, np.nan) | {"covers": covers, "failed": failed}
        mean = by_panel.mean()
        error = by_panel.std(ddof=1) / np.sqrt(panels)
        worst = int(np.nanargmin(coverage))
        least, most, single = _BLOCK_SLACK if self.scheme == "block" else _SLACK
        chance = bdtr(round(coverage[worst] * panels), panels, max(self.prob - single, 0))
        covers = bool(
            mean >= self.prob - np.clip(2 * error, least, most)
            # Partial pooling promises to cover on average over nodes, and not at the oddest one.
            and (chance >= _FALSE_ALARMS / known.sum() or self._spec.pooling[block] == "partial")
            and failed <= _MOST_FAILED * self.n
        )
        name = self._catalogue.rows[span][worst]
        figures = mean, error, coverage[worst], name, width[known].mean(), score[known].mean()
        return dict(zip(_FIGURES, figures, strict=True)) | {"covers": covers, "failed": failed}

    def recommendation(self) -> Recommendation:
        """Name one method to report for all blocks, if any passes, and say on what evidence.

        Returns
        -------
        Recommendation
            Sentences to print. Its ``method`` is the one to report, and its ``methods`` holds the
            narrowest that passes for each block alone. If the data are too short to halve, no
            method is named.

        Notes
        -----
        A method passes the simulation if:

        - its mean coverage falls short of the level by at most two Monte Carlo errors, an allowance
          that is held between 2 and 3 points;
        - no parameter's coverage is shown to be more than 5 points short; and
        - it failed on at most 5% of the panels.

        Under the block scheme the allowances are 3 and 20 points. A block that is pooled in part is
        judged by its mean alone. `Agreement.summary` says when a method passes on the halves.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> quick = {"n": 20, "methods": ["sandwich"], "scheme": "residual", "halves": False}
        >>> calibration = bn.calibrate(fit, seed=1, progress=False, **quick)
        >>> calibration.recommendation().method
        'sandwich'
        """
        return recommend(
            self.summary(),
            panels=self.n,
            scheme=self.scheme,
            prob=self.prob,
            halves=self.agreement,
            too_short=self._too_short,
            notes=self._notes,
            refuted=self._refuted,
            remedy=remedies.advice(*remedies.for_common_movement(self._spec, of_lag=True)),
        )

    @property
    def _notes(self) -> list[str]:
        return [str(each) for each in (*self.warnings, self._left_out) if each]

    def plot(self) -> Figure:
        """Draw the coverage that the intervals had against the level that they claimed.

        Returns
        -------
        matplotlib.figure.Figure
            For each block, that curve and the coverage of each parameter. A method that keeps its
            promise follows the diagonal.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> quick = {"n": 20, "methods": ["sandwich"], "scheme": "residual", "halves": False}
        >>> calibration = bn.calibrate(fit, seed=1, progress=False, **quick)
        >>> figure = calibration.plot()
        """
        coords = {"method": list(self._origins), "level": self._levels}
        blocks = {
            block: xr.DataArray(self._means[:, 0, :, span], coords, (*coords, "entry"))
            for block, span in self._catalogue.spans.items()
        }
        return plot_calibration(blocks, self._origins, self.prob, self.n)

    @property
    def warnings(self) -> tuple[BayesNARWarning, ...]:
        """Which replicates failed, and what the check on the halves could not do."""
        result: list[BayesNARWarning] = [
            ReplicateWarning(
                f"{len(rows)} of {self.n} replicates of {show(method)} failed and are left out of "
                f"its figures; the first with {rows['message'].iloc[0]}"
            )
            for method, rows in self.failures.groupby("method", sort=False)
        ]
        if self._too_short is not None:
            result.append(SmallSampleWarning(self._too_short))
        return (*result, *(self.agreement.warnings if self.agreement else ()))

    def _card(self) -> Card:
        shown = ["coverage", "mc_error", "worst_coverage", "agreement", "false_alarms"]
        return Card(
            f"Calibration of {100 * self.prob:g}% intervals",
            {"Panels": f"{self.n}, {self.scheme} scheme"},
            self.summary()[[*shown, "mean_width", "covers"]].dropna(axis=1, how="all"),
            self._notes,
            lead=self.recommendation().splitlines()[:1],
        )
