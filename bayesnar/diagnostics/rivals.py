"""Forecasters for a backtest: a NAR result, and the rivals of the paper's application."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesnar.arrays import FloatArray
from bayesnar.core.stability import row_sums
from bayesnar.diagnostics.penalised_var import PenalisedVAR, fit_var
from bayesnar.frequentist.fit import fit_behind
from bayesnar.frequentist.fitting import quiet_fit
from bayesnar.results.prediction import one_step
from bayesnar.results.result import Result
from bayesnar.results.specification import Specification
from bayesnar.results.structures import structure_of

_ROW_SUM = 0.99


Forecaster = Result | PenalisedVAR
"""Something fitted to earlier periods. It sees later ones only as the past of a forecast."""


def next_period(forecaster: Forecaster, y: FloatArray, covariates: FloatArray) -> FloatArray:
    """Predict the period after `y`; NaN where a regressor is missing."""
    if isinstance(forecaster, PenalisedVAR):
        return np.asarray(forecaster._mean(y, 1)[0])
    spec = forecaster._spec
    recent = slice(len(y) - spec.terms.presample, len(y) + 1)
    padded = np.vstack([y[recent], np.full(y.shape[1], np.nan)])
    used = covariates[: spec.terms.covariates, recent]
    return np.asarray(one_step(spec, forecaster._free, padded, used)[0])


def later_periods(
    forecaster: Forecaster,
    y: FloatArray,
    covariates: FloatArray,
    steps: int,
    draws: int,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Return the point forecast (step, node) and the paths (path, step, node) beyond `y`."""
    if isinstance(forecaster, PenalisedVAR):
        return forecaster._mean(y, steps), forecaster._paths(y, steps, draws, rng)
    used = covariates[: forecaster._spec.terms.covariates]
    return forecaster._paths(y, used, steps, forecaster._ensemble(draws, rng, True))


def _homogeneous(spec: Specification, _: Result) -> Forecaster:
    return quiet_fit(replace(spec, pooling=spec.pooling | {"a": "shared", "b": "shared"}))


def _autoregressions(spec: Specification, _: Result) -> Forecaster:
    own, lags = spec.panel.covariates, max(spec.terms.own_lags, 1)
    none = replace(own, names=own.names[:0], values=own.values[:0], static=own.static[:0])
    alone = replace(
        spec,
        panel=replace(spec.panel, covariates=none),
        terms=replace(spec.terms, own_lags=lags, network_lags=0, covariates=0, intercept=True),
        pooling=dict.fromkeys(spec.pooling, "node"),
        choice="diagonal",
        structure=structure_of("diagonal", spec.networks),
    )
    return quiet_fit(alone, "ols")


def _truncated(spec: Specification, result: Result) -> Forecaster:
    """Scale each node's lag weights down to the older condition, keeping its mean prediction."""
    fit = fit_behind(result) or quiet_fit(spec)
    design, layout = fit._spec.design, fit._spec.layout
    shrink = _ROW_SUM / np.maximum(row_sums(fit._spec.dynamics(fit._free)), _ROW_SUM)
    factors = np.ones(layout.size + 1)
    for index in layout.index[: layout.terms.dynamic]:
        np.minimum.at(factors, index, shrink)
    coefficients = design.uncentre(design.centre(fit._free) * factors[:-1])
    return replace(fit, _estimate=fit._spec.report(coefficients, fit._errors.values()))


RIVALS: dict[str, Callable[[Specification, Any], Forecaster]] = {
    "homogeneous": _homogeneous,
    "ar": _autoregressions,
    "ridge_var": lambda spec, _: fit_var(spec.panel.y, max(spec.terms.order, 1), "ridge"),
    "lasso_var": lambda spec, _: fit_var(spec.panel.y, max(spec.terms.order, 1), "lasso"),
    "truncated": _truncated,
}
"""Each builds a forecaster from the first model's training periods and its result on them."""
