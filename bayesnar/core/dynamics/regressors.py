"""The two kinds of regressor that every term is made of, and a model's list of them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesnar.core.dynamics.links import Link
from bayesnar.core.dynamics.missing import interpolate
from bayesnar.support.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Past:
    """A regressor made of the series' own past, for a `Term` of your own.

    Parameters
    ----------
    lag
        How many periods earlier y is taken. It may be 0 if there are weights.
    weights
        A `Network`, or a square matrix without negative entries whose row i mixes the nodes for
        node i's equation. Without it, each node gets its own past.
    half_life
        If given, in periods, the exponentially fading mean of y takes the place of y.

    Examples
    --------
    The past of the nodes two steps away:

    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> @dataclass(frozen=True)
    ... class Further(bn.Term):
    ...     def regressors(self, data):
    ...         return [bn.Past(1, np.eye(4, k=2) + np.eye(4, k=-2))]
    >>> round(float(bn.NAR(y, network, terms=[Further()]).fit().params.further), 2)
    0.04
    """

    lag: int = 1
    weights: Any = None
    half_life: float | None = None


@dataclass(frozen=True, eq=False)
class Given:
    """A regressor that does not depend on the series, for a `Term` of your own.

    Parameters
    ----------
    values
        They must broadcast to (time, node). An equation in which they are NaN is dropped.
    lag
        How many periods later they act.

    Examples
    --------
    The square of a covariate, at the lag of the covariate itself:

    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> @dataclass(frozen=True)
    ... class Square(bn.Term):
    ...     def regressors(self, data):
    ...         return [bn.Given(data.covariates["heat"] ** 2, lag=data.exog_lag)]
    >>> heat = np.random.default_rng(0).normal(size=(200, 4))
    >>> list(bn.NAR(y, network, exog={"heat": heat}, terms=[Square()]).fit().params)
    ['a', 'b', 'gamma', 'square', 'intercept', 'rho', 'sigma']
    """

    values: Any
    lag: int = 0


@dataclass(frozen=True, eq=False)
class Channel(Given):
    """A way in which a `covariate` acts: its values are the covariate's, times any `weights`.

    They are those of `lead` periods later.
    """

    covariate: Any = None
    weights: Any = None
    lead: int = field(default=0, compare=False)

    @property
    def delay(self) -> int:
        """The periods from a change of the covariate to its effect."""
        return self.lag - self.lead


@dataclass(frozen=True, eq=False)
class Regressors:
    """A model's regressors, with the block of each. If `constant`, the last is all ones.

    The weights of each `Past` are a `Mixer` here. The mean is linear, unless there is a `link`.
    That takes the `exposure`, over (time, node); a linear mean is for one unit of it. With
    `time_effects`, each period also has a level of its own, which is no regressor: the weights
    project it out.
    """

    each: tuple[Past | Given, ...]
    blocks: tuple[str, ...]
    constant: bool
    link: Link | None = None
    exposure: Any = None
    time_effects: bool = False

    def __len__(self) -> int:
        return len(self.each)

    @cached_property
    def past(self) -> dict[int, Past]:
        """Those that are lags of the series, by position."""
        return {k: each for k, each in enumerate(self.each) if isinstance(each, Past)}

    @cached_property
    def same_period(self) -> dict[int, Past]:
        """Those of them whose lag is 0."""
        return {k: each for k, each in self.past.items() if not each.lag}

    @cached_property
    def lagged(self) -> dict[int, Past]:
        """Those of them whose lag is not."""
        return {k: each for k, each in self.past.items() if each.lag}

    @cached_property
    def given(self) -> dict[int, Given]:
        """The others, by position."""
        return {k: each for k, each in enumerate(self.each) if isinstance(each, Given)}

    @property
    def constant_block(self) -> str:
        """The block of the constant; empty if there is none."""
        return self.blocks[-1] if self.constant else ""

    @property
    def centred(self) -> bool:
        """Whether the intercepts absorb a shift in any other regressor."""
        return self.constant and self.link is None

    @property
    def has_linear_bound(self) -> bool:
        """Whether the companion matrix decides stability, as it need not under any link."""
        return self.link is None or self.link.has_linear_bound

    @property
    def positive(self) -> list[int]:
        """Those whose coefficients may not be negative."""
        return self.link.positive(len(self), self.past) if self.link else []

    def mean(self, fields: Sequence[FloatArray], values: FloatArray, periods: Any) -> FloatArray:
        """Return the mean, from the regressors' `fields` in some periods and their coefficients."""
        if self.link:
            return self.link.mean(fields, values, self.past, self.exposure[periods])
        return np.asarray(sum(each * weight for each, weight in zip(fields, values, strict=True)))

    @cached_property
    def order(self) -> int:
        """The longest lag of the series."""
        return max((each.lag for each in self.past.values()), default=0)

    @cached_property
    def half_lives(self) -> list[float]:
        """Those of the fading means, each once."""
        return list(dict.fromkeys(each.half_life for each in self.past.values() if each.half_life))

    @property
    def presample(self) -> int:
        """The number of periods lost to lagging."""
        return max((each.lag for each in self.each), default=0)

    def reach(self, nodes: int) -> FloatArray:
        """Return each node's sum of weights, of shape (regressor, node); 1 where there are none."""
        result = np.ones((len(self), nodes))
        for k, each in self.past.items():
            if each.weights is not None:
                result[k] = each.weights.reach
        return result

    def along(
        self,
        y: FloatArray,
        level: FloatArray,
        periods: IntArray,
        which: Iterable[int] | None = None,
        filled: FloatArray | None = None,
    ) -> Iterator[FloatArray]:
        """Yield a new (period, node) array for each regressor, with NaN where it is missing.

        Given y with its gaps `filled`, the lags are taken from that. Fading means still skip the
        gaps, and stand at the node's `level` until its first value.
        """
        means: dict[Any, FloatArray] = {}
        y = self.link.lagged(y) if self.link else y
        series = {None: y} | {each: faded(y, each) for each in self.half_lives}
        if filled is not None:
            level = self.link.lagged(level) if self.link else level
            series = {key: np.where(np.isnan(each), level, each) for key, each in series.items()}
            series[None] = self.link.lagged(filled) if self.link else filled
        # Only the stretch that the periods reach back to is averaged over neighbours.
        first = max(periods[0] - self.order, 0) if periods.size else 0
        last = periods[-1] if periods.size else 0
        if self.same_period:
            last += 1
        for each in self.each if which is None else (self.each[k] for k in which):
            source = each.values if isinstance(each, Given) else series[each.half_life]
            start = 0
            if isinstance(each, Past) and each.weights is not None:
                key = each.weights, each.half_life
                if key not in means:
                    centre = level if self.centred else None
                    means[key] = each.weights.mean(source[first:last], centre, first)
                source = means[key]
                start = first
            yield np.ascontiguousarray(source[periods - each.lag - start])

    def usable(self, y: FloatArray, needs_lags: bool = True) -> BoolArray:
        """Mark the equations whose response, given regressors and own lags are all there."""
        start = self.presample
        end = len(y)
        used = np.zeros(y.shape, dtype=bool)
        if end > start:
            used[start:] = ~np.isnan(y[start:])
            for each in self.each[:-1] if self.constant else self.each:
                if isinstance(each, Given) or (needs_lags and each.weights is None):
                    source = each.values if isinstance(each, Given) else faded(y, each.half_life)
                    used[start:] &= ~np.isnan(source[start - each.lag : end - each.lag])
        return used

    def lacking(self, shape: tuple[int, ...]) -> BoolArray:
        """Mark the (time, node) equations that have their lags, but lack a given regressor."""
        marked = ~self.usable(np.zeros(shape), needs_lags=False)
        marked[: self.presample] = False
        return marked

    def interpolated(self, end: int | None = None) -> "Regressors":
        """Return them with the given ones' gaps interpolated, from the periods before `end`."""
        each = list(self.each)
        for k, given in self.given.items():
            if np.isnan(given.values[:end]).any():
                each[k] = replace(given, values=np.nan_to_num(interpolate(given.values[:end])))
        return replace(self, each=tuple(each))


def kept_share(half_life: float) -> float:
    """Return the weight that a fading mean gives to its own last value."""
    return float(0.5 ** (1 / half_life))


def faded(y: FloatArray, half_life: float | None) -> FloatArray:
    """Return the fading mean along the first axis, which starts at the first value and skips gaps.

    Without a half-life, return y itself.
    """
    if half_life is None:
        return y
    from bayesnar.core.linalg.loops import fade

    flat = np.array(y, order="C").reshape(len(y), -1)
    start = np.full(flat.shape[1], np.nan)
    return np.asarray(fade(flat, kept_share(half_life), start)).reshape(y.shape)


def node_means(y: FloatArray) -> FloatArray:
    """Return each node's observed mean, or 0 for a node never observed."""
    seen = ~np.isnan(y)
    return np.asarray(y.sum(axis=0, where=seen) / np.maximum(seen.sum(axis=0), 1))


def node_variances(y: FloatArray) -> FloatArray:
    """Return each node's observed variance. A constant node, as among counts, gets a small one."""
    variances = node_means(np.square(y - node_means(y)))
    return np.where(variances > 0, variances, 1e-6 * variances.mean() or 1.0)
