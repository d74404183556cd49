"""From options to a checked posterior."""

from collections.abc import Mapping
from dataclasses import replace

from bayesnar.bayes.gibbs.chains import Gibbs
from bayesnar.bayes.prior import defaults
from bayesnar.bayes.problem import Draws, Options, Problem
from bayesnar.bayes.sample import Sample
from bayesnar.bayes.series import Series, as_series
from bayesnar.data import arguments
from bayesnar.exceptions import InputError, Option, warn
from bayesnar.noise.tails import read_tails
from bayesnar.spec.specification import Specification
from bayesnar.support.resources import MAX_DRAWS, one_thread, require_memory

QUICKEST = "quickest"
"""A sampler for many small posteriors: Gibbs, which needs no compiling, wherever it applies."""


def sample(spec: Specification, given: Options, progress: bool) -> Sample:
    """Check the options, sample, and raise the warnings that the draws call for."""
    tune, target = given.tune, given.target_accept
    errors = spec.structure.with_tails(read_tails(given.noise))
    options = replace(
        given,
        draws=arguments.count(given.draws, "draws", 4, MAX_DRAWS),
        chains=arguments.count(given.chains, "chains", most=1000),
        priors=defaults.read_priors(given.priors, spec, errors),
        ridge=dict(given.ridge) if isinstance(given.ridge, Mapping) else given.ridge,
        sampler=arguments.choice(given.sampler, "sampler", ["nuts", "gibbs", "graph"]),
        tune=None if tune is None else arguments.count(tune, "tune", most=MAX_DRAWS),
        target_accept=None if target is None else arguments.probability(target, "target_accept"),
    )
    posterior = draw_posterior(spec, options, progress).checked()
    for warning in posterior.warnings[len(spec.caveats()) :]:
        warn(warning)
    return posterior


def draw_posterior(spec: Specification, options: Options, progress: bool = False) -> Sample:
    """Return a posterior whose convergence has not been checked yet."""
    count = options.draws * options.chains
    keeping = f"Keeping {count:,} draws", "Use fewer draws."
    require_memory(8.0 * count * spec.catalogue.size, *keeping)
    problem = Problem.pose(spec, options.priors, options.ridge, options.noise)
    require_memory(count * (8.0 * spec.catalogue.size + 4 * problem.errors.count), *keeping)
    obstacle = Gibbs.obstacle(problem)
    if options.sampler == QUICKEST:
        options = replace(options, sampler="nuts" if obstacle else "gibbs")
    elif options.sampler == "gibbs" and obstacle:
        remedy = Option("sampler", "nuts")
        raise InputError(f"The Gibbs sampler does not cover {obstacle}. Use ", remedy, ".")
    with one_thread(len(spec.nodes)):
        series = None if options.sampler == "graph" else as_series(problem)
        result = _run(problem, series, options, progress)
        windowed = series and series.rho and not result.interrupted
        if series and windowed and not series.covers(problem, result.values[series.rho]):
            result = _run(problem, None, options, progress)
        return Sample.of(problem, options, result)


def _run(problem: Problem, series: Series | None, options: Options, progress: bool) -> Draws:
    if options.sampler == "gibbs":
        return Gibbs(problem, series).run(options, progress)
    from bayesnar.bayes.nuts import run
    from bayesnar.bayes.nuts.density import Density

    if options.sampler == "nuts" and Density.supports(problem):
        return run.on_density(problem, series, options, progress)
    return run.on_graph(problem, options, progress)
