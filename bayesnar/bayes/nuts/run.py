"""Run nutpie's NUTS: on the accelerated density, or on PyMC's graph with automatic gradients."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from packaging.version import Version

from bayesnar.bayes.execution import Running, whole_chains
from bayesnar.bayes.nuts import split_hmc
from bayesnar.bayes.nuts.density import Density
from bayesnar.bayes.nuts.laplace_preconditioner import (
    LaplacePreconditioner,
    LogDensity,
)
from bayesnar.bayes.problem import Draws, Options, Problem
from bayesnar.bayes.routes import FEW_COEFFICIENTS, Algorithm, Route
from bayesnar.io import inference_data
from bayesnar.parallel import workers
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import one_thread

_ROW = "all_parameters"
_STATS = "diverging", "energy", "logp", "depth", "n_steps", "step_size", "mean_tree_accept"
_MOST_AT_DEPTH_THREE = 600

Trace = dict[str, Any]
"""The draws and the sampler's statistics, each with the leading axes (chain, draw)."""


def on_density(route: Route, options: Options, running: Running) -> Draws:
    """Sample in whitened variables. It needs no compiling, and little tuning."""
    density = Density(route)
    density(np.zeros(density.size))  # Load the kernels before the threads start.
    prior = route.problem.coefficients
    is_quadratic = route.series is not None or route.algorithm is Algorithm.SPARSE_NUTS
    settings: dict[str, Any]
    if prior.prior_groups or not is_quadratic:
        settings = {"tune": 600, "target_accept": 0.9}
    elif options.target_accept or prior.size <= FEW_COEFFICIENTS:
        settings = {"tune": 300, "target_accept": 0.8}
    else:
        settings = {"tune": 150, "target_accept": 0.8} | _short_trajectories(density.size)
    cores = workers.local_count(running.n_jobs, options.chains) if density.is_heavy else 1
    settings["cores"] = cores
    run = _in_processes if workers.is_remote() and options.chains > 1 else _run_density
    trace = run(density, density.size, options, running, settings)
    return _read(trace, density.parameters, options)


def on_preconditioned(route: Route, options: Options, running: Running) -> Draws:
    """Sample a likelihood that has no Gram form, where each step is dear."""
    density = Density(route)
    size = density.size
    preconditioned = LaplacePreconditioner.of(density, size)
    settings = {"tune": 300, "target_accept": 0.9, "cores": 1}
    if route.algorithm is Algorithm.SPLIT_HMC:
        trace = _in_processes(preconditioned, size, options, running, settings, _run_split)
    elif (density.is_heavy or workers.is_remote()) and options.chains > 1:
        trace = _in_processes(preconditioned, size, options, running, settings)
    else:
        trace = _run_density(preconditioned, size, options, running, settings)
    return _read(trace, lambda u: density.parameters(preconditioned.place(u)), options)


def _in_processes(
    density: LogDensity,
    size: int,
    options: Options,
    running: Running,
    settings: dict[str, Any],
    run: Callable[..., Trace] | None = None,
) -> Trace:
    """Give each chain a process: threads would wait for one another in Python."""
    seeds = np.random.SeedSequence(options.seed).generate_state(options.chains).tolist()
    each = [replace(options, chains=1, seed=seed) for seed in seeds]
    chain = partial(run or _run_density, density, size, running=Running(), settings=settings)
    done: list[Trace] = []
    for trace in whole_chains(chain, each, running):
        done.append(trace)
        if not np.isfinite(trace[_ROW]).all():  # Without workers, the chain is interrupted.
            break
    if not done:
        raise KeyboardInterrupt
    return {name: np.concatenate([trace[name] for trace in done]) for name in done[0]}


def _run_density(
    density: LogDensity, size: int, options: Options, running: Running, settings: dict[str, Any]
) -> Trace:
    compiled = _nutpie().compiled_pyfunc.from_pyfunc(
        size,
        lambda: density,
        lambda *_: lambda z: {_ROW: z.copy()},
        [np.dtype(float)],
        [(size,)],
        [_ROW],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
    )
    return _run(compiled, options, running, settings)


