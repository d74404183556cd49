"""The likelihood as a few Gram matrices, at a cost that depends on neither T nor the gaps.

Where Σ = σ²·Σ₀(ρ), the likelihood needs only a quadratic form in the coefficients, whose matrices
are smooth in ρ. Without gaps they are quadratics in ρ, so three Gram matrices are exact. With
gaps they are rational, and a Chebyshev series over the posterior's range of ρ matches the
log-density to about a millionth.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from bayesnar.bayes.problem import Problem
from bayesnar.core.linalg.cholesky import cholesky, invert_lower
from bayesnar.core.linalg.log_determinant import clenshaw
from bayesnar.core.regression.gram import weighted_gram
from bayesnar.noise.structure import structure_of
from bayesnar.support.arrays import FloatArray, Matrix

_TOLERANCE = 1e-6
_HALF_WIDTH = 10
"""The range of ρ that is covered, in standard errors on each side of its mode."""


@dataclass(frozen=True, eq=False)
class Series:
    """With d = x − mode and weights w_k = T_k(ρ mapped from `window` to [−1, 1]):

    the squared whitened residuals sum to Σ w_k (squares_k − 2 vectors_k'd + d'matrices_k d) / σ²,
    and the gaps add Σ w_k gap_terms_k to the summed log|Σ₀|. The series holds for ρ in `support`.
    `rho` and `sigma` name those two parameters. Each is empty if none is free, and σ is then 1.
    """

    window: tuple[float, float]
    support: tuple[float, float]
    rho: str
    sigma: str
    matrices: FloatArray
    vectors: FloatArray
    squares: FloatArray
    gap_terms: FloatArray

    @cached_property
    def packed(self) -> FloatArray:
        """The matrices' lower halves, packed by rows. Reading them is what limits a sampler."""
        size = self.matrices.shape[-1]
        return np.ascontiguousarray(self.matrices[:, np.tri(size, dtype=bool)])

    def weights(self, rho: float) -> FloatArray:
        """Return T_k at ρ."""
        low, high = self.window
        terms = [1.0, (2 * rho - low - high) / (high - low)]
        while len(terms) < self.squares.size:
            terms.append(2 * terms[1] * terms[-1] - terms[-2])
        return np.array(terms[: self.squares.size])

    def at(self, rho: float, terms: list[float]) -> float:
        """Return Σ T_k(ρ)·terms_k."""
        low, high = self.window
        return clenshaw((2 * rho - low - high) / (high - low), terms)

    def variance(self, problem: Problem) -> float:
        """Return σ² at the mode."""
        return problem.mode.errors.values.get(self.sigma, 1.0) ** 2

    def covers(self, problem: Problem, rho: FloatArray) -> bool:
        """Say whether draws kept well clear of each end at which the support cuts ρ's range."""
        low, high = self.support
        least, most = problem.ranges[self.rho]
        margin = (high - low) / 10
        return bool(
            (low <= least or rho.min() > low + margin)
            and (high >= most or rho.max() < high - margin)
        )


def as_series(problem: Problem) -> Series | None:
    """Return the series of a model that has a Gram form, or None if it does not converge."""
    errors = problem.mode.errors
    if not problem.ranges:
        return _interpolate(problem, (-1.0, 1.0), 1)
    ((name, (least, most)),) = problem.ranges.items()
    rho = errors.values[name]
    reach = _HALF_WIDTH * problem.std_errors[name]
    window = float(max(least, rho - reach)), float(min(most, rho + reach))
    if not problem.spec.design.gaps.any:
        return replace(_interpolate(problem, window, 3), support=(least, most))
    for count in (8, 16, 32):
        series = _interpolate(problem, window, count)
        if (needed := _needed_terms(problem, series)) < count:
            parts = series.matrices, series.vectors, series.squares, series.gap_terms
            return Series(
                window, window, name, series.sigma, *(part[:needed].copy() for part in parts)
            )
    return None


@dataclass(frozen=True, eq=False)
class Rotated:
    """A series in z, where x = mode + `basis` @ z, for a prior without learned prior sds.

    The basis makes both the prior's precision and the series' first matrix diagonal, and their
    sum the identity. So the posterior of z is nearly standard normal, and `series.matrices`
    holds only the later, small terms.
    """

    series: Series
    basis: FloatArray
    diagonal: FloatArray
    prior_diagonal: FloatArray
    prior_vector: FloatArray


def rotate(problem: Problem, series: Series) -> Rotated:
    """Change a series' variables."""
    mode = problem.mode
    prior, vector = problem.coefficients.quadratic
    variance = series.variance(problem)
    root = invert_lower(cholesky(series.matrices[0] / variance + prior))
    shares, rotation = np.linalg.eigh(root @ (_thinned(prior) @ root.T))
    basis = root.T @ rotation
    matrices = np.empty_like(series.matrices[1:])
    for turned, matrix in zip(matrices, series.matrices[1:], strict=True):
        np.matmul(basis.T, _thinned(matrix) @ basis, out=turned)
    rotated = replace(series, matrices=matrices, vectors=series.vectors @ basis)
    return Rotated(
        rotated, basis, variance * (1 - shares), shares, (vector - prior @ mode.x) @ basis
    )


def _thinned(matrix: FloatArray) -> Matrix:
    """Return a matrix sparse, if it then multiplies faster."""
    return sparse.csr_array(matrix) if np.count_nonzero(matrix) < matrix.size / 40 else matrix


def _interpolate(problem: Problem, window: tuple[float, float], count: int) -> Series:
    design = problem.spec.design
    mode = problem.mode
    prior = problem.coefficients
    shape = "".join(problem.ranges)
    scale = "".join(mode.errors.free - problem.ranges.keys())
    places = chebyshev.chebpts1(count)
    rows = []
    for rho in np.interp(places, [-1, 1], window):
        errors = structure_of(mode.errors).at(**{shape: rho, scale: 1.0})
        weighting = errors.weighting(design.gaps)
        weighted = weighting.apply(mode.residuals)
        rows.append(
            (
                prior.lift(weighted_gram(design, weighting).dense()),
                prior.lift(design.project(weighted)),
                np.vdot(mode.residuals, weighted),
                (weighting.log_determinants - errors.log_determinant()).sum(),
            )
        )
    inverse = np.linalg.inv(chebyshev.chebvander(places, count - 1))
    parts = (np.tensordot(inverse, np.array(part), 1) for part in zip(*rows, strict=True))
    return Series(window, window, shape, scale, *parts)


def _needed_terms(problem: Problem, series: Series) -> int:
    """Count the terms that move the log-density, at points a few standard deviations out."""
    mode = problem.mode
    precision = mode.matrix + np.diag(problem.coefficients.group_precision(mode.prior_sds))
    white = np.random.default_rng(0).standard_normal((len(precision), 4))
    steps = 1.5 * np.linalg.solve(np.linalg.cholesky(precision).T, white)
    forms = (
        series.squares[:, None]
        - 2 * series.vectors @ steps
        + (series.matrices @ steps * steps).sum(axis=1)
    )
    variance = series.variance(problem)
    sizes = (np.abs(forms).max(axis=1) / variance + np.abs(series.gap_terms)) / 2
    return int(np.flatnonzero(sizes > _TOLERANCE).max(initial=0)) + 1
