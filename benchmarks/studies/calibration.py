"""Calibration on the Lombardy data, checked independently, and on a correct model."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesnar as bn
from benchmarks.common import DOCS, lombardy, publish, repeat, with_error
from benchmarks.studies.coverage import covered

TOPIC = "known-truth"
BLOCKS = ["a", "b", "gamma", "intercept"]
COLUMNS = ["coverage", "mc_error", "worst_coverage", "agreement", "mean_width", "covers"]


def independent(fit: bn.Fit, methods: list[str], rng: np.random.Generator) -> Any:
    """Simulate one panel without the package's resampler, and return coverage by method and block.

    A hole in the residuals takes the mean standardised residual of its day, plus the same node's
    deviation from that mean on another day.
    """
    model = fit.model
    true = fit.params
    residuals = (fit.residuals - fit.residuals.mean("time")).values
    spread = np.nanstd(residuals, axis=0)
    common = np.nanmean(residuals / spread, axis=1, keepdims=True) * spread
    own = np.column_stack(
        [rng.choice(each[~np.isnan(each)], len(each)) for each in (residuals - common).T]
    )
    pool = np.where(np.isnan(residuals), common + own, residuals)
    pool -= pool.mean(axis=0)
    weights = model.network.to_sparse().toarray()
    y = model.y.to_pandas().bfill().to_numpy(copy=True)
    drift = (model.exog.to_dataarray("covariate") * true.gamma).sum("covariate").transpose(
        "time", "node"
    ).values + true.intercept.values
    a = true.a.values[:, 0]
    b = true.b.values[:, 0]
    for t in range(1, len(y)):
        y[t] = (
            drift[t - 1] + a * y[t - 1] + b * (weights @ y[t - 1]) + pool[rng.integers(len(pool))]
        )
    fresh = model.replace(y=model.y * 0 + y)
    kinds = {"asymptotic": "model", "sandwich": "sandwich"}
    intervals = [fresh.fit(cov=kinds[name]).interval() for name in methods]
    return np.array([[covered(each[block], true[block]) for block in BLOCKS] for each in intervals])


def correct_process() -> bn.Process:
    """Return a process that the default model describes."""
    return bn.Process(
        bn.Network.banded(12, 2), a=0.4, b=0.3, gamma=[0.5, -0.5, 0.2], errors=bn.SAR(rho=0.5)
    )


def alarms(rng: np.random.Generator) -> Any:
    """Return the number of causes and of disagreements found in a correct model's comparison."""
    process = correct_process()
    exog = rng.standard_normal((300, 12, 3))
    model = bn.NAR(process.simulate(300, exog=exog, seed=rng), process.network, exog=exog)
    fit = model.fit()
    quietly = {"seed": rng, "progress": False}
    comparison = bn.compare(
        asymptotic=fit,
        bootstrap=fit.bootstrap(n_jobs=1, **quietly),
        posterior=model.sample(sampler="gibbs", **quietly),
    )
    return np.array([len(comparison.explain().causes), len(comparison.disagreements())])


def main() -> None:
    """Calibrate the model of Lombardy, draw its figures, and check the simulation itself."""
    model = lombardy()
    fit = model.fit(cov="jackknife")
    calibration = bn.calibrate(fit, seed=1, n_jobs=-1)
    table = calibration.summary()[COLUMNS].drop("intercept").reset_index()
    publish("real", "lombardy", table)
    print(repr(calibration.recommendation()))
    for name, figure in {
        "calibration": calibration.plot(),
        "agreement": bn.agreement(fit, methods=["sandwich", "posterior", "jackknife"], seed=1).plot(
            "a"
        ),
        "rolling": model.rolling(90, step=7).plot(),
    }.items():
        figure.savefig(DOCS / "figures" / f"{name}.png", dpi=90)

    methods = ["asymptotic", "sandwich"]
    own = bn.calibrate(fit, methods=methods, scheme="residual", halves=False, seed=1, n_jobs=-1)
    runs = repeat("independent", partial(independent, fit, methods), 500, 5)
    rows = [
        (block, name, own.summary().coverage[block, name], with_error(runs[:, number, place]))
        for place, block in enumerate(BLOCKS)
        for number, name in enumerate(methods)
    ]
    columns = ["Block", "Method", "calibrate", "Independent"]
    publish(TOPIC, "independent", pd.DataFrame(rows, columns=columns))

    summary = bn.calibrate(correct_process(), periods=300, n=400, seed=1, n_jobs=-1).summary()
    full = bn.calibrate(
        correct_process(),
        periods=300,
        n=100,
        methods=["bootstrap", "full_bootstrap"],
        seed=2,
        n_jobs=-1,
    ).summary()
    publish(TOPIC, "correct", summary.coverage.unstack().reset_index())
    publish(
        TOPIC,
        "warp",
        full[["coverage", "mc_error", "mean_width"]].reset_index(),
        digits=4,
    )
    causes, disagreements = (repeat("alarms", alarms, 30, 2) > 0).sum(axis=0)
    found = {
        "Comparisons": 30,
        "A cause was named": causes,
        "Some intervals disagreed": disagreements,
    }
    publish(TOPIC, "alarms", pd.DataFrame([found]))
