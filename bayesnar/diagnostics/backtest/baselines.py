"""Forecasters for a backtest: a NAR result, and the rivals of the paper's application."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesnar.core.dynamics.links import Identity
from bayesnar.core.dynamics.regressors import Regressors
from bayesnar.core.dynamics.stability import row_sums
from bayesnar.data.panel.panel import Panel
from bayesnar.diagnostics.backtest.naive import Naive, season_of
from bayesnar.diagnostics.backtest.penalised_var import VAR, fit_var
from bayesnar.families.choices import NORMAL
from bayesnar.frequentist.bootstrap.state import fit_behind
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.run_fit import quiet_fit
from bayesnar.noise.choices import read_errors
from bayesnar.results.forecast.forecasting import simulate
from bayesnar.results.result_state import ResultState
from bayesnar.results.simulation.unknown_cells import FittedPanel
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray
from bayesnar.terms.mean import LAGS, Mean

_ROW_SUM = 0.99
"""Just within the row-sum condition of stability."""


Forecaster = ResultState | VAR | Naive
"""Something fitted to earlier periods. It sees later ones only as the past of a forecast."""


def regressors_of(forecaster: Forecaster, panel: Panel) -> Any:
    """Return a forecaster's own regressors over all the periods of a panel; None if it has none."""
    if not isinstance(forecaster, ResultState):
        return None
    spec = forecaster.dynamic.spec
    names = forecaster.spec.panel.covariates.names
    covariates = panel.covariates.select(names) if len(names) else np.empty(0)
    return spec.regressors_over(panel.timeline.index, covariates, panel.exposure)


def is_linear(forecaster: Forecaster) -> bool:
    """Say whether the mean follows a linear recursion, so that it needs no simulated paths."""
    if not isinstance(forecaster, ResultState) or forecaster.spec.family == NORMAL:
        return True
    return isinstance(forecaster.spec.regressors.link, Identity)


def later_periods(
    forecaster: Forecaster,
    past: Panel,
    regressors: Regressors,
    units: FloatArray,
    draws: int,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Return the point forecast (step, node) and the paths (path, step, node) beyond `past`.

    The `units` are the exposure of those steps under a transform, and otherwise 1.
    """
    steps = len(units)
    if isinstance(forecaster, Naive):
        return forecaster.later_periods(past.original, steps, draws, rng)
    if isinstance(forecaster, ResultState):
        # Covariates that come after the last step must not fill the gaps of earlier ones.
        forecaster = forecaster.dynamic
        fitted = FittedPanel(forecaster, past, regressors, end=len(past.y) + steps)
        found = simulate(fitted, steps, forecaster.forecasters(draws, rng, True), rng)
        if not is_linear(forecaster):  # As in `predict`, the first step is at the estimates.
            own = np.random.default_rng(0)
            found.mean[0] = simulate(fitted, 1, forecaster.forecasters(draws, own, False), own).mean
        return found.mean, found.paths
    mean, paths = (
        past.own(past.scale.continued(past.rates, each.swapaxes(0, 1), steps).swapaxes(0, 1), units)
        for each in (
            forecaster.mean(past.y, steps)[None],
            forecaster.paths(past.y, steps, draws, rng),
        )
    )
    return (mean if past.scale.is_linear else paths).mean(axis=0), paths


def _homogeneous(spec: Specification, _: ResultState) -> FitState:
    return quiet_fit(replace(spec, pooling=spec.pooling | dict.fromkeys(LAGS, "shared")))


def _autoregressions(spec: Specification, _: ResultState) -> FitState:
    given = spec.panel.covariates
    none = replace(given, names=given.names[:0], values=given.values[:0], static=given.static[:0])
    mean = Mean(spec.mean.own_lags or 1, 0, True, 1, link=spec.mean.link)
    alone = replace(
        spec,
        panel=replace(spec.panel, covariates=none),
        mean=mean,
        pooling=dict.fromkeys(mean.pooling, "node"),
    )
    if spec.family != NORMAL:
        return quiet_fit(alone)
    return quiet_fit(
        replace(alone.dropping, structure=read_errors("diagonal", spec.nodes, spec.networks)), "ols"
    )


def _truncated(spec: Specification, result: ResultState) -> FitState:
    """Scale each node's lag weights down to the row-sum condition, keeping its mean prediction."""
    fit = (fit_behind(result) or quiet_fit(spec)).dynamic
    design = fit.spec.design
    layout = fit.spec.layout
    shrink = _ROW_SUM / np.maximum(row_sums(fit.spec.dynamics(fit.free)), _ROW_SUM)
    factors = np.ones(layout.size + 1)
    for index in layout.index[list(design.regressors.past)]:
        np.minimum.at(factors, index, shrink)
    coefficients = design.uncentre(design.centre(fit.free) * factors[:-1])
    return replace(fit, estimate=fit.spec.report(coefficients, fit.errors.values))


RIVALS: dict[str, Callable[[Specification, Any], FitState | VAR | Naive]] = {
    "homogeneous": _homogeneous,
    "ar": _autoregressions,
    "ridge_var": lambda spec, _: fit_var(spec.panel.y, max(spec.regressors.order, 1), "ridge"),
    "lasso_var": lambda spec, _: fit_var(spec.panel.y, max(spec.regressors.order, 1), "lasso"),
    "truncated": _truncated,
    "naive": lambda spec, _: Naive(1),
    "seasonal_naive": lambda spec, _: Naive(season_of(spec)),
}
"""Each builds a forecaster from the first model's training periods and its result on them."""

OF_THE_PAPER = "homogeneous", "ar", "ridge_var", "lasso_var", "truncated"
