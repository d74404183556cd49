"""A ridge or lasso VAR that ignores the network, as a rival in backtests."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesnar.core.dynamics.regressors import node_means
from bayesnar.exceptions import InputError, ignoring
from bayesnar.support.arrays import FloatArray
from bayesnar.support.faces import Face
from bayesnar.support.splits import expanding_window

_FOLDS = 3
_FEWEST_PERIODS = 12
"""The later half then gives each fold two periods."""


@dataclass(frozen=True, eq=False)
class VAR:
    """A VAR of standardised series with one ridge or lasso weight, chosen in time order.

    A missing regressor is the node's last observed value. Paths resample the cross-validation's
    errors, since the training residuals of so large a model are far too small.
    """

    alpha: float
    _coefficients: FloatArray
    _centre: FloatArray
    _scale: FloatArray
    _errors: FloatArray

    def _run(self, y: FloatArray, shocks: FloatArray) -> FloatArray:
        order = len(self._coefficients) // y.shape[1]
        recent = _carried_forward((y - self._centre) / self._scale)[: -order - 1 : -1]
        state = np.tile(recent.ravel(), (len(shocks), 1))
        paths = np.empty(shocks.shape)
        for step in range(shocks.shape[1]):
            paths[:, step] = _with_ones(state) @ self._coefficients + shocks[:, step]
            state = np.hstack([paths[:, step], state])[:, : state.shape[1]]
        return np.asarray(self._centre + self._scale * paths)

    def mean(self, y: FloatArray, steps: int) -> FloatArray:
        """Return the point forecast beyond `y`, of shape (step, node)."""
        return np.asarray(self._run(y, np.zeros((1, steps, y.shape[1])))[0])

    def paths(self, y: FloatArray, steps: int, draws: int, rng: np.random.Generator) -> FloatArray:
        """Return paths beyond `y`, of shape (path, step, node)."""
        return self._run(y, self._errors[rng.integers(len(self._errors), size=(draws, steps))])


class PenalisedVAR(Face[VAR]):
    """A VAR rival, as a backtest shows it."""

    @property
    def alpha(self) -> float:
        """The chosen weight, as scikit-learn's ``Ridge`` and ``Lasso`` define it."""
        return self._inner.alpha


def fit_var(y: FloatArray, order: int, penalty: str) -> VAR:
    """Fit a VAR with the ``"ridge"`` or ``"lasso"`` penalty."""
    centre = node_means(y)
    scale = np.nanstd(y, axis=0)
    standard = (y - centre) / scale
    filled = _carried_forward(standard)
    present = np.isfinite(standard).any(axis=1)
    lags = np.hstack([filled[order - lag : -lag] for lag in range(1, order + 1)])
    rows = np.array([present[t - order : t + 1].all() for t in range(order, len(y))])
    lags = lags[rows]
    targets = standard[order:][rows]
    if len(lags) < _FEWEST_PERIODS:
        raise InputError(
            f"A VAR rival needs at least {_FEWEST_PERIODS} periods to train on; "
            f"there are {len(lags)}."
        )
    grid = np.logspace(4, -1, 16) if penalty == "ridge" else np.logspace(0, -2, 13)
    by_fold = []
    for split in expanding_window(np.arange(len(lags)), [len(lags) // (2 * _FOLDS)] * _FOLDS):
        path = _solve(lags[split.train], targets[split.train], penalty, grid)
        by_fold.append(targets[split.test] - _with_ones(lags[split.test]) @ path)
    errors = np.concatenate(by_fold, axis=1)
    best = int(np.nanmean(np.square(errors * scale), axis=(1, 2)).argmin())
    held_out = errors[best] - node_means(errors[best])
    noise = np.random.default_rng(0).standard_normal(held_out.shape)
    held_out = np.where(np.isnan(held_out), noise * np.sqrt(node_means(held_out**2)), held_out)
    coefficients = _solve(lags, targets, penalty, grid[: best + 1])[-1]
    return VAR(float(grid[best]), coefficients, centre, scale, held_out)


def _carried_forward(values: FloatArray) -> FloatArray:
    return np.asarray(pd.DataFrame(values).ffill().fillna(0.0))


def _with_ones(lags: FloatArray) -> FloatArray:
    return np.column_stack([lags, np.ones(len(lags))])


def _solve(lags: FloatArray, targets: FloatArray, penalty: str, grid: FloatArray) -> FloatArray:
    """Return coefficients of shape (weight, regressor, node), the intercept last."""
    from sklearn import linear_model as linear

    result = np.zeros((grid.size, lags.shape[1] + 1, targets.shape[1]))
    for node, target in enumerate(targets.T):
        seen = np.isfinite(target)
        if seen.sum() < 2:
            continue
        level = lags[seen].mean(axis=0)
        mean = target[seen].mean()
        x = lags[seen] - level
        response = target[seen] - mean
        if penalty == "ridge":
            slopes = linear.ridge_regression(
                x, np.tile(response[:, None], grid.size), grid, solver="svd"
            ).reshape(grid.size, -1)
        else:
            # The grid's smallest weights converge slowly, and cross-validation rejects them.
            with ignoring(UserWarning, "Objective did not converge"):
                slopes = linear.lasso_path(x, response, alphas=grid, max_iter=300, tol=1e-3)[1].T
        result[:, :, node] = np.column_stack([slopes, mean - slopes @ level])
    return result
