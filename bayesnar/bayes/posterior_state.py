"""What lies behind a `Posterior`: its draws on the data's scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.bayes import arviz_compat, sandwich_adjustment
from bayesnar.bayes.checks import rhat_ess, sensitivity
from bayesnar.bayes.checks.convergence import convergence_warnings
from bayesnar.bayes.execution import Running, by_entries, pieces
from bayesnar.bayes.priors import defaults
from bayesnar.bayes.priors.coefficients import CoefficientPrior
from bayesnar.bayes.problem import Draws, Options, Problem
from bayesnar.bayes.routes import Route, gibbs_obstacle
from bayesnar.core.regression.blocks import Blocks, t_scales
from bayesnar.exceptions import (
    BayesNARWarning,
    BoundaryWarning,
    ConvergenceWarning,
    InputError,
    silenced,
    warn,
)
from bayesnar.families.limits import require_normal
from bayesnar.frequentist.covariance import time_blocks
from bayesnar.frequentist.covariance.cluster_robust import ClusterCovariance
from bayesnar.frequentist.covariance.clusters import Clusters, is_short_and_wide, patches
from bayesnar.frequentist.covariance.options import CovarianceChoice, CovarianceRequest
from bayesnar.frequentist.edges.estimates import EdgeCovariance
from bayesnar.frequentist.estimators.penalties import read_ridge
from bayesnar.frequentist.estimators.routes import fit_route
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.resampling import Resampler
from bayesnar.frequentist.run_fit import (
    persistence_warnings,
    point_fit,
    quiet_fit,
    unsettled_debiasing,
    with_covariance,
)
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.exact_likelihood import log_likelihoods
from bayesnar.noise.tails import Tails, read_tails
from bayesnar.parts.distributions import Flat, Prior
from bayesnar.results.estimates_state import pooled
from bayesnar.results.result_state import Ensemble, ResultState
from bayesnar.results.stability import instability_warnings
from bayesnar.spec.catalogue import Catalogue
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.support.resources import one_thread, require_memory


@dataclass(frozen=True, eq=False)
class PosteriorState(ResultState):
    """Draws, by chain, of the reported entries, of all the errors' `values`, and of `others`.

    An adjusted posterior has `blocks` or `clusters`, and keeps what was `sampled`. `route` names
    the route that ran, unless it was saved before routes had names.
    """

    spec: Specification
    options: Options
    errors: ErrorModel
    draws: FloatArray
    values: dict[str, FloatArray]
    others: Catalogue
    other_draws: FloatArray
    stats: dict[str, Any]
    priors: dict[str, str]
    warnings: tuple[BayesNARWarning, ...]
    sampled: "PosteriorState | None" = None
    blocks: Blocks | None = None
    route: str | None = None
    clusters: Clusters | None = None

    kinds = ("eti", "hdi")
    origin = saved_as = "posterior"

    @classmethod
    def of(cls, route: Route, options: Options, draws: Draws, running: Running) -> "PosteriorState":
        """Put a sampler's output on the data's scale."""
        problem = route.problem
        spec = problem.spec
        prior = problem.coefficients
        lead = draws.x.shape[:2]
        errors, values, extras = problem.errors.summarise(draws.values)
        extras = prior.hyperparameters(draws.x, draws.prior_sds) + extras
        reported = running.array(*lead, spec.catalogue.size)
        for piece in pieces(draws.x):
            own = errors.values | {name: each[piece] for name, each in values.items()}
            reported[piece] = spec.report(prior.natural(prior.coefficients(draws.x[piece])), own)
        # The caveat about unstructured errors' intervals is about EGLS, which takes Σ̂ as known.
        caveats = errors.caveats(len(spec.design.periods))
        raised = [*spec.caveats(), *(each for each in caveats if isinstance(each, BoundaryWarning))]
        if problem.is_debiasing_cut:
            raised.append(unsettled_debiasing(spec))
        if draws.interrupted:
            text = (
                f"Sampling was interrupted: {lead[0]} chains of {lead[1]} draws are kept, and the "
                "unfinished ones dropped."
            )
            raised.append(ConvergenceWarning(text))
        return cls(
            spec,
            options,
            errors.with_tails(Tails()),
            reported,
            values,
            Catalogue.of(each for each, _ in extras),
            np.dstack([np.empty((*lead, 0)), *(each.reshape(*lead, -1) for _, each in extras)]),
            draws.stats,
            problem.describe(),
            tuple(raised),
            route=route.name,
        )

    def checked(
        self, running: Running, further: Sequence[BayesNARWarning] = ()
    ) -> "PosteriorState":
        """Return it with the warnings of its convergence and stability, and any `further`."""
        table = self._convergence(running)
        errors = self.errors.with_tails(read_tails(self.options.noise))
        gibbs_applies = (
            self.options.sampler != "gibbs" and gibbs_obstacle(self.spec, errors) is None
        )
        raised = convergence_warnings(table, self.divergences, len(self.draws), gibbs_applies)
        raised += instability_warnings(self.spec, self.free)
        if self.options.debias:
            raised += persistence_warnings(self.spec, self.free)
        result = replace(self, warnings=(*self.warnings, *raised, *further))
        result.__dict__.update(convergence=table, estimate=self.estimate)
        return result

    @property
    def original(self) -> "PosteriorState":
        """The draws as they were sampled."""
        return self.sampled or self

    @cached_property
    def estimate(self) -> FloatArray:  # type: ignore[override]
        draws = self.original.draws
        return by_entries(lambda own: own[0, 0] + (own - own[0, 0]).mean(axis=(0, 1)), draws)

    @cached_property
    def std_errors(self) -> FloatArray:  # type: ignore[override]
        return by_entries(lambda own: (own - own[0, 0]).std(axis=(0, 1), ddof=1), self.draws)

    @cached_property
    def law(self) -> ErrorModel:
        tails = read_tails(self.options.noise)
        means = {
            each.name: self.values[each.name].mean()
            for each in tails.parameters
            if each.name in self.values
        }
        return super().law.with_tails(tails.at(means))

    @cached_property
    def convergence(self) -> pd.DataFrame:
        """R-hat and the effective sample sizes."""
        if self.sampled is not None:  # The adjustment's own noise would hide poor mixing.
            return self.sampled.convergence
        return self._convergence(Running())

    def _convergence(self, running: Running) -> pd.DataFrame:
        parts = [rhat_ess.convergence(each, running) for each in (self.draws, self.other_draws)]
        measures = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        table = pd.DataFrame(measures, self.catalogue.rows.append(self.others.rows))
        again = self.others.rows.isin(self.catalogue.rows)
        return table[np.append(np.ones(self.catalogue.size, dtype=bool), ~again)]

    @property
    def divergences(self) -> int:
        """The number of divergent transitions."""
        return int(np.sum(self.stats.get("diverging", 0)))

    @property
    def variant(self) -> str:
        return ", ".join(["debiased"] * bool(self.options.debias) + ["adjusted"] * bool(self.t_df))

    @property
    def t_df(self) -> int | None:
        units = self.blocks or self.clusters
        return None if units is None else units.df

    def bounds(self, prob: float, kind: str) -> FloatArray:
        return (arviz_compat.hdi if kind == "hdi" else arviz_compat.equal_tailed)(self.draws, prob)

    def _prior(self) -> tuple[CoefficientPrior, FloatArray]:
        """Return the coefficients' prior, and the posterior median of each learned prior sd."""
        prior = CoefficientPrior.build(self.spec, self.options.priors, self.options.ridge)
        medians = by_entries(lambda own: np.median(pooled(own), axis=0), self.other_draws)
        return prior, prior.prior_sds_of(
            {name: medians[s] for name, s in self.others.spans.items()}
        )

    def problem(self) -> Problem:
        """Return the model with its priors, less any debiasing."""
        options = self.options
        return Problem.pose(self.spec, options.priors, options.ridge, options.noise, dense=False)

    @property
    def has_flat_prior(self) -> bool:
        """Whether any block has one."""
        return any(isinstance(each, Flat) for each in self._prior()[0].by_block.values())

    @property
    def own_priors(self) -> dict[str, Prior]:
        """The priors that the user chose, beyond those that the model's parts declare."""
        usual = defaults.read_priors("weak", self.spec, self.sampled_spec.structure)
        chosen = self.options.priors.items()
        return {name: each for name, each in chosen if repr(each) != repr(usual.get(name))}

    @cached_property
    def sampled_spec(self) -> Specification:
        """The model with any tails that the options of sampling added."""
        structure = self.spec.structure.with_tails(read_tails(self.options.noise))
        is_same = structure.tails == self.spec.structure.tails
        return self.spec if is_same else replace(self.spec, structure=structure)

    @property
    def ridge(self) -> dict[str, float]:
        """The weight of each block's ridge, unless it is learned."""
        return read_ridge(self.options.ridge, self.spec, "auto")

    @cached_property
    def maximum(self) -> FitState | None:
        """The fit of the same likelihood, if the data alone identify it."""
        try:
            with silenced():
                return quiet_fit(self.sampled_spec, "ml")
        except InputError:
            return None

    @cached_property
    def _debiased(self) -> FitState:
        """The fit of a model with edges, which stands in for its posterior under a flat prior."""
        with silenced():
            return quiet_fit(self.spec)

    def prior_sensitivity(self) -> pd.DataFrame:
        """Return how far the prior moves each coefficient, and what the user gave a prior."""
        require_normal(self.spec.family, "prior sensitivity")
        if self.spec.mean.edges:
            table = sensitivity.against_debiased(self, self._debiased)
        else:
            table = sensitivity.against_flat(*self._prior(), self)
        names = [name for name in self.errors.reported if name in self.own_priors]
        if not names:
            return table
        of_errors = sensitivity.of_errors(self.problem(), self, self.maximum, names)
        return pd.concat([table, of_errors.drop(columns="move")])

    def prior_shifts(self, maximum: FitState) -> FloatArray:
        """Return how far the prior moves each entry from a `maximum`, beyond its own pooling."""
        spec = self.spec
        if spec.mean.edges:
            return spec.report(self.free - maximum.free, {})
        penalty = maximum.solution.penalty
        errors = self.errors
        moves = sensitivity.compared(*self._prior(), self, penalty)[0]
        shifts = spec.report(moves, {})
        names = [name for name in errors.reported if name in errors.free]
        maximum = with_covariance(maximum, CovarianceRequest())
        table = sensitivity.of_errors(self.problem(), self, maximum, names)
        spans = (spec.catalogue.spans[name] for name in names)
        shifts[[k for span in spans for k in range(span.start, span.stop)]] = table["move"]
        return shifts

    def adjusted(self, blocks: time_blocks.BlockCount) -> "PosteriorState":
        """Return the draws with the spread that blocks of time show."""
        if self.sampled is not None:
            return self.sampled.adjusted(blocks)
        if self.spec.mean.edges:
            return self._adjusted_by_entry(blocks)
        if is_short_and_wide(self.spec, blocks) and not self._prior()[0].informative.any():
            return self._adjusted_by_patches()
        spec = self.spec
        design = self.spec.design
        lead = self.draws.shape[:2]
        count = time_blocks.read_blocks(
            blocks, len(design.periods), time_blocks.FEWEST_TO_DRAW_FROM
        )
        prior, prior_sds = self._prior()
        running = Running.like(self.draws)
        if not running.store:
            require_memory(self.draws.size, "Adjusting the draws", "Keep fewer of them.")
        values = {name: pooled(each) for name, each in self.values.items()}
        rng = np.random.default_rng([self.options.seed, 1])
        numbers = np.arange(np.prod(lead))

        def working(piece: tuple[int, slice]) -> FloatArray:
            return prior.working(self.draws[piece][:, spec.position])

        mean = sum(working(piece).sum(axis=0) for piece in pieces(self.draws)) / numbers.size
        draws = running.array(*self.draws.shape)
        others = self.other_draws.copy()
        maximum = self.maximum if fit_route(self.sampled_spec, "ml").maximises_errors else None
        with one_thread(len(spec.nodes)):
            found = sandwich_adjustment.adjust(
                self, maximum, prior, prior_sds, numbers.size, values, count, rng
            )
            values = {name: v.reshape(*lead, *v.shape[1:]) for name, v in found.values.items()}
            for piece in pieces(draws):
                own = working(piece)
                change = found.change(own - mean, numbers.reshape(lead)[piece])
                errors = self.errors.values | {name: each[piece] for name, each in values.items()}
                draws[piece] = spec.report(prior.natural(own + change), errors)
                for name, each in prior.learned_means(change @ found.follow.T).items():
                    others[piece][:, self.others.spans[name]] += each.reshape(len(own), -1)
        for name in values.keys() & self.others.spans.keys():
            others[..., self.others.spans[name]] = values[name].reshape(*lead, -1)
        draws[..., time_blocks.without_figure(spec, found.lost)] = np.nan
        raised = time_blocks.block_warnings(spec, found.blocks, found.lost)
        for warning in raised:
            warn(warning)
        moved = replace(self, draws=draws, values=values, other_draws=others, blocks=found.blocks)
        return replace(moved, warnings=(*self.warnings, *raised), sampled=self)

    def _adjusted_by_entry(self, blocks: time_blocks.BlockCount) -> "PosteriorState":
        """Widen each coefficient as the jackknife widens the debiased fit's. Σ's draws stay."""
        require_memory(2.0 * self.draws.size, "Adjusting the draws", "Keep fewer of them.")
        fit = self._debiased
        periods = len(self.spec.periods)
        count = time_blocks.read_blocks(blocks, periods, time_blocks.FEWEST_TO_DRAW_FROM)
        with one_thread(len(self.spec.nodes)):
            cut = time_blocks.cut(fit.edge_estimates.others, count)
            robust, plain = (
                EdgeCovariance(fit.edge_estimates, fit.errors, choice).variances()
                for choice in (CovarianceChoice("jackknife", cut), fit.cov)
            )
        first = self.spec.source.size
        ratios = self.spec.report(np.sqrt(robust / plain), {})[:first]
        rng = np.random.default_rng([self.options.seed, 1])
        tails = t_scales(rng, len(pooled(self.draws)), cut.df).reshape(len(self.draws), -1, 1)
        draws = np.array(self.draws)
        centre = self.estimate[:first]
        draws[..., :first] = centre + (draws[..., :first] - centre) * ratios * tails
        return replace(self, draws=draws, blocks=cut, sampled=self)

    def _adjusted_by_patches(self) -> "PosteriorState":
        """Give the shared coefficients the spread that patches of nodes show. The rest get none."""
        spec = self.spec
        require_memory(self.draws.size, "Adjusting the draws", "Keep fewer of them.")
        with silenced(), one_thread(len(spec.nodes)):
            fit = point_fit(self.sampled_spec, "ml", debias=bool(self.options.debias))
            covariance = ClusterCovariance(fit.solution, fit.errors, patches(spec))
            rng = np.random.default_rng([self.options.seed, 1])
            moves = covariance.draw_measured(rng, len(pooled(self.draws)))
        measured = spec.position[covariance.measured]
        draws = np.array(self.draws)
        draws[..., spec.position[covariance.lost]] = np.nan
        moved = self.estimate[measured] + moves - moves.mean(axis=0)
        draws[..., measured] = moved.reshape(*draws.shape[:2], -1)
        return replace(self, draws=draws, clusters=covariance.clusters, sampled=self)

    def spaced(self, most: int) -> IntArray:
        """Return the numbers of at most so many evenly spaced draws."""
        total = len(pooled(self.draws))
        return np.linspace(0, total - 1, min(most, total)).round().astype(int)

    def choose(self, count: int, rng: np.random.Generator) -> IntArray:
        """Return the numbers of random draws, none again before all were used."""
        return np.resize(rng.permutation(len(pooled(self.draws))), count)

    def member(self, number: int) -> tuple[FloatArray, ErrorModel]:
        """Return one draw's free coefficients and errors."""
        where = divmod(number, self.draws.shape[1])
        values = {name: each[where] for name, each in self.values.items()}
        return self.free_of(self.draws[where]), self.law.at(**values)

    def log_likelihoods(self, spec: Specification, numbers: IntArray) -> FloatArray:
        """Return the log-density of each period of `spec`, of shape (draw, period)."""
        design = spec.design
        rows = []
        if spec.mean.time_effects:
            raise InputError(
                "Time effects have a flat prior, so a period has no predictive density. Compare "
                "such models with backtest."
            )
        require_memory(
            3.0 * len(numbers) * len(design.periods), "The log-likelihood", "Use fewer draws."
        )
        with one_thread():
            for coefficients, errors in map(self.original.member, numbers):
                own = log_likelihoods(design, design.centre(coefficients), errors)
                rows.append(own + design.terms.period_values(coefficients))
        return np.array(rows)

    def resampler(self, scheme: str) -> Resampler:
        """Return what simulates panels like the data from the posterior mean."""
        return Resampler(self.spec, self.free, self.law, scheme)

    def ensemble(self, count: int, rng: np.random.Generator, vary: bool) -> Ensemble:
        members = [(self.free, self.law)] * count
        if vary:
            members = [self.member(number) for number in self.choose(count, rng)]
        stock: list[FloatArray] = []

        def shocks() -> FloatArray:
            if not stock:  # Each member's Σ is factorised once for several periods.
                stock.extend(np.swapaxes([errors.draw(rng, 8) for _, errors in members], 0, 1))
            return stock.pop()

        scalars = [name for name, each in self.values.items() if each.ndim == 2]
        own = {name: np.array([[e.all_values[name]] for _, e in members]) for name in scalars}
        return Ensemble(
            np.array([each for each, _ in members]), shocks, lambda k: members[k][1], own
        )

    def mean_members(self, ensemble: Ensemble) -> FloatArray:
        if np.all(ensemble.coefficients == self.free):
            return self.free[None]
        return pooled(self.original.draws)[self.spaced(4000)][:, self.spec.position]
