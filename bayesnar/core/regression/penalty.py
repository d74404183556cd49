"""What is added to the normal equations: a ridge towards 0, and shrinkage to a shared value."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayesnar.support.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Penalty:
    """θ'Qθ = Σ ridge·θ² + Σ_k strengths[k] · Σ (θ − its mean)², the last sum over `spans[k]`.

    If it is `learning`, a solve chooses the strengths. It starts from the `shares`, which are the
    strengths over the data's information on one coefficient.
    """

    ridge: FloatArray
    spans: tuple[slice, ...] = ()
    strengths: FloatArray = field(default_factory=lambda: np.empty(0))
    learning: bool = False
    shares: FloatArray | float = 0.3

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.ridge.size

    @property
    def is_zero(self) -> bool:
        """Whether nothing is added."""
        return not (self.spans or self.ridge.any())

    @cached_property
    def _members(self) -> FloatArray:
        """One row of length 1 for each span, constant over it."""
        rows = np.zeros((len(self.spans), self.size))
        for row, span in zip(rows, self.spans, strict=True):
            row[span] = (span.stop - span.start) ** -0.5
        return rows

    @cached_property
    def diagonal(self) -> FloatArray:
        """D, where Q = diag(D) − C'C."""
        return np.asarray(self.ridge + self.strengths @ (self._members > 0))

    @cached_property
    def rows(self) -> FloatArray:
        """C."""
        return np.asarray(np.sqrt(self.strengths)[:, None] * self._members)

    def dense(self) -> FloatArray:
        """Return Q."""
        return np.asarray(np.diag(self.diagonal) - self.rows.T @ self.rows)

    def pooling_times(self, values: FloatArray, power: float = 1.0) -> FloatArray:
        """Multiply a vector, or columns, by a power of Q without its ridge."""
        result = np.zeros(values.shape)
        for span, strength in zip(self.spans, self.strengths, strict=True):
            result[span] = strength**power * (values[span] - values[span].mean(axis=0))
        return result

    def times(self, values: FloatArray) -> FloatArray:
        """Multiply a vector, or columns, by Q."""
        return np.asarray((values.T * self.ridge).T + self.pooling_times(values))

    def pooled_as(self, other: "Penalty", factor: float = 1.0) -> "Penalty":
        """Return this ridge, with a multiple of the strengths that `other` has learned."""
        return replace(other, ridge=self.ridge, strengths=other.strengths * factor, learning=False)
