"""From options to a checked posterior."""

from collections.abc import Mapping
from dataclasses import replace

from bayesnar.bayes import routes
from bayesnar.bayes.execution import Running
from bayesnar.bayes.gibbs import chains
from bayesnar.bayes.gibbs.base import Sweeper
from bayesnar.bayes.gibbs.dense import DataSweeper, GramSweeper
from bayesnar.bayes.gibbs.independence_mh import IndependenceSampler
from bayesnar.bayes.gibbs.spatial_lag import CoupledSweeper
from bayesnar.bayes.posterior_state import PosteriorState
from bayesnar.bayes.priors import defaults, nickell_correction
from bayesnar.bayes.problem import Draws, Options
from bayesnar.bayes.routes import QUICKEST, Algorithm, Form, Route
from bayesnar.data import arguments
from bayesnar.exceptions import (
    BayesNARWarning,
    ConvergenceWarning,
    InputError,
    Option,
    Phrase,
    warn,
)
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.gap_bias import can_be_biased, gap_warnings
from bayesnar.frequentist.run_fit import quiet_fit
from bayesnar.noise.tails import read_tails
from bayesnar.spec import remedies
from bayesnar.spec.specification import Specification
from bayesnar.support.resources import MAX_DRAWS, one_thread, require_memory

__all__ = ["QUICKEST", "draw_posterior", "run", "sample"]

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
    posterior = draw_posterior(spec, options, running).checked(running, _gap_warnings(spec))
    for warning in posterior.warnings[len(spec.caveats()) :]:
        warn(warning)
    return posterior


def _gap_warnings(spec: Specification) -> list[BayesNARWarning]:
    """Return those of a fit: gaps bias the likelihood itself, whatever the prior."""
    if not can_be_biased(spec):
        return []
    try:
        return gap_warnings(quiet_fit(spec))
    except InputError:  # Only the prior identifies the coefficients.
        return []


def draw_posterior(
    spec: Specification, options: Options, running: Running = _HERE, fit: FitState | None = None
) -> PosteriorState:
    """Return a posterior whose convergence has not been checked yet. A `fit` may save time."""
    debias = nickell_correction.read_debias(options.debias, spec, options.priors)
    options = routes.with_sampler(spec, replace(options, debias=debias))
    _require_room(spec, options, running, errors=0)
    route = routes.choose(spec, options, fit)
    _require_room(spec, options, running, errors=route.problem.errors.count)
    with one_thread(len(spec.nodes) if route.problem.is_dense else 0):
        draws = run(route, options, running)
        if route.left_window(draws):
            route = routes.choose(spec, options, fit, left_window=True)
            draws = run(route, options, running)
        if not nickell_correction.ran_away(route.problem.coefficients, draws.x):
            return PosteriorState.of(route, options, draws, running)
    plain = draw_posterior(spec, replace(options, debias=False), running, fit)
    warning = ConvergenceWarning(
        "This posterior is not debiased: so near a unit root, the correction drove the draws away "
        "from the data. a is therefore too low, by more than its interval allows.",
        remedies.advice(*remedies.for_instability(spec)),
    )
    return replace(plain, warnings=(*plain.warnings, warning))


def run(route: Route, options: Options, running: Running = _HERE) -> Draws:
    """Draw by a route. What loads Numba or PyMC is imported only if it is needed."""
    if options.sampler == "gibbs":
        return chains.run(_sweeper(route), options, running)
    from bayesnar.bayes.nuts import run as nuts

    if route.form is Form.GRAPH:
        return nuts.on_graph(route.problem, options, running)
    if route.algorithm in (Algorithm.PRECONDITIONED_NUTS, Algorithm.SPLIT_HMC):
        return nuts.on_preconditioned(route, options, running)
    return nuts.on_density(route, options, running)


def _sweeper(route: Route) -> Sweeper:
    problem = route.problem
    if route.form is Form.PAIRS:
        from bayesnar.bayes.gibbs.factors import FactorSweeper
        from bayesnar.bayes.gibbs.sparse import SparseSweeper

        if route.algorithm is Algorithm.FACTOR_GIBBS:
            return FactorSweeper(problem)
        return SparseSweeper(problem)
    if route.algorithm is Algorithm.NODEWISE_GIBBS:
        from bayesnar.bayes.gibbs.nodewise import NodewiseSweeper

        return NodewiseSweeper(problem)
    if route.algorithm is Algorithm.SLICE_GIBBS:
        return CoupledSweeper(problem)
    if route.algorithm is Algorithm.INDEPENDENCE_MH:
        assert route.rotated is not None
        return IndependenceSampler(problem, route.rotated)
    if route.series is not None:
        return GramSweeper(problem, route.series, route.rotated)
    return DataSweeper(problem)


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
