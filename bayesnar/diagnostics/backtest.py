"""Forecast held-out periods from rolling origins, and score the forecasts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtr

from bayesnar.arrays import FloatArray, Seed
from bayesnar.data import arguments, labels
from bayesnar.diagnostics.alignment import refuse_other_data
from bayesnar.diagnostics.rivals import RIVALS, Forecaster, ResultForecaster
from bayesnar.exceptions import InputError
from bayesnar.model import NAR, rebuilt, specification_of
from bayesnar.resources import MAX_DRAWS, one_thread, require_memory
from bayesnar.results.display import Card, Displayed
from bayesnar.results.estimates import tails
from bayesnar.results.result import Result
from bayesnar.results.specification import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def crps(paths: FloatArray, actual: FloatArray) -> FloatArray:
    """Return E|X − y| − E|X − X'|/2 over the first axis, by its unbiased estimate."""
    count = len(paths)
    weights = (2 * np.arange(count) - count + 1) / (count * (count - 1))
    return np.asarray(
        np.abs(paths - actual).mean(axis=0) - np.tensordot(weights, np.sort(paths, axis=0), 1)
    )


def diebold_mariano(differences: FloatArray, horizon: int) -> tuple[float, float]:
    """Return the statistic of Harvey, Leybourne and Newbold (1997), and its two-sided p-value."""
    count = differences.size
    if count <= horizon or not np.ptp(differences):
        return np.nan, np.nan
    centred = differences - differences.mean()
    covariances = (
        np.array([centred[lag:] @ centred[: count - lag] for lag in range(horizon)]) / count
    )
    variance = 2 * covariances.sum() - covariances[0]
    if variance <= 0:  # Bartlett's weights cannot give a negative variance.
        variance = 2 * covariances @ (1 - np.arange(horizon) / horizon) - covariances[0]
    correction = (count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count
    statistic = differences.mean() * np.sqrt(correction * count / variance)
    return float(statistic), float(2 * stdtr(count - 1, -abs(statistic)))


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Displayed):
    """Forecasts of held-out periods. All models are scored on the same values.

    Attributes
    ----------
    scores
        ``prediction``, ``error``, ``covered`` and ``crps`` over (``model``, ``horizon``, ``time``,
        ``node``), where ``time`` is the period that was forecast.
    fits
        What each model or rival learned from the periods before the first held-out one.
    """

    scores: xr.Dataset
    fits: dict[Any, Any]
    prob: float
    _by_horizon: bool

    def summary(self) -> pd.DataFrame:
        """Return each model's mean squared error, coverage and CRPS; by horizon if any were named.

        ``dm_p_value`` is that of a Diebold-Mariano test against the first model.
        """
        squares = self.scores.assign(pmse=self.scores["error"] ** 2).rename(covered="coverage")
        table = squares[["pmse", "coverage", "crps"]].mean(["time", "node"]).to_dataframe()
        first = self.scores.indexes["model"][0]
        table["dm_p_value"] = [
            self.diebold_mariano(name, first, horizon)["p_value"] for name, horizon in table.index
        ]
        table = table.dropna(axis=1, how="all")
        return table if self._by_horizon else table.droplevel("horizon")

    def diebold_mariano(self, first: Any, second: Any, horizon: int = 1) -> pd.Series:
        """Test whether two models' squared errors, averaged over the nodes, have equal means.

        A positive statistic says that `first` is worse.
        """
        models, horizons = self.scores.indexes["model"], self.scores.indexes["horizon"]
        squares = self.scores["error"][:, labels.pick(horizon, horizons, "horizon")[0]] ** 2
        for name in (first, second):
            if name not in models:
                raise InputError(
                    f"There is no model {labels.show(name)}, only {labels.listing(models)}."
                )
        differences = (
            (squares[models.get_loc(first)] - squares[models.get_loc(second)])
            .mean("node")
            .dropna("time")
            .values
        )
        statistic, p_value = diebold_mariano(differences, horizon)
        return pd.Series(
            {"difference": differences.mean(), "statistic": statistic, "p_value": p_value}
        )

    def plot(self) -> "Figure":
        """Draw each model's mean squared error, by horizon."""
        from bayesnar.plots.selection import plot_backtest

        return plot_backtest(self)

    def _card(self) -> Card:
        times = self.scores.indexes["time"]
        facts = {
            "Held out": f"{labels.show(times[0])} to {labels.show(times[-1])}",
            "Intervals": f"{100 * self.prob:g}%",
        }
        return Card("Backtest", facts, self.summary())


