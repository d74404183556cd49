"""Which algorithm samples a posterior, and on which form of the likelihood.

`choose` makes the whole decision, and the samplers do as its `Route` says. Every route draws from
the same posterior. ``python -m benchmarks.speed posterior-routes`` measures what each one gains.
"""

from dataclasses import dataclass, replace
from enum import StrEnum

from bayesnar.bayes.gibbs.independence_mh import IndependenceSampler
from bayesnar.bayes.priors.coefficients import CoefficientPrior
from bayesnar.bayes.problem import USE_A_FIT, Draws, Options, Problem
from bayesnar.bayes.sufficient_statistics import Rotated, Series, as_series, rotate
from bayesnar.core.linalg.log_determinant import SPARSE_NODES
from bayesnar.exceptions import InputError, Option, Phrase
from bayesnar.frequentist.fit_state import FitState
from bayesnar.noise import protocols
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.family_errors import CountErrors, FamilyErrors
from bayesnar.noise.tails import read_tails
from bayesnar.parts.distributions import Uniform
from bayesnar.spec.specification import Specification
from bayesnar.support.resources import one_thread

QUICKEST = "auto"
"""The fastest sampler for the model: Gibbs wherever it applies, and otherwise NUTS."""
FEW_COEFFICIENTS = 100
"""Up to so many, a dense Cholesky factor in every sweep is quick, and no shortcut is taken."""
LEAST_ACCEPTANCE = 0.88
"""Below this rate, as on a short panel, too many independent proposals would be rejected."""
MOST_PRECONDITIONED = 2500
"""Beyond this many parameters, finding the posterior's curvature costs more than it saves."""
HEAVY_WORK = 8_000_000
"""From so many products in a dense gradient, a posterior is large enough to be nearly normal."""


class Algorithm(StrEnum):
    """How the draws are made."""

    INDEPENDENCE_MH = "independence Metropolis-Hastings"
    SINGLE_SITE_GIBBS = "single-site Gibbs"
    BLOCKED_GIBBS = "blocked Gibbs"
    SLICE_GIBBS = "Gibbs with elliptical slice steps"
    SPARSE_GIBBS = "sparse Gibbs with Hamiltonian steps"
    FACTOR_GIBBS = "factor Gibbs with Hamiltonian steps"
    NODEWISE_GIBBS = "node-by-node Gibbs"
    NUTS = "NUTS"
    PRECONDITIONED_NUTS = "preconditioned NUTS"
    SPLIT_HMC = "split Hamiltonian Monte Carlo"
    SPARSE_NUTS = "sparse NUTS"


class Form(StrEnum):
    """What the likelihood is computed from."""

    GRAM = "Gram matrices"
    ROTATED = "rotated Gram matrices"
    PAIRS = "linked pairs of nodes"
    DATA = "the data"
    COUNTS = "the compiled count likelihood"
    FAMILY = "the family's likelihood"
    GRAPH = "PyMC's graph"


@dataclass(frozen=True, eq=False)
class Route:
    """A problem and the way to sample it.

    The Gram forms come with their `series`, and the second of them with its `rotated` variables.
    `frees_intercepts` adds the change of variables in `nuts.intercept_reparam`.
    """

    problem: Problem
    algorithm: Algorithm
    form: Form
    series: Series | None = None
    rotated: Rotated | None = None
    frees_intercepts: bool = False

    @property
    def name(self) -> str:
        """What `Posterior.route` shows."""
        return f"{self.algorithm} on {self.form}"

    def left_window(self, draws: Draws) -> bool:
        """Say whether ρ's draws came near the end of the range in which the series holds."""
        if self.series is None or not self.series.rho or draws.interrupted:
            return False
        return not self.series.covers(self.problem, draws.values[self.series.rho])


