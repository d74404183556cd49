"""What each of a posterior's routes gains over the one that would otherwise run.

The gain is the ratio of effective draws per second of processor time, for the parameter that mixes
worst in its bulk or its tails. The time runs from the first estimate to the last draw. A route is
worth its code if it gains at least 1.5 times where it is chosen.
"""

import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import bayesnar as bn
from bayesnar.bayes import routes, run_sampler
from bayesnar.bayes.execution import Running
from bayesnar.bayes.posterior_state import PosteriorState
from bayesnar.bayes.priors.defaults import read_priors
from bayesnar.bayes.problem import Options
from bayesnar.bayes.routes import Form
from bayesnar.support.faces import behind
from bayesnar.support.resources import one_thread
from benchmarks.speed.measure import panel

CHAINS = 2
_ONE_CORE = Running(n_jobs=1)


@dataclass(frozen=True)
class Way:
    """How to reach a route: `patches` of the module `routes`, and `changes` of what it chooses."""

    patches: dict[str, Any] = field(default_factory=dict)
    changes: dict[str, Any] = field(default_factory=dict)
    sampler: str | None = None


@dataclass(frozen=True)
class Contest:
    """The route that is chosen for a model, against the `other`, in so many `turns`."""

    shortcut: str
    case: str
    model: Callable[[], bn.NAR]
    sampler: str
    other: Way
    draws: int = 1000
    turns: int = 3
    priors: str = "weak"
    noise: str = "normal"


def spatial(nodes: int, periods: int, gaps: float = 0.0, errors: Any = "sar") -> bn.NAR:
    """Return a model of a panel with SAR errors."""
    y, weights, _ = panel(nodes, periods, gaps=gaps)
    return bn.NAR(y, weights, errors=errors)


def factors(nodes: int, periods: int) -> bn.NAR:
    """Return a model with two factors."""
    truth = bn.Factor(loadings=np.random.default_rng(0).uniform(size=(nodes, 2)))
    y, weights, _ = panel(nodes, periods, errors=truth)
    return bn.NAR(y, weights, errors=bn.Factor(2))


def counts(nodes: int, periods: int) -> bn.NAR:
    """Return a model of negative binomial counts."""
    network = bn.Network.banded(nodes, 2)
    process = bn.Process(
        network, a=0.4, b=0.3, intercept=1.0, family="negative_binomial", dispersion=0.3
    )
    return bn.NAR(process.simulate(periods, seed=1), network, family="negative_binomial")


def heavy_tails(nodes: int, periods: int) -> bn.NAR:
    """Return a model with t tails and a variance for each node."""
    network = bn.Network.banded(nodes, 2)
    y = bn.Process(network, a=0.3, b=0.3).simulate(periods, df=5, seed=1)
    return bn.NAR(y, network, errors="diagonal")