def backtest(
    models: Mapping[Any, Any],
    *,
    test: int = 20,
    horizons: Any = None,
    rivals: Any = None,
    refit_every: int | None = None,
    prob: float = 0.9,
    draws: int = 300,
    seed: Seed = 0,
) -> Backtest:
    """Fit each model to all but the last periods, and forecast those.

    Nothing is tuned, centred or scaled on a period before it has been forecast. Beyond
    `exog_lag` steps, forecasts are given the covariates that really occurred.

    Parameters
    ----------
    models
        A dict of named models of the same y. Each is fitted by EGLS. For anything else give a
        pair: (model, dict of options for `NAR.fit`) or (model, function from a model to a result).
    test
        The number of held-out periods.
    horizons
        Steps ahead, such as ``[1, 5]``. By default, the paper's one-step PMSE.
    rivals
        True, or some of ``"homogeneous"`` (shared a and b), ``"ar"`` (each node on its own past),
        ``"ridge_var"``, ``"lasso_var"``, and ``"truncated"`` (scaled down to the row-sum
        condition). They are built from the first model.
    refit_every
        Fit again after this many origins. By default there is one fit.
    prob, draws, seed
        The intervals' level, the number of paths for coverage and CRPS (0 for none), and their
        seed.

    Examples
    --------
    >>> bn.backtest({"NAR": model}, rivals=["ar"]).summary().index.tolist()
    ['NAR', 'ar']
    """
    entries = _read_models(models)
    specs = {name: spec for name, (spec, _) in entries.items()}
    refuse_other_data(specs, "backtested together")
    first_name, first = next(iter(specs.items()))
    y = first.panel.y
    test = arguments.count(
        test, "test", most=max(len(y) - max(spec.terms.presample for spec in specs.values()) - 3, 0)
    )
    steps = np.unique(
        [
            arguments.count(each, "A horizon", most=test)
            for each in np.atleast_1d(1 if horizons is None else horizons).tolist()
        ]
        or [1]
    )
    rivals = (
        list(RIVALS)
        if rivals is True
        else [rivals]
        if isinstance(rivals, str)
        else list(rivals or [])
    )
    names = pd.Index(
        [*models, *(arguments.choice(each, "A rival", RIVALS) for each in rivals)],
        dtype=object,
        name="model",
        tupleize_cols=False,
    )
    if names.has_duplicates:
        raise InputError(
            f"{labels.listing(names[names.duplicated()])} names both a model and a rival. Rename "
            "the model."
        )
    every = test if refit_every is None else arguments.count(refit_every, "refit_every")
    prob, draws = (
        arguments.probability(prob),
        draws and arguments.count(draws, "draws, unless 0,", 2, MAX_DRAWS),
    )
    require_memory(
        8.0 * y.shape[1] * (len(names) * steps.size * test + draws * steps[-1]),
        "This backtest",
        "Use fewer draws.",
    )

    start, root = len(y) - test, arguments.entropy(seed)
    values = np.full((3, len(names), steps.size, test, y.shape[1]), np.nan)
    fits: dict[Any, Any] = {}
    for origin in range(start, len(y) - steps[0] + 1):
        if (origin - start) % every == 0:
            results = {
                name: _train(name, spec, method, origin) for name, (spec, method) in entries.items()
            }
            forecasters: list[Forecaster] = [
                ResultForecaster(result) for result in results.values()
            ]
            with one_thread():
                forecasters += [
                    RIVALS[name](rebuilt(first.head(origin)), results[first_name])
                    for name in rivals
                ]
            fits = fits or {
                name: getattr(each, "result", each)
                for name, each in zip(names, forecasters, strict=True)
            }
        ahead = steps[origin + steps <= len(y)]
        for number, (name, forecaster) in enumerate(zip(names, forecasters, strict=True)):
            spec = specs.get(name, first)
            with one_thread():
                scored = _score(
                    forecaster,
                    spec,
                    origin,
                    ahead,
                    prob,
                    draws,
                    np.random.default_rng([root, origin]),
                )
            values[:, number, np.arange(ahead.size), origin - start + ahead - 1] = scored[
                ..., labels.locate(first.nodes, spec.nodes, "y")
            ]

    errors = y[start:] - values[0]
    common = np.where(np.isfinite(errors).all(axis=0), 0.0, np.nan)
    if np.isnan(common).all():
        raise InputError(
            f"The last {test} periods hold no value that every model can predict. Raise test."
        )
    variables = {
        "prediction": values[0],
        "error": errors + common,
        "covered": values[1] + common,
        "crps": values[2] + common,
    }
    coords = {
        "model": names,
        "horizon": steps,
        "time": first.panel.timeline.index[start:],
        "node": first.nodes,
    }
    scores = xr.Dataset({name: (tuple(coords), each) for name, each in variables.items()}, coords)
    return Backtest(scores, fits, prob, horizons is not None)


