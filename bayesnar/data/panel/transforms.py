"""The scale on which a model sees the series, and the way back to their own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from bayesnar.data import arguments
from bayesnar.exceptions import InputError, Option
from bayesnar.support.arrays import BoolArray, FloatArray

_POWERS = 0.01, 10.0
"""Beyond these, a power or its inverse overflows on ordinary data."""


@dataclass(frozen=True)
class Scale:
    """A rising function of y, which needs y above `floor`, and then perhaps its change."""

    name: str | float | None
    forward: Callable[[Any], Any] = field(default=np.asarray, compare=False)
    inverse: Callable[[Any], Any] = field(default=np.asarray, compare=False)
    floor: float = -np.inf
    differenced: bool = False
    logarithmic: bool = False

    @property
    def is_linear(self) -> bool:
        """Whether a mean on one scale is a mean on the other."""
        return bool(np.isinf(self.floor))

    @property
    def is_steep(self) -> bool:
        """Whether the inverse outgrows the square, so that heavy tails may leave y no mean."""
        return self.logarithmic or (isinstance(self.name, float) and self.name < 0.5)

    def outside(self, own: FloatArray) -> BoolArray:
        """Mark the values that the function cannot take."""
        return own <= self.floor if self.logarithmic else own < self.floor

    def apply(self, own: FloatArray) -> FloatArray:
        """Return (time, node) values on this scale. The first period has no change."""
        values = self.forward(own)
        return np.asarray(np.diff(values, axis=0, prepend=np.nan) if self.differenced else values)

    def own(self, values: FloatArray) -> FloatArray:
        """Return the function's inverse, which is infinite where a simulation has run away."""
        with np.errstate(over="ignore"):
            return np.asarray(self.inverse(values))

    def continued(self, own: FloatArray, paths: FloatArray, steps: int) -> FloatArray:
        """Return the last `steps` of (step, path, node) paths, with any changes added up.

        Those steps follow `own`, and the sums start from each node's last value.
        """
        if self.differenced:
            last = len(own) - 1 - np.isfinite(own[::-1]).argmax(axis=0)
            periods = np.arange(len(own) + steps - len(paths), len(own) + steps)
            changes = paths * (periods[:, None] > last)[:, None]
            paths = self.forward(own[last, np.arange(last.size)]) + np.cumsum(changes, axis=0)
        return paths[-steps:]

    def undo(self, values: FloatArray, anchors: FloatArray) -> FloatArray:
        """Return the series that has these `values`. After a gap, changes start from `anchors`."""
        if not self.differenced:
            return np.asarray(self.inverse(values))
        levels = np.array(self.forward(anchors))
        known = ~np.isnan(values)
        levels[~known & ~np.roll(known, -1, axis=0)] = np.nan
        for now in range(1, len(values)):
            levels[now] = np.where(known[now], levels[now - 1] + values[now], levels[now])
        return np.asarray(self.inverse(levels))


def _power(values: Any, exponent: float) -> Any:
    return np.maximum(values, 0.0) ** exponent


IDENTITY = Scale(None)
SCALES = {
    str(each.name): each
    for each in (
        Scale("log", forward=np.log, inverse=np.exp, floor=0.0, logarithmic=True),
        Scale("log1p", forward=np.log1p, inverse=np.expm1, floor=-1.0, logarithmic=True),
        Scale("sqrt", forward=np.sqrt, inverse=partial(_power, exponent=2), floor=0.0),
        Scale("diff", differenced=True),
        Scale(
            "log_diff",
            forward=np.log,
            inverse=np.exp,
            floor=0.0,
            differenced=True,
            logarithmic=True,
        ),
    )
}


def read_scale(transform: Any) -> Scale:
    """Return the scale that ``transform=`` names, or the power that it gives."""
    if transform is None:
        return IDENTITY
    if isinstance(transform, bool) or not isinstance(transform, Real):
        return SCALES[arguments.choice(transform, "transform, unless it is a power,", SCALES)]
    power = float(transform)
    if not _POWERS[0] <= power <= _POWERS[1]:
        raise InputError(
            f"A power must lie between {_POWERS[0]:g} and {_POWERS[1]:g}; got {power:g}. The limit "
            "of small powers is ",
            Option("transform", "log"),
            ".",
        )
    forward = partial(_power, exponent=power)
    return Scale(power, forward=forward, inverse=partial(_power, exponent=1 / power), floor=0.0)
