"""What every error structure can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayesnar.arrays import BoolArray, FloatArray, Matrix
from bayesnar.core.gaps import Gaps
from bayesnar.core.products import times
from bayesnar.core.weighting import Weighting
from bayesnar.exceptions import BayesNARWarning, Option, Phrase
from bayesnar.resources import require_memory


@dataclass(frozen=True, eq=False, kw_only=True)
class Errors(ABC):
    """A covariance Σ over `size` nodes. The parameters named in `free` are estimated.

    Residuals have shape (time, node) and are zero in dropped equations.
    """

    size: int
    free: frozenset[str]
    settled: bool = True

    reported: ClassVar[tuple[str, ...]] = ()
    """The parameters that results show beside the coefficients."""
    parameters: ClassVar[tuple[str, ...]] = ()
    """All the parameters that determine Σ."""
    noisy_weights: ClassVar[bool] = False
    """Whether Σ̂ is so uncertain that a bootstrap must estimate the weights again."""

    @property
    @abstractmethod
    def name(self) -> str:
        """A short description for displays."""

    @abstractmethod
    def estimate(self, residuals: FloatArray, gaps: Gaps) -> Self:
        """Return the structure with its free parameters estimated."""

    @abstractmethod
    def precision(self) -> Matrix:
        """Return Σ⁻¹, dense or sparse."""

    @abstractmethod
    def log_determinant(self) -> float:
        """Return log|Σ|."""

    @abstractmethod
    def times_covariance(self, rows: FloatArray) -> FloatArray:
        """Return rows @ Σ."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Return `count` rows drawn from N(0, Σ)."""

    def weighting(self, gaps: Gaps) -> Weighting:
        """Return the precision of each period's observed errors."""
        return Weighting.schur(gaps, self.precision(), self.log_determinant())

    def covariance(self) -> FloatArray:
        """Return Σ as a dense array."""
        require_memory(
            4.0 * self.size**2,
            f"A dense error covariance over {self.size:,} nodes",
            Phrase("Use EGLS with ", Option("cov", "model"), " or 'robust', which need none."),
        )
        return self.times_covariance(np.eye(self.size))

    def complete(
        self, residuals: FloatArray, weighting: Weighting, rng: np.random.Generator | None = None
    ) -> FloatArray:
        """Fill the holes with their conditional means, or with a draw if `rng` is given."""
        gaps = weighting.gaps
        if not gaps.any:
            return residuals
        prior = 0.0 if rng is None else self.draw(rng, len(residuals))
        filled = prior + self.times_covariance(weighting.apply((residuals - prior) * gaps.mask))
        return np.where(gaps.observed, residuals, filled)

    def complete_alike(self, rows: FloatArray, seen: BoolArray) -> FloatArray:
        """Fill the same holes in every row with their conditional means."""
        weighting = self.weighting(Gaps(seen[None]))
        weighted = times(rows, weighting.base)
        if weighting.rows is not None:
            weighted -= rows @ weighting.rows.T @ weighting.rows
        return np.where(seen, rows, self.times_covariance(weighted * seen))

    def standard_errors(self, residuals: FloatArray, gaps: Gaps) -> dict[str, Any]:
        """Return the standard errors of the free, reported parameters, if the model is right."""
        return {}

    def influence(self, residuals: FloatArray, gaps: Gaps) -> dict[str, FloatArray]:
        """Return how far each period pulls each of those parameters, with time as the first axis.

        An estimate's error is about the sum of its pulls, so their spread gives standard errors
        that do not trust the model.
        """
        return {}

    def caveats(self, periods: int) -> list[BayesNARWarning]:
        """Return the reasons to doubt an estimate from this many periods."""
        return []

    def bounds(self, name: str) -> tuple[float, float]:
        """Return the range of a reported parameter."""
        return 0.0, np.inf

    @property
    def common_variance(self) -> float | None:
        """σ² if Σ = σ²I, and otherwise None."""
        return None

    @property
    def count(self) -> int:
        """The number of free parameters."""
        return sum(np.size(getattr(self, name)) for name in self.free)

    def values(self) -> dict[str, Any]:
        """Return the parameters by name."""
        return {name: getattr(self, name) for name in self.parameters}

    def with_values(self, values: dict[str, Any]) -> Self:
        """Return the structure at other values; names that it lacks are ignored."""
        return replace(self, **{name: values[name] for name in self.parameters if name in values})

    def fixed(self) -> Self:
        """Return the structure with nothing left to estimate."""
        return replace(self, free=frozenset())


@dataclass(frozen=True, eq=False, kw_only=True)
class ScaledErrors(Errors):
    """A structure built on independent innovations with standard deviation `sigma`."""

    sigma: Any = None
    node_variances: bool = False

    @property
    def variances(self) -> FloatArray:
        """σ² by node."""
        return np.full(self.size, np.square(self.sigma))

    @property
    def _suffix(self) -> str:
        return ", node variances" if self.node_variances else ""

    def _log_sigma_influence(self, squares: FloatArray, gaps: Gaps) -> FloatArray:
        """Return each period's pull on log σ̂, from the squared innovations."""
        axis = 0 if self.node_variances else None
        seen = squares * gaps.mask
        excess = seen / seen.sum(axis) - gaps.mask / gaps.mask.sum(axis)
        return np.asarray(excess if self.node_variances else excess.sum(axis=1)) / 2

    def _equations(self, gaps: Gaps) -> Any:
        """Return the number of equations behind each σ."""
        return gaps.observed.sum(axis=0) if self.node_variances else gaps.nobs
