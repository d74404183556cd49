"""Placebos, the check for a common movement, short panels, and the paths of effects."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import bayesnar as bn
from bayesnar.diagnostics.intervals.methods import Settings, read_methods
from bayesnar.diagnostics.intervals.placebo import false_alarms
from bayesnar.diagnostics.intervals.placebo_result import are_too_many
from bayesnar.support.faces import behind
from benchmarks import panels
from benchmarks.common import publish, repeat

TOPIC = "placebos"
SHARED = {"a": "shared", "b": "shared"}
QUIET: dict[str, Any] = {"progress": False, "n_jobs": 1}


def share(values: Any) -> str:
    """Write a mean in percent, with its Monte Carlo error."""
    return f"{100 * np.mean(values):.1f} ± {100 * np.std(values, ddof=1) / len(values) ** 0.5:.1f}"


def excludes(result: Any, name: str, value: float = 0.0) -> bool:
    """Say whether a parameter's 95% interval leaves a value out."""
    row = result.summary().loc[name]
    return not row.lower <= value <= row.upper


def warns(result: Any) -> bool:
    """Say whether a printed result has the warning of a common movement."""
    return "stands in for a movement" in " ".join(repr(result).split())


def with_common_movement(b: float, rng: np.random.Generator) -> tuple[Any, bn.Network]:
    """Return 30 nodes and 100 periods, on a movement that they all share and that persists."""
    network = bn.Network.banded(30, 2)
    common = bn.Process(bn.Network.banded(2, 1), a=0.9, b=0.0).simulate(100, seed=rng).values[:, :1]
    return bn.Process(network, a=0.3, b=b).simulate(100, seed=rng).values + common / 2, network


@dataclass(frozen=True)
class _Test:
    b: float
    errors: str

    def __call__(self, rng: np.random.Generator) -> Any:
        model = bn.NAR(*with_common_movement(self.b, rng), errors=self.errors, pooling=SHARED)
        found = bn.placebo(model, n=39, methods=["asymptotic"], seed=rng, **QUIET)
        return found.p_value <= 0.05, excludes(model.fit(), "b[1]")


def _tests() -> pd.DataFrame:
    rows = []
    for errors in ("iid", "sar"):
        for b in (0.0, 0.05, 0.1, 0.2):
            found = repeat(f"placebo, b = {b}, {errors}", _Test(b, errors), 100 if b else 600)
            rows.append(
                {"Errors": errors, "True b": f"{b:g}"}
                | {"Placebo": share(found[:, 0]), "Plain test": share(found[:, 1])}
            )
    found = repeat("placebo, shared errors", _shared_errors, 300)
    rows.append(
        {"Errors": "sar, and truly so", "True b": "0"}
        | {"Placebo": share(found[:, 0]), "Plain test": share(found[:, 1])}
    )
    return pd.DataFrame(rows)


def _shared_errors(rng: np.random.Generator) -> Any:
    network = bn.Network.banded(30, 2)
    y = bn.Process(network, a=0.3, b=0.0, errors=bn.SAR(rho=0.6)).simulate(100, seed=rng)
    model = bn.NAR(y, network, pooling=SHARED)
    found = bn.placebo(model, n=39, methods=["asymptotic"], seed=rng, **QUIET)
    return found.p_value <= 0.05, excludes(model.fit(), "b[1]")


