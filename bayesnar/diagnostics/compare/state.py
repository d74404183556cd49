"""What lies behind a `Comparison`: several results on one catalogue, and how they differ."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.bayes import arviz_compat
from bayesnar.diagnostics.compare import estimands
from bayesnar.diagnostics.compare.disagreement import Gap, end_errors, find_gaps
from bayesnar.diagnostics.scores import covered
from bayesnar.results import alignment
from bayesnar.results.estimates_state import EstimatesState
from bayesnar.spec.catalogue import Catalogue
from bayesnar.support.arrays import BoolArray, FloatArray, IntArray

_COLUMNS = ["parameter", "block", "first", "second", "gap", "mc_error", "width_ratio", "shift"]
_COLUMNS += ["verdicts_differ"]
_HDI_INFLATION = 1.5
"""A highest-density interval's ends are noisier than quantiles, as they also slide together."""


@dataclass(frozen=True, eq=False)
class ComparisonState:
    """Results by name, with the kind of interval of each. Relative measures refer to the first."""

    results: dict[str, EstimatesState]
    prob: float
    kinds: dict[str, str]
    truth: FloatArray | None

    @property
    def origins(self) -> dict[str, str]:
        """Each result's kind, which sets its colour."""
        return {name: result.look for name, result in self.results.items()}

    @cached_property
    def catalogue(self) -> Catalogue:
        """Every result's entries."""
        return alignment.merge(list(self.results.values()))

    @cached_property
    def entries(self) -> dict[str, IntArray]:
        """Where each of those lies in each result, or -1."""
        return {
            name: alignment.entries(r.catalogue, r.spec, self.catalogue)
            for name, r in self.results.items()
        }

    def _stack(self, values: dict[str, FloatArray]) -> FloatArray:
        return np.array(
            [alignment.take(values[name], where) for name, where in self.entries.items()]
        )

    @cached_property
    def estimates(self) -> FloatArray:
        """The estimates, of shape (method, entry)."""
        return self._stack({name: result.estimate for name, result in self.results.items()})

    @cached_property
    def std_errors(self) -> FloatArray:
        """Their standard errors."""
        return self._stack({name: result.std_errors for name, result in self.results.items()})

    @cached_property
    def bounds(self) -> FloatArray:
        """The ends, of shape (method, 2, entry)."""
        bounds = {}
        for name, result in self.results.items():
            kind = self.kinds[name]
            draws, mirrored = result.quantile_source(kind)
            if draws is None or kind in ("bias_corrected", "symmetric"):
                bounds[name] = result.bounds(self.prob, kind)
            else:
                interval = arviz_compat.hdi if kind == "hdi" else arviz_compat.equal_tailed
                ends = interval(draws, self.prob)
                bounds[name] = result.limited(
                    2 * result.estimate - ends[::-1] if mirrored else ends
                )
        return self._stack(bounds)

    def end_errors(self, name: str, wanted: BoolArray) -> FloatArray:
        """Return the Monte Carlo error of both ends of the wanted entries, and 0 for the rest."""
        result = self.results[name]
        where = self.entries[name]
        draws, mirrored = result.quantile_source(self.kinds[name])
        errors = np.zeros((2, result.catalogue.size))
        columns = np.unique(where[wanted & (where >= 0)])
        if draws is not None and columns.size:
            measured = end_errors(draws[..., columns], result.std_errors[columns], self.prob)
            errors[:, columns] = measured[::-1] if mirrored else measured
            if self.kinds[name] == "hdi":
                errors *= _HDI_INFLATION
        return alignment.take(errors, where)

    def all_end_errors(self, wanted: BoolArray) -> FloatArray:
        """Return `end_errors` for every method."""
        return np.array([self.end_errors(name, wanted) for name in self.results])

    @cached_property
    def measures(self) -> dict[str, FloatArray]:
        """Each measure, of shape (method, entry)."""
        lower, upper = self.bounds.transpose(1, 0, 2)
        width = upper - lower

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
            "shift": ratio(centre - centre[0], self.std_errors[0]),
            "skew": ratio(2 * (centre - self.estimates), width),
            "excludes_zero": 1 - covered(lower, upper, 0.0),
        }
        if self.truth is not None:
            measures["coverage"] = covered(lower, upper, self.truth)
        return measures

    def frame(self, columns: dict[str, FloatArray]) -> pd.DataFrame:
        """Lay columns of shape (method, entry) out by parameter and method."""
        index = pd.MultiIndex.from_product(
            [self.catalogue.rows, list(self.results)], names=["parameter", "method"]
        )
        blocks = np.repeat(self.blocks, len(self.results))
        table = pd.DataFrame(
            {"block": blocks} | {name: each.T.ravel() for name, each in columns.items()}, index
        )
        return table[np.array(list(self.entries.values())).T.ravel() >= 0]

    @cached_property
    def blocks(self) -> Any:
        """Each entry's block."""
        spans = self.catalogue.spans
        return np.repeat(
            np.array(list(spans), dtype=object), [span.stop - span.start for span in spans.values()]
        )

    @cached_property
    def gaps(self) -> dict[tuple[int, int], Gap]:
        """How each pair of methods differs."""
        return find_gaps(self.bounds, self.all_end_errors)

    @cached_property
    def disagreeing(self) -> FloatArray:
        """1 where a method disagrees with any other, of shape (method, entry)."""
        flags = np.zeros(self.estimates.shape)
        for pair, gap in self.gaps.items():
            flags[np.ix_(np.array(pair), gap.is_real)] = 1.0
        return flags

    def disagreements(self) -> pd.DataFrame:
        """Return the pairs of intervals that differ, largest gap first."""
        names = list(self.results)
        measures = self.measures
        rows = []
        for (i, j), (gap, noise, real) in self.gaps.items():
            centres = self.bounds[j].mean(axis=0) - self.bounds[i].mean(axis=0)
            rows += [
                (
                    self.catalogue.rows[e],
                    self.blocks[e],
                    names[i],
                    names[j],
                    gap[e],
                    noise[e],
                    measures["width"][j, e] / measures["width"][i, e],
                    centres[e] / self.std_errors[i, e],
                    measures["excludes_zero"][i, e] != measures["excludes_zero"][j, e],
                )
                for e in np.flatnonzero(real)
            ]
        return (
            pd.DataFrame(rows, columns=_COLUMNS)
            .sort_values("gap", ascending=False, kind="stable")
            .set_index("parameter")
        )

    @cached_property
    def differences(self) -> list[str]:
        """How the results differ in what they estimate."""
        return estimands.differences(self.results)

    def notes(self) -> list[str]:
        """Return each warning once, with the results that carry it."""
        texts: dict[str, str] = {}
        owners: dict[str, list[str]] = {}
        for name, result in self.results.items():
            for note in result.notes:
                # Each result puts its own figures into the same warning. The first stands for all.
                wording = re.sub(r"-?\d+\.\d+", "", note)
                texts.setdefault(wording, note)
                owners.setdefault(wording, []).append(name)
        return [f"{', '.join(dict.fromkeys(owners[key]))}: {note}" for key, note in texts.items()]
