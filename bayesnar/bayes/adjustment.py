"""Give a posterior's draws the spread that blocks of time show, whatever the likelihood.

Near its centre the posterior is normal, with precision P = H + Q from the data and the prior. Its
covariance is the sum of two parts, P⁻¹HP⁻¹ + P⁻¹QP⁻¹. The first is the sampling variance of the
centre if the likelihood is right, and the jackknife's takes its place, as in the sandwich posterior
of Müller (2013). The second is the prior's, and stays.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import eigh

from bayesnar.bayes.prior.coefficients import CoefficientPrior
from bayesnar.core.blocks import BlockEquations, Blocks, t_scales
from bayesnar.core.design import Design
from bayesnar.core.gram import weighted_gram
from bayesnar.core.penalty import Penalty
from bayesnar.core.solvers import DenseSolver
from bayesnar.core.weighting import Weighting
from bayesnar.frequentist import blocking, likelihood
from bayesnar.frequentist.solution import Solution, unweighted
from bayesnar.results.inference import Inference
from bayesnar.support.arrays import BoolArray, FloatArray


@dataclass(frozen=True, eq=False)
class Adjustment:
    """What to add to each draw's centred coefficients and learned means, and Σ's new draws."""

    blocks: Blocks
    lost: BoolArray
    coefficients: FloatArray
    means: FloatArray
    values: dict[str, FloatArray]


def adjust(
    centre: Inference,
    prior: CoefficientPrior,
    spreads: FloatArray,
    deviations: FloatArray,
    values: dict[str, FloatArray],
    count: blocking.BlockCount,
    rng: np.random.Generator,
) -> Adjustment:
    """Adjust the `deviations` of centred coefficients, (draw, free), and Σ's draws in `values`."""
    precision, follow = _prior_precision(prior, spreads)
    solution, whole = _as_least_squares(centre, precision)
    blocks = blocking.cut(solution, count)
    pulls, lost = BlockEquations(
        solution.design, solution.weighting, solution.residuals, precision, blocks
    ).jackknife()

    # The jackknife spans only G − 1 directions. Keeping one part in G of the likelihood's own
    # spread leaves none in which the draws do not vary.
    kept = 1 / len(blocks)
    if precision.any():
        shares, basis = eigh(precision, whole)
        scales = np.sqrt(kept + (1 - kept) * np.clip(shares, 0, 1))
        retained = deviations @ (whole @ basis * scales @ basis.T)
    else:
        retained = deviations * np.sqrt(kept)
    white = rng.standard_normal((len(deviations), len(blocks)))
    white *= t_scales(rng, len(white), len(blocks) - 1)[:, None]
    white -= white.mean(axis=0)
    change = retained + white @ pulls - deviations
    adjusted = _error_parameters(centre, values, blocks, white)
    return Adjustment(blocks, lost, change, change @ follow.T, values | adjusted)


def _prior_precision(prior: CoefficientPrior, spreads: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return Q over the coefficients, and the matrix by which learned means follow them.

    The weak priors count as flat: they must not hide that only one block identifies a coefficient.
    """
    free = prior.spec.layout.size
    weak = np.append(prior.informative == 0, np.zeros(prior.size - free, dtype=bool))
    weak[prior.intercepts] = not prior.raw_intercept
    matrix = replace(prior, precision=np.where(weak, 0.0, prior.precision)).quadratic[0]
    matrix = matrix + np.diag(prior.family_precision(spreads))
    if free == prior.size:
        return matrix, np.empty((0, free))
    # Write the prior over the coefficients and the means, and then integrate the means out.
    change = np.eye(prior.size)
    change[:free, free:] = -prior.spreader
    matrix = change.T @ matrix @ change
    follow = -np.linalg.solve(matrix[free:, free:], matrix[free:, :free])
    return matrix[:free, :free] + matrix[:free, free:] @ follow, follow


def _linear(centre: Inference) -> tuple[Design, Weighting, FloatArray]:
    design, residuals, errors = centre.spec.design, centre.residuals, centre.law
    weighting = errors.weighting(design.gaps)
    if (spreads := errors.spreads(residuals, design.gaps)) is not None:
        design, residuals = design.scaled(1 / spreads), residuals / spreads
    sizes = design.gaps.observed.sum(axis=1)
    if found := errors.tails.weights(sizes, weighting.distances(residuals)):
        weights, flat = found
        design = design.scaled(np.sqrt(weights * flat)[:, None])
        residuals = residuals * np.sqrt(weights / flat)[:, None]
    return design, weighting, residuals


def _tangent(centre: Inference) -> tuple[Design, Weighting, FloatArray]:
    point = likelihood.point_at(centre.spec.design, centre.errors, centre.free)
    design, residuals, _ = likelihood.linearised(
        point, np.where(centre.spec.positive, centre.free, 1.0)
    )
    return design, unweighted(design), residuals


def _as_least_squares(centre: Inference, precision: FloatArray) -> tuple[Solution, FloatArray]:
    """Return the weighted regression with the likelihood's scores and curvature, and its P."""
    design, weighting, residuals = (_linear if centre.errors.additive else _tangent)(centre)
    whole = weighted_gram(design, weighting).dense() + precision
    solver, unused = DenseSolver(whole), np.zeros(len(whole))
    return Solution(design, weighting, Penalty(unused), solver, unused, residuals), whole


def _error_parameters(
    centre: Inference, values: dict[str, FloatArray], blocks: Blocks, white: FloatArray
) -> dict[str, Any]:
    """Do the same for each of Σ's reported parameters on its own; for a scale, in logarithms."""
    errors, gaps, result = centre.errors.steady, centre.spec.design.gaps, {}
    residuals = centre.innovations if centre.errors.changes else centre.residuals
    by_model = errors.standard_errors(residuals, gaps)
    for name, influence in errors.influence(residuals, gaps).items():
        low, high = errors.unknowns[name].support
        logged = (low, high) == (0.0, np.inf)
        draws = np.log(values[name]) if logged else values[name]
        unit, mean = errors.values[name] if logged else 1.0, draws.mean(axis=0)
        # The data's share of the precision is 1 unless the prior has narrowed the posterior.
        ratio = draws.var(axis=0) / np.square(by_model[name] / unit)
        share = np.minimum(ratio, 1.0)
        # What the volatility's own uncertainty adds to the spread stays as it is.
        replaced = share / np.maximum(ratio, 1.0) if centre.errors.changes else share
        moved = (draws - mean) * np.sqrt(1 - replaced + replaced / len(blocks))
        moved += white @ blocks.pulls(influence / unit) * share
        if logged:
            result[name] = np.exp(moved) * (values[name].mean(axis=0) / np.exp(moved).mean(axis=0))
        else:
            margin = 1e-6 * np.nan_to_num(high - low, posinf=1.0)
            result[name] = np.clip(mean + moved, low + margin, high - margin)
    return result
