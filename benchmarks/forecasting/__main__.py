"""Forecast the last quarter of each panel, with four refits, and write the scores to the manual."""

import argparse
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from joblib import Memory

import bayesnar as bn
from bayesnar.diagnostics.scores import quantile_crps
from benchmarks import panels
from benchmarks.common import RUNS, publish, quiet
from benchmarks.forecasting import peers
from benchmarks.forecasting.peers import LEVELS, Origins

SEASONS = {"lombardy": 7, "uk_wind": 24, "chickenpox": 52, "gdp": 1}
"""The panels, and the season that the peers are told. `auto` is told none."""

UNITS = {"gdp": 100}
LONGER = 5
PATHS = 1000
_kept = Memory(RUNS, verbose=0).cache


def ours(build: Callable[..., bn.NAR], y: Any, network: bn.Network, origins: Origins) -> Any:
    """Forecast from a plain `fit`: the next period by `predict`, and later ones by paths."""
    fit = build(y[: origins[1][0]], network).fit()
    result = {
        1: fit.predict(y[: origins[1][-1] + 1], quantiles=LEVELS).values[:, -len(origins[1]) :]
    }
    for step in origins.keys() - {1}:
        found = []
        for t in origins[step]:
            paths = fit.forecast(step, y=y[:t], draws=PATHS, seed=t).draws.values[0]
            found.append(np.quantile(paths[:, -1], LEVELS, axis=0))
        result[step] = np.stack(found, axis=1)
    return result


def _by_node(method: str, series: Any, season: int, folds: list[Origins]) -> Any:
    """Where a refit of ARIMA's fixed orders breaks down, search for them afresh.

    A season beyond 24 takes ARIMA hours, and ETS refuses it. They get three harmonics instead.
    """
    if season > 24:
        angles = 2 * np.pi * np.outer(np.arange(len(series)), [0, 1, 2, 3]) / season
        waves = np.hstack([np.cos(angles), np.sin(angles[:, 1:])])
        end = folds[0][1][0]
        wave = waves @ np.linalg.lstsq(waves[:end], series[:end], rcond=None)[0]
        rest = zip(_by_node(method, series - wave, 1, folds), folds, strict=True)
        return [{h: own[h] + wave[each[h] + h - 1] for h in each} for own, each in rest]
    found = _kept(peers.by_node)(method, series, season, folds)
    for number, each in enumerate(folds):
        past = series[: each[1][0]]
        if not np.all(np.abs(found[number][1] - past.mean()) < 5 * np.ptp(past)):
            found[number] = _kept(peers.by_node)(method, series, season, [each])[0]
    return found


def forecasts(method: str, name: str, y: Any, network: bn.Network, folds: list[Origins]) -> Any:
    """Return one method's quantiles, by fold and step."""
    if method in ("NAR", "auto"):
        return [ours(getattr(bn, method), y, network, each) for each in folds]
    values = peers.filled(y)
    season = SEASONS[name]
    if method == "LightGBM":
        weights = network.to_frame().to_numpy()
        return [_kept(peers.lightgbm)(values, weights, season, each) for each in folds]
    nodes = [_by_node(method, each, season, folds) for each in values.T]
    return [
        {step: np.stack([each[fold][step] for each in nodes], axis=-1) for step in origins}
        for fold, origins in enumerate(folds)
    ]


def scores(name: str, methods: list[str]) -> pd.DataFrame:
    """Score the methods on the values that all of them forecast."""
    model = panels.load(name)
    y = model.y * UNITS.get(name, 1)
    edges = np.linspace(len(y) - len(y) // 4, len(y), 5).astype(int)
    folds = [
        {1: np.arange(first, last), LONGER: np.arange(first, min(last, len(y) - LONGER + 1), 5)}
        for first, last in pairwise(edges)
    ]
    folds = [{step: own for step, own in each.items() if own.size} for each in folds]
    found = {m: forecasts(m, name, y, model.network, folds) for m in methods}
    rows = {}
    for step in (1, LONGER):
        actual = y.values[np.concatenate([f[step] for f in folds if step in f]) + step - 1]
        each = {m: np.hstack([f[step] for f in found[m] if step in f]) for m in methods}
        actual = actual + 0 * sum(quantiles[0] for quantiles in each.values())
        for method, quantiles in each.items():
            inside = pd.DataFrame(
                ((quantiles[0] <= actual) & (actual <= quantiles[1])) + 0 * actual
            )
            rows[step, method] = {
                "crps": np.nanmean(quantile_crps(actual, LEVELS[2:], quantiles[2:])),
                "coverage": np.nanmean(inside),
                "poor": (inside.mean().dropna() < 0.8).mean(),
            }
    return pd.DataFrame(rows).T


def _table(found: dict[str, pd.DataFrame], step: int) -> pd.DataFrame:
    cells = {
        name: {m: f"{row.crps:.4f} ({row.coverage:.2f})" for m, row in own.loc[step].iterrows()}
        for name, own in found.items()
    }
    table = pd.DataFrame(cells).T
    if step == 1:
        table["auto's nodes below 80%"] = [f"{own.poor[1, 'auto']:.1%}" for own in found.values()]
    return table.rename_axis("Panel").reset_index()


def main() -> None:
    """Run the four panels with the peers, and any others without."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.forecasting")
    parser.add_argument("methods", nargs="*", help="print the scores of these alone")
    methods = parser.parse_args().methods
    quiet()
    found = {}
    for name in (each for each in SEASONS if each in panels.names()):
        found[name] = scores(name, methods or ["NAR", "AutoARIMA", "AutoETS", "LightGBM", "auto"])
        print(name, found[name], sep="\n", flush=True)
    if methods or len(found) < len(SEASONS):
        return
    publish("forecasts", "one-step", _table(found, 1))
    publish("forecasts", "longer", _table(found, LONGER))
    others = {}
    for name in (each for each in panels.names() if each not in SEASONS):
        try:
            others[name] = scores(name, ["NAR", "auto"])
        except bn.InputError as error:
            print(f"{name} is left out. {error}")
    publish("forecasts", "others", _table(others, 1))


if __name__ == "__main__":
    main()
