"""The bootstrap's result, and its kinds of interval."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from bayesnar.arrays import FloatArray
from bayesnar.core.blocks import Blocks
from bayesnar.core.errors import Errors
from bayesnar.exceptions import BayesNARWarning
from bayesnar.frequentist import blocking
from bayesnar.frequentist.resampling import Resampler
from bayesnar.results import records
from bayesnar.results.display import Card
from bayesnar.results.estimates import label_draws, tails
from bayesnar.results.result import Ensemble, Result
from bayesnar.results.specification import Specification
from bayesnar.results.storage import Record

if TYPE_CHECKING:
    from bayesnar.frequentist.fit import Fit

_OTHER_KINDS = "percentile", "studentized", "bias_corrected"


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
    _blocks: Blocks | None = None

    _origin = _saved_as = "bootstrap"

    @property
    def blocks(self) -> int | None:
        """The number of blocks of time that the block scheme drew from."""
        return None if self._blocks is None else len(self._blocks)

    @property
    def _t_df(self) -> int | None:
        return None if self.blocks is None else self.blocks - 1

    @property
    def _kinds(self) -> tuple[str, ...]:
        # A few blocks show the replicates' spread well enough, but not their skew or their bias.
        first = ("basic", "symmetric") if self._blocks is None else ("symmetric", "basic")
        return (*first, *_OTHER_KINDS)

    @property
    def _mirrored(self) -> FloatArray:
        """The replicates, and their reflections about the estimate."""
        return np.concatenate([self._replicates, 2 * self._estimate - self._replicates])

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
        if kind in ("percentile", "symmetric"):
            ends = self._mirrored if kind == "symmetric" else draws
            return np.asarray(np.quantile(ends, levels, axis=0))
        if kind != "bias_corrected":
            pivots = self._studentized if kind == "studentized" else draws
            return np.asarray(2 * self._estimate - np.quantile(pivots, levels[::-1], axis=0))
        # Efron (1981): move the levels by twice the normal score of the estimate's own rank.
        rank = np.sum(draws < self._estimate, axis=0) + np.sum(draws == self._estimate, axis=0) / 2
        bias = ndtri(np.clip(rank, 0.5, len(draws) - 0.5) / len(draws))
        moved = ndtr(2 * bias + ndtri(levels)[:, None])
        return np.array([np.quantile(*each) for each in zip(draws.T, moved.T, strict=True)]).T

    def _quantile_source(self, kind: str) -> tuple[FloatArray | None, bool]:
        if kind == "symmetric":
            return self._mirrored[None], False
        draws = self._studentized if kind == "studentized" else self._replicates
        return draws[None], kind in ("basic", "studentized")

    def _error_draws(self) -> FloatArray:
        return self._estimate - (self._replicates if self._blocks is None else self._mirrored)

    def _ensemble(self, count: int, rng: np.random.Generator, vary: bool) -> Ensemble:
        members = np.tile(self._free, (count, 1))
        if vary:
            draws = self._free_of(self._replicates if self._blocks is None else self._mirrored)
            # The estimate is biased once and its replicates twice (Kilian 1998).
            draws = draws - 2 * (draws.mean(axis=0) - self._free)
            members = draws[np.resize(rng.permutation(len(draws)), count)]
        pool = None if self.scheme == "parametric" else self._resampler(self.scheme).pool(rng)
        return self.fit._members(members, rng, vary, pool)

    def _resampler(self, scheme: str) -> Resampler:
        return self.fit._resampler(scheme)

    def _card(self) -> Card:
        scheme = f"{self.scheme} scheme"
        if self._blocks is not None:
            scheme += f", {blocking.describe(self._blocks)}"
        facts = self.fit._facts() | {"Replicates": f"{len(self._replicates):,}, {scheme}"}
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
            "blocks": self._blocks and vars(self._blocks),
        }

    @classmethod
    def _from_record(cls, record: Record, front_door: Any) -> Self:
        from bayesnar.frequentist.fit import Fit

        blocks = record.get("blocks")
        return cls(
            Fit._from_record(record["fit"], front_door),
            record["scheme"],
            record["reestimate"],
            record["seed"],
            record["failed"],
            records.warnings_from(record["warnings"]),
            record["replicates"],
            record["studentized"],
            blocks and Blocks(**blocks),
        )
