"""Fit a model to windows that move through time."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bayesnar.data import arguments
from bayesnar.exceptions import BayesNARWarning, BlockWarning, InputError, warn
from bayesnar.frequentist.covariance.clusters import is_short_and_wide
from bayesnar.frequentist.covariance.options import COVARIANCES, CovarianceRequest
from bayesnar.frequentist.covariance.time_blocks import USUAL_BLOCKS, owners
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.run_fit import point_fit, quiet_fit
from bayesnar.results import alignment
from bayesnar.results.averages import average, averaging
from bayesnar.results.estimates_state import EstimatesState
from bayesnar.results.rolling import RollingState
from bayesnar.spec import pruning
from bayesnar.spec.catalogue import Catalogue
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import require_memory

_MOST_WINDOWS = 50


def roll(
    spec: Specification,
    window: int,
    step: int | None,
    method: str,
    ridge: Any,
    cov: str,
    debias: bool,
) -> RollingState:
    """Check the options, and fit every window."""
    periods = len(spec.panel.y)
    window = arguments.count(window, "window", spec.regressors.presample + 3, periods)
    usual = max(1, math.ceil((periods - window) / (_MOST_WINDOWS - 1)))
    step = usual if step is None else arguments.count(step, "step")
    arguments.choice(cov, "cov", COVARIANCES)
    ends = np.arange(periods - 1, window - 2, -step)[::-1]
    require_memory(8.0 * ends.size * spec.catalogue.size, "These windows", "Use a longer step.")
    whole = point_fit(spec, method, ridge, debias=debias)

    catalogues = [spec.catalogue]
    if "node" in spec.layout.levels:
        catalogues.append(averaging(spec, None, np.ones(spec.catalogue.size, dtype=bool))[0])
    found = [np.full((2, ends.size, each.size), np.nan) for each in catalogues]
    dfs = np.full(ends.size, np.inf)
    failures = {}
    for number, end in enumerate(ends):
        try:
            fit = _fit_window(spec, slice(end + 1 - window, end + 1), whole, cov)
        except InputError as error:
            failures[number] = error
            continue
        dfs[number] = fit.t_df or np.inf
        found[0][:, number] = _placed(fit, catalogues[0])
        if len(catalogues) > 1:
            found[1][:, number] = _placed(average(fit), catalogues[1])
    if len(failures) == ends.size:
        raise InputError(f"No window of {window} periods can be fitted. {failures[0]}")

    missing = np.delete(np.isnan(found[0][1]), list(failures), axis=0)[:, spec.position]
    raised = _warnings(spec, missing, list(failures.values()))
    for warning in raised:
        warn(warning)
    result = None
    for catalogue, values in zip(catalogues[::-1], found[::-1], strict=True):
        kept = (*spec.caveats(), *raised)
        result = RollingState(spec, window, cov, kept, catalogue, ends, values, dfs, result)
    assert result is not None
    return result


def _fit_window(spec: Specification, periods: slice, like: FitState, cov: str) -> FitState:
    allowed = None if spec.allowed is None else spec.allowed[periods]
    (part,) = pruning.estimable(
        [replace(spec, panel=spec.panel.cut(periods), allowed=allowed)], like.ridge
    )
    has_blocks = cov == "jackknife" and not is_short_and_wide(part)
    blocks = min(USUAL_BLOCKS, len(part.design.periods)) if has_blocks else None
    return quiet_fit(
        part,
        method=like.method,
        ridge=like.ridge,
        cov=CovarianceRequest(cov, blocks),
        debias=like.debias,
    )


def _placed(result: EstimatesState, catalogue: Catalogue) -> FloatArray:
    """Return a result's estimates and standard errors on a catalogue that may have more."""
    where = alignment.entries(result.catalogue, result.spec, catalogue)
    return alignment.take(np.array([result.estimate, result.std_errors]), where)


def _warnings(
    spec: Specification, missing: FloatArray, failures: list[InputError]
) -> list[BayesNARWarning]:
    """Name what has no interval in some window; `missing` has shape (window, free)."""
    texts = []
    lost = np.asarray(missing.any(axis=0))
    if lost.any():
        texts.append(
            f"{owners(spec, lost)}: no estimate or no interval in "
            f"{missing.any(axis=1).sum()} of the windows, which hold too little data or variation "
            "for them. Use a longer window, pooling or a ridge."
        )
    if failures:
        texts.append(f"{len(failures)} of the windows could not be fitted. {failures[0]}")
    return [BlockWarning(text) for text in texts]
