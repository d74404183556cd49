"""The terms beyond a regression as a posterior sees them: a quadratic, and a remainder."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesnar.core.regression.likelihood_terms import Derivatives, LikelihoodTerms, embedded
from bayesnar.support.arrays import FloatArray, Sparse


@dataclass(frozen=True, eq=False)
class QuadraticExpansion:
    """The value of the `terms`, expanded in all the centred coefficients about `centre`."""

    terms: LikelihoodTerms
    centre: FloatArray

    @classmethod
    def of(cls, terms: LikelihoodTerms, centre: FloatArray) -> "QuadraticExpansion | None":
        """Return it, or None if the terms have no value."""
        return None if terms.is_quadratic else cls(terms, centre)

    @cached_property
    def _derivatives(self) -> Derivatives:
        return self.terms.derivatives(self.centre)

    @cached_property
    def quadratic(self) -> tuple[Sparse, FloatArray]:
        """(Q, h), such that the value is about h'θ − θ'Qθ/2, less a constant."""
        gradient, curvature = self._derivatives
        entries = self.terms.entries
        linear = np.zeros(self.centre.size)
        linear[entries] = gradient + curvature @ self.centre[entries]
        return embedded(curvature, entries, self.centre.size), linear

    @cached_property
    def dense(self) -> FloatArray:
        """Q as an array."""
        return self.quadratic[0].toarray()

    def remainder(self, coefficients: FloatArray) -> float:
        """Return what the quadratic leaves out: −∞ where the coefficients are impossible."""
        gradient, curvature = self._derivatives
        step = coefficients[self.terms.entries] - self.centre[self.terms.entries]
        return self.terms.value(coefficients) - float((gradient - curvature @ step / 2) @ step)
