"""Simulations of spillovers: the correction of short panels, the effects' intervals, and gaps."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesnar as bn
from benchmarks.common import publish, repeat, with_error
from benchmarks.studies.coverage import covered

TOPIC = "spillovers"
SHARED = {"a": "shared", "b": "shared"}
SAME_PERIOD = bn.Lags(network=[0, 1])
_KINDS = ("direct", "indirect", "total")
_HORIZONS = ("short", "long")


def _panel(
    rng: np.random.Generator, nodes: int, periods: int, a: float, b: list[float], gaps: float = 0.0
) -> tuple[bn.Process, bn.NAR]:
    """Return a process on the 4 nearest in the plane, and the right model of one panel from it.

    `b` holds the coefficient of lag 1, or those of lags 0 and 1.
    """
    network = bn.Network.from_coordinates(*rng.uniform(40, 45, (2, nodes)), k=4)
    lags = SAME_PERIOD if len(b) == 2 else bn.Lags()
    levels = rng.standard_normal(nodes)
    process = bn.Process(network, a=a, b=[b] * nodes, gamma=1.0, intercept=levels, lags=lags)
    exog = rng.standard_normal((periods + 1, nodes, 1))
    y = process.simulate(periods + 1, exog=exog, seed=rng)
    y = y.where(rng.random(y.shape) >= gaps)
    return process, bn.NAR(y, network, exog=exog, lags=lags, errors="iid", pooling=SHARED)


def short_panel(a: float, b: list[float], rng: np.random.Generator) -> Any:
    """The error of `a` and whether it is covered, without and with the correction."""
    model = _panel(rng, 60, 25, a, b)[1]
    fits = model.fit(), model.fit(debias=True)
    return np.ravel([(fit.params.a.item() - a, covered(fit.interval().a, a)) for fit in fits])


def effects(nodes: int, periods: int, a: float, debias: bool, rng: np.random.Generator) -> Any:
    """Over (result, effect): whether the truth is covered. A missing interval covers nothing."""
    process, model = _panel(rng, nodes, periods, a, [0.3, -0.1])
    run: dict[str, Any] = {"seed": rng, "progress": False}
    fit = model.fit(debias=debias)
    results = [
        fit,
        fit.bootstrap(199, n_jobs=1, **run),
        model.sample(600, chains=1, tune=50, sampler="gibbs", debias=debias, **run),
        *([model.fit()] if debias else []),
    ]
    true = process.effects()
    found = []
    for result in results:
        interval = result.effects(draws=600, seed=rng).interval()
        found.append(
            [
                covered(interval[kind].sel(horizon=horizon), true[kind].sel(horizon=horizon))
                for horizon in _HORIZONS
                for kind in _KINDS
            ]
        )
    return np.array(found)


def with_gaps(share: float, rng: np.random.Generator) -> Any:
    """The same-period `b`, and whether it is covered."""
    fit = _panel(rng, 60, 100, 0.4, [0.4, 0.1], share)[1].fit(debias=True)
    own = {"network_lag": 0}
    return np.array([fit.params.b.sel(own).item(), covered(fit.interval().b.sel(own), 0.4)])


def _publish(name: str, columns: list[str], rows: list[list[str]]) -> None:
    publish(TOPIC, name, pd.DataFrame(rows, columns=columns))


def main() -> None:
    """Run each simulation."""
    rows = []
    for a, b in ((0.5, [0.3]), (0.85, [0.1]), (0.5, [0.3, -0.1]), (0.85, [0.3, -0.25])):
        values = repeat(f"short panel {a} {b}", partial(short_panel, a, b), 500)
        rows.append(
            [str(a), str(b[0]) if b[1:] else "none", str(b[-1]), *map(with_error, values.T)]
        )
    columns = ["Bias", "Coverage", "Bias, debiased", "Coverage, debiased"]
    _publish("short", ["a", "b, lag 0", "b, lag 1", *columns], rows)

    rows = []
    for share in (0.0, 0.02, 0.05, 0.1, 0.2):
        values = repeat(f"same period with gaps {share}", partial(with_gaps, share), 100)
        rows.append([f"{share:.0%}", *map(with_error, values.T)])
    _publish("gaps", ["Missing", "Mean estimate", "Coverage"], rows)

    names = ["asymptotic", "bootstrap", "posterior", "asymptotic, not debiased"]
    columns = ["Interval", *(f"{kind}, {horizon}" for horizon in _HORIZONS for kind in _KINDS)]
    for name, (count, *setting) in {
        "long": (400, 20, 200, 0.4, False),
        "brief": (150, 48, 20, 0.4, True),
    }.items():
        values = repeat(f"effects {setting}", partial(effects, *setting), count, 10)
        cells = [map(with_error, each.T) for each in np.moveaxis(values, 1, 0)]
        _publish(name, columns, [[row, *each] for row, each in zip(names, cells, strict=False)])
