"""Run nutpie's NUTS: on the accelerated density, or on PyMC's graph with automatic gradients."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from packaging.version import Version

from bayesnar.bayes import arviz_compat
from bayesnar.bayes.execution import Running, whole_chains
from bayesnar.bayes.nuts.density import Density
from bayesnar.bayes.nuts.laplace_preconditioner import (
    MOST_ROUNDED,
    LaplacePreconditioner,
    LogDensity,
)
from bayesnar.bayes.problem import Draws, Options, Problem
from bayesnar.bayes.sufficient_statistics import Series
from bayesnar.parallel import workers
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import one_thread

_ROW = "all_parameters"
_STATS = "diverging", "energy", "logp", "depth", "n_steps", "step_size", "mean_tree_accept"

Trace = dict[str, Any]
"""The draws and the sampler's statistics, each with the leading axes (chain, draw)."""


def on_density(
    problem: Problem, series: Series | None, options: Options, running: Running
) -> Draws:
    """Sample in whitened variables. It needs no compiling, and little tuning."""
    density = Density(problem, series)
    density(np.zeros(density.size))  # Load the kernels before the threads start.
    if problem.is_dense and series is None and density.size <= MOST_ROUNDED:
        return _on_rounded(density, options, running)
    simple = (series is not None or not problem.is_dense) and not problem.coefficients.families
    near_normal = simple and not options.target_accept and problem.coefficients.size > 100
    settings = {
        "tune": options.tune or (150 if near_normal else 300 if simple else 600),
        "target_accept": options.target_accept or (0.8 if simple else 0.9),
        "cores": workers.local_count(running.n_jobs, options.chains) if density.is_heavy else 1,
        **(_short_trajectories(density.size) if near_normal else {}),
    }
    remote = workers.is_remote() and options.chains > 1
    run = _in_processes if remote else _run_density
    trace = run(density, density.size, options, running, settings)
    return _read(trace, density.parameters, options)


def _on_rounded(density: Density, options: Options, running: Running) -> Draws:
    """Sample a likelihood that has no Gram form, where each step is dear."""
    rounded = LaplacePreconditioner.of(density, density.size)
    size = density.size
    is_large = density.is_heavy and not (options.target_accept or density.is_skewed)
    settings = {
        "tune": options.tune or (120 if is_large else 300),
        "target_accept": options.target_accept or (0.7 if is_large else 0.9),
        "cores": 1,
        **({"maxdepth": 3 if size <= 600 else 4} if is_large else {}),
    }
    if (density.is_heavy or workers.is_remote()) and options.chains > 1:
        trace = _in_processes(rounded, size, options, running, settings)
    else:
        trace = _run_density(rounded, size, options, running, settings)
    return _read(trace, lambda u: density.parameters(rounded.place(u)), options)


def _in_processes(
    density: LogDensity, size: int, options: Options, running: Running, settings: dict[str, Any]
) -> Trace:
    """Give each chain a process: threads would wait for one another in Python."""
    seeds = np.random.SeedSequence(options.seed).generate_state(options.chains).tolist()
    each = [replace(options, chains=1, seed=seed) for seed in seeds]
    chain = partial(_run_density, density, size, running=Running(), settings=settings)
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


def _nutpie() -> Any:
    arviz_compat.import_arviz()
    import nutpie.compiled_pyfunc

    return nutpie


def on_graph(problem: Problem, options: Options, running: Running) -> Draws:
    """Sample the plain graph, which takes about a minute to compile."""
    from bayesnar.bayes.pymc_model.model import Graph

    graph = Graph(problem, standardised=True)
    compiled = _nutpie().compile_pymc_model(graph.with_output(_ROW), var_names=[_ROW])
    settings = {"tune": options.tune or 1000, "target_accept": options.target_accept or 0.9}
    settings["cores"] = workers.local_count(running.n_jobs, options.chains)
    return _read(_run(compiled, options, running, settings), graph.parameters, options)


def _run(compiled: Any, options: Options, running: Running, settings: dict[str, Any]) -> Trace:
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
    stats = arviz_compat.group(trace, "sample_stats")
    measures = {name: stats[name].values for name in _STATS if name in stats}
    measures[_ROW] = arviz_compat.group(trace, "posterior")[_ROW].values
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
        x, spreads, values = read(trace[_ROW][kept])
    measures = {name: each[kept] for name, each in trace.items() if name != _ROW}
    return Draws(x, spreads, values, measures, x.shape[:2] != (options.chains, options.draws))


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
    return {"maxdepth": 3 if size <= 600 else 4}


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
