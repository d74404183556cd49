"""The data's own periods under other covariates, with the shocks that really occurred.

The recursion is linear, so that path is the data plus the response to the change in the drift.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.data import arguments, labels
from bayesnar.data.panel.covariates import read_covariates
from bayesnar.exceptions import InputError
from bayesnar.families.limits import require_normal
from bayesnar.plots import Figure
from bayesnar.plots.forecast import plot_counterfactual
from bayesnar.results.display import Card
from bayesnar.results.figures import PANELS
from bayesnar.results.forecast.filling import draw_gaps
from bayesnar.results.forecast.result import Forecast
from bayesnar.results.result_state import ResultState
from bayesnar.results.simulation.normal_paths import in_parts
from bayesnar.spec.specification import Specification
from bayesnar.support.aliases import Label, Labels
from bayesnar.support.arrays import FloatArray, Seed
from bayesnar.support.resources import MAX_DRAWS, one_thread, require_memory


@dataclass(frozen=True, eq=False, repr=False)
class Counterfactual(Forecast):
    """A `Forecast` of the data's own periods, whose `_history` holds what happened in them."""

    def plot(self, nodes: Label | Labels | None = None, *, history: int = 30) -> Figure:
        changes = np.nan_to_num(np.abs(self._mean.values - self._history.values))
        shown = np.argsort(-changes.sum(axis=0), kind="stable")[:PANELS]
        shown = shown if nodes is None else labels.pick(nodes, self._mean.indexes["node"], "nodes")
        first = changes[:, shown].any(axis=1).argmax() - arguments.count(history, "history", 0)
        part = np.s_[max(first, 0) :, shown]
        bounds = self.interval(0.95)
        return plot_counterfactual(
            self._history[part], self._mean[part], bounds[part], self._origin
        )

    def _card(self) -> Card:
        facts = super()._card().facts
        facts["Uncertainty"] = facts["Uncertainty"].replace("errors and parameters", "parameters")
        change = float((self._mean - self._history).mean())
        return Card("Counterfactual", facts | {"Mean change from the data": f"{change:.4g}"})


def _other_covariates(spec: Specification, exog: Any) -> FloatArray:
    """Return the model's covariates, with those values that `exog` gives in their place."""
    known = spec.panel.covariates
    if known.names.empty:
        raise InputError("The model has no covariate, so nothing could have been otherwise.")
    panel = spec.panel
    given = read_covariates(exog, panel.timeline, spec.nodes, like=known, codes=panel.codes)
    values = given.select(known.names, np.ones(len(known.names), dtype=bool))
    if np.isfinite(values).sum() != np.isfinite(given.values).sum():
        raise InputError(
            f"exog has {labels.listing(given.names)}, and the model's covariates are "
            f"{labels.listing(known.names)}."
        )
    if np.isnan(values).all():
        raise InputError("exog has no value in the data's own periods.")
    return np.where(np.isnan(values), known.values, values)


def counterfactual(result: ResultState, exog: Any, draws: Any, seed: Seed) -> Forecast:
    """Check the arguments, and run the change through draws of the coefficients."""
    spec = result.spec
    panel = spec.panel
    require_normal(spec.family, "counterfactual")
    draws = arguments.count(draws, "draws", 2, MAX_DRAWS)
    require_memory(
        1.3 * draws * panel.y.size, f"{draws:,} paths of all periods", "Use fewer draws."
    )
    other = spec.regressors_over(
        panel.timeline.index, _other_covariates(spec, exog), panel.exposure
    )
    rng = np.random.default_rng(arguments.entropy(seed))
    first = spec.regressors.presample + panel.scale.differenced
    periods = np.arange(first, len(panel.y))

    def paths(members: FloatArray, gaps: FloatArray) -> FloatArray:
        """Return (path, time, node) values, from coefficients and the gaps' values."""
        values = spec.layout.broadcast(members)
        real = Dynamics(spec.regressors, values)
        change = Dynamics(other, values).drift(periods) - real.drift(periods)
        moves = real.run(np.zeros((first, len(spec.nodes))), change, period=first)
        moves = np.cumsum(moves, axis=0) if panel.scale.differenced else moves
        moves = np.pad(moves.swapaxes(0, 1), ((0, 0), (first, 0), (0, 0)))
        data = np.repeat(panel.original[None], len(members), axis=0)
        data[:, np.isnan(panel.original)] = gaps
        moved = panel.own(panel.scale.forward(data / panel.units) + moves, panel.units)
        return np.where(moves == 0, data, moved)

    with one_thread(len(spec.nodes)):
        expected, drawn = draw_gaps(result, draws, rng)
        members = result.ensemble(draws, rng, vary=True).coefficients
        values = np.empty((draws, *panel.y.shape))
        for part in in_parts(draws, panel.y.size):
            values[part] = paths(members[part], drawn[part])
        mean = paths(result.free[None], expected)[0]
    return Counterfactual(
        _origin=result.origin,
        _mean=panel.label(mean, "y"),
        _cells=np.ones(panel.y.shape, dtype=bool),
        _values=values.reshape(draws, -1),
        _history=panel.label(panel.original, "y"),
        _innovations=None,
        _parameter_uncertainty=True,
    )
