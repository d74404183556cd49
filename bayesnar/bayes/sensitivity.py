"""How far a posterior's prior moves it."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesnar.arrays import FloatArray
from bayesnar.bayes.coefficient_prior import CoefficientPrior
from bayesnar.core.cholesky import SingularError, invert
from bayesnar.core.gram import weighted_gram, weighted_target
from bayesnar.frequentist.estimation import solve
from bayesnar.resources import one_thread

if TYPE_CHECKING:
    from bayesnar.bayes.posterior import Posterior


def against_flat(posterior: "Posterior") -> pd.DataFrame:
    """Compare the coefficients with their flat-prior posterior given Σ, which is GLS.

    Uncertainty about Σ, and t errors, widen and move a posterior too. So the comparison is
    between two Gaussian posteriors at the same Σ, which differ in the prior alone.
    """
    spec, options = posterior._spec, posterior._options
    design, prior = spec.design, CoefficientPrior.build(spec, options.priors, options.ridge)
    shift = ratio = np.full(spec.layout.size, np.nan)
    with one_thread(len(spec.nodes)):
        weighting = posterior._errors.weighting(design.gaps)
        gram = weighted_gram(design, weighting)
        try:
            flat = solve(design, weighting, np.zeros(spec.layout.size), gram=gram)
        except SingularError:
            pass
        else:
            extra = prior.family_precision(median_spreads(posterior))
            matrix, linear = prior.updated(gram.dense(), weighted_target(design, weighting))
            covariance = invert(matrix + np.diag(extra))[0]
            uncentring = design.uncentring[0]
            to_raw = uncentring @ prior.coefficients(np.eye(prior.size)).T
            spread = np.sqrt(flat.solver.variances(uncentring))
            shift = (
                uncentring @ (prior.coefficients(covariance @ linear) - flat.coefficients) / spread
            )
            ratio = np.sqrt((to_raw @ covariance * to_raw).sum(axis=1)) / spread
    reported = spec.source.size
    columns = {
        "shift": spec.report(shift, {})[:reported],
        "sd_ratio": spec.report(ratio, {})[:reported],
    }
    return pd.DataFrame(columns, spec.catalogue.rows[:reported])


def median_spreads(posterior: "Posterior") -> FloatArray:
    """Return the posterior median of each family's τ, in the families' order."""
    periods, parts = len(posterior._spec.design.periods), [np.empty(0)]
    for name, span in posterior._others.spans.items():
        median = np.median(posterior._other_draws[..., span], axis=(0, 1))
        if name.startswith("ridge_"):
            parts.append((periods * median) ** -0.5)
        elif name in ("a_sd", "b_sd", "gamma_sd"):
            parts.append(median)
    return np.concatenate(parts)
