"""The regression that a panel implies, held as one (time, node) field for each regressor."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from bayesnar.core.dynamics.links import Expansion
from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.dynamics.regressors import Regressors, node_means
from bayesnar.core.gaps.hidden import HiddenCells
from bayesnar.core.linalg.products import stretches
from bayesnar.core.regression.layout import Layout
from bayesnar.core.regression.likelihood_terms import LikelihoodTerm, LikelihoodTerms, TimeEffects
from bayesnar.core.regression.spatial_lag import SpatialLag
from bayesnar.support.arrays import BoolArray, FloatArray, IntArray, Matrix, Sparse

_FINENESS = {"shared": 0, "group": 1, "node": 2}


@dataclass(frozen=True, eq=False)
class Design:
    """The response and regressors, zero in dropped equations and centred where that is harmless.

    Centring keeps the normal equations accurate when a mean dwarfs the variation. It changes only
    the intercepts, which `uncentre` restores. Periods without any equation are left out, and
    `periods` says which rows of y remain. `ends_in_ones` says that the last field is all ones.
    `terms` is what the likelihood has beyond the regression.

    If cells are `hidden`, their stand-ins take their place, and they keep their equations. Least
    squares then gives no more than a start: the likelihood integrates those cells out.
    """

    layout: Layout
    regressors: Regressors
    periods: IntArray
    gaps: Gaps
    response: FloatArray
    fields: tuple[FloatArray, ...]
    centres: FloatArray
    response_centre: FloatArray
    ends_in_ones: bool
    terms: LikelihoodTerms
    hidden: HiddenCells | None = None
    _products: dict[tuple[int, int], FloatArray] = field(default_factory=dict, init=False)

    @classmethod
    def build(
        cls,
        y: FloatArray,
        regressors: Regressors,
        layout: Layout,
        used: BoolArray,
        hidden: HiddenCells | None = None,
    ) -> "Design":
        """Form the equations that `used`, of the shape of y, marks."""
        filled = None
        if hidden is not None:
            filled = hidden.reference
            used = (used | hidden.missing) & hidden.active[:, None]
            regressors = regressors.interpolated()
        periods = np.flatnonzero(used.any(axis=1))
        count = len(regressors)
        gaps = Gaps(used[periods])
        fields = tuple(regressors.along(y, node_means(y), periods, filled=filled))
        y = y if filled is None else filled
        response = y[periods]
        centres = np.zeros((count + 1, y.shape[1]))
        for k, values in enumerate([*fields, response]):
            if gaps.any:
                values[~gaps.observed] = 0.0
            if regressors.centred and k != count - 1:
                level = "shared" if k == count else layout.levels[k]
                if _FINENESS[level] <= _FINENESS[layout.levels[-1]]:
                    centres[k] = _centre(values, gaps, layout.index[-1])
        terms: list[LikelihoodTerm] = []
        if regressors.same_period:
            seen = ~np.isnan(y[periods])
            spatial_lag = SpatialLag.build(regressors, layout, periods, seen, gaps.observed)
            if spatial_lag is not None:
                terms.append(spatial_lag)
        if regressors.time_effects:
            terms.append(TimeEffects(tied=regressors.constant))
        return cls(
            layout=layout,
            regressors=regressors,
            periods=periods,
            gaps=gaps,
            response=response,
            fields=fields,
            centres=centres[:-1],
            response_centre=centres[-1],
            ends_in_ones=regressors.constant and not gaps.any,
            terms=LikelihoodTerms(tuple(terms)),
            hidden=hidden,
        )

    @property
    def absorbed(self) -> int:
        """The number of nuisance parameters, such as time effects, that are concentrated out."""
        return self.terms.nuisance_count(len(self.periods))

    @cached_property
    def ranges(self) -> FloatArray:
        """Each node's largest response less its smallest."""
        return np.asarray(np.ptp(self.response, axis=0))

    def with_series(self, y: FloatArray) -> "Design":
        """Return the same equations, centres and given regressors for other values of y."""
        if self.hidden is None:
            return self._along(y, None, None)
        hidden = self.hidden.with_series(y)
        return self._along(y, hidden.reference, hidden)

    def filled_with(self, values: FloatArray) -> "Design":
        """Return the plain regression in which the hidden cells have these (time, node) values."""
        assert self.hidden is not None
        return self._along(self.hidden.y, values, None)

    def _along(
        self, y: FloatArray, filled: FloatArray | None, hidden: HiddenCells | None
    ) -> "Design":
        regressors = self.regressors
        fields = list(self.fields)
        has_level = filled is not None or (regressors.constant and np.isnan(y).any())
        level = node_means(y) if has_level else np.zeros(y.shape[1])
        fresh = regressors.along(y, level, self.periods, regressors.past, filled)

        def prepare(values: FloatArray, centre: FloatArray) -> FloatArray:
            values -= centre
            if self.gaps.any:
                values[self.gaps.by_period.periods, self.gaps.by_period.nodes] = 0.0
            return values

        for k, values in zip(regressors.past, fresh, strict=True):
            fields[k] = prepare(values, self.centres[k])
        response = prepare((y if filled is None else filled)[self.periods], self.response_centre)
        other = replace(self, response=response, fields=tuple(fields), hidden=hidden)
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
            terms=self.terms.take(rows),
            hidden=None,
        )

    def scaled(self, factors: FloatArray) -> "Design":
        """Return the design with each equation multiplied by a factor, over (time, node)."""
        other = replace(
            self,
            response=self.response * factors,
            fields=tuple(values * factors for values in self.fields),
            ends_in_ones=False,
        )
        other.__dict__["uncentring"] = self.uncentring
        return other

    def is_ones(self, regressor: int) -> bool:
        """Say whether a regressor's field is all ones, so that its products are plain sums."""
        return self.ends_in_ones and regressor == len(self.fields) - 1

    def product(self, first: int, second: int) -> FloatArray:
        """Return the N × N cross-product of two regressors' fields."""
        if self.is_ones(second):
            sums = self.fields[first].sum(axis=0)
            return np.broadcast_to(sums[:, None], (sums.size, sums.size))
        if (first, second) not in self._products:
            self._products[first, second] = self.fields[first].T @ self.fields[second]
        return self._products[first, second]

    def predict(self, coefficients: FloatArray) -> FloatArray:
        """Return Z[t] θ for every period, from centred coefficients."""
        total = np.zeros(self.response.shape)
        weights = self.layout.broadcast(coefficients)
        if self.regressors.link:
            return self.regressors.mean(self.fields, weights, self.periods)
        for part in stretches(total):
            for values, weight, level in zip(self.fields, weights, self.layout.levels, strict=True):
                if level == "shared":
                    blas.daxpy(values[part].ravel(), total[part].ravel(), a=weight[0])
                else:
                    total[part] += values[part] * weight
        return total

    @cached_property
    def _exposure(self) -> FloatArray:
        return np.asarray(self.regressors.exposure[self.periods])

    def expand(self, coefficients: FloatArray) -> Expansion:
        """Return the mean and its slopes, for a design with a link."""
        regressors = self.regressors
        values = self.layout.broadcast(coefficients)
        assert regressors.link is not None
        return regressors.link.expand(self.fields, values, regressors.past, self._exposure)

    def residuals(self, coefficients: FloatArray) -> FloatArray:
        """Return y[t] − Z[t] θ, from centred coefficients."""
        predicted = self.predict(coefficients)
        return np.subtract(self.response, predicted, out=predicted)

    def project_one(self, k: int, values: FloatArray) -> FloatArray:
        """Return one regressor's part of Σ_t Z[t]' v[t]."""
        layout = self.layout
        span = self.layout.spans[k]
        if layout.levels[k] == "shared":
            return np.full(span.stop - span.start, np.vdot(self.fields[k], values))
        return layout.pool(k, np.einsum("tn,tn->n", self.fields[k], values))

    def project(self, values: FloatArray) -> FloatArray:
        """Return Σ_t Z[t]' v[t]."""
        return np.concatenate([self.project_one(k, values) for k in range(len(self.fields))])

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
        for k, (regressor, span) in enumerate(zip(self.fields, layout.spans, strict=True)):
            if layout.levels[k] == "shared":
                result[:, span] = np.einsum("rn,rn->r", rows, regressor[periods])[:, None]
            elif layout.restrictions[k] is None:
                np.multiply(rows, regressor[periods], out=result[:, span])
            else:
                result[:, span] = layout.pool(k, rows * regressor[periods])
        return result

    @cached_property
    def uncentring(self) -> tuple[Sparse, FloatArray]:
        """(A, c) such that the coefficients of the raw data are A θ + c."""
        layout = self.layout
        matrix = sparse.eye_array(layout.size, format="csr")
        offset = np.zeros(layout.size)
        if self.regressors.constant:
            rows, nodes = np.unique(layout.index[-1], return_index=True)
            offset[rows] = self.response_centre[nodes]
            columns = layout.index[:, nodes]
            shifts = self.centres[:, nodes]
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
    sd = np.sqrt(np.einsum("tn,tn->n", values, values) / len(values))
    values[:, sd <= 1e-13 * np.abs(centre)] = 0.0
    return np.asarray(centre)
