"""Run nutpie's NUTS on the fast PyMC model."""

from typing import Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc
from packaging.version import Version

from bayesnar.arrays import FloatArray
from bayesnar.bayes import compat
from bayesnar.bayes.density import Density
from bayesnar.bayes.fast import fast_model, value_and_gradient
from bayesnar.bayes.problem import Draws

_STATS = "diverging", "energy", "logp", "depth", "n_steps", "step_size", "mean_tree_accept"


def run_nuts(
    density: Density,
    seed: int,
    chains: int,
    tune: int,
    draws: int,
    target_accept: float,
    near_normal: bool,
    progress: bool,
) -> Draws:
    """Sample, and keep the finished draws if the user interrupts."""
    model, size = fast_model(density), density.size
    density(np.zeros(size))  # Load the kernels, and build the functions, before the threads start.
    functions = [value_and_gradient(model) for _ in range(chains)]
    compiled = from_pyfunc(
        size,
        lambda: functions.pop() if functions else value_and_gradient(model),
        lambda *_: lambda z: {"z": z.copy()},
        [np.dtype(float)],
        [(size,)],
        ["z"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
    )
    trace = nutpie.sample(
        compiled,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=None if density.is_heavy else 1,
        seed=int(np.random.SeedSequence(seed).generate_state(1)[0]),
        target_accept=target_accept,
        save_warmup=False,
        progress_bar=progress,
        progress_rate=1000,
        **(_short_trajectories(size) if near_normal else {}),
    )
    z, stats = compat.group(trace, "posterior")["z"].values, compat.group(trace, "sample_stats")
    kept = finished(z)
    values = density.parameters(z[kept])
    measures = {name: stats[name].values[kept] for name in _STATS if name in stats}
    interrupted = z[kept].shape[:2] != (chains, draws)
    return Draws(values.pop("x"), values.pop("spreads"), values, measures, interrupted)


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
