"""The precision of each period's observed errors, as one matrix less a few rows a period."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesnar.core.dynamics.missing import Conditional, Gaps
from bayesnar.core.linalg.products import quadratic_forms, times
from bayesnar.support.arrays import FloatArray, IntArray, Matrix, Sparse


@dataclass(frozen=True, eq=False)
class Weighting:
    """Ω[t] = base − Σ v v', over the rows v of period t, on that period's observed nodes.

    `log_determinants[t]` is log|Σ| of the same nodes. Time effects add one more row to each period,
    held in `common`, which makes Ω[t] blind to a shift of all nodes. If they are `tied`, they sum
    to zero, so the mean of those shifts still counts, and identifies the intercepts.
    """

    gaps: Gaps
    base: Matrix
    log_determinants: FloatArray
    rows: Matrix | None = None
    periods: IntArray | None = None
    common: FloatArray | None = None
    tied: bool = False

    @classmethod
    def schur(cls, gaps: Gaps, precision: Matrix, log_determinant: float) -> "Weighting":
        """Take Ω_oo − Ω_om Ω_mm⁻¹ Ω_mo in each period that has gaps."""
        periods = len(gaps.observed)
        whole = np.full(periods, log_determinant)
        if not gaps.any:
            return cls(gaps, precision, whole)
        given = Conditional(gaps, precision)
        holes = given.holes
        whole += np.bincount(holes.periods, holes.log_determinants(given.whitener), periods)
        return cls(gaps, precision, whole, given.covariance_root() @ precision, holes.periods)

    @classmethod
    def diagonal(cls, gaps: Gaps, variances: FloatArray) -> "Weighting":
        """Weigh each node by one over its variance."""
        logs = np.log(variances)
        sums = gaps.mask @ logs if gaps.any else np.full(len(gaps.observed), logs.sum())
        return cls(gaps, 1 / variances, sums)

    def with_time_effects(self, tied: bool) -> "Weighting":
        """Return the weights of what is left once each period has a level of its own."""
        if self.common is not None:
            return self
        weighted_ones = self.apply(self.gaps.mask)
        information = weighted_ones.sum(axis=1)
        common = weighted_ones / np.sqrt(information)[:, None]
        logs = np.log(information)
        return replace(
            self, log_determinants=self.log_determinants + logs, common=common, tied=tied
        )

    @cached_property
    def effect_errors(self) -> FloatArray:
        """The standard error of each time effect, at known coefficients."""
        assert self.common is not None
        return np.asarray(1 / self.common.sum(axis=1))

    def tie(self, values: FloatArray) -> FloatArray:
        """Take from products with the `common` rows the part that tied effects cannot explain."""
        if not self.tied:
            return values
        unit = self.effect_errors / np.linalg.norm(self.effect_errors)
        return np.asarray(values - np.multiply.outer(unit, unit @ values))

    def time_effects(self, values: FloatArray) -> FloatArray:
        """Return the level of each period that fits (time, node) values best."""
        assert self.common is not None
        return self.tie(np.einsum("tn,tn->t", self.common, values)) * self.effect_errors

    def purged(self, values: FloatArray) -> FloatArray:
        """Return the values less any time effects."""
        if self.common is None:
            return values
        return np.asarray(values - self.time_effects(values)[:, None] * self.gaps.mask)

    def unpurged(self, gradient: FloatArray) -> FloatArray:
        """Turn a gradient in what `purged` returns into one in what it takes."""
        assert self.common is not None
        sums = (gradient * self.gaps.mask).sum(axis=1)
        return np.asarray(gradient - self.tie(sums * self.effect_errors)[:, None] * self.common)

    def take(self, periods: IntArray) -> "Weighting":
        """Return the precisions of some periods, each named once. Their effects are not tied."""
        gaps = Gaps(self.gaps.observed[periods])
        logs = self.log_determinants[periods]
        common = None if self.common is None else self.common[periods]
        plain = Weighting(gaps, self.base, logs, common=common)
        if self.rows is None or self.periods is None:
            return plain
        place = np.full(len(self.log_determinants), -1)
        place[periods] = np.arange(len(periods))
        kept = np.flatnonzero(place[self.periods] >= 0)
        if not kept.size:
            return plain
        return replace(plain, rows=self.rows[kept], periods=place[self.periods[kept]])

    @cached_property
    def _stacked(self) -> Sparse:
        """Sparse rows, as one operator on a flattened (time, node) field."""
        assert self.periods is not None
        rows = sparse.csr_array(self.rows)
        shift = np.repeat(self.periods, np.diff(rows.indptr)) * rows.shape[1]
        shape = (rows.shape[0], self.gaps.observed.size)
        return sparse.csr_array((rows.data, rows.indices + shift, rows.indptr), shape=shape)

    def _along_rows(self, values: FloatArray) -> FloatArray:
        """Return Σ v v' values[t], over each period's rows v."""
        assert self.rows is not None
        assert self.periods is not None
        if sparse.issparse(self.rows):
            flat = self._stacked.T @ (self._stacked @ values.ravel())
            return np.asarray(flat).reshape(values.shape)
        amounts = np.einsum("rn,rn->r", self.rows, values[self.periods])
        places = self.periods.size
        shape = len(values), places
        by_period = sparse.csc_array((amounts, self.periods, np.arange(places + 1)), shape=shape)
        return np.asarray(by_period @ self.rows)

    def apply(self, values: FloatArray) -> FloatArray:
        """Return Ω[t] v[t] for values that are zero in the dropped equations."""
        values = self.purged(values)
        result = times(values, self.base)
        if self.rows is not None:
            result -= self._along_rows(values)
        if self.gaps.any:
            result *= self.gaps.mask
        return result

    def distances(self, residuals: FloatArray) -> FloatArray:
        """Return e[t]' Ω[t] e[t] for each period."""
        is_plain = self.rows is None and self.common is None and not self.gaps.any
        if is_plain and sparse.issparse(self.base):
            return quadratic_forms(residuals, self.base)
        return np.asarray(np.einsum("tn,tn->t", residuals, self.apply(residuals)))
