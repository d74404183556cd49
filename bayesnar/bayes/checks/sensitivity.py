"""How far a posterior's prior moves it."""

import numpy as np
import pandas as pd

from bayesnar.bayes.prior.coefficients import CoefficientPrior
from bayesnar.core.cholesky import SingularError, invert
from bayesnar.core.gram import weighted_gram, weighted_target
from bayesnar.core.penalty import Penalty
from bayesnar.frequentist.regression import solve
from bayesnar.noise.structure import Structure
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import one_thread


def against_flat(
    prior: CoefficientPrior, spreads: FloatArray, errors: Structure, residuals: FloatArray
) -> pd.DataFrame:
    """Compare the coefficients with their flat-prior posterior given Σ, which is GLS.

    Uncertainty about Σ, and t errors, widen and move a posterior too. So the comparison is
    between two Gaussian posteriors at the same Σ, which differ in the prior alone.
    """
    spec, design = prior.spec, prior.spec.design
    if (changing := errors.spreads(residuals, design.gaps)) is not None:
        design = design.scaled(1 / changing)
    shift = ratio = np.full(spec.layout.size, np.nan)
    with one_thread(len(spec.nodes)):
        weighting = errors.weighting(design.gaps)
        gram = weighted_gram(design, weighting)
        try:
            flat = solve(design, weighting, Penalty(np.zeros(spec.layout.size)))
        except SingularError:
            pass
        else:
            extra = prior.family_precision(spreads)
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