def _run_split(density: LogDensity, size: int, options: Options, **_: Any) -> Trace:
    rng = np.random.default_rng(options.seed)
    count = options.draws * options.thin
    with one_thread():
        draws, stats = split_hmc.chain(density, size, count, options.tune or split_hmc.TUNE, rng)
    return _thinned(
        {name: each[None] for name, each in (stats | {_ROW: draws}).items()}, options.thin
    )


def _nutpie() -> Any:
    inference_data.import_arviz()
    import nutpie.compiled_pyfunc

    return nutpie


def on_graph(problem: Problem, options: Options, running: Running) -> Draws:
    """Sample the plain graph, which takes about a minute to compile."""
    from bayesnar.bayes.pymc_model.model import Graph

    graph = Graph(problem, standardised=True)
    compiled = _nutpie().compile_pymc_model(graph.with_output(_ROW), var_names=[_ROW])
    settings = {"tune": 1000, "target_accept": 0.9}
    settings["cores"] = workers.local_count(running.n_jobs, options.chains)
    return _read(_run(compiled, options, running, settings), graph.parameters, options)


def _run(compiled: Any, options: Options, running: Running, settings: dict[str, Any]) -> Trace:
    """Call nutpie with a route's `settings`, over which the user's own take precedence."""
    settings = settings | {
        "tune": options.tune or settings["tune"],
        "target_accept": options.target_accept or settings["target_accept"],
    }
    with one_thread():  # Each chain has a core to itself.
        trace = _nutpie().sample(
            compiled,
            draws=options.draws * options.thin,
            chains=options.chains,
            seed=int(np.random.SeedSequence(options.seed).generate_state(1)[0]),
            save_warmup=False,
            progress_bar=running.progress,
            progress_rate=1000,
            **settings,
        )
    stats = inference_data.group(trace, "sample_stats")
    measures = {name: stats[name].values for name in _STATS if name in stats}
    measures[_ROW] = inference_data.group(trace, "posterior")[_ROW].values
    return _thinned(measures, options.thin)


def _thinned(trace: Trace, thin: int) -> Trace:
    """Keep the last of every so many draws, and mark it as diverging if any of them was."""
    kept = {name: np.ascontiguousarray(each[:, thin - 1 :: thin]) for name, each in trace.items()}
    chains, count = kept["diverging"].shape
    kept["diverging"] = trace["diverging"][:, : count * thin].reshape(chains, count, thin).any(2)
    return kept


def _read(trace: Trace, read: Callable[..., Any], options: Options) -> Draws:
    """Return the parameters. If the user interrupted, keep the finished draws."""
    kept = finished(trace[_ROW])
    with one_thread():
        x, prior_sds, values = read(trace[_ROW][kept])
    measures = {name: each[kept] for name, each in trace.items() if name != _ROW}
    return Draws(x, prior_sds, values, measures, x.shape[:2] != (options.chains, options.draws))


def _short_trajectories(size: int) -> dict[str, Any]:
    """Return the settings that suit a posterior which is all but standard normal.

    Full-length trajectories would land opposite their start, which helps means but slows the
    spreads that intervals rest on. These move a quarter of the way round, on average.
    """
    if _has_exact_normal():
        # This integrator is exact for a standard normal, so its steps need not shrink with size.
        return {
            "exact_normal_trajectory": True,
            "max_step_size": 0.8,
            "target_integration_time": 2.8,
        }
    # Steps shrink as the variables grow many.
    return {"maxdepth": 3 if size <= _MOST_AT_DEPTH_THREE else 4}


def _has_exact_normal() -> bool:
    """Say whether nutpie has the integrator. Its last release for Python 3.11 does not."""
    return Version(_nutpie().__version__) >= Version("0.16.11")


def finished(z: FloatArray) -> tuple[Any, slice]:
    """Return the chains, and their common length, that keep the most finished draws."""
    lengths = np.isfinite(z).all(axis=2).sum(axis=1)
    length = max(lengths, key=lambda each: each * np.sum(lengths >= each), default=0)
    if length < 4:
        raise KeyboardInterrupt
    whole = lengths.min() == length  # A slice then copies nothing.
    return slice(None) if whole else np.flatnonzero(lengths >= length), slice(length)
