"""How the regressors make the mean μ of a response that is drawn about it, with exposure E.

    identity:  μ = E · c · exp(the given regressors' part) + the past's part
    log:       μ = E · exp(c + the given regressors' part + the past's part)
    any other: μ = g(c + the given regressors' part + the past's part), for an inverse link g

The *predictor* η is what the inverse link takes. Under the identity link it is μ itself.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import iadd
from typing import Any, ClassVar

import numpy as np

from bayesnar.support.arrays import FloatArray

_LARGEST_EXPONENT = 200.0
"""The square of a larger exponential would overflow."""


@dataclass(frozen=True, eq=False)
class Expansion:
    """The mean, the predictor, and its derivative in each regressor's coefficient.

    All are over (time, node), and the mean is 0 in a dropped equation. The predictor's second
    derivative in k and j is slopes[k] · fields[j], if k is `curved` and j in the `exponent`.
    Otherwise it is zero.
    """

    mean: FloatArray
    predictor: FloatArray
    slopes: Sequence[FloatArray]
    curved: Collection[int] = ()
    exponent: Collection[int] = ()


class Link(ABC):
    """`past` holds the positions of the regressors that are made of y. The constant is last.

    As it stands, this is a link whose predictor is linear in all the coefficients.
    """

    name: ClassVar[str | None] = None
    """What ``link=`` calls it."""

    has_linear_bound: ClassVar[bool] = False
    """Whether the process is stable if a linear one with the same coefficients is."""

    @abstractmethod
    def inverse(self, predictor: Any, math: Any = np) -> Any:
        """Return the mean. `math` is NumPy, or PyTensor in a graph."""

    @abstractmethod
    def mean_slope(self, at: Expansion) -> FloatArray | float:
        """Return dμ/dη."""

    @abstractmethod
    def predictor_for(self, mean: float) -> float:
        """Return about the predictor that gives this mean."""

    def lagged(self, y: FloatArray) -> FloatArray:
        """Return the response as its past enters the regressors."""
        return y

    def positive(self, count: int, past: Collection[int]) -> list[int]:
        """Return those of `count` regressors whose coefficients may not be negative."""
        return []

    def units(self, y: FloatArray) -> tuple[float, float]:
        """Return the size of a large change in the predictor, and of a lag's large coefficient."""
        return 1.0, 1.0

    def background(self, given: Any, intercept: Any, exposure: Any, math: Any = np) -> Any:
        """Return the part of the predictor that does not depend on the past."""
        return np.log(exposure) + intercept + given

    def mean(
        self, fields: Sequence[FloatArray], values: FloatArray, past: Collection[int], exposure: Any
    ) -> FloatArray:
        """Return the mean alone. The constant's field marks the equations that have one."""
        return np.asarray(
            self.inverse(self._predictor(fields, values, past, exposure)) * fields[-1]
        )

    def _predictor(
        self, fields: Sequence[FloatArray], values: FloatArray, past: Collection[int], exposure: Any
    ) -> FloatArray:
        given = _weighted_sum(fields, values, _given(len(fields), past))
        background = self.background(given, values[-1], exposure)
        return np.asarray(_weighted_sum(fields, values, past) + background)

    def expand(
        self, fields: Sequence[FloatArray], values: FloatArray, past: Collection[int], exposure: Any
    ) -> Expansion:
        """Return the mean and the predictor's slopes, at (regressor, node) `values`."""
        predictor = self._predictor(fields, values, past, exposure)
        return Expansion(self.inverse(predictor) * fields[-1], predictor, slopes=fields)


def _given(count: int, past: Collection[int]) -> list[int]:
    return [k for k in range(count - 1) if k not in past]


def _weighted_sum(fields: Sequence[FloatArray], values: FloatArray, which: Collection[int]) -> Any:
    parts = (fields[k] * values[k] for k in which)
    return reduce(iadd, parts, next(parts, 0.0))


def _exp(values: Any, math: Any = np) -> Any:
    return math.exp(math.minimum(values, _LARGEST_EXPONENT))


class Identity(Link):
    """Cases add up: from earlier ones here, from those next door, and from the background."""

    name = "identity"
    has_linear_bound = True

    def inverse(self, predictor: Any, math: Any = np) -> Any:
        return predictor

    def mean_slope(self, at: Expansion) -> float:
        return 1.0

    def predictor_for(self, mean: float) -> float:
        return mean

    def positive(self, count: int, past: Collection[int]) -> list[int]:
        return [*past, count - 1]

    def background(self, given: Any, intercept: Any, exposure: Any, math: Any = np) -> Any:
        return exposure * intercept * _exp(given, math)

    def expand(
        self, fields: Sequence[FloatArray], values: FloatArray, past: Collection[int], exposure: Any
    ) -> Expansion:
        given = _given(len(fields), past)
        last = len(fields) - 1
        per_intercept = fields[last] * exposure * _exp(_weighted_sum(fields, values, given))
        background = per_intercept * values[last]
        slopes = [each if k in past else each * background for k, each in enumerate(fields[:last])]
        mean = background + _weighted_sum(fields, values, past)
        return Expansion(
            mean, mean, slopes=[*slopes, per_intercept], curved=[*given, last], exponent=given
        )


class Log(Link):
    """Effects multiply, and may be negative. The past enters as log(1 + y)."""

    name = "log"
    has_linear_bound = True

    def inverse(self, predictor: Any, math: Any = np) -> Any:
        return _exp(predictor, math)

    def mean_slope(self, at: Expansion) -> FloatArray:
        return at.mean

    def predictor_for(self, mean: float) -> float:
        return float(np.log(mean))

    def lagged(self, y: FloatArray) -> FloatArray:
        return np.asarray(np.log1p(y))


LINKS: dict[str, Link] = {"identity": Identity(), "log": Log()}