def _read_models(models: Any) -> dict[Any, tuple[Specification, Any]]:
    if not isinstance(models, Mapping) or not models:
        raise InputError("models must be a dict from a name to a model, such as {'NAR': model}.")
    entries = {}
    for name, entry in models.items():
        model, method = entry if isinstance(entry, tuple) and len(entry) == 2 else (entry, {})
        if not (callable(method) or isinstance(method, Mapping)):
            raise InputError(
                f"models[{name!r}] must pair its model with a dict of options or a function."
            )
        entries[name] = specification_of(model, f"models[{name!r}]"), method
    return entries


def _train(
    name: Any, spec: Specification, method: Callable[[NAR], Result] | Mapping[str, Any], origin: int
) -> Result:
    try:
        model = NAR._of(rebuilt(spec.head(origin)))
        result = method(model) if callable(method) else model.fit(**method)
    except InputError as error:
        raise InputError(
            f"{labels.show(name)}, on the {origin} periods before the test: {error}"
        ) from None
    if not isinstance(result, Result):
        raise InputError(
            f"The function of {labels.show(name)} must return a result; got "
            f"{type(result).__name__}."
        )
    return result


def _score(
    forecaster: Forecaster,
    spec: Specification,
    origin: int,
    steps: Any,
    prob: float,
    draws: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Return (prediction, covered, CRPS) of shape (3, horizon, node) from one origin."""
    y, covariates = spec.panel.y, spec.panel.covariates.values[:, : origin + steps[-1]]
    actual, result = y[origin + steps - 1], np.full((3, steps.size, y.shape[1]), np.nan)
    if draws or steps[-1] > 1:
        mean, paths = forecaster.paths(y[:origin], covariates, int(steps[-1]), max(draws, 2), rng)
        result[0], paths = mean[steps - 1], paths[:, steps - 1]
    if draws:
        lower, upper = np.quantile(paths, tails(prob), axis=0, method="weibull")
        result[1:] = (lower <= actual) & (actual <= upper), crps(paths, actual)
    if steps[0] == 1:
        blank = np.full((1, y.shape[1]), np.nan)
        result[0, 0] = forecaster.one_step(np.vstack([y[:origin], blank]), covariates)
    return result
