"""Forecast held-out periods from rolling origins, and score the forecasts."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.core.dynamics.regressors import Regressors
from bayesnar.data import arguments, labels
from bayesnar.data.panel.panel import Panel
from bayesnar.diagnostics.backtest.baselines import (
    OF_THE_PAPER,
    RIVALS,
    Forecaster,
    is_linear,
    later_periods,
    regressors_of,
)
from bayesnar.diagnostics.backtest.naive import Naive, NaiveRival
from bayesnar.diagnostics.backtest.origins import Origin, read_vintages
from bayesnar.diagnostics.backtest.penalised_var import VAR, PenalisedVAR
from bayesnar.diagnostics.backtest.result import Backtest
from bayesnar.diagnostics.scores import covered, crps, randomised_rank
from bayesnar.exceptions import InputError
from bayesnar.families.choices import plural
from bayesnar.frequentist.fit import Fit
from bayesnar.model import NAR, specification_of
from bayesnar.results.alignment import refuse_other_data
from bayesnar.results.estimates_state import tails
from bayesnar.results.result import Result
from bayesnar.results.result_state import ResultState
from bayesnar.spec.building import rebuilt
from bayesnar.spec.specification import Specification
from bayesnar.support.aliases import Named, PanelLike, Ridge
from bayesnar.support.arrays import FloatArray, IntArray, Seed
from bayesnar.support.faces import Face, behind, face_of
from bayesnar.support.resources import MAX_DRAWS, one_thread, require_memory

_PATHS_FOR_A_MEAN = 300
"""A point forecast that is not linear in the errors is the mean of this many paths."""

Rival = Literal[
    "homogeneous", "ar", "ridge_var", "lasso_var", "truncated", "naive", "seasonal_naive"
]
Estimation = Mapping[str, str | bool | Ridge | None] | Callable[[NAR], Result[ResultState]]
"""Options for `NAR.fit`, or a function from a model to a result."""


def backtest(
    models: Named[NAR | tuple[NAR, Estimation]],
    *,
    test: int = 20,
    horizons: int | Sequence[int] | None = None,
    rivals: bool | Rival | Sequence[Rival] | None = None,
    refit_every: int | None = None,
    prob: float = 0.9,
    draws: int = 300,
    seed: Seed = 0,
    vintages: Named[PanelLike] | None = None,
) -> Backtest:
    """Fit each model to all but the last periods, and score its forecasts of those.

    Nothing is tuned, centred or scaled on a period before it has been forecast. Beyond the model's
    ``exog_lag`` steps, forecasts are given the covariates that really occurred.

    Parameters
    ----------
    models
        A dict of named models of the same y, which are scored on y's own scale. Each is estimated
        by ``fit()``. For anything else, give a pair: the model, and either a dict of options for
        `NAR.fit` or a function that takes a model and returns a result.
    test
        The number of periods that are held out.
    horizons
        How many steps ahead to forecast, such as ``[1, 5]``; by default, one.
    rivals
        Simple forecasters to beat, built from the first model. True gives the first five:

        - ``"homogeneous"``: all nodes share ``a`` and ``b``.
        - ``"ar"``: each node follows only its own past.
        - ``"ridge_var"``, ``"lasso_var"``: a penalised vector autoregression, in which each node
          follows every other.
        - ``"truncated"``: the estimates, scaled down until they meet the row-sum condition of
          stability. A family of your own has no such condition, and so no such rival.
        - ``"naive"``: each node repeats its last value.
        - ``"seasonal_naive"``: each repeats its value of a season earlier. That is the first
          model's shortest `Seasonal`, or else the shortest of the day, the week and the year.
    refit_every
        Fit again each time this many periods have passed. By default there is one fit, or one for
        each vintage.
    prob
        The level of the forecast intervals.
    draws
        The number of simulated paths behind those intervals. With 0, only point forecasts are
        scored.
    seed
        Makes the paths reproducible.
    vintages
        For series that are revised: a dict from the time of each origin to the table that was known
        then. Forecasts start after each table's last value, see that table alone, and are scored
        against the models' y. They replace `test`. Covariates are taken as they are now.

    Returns
    -------
    Backtest
        With ``summary()`` by model, and ``scores`` over (``model``, ``horizon``, ``time``,
        ``node``).

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(20, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y, network)
    >>> backtest = bn.backtest({"NAR": model}, rivals=["ar"])
    >>> backtest.summary()[["pmse", "dm_p_value"]].round(3)
            pmse  dm_p_value
    model
    NAR    0.937         NaN
    ar     0.989       0.003
    """
    entries = _read_models(models)
    specs = {name: spec for name, (spec, _) in entries.items()}
    refuse_other_data(specs, "backtested together", own_scale=True)
    first = next(iter(specs.values()))
    y = first.panel.original
    presample = max(spec.regressors.presample for spec in specs.values())
    if vintages is None:
        test = arguments.count(test, "test", most=max(len(y) - presample - 3, 0))
        origins = [Origin(position) for position in range(len(y) - test, len(y))]
    else:
        origins = read_vintages(vintages, first)
        test = len(y) - origins[0].position
    given = np.atleast_1d(1 if horizons is None else horizons).tolist() or [1]
    steps = np.unique([arguments.count(each, "A horizon", most=test) for each in given])
    others = _read_rivals(rivals, models, first)
    names = pd.Index([*models, *others], dtype=object, name="model", tupleize_cols=False)
    every = test if vintages is None else 1
    if refit_every is not None:
        every = arguments.count(refit_every, "refit_every")
    prob = arguments.probability(prob)
    if draws:
        draws = arguments.count(draws, "draws, unless 0,", 2, MAX_DRAWS)
    require_memory(
        8.0 * y.shape[1] * (len(names) * steps.size * test + draws * steps[-1]),
        "This backtest",
        "Use fewer draws.",
    )

    start = len(y) - test
    root = arguments.entropy(seed)
    values = np.full((4, len(names), steps.size, test, y.shape[1]), np.nan)
    fits: dict[Any, Any] = {}
    reachable = [each for each in origins if each.position + steps[0] <= len(y)]
    for _, group in groupby(reachable, key=lambda each: (each.position - start) // every):
        stretch = list(group)
        trained = _train_all(entries, others, stretch[0])
        fits = fits or trained
        for number, (name, result) in enumerate(trained.items()):
            spec = specs.get(name, first)
            forecaster = behind(result)
            regressors = regressors_of(forecaster, spec.panel)
            node_order = labels.locate(first.nodes, spec.nodes, "y")
            for origin in stretch:
                ahead = steps[origin.position + steps <= len(y)]
                with one_thread():
                    scored = _score(
                        forecaster,
                        regressors,
                        spec.panel,
                        past=origin.known(spec).panel,
                        steps=ahead,
                        prob=prob,
                        draws=draws,
                        rng=np.random.default_rng([root, origin.position]),
                    )
                targets = origin.position - start + ahead - 1
                values[:, number, np.arange(ahead.size), targets] = scored[..., node_order]

    errors = y[start:] - values[0]
    common = np.isfinite(errors).all(axis=0)
    if not common.any():
        raise InputError(
            f"The last {test} periods hold no value that every model can predict. Raise test."
        )
    variables = {
        "prediction": values[0],
        "error": np.where(common, errors, np.nan),
        "covered": np.where(common, values[1], np.nan),
        "crps": np.where(common, values[2], np.nan),
        "rank": np.where(common, values[3], np.nan),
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


def _read_rivals(rivals: Any, models: Mapping[Any, Any], first: Specification) -> list[str]:
    can_truncate = first.regressors.has_linear_bound
    if rivals is True:
        rivals = [name for name in OF_THE_PAPER if can_truncate or name != "truncated"]
    elif isinstance(rivals, str):
        rivals = [rivals]
    chosen = [arguments.choice(each, "A rival", RIVALS) for each in rivals or []]
    if "truncated" in chosen and not can_truncate:
        raise InputError(
            f"{plural(first.family)} have no 'truncated' rival: under their link, the sums of the "
            "lag weights say nothing of stability. Leave it out."
        )
    if clashes := [each for each in chosen if each in models]:
        raise InputError(
            f"{labels.listing(clashes)} names both a model and a rival. Rename the model."
        )
    return list(dict.fromkeys(chosen))


def _train_all(
    entries: dict[Any, tuple[Specification, Any]], rivals: list[str], origin: Origin
) -> dict[Any, Face[Any]]:
    """Fit every model, and the first one's rivals, to the periods before `origin`."""
    results = {name: _train(name, spec, method, origin) for name, (spec, method) in entries.items()}
    first = next(iter(results))
    with one_thread():
        past = origin.known(entries[first][0])
        others = {name: RIVALS[name](rebuilt(past), behind(results[first])) for name in rivals}
    return results | {name: _shown(each) for name, each in others.items()}


