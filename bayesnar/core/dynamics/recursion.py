"""The recursion of a NAR with known coefficients."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesnar.core.dynamics import reduced_form
from bayesnar.core.dynamics.missing import interpolate
from bayesnar.core.dynamics.regressors import Regressors, faded, kept_share
from bayesnar.exceptions import InputError
from bayesnar.support.arrays import FloatArray, IntArray, Sparse

_LARGEST = 1e150
"""The square of a larger value would overflow."""


def require_bounded(path: FloatArray) -> None:
    """Refuse a simulation whose last period has overflowed."""
    if not np.abs(path[-1:]).max(initial=0.0) < _LARGEST:
        raise InputError(
            "The simulation overflowed, because the process is not stable. Check .stability(), and "
            "see the warnings of the estimates."
        )


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Coefficients of shape (regressor, node), or (path, regressor, node) for one set a path."""

    regressors: Regressors
    values: FloatArray

    @property
    def states(self) -> int:
        """The size of the dense companion matrix."""
        return int(
            self.values.shape[-1] * (self.regressors.order + len(self.regressors.half_lives))
        )

    def feedback(self, period: int | None = None) -> tuple[FloatArray, list[Sparse]]:
        """Return the same-period coefficients, and the matrices that they go with."""
        terms = self.regressors.same_period
        matrices = [each.weights.matrix(period) for each in terms.values()]
        return self.values[..., list(terms), :], matrices

    @property
    def settles(self) -> bool:
        """Whether the reduced form exists: the spillovers within a period have a finite sum."""
        if not self.regressors.same_period:
            return True
        values, matrices = self.feedback()
        return reduced_form.settles(values, matrices)

    def reducer(self) -> Callable[[FloatArray, int | None], FloatArray]:
        """Return the function that applies (I − B₀W)⁻¹ to (path, node) values."""
        if not self.regressors.same_period:
            return lambda rows, _: rows
        latest: dict[tuple[int, ...], reduced_form.Solve] = {}

        def reduce(rows: FloatArray, period: int | None) -> FloatArray:
            mixers = (each.weights for each in self.regressors.same_period.values())
            key = tuple(id(each.matrix(period)) for each in mixers)
            if key not in latest:
                latest.clear()
                values, matrices = self.feedback(period)
                latest[key] = reduced_form.solver(values, matrices)
            return latest[key](rows)

        return reduce

    def drift(self, periods: IntArray) -> FloatArray:
        """Return the part of the mean that is not the past's, of shape (period, path, node).

        The gaps of given regressors are interpolated.
        """
        values = self.values if self.values.ndim == 3 else self.values[None]
        total = np.zeros((len(periods), len(values), values.shape[-1]))
        link = self.regressors.link
        given = list(self.regressors.given.items())
        for k, each in given[:-1] if link else given:
            total += interpolate(each.values)[periods - each.lag, None] * values[:, k]
        if link:
            exposure = self.regressors.exposure[periods, None]
            return np.asarray(link.background(total, values[:, -1], exposure))
        return total

    def run(
        self,
        history: FloatArray,
        shocks: FloatArray,
        revise: Callable[[int, FloatArray], FloatArray] | None = None,
        period: int | None = None,
        recent: FloatArray | None = None,
    ) -> FloatArray:
        """Continue `history` through `shocks`, of shape (time, path, node), which hold the drift.

        `history` has shape (period, node) or (period, path, node). `revise` may replace each new
        cross-section before it is used. `period` is the first shock's, among those of the
        regressors; without it, a network that changes stays as it last was.

        Any `recent` values, over (period, path, node), are the lags in the place of the history's
        last ones. The history then serves the fading means alone, and may have gaps.
        """
        first = self.regressors.order
        past = self.regressors.lagged
        reduce = self.reducer()
        history = history if history.ndim == 3 else history[:, None]
        series: dict[float | None, FloatArray] = {}
        for half_life in self.regressors.half_lives:
            series[half_life] = np.empty((first + len(shocks), *shocks.shape[1:]))
            series[half_life][:first] = faded(history, half_life)[-1]
        recent = history if recent is None else recent
        path = np.empty((first + len(shocks), *shocks.shape[1:]))
        series[None] = path
        path[:first] = recent[len(recent) - first :]
        path[first:] = shocks
        lags = [
            (each.lag, self.values[..., k, :], each.weights, series[each.half_life])
            for k, each in past.items()
        ]
        fading = [(kept_share(each), series[each]) for each in self.regressors.half_lives]
        with np.errstate(over="ignore", invalid="ignore"):
            for now in range(first, len(path)):
                current = path[now]
                for lag, weight, mixer, source in lags:
                    then = None if period is None else period + now - first - lag
                    rows = source[now - lag]
                    current += weight * (rows if mixer is None else mixer.at(rows, then))
                if self.regressors.same_period:
                    current[:] = reduce(current, None if period is None else period + now - first)
                if revise is not None:
                    path[now] = revise(now - first, current)
                for kept, mean in fading:
                    mean[now] = kept * mean[now - 1] + (1 - kept) * path[now]
        require_bounded(path)
        return path[first:]

    def shocks_behind(self, path: FloatArray, period: int) -> FloatArray:
        """Undo `run`, for a (time, path, node) path from a `period` on that starts from rest."""
        shocks = path.copy()
        from_rest = np.concatenate([np.zeros_like(path[:1]), path])
        series = {each: faded(from_rest, each)[1:] for each in (None, *self.regressors.half_lives)}
        for k, each in self.regressors.past.items():
            for now in range(each.lag, len(path)):
                rows = series[each.half_life][now - each.lag]
                if each.weights is not None:
                    rows = each.weights.at(rows, period + now - each.lag)
                shocks[now] -= self.values[..., k, :] * rows
        return shocks

    def responses(self, impact: FloatArray, steps: int, period: int | None = None) -> FloatArray:
        """Return Ψ_h @ impact for h from 0 to `steps`, of shape (step, node, impulse)."""
        shocks = np.zeros((steps + 1, *impact.T.shape))
        shocks[0] = impact.T
        start = np.zeros((self.regressors.order, len(impact)))
        return self.run(start, shocks, period=period).transpose(0, 2, 1)
