"""Several steps ahead: four panels beside Chronos-2, freeway speeds, and the influenza hub."""

import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesnar as bn
from bayesnar.diagnostics.scores import covered, quantile_crps
from benchmarks import panels
from benchmarks.common import publish, quiet

STEPS = 5
ORIGINS = 12
DECILES = np.arange(1, 10) / 10
HUB_LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
_CONTEXT = 512
_TRAINING_ROWS = 1612
_FIRST_TEST_ROW = 1624
_PUBLISHED = {"T-GCN, as published": (5.13, 6.06, 7.27)}


def _paths(fit: bn.Fit, steps: int) -> Any:
    return fit.forecast(steps, seed=1).draws.values[0]


def _four_panels(name: str, chronos: Any) -> dict[str, Any]:
    """Choose before the first origin, and refit at each."""
    y = panels.load(name).y.to_pandas() * (100 if name == "gdp" else 1)
    if name in panels.folders():
        dates = bn.io.read_series(panels.folders()[name] / "series.csv").index
        y = y.set_axis(dates[-len(y) :])
    origins = np.linspace(len(y) - len(y) // 4, len(y) - STEPS, ORIGINS).astype(int)
    actual = np.array([y.values[t : t + STEPS] for t in origins])

    def score(quantiles: Any) -> float:
        return float(np.nanmean(quantile_crps(actual, DECILES, quantiles), axis=(0, 2)).sum())

    start = time.process_time()
    model = bn.auto(y[: origins[0]], panels.load(name).network, horizon=STEPS, seed=1)
    paths = np.stack([_paths(model.replace(y=y[:t]).fit(), STEPS) for t in origins], axis=1)
    middle = time.process_time()
    contexts = [y.values[:t][-_CONTEXT:].T.astype("f4") for t in origins]
    theirs = [
        chronos.predict_quantiles([each], STEPS, DECILES.tolist())[0][0].numpy().T
        for each in contexts
    ]
    coverage = 100 * np.nanmean(covered(*np.quantile(paths, [0.05, 0.95], axis=0), actual), axis=2)
    peer = score(np.stack(theirs, axis=1))
    return {
        "Panel": name,
        "Chronos-2": peer,
        "auto over it": score(np.quantile(paths, DECILES, axis=0)) / peer,
        "90% intervals cover, by step": ", ".join(
            f"{each.mean():.0f} ± {each.std(ddof=1) / np.sqrt(ORIGINS):.0f}" for each in coverage.T
        ),
        "auto's seconds": round(middle - start),
        "Chronos-2's": round(time.process_time() - middle),
    }


def _freeways() -> pd.DataFrame:
    """One model for an hour ahead. The error at a horizon pools the steps up to it."""
    y, network, _ = panels.counts("los_loop")
    pooling = {"a": "shared", "b": "shared", "seasonal_288": "node"}
    terms = [bn.Seasonal(288, harmonics=8), bn.Fading(6), bn.Common(2)]
    training = y[:_TRAINING_ROWS]
    models = {
        "auto(horizon=12)": bn.auto(training, network, horizon=12, seed=1),
        "By hand": bn.NAR(
            training, network, lags=(3, 2), terms=terms, pooling=pooling, errors="iid"
        ),
    }
    robust = bn.Errors(volatility=True, tails="student")
    models["By hand, with volatility and t tails"] = models["By hand"].replace(errors=robust)
    rows = dict(_PUBLISHED)
    for name, model in models.items():
        fit = model.fit()
        errors = np.full((len(y) - _FIRST_TEST_ROW, 12, y.shape[1]), np.nan)
        for row, t in zip(errors, range(_FIRST_TEST_ROW, len(y)), strict=True):
            mean = fit.forecast(12, y=y[:t], draws=2, parameter_uncertainty=False).mean.values
            row[: len(y) - t] = y.values[t : t + 12] - mean[: len(y) - t]
        rows[name] = tuple(np.sqrt(np.mean(errors[:-h, :h] ** 2)) for h in (3, 6, 12))
    columns = ["15 minutes", "30", "60"]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="Model"), columns).reset_index()


def _influenza() -> pd.DataFrame:
    """Choose again at the first date of each month, and refit at every date."""
    folder = panels.folders()["flusight"]
    final = pd.read_csv(folder / "series.csv", index_col=0, parse_dates=True)
    known = pd.read_csv(folder / "as_of.csv.gz", index_col=1, parse_dates=[0, 1])
    people = pd.read_csv(folder / "locations.csv", index_col=0).population[final.columns] / 1e5
    network = panels.counts("flusight")[1]
    keys = ["reference_date", "horizon", "node"]
    rivals = pd.read_csv(folder / "rivals.csv.gz", parse_dates=["reference_date"])
    scores = rivals.pivot(index=keys, columns="model", values="wis").dropna()
    by_hand = {
        "transform": 0.25,
        "lags": (3, 1),
        "terms": [bn.Seasonal("year", harmonics=2), bn.Common(3), bn.Fading(7)],
        "pooling": dict.fromkeys(["a", "b", "intercept"], "shared"),
        "errors": bn.Errors(node_variances=True, factors=1),
    }
    ablations = {
        "": {},
        ", without the season": {"terms": by_hand["terms"][1:]},
        ", with the square root": {"transform": 0.5},
        ", without the factor": {"errors": bn.Errors(node_variances=True)},
    }
    builders = {
        "auto": lambda y: bn.auto(y, network, exposure=people, transform="auto", horizon=4),
    }
    for name, changes in ablations.items():
        options = by_hand | changes
        builders[f"By hand{name}"] = partial(bn.NAR, network=network, exposure=people, **options)
    baseline = scores["FluSight-baseline"].mean()
    rows = [{"Model": "The hub's ensemble", "Score": scores["FluSight-ensemble"].mean() / baseline}]
    for name, build in builders.items():
        models = {}
        found, states, nation = {}, [], []
        for date, table in known.groupby("reference_date"):
            y = table.drop(columns="reference_date")
            if (month := date.to_period("M")) not in models:
                models[month] = build(y)
            paths = _paths(models[month].replace(y=y).fit(), 4)
            actual = final.reindex(pd.date_range(date, periods=4, freq="7D")).to_numpy()
            wis = quantile_crps(actual, HUB_LEVELS, np.quantile(paths, HUB_LEVELS, axis=0))
            found[date] = pd.DataFrame(wis, columns=final.columns).stack()
            states.append(covered(*np.quantile(paths, [0.025, 0.975], axis=0).round(), actual))
            ends = np.quantile(paths.sum(axis=2), [0.025, 0.975], axis=0)
            nation.append(covered(*ends, actual.sum(axis=1)))
        score = pd.concat(found).reindex(scores.index).mean(skipna=False) / baseline
        coverage = {"States covered": np.nanmean(states), "Nation covered": np.nanmean(nation)}
        rows.append({"Model": name, "Score": score} | coverage)
    return pd.DataFrame(rows)


def main() -> None:
    """Write the three tables."""
    from chronos import Chronos2Pipeline

    quiet()
    chronos = Chronos2Pipeline.from_pretrained("amazon/chronos-2")
    rows = []
    for name in ("gdp", "chickenpox", "lombardy", "uk_wind"):
        rows.append(_four_panels(name, chronos))
        print(rows[-1], flush=True)
    publish("forecasts", "pretrained", pd.DataFrame(rows))
    publish("forecasts", "influenza", _influenza())
    publish("forecasts", "freeways", _freeways(), digits=2)


if __name__ == "__main__":
    main()
