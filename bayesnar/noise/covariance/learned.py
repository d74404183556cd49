"""A covariance that is learned: the residuals' own, shrunk towards a structure's.

Σ = (1 − w) Σ₀ + w S, as in Ledoit and Wolf (2004). The weight w is the one under which earlier
residuals best predict later ones, so a covariance that drifts gets less of it.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesnar.core.dynamics.missing import Conditional, Gaps
from bayesnar.core.linalg.cholesky import invert
from bayesnar.exceptions import BayesNARWarning, Option, SmallSampleWarning
from bayesnar.noise.base import Noise
from bayesnar.noise.covariance.unstructured import Unstructured, UnstructuredErrors
from bayesnar.noise.lkj import FullMatrix
from bayesnar.noise.random_variable import Values
from bayesnar.noise.structure import Structure
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import require_memory
from bayesnar.support.splits import even_sizes, expanding_window

_WEIGHTS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98)
_FOLDS = 4
_EM_STEPS = 4
_PERIODS_PER_NODE = 10
"""With fewer than so many times w², the noise in Σ̂ adds a tenth to the coefficients' variance."""


class LearnedMatrix(FullMatrix):
    """A Σ that a posterior holds at its estimate."""

    is_sampled = False


@dataclass(frozen=True, eq=False)
class Learned(Unstructured):
    """What ``Errors(learned=True)`` has between nodes. The `target` is made of its other pieces."""

    target: Noise

    def parameters(self, data: Inputs) -> list[Parameter]:
        return [LearnedMatrix("matrix")]


@dataclass(frozen=True, eq=False, kw_only=True)
class LearnedErrors(UnstructuredErrors):
    """Once a `weight` is chosen, further estimates keep it, as a bootstrap's do."""

    target: Structure
    weight: float | None = None

    @classmethod
    def towards(cls, target: Structure) -> Self:
        """Return the structure that is shrunk towards another."""
        require_memory(
            12.0 * target.size**2,
            f"Learning the covariance of {target.size:,} nodes",
            "Leave learned=True out.",
        )
        noise = Learned(target.noise)
        return cls.declaring(noise, target.data, noise.parameters(target.data), target=target)

    def choice(self) -> Any:
        return Learned(self.target.choice())

    @property
    def name(self) -> str:
        return f"learned, towards {self.target.name}"

    @property
    def count(self) -> int:
        if not self.free:
            return 0
        return self.target.count + round((self.weight or 0.0) * super().count)

    def record(self) -> Values:
        return super().record() | {"target": self.target.record(), "weight": self.weight}

    def restored(self, record: Values) -> Self:
        target = self.target.restored(record["target"])
        return replace(super().restored(record), target=target, weight=record["weight"])

    def estimate(self, residuals: FloatArray, gaps: Gaps) -> Self:
        if not self.free:
            return self
        found = replace(self, target=self.target.estimate(residuals, gaps))
        if self.weight is None:
            found = replace(found, weight=found.best_weight(residuals, gaps))
        return found.with_scatter(found.scatter(residuals, gaps))

    def with_scatter(self, scatter: FloatArray) -> Self:
        assert self.weight is not None
        return self.at(matrix=(1 - self.weight) * self.target.covariance() + self.weight * scatter)

    def scatter(self, residuals: FloatArray, gaps: Gaps) -> FloatArray:
        """Return E'E/T. EM completes it over the gaps, under a Σ halfway to the target."""
        if not gaps.any:
            return residuals.T @ residuals / len(residuals)
        scatter = target = self.target.covariance()
        for _ in range(_EM_STEPS):
            scatter = Conditional(gaps, invert((scatter + target) / 2)[0]).scatter(residuals)
        return scatter

    def best_weight(self, residuals: FloatArray, gaps: Gaps) -> float:
        """Return the weight that gives the later half of the periods the highest likelihood."""
        periods = np.arange(len(residuals))
        scores = np.zeros(len(_WEIGHTS))
        for split in expanding_window(periods, even_sizes(periods.size // 2, _FOLDS)):
            scatter = self.scatter(residuals[split.train], Gaps(gaps.observed[split.train]))
            later = residuals[split.test], Gaps(gaps.observed[split.test])
            for k, weight in enumerate(_WEIGHTS):
                candidate = replace(self, weight=weight).with_scatter(scatter)
                scores[k] += candidate.log_likelihoods(*later).sum()
        return _WEIGHTS[scores.argmax()]

    def caveats(self, periods: int) -> list[BayesNARWarning]:
        needed = _PERIODS_PER_NODE * self.size * (self.weight or 0.0) ** 2
        if not self.free or periods >= needed:
            return []
        return [
            SmallSampleWarning(
                f"The covariance of {self.size} nodes was learned from {periods} periods, and the "
                "coefficients' intervals take it as known, so they are too narrow. For those, use "
                "a bootstrap with ",
                Option("scheme", "residual"),
                ", which learns it again.",
            )
        ]