def fake(kind: str, time_effects: bool, rng: np.random.Generator) -> bn.NAR:
    """Return the model of cigarette sales with an invented law, or with shuffled borders."""
    real = panels.cigarettes()
    y = 100 * real.y.values
    periods, nodes = y.shape
    weights = real.network.to_sparse()
    options: dict[str, Any] = {"errors": "iid", "pooling": SHARED, "time_effects": time_effects}
    order = rng.permutation(nodes)
    if kind == "network":
        return bn.NAR(y, weights[order][:, order], **options)
    start = rng.integers(periods // 5, periods - periods // 5)
    law = np.outer(np.arange(periods) >= start, order < nodes // 2).astype(float)
    terms = [bn.Neighbours("law")]
    return bn.NAR(y, weights, exog={"law": law}, exog_lag=0, terms=terms, **options)


@dataclass(frozen=True)
class _Cigarettes:
    kind: str
    time_effects: bool

    def __call__(self, rng: np.random.Generator) -> Any:
        """Return whether the fit warns, and two false alarms for each method."""
        model = fake(self.kind, self.time_effects, rng)
        fit = model.fit()
        methods = {
            "asymptotic": fit,
            "jackknife": model.fit(cov="jackknife"),
            "cluster": model.fit(cov="cluster"),
        }
        names = ["b[1]"] * 2 if self.kind == "network" else ["gamma[law]", "neighbours_law"]
        alarms = [excludes(each, name) for each in methods.values() for name in names]
        return [warns(fit), *alarms]


def _cigarettes() -> pd.DataFrame:
    rows = []
    for time_effects in (False, True):
        for kind, names in (("law", ["Law", "Neighbours' law"]), ("network", ["Network"])):
            found = repeat(f"fake {kind} {time_effects}", _Cigarettes(kind, time_effects), 200)
            for place, name in enumerate(names):
                figures = (f"{100 * each:.0f}" for each in found.mean(axis=0)[1 + place :: 2])
                rows.append(
                    {"Placebo": name + ", with time effects" * time_effects}
                    | {"Warned": f"{100 * found[:, 0].mean():.0f}"}
                    | dict(zip(("Model", "Jackknife", "By state"), figures, strict=True))
                )
    return pd.DataFrame(rows)


_RIGHT = {
    "SAR errors, b by node": ({"errors": bn.SAR(rho=0.5)}, {}),
    "a factor, b shared": (
        {"errors": bn.Factor(loadings=np.linspace(0.5, 1.5, 20)[:, None])},
        {"errors": bn.Factor(1), "pooling": SHARED},
    ),
    "Poisson counts": (
        {"family": "poisson", "intercept": 2.0},
        {"family": "poisson", "errors": "iid", "pooling": SHARED},
    ),
}


@dataclass(frozen=True)
class _Right:
    name: str

    def __call__(self, rng: np.random.Generator) -> Any:
        truth, options = _RIGHT[self.name]
        network = bn.Network.banded(20, 2)
        x = {"x": (rng.normal(size=(100, 20)) + rng.normal(size=(100, 1))) / 2}
        y = bn.Process(network, a=0.4, b=0.3, gamma={"x": 0.3}, **truth).simulate(
            100, exog=x, seed=rng
        )
        fit = bn.NAR(y, network, exog=x, **options).fit()
        # These are the placebos of `calibrate`, without its simulation.
        methods = read_methods("asymptotic")
        found = false_alarms(
            behind(fit).spec, methods, Settings(), 0.95, 50, {"seed": rng, **QUIET}
        )
        return warns(fit), any(are_too_many(each[:, 0], 0.95) for each in found.values())


def _right_models() -> pd.DataFrame:
    found = {name: repeat(f"right {name}", _Right(name), 100) for name in _RIGHT}
    return pd.DataFrame(
        {"Model": name, "Warned": share(each[:, 0]), "Fails the placebos": share(each[:, 1])}
        for name, each in found.items()
    )


@dataclass(frozen=True)
class _Short:
    a: float
    errors: str

    def __call__(self, rng: np.random.Generator) -> Any:
        network = bn.Network.banded(500, 2)
        noise = bn.SAR(rho=0.0, sigma=np.exp(rng.normal(0, 0.5, 500)))
        y = bn.Process(network, a=self.a, b=0.1, errors=noise).simulate(8, seed=rng)
        model = bn.NAR(y, network, errors=self.errors, pooling=SHARED)
        fit = model.fit(debias=True)
        results = [
            fit,
            model.fit(debias=True, cov="cluster"),
            model.fit(debias=True, cov="jackknife"),
            fit.bootstrap(399, scheme="block", seed=rng, **QUIET),
        ]
        return [*(not excludes(each, "a[1]", self.a) for each in results), bool(fit.warnings)]


def _short_panels() -> pd.DataFrame:
    columns = "Model", "By node", "By patch", "Block bootstrap", "Warned"
    rows = []
    for a, count in ((0.5, 400), (0.8, 100)):
        for errors in ("iid", "diagonal"):
            found = repeat(f"short {a} {errors}", _Short(a, errors), count)
            figures = dict(zip(columns, map(share, found.T), strict=True))
            rows.append({"a": f"{a:g}", "Errors": errors} | figures)
    return pd.DataFrame(rows)


def _paths(rng: np.random.Generator) -> Any:
    """Return each method's coverage of the path of effects, and of a counterfactual."""
    network = bn.Network.banded(20, 2)
    law = np.outer(np.arange(150) >= 100, np.arange(20) % 2).astype(float)
    process = bn.Process(network, a=0.4, b=0.3, gamma={"law": 1.0}, errors=bn.SAR(rho=0.4))
    seed = int(rng.integers(2**32))
    y, without = (process.simulate(150, exog={"law": each}, seed=seed) for each in (law, 0 * law))
    model = bn.NAR(y, network, exog={"law": law}, pooling=SHARED)
    fit = model.fit()
    truth = process.effects(10).to_array().values[..., 1:]
    rows = []
    for result in (
        fit,
        fit.bootstrap(399, seed=rng, **QUIET),
        model.sample(500, chains=1, sampler="auto", seed=rng, **QUIET),
    ):
        path = result.effects(10, draws=400).interval().to_array().values[:, :, 1:]
        other = result.counterfactual({"law": 0 * law}, draws=400, seed=rng).interval().values[102:]
        pairs = (path, truth), (other, without.values[102:])
        rows.append([np.mean((ends[..., 0] <= v) & (v <= ends[..., 1])) for ends, v in pairs])
    return rows


def _effects() -> pd.DataFrame:
    found = repeat("paths of effects", _paths, 150)
    return pd.DataFrame(
        {"Result": name, "Path of effects": share(each[0]), "Counterfactual": share(each[1])}
        for name, each in zip(
            ("Fit", "Bootstrap", "Posterior"), found.transpose(1, 2, 0), strict=True
        )
    )


def main() -> None:
    """Write the tables."""
    if "cigarettes" in panels.folders():
        publish(TOPIC, "cigarettes", _cigarettes())
    tables = {"test": _tests, "right": _right_models, "short": _short_panels, "paths": _effects}
    for name, table in tables.items():
        publish(TOPIC, name, table())
