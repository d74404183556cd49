"""How far a posterior's prior moves it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesnar.bayes.priors.coefficients import CoefficientPrior
from bayesnar.bayes.priors.sparse_prior import Marginal
from bayesnar.bayes.quadratic_expansion import QuadraticExpansion
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.gram import weighted_gram, weighted_target
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import factorise
from bayesnar.frequentist.estimators.gls_steps import solve
from bayesnar.noise.structure import Structure
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import one_thread


def against_flat(
    prior: CoefficientPrior, prior_sds: FloatArray, errors: Structure, residuals: FloatArray
) -> pd.DataFrame:
    """Compare the coefficients with their flat-prior posterior given Σ, which is GLS.

    Uncertainty about Σ, and t errors, widen and move a posterior too. So the comparison is
    between two Gaussian posteriors at the same Σ, which differ in the prior alone.
    """
    spec = prior.spec
    design = prior.spec.design
    if (changing := errors.conditional_sd(residuals, design.gaps)) is not None:
        design = design.scaled(1 / changing)
    shift = ratio = np.full(spec.layout.size, np.nan)
    with one_thread(len(spec.nodes)):
        weighting = design.terms.concentrated(errors.weighting(design.gaps))
        gram = weighted_gram(design, weighting)
        target = weighted_target(design, weighting)
        try:
            flat = solve(design, weighting, Penalty(np.zeros(spec.layout.size)))
        except SingularError:
            pass
        else:
            precision = prior.precision + prior.group_precision(prior_sds)
            uncentring = design.uncentring[0]
            marginal = Marginal.of(prior, precision)
            nothing = Penalty(np.zeros(spec.layout.size))
            alone = flat.solver
            if expansion := QuadraticExpansion.of(design.terms, flat.coefficients):
                matrix, vector = expansion.quadratic
                gram = replace(gram, matrix=gram.matrix + matrix)
                target = target + vector
                alone = factorise(gram, nothing, spec.layout.node_of)
            solver = factorise(marginal.added_to(gram), nothing, spec.layout.node_of)
            flat_sd = np.sqrt(alone.variances(uncentring))
            shift = (
                uncentring @ (solver.solve(target + marginal.linear) - flat.coefficients) / flat_sd
            )
            ratio = np.sqrt(solver.variances(uncentring)) / flat_sd
    reported = spec.source.size
    columns = {
        "shift": spec.report(shift, {})[:reported],
        "sd_ratio": spec.report(ratio, {})[:reported],
    }
    return pd.DataFrame(columns, spec.catalogue.rows[:reported])
