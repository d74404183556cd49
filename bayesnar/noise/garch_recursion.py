"""Variances that follow the size of recent errors, as in GARCH.

An error's excess is its square over its node's usual variance, less 1. With m[t] the fading mean of
the excesses before t, node i's variance in period t is its usual one times

    h[t, i] = 1 + weight · (s · m[t, i] + (1 − s) · the mean of m[t] over the nodes),

where s is the `node_share`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.noise.bijectors import Forward, Probit, Transform
from bayesnar.noise.random_variable import PriorsByName, RandomVariable, Values
from bayesnar.support.arrays import FloatArray

WEIGHT = "volatility"
NODE_SHARE = "volatility_own"
MEMORY = "volatility_memory"
NAMES = WEIGHT, NODE_SHARE, MEMORY

Backward = Callable[[FloatArray], tuple[FloatArray, Values]]


class Share(RandomVariable):
    """A parameter between 0 and 1, which real data often put close to one of those."""

    def transform(
        self, priors: PriorsByName, values: Values, std_error: Any, periods: int, ends: Any
    ) -> Transform:
        return Probit(values[self.name], std_error, ends, priors[self.name])


def from_parts(values: Values) -> Forward:
    """Read the node share's value as p = weight·s, and the weight's as (weight − p)/(1 − p).

    The data tell p well and the rest poorly, which would give the posterior of the two shares the
    shape of a crescent. Both must have uniform priors.
    """
    part = values[NODE_SHARE]
    rest = values[WEIGHT]
    weight = part + rest * (1 - part)

    def back(gradients: Values) -> Values:
        by_weight = gradients[WEIGHT] - (gradients[NODE_SHARE] * part / weight + 1) / weight
        by_part = by_weight * (1 - rest) + gradients[NODE_SHARE] / weight - 1 / (1 - part)
        return gradients | {WEIGHT: by_weight * (1 - part), NODE_SHARE: by_part}

    return values | {WEIGHT: weight, NODE_SHARE: part / weight}, np.log((1 - part) / weight), back


def excesses(ratios: Any, gaps: Gaps | None) -> Any:
    """Return squares over usual variances, less 1. A gap takes the mean of its period's others.

    The ratios are zero in the gaps, with time as the first axis and nodes as the last.
    """
    if gaps is None or not gaps.any:
        return ratios - 1
    mask = gaps.mask if ratios.ndim == 2 else gaps.mask[:, None]
    counts = mask.sum(axis=-1, keepdims=True)
    means = ratios.sum(axis=-1, keepdims=True) / np.where(counts > 0, counts, np.nan)
    return ratios + (1 - mask) * means - 1


@dataclass(frozen=True)
class Volatility:
    """The recursion at some values. `memory` is the share of m that one period leaves."""

    weight: Any
    node_share: Any
    memory: Any

    @classmethod
    def at(cls, values: Values, node_share: float) -> Self:
        """Return it at the errors' values; `node_share` is for a model that lacks one."""
        return cls(values[WEIGHT], values.get(NODE_SHARE, node_share), values[MEMORY])

    def means(self, excess: FloatArray) -> FloatArray:
        """Return m for each period, and for the next. A period without an error is passed over."""
        from bayesnar.core.linalg.loops import fade

        start = np.zeros((1, excess.shape[1]))
        return np.asarray(fade(np.vstack([start, excess]), float(self.memory), start[0]))

    def factors(self, means: Any) -> Any:
        """Return h."""
        common = means.mean(axis=-1, keepdims=True)
        return (
            1 + self.weight * self.node_share * means + self.weight * (1 - self.node_share) * common
        )

    def with_gradient(self, ratios: FloatArray, gaps: Gaps) -> tuple[FloatArray, Backward]:
        """Return h, and what turns a gradient in it into those in the ratios and the parameters."""
        from bayesnar.noise import garch_loops as loops

        weight = float(self.weight)
        node_share = float(self.node_share)
        memory = float(self.memory)
        factors, means = loops.forward(
            np.ascontiguousarray(ratios), gaps.mask, weight, node_share, memory
        )

        def back(by_factors: FloatArray) -> tuple[FloatArray, Values]:
            by_ratios, by_parameters = loops.backward(
                np.ascontiguousarray(by_factors), means, gaps.mask, weight, node_share, memory
            )
            return by_ratios, dict(zip(NAMES, by_parameters, strict=True))

        return factors, back

    def symbolic(self, ratios: Any, gaps: Gaps, math: Any) -> Any:
        """Return h in PyMC's graph, where the fading mean is one triangular matrix."""
        periods = np.arange(len(gaps.observed))
        ages = np.subtract.outer(periods, periods) - 1
        weights = (1 - self.memory) * math.exp(math.log(self.memory) * ages.clip(0)) * (ages >= 0)
        return self.factors(weights @ excesses(ratios, gaps))

    def run(
        self, innovations: FloatArray, usual: FloatArray, gaps: Gaps | None, means: Any
    ) -> FloatArray:
        """Scale (time, path, node) innovations one period after another, from the first `means`."""
        errors = np.empty(innovations.shape)
        means = means + np.zeros(innovations.shape[1:])
        for now, each in enumerate(innovations):
            errors[now] = each * np.sqrt(self.factors(means))
            ratios = np.square(errors[now]) / usual
            if gaps is not None and not gaps.observed[now].all():
                seen = gaps.observed[now]
                ratios[:, ~seen] = ratios[:, seen].mean(axis=1, keepdims=True)
            means += (1 - self.memory) * (ratios - 1 - means)
        return errors