_DENSE = Way({"is_sparse": lambda *_: False})
_NO_GRAM = Way({"_has_gram_form": lambda _: False})
CONTESTS = [
    Contest(
        shortcut="Gram matrices",
        case="SAR, 30 nodes, 400 periods, 3% gaps",
        model=partial(spatial, 30, 400, gaps=0.03),
        sampler="gibbs",
        other=_NO_GRAM,
    ),
    Contest(
        shortcut="Gram matrices",
        case="SAR, 30 nodes, 400 periods, 3% gaps, hierarchical",
        model=partial(spatial, 30, 400, gaps=0.03),
        sampler="nuts",
        other=_NO_GRAM,
        draws=500,
        priors="hierarchical",
    ),
    Contest(
        shortcut="Rotation",
        case="SAR, 200 nodes, 400 periods",
        model=partial(spatial, 200, 400),
        sampler="nuts",
        other=Way({"rotate": lambda *_: None}, {"form": Form.GRAM}),
    ),
    Contest(
        shortcut="Independent proposals",
        case="SAR, 100 nodes, 400 periods",
        model=partial(spatial, 100, 400),
        sampler="gibbs",
        other=Way({"LEAST_ACCEPTANCE": np.inf}),
    ),
    Contest(
        shortcut="Single-site sweep",
        case="SAR, 100 nodes, 10 periods",
        model=partial(spatial, 100, 10),
        sampler="gibbs",
        other=Way({"FEW_COEFFICIENTS": np.inf}),
    ),
    Contest(
        shortcut="Sparse sweep",
        case="SAR, 150 nodes, 200 periods, hierarchical",
        model=partial(spatial, 150, 200),
        sampler="gibbs",
        other=_DENSE,
        draws=500,
        priors="hierarchical",
    ),
    Contest(
        shortcut="Factor sweep",
        case="Two factors, 100 nodes, 200 periods",
        model=partial(factors, 100, 200),
        sampler="gibbs",
        other=_DENSE,
        draws=500,
    ),
    Contest(
        shortcut="Sparse whitening",
        case="SAR, 500 nodes, 200 periods",
        model=partial(spatial, 500, 200),
        sampler="nuts",
        other=_DENSE,
        draws=500,
    ),
    Contest(
        shortcut="Linked pairs",
        case="Two factors, 40 nodes, 400 periods",
        model=partial(factors, 40, 400),
        sampler="nuts",
        other=Way(changes={"form": Form.DATA}),
        draws=500,
    ),
    Contest(
        shortcut="Compiled counts",
        case="Negative binomial, 50 nodes, 400 periods",
        model=partial(counts, 50, 400),
        sampler="nuts",
        other=Way(changes={"form": Form.FAMILY}),
        draws=300,
    ),
    Contest(
        shortcut="Laplace preconditioner",
        case="t tails, node variances, 40 nodes, 200 periods",
        model=partial(heavy_tails, 40, 200),
        sampler="nuts",
        other=Way({"MOST_PRECONDITIONED": 0}),
        draws=500,
        noise="student",
    ),
    Contest(
        shortcut="Intercepts freed from loadings",
        case="Two factors, 500 nodes, 60 periods",
        model=partial(factors, 500, 60),
        sampler="nuts",
        other=Way(changes={"frees_intercepts": False}),
        draws=500,
    ),
    Contest(
        shortcut="Own density",
        case="SAR, 30 nodes, 400 periods",
        model=partial(spatial, 30, 400),
        sampler="nuts",
        other=Way(sampler="graph"),
        turns=1,
    ),
]


def gains() -> list[dict[str, str]]:
    """Return the gain of each shortcut."""
    return [gain(contest) for contest in CONTESTS]


def gain(contest: Contest) -> dict[str, str]:
    """Run the two routes by turns, and return the median gain and its range."""
    model = contest.model()
    ways = (Way(), contest.other)
    for way in ways:
        if way.sampler != "graph":  # Its compiling is part of every run.
            _efficiency(replace(contest, draws=20), model, way, seed=0, tune=20)
    gains = []
    for seed in range(1, contest.turns + 1):
        (name, chosen), (other_name, other) = (
            _efficiency(contest, model, way, seed=seed) for way in ways
        )
        gains.append(chosen / other)
    return {
        "Shortcut": contest.shortcut,
        "Route": name,
        "Next route": "the same, without it" if other_name == name else other_name,
        "Case": contest.case,
        "Gain": f"{np.median(gains):.1f}",
        "Range": f"{min(gains):.1f} to {max(gains):.1f}",
    }


def _efficiency(
    contest: Contest, model: bn.NAR, way: Way, seed: int, tune: int | None = None
) -> tuple[str, float]:
    """Return the route's name, and its effective draws per second of processor time."""
    spec = behind(model)
    options = Options(
        draws=contest.draws,
        chains=CHAINS,
        priors=read_priors(contest.priors, spec, spec.structure),
        sampler=way.sampler or contest.sampler,
        noise=contest.noise,
        seed=seed,
        tune=tune,
    )
    with ExitStack() as stack, one_thread():
        for name, value in way.patches.items():
            stack.enter_context(mock.patch.object(routes, name, value))
        start = _processor_time()
        route = replace(routes.choose(spec, options), **way.changes)
        draws = run_sampler.run(route, options, _ONE_CORE)
        seconds = _processor_time() - start
    table = PosteriorState.of(route, options, draws, _ONE_CORE).convergence
    return route.name, min(table.ess_bulk.min(), table.ess_tail.min()) / seconds


def _processor_time() -> float:
    """Return the seconds that this process has used, with any compiler that it ran."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system
