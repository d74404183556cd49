"""The effects of the covariates, labelled, and with the uncertainty of a result."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.core.dynamics.multipliers import HORIZONS, KINDS, Multipliers
from bayesnar.core.dynamics.regressors import Channel, Regressors
from bayesnar.data import arguments
from bayesnar.exceptions import BayesNARWarning, InputError, StabilityWarning, warn
from bayesnar.parts.base import Inputs
from bayesnar.results.estimates_state import DerivedState
from bayesnar.results.result_state import ResultState
from bayesnar.spec import remedies
from bayesnar.spec.catalogue import Catalogue
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray, Seed
from bayesnar.support.resources import MAX_DRAWS, MAX_PERIODS, one_thread, require_memory
from bayesnar.terms.mean import Mean


def effect_function(
    mean: Mean, data: Inputs, regressors: Regressors, by_node: bool, steps: int | None
) -> tuple[Catalogue, Callable[[FloatArray], FloatArray]]:
    """Return the effects' labels, and the function that finds them from coefficients by node."""
    if regressors.link:
        raise InputError(
            "For counts, and under any other link, a covariate's effect depends on the values "
            "themselves. Compare forecasts under two paths of exog."
        )
    if not data.covariates:
        raise InputError(
            "The model has no covariate, so it has no effects. For the spillover of a shock, use "
            "impulse_response."
        )
    _refuse_other_uses(mean, data, regressors)
    covariates = pd.Index(list(data.covariates), dtype=object)
    by_node = arguments.flag(by_node, "by_node")
    multipliers: Any = Multipliers(regressors, list(covariates), len(data.nodes))
    coords = {"covariate": covariates, "horizon": pd.Index(HORIZONS, dtype=object)}
    if steps is not None:
        steps = arguments.count(steps, "steps", 0, MAX_PERIODS)
        size = (steps + 1.0) * len(data.nodes) * (300 + 4 * len(covariates))
        require_memory(size, "This path of effects", "Use fewer steps.")
        coords = {"covariate": covariates, "step": pd.RangeIndex(multipliers.first_step, steps + 1)}
        multipliers = partial(multipliers.path, steps=steps, by_node=by_node)
    if by_node:
        coords = {"node": data.nodes, **coords}
        catalogue = Catalogue(dict.fromkeys(KINDS, tuple(coords)), coords)
        return catalogue, lambda values: multipliers(values).ravel()
    # On average, what the nodes send is what they receive.
    catalogue = Catalogue(dict.fromkeys(KINDS[:3], tuple(coords)), coords)
    return catalogue, lambda values: multipliers(values)[:3].mean(axis=1).ravel()


def _refuse_other_uses(mean: Mean, data: Inputs, regressors: Regressors) -> None:
    """Refuse a term that moves with the covariates in a way that it has not declared."""
    others = [k for k, each in regressors.given.items() if not isinstance(each, Channel)]
    if not mean.extra or data.times.empty:
        return
    moved = {name: 1.25 * values + 0.5 for name, values in data.covariates.items()}
    varied = mean.regressors(replace(data, covariates=moved), regressors)
    for k in others:
        if not np.array_equal(regressors.given[k].values, varied.given[k].values, equal_nan=True):
            raise InputError(
                f"The term {regressors.blocks[k]} is a function of the covariates, and effects "
                "cannot follow it. Compare forecasts under two paths of exog."
            )


def effects(
    result: ResultState, by_node: bool, steps: int | None, count: int, seed: Seed
) -> DerivedState:
    """Return the effects at the estimates, and at `count` draws of the coefficients."""
    spec = result.spec
    count = arguments.count(count, "draws", 2, MAX_DRAWS)
    catalogue, function = effect_function(spec.mean, spec.inputs, spec.regressors, by_node, steps)
    require_memory(count * (3.0 * catalogue.size + spec.layout.size), "Effects", "Use fewer draws.")
    with one_thread():
        rng = np.random.default_rng(arguments.entropy(seed))
        members = result.ensemble(count, rng, vary=True).coefficients
        draws = np.array([function(spec.layout.broadcast(each)) for each in members])
        estimate = function(spec.layout.broadcast(result.free))
    unstable = np.isnan(draws).any(axis=1)
    # The few draws that are left beside an unstable estimate, or by chance, describe nothing.
    draws[:, np.isnan(estimate) | (np.sum(~np.isnan(draws), axis=0) < 2)] = np.nan
    raised = _warnings(spec, unstable, bool(np.isnan(estimate).any()))
    for warning in raised:
        warn(warning)
    return DerivedState(
        title="Effects",
        origin=result.origin,
        spec=spec,
        catalogue=catalogue,
        estimate=estimate,
        std_errors=pd.DataFrame(draws).std().to_numpy(),
        draws=draws[None],
        warnings=(*result.warnings, *raised),
        unstable=float(unstable.mean()) if steps is None else None,
        variant=result.variant,
    )


def _warnings(spec: Specification, unstable: BoolArray, at_estimate: bool) -> list[BayesNARWarning]:
    share = f"{int(unstable.sum()):,} of {unstable.size:,} draws ({100 * unstable.mean():.3g}%)"
    if at_estimate:
        text = (
            f"The estimated process is not stable, nor are {share}, so it has no long run, and "
            "those effects are NaN."
        )
        return [StabilityWarning(text, remedies.advice(*remedies.for_instability(spec)))]
    if unstable.any():
        text = (
            f"{share} are not stable, and have no long run. The long-run intervals come from the "
            "other draws alone. Effects grow without limit as a process nears instability, so the "
            "data cannot rule out far larger ones."
        )
        return [StabilityWarning(text)]
    return []