def _shown(rival: Any) -> Face[Any]:
    if isinstance(rival, Naive):
        return NaiveRival(rival)
    return PenalisedVAR(rival) if isinstance(rival, VAR) else Fit(rival, face_of(NAR, rival.spec))


def _train(
    name: Any, spec: Specification, method: Callable[[NAR], Any] | Mapping[str, Any], origin: Origin
) -> Result[Any]:
    try:
        model = face_of(NAR, rebuilt(origin.known(spec)))
        result = method(model) if callable(method) else model.fit(**method)
    except InputError as error:
        raise InputError(
            f"{labels.show(name)}, on the {origin.position} periods before the test: ", error
        ) from None
    if not isinstance(result, Result):
        raise InputError(
            f"The function of {labels.show(name)} must return a result; got "
            f"{type(result).__name__}."
        )
    return result


def _score(
    forecaster: Forecaster,
    regressors: Regressors,
    panel: Panel,
    *,
    past: Panel,
    steps: IntArray,
    prob: float,
    draws: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Return the prediction, coverage, CRPS and rank after `past`, each over (horizon, node)."""
    origin = len(past.y)
    scale = panel.scale
    actual = panel.original[origin + steps - 1]
    result = np.full((4, *actual.shape), np.nan)
    count = draws or (2 if scale.is_linear and is_linear(forecaster) else _PATHS_FOR_A_MEAN)
    units = np.broadcast_to(panel.units if scale.name else 1.0, panel.y.shape)[origin:][: steps[-1]]
    mean, paths = later_periods(forecaster, past, regressors, units, count, rng)
    result[0] = mean[steps - 1]
    paths = paths[:, steps - 1]
    if draws:
        lower, upper = np.quantile(paths, tails(prob), axis=0, method="weibull")
        result[1] = covered(lower, upper, actual)
        result[2] = crps(paths, actual)
        result[3] = randomised_rank(paths, actual, rng)
    return result