def choose(
    spec: Specification, options: Options, fit: FitState | None = None, *, left_window: bool = False
) -> Route:
    """Return the first route that covers the model, for options that `with_sampler` returned.

    One choice needs the draws themselves. If `Route.left_window` finds that they reached the end
    of a Chebyshev series, they are discarded, and this is called again with `left_window`.
    """
    sparse = is_sparse(spec, options)
    problem = _pose(spec, options, fit, dense=not sparse)
    errors = problem.errors
    is_gibbs = options.sampler == "gibbs"

    if spec.mean.edges and is_gibbs:
        return Route(problem, Algorithm.NODEWISE_GIBBS, Form.DATA)
    if options.sampler == "graph" or spec.mean.edges or not (is_gibbs or _has_density(errors)):
        return Route(problem, Algorithm.NUTS, Form.GRAPH)

    if sparse and not is_gibbs:
        frees = _intercepts_follow_loadings(problem)
        return Route(problem, Algorithm.SPARSE_NUTS, Form.PAIRS, frees_intercepts=frees)
    if sparse and protocols.loadings(errors).size:
        return Route(problem, Algorithm.FACTOR_GIBBS, Form.PAIRS)
    if sparse:
        return Route(problem, Algorithm.SPARSE_GIBBS, Form.PAIRS)

    with one_thread(len(spec.nodes)):
        series = as_series(problem) if _has_gram_form(problem) and not left_window else None
        if series is not None:
            is_small = problem.coefficients.size <= FEW_COEFFICIENTS
            if problem.coefficients.prior_groups or (is_gibbs and is_small):
                algorithm = Algorithm.BLOCKED_GIBBS if is_gibbs else Algorithm.NUTS
                return Route(problem, algorithm, Form.GRAM, series)
            rotated = rotate(problem, series)
            if not is_gibbs:
                algorithm = Algorithm.NUTS
            elif IndependenceSampler(problem, rotated).pilot_acceptance() >= LEAST_ACCEPTANCE:
                algorithm = Algorithm.INDEPENDENCE_MH
            else:
                algorithm = Algorithm.SINGLE_SITE_GIBBS
            return Route(problem, algorithm, Form.ROTATED, series, rotated)

    if is_gibbs:
        algorithm = Algorithm.BLOCKED_GIBBS if spec.is_plain else Algorithm.SLICE_GIBBS
        return Route(problem, algorithm, Form.DATA)

    is_large = _parameter_count(problem) > MOST_PRECONDITIONED
    algorithm = Algorithm.NUTS if is_large else Algorithm.PRECONDITIONED_NUTS
    is_nearly_normal = dense_work(spec) > HEAVY_WORK and not isinstance(errors, FamilyErrors)
    if is_nearly_normal and not (is_large or options.target_accept):
        algorithm = Algorithm.SPLIT_HMC
    if _is_sum_over_pairs(spec, errors):
        return Route(problem, algorithm, Form.PAIRS)
    if isinstance(errors, CountErrors):
        return Route(problem, algorithm, Form.COUNTS)
    if isinstance(errors, FamilyErrors):
        return Route(problem, algorithm, Form.FAMILY)
    return Route(problem, algorithm, Form.DATA)


def with_sampler(spec: Specification, options: Options) -> Options:
    """Return the options with ``"auto"`` resolved. Refuse Gibbs where it does not apply."""
    obstacle = gibbs_obstacle(spec, _errors(spec, options))
    if options.sampler == QUICKEST:
        return replace(options, sampler="nuts" if obstacle else "gibbs", automatic=True)
    if options.sampler == "gibbs" and obstacle:
        remedy = Option("sampler", "nuts")
        raise InputError(f"The Gibbs sampler does not cover {obstacle}. Use ", remedy, ".")
    return options


def is_sparse(spec: Specification, options: Options) -> bool:
    """Say whether a sparse route is open to the sampler, and faster than the dense ones."""
    errors = _errors(spec, options)
    pairs = protocols.linked_pairs(errors)
    if options.sampler == "graph" or pairs is None or spec.mean.edges or not _has_sparse_form(spec):
        return False
    learns_prior = bool(CoefficientPrior.build(spec, options.priors, options.ridge).prior_groups)
    if options.sampler == "nuts" and (learns_prior or not _is_sum_over_pairs(spec, errors)):
        return False
    if pairs.nodes > SPARSE_NODES:
        return True
    has_spectrum = protocols.spectrum(errors) is not None  # This needs a dense matrix.
    if options.sampler == "nuts":
        return not has_spectrum and dense_work(spec) > HEAVY_WORK
    size = spec.layout.size
    if size <= FEW_COEFFICIENTS:
        return False
    # The rough cost of one sweep, in nanoseconds. A rotated one factorises nothing.
    is_rotated = has_spectrum and not learns_prior
    dense_cost = size**2 * (0.3 if is_rotated else 10 + size / 100)
    holes = spec.design.gaps.observed.size - spec.design.gaps.nobs
    fields = len(spec.design.fields) + 1
    sparse_cost = 100_000 + len(pairs) * fields * (5 * fields + 4 * holes / pairs.nodes)
    return bool(sparse_cost < dense_cost)


