"""What becomes of the coefficients of which the counts say nothing, or that run to infinity.

Such a lag is held at 0, since an infinite one would make a forecast explode. An intercept, a phase
or a level runs on until its means are all but 0, and stays there in every draw. Neither has an
interval, and the other coefficients are estimated as if those zeros were not there.
"""

import numpy as np

from bayesnar.core.glm import newton
from bayesnar.core.glm.aliasing import Aliasing, aliasing
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.penalty import Penalty
from bayesnar.data import labels
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray

_NEGLIGIBLE = 1e-6
"""A background below this share of a mean, or of one case, says nothing of its coefficients."""
_FIRM = 1e12


def lag_coefficients(design: Design) -> BoolArray:
    """Mark the free coefficients of y's own past."""
    return np.isin(design.layout.regressor_of, list(design.regressors.past))


def _informing(design: Design) -> BoolArray:
    """Mark the equations that keep a predictor from running to minus infinity."""
    link = design.regressors.link
    assert link is not None
    return design.response > 0 if link.name else design.gaps.observed


def held_lags(design: Design, penalty: Penalty) -> BoolArray:
    """Mark the free coefficients that are held at 0. They follow from the data alone."""
    is_free = penalty.diagonal == 0
    is_lag = lag_coefficients(design)
    if design.regressors.positive:  # Lags that may not be negative cannot run away.
        by_node = (each.any(axis=0).astype(float) for each in design.fields)
        with_values = np.concatenate([design.layout.pool(*each) for each in enumerate(by_node)])
        return np.asarray(is_lag & is_free & (with_values == 0))
    informing = _informing(design)
    fields = [each * informing for each in design.fields]
    if np.array_equal(informing, design.gaps.observed) and all(f.any(axis=0).all() for f in fields):
        return np.zeros(is_lag.size, dtype=bool)
    return np.asarray(is_lag & aliasing(fields, design.layout, is_free).involved)


def _informing_fields(point: newton.Point) -> list[FloatArray]:
    """Return the regressors, with 0 in the equations that say nothing of them at the peak."""
    design = point.design
    link = design.regressors.link
    assert link is not None
    informing = _informing(design)
    if link.name is None:  # Under a user's family, only the weights show a mean at its limit.
        unit = link.units(design.response[informing])[0]
        weights = np.square(unit * point.mean_slope) / point.pointwise.variance
        informing = informing & (weights > _NEGLIGIBLE)
    if not design.regressors.positive:
        return [each * informing for each in design.fields]
    background = point.expansion.slopes[-1] * design.layout.broadcast(point.coefficients)[-1]
    informing = informing & (background > _NEGLIGIBLE * np.maximum(point.expansion.mean, 1.0))
    # A node whose background is 0 throughout has its intercept at the bound, and no worse.
    can_drift = informing.any(axis=0) & (len(design.regressors.given) > 1)
    constant = design.fields[-1] * (informing | ~can_drift)
    return [*(each * informing for each in design.fields[:-1]), constant]


def undetermined(point: newton.Point, penalty: Penalty) -> Aliasing:
    """Return the coefficients that have no interval at the peak, and those that draws must hold."""
    design = point.design
    held = held_lags(design, penalty)
    among = (penalty.diagonal == 0) & ~held
    fields = _informing_fields(point)
    if design.regressors.positive:
        among &= ~lag_coefficients(design)
    found = aliasing(fields, design.layout, among)
    return Aliasing(found.involved | held, found.pivots | held)


def pinning(point: newton.Point, marked: BoolArray) -> FloatArray:
    """Return a curvature that holds the marked coefficients where they are."""
    return np.where(marked, _FIRM * (point.information.diagonal() + 1), 0.0)


def name_empty(spec: Specification) -> str:
    """Name the nodes and the phases that have no case, as a sentence; or nothing."""
    has_cases = spec.used & (spec.panel.y > 0)
    if not has_cases.any():
        return " y has no cases at all."
    places = []
    if not has_cases.any(axis=0).all():
        places.append(f"at {labels.listing(spec.nodes[~has_cases.any(axis=0)])}")
    for block in spec.blocks:
        rows = spec.layout.rows(block)
        if f"{block}_phase" in spec.blocks[block].dims:
            contrasts = np.array([spec.regressors.given[k].values[:, 0] for k in rows])
            phases = np.where(contrasts.max(axis=0) > 0, contrasts.argmax(axis=0) + 1, 0)
            empty = np.setdiff1d(phases[spec.used.any(axis=1)], phases[has_cases.any(axis=1)])
            if empty.size:
                places.append(f"in phase {labels.listing(empty)} of {block}")
    return f" There are none {', or '.join(places)}." if places else ""
