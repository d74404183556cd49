"""The posterior's result."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.arrays import FloatArray, Seed
from bayesnar.bayes import adjustment, compat, factors, mixing, predictive, sensitivity
from bayesnar.bayes.coefficient_prior import CoefficientPrior
from bayesnar.bayes.convergence import convergence_warnings
from bayesnar.bayes.distributions import Prior, prior_from, prior_record
from bayesnar.bayes.problem import Draws, Problem
from bayesnar.core.blocks import Blocks
from bayesnar.core.errors import Errors
from bayesnar.data import arguments
from bayesnar.exceptions import (
    BayesNARWarning,
    BoundaryWarning,
    ConvergenceWarning,
    InputError,
    warn,
)
from bayesnar.frequentist import blocking
from bayesnar.frequentist.resampling import Resampler
from bayesnar.resources import MAX_DRAWS, one_thread, require_memory
from bayesnar.results import records
from bayesnar.results.catalogue import Catalogue
from bayesnar.results.display import Card
from bayesnar.results.estimates import label_draws, pooled
from bayesnar.results.process import student_scales
from bayesnar.results.result import Ensemble, Result
from bayesnar.results.specification import Specification
from bayesnar.results.stability import instability_warnings
from bayesnar.results.storage import Record


@dataclass(frozen=True, kw_only=True)
class Options:
    """The checked arguments of `NAR.sample`. `priors` holds those that are not the weak ones."""

    draws: int
    chains: int
    priors: dict[str, Prior]
    ridge: Any = None
    sampler: str = "gibbs"
    noise: str = "normal"
    seed: int
    tune: int | None = None
    target_accept: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """Posterior means, standard deviations and credible intervals.

    Attributes
    ----------
    warnings
        The warnings that sampling raised. They follow the posterior into every comparison.

    Examples
    --------
    >>> posterior = model.sample(500, sampler="gibbs", seed=1, progress=False)
    >>> list(posterior.convergence())
    ['r_hat', 'ess_bulk', 'ess_tail']
    """

    _spec: Specification
    _options: Options
    _errors: Errors
    _draws: FloatArray
    _values: dict[str, FloatArray]
    _others: Catalogue
    _other_draws: FloatArray
    _stats: dict[str, Any]
    _priors: dict[str, str]
    warnings: tuple[BayesNARWarning, ...]
    _sampled: "Posterior | None" = None
    """For an adjusted posterior, the one that the sampler drew."""
    _blocks: Blocks | None = None

    _kinds = ("eti", "hdi")
    _origin = _saved_as = "posterior"

    @classmethod
    def _from_draws(cls, problem: Problem, options: Options, draws: Draws) -> "Posterior":
        """Put a sampler's output on the data's scale, and align any loadings."""
        spec, prior, lead = problem.spec, problem.coefficients, draws.x.shape[:2]
        values, point = dict(draws.values), {}
        catalogue, others = prior.hyperparameters(draws.x, draws.spreads)
        variables, coords = dict(catalogue.variables), dict(catalogue.coords)
        for name, each in values.items():
            if name == "loadings":
                point[name] = factors.central_loadings(pooled(each))
            else:
                point[name] = each.mean(axis=(0, 1))
        errors = problem.errors.with_values(point)
        if "nu" in values:
            variables["nu"], others["nu"] = (), values["nu"]
        if "loadings" in problem.priors:
            values["loadings"] = factors.align(values["loadings"], point["loadings"])
            sigma = (
                values["sigma"].reshape(*lead, -1)
                if "sigma" in values
                else errors.values()["sigma"]
            )
            variables |= {"factor_share": (), "node_factor_share": ("node",)}
            others["factor_share"], others["node_factor_share"] = factors.variance_share(
                values["loadings"], sigma
            )
        if "matrix" in values:
            variables["error_sd"] = ("node",)
            others["error_sd"] = np.sqrt(np.einsum("cdii->cdi", values["matrix"]))
        coefficients = spec.design.uncentre(prior.coefficients(pooled(draws.x))).reshape(*lead, -1)
        flat = [np.empty((*lead, 0)), *(others[name].reshape(*lead, -1) for name in variables)]
        # The caveat about unstructured errors' intervals is about EGLS, which takes Σ̂ as known.
        about_errors = [
            w for w in errors.caveats(len(spec.design.periods)) if isinstance(w, BoundaryWarning)
        ]
        raised: list[BayesNARWarning] = [*spec.caveats(), *about_errors]
        if draws.interrupted:
            text = (
                f"Sampling was interrupted: {lead[0]} chains of {lead[1]} draws are kept, and the "
                "unfinished ones dropped."
            )
            raised.append(ConvergenceWarning(text))
        return cls(
            spec,
            options,
            errors,
            spec.report(coefficients, errors.values() | values),
            values,
            Catalogue(variables, coords),
            np.concatenate(flat, axis=-1),
            draws.stats,
            problem.describe(),
            tuple(raised),
        )

    def _checked(self) -> "Posterior":
        """Return the posterior with the warnings that its convergence and stability call for."""
        raised = convergence_warnings(self._convergence, self.divergences, len(self._draws))
        raised += instability_warnings(self._spec.dynamics(self._free))
        result = replace(self, warnings=(*self.warnings, *raised))
        result.__dict__["_convergence"] = self._convergence
        return result

    @cached_property
    def _estimate(self) -> FloatArray:  # type: ignore[override]
        draws = self._as_sampled._draws
        return np.asarray(draws[0, 0] + (draws - draws[0, 0]).mean(axis=(0, 1)))

    @cached_property
    def _std_errors(self) -> FloatArray:  # type: ignore[override]
        return np.asarray((self._draws - self._estimate).std(axis=(0, 1), ddof=1))

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        if self._sampled is not None:  # The adjustment's own noise would hide poor mixing.
            return self._sampled._convergence
        draws = np.concatenate([self._draws, self._other_draws], axis=-1)
        return pd.DataFrame(
            mixing.convergence(draws), self._catalogue.rows.append(self._others.rows)
        )

    def _bounds(self, prob: float, kind: str) -> FloatArray:
        return (compat.hdi if kind == "hdi" else compat.equal_tailed)(self._draws, prob)

    @property
    def _as_sampled(self) -> "Posterior":
        return self._sampled or self

    @property
    def blocks(self) -> int | None:
        """For an adjusted posterior, the number of blocks of time that its spread rests on."""
        return None if self._blocks is None else len(self._blocks)

    @property
    def _t_df(self) -> int | None:
        return None if self.blocks is None else self.blocks - 1

    def adjusted(self, *, blocks: blocking.BlockCount = "auto") -> "Posterior":
        """Return a posterior with the same centre, whose spread allows for a wrong likelihood.

        The part of the spread that comes from the data is replaced by the jackknife's, and the
        prior's part stays. That holds for sums and averages of coefficients too. A hierarchy's
        means, ``rho`` and ``sigma`` are adjusted with them; the other hyperparameters, and
        loadings or an unstructured Σ, are left as they were sampled.

        Parameters
        ----------
        blocks
            A number of equal blocks of time. By default the data choose them.

        Returns
        -------
        Posterior
            With as many draws. Its `convergence`, `log_likelihood` and `prior_sensitivity` are
            still those of the sampled draws. The same posterior always gives the same result.

        Examples
        --------
        >>> posterior = model.sample(500, sampler="gibbs", seed=1, progress=False)
        >>> posterior.adjusted().params.identical(posterior.params)
        True
        """
        source, spec = self._as_sampled, self._spec
        design, options, lead = spec.design, self._options, self._draws.shape[:2]
        count = blocking.read_blocks(blocks, len(design.periods), blocking.FEWEST_TO_DRAW_FROM)
        prior = CoefficientPrior.build(spec, options.priors, options.ridge)
        spreads = sensitivity.median_spreads(source)
        with one_thread(len(spec.nodes)):
            found = adjustment.adjust(
                adjustment.Centre(spec, source._residuals, source._errors, source._df),
                prior,
                spreads,
                design.centre(pooled(source._draws)[:, spec.position]) - design.centre(self._free),
                {name: pooled(each) for name, each in source._values.items()},
                count,
                np.random.default_rng([options.seed, 1]),
            )
        values = {name: each.reshape(*lead, *each.shape[1:]) for name, each in found.values.items()}
        change = (design.uncentring[0] @ found.coefficients.T).T.reshape(*lead, -1)
        draws = spec.report(
            source._draws[..., spec.position] + change, self._errors.values() | values
        )
        draws[..., blocking.without_figure(spec, found.lost)] = np.nan
        others = source._other_draws.copy()
        for name, each in prior.learned_means(found.means).items():
            others[..., self._others.spans[name]] += each.reshape(*lead, -1)
        raised = blocking.block_warnings(spec, found.blocks, found.lost)
        for warning in raised:
            warn(warning)
        return source._with_adjustment(found.blocks, draws, values, others, tuple(raised))

    def _with_adjustment(
        self,
        blocks: Blocks,
        draws: FloatArray,
        values: dict[str, FloatArray],
        others: FloatArray,
        raised: tuple[BayesNARWarning, ...],
    ) -> Self:
        return replace(
            self,
            _draws=draws,
            _values=values,
            _other_draws=others,
            warnings=(*self.warnings, *raised),
            _sampled=self,
            _blocks=blocks,
        )

    @property
    def draws(self) -> xr.Dataset:
        """The draws of `params` over (``chain``, ``draw``), as ArviZ takes them."""
        return label_draws(self._catalogue, self._draws)

    @property
    def hyperparameters(self) -> xr.Dataset:
        """Draws of what else the model learns, where it has it.

        ``a_mean``, ``a_sd`` and the like for a hierarchy; ``ridge_a`` and the like for a learned
        ridge; ``nu``; ``factor_share`` and ``node_factor_share``; ``error_sd`` if unstructured.
        """
        return label_draws(self._others, self._other_draws)

    @property
    def idata(self) -> Any:
        """All the draws, the sampler's statistics and y, in the installed ArviZ's container."""
        draws = xr.merge([self.draws, self.hyperparameters], join="exact", compat="override")
        lead = {dim: draws[dim] for dim in ("chain", "draw")}
        stats = {"diverging": np.zeros(self._draws.shape[:2], dtype=bool)} | self._stats
        labelled = {name: (tuple(lead), each) for name, each in stats.items()}
        groups = {
            "posterior": draws,
            "sample_stats": xr.Dataset(labelled, lead),
            "observed_data": self._spec.panel.series().to_dataset(),
        }
        return compat.inference_data(groups)

    @property
    def priors(self) -> dict[str, str]:
        """Each parameter's prior, as text."""
        return dict(self._priors)

    @property
    def seed(self) -> int:
        """The seed that was given, or drawn if none was."""
        return self._options.seed

    @property
    def divergences(self) -> int:
        """The number of divergent transitions after tuning."""
        return int(np.sum(self._stats.get("diverging", 0)))

    def convergence(self) -> pd.DataFrame:
        """Return R-hat and bulk and tail effective sample sizes, with the hyperparameters'."""
        return self._convergence.copy()

    def summary(self, prob: float = 0.95, *, kind: str | None = None) -> pd.DataFrame:
        """Return a table with one row for each parameter, with its convergence."""
        table = super().summary(prob, kind=kind)
        return table.assign(
            **{name: each.to_numpy()[: len(table)] for name, each in self._convergence.items()}
        )

    @property
    def loadings(self) -> xr.DataArray:
        """Draws of the factor loadings, each rotated to lie nearest to their common centre."""
        if "loadings" not in self._values:
            raise InputError(
                f"This posterior has no estimated loadings: its errors are {self._errors.name}."
            )
        values = self._values["loadings"]
        coords = {"node": self._spec.nodes, "factor": pd.Index(np.arange(1, values.shape[-1] + 1))}
        flat = values.reshape(*values.shape[:2], -1)
        return label_draws(Catalogue({"loadings": tuple(coords)}, coords), flat)["loadings"]

    def error_covariance(self) -> pd.DataFrame:
        """Return the posterior mean of Σ, from at most 1,000 evenly spaced draws."""
        chosen = self._spaced(1000)
        with one_thread():
            mean = sum(self._member(number)[1].covariance() for number in chosen) / len(chosen)
        return pd.DataFrame(mean, self._spec.nodes, self._spec.nodes)

    def _spaced(self, most: int) -> Any:
        total = self._draws.shape[0] * self._draws.shape[1]
        return np.linspace(0, total - 1, min(most, total)).round().astype(int)

    def _member(self, number: int) -> tuple[FloatArray, Errors, float | None]:
        """Return one draw's free coefficients, Σ, and degrees of freedom."""
        where = divmod(number, self._draws.shape[1])
        values = {name: each[where] for name, each in self._values.items()}
        return (
            self._free_of(self._draws[where]),
            self._errors.with_values(values),
            values.get("nu"),
        )

    def log_likelihood(self) -> xr.DataArray:
        """Return the log-density of each period given its past, over (chain, draw, time)."""
        spec, lead = self._spec, self._draws.shape[:2]
        values = self._log_likelihoods(spec, np.arange(lead[0] * lead[1]))
        coords = {"time": spec.panel.timeline.index[spec.design.periods]}
        return label_draws(Catalogue({"y": ("time",)}, coords), values.reshape(*lead, -1))["y"]

    def _log_likelihoods(self, spec: Specification, numbers: Any) -> FloatArray:
        design, rows = spec.design, []
        require_memory(
            3.0 * len(numbers) * len(design.periods), "The log-likelihood", "Use fewer draws."
        )
        with one_thread():
            for coefficients, errors, df in map(self._as_sampled._member, numbers):
                residuals = design.residuals(design.centre(coefficients))
                rows.append(errors.weighting(design.gaps).log_likelihoods(residuals, df))
        return np.array(rows)

    def posterior_predictive(
        self, n: int = 200, *, seed: Seed = None
    ) -> predictive.PredictiveCheck:
        """Simulate `n` whole panels from the posterior, and set the data beside them.

        Each keeps the covariates, the first values and the gaps.
        """
        rng = np.random.default_rng(arguments.entropy(seed))
        numbers = self._choose(arguments.count(n, "n", 2, MAX_DRAWS), rng)
        return predictive.check(
            "Posterior", self._spec, map(self._member, numbers), len(numbers), rng
        )

    def prior_sensitivity(self) -> pd.DataFrame:
        """Return how much the prior moves each coefficient, with Σ at its posterior mean.

        ``shift`` is the posterior mean less the flat prior's, in the latter's standard deviations.
        ``sd_ratio`` is the posterior's standard deviation over the flat prior's. Both are NaN
        if the data alone do not identify the coefficients.
        """
        return sensitivity.against_flat(self._as_sampled)

    @property
    def _df(self) -> float | None:
        return self._values["nu"].mean() if "nu" in self._values else None

    def _resampler(self, scheme: str) -> Resampler:
        return Resampler(self._spec, self._free, self._errors, scheme, df=self._df)

    def _choose(self, count: int, rng: np.random.Generator) -> Any:
        return np.resize(rng.permutation(self._draws.shape[0] * self._draws.shape[1]), count)

    def _ensemble(self, count: int, rng: np.random.Generator, vary: bool) -> Ensemble:
        members = [(self._free, self._errors, self._df)] * count
        if vary:
            members = [self._member(number) for number in self._choose(count, rng)]
        stock: list[FloatArray] = []

        def noise() -> FloatArray:
            if not stock:  # Each member's Σ is factorised once for several periods.
                rows = [
                    errors.draw(rng, 8) * student_scales(rng, df, 8)[:, None]
                    for _, errors, df in members
                ]
                stock.extend(np.swapaxes(rows, 0, 1))
            return stock.pop()

        return Ensemble(
            np.array([member[0] for member in members]), noise, lambda number: members[number][1]
        )

    def _mean_members(self, ensemble: Ensemble) -> FloatArray:
        if np.all(ensemble.coefficients == self._free):
            return self._free[None]
        return pooled(self._as_sampled._draws)[self._spaced(4000)][:, self._spec.position]

    def _card(self) -> Card:
        table, (chains, count) = self._convergence, self._draws.shape[:2]
        facts = self._spec.describe() | {
            "Errors": self._errors.name + (", Student's t" if "nu" in self._values else ""),
            "Sampler": (
                f"{'NUTS' if self._options.sampler == 'nuts' else 'Gibbs'}, {chains} chains of "
                f"{count:,} draws"
            ),
            "Convergence": f"largest R-hat {table.r_hat.max():.3f}, least bulk ESS "
            f"{table.ess_bulk.min():,.0f}, least tail ESS {table.ess_tail.min():,.0f}, "
            f"{self.divergences} divergences",
        }
        if self._blocks is not None:
            facts["Spread"] = f"adjusted by the jackknife, {blocking.describe(self._blocks)}"
        facts |= {f"Prior of {name}": text for name, text in self._priors.items()}
        return Card("Posterior", facts, self._overview(), self._notes())

    def _to_record(self) -> Record:
        if self._sampled is not None:
            adjusted = {
                "blocks": vars(self._blocks),
                "arrays": [
                    self._draws,
                    {
                        name: self._values[name]
                        for name in self._errors.reported
                        if name in self._values
                    },
                    self._other_draws,
                ],
                "warnings": records.warning_records(self.warnings[len(self._sampled.warnings) :]),
            }
            return self._sampled._to_record() | {"adjusted": adjusted}
        return {
            "model": records.spec_record(self._spec),
            "options": vars(self._options) | {"priors": prior_record(self._options.priors)},
            "errors": records.errors_record(self._errors),
            "draws": self._draws,
            "error_draws": self._values,
            "others": records.catalogue_record(self._others),
            "other_draws": self._other_draws,
            "stats": self._stats,
            "priors": self._priors,
            "warnings": records.warning_records(self.warnings),
        }

    @classmethod
    def _from_record(cls, record: Record, front_door: Any) -> Self:
        spec, options = records.spec_from(record["model"], front_door), record["options"]
        sampled = cls(
            spec,
            Options(**options | {"priors": prior_from(options["priors"])}),
            records.errors_from(record["errors"], spec),
            record["draws"],
            record["error_draws"],
            records.catalogue_from(record["others"]),
            record["other_draws"],
            record["stats"],
            record["priors"],
            records.warnings_from(record["warnings"]),
        )
        if (adjusted := record.get("adjusted")) is None:
            return sampled
        draws, values, others = adjusted["arrays"]
        raised = records.warnings_from(adjusted["warnings"])
        blocks = Blocks(**adjusted["blocks"])
        return sampled._with_adjustment(blocks, draws, sampled._values | values, others, raised)
