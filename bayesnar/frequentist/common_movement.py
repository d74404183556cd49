"""Does a network effect, or a covariate, stand in for a movement that all nodes share?

If the model is right, a regressor's mean over the nodes adds nothing to the regressor itself
(Mundlak 1978). A score test says whether it does, and one Newton step says how far the regressor's
own coefficient would then move. Neither needs another fit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bayesnar.core.dynamics.network_weights import Everyone
from bayesnar.core.dynamics.regressors import Channel
from bayesnar.exceptions import Phrase
from bayesnar.frequentist.fit_state import FitState
from bayesnar.spec import remedies
from bayesnar.spec.specification import Specification
from bayesnar.support.resources import one_thread

_LEVEL = 0.02
"""Of the test, over all the regressors together."""
_LEAST_NEWS = 1e-6
"""A mean of which the model's regressors leave less than this share is in the model already."""


class StandIn(NamedTuple):
    """A regressor's mean coefficient, its `move` beside the common mean, and that mean's z."""

    regressor: int
    estimate: float
    move: float
    z: float


def _suspects(spec: Specification) -> Iterator[int]:
    for k, each in enumerate(spec.regressors.each):
        weights = getattr(each, "weights", None)
        is_average = k in spec.regressors.lagged and not isinstance(weights, Everyone | None)
        if (is_average or isinstance(each, Channel)) and (spec.layout.index[k] >= 0).any():
            yield k


def stand_ins(fit: FitState) -> Iterator[StandIn]:
    """Yield what its own mean over the nodes does to each network lag and covariate."""
    spec = fit.spec
    if spec.mean.time_effects or fit.edges:
        return
    solution = fit.solution.uncorrected
    design = solution.design
    mask = design.gaps.mask
    plain = fit.design
    # The intercept's regressor holds whatever the working regression multiplies an equation by.
    factors = design.fields[-1] if spec.regressors.constant else mask
    weighted_residuals = solution.weighting.apply(solution.residuals)
    shortfall = solution.solver.solve(design.project(weighted_residuals))
    for k in _suspects(spec):
        common = (plain.fields[k].sum(axis=1) / mask.sum(axis=1))[:, None] * factors
        weighted = solution.weighting.apply(common)
        cross = design.project(weighted)
        slopes = solution.solver.solve(cross)
        whole = np.vdot(common, weighted)
        news = whole - cross @ slopes
        if news > _LEAST_NEWS * whole:
            score = np.vdot(common, weighted_residuals) - cross @ shortfall
            span = spec.layout.spans[k]
            move = -slopes[span].mean() * score / news
            yield StandIn(k, fit.free[span].mean(), move, score / np.sqrt(news * solution.variance))


def clear_ones(fit: FitState) -> list[StandIn]:
    """Return those that the test finds, the clearest first."""
    with one_thread(len(fit.spec.nodes)):
        found = list(stand_ins(fit))
    least = -ndtri(_LEVEL / 2 / max(len(found), 1))
    return sorted((each for each in found if abs(each.z) > least), key=lambda each: -abs(each.z))


def findings(fit: FitState) -> list[str]:
    """Name the clearest stand-in, if there is one."""
    found = clear_ones(fit)
    if not found:
        return []
    worst = found[0]
    spec = fit.spec
    is_lag = worst.regressor in spec.regressors.past
    return [
        Phrase(
            f"{spec.name_of(worst.regressor)} stands in for a movement that all nodes share: "
            f"allowing for that would take it from {worst.estimate:.3g} to about "
            f"{worst.estimate + worst.move:.3g}. No interval covers this, and bn.placebo tests it.",
            remedies.advice(*remedies.for_common_movement(spec, is_lag)),
        )
    ]
