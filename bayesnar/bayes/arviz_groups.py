"""The groups of a posterior's ArviZ container, each from the arrays that the posterior holds."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesnar.bayes.posterior_state import PosteriorState
from bayesnar.bayes.problem import Problem
from bayesnar.data import arguments
from bayesnar.exceptions import InputError, Option, Phrase
from bayesnar.noise.error_model import ErrorModel, Extras
from bayesnar.noise.exact_likelihood import completed
from bayesnar.noise.structure import structure_of
from bayesnar.results.arviz_export import observed_data
from bayesnar.results.estimates_state import label_draws
from bayesnar.spec.catalogue import Catalogue
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.support.resources import one_thread, require_memory

_PRIOR_DRAWS = 500
_MOST_PREDICTED = 25_000_000
"""A predictive group holds about so many values at most, which is 200 MB."""
_FEWEST_PREDICTED = 100
"""It has at least so many draws, which ArviZ's predictive plots ask for."""

Member = tuple[FloatArray, ErrorModel]


class _Group(NamedTuple):
    build: Callable[[], xr.Dataset]
    size: float
    obstacle: str | None = None


class ArvizGroups:
    """Builds the groups that ArviZ's functions read, beyond the draws themselves."""

    def __init__(self, posterior: PosteriorState) -> None:
        self._posterior = posterior
        self._spec = posterior.spec
        self._chains, self._count = posterior.draws.shape[:2]

    def chosen(self, names: Any, draws: Callable[[], xr.Dataset]) -> dict[str, xr.Dataset]:
        """Return the named groups; by default, all that the model has. `draws` is the posterior."""
        groups = self._all(draws)
        if names is None:
            names = [name for name, each in groups.items() if each.obstacle is None]
        names = arguments.choices(names, "groups", groups)
        for name in names:
            if groups[name].obstacle:
                raise InputError(f"This posterior has no {name}: {groups[name].obstacle}")
        require_memory(
            3.0 * sum(groups[name].size for name in names),
            f"ArviZ's container with {', '.join(names)}",
            Phrase("Name fewer, as in ", Option("groups", ["posterior", "sample_stats"]), "."),
        )
        with one_thread():
            return {name: groups[name].build() for name in names}

    def _all(self, draws: Callable[[], xr.Dataset]) -> dict[str, _Group]:
        posterior = self._posterior
        design = self._spec.design
        total = self._chains * self._count
        size = posterior.draws.size + posterior.other_draws.size
        cells = design.response.size
        effects = "the time effects have a flat prior." if design.absorbed else None
        flat = "a flat prior cannot be drawn from." if posterior.has_flat_prior else effects
        return {
            "posterior": _Group(draws, size),
            "sample_stats": _Group(self.sample_stats, total * len(posterior.stats)),
            "observed_data": _Group(lambda: observed_data(self._spec), cells),
            "log_likelihood": _Group(self.log_likelihood, total * len(design.periods), effects),
            "log_prior": _Group(self._log_prior, size),
            "prior": _Group(self._prior, size / total * _PRIOR_DRAWS, flat),
            "prior_predictive": _Group(
                self._prior_predictive, cells * self._predicted(1, _PRIOR_DRAWS).size, flat
            ),
            "posterior_predictive": _Group(
                self._posterior_predictive,
                cells * self._chains * self._predicted(self._chains, self._count).size,
            ),
        }

    def sample_stats(self) -> xr.Dataset:
        """Return the sampler's statistics."""
        lead = {"chain": np.arange(self._chains), "draw": np.arange(self._count)}
        calm = np.zeros((self._chains, self._count), dtype=bool)
        stats = {"diverging": calm} | self._posterior.stats
        return xr.Dataset({name: (tuple(lead), each) for name, each in stats.items()}, lead)

    def log_likelihood(self) -> xr.Dataset:
        """Return each period's log-density, given its past."""
        spec = self._spec
        values = self._posterior.log_likelihoods(spec, np.arange(self._chains * self._count))
        catalogue = Catalogue({"y": ("time",)}, {"time": spec.periods})
        return label_draws(catalogue, values.reshape(self._chains, self._count, -1))

    @cached_property
    def _problem(self) -> Problem:
        return self._posterior.problem()

    def _log_prior(self) -> xr.Dataset:
        posterior = self._posterior.original
        spec = self._spec
        prior = self._problem.coefficients
        shown = {name: posterior.other_draws[..., s] for name, s in posterior.others.spans.items()}
        lead = posterior.draws.shape[:2]
        means, prior_sds = (
            np.broadcast_to(each, (*lead, each.shape[-1]))
            for each in (prior.means_of(shown), prior.prior_sds_of(shown))
        )
        of_x, of_sds = prior.log_densities(posterior.draws[..., spec.position], means, prior_sds)
        of_coefficients = np.nan_to_num(spec.report(of_x[..., : spec.layout.size], {}))
        result = label_draws(spec.catalogue, of_coefficients)[list(spec.blocks)]
        extras = prior.hyperparameters(of_x, of_sds, as_sds=True)
        for each in self._problem.errors.sampled:
            extras.append((each, each.log_prior(self._problem.priors, posterior.values[each.name])))
        return result.merge(_labelled(extras, lead))

    @cached_property
    def _prior_draws(self) -> tuple[FloatArray, FloatArray, list[Member]]:
        rng = self._rng(2)
        prior = self._problem.coefficients
        drawn = [self._problem.draw_all(rng) for _ in range(_PRIOR_DRAWS)]
        x, prior_sds, errors = zip(*drawn, strict=True)
        free = prior.natural(prior.coefficients(np.array(x)))
        return np.array(x), np.array(prior_sds), list(zip(free, errors, strict=True))

    def _prior(self) -> xr.Dataset:
        spec = self._spec
        x, prior_sds, members = self._prior_draws
        reported = np.array([spec.report(free, errors.values) for free, errors in members])
        extras = self._problem.coefficients.hyperparameters(x[None], prior_sds[None])
        for each in self._problem.errors.tails.parameters:
            extras.append((each, np.array([errors.all_values[each.name] for _, errors in members])))
        others = _labelled(extras, (1, _PRIOR_DRAWS))
        return label_draws(spec.catalogue, reported[None]).merge(others, compat="override")

    def _predicted(self, chains: int, count: int) -> IntArray:
        """Return the draws of each chain that get a panel: all, or evenly spaced ones."""
        panels = max(_MOST_PREDICTED // self._spec.design.response.size, _FEWEST_PREDICTED)
        return np.arange(0, count, max(count * chains // panels, 1))

    def _prior_predictive(self) -> xr.Dataset:
        kept = self._predicted(1, _PRIOR_DRAWS)
        members = self._prior_draws[2]
        return _predictive(self._spec, (members[k] for k in kept), 1, kept, self._rng(3))

    def _posterior_predictive(self) -> xr.Dataset:
        kept = self._predicted(self._chains, self._count)
        numbers = np.add.outer(self._count * np.arange(self._chains), kept).ravel()
        members = map(self._posterior.member, numbers)
        return _predictive(self._spec, members, self._chains, kept, self._rng(4))

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self._posterior.options.seed, stream])


def _labelled(extras: Extras, lead: tuple[int, ...]) -> xr.Dataset:
    values = np.dstack([np.empty((*lead, 0)), *(each.reshape(*lead, -1) for _, each in extras)])
    return label_draws(Catalogue.of(each for each, _ in extras), values)


def _predictive(
    spec: Specification,
    members: Iterable[Member],
    chains: int,
    draws: IntArray,
    rng: np.random.Generator,
) -> xr.Dataset:
    panels = np.empty((chains, draws.size, *spec.design.response.shape))
    for panel, (free, errors) in zip(panels.reshape(-1, *panels.shape[2:]), members, strict=True):
        panel[:] = _one_step_panel(spec, free, errors, rng)
    coords = {"chain": np.arange(chains), "draw": draws, "time": spec.periods, "node": spec.nodes}
    return xr.Dataset({"y": (tuple(coords), panels)}, coords)


def _one_step_panel(
    spec: Specification, free: FloatArray, errors: ErrorModel, rng: np.random.Generator
) -> FloatArray:
    """Draw each period afresh, given the past that was observed, as the likelihood takes it."""
    design = spec.design
    used = spec.used[design.periods]
    y = np.where(used, spec.panel.y[design.periods], 0.0)
    design = completed(design, design.centre(free), errors, rng)
    with np.errstate(over="ignore"):  # A prior's draw may give a count any mean.
        residuals = design.residuals(design.centre(free))
    if design.absorbed:
        weighting = design.terms.concentrated(structure_of(errors).weighting(design.gaps))
        residuals = weighting.purged(residuals)
    drawn = errors.on(design).redrawn(y, residuals, design.gaps, errors.draw(rng, len(y)))
    if spec.regressors.same_period:
        reduce = spec.dynamics(free).reducer()
        changes = zip(drawn - y, design.periods, strict=True)
        drawn = y + np.vstack([reduce(change[None], period) for change, period in changes])
    return np.where(used, drawn, np.nan)
