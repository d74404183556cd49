"""What Newton's method needs of a family: each observation's log-density, and its derivatives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from bayesnar.core.dynamics.links import Expansion
from bayesnar.support.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Pointwise(ABC):
    """The log-likelihood of all observations at their `mean`, over (time, node).

    The family's free parameters, such as a dispersion, are *ancillary*. Each is mapped from its
    support to all numbers, as by a logarithm, and derivatives are in those terms. A *curvature* is
    minus a second derivative. A dropped equation adds nothing to anything.
    """

    mean: FloatArray
    ancillary: FloatArray

    @property
    @abstractmethod
    def log_densities(self) -> FloatArray:
        """Each observation's."""

    @property
    def value(self) -> float:
        """Their sum, less any constant."""
        return float(self.log_densities.sum())

    @property
    @abstractmethod
    def variance(self) -> FloatArray:
        """Each observation's, kept above zero."""

    @abstractmethod
    def score(self, at: Expansion) -> FloatArray:
        """Return each log-density's derivative in its predictor."""

    @abstractmethod
    def curvature(self, at: Expansion) -> FloatArray:
        """Return each log-density's curvature in its predictor."""

    @property
    @abstractmethod
    def ancillary_scores(self) -> FloatArray:
        """Each period's derivatives, of shape (time, ancillary)."""

    @property
    @abstractmethod
    def ancillary_derivatives(self) -> tuple[FloatArray, FloatArray]:
        """The gradient, and the matrix of curvatures."""

    @property
    def ancillary_information(self) -> FloatArray:
        """That matrix at an estimate, from which its standard errors come."""
        return self.ancillary_derivatives[1]

    @abstractmethod
    def cross_curvature(self, at: Expansion) -> FloatArray:
        """Return the curvatures between the two, of shape (ancillary, time, node)."""
