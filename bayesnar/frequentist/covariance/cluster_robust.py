"""Standard errors that are clustered by groups of nodes, and perhaps by period too.

Each equation's influence on a coefficient is summed within its cluster (Liang and Zeger 1986). For
two ways, the covariances by node and by period are added, and that by single equation is taken
away (Cameron, Gelbach and Miller 2011).
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesnar.core.regression.blocks import t_scales
from bayesnar.core.regression.design import Design
from bayesnar.exceptions import BayesNARWarning, BlockWarning, Option
from bayesnar.frequentist.covariance.clusters import Clusters, usual_patches
from bayesnar.frequentist.covariance.model_based import CoefficientCovariance
from bayesnar.frequentist.estimators.hessian_correction import CorrectedSolution
from bayesnar.frequentist.estimators.ml import Maximum
from bayesnar.frequentist.estimators.solution import Solution
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.exact_likelihood import completed
from bayesnar.spec import remedies
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray
from bayesnar.support.resources import require_memory

_FEWEST_CLUSTERS = 20
_FEWEST_EFFECTIVE = 5
"""Below either, the t distribution no longer makes up for the noise in the variance."""
_NOTABLE_LINKS = 0.2
"""Weights link the nodes notably if those between nodes sum to this share of their own."""
_COMPLETIONS = 20
_MOST_LOSS = 0.9
"""Of the curvature. Beyond it the equations have all but lost their root, which has a warning."""


class Influence(NamedTuple):
    """The (coefficient, time, node) effect of each `equation`, and each cluster's `information`."""

    equations: FloatArray
    information: FloatArray


