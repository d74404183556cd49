"""What a covariance may offer the samplers' fast routes. Without any, PyMC's graph samples it.

Each protocol is a base class. A structure can have the methods of one and still lack it at some
settings, so routes ask through the functions at the end.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.linalg.sparsity import Pairs
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.loadings import FactorSums
from bayesnar.noise.random_variable import PriorsByName, Values
from bayesnar.noise.structure import Structure
from bayesnar.support.arrays import FloatArray

Standardisation = tuple[FloatArray, Any, Callable[[FloatArray], tuple[FloatArray, Any, Values]]]
"""The function turns a gradient into those in the residuals, in Ω, and in further parameters."""

Offered = TypeVar("Offered", bound=ErrorModel)


class HasGradient(Structure):
    """For NUTS without a compiled graph: the chain rule from Ω = Σ⁻¹ to the parameters."""

    @property
    def has_gradient(self) -> bool:
        """Whether it is worth having at these settings."""
        return True

    @abstractmethod
    def gradients(
        self, precision: FloatArray, by_precision: FloatArray, periods: int
    ) -> tuple[float, Values]:
        """Return T·log|Ω|/2, and the likelihood's gradient, given that of its other terms in Ω."""

    def standardising(
        self, residuals: FloatArray, gaps: Gaps, precision: FloatArray
    ) -> Standardisation:
        """Return `standardised`, its log Jacobian by period, and the way back for a gradient."""
        return residuals, 0.0, lambda by_standard: (by_standard, 0.0, {})


class HasCovarianceGradient(HasGradient):
    """The same, for a structure whose chain rule starts more simply from Σ."""

    @abstractmethod
    def through_covariance(self, by_matrix: FloatArray) -> Values:
        """Turn a gradient in Σ into one in the parameters."""

    def gradients(
        self, precision: FloatArray, by_precision: FloatArray, periods: int
    ) -> tuple[float, Values]:
        if not self.free:
            return 0.0, {}
        by_matrix = -precision @ by_precision @ precision - periods / 2 * precision
        return -periods * self.log_determinant() / 2, self.through_covariance(by_matrix)


class HasGibbsStep(Structure):
    """For the Gibbs sampler: a draw of the parameters given the errors."""

    @property
    def has_gibbs_step(self) -> bool:
        """Whether there is one at these settings."""
        return True

    @abstractmethod
    def sweep(
        self, errors: FloatArray, priors: PriorsByName, widths: Values, rng: np.random.Generator
    ) -> Self:
        """Draw the free parameters given complete errors; `widths` bracket the bounded ones."""


class HasSpectrum(Structure):
    """For a likelihood that is a few Gram matrices, whatever the number of periods.

    At most one scale σ and one bounded ρ may be free. σ²Σ⁻¹ must be a quadratic in ρ, and ρ must
    enter log|Σ⁻¹| as 2 Σ log|1 − ρλ|. A covariance without a free parameter is such a one.
    """

    @property
    def spectrum(self) -> Any:
        """The eigenvalues λ; or None, if these settings do not meet the conditions."""
        return None if self.free else np.empty(0)

    def log_filter(self, rho: float) -> float:
        """Return Σ log|1 − ρλ|, quickly."""
        return 0.0


class HasSparsePrecision(Structure):
    """For large networks: a precision that links few pairs of nodes, given any common factors."""

    @property
    @abstractmethod
    def pairs(self) -> Pairs | None:
        """Those pairs; or None, if they are too many."""

    @abstractmethod
    def on_pairs(self) -> FloatArray:
        """Return the precision at those pairs."""

    @abstractmethod
    def sweep_pairs(
        self,
        products: FloatArray,
        periods: int,
        priors: PriorsByName,
        widths: Values,
        rng: np.random.Generator,
    ) -> Self:
        """As `sweep`, without factors, given each pair's sum over time of its errors' products."""

    @abstractmethod
    def pair_gradients(self, products: FloatArray, counts: FloatArray) -> tuple[float, Values]:
        """As `gradients`, without factors, given those sums and each node's number of periods."""


class HasFactors(HasSparsePrecision):
    """For large networks: common factors, given which no nodes are linked."""

    @property
    @abstractmethod
    def loadings(self) -> FloatArray:
        """Of shape (node, factor)."""

    @abstractmethod
    def sweep_factors(
        self, sums: FactorSums, priors: PriorsByName, rng: np.random.Generator
    ) -> Self:
        """As `sweep`, given the factors too."""

    @abstractmethod
    def factor_gradients(self, sums: FactorSums) -> tuple[FloatArray, Values]:
        """Return the sums of squares that known factors leave, and the loadings' gradient."""


def has_gradient(errors: ErrorModel) -> bool:
    """Say whether the errors offer `HasGradient`."""
    return isinstance(errors, HasGradient) and errors.has_gradient


def has_gibbs_step(errors: ErrorModel) -> bool:
    """Say whether the errors offer `HasGibbsStep`."""
    return isinstance(errors, HasGibbsStep) and errors.has_gibbs_step


def spectrum(errors: ErrorModel) -> Any:
    """Return the eigenvalues of `HasSpectrum`, or None if the errors do not offer it."""
    return errors.spectrum if isinstance(errors, HasSpectrum) else None


def linked_pairs(errors: ErrorModel) -> Pairs | None:
    """Return the pairs of `HasSparsePrecision`, or None if the errors do not offer it."""
    return errors.pairs if isinstance(errors, HasSparsePrecision) else None


def loadings(errors: ErrorModel) -> FloatArray:
    """Return the loadings of `HasFactors`, without a column if the errors do not offer it."""
    return errors.loadings if isinstance(errors, HasFactors) else np.empty((errors.size, 0))


def offering(errors: ErrorModel, protocol: Callable[..., Offered]) -> Offered:
    """Return the errors with the type of a protocol, for a route that was chosen for it."""
    assert isinstance(errors, protocol)  # type: ignore[arg-type]
    return errors  # type: ignore[return-value]
