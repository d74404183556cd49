"""The result of OLS, GLS or EGLS, with asymptotic intervals."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.arrays import FloatArray, Seed
from bayesnar.core.errors import Errors
from bayesnar.core.gaps import Gaps
from bayesnar.core.gram import require_dense
from bayesnar.data import arguments
from bayesnar.exceptions import BayesNARWarning, InputError, SmallSampleWarning
from bayesnar.frequentist import checks, estimation, misfit, ridge
from bayesnar.frequentist.bootstrap import Bootstrap, run_bootstrap
from bayesnar.frequentist.covariance import Covariance, effective_count
from bayesnar.frequentist.replication import Refitter
from bayesnar.frequentist.resampling import Resampler
from bayesnar.resources import one_thread, require_memory
from bayesnar.results import records
from bayesnar.results.display import Card
from bayesnar.results.estimates import normal_bounds
from bayesnar.results.result import Ensemble, Result
from bayesnar.results.specification import Specification
from bayesnar.results.storage import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BAND_DRAWS = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """Estimates with asymptotic standard errors and normal intervals.

    Attributes
    ----------
    method, cov_type, iterate
        As given to `NAR.fit`.
    warnings
        The warnings that fitting raised. They follow the fit into every comparison.

    Examples
    --------
    >>> fit = model.fit("egls")
    >>> list(fit.params)
    ['a', 'b', 'intercept', 'rho', 'sigma']
    """

    _spec: Specification
    method: str
    cov_type: str
    iterate: bool
    warnings: tuple[BayesNARWarning, ...]
    _ridge: dict[str, float]
    _errors: Errors
    _estimate: FloatArray
    _std_errors: FloatArray

    _kinds = ("normal",)
    _origin, _saved_as, _draws = "asymptotic", "fit", None

    @cached_property
    def _solution(self) -> estimation.Solution:
        design = self._spec.design
        weighting = estimation.weighting_of(design, self._errors, self.method)
        with one_thread(design.layout.nodes):
            return estimation.solve(design, weighting, ridge.penalty_of(self._spec, self._ridge))

    @cached_property
    def _covariance(self) -> Covariance:
        return Covariance(self._solution, self._errors, self.method, self.cov_type)

    @property
    def ridge(self) -> dict[str, float]:
        """The ridge weight λ of each block, as given or as cross-validation chose it."""
        return dict(self._ridge)

    @cached_property
    def loglik(self) -> float:
        """The Gaussian log-likelihood of the equations used, at the estimates and Σ̂."""
        weighting = self._errors.weighting(self._spec.design.gaps)
        return float(weighting.log_likelihoods(self._residuals).sum())

    @property
    def _count(self) -> float:
        return effective_count(self._solution) + self._errors.count

    @property
    def aic(self) -> float:
        """−2·loglik + 2k, where k counts effective coefficients and Σ's free parameters."""
        return -2 * self.loglik + 2 * self._count

    @property
    def bic(self) -> float:
        """−2·loglik + k·log T, where T counts periods, as in the paper."""
        return float(-2 * self.loglik + self._count * np.log(len(self._spec.design.periods)))

    def cov(self) -> pd.DataFrame:
        """Return the coefficients' covariance, labelled as `summary` is.

        The b of a node without neighbours has no row.
        """
        spec = self._spec
        require_dense(spec.layout.size)
        order = spec.source[spec.source >= 0]
        names = spec.catalogue.rows[spec.position[order]]
        return pd.DataFrame(self._covariance.of(np.eye(order.size)[order]), names, names)

    def bootstrap(
        self,
        n: int = 999,
        *,
        scheme: str = "residual",
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool = True,
        reestimate: bool | None = None,
        checkpoint: Any = None,
    ) -> Bootstrap:
        """Simulate panels from this fit, and fit each in the same way.

        Parameters
        ----------
        n
            The number of replicates.
        scheme
            ``"residual"`` draws whole cross-sections of residuals. ``"wild"`` flips the sign of
            each period's own, which keeps variances that change over time. ``"parametric"``
            draws normal errors from Σ̂.
        seed
            Gives the same replicates on every run, for any number of workers.
        n_jobs
            Workers, as joblib counts them; None follows ``joblib.parallel_config``.
        progress
            Show a progress bar.
        reestimate
            Estimate the weights Σ̂⁻¹ again in each replicate. By default they are held fixed,
            except for unstructured errors.
        checkpoint
            A folder in which finished replicates are kept, so that the same call resumes.

        Examples
        --------
        >>> fit.bootstrap(99, seed=1, progress=False).draws.sizes["draw"]
        99
        """
        return run_bootstrap(self, n, scheme, reestimate, seed, n_jobs, progress, checkpoint)

    def diagnose(self, n: int = 199, *, seed: Seed = 0, progress: bool = False) -> pd.DataFrame:
        """Check the residuals, with p-values from `n` simulations of the fitted model.

        The table has one row for each check, with its ``statistic``, the value ``expected`` if
        all is well, its ``p_value``, and a ``remedy`` where that is at most 0.05.

        Examples
        --------
        >>> list(fit.diagnose(19))
        ['statistic', 'expected', 'p_value', 'remedy']
        """
        return checks.diagnose(self, arguments.count(n, "n", 19, 1_000_000), seed, progress)

    def ridge_path(self) -> xr.Dataset:
        """Return the coefficients over ``multiple``s of this fit's ridge, at its weights.

        If the fit has no ridge, ``multiple`` is one λ for all blocks.
        """
        with one_thread(len(self._spec.nodes)):
            multiples, coefficients = ridge.path(self._spec, self._solution, self._ridge)
        path = self._catalogue.dataset(self._spec.report(coefficients, {}), multiple=multiples)
        return path[list(self._ridge)]

    def plot_ridge_path(self) -> "Figure":
        """Draw `ridge_path`."""
        from bayesnar.plots.selection import plot_ridge_path

        return plot_ridge_path(self.ridge_path(), self._ridge)

    def _bounds(self, prob: float, kind: str) -> FloatArray:
        return normal_bounds(self._estimate, self._std_errors, prob)

    def _covariance_of(self, matrix: FloatArray) -> FloatArray:
        first = self._spec.source.size
        others = matrix[:, first:] * self._std_errors[first:]
        if others.any(axis=0).sum() > 1:
            raise InputError(
                "A fit knows no covariance between the errors' parameters, so it can test only one "
                "of them at a time. Use a bootstrap or a posterior."
            )
        return self._covariance.of(matrix[:, self._spec.position]) + others @ others.T

    def _test_caveats(self, restrictions: int) -> list[BayesNARWarning]:
        periods = len(self._spec.design.periods)
        each = {"model": 2, "sandwich": 5, "robust": 40}[self.cov_type]
        if restrictions == 1 or periods >= each * restrictions:
            return []
        return [
            SmallSampleWarning(
                f"A χ² test of {restrictions} restrictions with cov={self.cov_type!r} needs about "
                f"{each * restrictions} periods to keep its level, and there are {periods}. Test "
                "on a bootstrap instead."
            )
        ]

    def _error_draws(self) -> FloatArray:
        spec, rng = self._spec, np.random.default_rng(0)
        require_memory(
            5.0 * _BAND_DRAWS * spec.catalogue.size, "Finding the bands", "Use a bootstrap's."
        )
        draws = spec.report(self._covariance.draw(rng, _BAND_DRAWS), {})
        others = self._std_errors[spec.source.size :]
        draws[:, spec.source.size :] = rng.standard_normal((_BAND_DRAWS, others.size)) * others
        return draws

    def _ensemble(self, count: int, rng: np.random.Generator, vary: bool) -> Ensemble:
        members = self._free + (self._covariance.draw(rng, count) if vary else np.zeros((count, 1)))
        return self._members(members, rng, vary, None)

    def _members(
        self,
        coefficients: FloatArray,
        rng: np.random.Generator,
        vary: bool,
        pool: FloatArray | None,
    ) -> Ensemble:
        """Give members errors from Σ̂ or from `pool`, and each a Σ estimated from T such errors."""
        errors, shape = self._errors, self._spec.design.response.shape
        scale = np.sqrt(self._covariance.inflation) if vary else 1.0

        def rows(count: int) -> FloatArray:
            if pool is None:
                return np.asarray(errors.draw(rng, count) * scale)
            return pool[rng.integers(len(pool), size=count)]

        complete = Gaps(np.ones(shape, dtype=bool))
        return Ensemble(
            coefficients,
            lambda: rows(len(coefficients)),
            lambda _: errors.estimate(rows(shape[0]), complete),
        )

    def _ridge_as_prior(self) -> dict[str, float]:
        """Return the ridge that `sample` needs for the same estimate; OLS's has σ²'s units."""
        variance = np.square(self._residuals).sum() / self.nobs if self.method == "ols" else 1.0
        return {block: float(weight / variance) for block, weight in self._ridge.items()}

    def _resampler(self, scheme: str) -> Resampler:
        nobs = self.nobs
        inflation = nobs / (nobs - effective_count(self._solution))
        known = scheme == "parametric" and not self._errors.free
        return Resampler(self._spec, self._free, self._errors, scheme, 1.0 if known else inflation)

    def _refitter(self, scheme: str, reestimate: bool | None = None) -> Refitter:
        reestimate = self._errors.noisy_weights if reestimate is None else reestimate
        robust = self.cov_type != "model"
        return Refitter(
            self._resampler(scheme),
            self.method,
            self._solution.penalty,
            self.iterate,
            robust,
            reestimate and bool(self._errors.free),
        )

    @cached_property
    def _sandwich_finding(self) -> str | None:
        return misfit.sandwich_finding(self)

    def _facts(self) -> dict[str, str]:
        weights = ", ".join(f"{block} {weight:.3g}" for block, weight in self._ridge.items())
        return (
            self._spec.describe()
            | {"Errors": self._errors.name}
            | {"Estimator": ("iterated " if self.iterate else "") + self.method.upper()}
            | ({"Ridge": weights} if any(self._ridge.values()) else {})
            | {"Covariance": self.cov_type}
        )

    def _card(self) -> Card:
        notes = self._notes()
        if self.cov_type == "model" and (finding := self._sandwich_finding):
            notes.append(f"Warning: {finding}")
        return Card("Fit", self._facts(), self._overview(), notes)

    def _to_record(self) -> Record:
        return {
            "model": records.spec_record(self._spec),
            "method": self.method,
            "cov": self.cov_type,
            "iterate": self.iterate,
            "warnings": records.warning_records(self.warnings),
            "ridge": self._ridge,
            "errors": records.errors_record(self._errors),
            "estimate": self._estimate,
            "std_errors": self._std_errors,
        }

    @classmethod
    def _from_record(cls, record: Record, front_door: Any) -> Self:
        spec = records.spec_from(record["model"], front_door)
        return cls(
            spec,
            record["method"],
            record["cov"],
            record["iterate"],
            records.warnings_from(record["warnings"]),
            record["ridge"],
            records.errors_from(record["errors"], spec),
            record["estimate"],
            record["std_errors"],
        )


def fit_behind(result: Any) -> Fit | None:
    """Return a fit itself, the fit of a bootstrap, and None for anything else."""
    fit = result.fit if isinstance(result, Bootstrap) else result
    return fit if isinstance(fit, Fit) else None
