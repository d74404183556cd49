"""What every route to a fit's estimates can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

from bayesnar.core.regression.design import Design
from bayesnar.core.regression.penalty import Penalty
from bayesnar.frequentist.estimators.solution import Solution
from bayesnar.noise.error_model import ErrorModel
from bayesnar.support.arrays import FloatArray


@dataclass(frozen=True)
class FitRoute(ABC):
    """An algorithm, with the options of `NAR.fit` that it follows. ``routes.py`` picks it."""

    method: str = "egls"
    iterate: bool = False
    debias: bool = False

    has_fixed_weights: ClassVar[bool] = False
    """Whether one regression at the fit's weights gives the estimates, as in a replicate."""
    is_joint: ClassVar[bool] = False
    """Whether the coefficients rest on Σ̂ through more than the weights."""
    maximises_errors: ClassVar[bool] = False
    """Whether Σ's parameters come from the whole likelihood, and not from `Structure.estimate`."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The algorithm, as `Fit.route` gives it."""

    @property
    @abstractmethod
    def estimator(self) -> str:
        """What is estimated, as a display gives it."""

    @abstractmethod
    def estimate(
        self, design: Design, errors: ErrorModel, penalty: Penalty
    ) -> tuple[Solution, ErrorModel]:
        """Return the coefficients and the errors, or raise `SingularError`."""

    def estimate_from(
        self, start: FloatArray, design: Design, errors: ErrorModel, penalty: Penalty
    ) -> tuple[Solution, ErrorModel]:
        """The same, given centred coefficients and errors that lie near the estimates."""
        return self.estimate(design, errors, penalty)

    def near(self, solution: Solution) -> Self:
        """Return the route for replicates of a fit, with whatever of it makes them quicker."""
        return self

    def with_curvature(self, design: Design, solution: Solution, errors: ErrorModel) -> Solution:
        """Return an estimate with the whole likelihood's curvature, for its standard errors."""
        return solution

    @abstractmethod
    def solution_at(
        self,
        coefficients: FloatArray,
        design: Design,
        errors: ErrorModel,
        penalty: Penalty,
        conditional_sd: FloatArray | None,
    ) -> Solution:
        """Return that again, from the centred estimates and the rest that a file holds."""
