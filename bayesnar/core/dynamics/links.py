"""How the regressors make the mean of a count, with exposure E.

    identity:  μ = E · c · exp(the given regressors' part) + the past's part
    log:       μ = E · exp(c + the given regressors' part + the past's part)

Under the log link, the past enters as log(1 + y).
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


@dataclass(frozen=True, eq=False)
class Expansion:
    """The mean, and its derivative in each regressor's coefficient, all over (time, node).

    The second derivative in k and j is slopes[k] · fields[j], if k is `curved` and j in the
    `exponent`. Otherwise it is zero.
    """

    mean: FloatArray
    slopes: list[FloatArray]
    curved: Collection[int]
    exponent: Collection[int]


class Link(ABC):
    """`past` holds the positions of the regressors that are made of y. The constant is last."""

    name: ClassVar[str]

    def feed(self, y: FloatArray) -> FloatArray:
        """Return the counts as they enter the regressors."""
        return y

    def rate(self, linear: FloatArray) -> FloatArray:
        """Return the mean, from the past's part plus the `background`."""
        return linear

    def positive(self, count: int, past: Collection[int]) -> list[int]:
        """Return those of `count` regressors whose coefficients may not be negative."""
        return []

    @abstractmethod
    def background(self, given: Any, level: Any, exposure: FloatArray) -> FloatArray:
        """Return what does not depend on the past, from the given part and the intercept."""

    @abstractmethod
    def expand(
        self, fields: Sequence[FloatArray], values: FloatArray, past: Collection[int], exposure: Any
    ) -> Expansion:
        """Return the mean and its slopes, at (regressor, node) `values`."""

    def mean(
        self, fields: Sequence[FloatArray], values: FloatArray, past: Collection[int], exposure: Any
    ) -> FloatArray:
        """Return the mean alone. The constant's field marks the equations that have one."""
        given = _part(fields, values, _given(len(fields), past))
        linear = _part(fields, values, past) + self.background(given, values[-1], exposure)
        return np.asarray(self.rate(linear) * fields[-1])


def _given(count: int, past: Collection[int]) -> list[int]:
    return [k for k in range(count - 1) if k not in past]


def _part(fields: Sequence[FloatArray], values: FloatArray, which: Collection[int]) -> Any:
    parts = (fields[k] * values[k] for k in which)
    return reduce(iadd, parts, next(parts, 0.0))


def _exp(values: Any) -> Any:
    return np.exp(np.minimum(values, _LARGEST_EXPONENT))


class Identity(Link):
    """Cases add up: from earlier ones here, from those next door, and from the background."""

    name = "identity"

    def positive(self, count: int, past: Collection[int]) -> list[int]:
        return [*past, count - 1]

    def background(self, given: Any, level: Any, exposure: FloatArray) -> FloatArray:
        return np.asarray(exposure * level * _exp(given))

    def expand(
        self, fields: Sequence[FloatArray], values: FloatArray, past: Collection[int], exposure: Any
    ) -> Expansion:
        given = _given(len(fields), past)
        last = len(fields) - 1
        unit = fields[last] * exposure * _exp(_part(fields, values, given))
        background = unit * values[last]
        slopes = [each if k in past else each * background for k, each in enumerate(fields[:last])]
        mean = background + _part(fields, values, past)
        return Expansion(mean, [*slopes, unit], [*given, last], given)


class Log(Link):
    """Effects multiply, and may be negative."""

    name = "log"

    def feed(self, y: FloatArray) -> FloatArray:
        return np.asarray(np.log1p(y))

    def rate(self, linear: FloatArray) -> FloatArray:
        return np.asarray(_exp(linear))

    def background(self, given: Any, level: Any, exposure: FloatArray) -> FloatArray:
        return np.asarray(np.log(exposure) + level + given)

    def expand(
        self, fields: Sequence[FloatArray], values: FloatArray, past: Collection[int], exposure: Any
    ) -> Expansion:
        mean = self.mean(fields, values, past, exposure)
        every = range(len(fields))
        return Expansion(mean, [each * mean for each in fields], every, every)


LINKS: dict[str, Link] = {each.name: each() for each in (Identity, Log)}
