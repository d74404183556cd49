"""From options to a checked posterior."""

from collections.abc import Mapping
from dataclasses import replace

from bayesnar.bayes import routes
from bayesnar.bayes.execution import Running
from bayesnar.bayes.gibbs import chains
from bayesnar.bayes.gibbs.base import Sweeper
from bayesnar.bayes.gibbs.dense import DenseSweeper
from bayesnar.bayes.gibbs.spatial_lag import CoupledSweeper
from bayesnar.bayes.posterior_state import PosteriorState
from bayesnar.bayes.priors import defaults, nickell_correction
from bayesnar.bayes.problem import Draws, Options, Problem
from bayesnar.bayes.sufficient_statistics import Series, as_series
from bayesnar.data import arguments
from bayesnar.exceptions import InputError, Option, Phrase, warn
from bayesnar.frequentist.fit_state import FitState
from bayesnar.noise.tails import read_tails
from bayesnar.spec.specification import Specification
from bayesnar.support.resources import MAX_DRAWS, one_thread, require_memory

QUICKEST = "auto"
"""The fastest sampler for the model: Gibbs wherever it applies, and otherwise NUTS."""

_HERE = Running()


def sample(spec: Specification, given: Options, running: Running) -> PosteriorState:
    """Check the options, sample, and raise the warnings that the draws call for."""
    tune = given.tune
    target = given.target_accept
    errors = spec.structure.with_tails(read_tails(given.noise))
    options = replace(
        given,
        draws=arguments.count(given.draws, "draws", 4, MAX_DRAWS),
        chains=arguments.count(given.chains, "chains", most=1000),
        priors=defaults.read_priors(given.priors, spec, errors),
        ridge=dict(given.ridge) if isinstance(given.ridge, Mapping) else given.ridge,
        sampler=arguments.choice(given.sampler, "sampler", ["nuts", "gibbs", "graph", QUICKEST]),
        thin=arguments.count(given.thin, "thin", most=MAX_DRAWS),
        tune=None if tune is None else arguments.count(tune, "tune", most=MAX_DRAWS),
        target_accept=None if target is None else arguments.probability(target, "target_accept"),
    )
    posterior = draw_posterior(spec, options, running).checked(running)
    for warning in posterior.warnings[len(spec.caveats()) :]:
        warn(warning)
    return posterior


def draw_posterior(
    spec: Specification, options: Options, running: Running = _HERE, fit: FitState | None = None
) -> PosteriorState:
    """Return a posterior whose convergence has not been checked yet. A `fit` may save time."""
    debias = nickell_correction.read_debias(options.debias, spec, options.priors)
    options = _with_sampler(spec, replace(options, debias=debias))
    _require_room(spec, options, running, 0)
    is_dense = not routes.is_sparse(spec, options)
    problem = Problem.pose(
        spec, options.priors, options.ridge, options.noise, is_dense, debias, fit
    )
    _require_room(spec, options, running, problem.errors.count)
    with one_thread(len(spec.nodes) * is_dense):
        series = as_series(problem) if is_dense and options.sampler != "graph" else None
        result = _run(problem, series, options, running)
        windowed = series and series.rho and not result.interrupted
        if series and windowed and not series.covers(problem, result.values[series.rho]):
            result = _run(problem, None, options, running)
        return PosteriorState.of(problem, options, result, running)


def _with_sampler(spec: Specification, options: Options) -> Options:
    """Return the options with a sampler that covers the model."""
    obstacle = chains.obstacle(spec.structure.with_tails(read_tails(options.noise)))
    if options.sampler == QUICKEST:
        return replace(options, sampler="nuts" if obstacle else "gibbs", automatic=True)
    if options.sampler == "gibbs" and obstacle:
        remedy = Option("sampler", "nuts")
        raise InputError(f"The Gibbs sampler does not cover {obstacle}. Use ", remedy, ".")
    return options


def _require_room(spec: Specification, options: Options, running: Running, errors: int) -> None:
    """Refuse draws that would not fit, with so many of the `errors`' parameters in each."""
    count = options.draws * options.chains
    size = spec.catalogue.size
    job = f"Keeping {count:,} draws"
    kept = count * (2.0 * size + errors)
    running.require_disk(kept, job)
    # NUTS holds every draw in memory, several times over, before any is thinned or stored.
    passing = count * (
        errors if options.sampler == "gibbs" else (3 + options.thin) * (size + errors)
    )
    remedy = Phrase("Keep fewer draws, with ", Option("thin", 5), " to lose little by it")
    if options.sampler == "gibbs" and not running.store:
        remedy = Phrase(remedy, ", or name a folder for them with ", Option("store"))
    require_memory(passing + (0 if running.store else kept), job, Phrase(remedy, "."))


def _sweeper(problem: Problem, series: Series | None) -> Sweeper:
    if not problem.is_dense:
        return chains.sparse_sweeper(problem)
    return DenseSweeper(problem, series) if problem.spec.is_plain else CoupledSweeper(problem)


def _run(problem: Problem, series: Series | None, options: Options, running: Running) -> Draws:
    if options.sampler == "gibbs":
        return chains.run(_sweeper(problem, series), options, running)
    from bayesnar.bayes.nuts import run
    from bayesnar.bayes.nuts.density import Density

    if options.sampler == "nuts" and Density.supports(problem):
        return run.on_density(problem, series, options, running)
    return run.on_graph(problem, options, running)
