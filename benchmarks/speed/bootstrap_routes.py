"""What each fast route of a bootstrap or a jackknife gains over the next one that would serve."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from joblib import parallel_config

import bayesnar as bn
from bayesnar.core.regression.blocks import Blocks
from bayesnar.frequentist.bootstrap.residual import Refitter
from bayesnar.frequentist.bootstrap.residual_no_gaps import NoGapsBootstrap
from bayesnar.frequentist.bootstrap.routes import bootstrap_route
from bayesnar.frequentist.estimators.gls_steps import solve
from bayesnar.support.faces import behind
from bayesnar.support.resources import one_thread
from benchmarks.speed.measure import gain, gain_row, panel

BLOCKS = 12
SHARED = {"a": "shared", "b": "shared"}


def _fit(nodes: int, periods: int, gaps: float = 0.0, **options: Any) -> bn.Fit:
    y, weights, _ = panel(nodes, periods, gaps=gaps)
    return bn.NAR(y, weights, **options).fit()


def _compiled_loops(case: str, fit: bn.Fit) -> dict[str, str]:
    state = behind(fit)
    assert bootstrap_route(state, "residual").kind is NoGapsBootstrap
    compiled = NoGapsBootstrap.of(state, "residual")
    general = Refitter.of(state, "residual")
    with one_thread():
        ratio = gain(
            lambda: compiled(np.random.default_rng(0), compiled.batch_size),
            lambda: general(np.random.default_rng(0), general.batch_size),
        )
    return gain_row("Compiled loops", "The general residual bootstrap", case, ratio)


def _by_blocks(case: str, fit: bn.Fit) -> Iterator[dict[str, str]]:
    """Set sums of the blocks' normal equations against a new regression at the same weights."""
    solution = behind(fit).solution
    periods = len(solution.design.periods)
    blocks = Blocks.equal(periods, BLOCKS)
    drawn = np.random.default_rng(0).multinomial(BLOCKS, np.full(BLOCKS, 1 / BLOCKS), 50)
    left_out = 1 - np.eye(BLOCKS, dtype=int)

    def refit(all_counts: np.ndarray) -> None:
        for counts in all_counts:
            rows = np.repeat(np.arange(periods), np.repeat(counts, blocks.lengths))
            solve(solution.design.take(rows), solution.weighting.take(rows), solution.penalty)

    def recount() -> None:
        equations = solution.by_block(blocks)
        for counts in drawn:
            equations.recounted(counts)

    with one_thread():
        bootstrap = gain(recount, lambda: refit(drawn))
        jackknife = gain(lambda: solution.by_block(blocks).jackknife(), lambda: refit(left_out))
    yield gain_row("Block bootstrap by blocks", "Refitting 50 replicates", case, bootstrap)
    yield gain_row("Jackknife by blocks", f"Refitting {BLOCKS} times", case, jackknife)


def _threads(work: str, case: str, job: Callable[[], Any]) -> dict[str, str]:
    """This compares wall times, so it needs two idle cores."""

    def alone() -> None:
        with parallel_config(n_jobs=1):
            job()

    return gain_row(f"Two threads: {work}", "One thread", case, gain(job, alone, time.perf_counter))


def gains() -> Iterator[dict[str, str]]:
    """Yield the gain of each route in each case."""
    small = _fit(10, 200)
    usual = _fit(100, 400)
    gapped = _fit(100, 400, gaps=0.03)
    shared = _fit(100, 400, pooling=SHARED)
    large = _fit(300, 400)
    yield _compiled_loops("N = 10, T = 200", small)
    yield _compiled_loops("N = 100, T = 400", usual)
    yield _compiled_loops("N = 100, T = 400, shared a and b", shared)
    yield _compiled_loops("N = 300, T = 400", large)
    yield from _by_blocks("N = 10, T = 200", small)
    yield from _by_blocks("N = 100, T = 400", usual)
    yield from _by_blocks("N = 100, T = 400, 3% gaps", gapped)
    yield from _by_blocks("N = 100, T = 400, shared a and b", shared)
    yield _threads(
        "bootstrap", "N = 100, T = 400", lambda: usual.bootstrap(999, seed=1, progress=False)
    )
