"""Check a fit under any family but the normal against panels that it makes, each fitted again."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesnar.core.regression.design import Design
from bayesnar.data import arguments
from bayesnar.exceptions import InputError
from bayesnar.families.counts import Poisson
from bayesnar.frequentist.bootstrap.base import FAILURES
from bayesnar.frequentist.bootstrap.residual import Refitter
from bayesnar.frequentist.checks.residuals import PANELS_AT_ONCE, tabulate
from bayesnar.frequentist.fit_state import FitState
from bayesnar.noise.copula import scores_between
from bayesnar.noise.family_errors import FamilyErrors
from bayesnar.support.arrays import FloatArray, Seed
from bayesnar.support.resources import one_thread, progress_bar

_LAGS = 4


def _statistics(
    design: Design, errors: FamilyErrors, residuals: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Return one number for each check, which is large if it fails."""
    seen = design.gaps.observed
    y = design.response
    below, at_most = errors.family.probabilities(
        np.zeros(design.gaps.nobs), (y - residuals)[seen], errors.values
    )
    lower, upper = errors.levels(residuals, design.gaps)
    scores = scores_between(lower, upper, rng) * seen
    levels = np.sort(ndtr(scores[seen]))
    lagged = [np.vdot(scores[lag:], scores[:-lag]) for lag in range(1, _LAGS + 1)]
    return np.array(
        [
            np.square(errors.standardised(residuals, design.gaps))[seen].mean(),
            np.mean(y[seen] == 0) - np.mean(at_most - below),
            np.abs(levels - (np.arange(levels.size) + 0.5) / levels.size).max(),
            np.linalg.norm(lagged) / np.vdot(scores, scores),
            np.square(scores.sum(axis=1)).sum() / np.vdot(scores, scores),
        ]
    )


def diagnose(fit: FitState, count: int, seed: Seed, progress: bool) -> pd.DataFrame:
    """Return the table of checks."""
    rng = np.random.default_rng(arguments.entropy(seed))
    design = fit.spec.design
    assert isinstance(fit.errors, FamilyErrors)
    refitter = Refitter.of(fit, "parametric")
    rows = []
    with one_thread(), progress_bar(count, "Checks", progress) as bar:
        observed = _statistics(design, fit.errors, fit.residuals, rng)
        for start in range(0, count, PANELS_AT_ONCE):
            for panel in refitter.resampler.panels(rng, min(PANELS_AT_ONCE, count - start)):
                each = design.with_series(np.ascontiguousarray(panel))
                try:
                    solution, errors = refitter.refit(each)
                except FAILURES as error:
                    raise InputError(
                        "The checks cannot be simulated.", fit.simplifications
                    ) from error
                assert isinstance(errors, FamilyErrors)
                rows.append(_statistics(each, errors, solution.raw_residuals, rng))
                bar.update()
    simulated = np.array(rows)
    # The likelihood takes the nodes as independent, so the last check does too.
    sums = np.sqrt(design.gaps.mask.sum(axis=1))
    simulated[:, -1] = (
        np.square(rng.normal(0, sums, (count, sums.size))).sum(axis=1) / design.gaps.nobs
    )
    return tabulate(observed, simulated.T, _remedies(fit))


def _remedies(fit: FitState) -> dict[str, str]:
    """Return, for each check, the changes that this fit takes and has not got."""
    spec = fit.spec
    jackknife = "" if fit.cov.kind == "jackknife" else " Use cov='jackknife'."
    wider = ", or take family='negative_binomial'" if isinstance(spec.family, Poisson) else ""
    has_own_levels = spec.pooling[spec.regressors.constant_block] == "node"
    levels = "" if has_own_levels else ", or an intercept for each node"
    return {
        "overdispersion": f"Add terms{wider}.{jackknife}",
        "excess zeros": f"Add terms such as a season{levels}. Zeros may be unreported periods.",
        "randomised PIT": "The distribution has the wrong shape. Try another family or link.",
        "serial correlation": f"Add lags, fading means or a season.{jackknife}",
        "correlation between nodes": f"Adjust a posterior with post.adjusted().{jackknife}",
    }
