"""The scale on which a model sees the series, and the way back to their own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesnar.data import arguments
from bayesnar.support.arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class Scale:
    """A rising function of y, which needs y above `floor`, and then perhaps its change."""

    name: str | None
    forward: Callable[[Any], Any] = np.asarray
    inverse: Callable[[Any], Any] = np.asarray
    floor: float = -np.inf
    differenced: bool = False
    logarithmic: bool = False

    @property
    def is_linear(self) -> bool:
        """Whether a mean on one scale is a mean on the other."""
        return bool(np.isinf(self.floor))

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

    def next_value(self, values: FloatArray, before: FloatArray) -> FloatArray:
        """Return values on y's own scale, given y one period earlier."""
        return np.asarray(
            self.inverse(values + self.forward(before) if self.differenced else values)
        )

    def continued(self, own: FloatArray, paths: FloatArray, steps: int) -> FloatArray:
        """Return the last `steps` of (step, path, node) paths on y's own scale.

        Those steps follow `own`. Changes are added up from each node's last value.
        """
        if self.differenced:
            last = len(own) - 1 - np.isfinite(own[::-1]).argmax(axis=0)
            periods = np.arange(len(own) + steps - len(paths), len(own) + steps)
            changes = paths * (periods[:, None] > last)[:, None]
            paths = self.forward(own[last, np.arange(last.size)]) + np.cumsum(changes, axis=0)
        return self.own(paths[-steps:])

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


def _square(values: Any) -> Any:
    return np.square(np.maximum(values, 0.0))


IDENTITY = Scale(None)
SCALES = {
    str(each.name): each
    for each in (
        Scale("log", forward=np.log, inverse=np.exp, floor=0.0, logarithmic=True),
        Scale("log1p", forward=np.log1p, inverse=np.expm1, floor=-1.0, logarithmic=True),
        Scale("sqrt", forward=np.sqrt, inverse=_square, floor=0.0),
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
    """Return the scale that ``transform=`` names."""
    if transform is None:
        return IDENTITY
    return SCALES[arguments.choice(transform, "transform", SCALES)]
