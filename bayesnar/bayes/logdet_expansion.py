"""A same-period term's log-determinant as a posterior sees it: a quadratic, and a remainder."""

from dataclasses import dataclass
from functools import cached_property

from scipy import sparse

from bayesnar.core.regression.spatial_lag import Derivatives, SpatialLag
from bayesnar.support.arrays import FloatArray, Sparse


@dataclass(frozen=True, eq=False)
class Determinant:
    """The `feedback` as a function of all the centred coefficients, expanded about `centre`."""

    feedback: SpatialLag
    centre: FloatArray

    @cached_property
    def _expansion(self) -> Derivatives:
        return self.feedback.expand(self.centre[self.feedback.entries])

    @cached_property
    def quadratic(self) -> tuple[Sparse, FloatArray]:
        """(Q, h), such that the log-determinant is about h'θ − θ'Qθ/2, less a constant."""
        gradient, curvature = self._expansion
        own = self.feedback.entries
        place = sparse.eye_array(self.centre.size, format="csr")[own]
        matrix = sparse.csr_array(place.T @ sparse.csr_array(curvature) @ place)
        return matrix, place.T @ (gradient + curvature @ self.centre[own])

    @cached_property
    def dense(self) -> FloatArray:
        """Q as an array."""
        return self.quadratic[0].toarray()

    def remainder(self, coefficients: FloatArray) -> float:
        """Return what the quadratic leaves out: −∞ where the feedback does not die out."""
        gradient, curvature = self._expansion
        own = self.feedback.entries
        step = coefficients[own] - self.centre[own]
        return self.feedback.value(coefficients[own]) - float(
            (gradient - curvature @ step / 2) @ step
        )