def dense_work(spec: Specification) -> int:
    """Return about the number of products in one gradient from the data and a dense Σ."""
    return 4 * spec.design.response.size * len(spec.nodes)


def _errors(spec: Specification, options: Options) -> ErrorModel:
    return spec.structure.with_tails(read_tails(options.noise))


def _pose(spec: Specification, options: Options, fit: FitState | None, *, dense: bool) -> Problem:
    """Pose the problem. If dense matrices would not fit, the refusal names a route that does."""
    remedy = USE_A_FIT
    if gibbs_obstacle(spec, _errors(spec, options)) is None and _has_sparse_form(spec):
        remedy = Phrase("Use ", Option("sampler", QUICKEST), ", which has a sparse path.")
    return Problem.pose(
        spec,
        priors=options.priors,
        ridge=options.ridge,
        noise=options.noise,
        dense=dense,
        debias=options.debias,
        fit=fit,
        remedy=remedy,
    )


def gibbs_obstacle(spec: Specification, errors: ErrorModel) -> str | None:
    """Return what in a model the Gibbs sampler does not cover, if there is anything."""
    if spec.hidden:
        return "gaps='exact'"
    if errors.tails.parameters:
        return f"noise={errors.tails.name!r}"
    return None if protocols.has_gibbs_step(errors) else f"{errors.name} errors"


def _has_density(errors: ErrorModel) -> bool:
    """Say whether the errors have a gradient, and each of their parameters a transform."""
    has_gradient = isinstance(errors, FamilyErrors) or protocols.has_gradient(errors)
    return has_gradient and all(each.has_transform for each in errors.sampled)


def _has_sparse_form(spec: Specification) -> bool:
    """Say whether, given any factors, only linked nodes and a few coefficients are coupled."""
    errors = spec.structure
    if protocols.linked_pairs(errors) is None or spec.mean.time_effects or spec.hidden:
        return False
    levels = [spec.layout.levels[k] for k in spec.regressors.same_period]
    return not levels or not ("node" in levels or protocols.loadings(errors).size)


def _is_sum_over_pairs(spec: Specification, errors: ErrorModel) -> bool:
    """Say whether the likelihood is a sum over linked pairs, which a gap at a link spoils."""
    pairs = protocols.linked_pairs(errors)
    if pairs is None or errors.tails.parameters or not spec.is_plain:
        return False
    return len(pairs) == pairs.nodes or not spec.design.gaps.any


def _has_gram_form(problem: Problem) -> bool:
    """Say whether the model is a normal regression with Σ = σ²·Σ₀(ρ).

    With gaps the series holds only in a window of ρ, to which only a uniform prior can be cut.
    """
    errors = problem.errors
    if errors.tails.parameters or protocols.spectrum(errors) is None or not problem.spec.is_plain:
        return False
    is_uniform = all(isinstance(problem.priors[name], Uniform) for name in problem.ranges)
    return is_uniform or not problem.spec.design.gaps.any


def _intercepts_follow_loadings(problem: Problem) -> bool:
    """Say whether the loadings are unknown, and each node has its own intercept."""
    spec = problem.spec
    by_node = spec.regressors.constant and spec.layout.levels[-1] == "node"
    return bool(by_node and any(each.name == "loadings" for each in problem.errors.sampled))


def _parameter_count(problem: Problem) -> int:
    """Return about the number of variables that NUTS moves."""
    prior = problem.coefficients
    design = problem.spec.design
    time_effects = len(design.periods) if design.absorbed else 0
    return prior.size + len(prior.prior_groups) + problem.errors.count + time_effects
