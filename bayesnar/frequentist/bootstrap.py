"""The bootstrap's result, and its four kinds of interval."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from bayesnar import replicates
from bayesnar.arrays import FloatArray, Seed
from bayesnar.core.errors import Errors
from bayesnar.data import arguments
from bayesnar.exceptions import BayesNARWarning, InputError, ReplicateWarning, warn
from bayesnar.frequentist.resampling import SCHEMES, Resampler
from bayesnar.resources import MAX_DRAWS, one_thread, require_memory
from bayesnar.results import records
from bayesnar.results.display import Card
from bayesnar.results.estimates import label_draws, tails
from bayesnar.results.result import Ensemble, Result
from bayesnar.results.specification import Specification
from bayesnar.results.storage import Record

if TYPE_CHECKING:
    from bayesnar.frequentist.fit import Fit

_BATCH_CELLS = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Result):
    """A fit's estimates, with the uncertainty of its bootstrap replicates.

    Attributes
    ----------
    fit
        The fit that was bootstrapped.
    scheme, reestimate, seed
        As given to `Fit.bootstrap`; the seed is the one that was drawn if none was given.
    failed
        The number of replicates that could not be estimated, and are left out.
    warnings
        The warnings of the fit and of the bootstrap.

    Examples
    --------
    >>> boot = fit.bootstrap(99, seed=1, progress=False)
    >>> boot.interval(0.9, kind="percentile").a.shape
    (10, 1, 2)
    """

    fit: "Fit"
    scheme: str
    reestimate: bool
    seed: int
    failed: int
    warnings: tuple[BayesNARWarning, ...]
    _replicates: FloatArray
    _studentized: FloatArray

    _kinds = ("basic", "percentile", "studentized", "bias_corrected")
    _origin = _saved_as = "bootstrap"

    @property
    def _spec(self) -> Specification:  # type: ignore[override]
        return self.fit._spec

    @property
    def _errors(self) -> Errors:  # type: ignore[override]
        return self.fit._errors

    @property
    def _estimate(self) -> FloatArray:  # type: ignore[override]
        return self.fit._estimate

    @property
    def _draws(self) -> FloatArray:  # type: ignore[override]
        return self._replicates[None]

    @cached_property
    def _std_errors(self) -> FloatArray:  # type: ignore[override]
        return np.asarray((self._replicates - self._estimate).std(axis=0, ddof=1))

    @property
    def draws(self) -> xr.Dataset:
        """The replicates over (``chain``, ``draw``), as ArviZ takes them."""
        return label_draws(self._catalogue, self._draws)

    def _bounds(self, prob: float, kind: str) -> FloatArray:
        draws, levels = self._replicates, tails(prob)
        if kind == "percentile":
            return np.asarray(np.quantile(draws, levels, axis=0))
        if kind != "bias_corrected":
            pivots = self._studentized if kind == "studentized" else draws
            return np.asarray(2 * self._estimate - np.quantile(pivots, levels[::-1], axis=0))
        # Efron (1981): move the levels by twice the normal score of the estimate's own rank.
        rank = np.sum(draws < self._estimate, axis=0) + np.sum(draws == self._estimate, axis=0) / 2
        bias = ndtri(np.clip(rank, 0.5, len(draws) - 0.5) / len(draws))
        moved = ndtr(2 * bias + ndtri(levels)[:, None])
        return np.array([np.quantile(*each) for each in zip(draws.T, moved.T, strict=True)]).T

    def _quantile_source(self, kind: str) -> tuple[FloatArray | None, bool]:
        draws = self._studentized if kind == "studentized" else self._replicates
        return draws[None], kind in ("basic", "studentized")

    def _error_draws(self) -> FloatArray:
        return self._estimate - self._replicates

    def _ensemble(self, count: int, rng: np.random.Generator, vary: bool) -> Ensemble:
        members = np.tile(self._free, (count, 1))
        if vary:
            draws = self._replicates[:, self._spec.position]
            # The estimate is biased once and its replicates twice (Kilian 1998).
            draws = draws - 2 * (draws.mean(axis=0) - self._free)
            members = draws[np.resize(rng.permutation(len(draws)), count)]
        pool = None if self.scheme == "parametric" else self._resampler(self.scheme).pool(rng)
        return self.fit._members(members, rng, vary, pool)

    def _resampler(self, scheme: str) -> Resampler:
        return self.fit._resampler(scheme)

    def _card(self) -> Card:
        facts = self.fit._facts() | {
            "Replicates": f"{len(self._replicates):,}, {self.scheme} scheme"
        }
        del facts["Covariance"]
        return Card("Bootstrap", facts, self._overview(), self._notes())

    def _to_record(self) -> Record:
        return {
            "fit": self.fit._to_record(),
            "scheme": self.scheme,
            "reestimate": self.reestimate,
            "seed": self.seed,
            "failed": self.failed,
            "warnings": records.warning_records(self.warnings),
            "replicates": self._replicates,
            "studentized": self._studentized,
        }

    @classmethod
    def _from_record(cls, record: Record, front_door: Any) -> Self:
        from bayesnar.frequentist.fit import Fit

        return cls(
            Fit._from_record(record["fit"], front_door),
            record["scheme"],
            record["reestimate"],
            record["seed"],
            record["failed"],
            records.warnings_from(record["warnings"]),
            record["replicates"],
            record["studentized"],
        )


def run_bootstrap(
    fit: "Fit",
    n: int,
    scheme: str,
    reestimate: bool | None,
    seed: Seed,
    n_jobs: int | None,
    progress: bool,
    checkpoint: Any,
) -> Bootstrap:
    """Check the options, and run the replicates."""
    spec, errors = fit._spec, fit._errors
    n = arguments.count(n, "n", 2, MAX_DRAWS)
    arguments.choice(scheme, "scheme", SCHEMES)
    if reestimate is not None:
        reestimate = arguments.flag(reestimate, "reestimate")
    require_memory(6.0 * n * spec.catalogue.size, f"A bootstrap of {n:,} replicates", "Use fewer.")
    refitter = fit._refitter(scheme, reestimate)
    reestimate = refitter.reestimate
    batch, used = replicates.run(
        refitter,
        n,
        batch_size=int(np.clip(_BATCH_CELLS // spec.panel.y.size, 1, 50)),
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        label="Bootstrap",
        checkpoint=checkpoint,
        identity=checkpoint
        and replicates.digest(spec.identity, fit._estimate, fit._facts(), scheme, reestimate),
    )
    good = ~np.isnan(batch["draws"][:, spec.position]).any(axis=1)
    failed = int(n - good.sum())
    if failed > n / 2 or n - failed < 2:
        raise InputError(
            f"{failed} of {n} bootstrap replicates could not be estimated: their regressors or "
            "residuals were collinear, as happens when a fit is unstable or the periods barely "
            "outnumber the nodes. Use pooling, a ridge, or SAR or factor errors."
        )
    own = []
    if failed:
        own.append(
            ReplicateWarning(
                f"{failed} of {n} bootstrap replicates were singular and are left out."
            )
        )
        warn(own[0])

    with one_thread():
        deviations = batch["draws"][good] - refitter.centre()
        ratios = refitter.scales(fit._solution, errors) / batch["scales"][good]
    draws = fit._estimate + deviations
    for name in errors.reported:
        span = spec.catalogue.spans[name]
        draws[:, span] = np.clip(draws[:, span], *errors.bounds(name))
    studentized = fit._estimate + deviations * ratios
    return Bootstrap(
        fit, scheme, reestimate, used, failed, (*fit.warnings, *own), draws, studentized
    )
