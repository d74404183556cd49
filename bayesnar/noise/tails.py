"""The shape of a period's errors, given their covariance: normal, or Student's t."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import gammaln, ndtri, stdtrit

from bayesnar.data import arguments
from bayesnar.noise.random_variable import RandomVariable, Values
from bayesnar.parts.distributions import Gamma
from bayesnar.support.arrays import FloatArray

_NUMPY = SimpleNamespace(log=np.log, log1p=np.log1p, gammaln=gammaln)


@dataclass(frozen=True)
class Tails:
    """Normal errors. A period's `distance` is e'Σ⁻¹e over the `size` nodes that it has."""

    nu: Any = 0.0
    """The degrees of freedom, where 0 stands for none."""

    parameters: ClassVar[tuple[RandomVariable, ...]] = ()
    name: ClassVar[str] = "normal"
    suffix: ClassVar[str] = ""

    def at(self, values: Values) -> Self:
        """Return the tails at other values of their parameters."""
        return self

    def log_density(self, size: Any, distance: Any, math: Any = _NUMPY) -> Any:
        """Return each period's log-density, without the term −log|Σ|/2."""
        return -(size * np.log(2 * np.pi) + distance) / 2

    def rescale(self, rows: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Turn normal rows into rows with these tails, and the same covariance."""
        return rows

    def quantiles(self, levels: FloatArray) -> FloatArray:
        """Return those of one node's error, over its standard deviation."""
        return np.asarray(ndtri(levels))

    def weights(self, size: FloatArray, distance: FloatArray) -> tuple[FloatArray, float] | None:
        """Return each period's weight in the score, and the curvature's share of those weights."""
        return None

    def scales_given(self, size: FloatArray, distance: FloatArray, rng: np.random.Generator) -> Any:
        """Draw a column of the periods' random scales, given the errors that were seen."""
        return 1.0

    def distribution(self, mean: Any, precision: Any) -> tuple[Any, dict[str, Any]]:
        """Return PyMC's class for complete periods, and its arguments."""
        import pymc as pm

        return pm.MvNormal, {"mu": mean, "tau": precision}


@dataclass(frozen=True)
class Student(Tails):
    """Multivariate t errors: all the nodes of a period share one random scale."""

    nu: Any = 10.0

    parameters = (RandomVariable("nu", support=(2, np.inf), prior=Gamma(2.0, 0.1)),)
    name = "student"
    suffix = ", Student's t"

    def at(self, values: Values) -> Self:
        return type(self)(values.get("nu", self.nu))

    def log_density(self, size: Any, distance: Any, math: Any = _NUMPY) -> Any:
        nu = self.nu
        constant = math.gammaln((nu + size) / 2) - math.gammaln(nu / 2)
        tail = (nu + size) * math.log1p(distance / (nu - 2))
        return constant - (size * math.log(np.pi * (nu - 2)) + tail) / 2

    def rescale(self, rows: FloatArray, rng: np.random.Generator) -> FloatArray:
        return rows * np.sqrt((self.nu - 2) / rng.chisquare(self.nu, len(rows)))[:, None]

    def quantiles(self, levels: FloatArray) -> FloatArray:
        return np.asarray(stdtrit(self.nu, levels) * np.sqrt(1 - 2 / self.nu))

    def weights(self, size: FloatArray, distance: FloatArray) -> tuple[FloatArray, float]:
        # A period counts less the further out it lies. That also flattens the likelihood, along
        # one of the period's directions in every so many as it has nodes.
        total = self.nu - 2 + distance
        weights = (self.nu + size) / total
        return weights, float(np.average(1 - 2 * distance / (size * total), weights=weights))

    def scales_given(self, size: FloatArray, distance: FloatArray, rng: np.random.Generator) -> Any:
        return np.sqrt((self.nu - 2 + distance) / rng.chisquare(self.nu + size))[:, None]

    def distribution(self, mean: Any, precision: Any) -> tuple[Any, dict[str, Any]]:
        import pymc as pm

        nu = self.nu
        return pm.MvStudentT, {"nu": nu, "mu": mean, "tau": precision * nu / (nu - 2)}


def read_tails(noise: Any, argument: str = "noise") -> Tails:
    """Return the tails of that name."""
    kinds = {each.name: each for each in (Tails, Student)}
    return kinds[arguments.choice(noise, argument, kinds)]()
