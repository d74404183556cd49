"""Gibbs updates of the coefficients and their learned prior sds, given Σ."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from bayesnar.bayes.priors.coefficients import CoefficientPrior
from bayesnar.bayes.problem import Problem, singular
from bayesnar.bayes.sufficient_statistics import Rotated, Series
from bayesnar.core.slice_sampling import scale_step
from bayesnar.support.arrays import FloatArray

CoefficientStep = Callable[[FloatArray], tuple[FloatArray, FloatArray, FloatArray]]
"""From a series' weights to a draw of x and the prior sds, and its quadratic forms there."""


def draw_normal(matrix: FloatArray, linear: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Draw x with the log-density `linear`'x − x'`matrix`x/2. The matrix is spent."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
    if failed:
        raise singular()
    white = blas.dtrsv(factor, linear, lower=True) + rng.standard_normal(len(matrix))
    return np.asarray(blas.dtrsv(factor, white, lower=True, trans=True))


def draw_block(
    prior: CoefficientPrior,
    matrix: FloatArray,
    linear: FloatArray,
    prior_sds: FloatArray,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Draw x and the prior sds. `matrix` is the precision less the prior groups', and is spent."""
    full = matrix.copy() if prior.prior_groups else matrix
    full.flat[:: len(full) + 1] += prior.group_precision(prior_sds)
    x = draw_normal(full, linear, rng)
    if not prior.prior_groups:
        return x, prior_sds
    return draw_prior_sds(prior, x, prior_sds, linear - matrix @ x, matrix.dot, rng)


def draw_prior_sds(
    prior: CoefficientPrior,
    x: FloatArray,
    prior_sds: FloatArray,
    gradient: FloatArray,
    times: Callable[[FloatArray], FloatArray],
    rng: np.random.Generator,
    remainder: Callable[[FloatArray], float] | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Draw the prior sds, and x with them.

    The `gradient` at x, and the precision that `times` applies, leave out the groups' prior. Any
    `remainder` of the log-density, beyond those, enters by a Metropolis test.
    """
    x = x.copy()
    prior_sds = prior_sds.copy()
    for number, group in enumerate(prior.prior_groups):
        if group.units is not None:  # A horseshoe has steps of its own.
            continue
        own = x[group.members]
        if not own.size:
            prior_sds[number] = abs(rng.normal(0.0, group.scale))
            continue
        weights = 0.0, -0.5 / group.scale**2, 0.0, 0.0
        prior_sd = scale_step(prior_sds[number], own @ own, own.size, weights, rng)
        unit = 0 * x
        unit[group.members] = own / prior_sd
        # Draw τ again with the standardised effects held fixed (Yu and Meng 2011). One of
        # the two draws mixes well, whether the data say much about each node or little.
        column = times(unit)
        precision = column @ unit + group.scale**-2
        mean = (gradient + prior_sd * column) @ unit / precision
        signed = mean + rng.standard_normal() / np.sqrt(precision)
        if remainder is not None:
            gain = remainder(x + (signed - prior_sd) * unit) - remainder(x)
            signed = signed if gain > -rng.exponential() else prior_sd
        gradient = gradient - (signed - prior_sd) * column
        x[group.members] = signed * unit[group.members]
        prior_sds[number] = abs(signed)
    return x, prior_sds


def block_step(
    problem: Problem, series: Series, prior_sds: FloatArray, rng: np.random.Generator
) -> CoefficientStep:
    """Return the step that factorises the precision of all the coefficients afresh."""
    mode = problem.mode.x
    prior_matrix, prior_vector = problem.coefficients.quadratic
    stacked = series.matrices.reshape(series.squares.size, -1)
    targets = series.vectors + series.matrices @ mode

    def step(weights: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        nonlocal prior_sds
        matrix = (weights @ stacked).reshape(prior_matrix.shape)
        matrix += prior_matrix
        x, prior_sds = draw_block(
            problem.coefficients, matrix, weights @ targets + prior_vector, prior_sds, rng
        )
        forms = series.squares + (series.matrices @ (x - mode) - 2 * series.vectors) @ (x - mode)
        return x, prior_sds, forms

    return step


def sweep_step(rotated: Rotated, rng: np.random.Generator) -> CoefficientStep:
    """Return the step that draws the rotated variables in turn. It returns them, not x."""
    series = rotated.series
    size = rotated.diagonal.size
    z = 2 * rng.standard_normal(size)
    prior_sds = np.empty(0)
    on_diagonal = np.cumsum(np.arange(1, size + 1)) - 1
    diagonals = np.vstack([rotated.diagonal, series.packed[:, on_diagonal]])
    precision = np.zeros(on_diagonal[-1] + 1)
    products = np.empty_like(diagonals[1:])

    def multiply() -> None:
        """Multiply z by each matrix's part below the diagonal, which is all that a step needs."""
        for product, matrix in zip(products, series.packed, strict=True):
            np.subtract(blas.dtpmv(size, matrix, z, trans=True, diag=True), z, out=product)

    def step(weights: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        # Drawing each entry in turn from its conditional is one triangular solve.
        diagonal = rotated.prior_diagonal + weights @ diagonals
        target = rotated.prior_vector + weights @ series.vectors - weights[1:] @ products
        np.matmul(weights[1:], series.packed, out=precision)
        precision[on_diagonal] = diagonal
        target += np.sqrt(diagonal) * rng.standard_normal(size)
        z[:] = blas.dtpsv(size, precision, target)
        multiply()
        forms = series.squares - 2 * (series.vectors @ z) + diagonals @ (z * z)
        forms[1:] += 2 * (products @ z)
        return z.copy(), prior_sds, forms

    multiply()
    return step
