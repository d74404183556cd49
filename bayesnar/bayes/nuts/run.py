"""Run nutpie's NUTS: on the accelerated density, or on PyMC's graph with automatic gradients."""

from collections.abc import Callable
from typing import Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc
from packaging.version import Version

from bayesnar.bayes import compat
from bayesnar.bayes.nuts.density import Density
from bayesnar.bayes.problem import Draws, Options, Problem
from bayesnar.bayes.series import Series
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import one_thread

_ROW = "all_parameters"
_STATS = "diverging", "energy", "logp", "depth", "n_steps", "step_size", "mean_tree_accept"


def on_density(problem: Problem, series: Series | None, options: Options, progress: bool) -> Draws:
    """Sample in whitened variables. It needs no compiling, and little tuning."""
    density = Density(problem, series)
    simple = series is not None and not problem.coefficients.families
    size = density.size
    near_normal = simple and not options.target_accept and problem.coefficients.size > 100
    density(np.zeros(size))  # Load the kernels before the threads start.
    compiled = from_pyfunc(
        size,
        lambda: density,
        lambda *_: lambda z: {_ROW: z.copy()},
        [np.dtype(float)],
        [(size,)],
        [_ROW],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
    )
    settings = {
        "tune": options.tune or (150 if near_normal else 300 if simple else 600),
        "target_accept": options.target_accept or (0.8 if simple else 0.9),
        "cores": None if density.is_heavy else 1,
        **(_short_trajectories(size) if near_normal else {}),
    }
    return _sample(compiled, density.parameters, options, progress, settings)


def on_graph(problem: Problem, options: Options, progress: bool) -> Draws:
    """Sample the plain graph, which takes about a minute to compile."""
    from bayesnar.bayes.graph.model import Graph

    graph = Graph(problem)
    compiled = nutpie.compile_pymc_model(graph.with_output(_ROW), var_names=[_ROW])
    settings = {"tune": options.tune or 1000, "target_accept": options.target_accept or 0.9}
    return _sample(compiled, graph.parameters, options, progress, settings)


def _sample(
    compiled: Any,
    read: Callable[..., Any],
    options: Options,
    progress: bool,
    settings: dict[str, Any],
) -> Draws:
    """Sample, and keep the finished draws if the user interrupts."""
    with one_thread():  # Each chain has a core to itself.
        trace = nutpie.sample(
            compiled,
            draws=options.draws,
            chains=options.chains,
            seed=int(np.random.SeedSequence(options.seed).generate_state(1)[0]),
            save_warmup=False,
            progress_bar=progress,
            progress_rate=1000,
            **settings,
        )
        z = compat.group(trace, "posterior")[_ROW].values
        stats = compat.group(trace, "sample_stats")
        kept = finished(z)
        x, spreads, values = read(z[kept])
    measures = {name: stats[name].values[kept] for name in _STATS if name in stats}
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
    return Version(nutpie.__version__) >= Version("0.16.11")


def finished(z: FloatArray) -> tuple[Any, slice]:
    """Return the chains, and their common length, that keep the most finished draws."""
    lengths = np.isfinite(z).all(axis=2).sum(axis=1)
    length = max(lengths, key=lambda each: each * np.sum(lengths >= each), default=0)
    if length < 4:
        raise KeyboardInterrupt
    return np.flatnonzero(lengths >= length), slice(length)
