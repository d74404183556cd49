"""The data's own periods: gaps drawn given all that was observed, and values left out in turn."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesnar.core.gaps.leave_one_out import standardised_distances
from bayesnar.data import arguments, labels
from bayesnar.families.choices import NORMAL
from bayesnar.noise.structure import structure_of
from bayesnar.plots import Figure
from bayesnar.plots.gaps import plot_filled
from bayesnar.results.display import Card
from bayesnar.results.figures import PANELS
from bayesnar.results.forecast.points import centre_of
from bayesnar.results.forecast.result import Forecast
from bayesnar.results.result_state import ResultState
from bayesnar.results.simulation import family_paths
from bayesnar.results.simulation.normal_paths import in_parts
from bayesnar.results.simulation.unknown_cells import FittedPanel, Stretch
from bayesnar.support.aliases import Label, Labels
from bayesnar.support.arrays import FloatArray, Seed
from bayesnar.support.resources import MAX_DRAWS, one_thread, require_memory

_MEMBERS = 100
"""Draws of the coefficients, which the paths share. They add a small part of the variance."""
_MOST_FADING_WORK = 3e10
"""Of multiplications, which take a second or two. Beyond that, fading means skip the gaps."""


@dataclass(frozen=True, eq=False, repr=False)
class Filled(Forecast):
    """A `Forecast` of the data's own periods, whose `_history` holds the same with their gaps."""

    def plot(self, nodes: Label | Labels | None = None, *, history: int = 30) -> Figure:
        index = self._mean.indexes["node"]
        history = arguments.count(history, "history", 0)
        shown = np.argsort(-self._cells.sum(axis=0), kind="stable")[:PANELS]
        shown = shown if nodes is None else labels.pick(nodes, index, "nodes")
        bands = {prob: self.interval(prob)[:, shown] for prob in (0.95, 0.5)}
        return plot_filled(
            self._history[:, shown], self._mean[:, shown], bands, self._origin, history
        )

    def _card(self) -> Card:
        facts = super()._card().facts
        share = f"{self._cells.sum():,} of {self._cells.size:,} values"
        return Card("Filled gaps", {"Filled": share} | facts)


def _own_panel(result: ResultState) -> FittedPanel:
    return FittedPanel(result, result.spec.panel, result.spec.regressors)


def fill(result: ResultState, draws: Any, seed: Seed) -> Forecast:
    """Check the arguments, and draw the gaps."""
    panel = result.spec.panel
    draws = arguments.count(draws, "draws", 2, MAX_DRAWS)
    rng = np.random.default_rng(arguments.entropy(seed))
    missing = np.isnan(panel.original)
    mean = panel.original.copy()
    mean[missing], values = draw_gaps(result, draws, rng)
    return Filled(
        _origin=result.origin,
        _mean=panel.label(mean, "y"),
        _cells=missing,
        _values=values,
        _history=panel.label(panel.original, "y"),
        _innovations=None,
        _parameter_uncertainty=True,
        _centre=centre_of(result),
    )


def draw_gaps(
    result: ResultState, draws: int, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Return each gap's point estimate, and its (path, gap) draws, on y's own scale."""
    fitted = _own_panel(result)
    count = int(fitted.missing.sum())
    require_memory(
        1.2 * draws * count, f"Drawing {count:,} gaps {draws:,} times", "Use fewer draws."
    )
    values = np.empty((draws, count))
    if not count:
        return np.empty(0), values
    draw = _draw_normal if result.spec.family == NORMAL else _draw_family
    with one_thread(len(fitted.level)):
        return draw(fitted, values, rng), values


def _draw_normal(fitted: FittedPanel, values: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Write draws into the (path, gap) `values`, and return each gap's point estimate."""
    result = fitted.result
    stretch = _under_tails(fitted, fitted.stretch(follows=_can_follow_fading(fitted)))
    is_gap: Any = stretch.cells.where < stretch.joint.nodes
    is_gap = slice(None) if is_gap.all() else is_gap  # That saves a copy of all the draws.
    expected = stretch.expected[fitted.missing]
    members = result.ensemble(min(len(values), _MEMBERS), rng, vary=True).coefficients
    shifts = fitted.shifts(stretch, members)[:, is_gap]
    shifts -= shifts.mean(axis=0)
    for part in in_parts(len(values), stretch.cells.size // 8):
        noise = stretch.smoother.noise(rng, part.stop - part.start)[:, is_gap]
        noise *= np.sqrt(result.inflation)
        noise += shifts[np.arange(part.start, part.stop) % len(shifts)]
        noise += expected
        values[part] = fitted.own(noise, fitted.missing)
    centre = centre_of(result)
    if centre is None:
        return fitted.own(expected, fitted.missing)
    parts = in_parts(expected.size, len(values))
    return np.concatenate([centre.of(values[:, part]) for part in parts])


def _can_follow_fading(fitted: FittedPanel) -> bool:
    """Say whether there are fading means, and each node's can be an unknown in every period."""
    means = len(fitted.regressors.half_lives)
    periods, nodes = fitted.missing.shape
    each_period = means * nodes + fitted.missing.sum() / periods
    work = periods * each_period * (each_period * (fitted.depth + 1)) ** 2
    return bool(means and work < _MOST_FADING_WORK)


def _under_tails(fitted: FittedPanel, stretch: Stretch) -> Stretch:
    """Give each period the scale of its t errors that is to be expected from its residuals."""
    errors = structure_of(fitted.result.law)
    if not errors.tails.parameters:
        return stretch
    scales = (
        np.ones(stretch.missing.shape) if stretch.joint.scales is None else stretch.joint.scales
    )
    residuals = stretch.errors(stretch.mean[None])[:, 0] / scales
    distances = np.einsum("tn,nt->t", residuals, stretch.joint.precision.times(residuals.T))
    sizes = np.maximum((~stretch.missing).sum(axis=1), 1)
    nu = errors.tails.nu
    return stretch.with_scales(scales * np.sqrt((nu - 2 + distances) / (nu - 2 + sizes))[:, None])


def _draw_family(fitted: FittedPanel, values: FloatArray, rng: np.random.Generator) -> FloatArray:
    """The same under any other family."""
    ensemble = fitted.result.ensemble(len(values), rng, vary=True)
    no_later = np.empty((0, len(values), len(fitted.level)))
    for part, drawn, _ in family_paths.simulated(fitted, fitted.stretch(), no_later, ensemble, rng):
        values[part] = drawn.swapaxes(0, 1)[:, fitted.missing]
    return np.asarray(values.mean(axis=0))


def loo_residuals(result: ResultState) -> xr.DataArray:
    """Return each observed value's standardised distance from its mean given all the others."""
    fitted = _own_panel(result)
    with one_thread(len(fitted.level)):
        stretch = fitted.stretch()
        distances = standardised_distances(stretch.joint, stretch.cells, stretch.residuals)
    return fitted.panel.label(np.where(fitted.missing, np.nan, distances), "loo_residuals")
