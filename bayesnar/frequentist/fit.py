"""The result of OLS, GLS or EGLS, with asymptotic intervals."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.arrays import FloatArray, Seed
from bayesnar.core.blocks import Blocks
from bayesnar.core.errors import Errors
from bayesnar.core.gaps import Gaps
from bayesnar.core.gram import require_dense
from bayesnar.data import arguments
from bayesnar.exceptions import BayesNARWarning, InputError, Phrase, SmallSampleWarning
from bayesnar.frequentist import checks, constancy, estimation, misfit, ridge
from bayesnar.frequentist.blocking import BlockCount
from bayesnar.frequentist.bootstrap import Bootstrap
from bayesnar.frequentist.bootstrapping import run_bootstrap
from bayesnar.frequentist.covariance import Covariance, effective_count
from bayesnar.frequentist.covariance_choice import CovarianceChoice
from bayesnar.frequentist.replication import Refitter
from bayesnar.frequentist.resampling import Resampler
from bayesnar.resources import one_thread, require_memory
from bayesnar.results import records
from bayesnar.results.display import Card
from bayesnar.results.estimates import scaled_bounds
from bayesnar.results.result import Ensemble, Result
from bayesnar.results.specification import Specification
from bayesnar.results.storage import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BAND_DRAWS = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """Estimates with asymptotic standard errors, and normal or t intervals.

    Attributes
    ----------
    method, iterate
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
    _cov: CovarianceChoice
    iterate: bool
    warnings: tuple[BayesNARWarning, ...]
    _ridge: dict[str, float]
    _errors: Errors
    _estimate: FloatArray
    _std_errors: FloatArray

    _origin, _saved_as, _draws = "asymptotic", "fit", None

    @cached_property
    def _solution(self) -> estimation.Solution:
        design = self._spec.design
        weighting = estimation.weighting_of(design, self._errors, self.method)
        with one_thread(design.layout.nodes):
            return estimation.solve(design, weighting, ridge.penalty_of(self._spec, self._ridge))

    @cached_property
    def _covariance(self) -> Covariance:
        return self._cov.build(self._solution, self._errors, self.method)

    @property
    def cov_type(self) -> str:
        """The ``cov`` that was given to `NAR.fit`."""
        return self._cov.kind

    @property
    def blocks(self) -> int | None:
        """The jackknife's number of blocks; its t has one degree of freedom fewer."""
        return None if self._cov.blocks is None else len(self._cov.blocks)

    @property
    def bandwidth(self) -> int | None:
        """The longest lag at which ``cov="hac"`` allows for correlation."""
        return self._cov.bandwidth

    @property
    def _t_df(self) -> int | None:
        return None if self.blocks is None else self.blocks - 1

    @property
    def _kinds(self) -> tuple[str, ...]:
        return ("normal",) if self._t_df is None else ("t", "normal")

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

        The b of a node without neighbours has no row, and a coefficient without an interval is NaN.
        """
        spec = self._spec
        require_dense(spec.layout.size)
        order = spec.source[spec.source >= 0]
        names = spec.catalogue.rows[spec.position[order]]
        known = 0 * self._std_errors[spec.position[order]]
        matrix = self._covariance.of(np.eye(order.size)[order]) + np.add.outer(known, known)
        return pd.DataFrame(matrix, names, names)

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
        blocks: BlockCount | None = None,
    ) -> Bootstrap:
        """Simulate or resample panels, and fit each in the same way.

        Parameters
        ----------
        n
            The number of replicates.
        scheme
            ``"residual"`` draws whole cross-sections of residuals. ``"wild"`` flips the sign of
            each period's own, which keeps variances that change over time. ``"parametric"``
            draws normal errors from Σ̂. All three run the fitted recursion, and so trust it.
            ``"block"`` does not: it draws blocks of time, each with its own responses and
            regressors.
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
        blocks
            For the block scheme, a number of equal blocks. By default, or with ``"auto"``, the
            data choose them.

        Examples
        --------
        >>> fit.bootstrap(99, seed=1, progress=False).draws.sizes["draw"]
        99
        """
        running = {"seed": seed, "n_jobs": n_jobs, "progress": progress, "checkpoint": checkpoint}
        return run_bootstrap(self, n, scheme, reestimate, blocks, **running)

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

    def constancy(self, n: int = 999, *, seed: Seed = 0) -> constancy.Constancy:
        """Test that the coefficients stay put over time. `NAR.rolling` shows how they move.

        Parameters
        ----------
        n
            The number of random sign changes behind each p-value.
        seed
            Makes the p-values reproducible.

        Returns
        -------
        Constancy
            One ``p_value`` for the whole model, a ``summary()`` by block of coefficients, and
            ``details()`` by coefficient.

        Examples
        --------
        >>> fit.constancy().summary().index.tolist()
        ['a', 'b', 'intercept']
        """
        rng = np.random.default_rng(arguments.entropy(seed))
        with one_thread(len(self._spec.nodes)):
            return constancy.check(
                self._spec, self._solution, arguments.count(n, "n", 19, 1_000_000), rng
            )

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
        df = self._t_df if kind == "t" else None
        return scaled_bounds(self._estimate, self._std_errors, prob, df)

    def _covariance_of(self, matrix: FloatArray) -> FloatArray:
        first = self._spec.source.size
        others = matrix[:, first:] * np.nan_to_num(self._std_errors[first:])
        if others.any(axis=0).sum() > 1:
            raise InputError(
                "A fit knows no covariance between the errors' parameters, so it can test only one "
                "of them at a time. Use a bootstrap or a posterior."
            )
        return self._covariance.of(matrix[:, self._spec.position]) + others @ others.T

    def _test_caveats(self, restrictions: int) -> list[BayesNARWarning]:
        periods = len(self._spec.design.periods)
        each = self._cov.periods_a_restriction
        if restrictions == 1 or self._t_df is not None or periods >= each * restrictions:
            return []
        return [
            SmallSampleWarning(
                f"A χ² test of {restrictions} restrictions with cov={self.cov_type!r} needs about "
                f"{each * restrictions} periods to keep its level, and there are {periods}. Use "
                "cov='jackknife', or test on a bootstrap."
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
        return misfit.sandwich_finding(self._spec, self._solution, self._errors, self.method)

    def _doubts(self) -> list[str]:
        """Return what the residuals have against this fit's kind of covariance."""
        findings = []
        if self.cov_type == "model":
            findings.append(self._sandwich_finding)
        if self.blocks is None:
            findings.append(misfit.serial_finding(self._spec, self._residuals))
        found = [each for each in findings if each]
        return [Phrase.joined(" ", [*found, misfit.ADVICE])] if found else []

    def _facts(self) -> dict[str, str]:
        weights = ", ".join(f"{block} {weight:.3g}" for block, weight in self._ridge.items())
        return (
            self._spec.describe()
            | {"Errors": self._errors.name}
            | {"Estimator": ("iterated " if self.iterate else "") + self.method.upper()}
            | ({"Ridge": weights} if any(self._ridge.values()) else {})
            | {"Covariance": str(self._cov)}
        )

    def _card(self) -> Card:
        notes = self._notes() + [f"Warning: {doubt}" for doubt in self._doubts()]
        return Card("Fit", self._facts(), self._overview(), notes)

    def _to_record(self) -> Record:
        return {
            "model": records.spec_record(self._spec),
            "method": self.method,
            "cov": self.cov_type,
            "blocks": self._cov.blocks and vars(self._cov.blocks),
            "bandwidth": self.bandwidth,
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
        blocks = record.get("blocks")
        return cls(
            spec,
            record["method"],
            CovarianceChoice(record["cov"], blocks and Blocks(**blocks), record.get("bandwidth")),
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
