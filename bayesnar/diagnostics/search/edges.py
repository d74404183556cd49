"""Ask whether learned edges improve on the mean that the search has chosen."""

from dataclasses import replace

import numpy as np

from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.regressors import node_means
from bayesnar.diagnostics.scores import normal_crps
from bayesnar.diagnostics.search import verdict
from bayesnar.diagnostics.search.horizon import Horizon
from bayesnar.exceptions import InputError
from bayesnar.frequentist.run_fit import point_fit
from bayesnar.noise.choices import read_errors
from bayesnar.results.simulation.unknown_cells import residuals_along
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray
from bayesnar.support.splits import Split
from bayesnar.terms.edges import Edges

_FEWEST_PERIODS = 60
_MOST_WORK = 100_000_000
"""Periods times nodes squared, beyond which each fit takes many seconds."""
_MOST_LAGS = 2
_CAUTION = 4.0
_LEAST_GAIN = 0.01
"""Edges slow everything down, so they must gain this share, and two standard errors."""


def choose_edges(
    spec: Specification, split: Split, steps: int
) -> tuple[Edges | None, list[verdict.Row]]:
    """Return any edges that the periods after the origin bear out, and the evidence."""
    nodes = len(spec.nodes)
    if split.origin < _FEWEST_PERIODS or nodes < 2 or spec.used.size * nodes > _MOST_WORK:
        return None, []
    spec = replace(spec, structure=read_errors("diagonal", spec.nodes, {}))
    terms: dict[str, Edges] = {}
    horizon = Horizon(steps, [split], spec.used)
    try:
        errors = _errors(spec, horizon)
        counts = horizon.counted.sum(axis=1, keepdims=True).clip(1)
        scales = np.sqrt(np.square(errors * horizon.counted).sum(axis=1, keepdims=True) / counts)
        scales[scales == 0] = np.inf
        losses = {"none": horizon.by_origin(normal_crps(errors / scales))}
        for lags in range(1, _MOST_LAGS + 1):
            name = "lag 1" if lags == 1 else f"lags 1 to {lags}"
            terms[name] = term = Edges(lags=lags)
            mean = replace(spec.mean, extra=(*spec.mean.extra, term))
            richer = replace(spec, mean=mean, pooling=mean.pooling | spec.pooling)
            losses[name] = horizon.by_origin(normal_crps(_errors(richer, horizon) / scales))
            if losses[name].mean() > (1 - _LEAST_GAIN / 2) * losses["none"].mean():
                break
    except InputError:  # The earlier periods cannot tell the edges from the other terms.
        return None, []
    sizes = {name: place for place, name in enumerate(losses)}
    chosen = verdict.simplest_of_best(losses, sizes, _CAUTION, _LEAST_GAIN)
    return terms.get(chosen), verdict.evidence("learned edges", losses, chosen)


def _errors(spec: Specification, horizon: Horizon) -> FloatArray:
    """Return the (step, origin, node) errors of forecasts, under a fit before the first."""
    origin = horizon.splits[0].origin
    fit = point_fit(spec.head(origin)).dynamic
    regressors = replace(spec, mean=fit.spec.mean).regressors
    values = fit.spec.layout.broadcast(fit.free)
    one_step = residuals_along(spec.panel.y, node_means(fit.spec.panel.y), regressors, values)[0]
    later = one_step[origin - regressors.presample :]
    return horizon.errors(0, Dynamics(regressors, values), later)
