"""Forecasters for a backtest: a NAR result, and the rivals of the paper's application."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayesnar.arrays import FloatArray
from bayesnar.core.design import node_means
from bayesnar.core.stability import row_sums
from bayesnar.exceptions import InputError
from bayesnar.frequentist.fitting import quiet_fit
from bayesnar.resources import optional
from bayesnar.results.prediction import one_step
from bayesnar.results.result import Result
from bayesnar.results.specification import Specification
from bayesnar.results.structures import structure_of

_ROW_SUM = 0.99


class Forecaster(Protocol):
    """Something fitted to earlier periods. It sees later ones only as the past of a forecast."""

    def one_step(self, y: FloatArray, covariates: FloatArray) -> FloatArray:
        """Return the prediction of the last period of `y`; NaN where a regressor is missing."""

    def paths(
        self,
        y: FloatArray,
        covariates: FloatArray,
        steps: int,
        draws: int,
        rng: np.random.Generator,
    ) -> tuple[FloatArray, FloatArray]:
        """Return the point forecast (step, node) and the paths (path, step, node) beyond `y`."""


@dataclass(frozen=True, eq=False)
class ResultForecaster:
    """A fit, a bootstrap or a posterior."""

    result: Result

    def one_step(self, y: FloatArray, covariates: FloatArray) -> FloatArray:
        spec = self.result._spec
        recent = slice(len(y) - spec.terms.presample - 1, len(y))
        return np.asarray(
            one_step(
                spec, self.result._free, y[recent], covariates[: spec.terms.covariates, recent]
            )[0]
        )

    def paths(
        self,
        y: FloatArray,
        covariates: FloatArray,
        steps: int,
        draws: int,
        rng: np.random.Generator,
    ) -> tuple[FloatArray, FloatArray]:
        used = covariates[: self.result._spec.terms.covariates]
        return self.result._paths(y, used, steps, self.result._ensemble(draws, rng, True))


@dataclass(frozen=True, eq=False)
class PenalisedVAR:
    """A VAR of standardised series with one ridge or lasso weight, chosen in time order.

    A missing regressor is the node's last observed value. Paths resample the cross-validation's
    errors, since the training residuals of so large a model are far too small.
    """

    alpha: float
    coefficients: FloatArray
    centre: FloatArray
    scale: FloatArray
    errors: FloatArray

    @classmethod
    def fit(cls, spec: Specification, penalty: str) -> "PenalisedVAR":
        """Fit to a model's series, at its longest lag."""
        selection = optional("sklearn.model_selection", "sklearn", "A VAR rival")
        y, order = spec.panel.y, max(spec.terms.order, 1)
        centre, scale = node_means(y), np.nanstd(y, axis=0)
        standard, filled = (y - centre) / scale, _carried((y - centre) / scale)
        lags = np.hstack([filled[order - lag : -lag] for lag in range(1, order + 1)])
        rows = np.array(
            [
                np.isfinite(standard[t - order : t + 1]).any(axis=1).all()
                for t in range(order, len(y))
            ]
        )
        lags, targets = lags[rows], standard[order:][rows]
        if len(lags) < 12:
            raise InputError(
                f"A VAR rival needs at least 12 periods to train on; there are {len(lags)}."
            )
        grid = np.logspace(4, -1, 16) if penalty == "ridge" else np.logspace(0, -2, 13)
        folds = selection.TimeSeriesSplit(3, test_size=len(lags) // 6).split(lags)
        errors = np.concatenate(
            [
                targets[test]
                - _with_ones(lags[test]) @ _solve(lags[train], targets[train], penalty, grid)
                for train, test in folds
            ],
            axis=1,
        )
        best = int(np.nanmean(np.square(errors * scale), axis=(1, 2)).argmin())
        held_out = errors[best] - node_means(errors[best])
        holes = np.random.default_rng(0).standard_normal(held_out.shape) * np.sqrt(
            node_means(held_out**2)
        )
        coefficients = _solve(lags, targets, penalty, grid[: best + 1])[-1]
        return cls(
            float(grid[best]),
            coefficients,
            centre,
            scale,
            np.where(np.isnan(held_out), holes, held_out),
        )

    def _run(self, y: FloatArray, shocks: FloatArray) -> FloatArray:
        order = len(self.coefficients) // y.shape[1]
        state = np.tile(
            _carried((y - self.centre) / self.scale)[: -order - 1 : -1].ravel(), (len(shocks), 1)
        )
        paths = np.empty(shocks.shape)
        for step in range(shocks.shape[1]):
            paths[:, step] = _with_ones(state) @ self.coefficients + shocks[:, step]
            state = np.hstack([paths[:, step], state])[:, : state.shape[1]]
        return np.asarray(self.centre + self.scale * paths)

    def one_step(self, y: FloatArray, covariates: FloatArray) -> FloatArray:
        return np.asarray(self._run(y[:-1], np.zeros((1, 1, y.shape[1])))[0, 0])

    def paths(
        self,
        y: FloatArray,
        covariates: FloatArray,
        steps: int,
        draws: int,
        rng: np.random.Generator,
    ) -> tuple[FloatArray, FloatArray]:
        shocks = self.errors[rng.integers(len(self.errors), size=(draws, steps))]
        return self._run(y, 0 * shocks[:1])[0], self._run(y, shocks)


def _carried(values: FloatArray) -> FloatArray:
    return np.asarray(pd.DataFrame(values).ffill().fillna(0.0))


def _with_ones(lags: FloatArray) -> FloatArray:
    return np.column_stack([lags, np.ones(len(lags))])


def _solve(lags: FloatArray, targets: FloatArray, penalty: str, grid: FloatArray) -> FloatArray:
    """Return coefficients of shape (weight, regressor, node), the intercept last."""
    linear = optional("sklearn.linear_model", "sklearn", "A VAR rival")
    result = np.zeros((grid.size, lags.shape[1] + 1, targets.shape[1]))
    for node, target in enumerate(targets.T):
        if (seen := np.isfinite(target)).sum() < 2:
            continue
        level, mean = lags[seen].mean(axis=0), target[seen].mean()
        x, response = lags[seen] - level, target[seen] - mean
        if penalty == "ridge":
            slopes = linear.ridge_regression(
                x, np.tile(response[:, None], grid.size), grid, solver="svd"
            ).reshape(grid.size, -1)
        else:
            with warnings.catch_warnings():
                # The grid's smallest weights converge slowly, and cross-validation rejects them.
                warnings.filterwarnings("ignore", "Objective did not converge")
                slopes = linear.lasso_path(x, response, alphas=grid, max_iter=300, tol=1e-3)[1].T
        result[:, :, node] = np.column_stack([slopes, mean - slopes @ level])
    return result


def _homogeneous(spec: Specification, _: Result) -> Forecaster:
    return ResultForecaster(
        quiet_fit(replace(spec, pooling=spec.pooling | {"a": "shared", "b": "shared"}))
    )


def _autoregressions(spec: Specification, _: Result) -> Forecaster:
    own = spec.panel.covariates
    panel = replace(
        spec.panel,
        covariates=replace(own, names=own.names[:0], values=own.values[:0], static=own.static[:0]),
    )
    terms = replace(
        spec.terms,
        own_lags=max(spec.terms.own_lags, 1),
        network_lags=0,
        covariates=0,
        intercept=True,
    )
    structure, pooling = (
        structure_of("diagonal", spec.networks),
        dict.fromkeys(spec.pooling, "node"),
    )
    return ResultForecaster(
        quiet_fit(
            replace(
                spec,
                panel=panel,
                terms=terms,
                pooling=pooling,
                choice="diagonal",
                structure=structure,
            ),
            "ols",
        )
    )


def _truncated(spec: Specification, result: Result) -> Forecaster:
    """Scale each node's lag weights down to the older condition, keeping its mean prediction."""
    fit: Any = getattr(result, "fit", result)
    if fit._origin != "asymptotic":
        fit = quiet_fit(spec)
    design, layout = fit._spec.design, fit._spec.layout
    shrink = _ROW_SUM / np.maximum(row_sums(fit._spec.dynamics(fit._free)), _ROW_SUM)
    factors = np.ones(layout.size + 1)
    for index in layout.index[: layout.terms.dynamic]:
        np.minimum.at(factors, index, shrink)
    coefficients = design.uncentre(design.centre(fit._free) * factors[:-1])
    return ResultForecaster(
        replace(fit, _estimate=fit._spec.report(coefficients, fit._errors.values()))
    )


RIVALS: dict[str, Callable[[Specification, Any], Forecaster]] = {
    "homogeneous": _homogeneous,
    "ar": _autoregressions,
    "ridge_var": lambda spec, _: PenalisedVAR.fit(spec, "ridge"),
    "lasso_var": lambda spec, _: PenalisedVAR.fit(spec, "lasso"),
    "truncated": _truncated,
}
"""Each builds a forecaster from the first model's training periods and its result on them."""
