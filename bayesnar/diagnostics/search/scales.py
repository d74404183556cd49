"""Choose the power of y under which one flexible model forecasts y itself best."""

from dataclasses import replace

import numpy as np

from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.data.panel.transforms import read_scale
from bayesnar.diagnostics.scores import quantile_crps
from bayesnar.diagnostics.search import verdict
from bayesnar.diagnostics.search.horizon import Horizon
from bayesnar.diagnostics.search.recipe import Recipe
from bayesnar.diagnostics.search.scoring import Pool, Scorer
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.support.splits import Split

_FLEXIBLE = Recipe(own=(2,), common=(1, 2))
_LEVELS = (np.arange(12) + 0.5) / 12


def choose_scale(
    spec: Specification, base: Recipe, nodes: IntArray, splits: list[Split], steps: int
) -> tuple[str | float | None, list[verdict.Row]]:
    """Return the ``transform=`` that scores best at some `nodes`, and the evidence.

    The model has the power 1, or no transform. That stays if y is ever negative.
    """
    transforms = {"none": spec.panel.scale.name, "power 0.5": 0.5, "power 0.25": 0.25, "log": "log"}
    scores = {}
    for name, transform in transforms.items():
        scale = read_scale(transform)
        if scale.outside(spec.panel.rates).any():
            continue
        scaled = replace(spec, panel=spec.panel.on_scale(scale))
        try:
            scores[name] = _scores(scaled, base + _FLEXIBLE, nodes, splits, steps)
        except SingularError:
            continue
    horizon = Horizon(steps, splits, spec.used[:, nodes])
    losses = {
        name: horizon.by_origin(each) for name, each in scores.items() if np.isfinite(each).all()
    }
    if len(losses) < 2:
        return transforms["none"], []
    # A tie goes to no transform, but one power is as simple as another.
    chosen = verdict.simplest_of_best(losses, {name: name != "none" for name in losses})
    return transforms[chosen], verdict.evidence("transform", losses, chosen)


def _scores(
    spec: Specification, recipe: Recipe, nodes: IntArray, splits: list[Split], steps: int
) -> FloatArray:
    """Return each forecast's CRPS on y's own scale, over (step, origin, node)."""
    panel = spec.panel
    pool = Pool.build(spec, [recipe], nodes, splits, steps)
    horizon = pool.horizon
    # Volatility would make up for a poor scale in the scores, though not in a least-squares fit.
    scorer = Scorer(pool, np.ones(pool.used.shape)).reweighted(recipe, volatility=False)
    errors = scorer.errors(recipe)
    sd = horizon.at_origins(scorer.sd)
    centres = horizon.of(np.nan_to_num(panel.y[:, nodes])) - errors * sd
    units = horizon.of(np.broadcast_to(panel.units, panel.y.shape)[:, nodes])
    # Each scale gets the shape of its own errors, so that none wins by being nearer the normal.
    shape = np.quantile((errors / scorer.growth)[horizon.counted], _LEVELS)
    quantiles = np.array([panel.own(centres + each * sd * scorer.growth, units) for each in shape])
    actual = horizon.of(np.nan_to_num(panel.original[:, nodes]))
    with np.errstate(invalid="ignore"):  # A scale whose forecasts overflow is left out.
        return quantile_crps(actual, _LEVELS, quantiles)
