"""Estimates with their uncertainty, as flat vectors: what lies behind every result."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr
from scipy.special import ndtri, stdtrit

from bayesnar.data import arguments
from bayesnar.exceptions import BayesNARWarning
from bayesnar.plots.style import look_of
from bayesnar.spec.catalogue import Catalogue
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray
from bayesnar.support.resources import require_memory

BOUNDS = ["lower", "upper"]
CHAINS = 4
DRAWS = 1000
"""The shape of the draws that stand for a normal or t distribution, as a posterior's have."""


def tails(prob: float) -> FloatArray:
    """Return the two quantile levels of an equal-tailed interval."""
    return np.array([1 - prob, 1 + prob]) / 2


def scaled_bounds(
    estimate: FloatArray, std_errors: FloatArray, prob: float, df: int | None = None
) -> FloatArray:
    """Return estimate ± c · standard error, of shape (2, entry), with c normal or t with `df`."""
    multiples = ndtri(tails(prob)) if df is None else stdtrit(df, tails(prob))
    return np.asarray(estimate + np.multiply.outer(multiples, std_errors))


def pooled(draws: FloatArray) -> FloatArray:
    """Merge the chain and draw axes."""
    return draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])


def label_draws(catalogue: Catalogue, draws: FloatArray) -> xr.Dataset:
    """Label values of shape (chain, draw, entry)."""
    chains, count = draws.shape[:2]
    return catalogue.dataset(draws, chain=np.arange(chains), draw=np.arange(count))


class EstimatesState(ABC):
    """Estimates, standard errors, intervals and any (chain, draw, entry) draws, by catalogue."""

    saved_as: ClassVar[str]
    origin: str
    spec: Specification
    catalogue: Catalogue
    estimate: FloatArray
    std_errors: FloatArray
    draws: FloatArray | None
    warnings: tuple[BayesNARWarning, ...]

    @property
    @abstractmethod
    def kinds(self) -> tuple[str, ...]:
        """The kinds of interval, default first."""

    @property
    def t_df(self) -> int | None:
        """The degrees of freedom of a variance that was measured on a few blocks of time."""
        return None

    @property
    def widening(self) -> float:
        """The variance that Student's t adds to draws, which a t statistic must leave out."""
        df = self.t_df
        return 1.0 if df is None or self.draws is None else df / (df - 2)

    @property
    def variant(self) -> str:
        """What sets this uncertainty apart from others of its `origin`, if anything."""
        return ""

    @property
    def look(self) -> str:
        """The kind of interval that sets its colour: "robust" ones rest on blocks or clusters."""
        # A variance from a few patches is clustered, whichever variant was asked for.
        return look_of(self.origin, self.variant if self.t_df is None else "cluster")

    @property
    def uncertainty(self) -> str:
        """The `origin` and the `variant`, for a reader."""
        return ", ".join(filter(None, [self.origin, self.variant]))

    @abstractmethod
    def bounds(self, prob: float, kind: str) -> FloatArray:
        """Return the intervals, of shape (2, entry)."""

    def limited(self, values: FloatArray) -> FloatArray:
        """Keep the ends of intervals within the ranges of the quantities."""
        return values

    def shown_draws(self) -> FloatArray:
        """Return the `draws`; without any, those of the estimate's normal or t distribution."""
        if self.draws is not None:
            return self.draws
        count = CHAINS * DRAWS
        require_memory(
            4.0 * count * self.catalogue.size, f"Taking {count:,} draws", "Use a bootstrap's."
        )
        deviations = self.simulated_errors(np.random.default_rng(0), count)
        return self.limited(self.estimate + deviations).reshape(CHAINS, DRAWS, -1)

    def simulated_errors(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Return rows that stand for the estimate's error. By default, entries are independent."""
        shape = count, self.catalogue.size
        white = (
            rng.standard_normal(shape) if self.t_df is None else rng.standard_t(self.t_df, shape)
        )
        return white * self.std_errors

    def quantile_source(self, kind: str) -> tuple[FloatArray | None, bool]:
        """Return the draws whose quantiles are the interval's ends, and whether they swap ends."""
        return self.draws, False

    def checked_bounds(self, prob: float, kind: str | None = None) -> FloatArray:
        """Return `bounds`, from a user's arguments."""
        kind = self.kinds[0] if kind is None else arguments.choice(kind, "kind", self.kinds)
        return self.bounds(arguments.probability(prob), kind)

    @property
    def notes(self) -> list[str]:
        """The warnings, as a display shows them."""
        return [f"{type(warning).__name__}: {warning}" for warning in self.warnings]


@dataclass(frozen=True, eq=False)
class DerivedState(EstimatesState):
    """A function of a result's parameters. The `unstable` share of its draws may lack entries."""

    title: str
    origin: str
    spec: Specification
    catalogue: Catalogue
    estimate: FloatArray
    std_errors: FloatArray
    draws: FloatArray | None
    warnings: tuple[BayesNARWarning, ...]
    t_df: int | None = None
    unstable: float | None = None
    variant: str = ""

    kinds = ("eti",)
    saved_as = "derived"

    def limited(self, values: FloatArray) -> FloatArray:
        # Only means of parameters come without draws, and they keep the parameters' names.
        return self.spec.limited(values, self.catalogue) if self.draws is None else values

    def bounds(self, prob: float, kind: str) -> FloatArray:
        if self.draws is None:
            return self.limited(scaled_bounds(self.estimate, self.std_errors, prob, self.t_df))
        draws = pooled(self.draws)
        result = np.quantile(draws, tails(prob), axis=0)
        if (partly := self._partly_known).any():
            result[:, partly] = np.nanquantile(draws[:, partly], tails(prob), axis=0)
        return np.asarray(result)

    @property
    def _partly_known(self) -> BoolArray:
        assert self.draws is not None
        lacking = np.isnan(pooled(self.draws))
        return np.asarray(lacking.any(axis=0) & ~lacking.all(axis=0))

    def quantile_source(self, kind: str) -> tuple[FloatArray | None, bool]:
        if self.draws is None or not self._partly_known.any():
            return self.draws, False
        filled = pooled(self.draws).copy()
        for entry in np.flatnonzero(self._partly_known):
            filled[:, entry] = np.resize(filled[~np.isnan(filled[:, entry]), entry], len(filled))
        return filled[None], False
