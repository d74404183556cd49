"""The regression that a panel implies, held as one (time, node) field for each term."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from bayesnar.arrays import BoolArray, FloatArray, IntArray, Matrix, Sparse
from bayesnar.core.gaps import Gaps
from bayesnar.core.layout import Layout, Terms
from bayesnar.core.products import stretches, times

_FINENESS = {"shared": 0, "group": 1, "node": 2}
_DENSE_NODES = 300


def fastest_form(weights: Sparse) -> Matrix:
    """Return the weights dense where that multiplies faster."""
    nodes = weights.shape[0]
    return weights.toarray() if nodes <= _DENSE_NODES or weights.nnz > nodes**2 / 10 else weights


def node_means(y: FloatArray) -> FloatArray:
    """Return each node's observed mean, or 0 for a node never observed."""
    seen = ~np.isnan(y)
    return np.asarray(y.sum(axis=0, where=seen) / np.maximum(seen.sum(axis=0), 1))


def neighbour_mean(y: FloatArray, weights: Matrix, level: FloatArray | None) -> FloatArray:
    """Return W y, leaving out missing neighbours and scaling the other weights back up.

    With `level`, that is done to the deviations from it.
    """
    seen = ~np.isnan(y)
    if seen.all():
        return times(y, weights.T)
    level = np.zeros(y.shape[1]) if level is None else level
    present = times(seen.astype(float), weights.T)
    total = times(np.where(seen, y - level, 0.0), weights.T) * weights.sum(axis=1)
    scaled = np.divide(total, present, out=np.zeros(y.shape), where=present > 0)
    return np.asarray(weights @ level + scaled)


def raw_regressors(
    y: FloatArray,
    networks: Sequence[Matrix],
    covariates: FloatArray,
    terms: Terms,
    level: FloatArray,
    periods: IntArray,
) -> Iterator[FloatArray]:
    """Yield a new (period, node) array for each term, with NaN where it is missing."""
    for lag in range(1, terms.own_lags + 1):
        yield y[periods - lag]
    if terms.network_lags:
        means = [neighbour_mean(y, w, level if terms.intercept else None) for w in networks]
        for lag in range(1, terms.network_lags + 1):
            for mean in means:
                yield mean[periods - lag]
    for values in covariates:
        yield values[periods - terms.exog_lag]
    if terms.intercept:
        yield np.ones((periods.size, y.shape[1]))


def usable(y: FloatArray, covariates: FloatArray, terms: Terms) -> BoolArray:
    """Mark the equations whose response, own lags and covariates are all there."""
    start, end = terms.presample, len(y)
    used = np.zeros(y.shape, dtype=bool)
    if end > start:
        seen = ~np.isnan(y)
        used[start:] = seen[start:]
        for lag in range(1, terms.own_lags + 1):
            used[start:] &= seen[start - lag : end - lag]
        for values in covariates:
            used[start:] &= ~np.isnan(values[start - terms.exog_lag : end - terms.exog_lag])
    return used