class ClusterCovariance(CoefficientCovariance):
    """Only the `measured` coefficients, which span several clusters, have a variance."""

    includes_pooling_bias = True  # Partly pooled coefficients are not among those.

    def __init__(self, solution: Solution, errors: ErrorModel, clusters: Clusters) -> None:
        super().__init__(solution, errors)
        self.clusters = clusters
        self.measured = measured = clusters.spanning(solution.design.layout)
        self.df = clusters.df
        require_memory(
            3.0 * measured.sum() * solution.residuals.size,
            f"Clustering {measured.sum():,} coefficients",
            "Use fewer groups of coefficients.",
        )

    @property
    def lost(self) -> BoolArray:
        return ~self.measured

    @cached_property
    def _regression(self) -> Solution:
        """The solution whose curvature goes with its equations' scores."""
        solution = self._solution
        has_own_weights = isinstance(solution, Maximum) and not solution.likelihood.design.hidden
        return solution.uncorrected if has_own_weights else solution

    def _panels(self) -> Iterator[tuple[Design, FloatArray]]:
        """Yield the design with its residuals; with hidden cells, for several draws of them."""
        solution = self._regression
        if not isinstance(solution, Maximum):
            yield solution.design, solution.residuals
            return
        rng = np.random.default_rng(0)
        for _ in range(_COMPLETIONS):
            design = completed(solution.likelihood.design, solution.coefficients, self._errors, rng)
            yield design, solution.weighting.purged(design.residuals(solution.coefficients))

    @cached_property
    def _added_score(self) -> FloatArray:
        """What debiasing or a same-period term adds to the regression's score."""
        solution = self._regression
        if isinstance(solution, Maximum):
            design = solution.likelihood.design
            return solution.balancing_score(design) + design.terms.score(solution.coefficients)
        if isinstance(solution, CorrectedSolution):
            return solution.terms.score(solution.coefficients)
        return np.zeros(solution.penalty.size)

    @cached_property
    def _columns(self) -> FloatArray:
        """The inverse curvature times the measured coefficients' rows, as (free, measured)."""
        rows = self._uncentring[self.measured].toarray()
        return np.asarray(self._regression.solver.solve(rows.T))

    @cached_property
    def _feedback(self) -> FloatArray:
        """What multiplies an influence, because each σ̂ follows the coefficients.

        The equations that share a σ̂ have a score s and a weighted sum of squares n. They take
        2ss'/n from the curvature, which matters if the fit is debiased or they are few.
        """
        solution = self._regression
        design = solution.design
        errors = self._errors
        identity = np.eye(self._columns.shape[1])
        scales = [errors.parameters[name] for name in errors.scales if name in errors.free]
        if isinstance(solution, Maximum) or not (scales and design.terms.is_quadratic):
            return identity
        weighting = solution.weighting
        weighted = weighting.apply(solution.residuals)
        regressors = (weighting.purged(design.predict(each)) for each in self._columns.T)
        scores = np.array([(each * weighted).sum(axis=0) for each in regressors])
        squares = (solution.residuals * weighted).sum(axis=0)
        is_unweighted = weighting.base.ndim == 1 and not np.ptp(weighting.base)
        if is_unweighted or not any(each.dims for each in scales):
            scores = scores.sum(axis=1, keepdims=True)
            squares = squares.sum()
        inverse = self._uncentring[self.measured] @ self._columns
        loss = np.linalg.solve(inverse, 2 * scores / squares @ scores.T).T
        largest = np.abs(np.linalg.eigvals(loss)).max()
        return np.linalg.inv(identity - loss / max(largest / _MOST_LOSS, 1.0))

    @cached_property
    def _influence(self) -> Influence:
        weighting = self._regression.weighting
        totals = self._added_score @ self._columns
        equations = np.zeros((totals.size, *weighting.gaps.observed.shape))
        information = np.zeros((totals.size, len(self.clusters)))
        count = 0
        for design, residuals in self._panels():
            weighted = weighting.apply(residuals)
            # The added score is in proportion to the errors' variance, so it is shared out by that.
            shares = residuals * weighted / np.vdot(residuals, weighted)
            for k, column in enumerate(self._columns.T):
                regressor = weighting.purged(design.predict(column))
                equations[k] += regressor * weighted + totals[k] * shares
                information[k] += self.clusters.sums(np.square(regressor).sum(axis=0))
            count += 1
        return Influence(np.tensordot(self._feedback, equations / count, 1), information)

    @cached_property
    def _factor(self) -> float:
        """The usual allowance for small samples: G/(G − 1) times (n − 1)/(n − k)."""
        nobs = self._solution.design.gaps.nobs
        count = self.measured.sum() + self._solution.design.absorbed
        return float((self.clusters.df + 1) / self.clusters.df * (nobs - 1) / (nobs - count))

    @cached_property
    def by_cluster(self) -> FloatArray:
        """Each cluster's influence on the measured coefficients, with that allowance."""
        by_node = self._influence.equations.sum(axis=1)
        rows = np.column_stack([self.clusters.sums(each) for each in by_node])
        return np.asarray((rows - rows.mean(axis=0)) * np.sqrt(self._factor))

    @cached_property
    def _root(self) -> FloatArray:
        """Rows whose cross-product is the measured coefficients' covariance."""
        if not self.clusters.periods:
            return self.by_cluster
        equations = self._influence.equations
        by_period = equations.sum(axis=2)
        single = equations.reshape(len(equations), -1)
        matrix = self.by_cluster.T @ self.by_cluster
        matrix += (by_period @ by_period.T - single @ single.T) * self._factor
        # That difference can be negative in some direction, which then gets the least of its parts.
        own = single @ single.T
        scale = np.sqrt(own.diagonal())
        values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
        fallback = np.einsum("ik,ij,jk->k", vectors, own / np.outer(scale, scale), vectors)
        return np.asarray((vectors * np.sqrt(np.where(values > 0, values, fallback))).T * scale)

    def of(self, matrix: FloatArray) -> FloatArray:
        combined = self._root @ matrix[:, self.measured].T
        combined[:, matrix[:, self.lost].any(axis=1)] = np.nan
        return np.asarray(combined.T @ combined)

    def variances(self) -> FloatArray:
        result = np.zeros(self.measured.size)
        result[self.measured] = np.square(self._root).sum(axis=0)
        return result

    def followed(self, moves: FloatArray) -> FloatArray:
        """Return rows over all coefficients: the others follow the measured ones' `moves`."""
        cross = self._uncentring @ self._columns
        return np.asarray(moves @ np.linalg.solve(cross[self.measured].T, cross.T))

    def draw_measured(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Return rows that stand for the error of the measured coefficients."""
        draws = rng.standard_normal((count, len(self._root))) @ self._root
        return np.asarray(draws * t_scales(rng, count, self.clusters.df)[:, None])

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        # A forecast needs every coefficient. Given the measured ones, the rest are as in the model.
        solution = self._solution
        rest = (self._uncentring @ solution.solver.draw(rng, count).T).T
        rest = rest * np.sqrt(solution.variance)
        return rest + self.followed(self.draw_measured(rng, count) - rest[:, self.measured])

    def of_errors(self) -> dict[str, Any]:
        return self._solution.error_std_errors(self._errors)

    def caveats(self, spec: Specification) -> list[BayesNARWarning]:
        """Warn of few clusters, of slopes without an interval, and of weights that link nodes."""
        result: list[BayesNARWarning] = []
        information = self._influence.information
        effective = information.sum(axis=1) ** 2 / np.square(information).sum(axis=1)
        if self.clusters.df + 1 < _FEWEST_CLUSTERS:
            text = f"{self.clusters} are too few clusters, so the intervals may be too narrow."
            result.append(BlockWarning(f"{text} They need {_FEWEST_CLUSTERS} or more."))
        elif effective.min() < _FEWEST_EFFECTIVE:
            name = spec.catalogue.rows[spec.position[self.measured][effective.argmin()]]
            text = f"In effect, only {effective.min():.1f} clusters tell of {name}"
            result.append(BlockWarning(f"{text}, so its interval may be far too narrow."))
        blocks = dict.fromkeys(spec.layout.blocks[k] for k in spec.layout.regressor_of[self.lost])
        if slopes := tuple(each for each in blocks if each != spec.regressors.constant_block):
            result.append(
                BlockWarning(
                    f"{' and '.join(slopes)}: no interval can be given for a coefficient that lies "
                    "within one cluster.",
                    remedies.advice(remedies.sharing(spec, slopes)),
                )
            )
        if self.clusters.kind == "nodes" and not self.clusters.periods and self._links_nodes:
            result.append(
                BlockWarning(
                    "Clusters of single nodes take the nodes' errors as independent, and this "
                    "model's are not. Keep neighbours together with ",
                    Option("clusters", usual_patches(len(spec.nodes))),
                    ", or allow for common shocks with ",
                    Option("clusters", "two-way"),
                    ".",
                )
            )
        return result

    @property
    def _links_nodes(self) -> bool:
        weighting = self._solution.weighting
        if weighting.base.ndim == 1:
            return weighting.rows is not None
        own = weighting.base.diagonal().sum()
        return bool(abs(weighting.base.sum() - own) > _NOTABLE_LINKS * own)
