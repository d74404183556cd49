"""Coverage where the truth is known and the model is wrong, and how often the checks err."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesnar as bn
from benchmarks import wrong_models
from benchmarks.common import publish, repeat
from benchmarks.wrong_models import FAULTS, long_run, simulate

PERIODS = 400
PANELS = 500
SLOW_PANELS = 100
RUNS = 200
TOPIC = "known-truth"
QUANTITIES = ["a", "b", "mean of b"]
BLOCKWISE = ["Jackknife", "Block bootstrap", "Adjusted posterior"]
COLUMNS = ["Model", "Sandwich", "HAC", "Residual bootstrap", "Posterior", *BLOCKWISE]
COUNTS = ["Jackknife, 6", "Jackknife", "Jackknife, auto", "Jackknife, 48"]


def results(model: bn.NAR, rng: np.random.Generator) -> dict[str, Any]:
    """Apply every method but the residual bootstrap, which takes longer than all the others."""
    fit = model.fit()
    quietly = {"seed": rng, "progress": False}
    posterior = model.sample(600, chains=1, sampler="gibbs", **quietly)
    jackknife = partial(model.fit, cov="jackknife")
    return {
        "Model": fit,
        "Sandwich": model.fit(cov="sandwich"),
        "HAC": model.fit(cov="hac"),
        "Posterior": posterior,
        "Jackknife": jackknife(),
        "Block bootstrap": fit.bootstrap(399, scheme="block", n_jobs=1, **quietly),
        "Adjusted posterior": posterior.adjusted(),
        **{f"Jackknife, {blocks}": jackknife(blocks=blocks) for blocks in (6, "auto", 48)},
    }


NAMES = [name for name in dict.fromkeys(COLUMNS + COUNTS) if name != "Residual bootstrap"]


def score(result: Any, truth: dict[str, np.ndarray]) -> list[float]:
    """Return the coverage of each quantity, and the mean width for a and b."""

    def holds(ends: Any, true: Any) -> np.ndarray:
        lower, upper = ends.values.reshape(-1, 2).T
        return (lower <= true) & (true <= upper)

    ends = result.interval()
    return [
        *(holds(ends[block], truth[block]).mean() for block in "ab"),
        holds(result.average().interval().b, truth["b"].mean()).mean(),
        np.mean([ends[block].diff("ci_bound") for block in "ab"]),
    ]


def one_panel(fault: str, truth: dict[str, np.ndarray], rng: np.random.Generator) -> Any:
    """Score the methods of `NAMES` on one panel."""
    found = results(simulate(fault, PERIODS, rng), rng)
    return [score(found[name], truth) for name in NAMES]


def one_bootstrap(fault: str, truth: dict[str, np.ndarray], rng: np.random.Generator) -> Any:
    """Score the residual bootstrap on one panel."""
    fit = simulate(fault, PERIODS, rng).fit()
    return score(fit.bootstrap(199, seed=rng, n_jobs=1, progress=False), truth)


def coverage() -> None:
    """Tabulate coverage and width by fault and method."""
    tables = {}
    for fault, title in FAULTS.items():
        truth = {block: long_run(fault).params[block].values[:, 0] for block in "ab"}
        quick = repeat(f"wrong model: {fault}", partial(one_panel, fault, truth), PANELS)
        slow = repeat(f"residual: {fault}", partial(one_bootstrap, fault, truth), SLOW_PANELS)
        table = pd.DataFrame(quick.mean(axis=0).T, [*QUANTITIES, "width"], NAMES)
        table["Residual bootstrap"] = slow.mean(axis=0)
        table.loc["width"] /= table.loc["width", "Model"]
        tables[title] = table
    whole = pd.concat(tables, names=["Fault", "Figure"])
    publish(TOPIC, "coverage", whole[COLUMNS].reset_index())
    counts = whole[COUNTS].rename(columns={"Jackknife": "Jackknife, 12"})
    counts = counts.rename(columns=lambda name: name.removeprefix("Jackknife, "))
    publish(TOPIC, "blocks", counts.drop(["a", "b"], level="Figure").reset_index())


def joint_verdicts(fault: str, truth: np.ndarray, rng: np.random.Generator) -> Any:
    """Return whether each joint test, band and check raised an alarm on one panel."""
    model = simulate(fault, PERIODS, rng)
    quietly = {"seed": rng, "progress": False}
    fit = model.fit()
    blockwise = (
        model.fit(cov="jackknife"),
        fit.bootstrap(399, scheme="block", n_jobs=1, **quietly),
        model.sample(600, chains=1, sampler="gibbs", **quietly).adjusted(),
    )
    alarms = []
    for result in blockwise:
        lower, upper = result.bands().b.values.reshape(-1, 2).T
        alarms += [
            result.test([f"b[{node}, 1]" for node in range(3)], truth[:3]).p_value <= 0.05,
            result.test("b = 0", truth).p_value <= 0.05,
            np.any((truth < lower) | (upper < truth)),
        ]
    causes = bn.compare(fit=fit).explain().causes
    return [
        *alarms,
        fit.constancy().p_value <= 0.05,
        "drift" in causes,
        "serial correlation" in causes,
    ]


def sizes() -> None:
    """Tabulate how often joint tests and bands miss the truth, and what the checks find."""
    rows = [
        f"{method}: {what}"
        for method in BLOCKWISE
        for what in ("test of 3 b", f"test of all {wrong_models.NODES} b", "band for b")
    ]
    rows += ["constancy rejects", "explain names drift", "explain names serial correlation"]
    shares = {}
    for fault, title in FAULTS.items():
        work = partial(joint_verdicts, fault, long_run(fault).params.b.values[:, 0])
        shares[title] = repeat(f"joint: {fault}", work, 400).mean(axis=0)
    publish(TOPIC, "joint", pd.DataFrame(shares, rows).reset_index(names="Share of panels"))


def one_calibration(nodes: int, periods: int, shared: bool, rng: np.random.Generator) -> Any:
    """Return whether a correct model's asymptotic interval is turned down, for each block."""
    network = bn.Network.banded(nodes, 2)
    exog = rng.standard_normal((periods, nodes, 2))
    process = bn.Process(network, a=0.4, b=0.3, gamma=[0.5, -0.5], errors=bn.SAR(rho=0.5))
    pooling = {"a": "shared", "b": "shared"} if shared else None
    model = bn.NAR(
        process.simulate(periods, exog=exog, seed=rng), network, exog=exog, pooling=pooling
    )
    table = bn.calibrate(
        model.fit(), methods=["asymptotic"], seed=rng, n_jobs=1, progress=False
    ).summary()
    return [*~table.covers, not table.covers.all(), not table.passes_halves.all()]


def false_alarms() -> None:
    """Tabulate how often `calibrate` turns down the asymptotic interval of a correct model."""
    columns = ["a", "b", "gamma", "intercept", "Any block", "Any, by the halves"]
    rows = {}
    for nodes, periods, shared in ((10, 200, False), (30, 400, False), (10, 400, True)):
        name = f"N = {nodes}, T = {periods}" + ", a and b shared" * shared
        work = partial(one_calibration, nodes, periods, shared)
        rows[name] = repeat(f"false alarms: {name}", work, RUNS, 5).mean(axis=0)
    table = pd.DataFrame.from_dict(rows, "index", columns=columns)
    publish(TOPIC, "false-alarms", table.reset_index(names="Model"))


def main() -> None:
    """Run the three studies."""
    coverage()
    sizes()
    false_alarms()