@dataclass(frozen=True, eq=False)
class Design:
    """The response and regressors, zero in dropped equations and centred where that is harmless.

    Centring keeps the normal equations accurate when a mean dwarfs the spread. It changes only
    the intercepts, which `uncentre` restores. Periods without any equation are left out, and
    `periods` says which rows of y remain. `ends_in_ones` says that the last field is all ones.
    """

    layout: Layout
    networks: Sequence[Matrix]
    periods: IntArray
    gaps: Gaps
    response: FloatArray
    fields: tuple[FloatArray, ...]
    centres: FloatArray
    response_centre: FloatArray
    ends_in_ones: bool
    _products: dict[tuple[int, int], FloatArray] = field(default_factory=dict, init=False)

    @classmethod
    def build(
        cls,
        y: FloatArray,
        networks: Sequence[Matrix],
        covariates: FloatArray,
        layout: Layout,
        used: BoolArray,
    ) -> "Design":
        """Form the equations that `used`, of the shape of y, marks."""
        terms = layout.terms
        periods = np.flatnonzero(used.any(axis=1))
        gaps = Gaps(used[periods])
        fields = list(raw_regressors(y, networks, covariates, terms, node_means(y), periods))
        response = y[periods]
        centres = np.zeros((terms.count + 1, y.shape[1]))
        for term, values in enumerate([*fields, response]):
            if gaps.any:
                values[~gaps.observed] = 0.0
            if terms.intercept and term != terms.count - 1:
                level = "shared" if term == terms.count else layout.levels[term]
                if _FINENESS[level] <= _FINENESS[layout.levels[-1]]:
                    centres[term] = _centre(values, gaps, layout.index[-1])
        return cls(
            layout,
            networks,
            periods,
            gaps,
            response,
            tuple(fields),
            centres[:-1],
            centres[-1],
            terms.intercept and not gaps.any,
        )

    def with_series(self, y: FloatArray) -> "Design":
        """Return the same equations, centres and covariates for other values of the series."""
        terms = replace(self.layout.terms, covariates=0)
        level = node_means(y) if terms.intercept and np.isnan(y).any() else np.zeros(y.shape[1])
        fresh = raw_regressors(y, self.networks, np.empty((0,)), terms, level, self.periods)

        def prepare(values: FloatArray, centre: FloatArray) -> FloatArray:
            values -= centre
            if self.gaps.any:
                values[self.gaps.by_period.periods, self.gaps.by_period.nodes] = 0.0
            return values

        lags = [prepare(v, c) for c, v in zip(self.centres[: terms.dynamic], fresh, strict=False)]
        other = replace(
            self,
            response=prepare(y[self.periods], self.response_centre),
            fields=(*lags, *self.fields[terms.dynamic :]),
        )
        other.__dict__["uncentring"] = self.uncentring
        return other

    def take(self, rows: slice | IntArray) -> "Design":
        """Return the equations of some periods, with the same coefficients and centres."""
        return replace(
            self,
            periods=self.periods[rows],
            gaps=Gaps(self.gaps.observed[rows]),
            response=self.response[rows],
            fields=tuple(values[rows] for values in self.fields),
        )

    def weighed(self, weights: FloatArray) -> "Design":
        """Return the design in which period t counts `weights[t]` times."""
        root = np.sqrt(weights)[:, None]
        return replace(
            self,
            response=self.response * root,
            fields=tuple(values * root for values in self.fields),
            ends_in_ones=False,
        )

    def product(self, first: int, second: int) -> FloatArray:
        """Return the N × N cross-product of two terms' fields."""
        if self.ends_in_ones and second == len(self.fields) - 1:
            sums = self.fields[first].sum(axis=0)
            return np.broadcast_to(sums[:, None], (sums.size, sums.size))
        if (first, second) not in self._products:
            self._products[first, second] = self.fields[first].T @ self.fields[second]
        return self._products[first, second]

    def predict(self, coefficients: FloatArray) -> FloatArray:
        """Return Z[t] θ for every period, from centred coefficients."""
        total, weights = np.zeros(self.response.shape), self.layout.spread(coefficients)
        for part in stretches(total):
            for values, weight, level in zip(self.fields, weights, self.layout.levels, strict=True):
                if level == "shared":
                    blas.daxpy(values[part].ravel(), total[part].ravel(), a=weight[0])
                else:
                    total[part] += values[part] * weight
        return total

    def residuals(self, coefficients: FloatArray) -> FloatArray:
        """Return y[t] − Z[t] θ, from centred coefficients."""
        predicted = self.predict(coefficients)
        return np.subtract(self.response, predicted, out=predicted)

    def project_term(self, term: int, values: FloatArray) -> FloatArray:
        """Return one term's part of Σ_t Z[t]' v[t]."""
        layout, span = self.layout, self.layout.spans[term]
        if layout.levels[term] == "shared":
            return np.full(span.stop - span.start, np.vdot(self.fields[term], values))
        return layout.pool(term, np.einsum("tn,tn->n", self.fields[term], values))

    def project(self, values: FloatArray) -> FloatArray:
        """Return Σ_t Z[t]' v[t]."""
        return np.concatenate([self.project_term(term, values) for term in range(len(self.fields))])

    def project_rows(self, rows: Matrix, periods: IntArray) -> Matrix:
        """Return v' Z[t] for each row v, at its own period t."""
        layout = self.layout
        if sparse.issparse(rows):
            entries = rows.tocoo()
            when = periods[entries.row]
            parts = []
            for regressor, restriction in zip(self.fields, layout.restrictions, strict=True):
                data = entries.data * regressor[when, entries.col]
                part = sparse.csr_array((data, (entries.row, entries.col)), shape=rows.shape)
                parts.append(part if restriction is None else part @ restriction.T)
            return sparse.hstack(parts, format="csr")
        result = np.empty((len(rows), layout.size))
        for term, (regressor, span) in enumerate(zip(self.fields, layout.spans, strict=True)):
            if layout.levels[term] == "shared":
                result[:, span] = np.einsum("rn,rn->r", rows, regressor[periods])[:, None]
            else:
                result[:, span] = layout.pool(term, rows * regressor[periods])
        return result

    @cached_property
    def uncentring(self) -> tuple[Sparse, FloatArray]:
        """(A, c) such that the coefficients of the raw data are A θ + c."""
        layout = self.layout
        matrix, offset = sparse.eye_array(layout.size, format="csr"), np.zeros(layout.size)
        if layout.terms.intercept:
            rows, nodes = np.unique(layout.index[-1], return_index=True)
            offset[rows] = self.response_centre[nodes]
            columns, shifts = layout.index[:, nodes], self.centres[:, nodes]
            keep = (columns >= 0) & (shifts != 0)
            where = np.broadcast_to(rows, columns.shape)[keep], columns[keep]
            matrix = matrix - sparse.csr_array((shifts[keep], where), shape=matrix.shape)
        return matrix, offset

    def uncentre(self, coefficients: FloatArray) -> FloatArray:
        """Turn centred coefficients, of shape (free,) or (draw, free), into the raw data's."""
        matrix, offset = self.uncentring
        return np.asarray((matrix @ coefficients.T).T + offset)

    def centre(self, coefficients: FloatArray) -> FloatArray:
        """Undo `uncentre`."""
        matrix, offset = self.uncentring
        shifted = coefficients - offset
        return np.asarray(2 * shifted - (matrix @ shifted.T).T)


def _centre(values: FloatArray, gaps: Gaps, units: IntArray) -> FloatArray:
    """Subtract in place the mean of each intercept's equations, and return it by node."""
    units = units - units.min()
    counts = np.maximum(np.bincount(units, gaps.observed.sum(axis=0)), 1)
    centre = (np.bincount(units, values.sum(axis=0)) / counts)[units]
    values -= centre
    if gaps.any:
        values *= gaps.mask
    # What rounding leaves of a constant must not pass for variation.
    spread = np.sqrt(np.einsum("tn,tn->n", values, values) / len(values))
    values[:, spread <= 1e-13 * np.abs(centre)] = 0.0
    return np.asarray(centre)
