"""From options to a checked posterior."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesnar.arrays import Seed
from bayesnar.bayes import defaults
from bayesnar.bayes.compat import import_arviz
from bayesnar.bayes.gibbs import Gibbs, refuse_unsupported, supports
from bayesnar.bayes.posterior import Options, Posterior
from bayesnar.bayes.problem import Draws, Problem
from bayesnar.bayes.series import Series, as_series
from bayesnar.data import arguments
from bayesnar.exceptions import warn
from bayesnar.replicates import progress_bar
from bayesnar.resources import MAX_DRAWS, one_thread, require_memory
from bayesnar.results.specification import Specification

QUICKEST = "quickest"
"""A sampler for many small posteriors: Gibbs, which needs no compiling, wherever it applies."""


def sample(
    spec: Specification,
    draws: int,
    chains: int,
    priors: Any,
    ridge: Any,
    sampler: str,
    noise: str,
    seed: Seed,
    progress: bool,
    tune: int | None,
    target_accept: float | None,
) -> Posterior:
    """Check the options, sample, and raise the warnings that the draws call for."""
    if isinstance(ridge, Mapping):
        ridge = dict(ridge)
    options = Options(
        draws=arguments.count(draws, "draws", 4, MAX_DRAWS),
        chains=arguments.count(chains, "chains", most=1000),
        priors=defaults.read_priors(priors, spec, noise == "student"),
        ridge=ridge,
        sampler=arguments.choice(sampler, "sampler", ["nuts", "gibbs"]),
        noise=noise,
        seed=arguments.entropy(seed),
        tune=None if tune is None else arguments.count(tune, "tune", most=MAX_DRAWS),
        target_accept=None
        if target_accept is None
        else arguments.probability(target_accept, "target_accept"),
    )
    posterior = draw_posterior(spec, options, progress)._checked()
    for warning in posterior.warnings[len(spec.caveats()) :]:
        warn(warning)
    return posterior


def draw_posterior(spec: Specification, options: Options, progress: bool = False) -> Posterior:
    """Return a posterior whose convergence has not been checked yet."""
    count = options.draws * options.chains
    require_memory(
        8.0 * count * spec.catalogue.size, f"Keeping {count:,} draws", "Use fewer draws."
    )
    problem = Problem.pose(spec, options.priors, options.ridge, options.noise)
    require_memory(
        count * (8.0 * spec.catalogue.size + 4 * problem.errors.count),
        f"Keeping {count:,} draws",
        "Use fewer draws.",
    )
    with one_thread(len(spec.nodes)):
        if options.sampler == QUICKEST:
            options = replace(options, sampler="gibbs" if supports(problem) else "nuts")
        if options.sampler == "gibbs":
            refuse_unsupported(problem)
        series = as_series(problem)
        result = _run(problem, series, options, progress)
        windowed = series is not None and "rho" in result.values and not result.interrupted
        if windowed and series is not None and not series.covers(problem, result.values["rho"]):
            result = _run(problem, None, options, progress)
        return Posterior._from_draws(problem, options, result)


def _run(problem: Problem, series: Series | None, options: Options, progress: bool) -> Draws:
    simple = series is not None and not problem.coefficients.families
    if options.sampler == "gibbs":
        tune = options.tune or (50 if simple else 250)
        seeds = np.random.SeedSequence(options.seed).spawn(options.chains)
        with progress_bar(tune + options.draws, "Gibbs", progress, "sweep") as bar:
            return Gibbs(problem, series).run(seeds, tune, options.draws, bar.update)
    import_arviz()
    from bayesnar.bayes.density import Density
    from bayesnar.bayes.nuts import run_nuts

    near_normal = simple and options.target_accept is None and problem.coefficients.size > 100
    tune = options.tune or (150 if near_normal else 300 if simple else 600)
    target = options.target_accept or (0.8 if simple else 0.9)
    density, sizes = Density(problem, series), (options.chains, tune, options.draws)
    with one_thread():  # Each chain has a core to itself.
        return run_nuts(density, options.seed, *sizes, target, near_normal, progress)
