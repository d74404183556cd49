"""Each forecaster gives (quantile, origin, node) forecasts, `step` periods after some origins.

It is fitted once, on the periods before the first origin. Origin t sees y[:t].
"""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

LEVELS = np.array([0.05, 0.95, *(np.arange(100) + 0.5) / 100])
"""The ends of the 90% interval, and then the levels that give the CRPS."""

Origins = dict[int, Any]
"""For each step ahead, the origins from which it is forecast."""


def filled(y: Any) -> Any:
    """Carry values over gaps, which the peers do not take."""
    return pd.DataFrame(y).ffill().bfill().to_numpy()


def by_node(kind: str, series: Any, season: int, folds: list[Origins]) -> list[dict[int, Any]]:
    """Forecast one node in every fold, with statsforecast's AutoARIMA or AutoETS.

    ARIMA's orders are searched for once, which takes longest, and its coefficients in every fold.
    """
    from statsforecast import models

    warnings.simplefilter("ignore")
    if kind == "AutoETS":  # It has a state for each phase, and takes no season beyond 24.
        model = models.AutoETS(season_length=season if season <= 24 else 1)
        return [_along(model.fit(series[: each[1][0]]), series, each) for each in folds]
    model = models.AutoARIMA(season_length=season, approximation=season > 12)
    found = model.fit(series[: folds[0][1][0]]).model_
    p, q, *seasonal, _, d, seasonal_d = found["arma"]
    result = [_along(model, series, folds[0])]
    for each in folds[1:]:
        orders = (p, d, q), season, (seasonal[0], seasonal_d, seasonal[1])
        constant = bool({"intercept", "drift"} & found["coef"].keys())
        with suppress(ValueError, RuntimeError):  # If the refit fails, the last model stays.
            model = models.ARIMA(*orders, include_constant=constant).fit(series[: each[1][0]])
        result.append(_along(model, series, each))
    return result


def _along(model: Any, series: Any, origins: Origins) -> dict[int, Any]:
    result = {}
    for step, own in origins.items():
        if step == 1:  # One pass of the filter gives every one-step mean.
            mean = model.forward(series[: own[-1] + 1], h=1, fitted=True)["fitted"][own]
            first = model.forward(series[: own[0]], h=1, level=[90])
            reach = np.full(own.size, np.asarray(first["hi-90"] - first["mean"])[0])
        else:
            found = [model.forward(series[:t], h=step, level=[90]) for t in own]
            mean, upper = ([np.asarray(f[key])[-1] for f in found] for key in ("mean", "hi-90"))
            reach = np.subtract(upper, mean)
        result[step] = np.asarray(mean) + np.outer(norm.ppf(LEVELS) / norm.ppf(0.95), reach)
    return result


def _features(y: Any, weights: Any, season: int, step: int) -> Any:
    """Lags 1 to 3, the seasonal lag and a fading mean, of three series; and three harmonics."""
    own = pd.DataFrame(y)
    lags = [step, step + 1, step + 2] + [-(-step // season) * season] * (season > 1)
    past = [*(own.shift(lag) for lag in lags), own.ewm(halflife=7, adjust=False).mean().shift(step)]
    columns = []
    for each in (frame.to_numpy() for frame in past):
        columns += [each, each @ weights.T, each.mean(axis=1, keepdims=True)]
    angles = 2 * np.pi * np.arange(len(y))[:, None] / season
    columns += [wave(k * angles) for k in (1, 2, 3) for wave in (np.sin, np.cos) if season > 1]
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def lightgbm(y: Any, weights: Any, season: int, origins: Origins) -> dict[int, Any]:
    """Forecast all nodes with one model a step. Its errors on a held-out fifth give the spread."""
    import lightgbm as lgb

    end = origins[1][0]
    result = {}
    split = end * 4 // 5
    settings = {"learning_rate": 0.05, "verbose": -1, "num_threads": 1}
    for step, own in origins.items():
        x = _features(y, weights, season, step)

        def rows(periods: Any, x: Any = x) -> Any:
            return x[periods].reshape(-1, x.shape[-1])

        def data(periods: slice) -> Any:
            return lgb.Dataset(rows(periods), y[periods].ravel())

        early = slice(step, split)
        late = slice(split, end)
        stop = [lgb.early_stopping(30, verbose=False)]
        trial = lgb.train(settings, data(early), 1000, [data(late)], callbacks=stop)
        errors = y[late] - trial.predict(rows(late)).reshape(end - split, -1)
        spreads = np.sqrt(np.square(errors).mean(axis=0))
        model = lgb.train(settings, data(slice(step, end)), trial.best_iteration)
        means = model.predict(rows(own + step - 1)).reshape(len(own), -1)
        result[step] = means + np.quantile(errors / spreads, LEVELS)[:, None, None] * spreads
    return result
