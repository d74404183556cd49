"""A covariance between nodes, at some values: what least squares asks of the errors."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.regression.weighting import Weighting
from bayesnar.exceptions import InputError, Option, Phrase
from bayesnar.noise.base import Noise
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.random_variable import Values
from bayesnar.noise.tails import Tails
from bayesnar.parts.base import Inputs
from bayesnar.support.arrays import FloatArray, Matrix
from bayesnar.support.resources import require_memory

_NORMAL = Tails()
_ROWS_AT_ONCE = 256


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure(ErrorModel):
    """Errors that are added to a linear mean, with the covariance Σ between nodes.

    If their variances change over time, Σ is that of the errors over their conditional standard
    deviations. What the samplers' fast routes need beyond this is in ``protocols.py``.
    """

    @classmethod
    def build(cls, noise: Noise, data: Inputs) -> Self:
        """Return the structure of a noise, whose free parameters have no values yet."""
        return cls.declaring(noise, data, noise.parameters(data))

    @abstractmethod
    def estimate(self, residuals: FloatArray, gaps: Gaps) -> Self:
        """Return the structure with its free parameters estimated."""

    def with_scatter(self, scatter: FloatArray) -> Self:
        """Return a full matrix estimated again from E'E/T. Any other structure stays as it is."""
        return self

    @abstractmethod
    def precision(self) -> Matrix:
        """Return Σ⁻¹, dense or sparse."""

    @abstractmethod
    def log_determinant(self) -> float:
        """Return log|Σ|."""

    @abstractmethod
    def times_covariance(self, rows: FloatArray) -> FloatArray:
        """Return rows @ Σ."""

    def log_likelihoods(
        self, residuals: FloatArray, gaps: Gaps, tails: Tails = _NORMAL
    ) -> FloatArray:
        """Return each period's log-density. Σ is always estimated as if the tails were normal."""
        weighting = self.weighting(gaps)
        shape = tails.log_density(gaps.observed.sum(axis=1), weighting.distances(residuals))
        return np.asarray(shape - weighting.log_determinants / 2)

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

    @cached_property
    def marginal_variances(self) -> FloatArray:
        """The diagonal of Σ."""
        starts = range(0, self.size, _ROWS_AT_ONCE)
        units = ((np.eye(min(_ROWS_AT_ONCE, self.size - k), self.size, k), k) for k in starts)
        return np.concatenate([self.times_covariance(rows).diagonal(k) for rows, k in units])

    def complete(
        self,
        residuals: FloatArray,
        weighting: Weighting,
        rng: np.random.Generator | None = None,
        scales: FloatArray | float = 1.0,
    ) -> FloatArray:
        """Fill the holes with their conditional means, or with a draw if `rng` is given.

        A column of `scales` multiplies each period's draw about its mean.
        """
        gaps = weighting.gaps
        if not gaps.any:
            return residuals
        prior = 0.0 if rng is None else self.draw_normal(rng, len(residuals)) * scales
        filled = prior + self.times_covariance(weighting.apply((residuals - prior) * gaps.mask))
        return np.where(gaps.observed, residuals, filled)

    @property
    def common_variance(self) -> float | None:
        """σ² if Σ = σ²I, and otherwise None."""
        return None

    def symbolic_conditional_sd(self, errors: Any, gaps: Gaps, values: Values, math: Any) -> Any:
        """Return `conditional_sd` in PyMC's graph."""
        return None


def structure_of(errors: ErrorModel) -> Structure:
    """Return errors that have a covariance, and refuse those of any other family."""
    if not isinstance(errors, Structure):
        raise InputError(
            f"This needs one covariance of the errors, and the {errors.name} family has none: its "
            "variance follows its mean. Simulate instead, or model a transform of y without a "
            "family."
        )
    return errors
