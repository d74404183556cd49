"""Weak priors that scale with the data, and a user's overrides of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesnar.data import arguments, labels
from bayesnar.exceptions import InputError
from bayesnar.frequentist.estimators.glm import usual_rate
from bayesnar.noise.error_model import ErrorModel
from bayesnar.parts.distributions import (
    WIDTH,
    Flat,
    Gamma,
    HalfNormal,
    Hierarchical,
    LogNormal,
    Normal,
    Prior,
    Uniform,
)
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray
from bayesnar.terms.edges import PAIR
from bayesnar.terms.mean import LAGS

_USUAL_SHARE = 0.2
_LOG_WIDTH = 1.5
_INTERCEPT_WIDTH = 3.0

_IN_PLACE_OF: dict[type, tuple[type, ...]] = {
    Uniform: (Uniform, Normal),
    HalfNormal: (HalfNormal, LogNormal, Gamma),
    LogNormal: (HalfNormal, LogNormal, Gamma),
}
"""The priors that suit the same support as a weak one, where there is more than its own kind."""


def read_priors(priors: Any, spec: Specification, errors: ErrorModel) -> dict[str, Prior]:
    """Return the priors that differ from the weak ones: the user's, or else those declared."""
    present = [block for block in spec.blocks if spec.layout.members(block).size]
    partial = [block for block in present if spec.pooling[block] == "partial"]
    if not isinstance(priors, Mapping):
        name = arguments.choice(
            priors, "priors, unless it is a dict,", ["weak", "flat", "hierarchical"]
        )
        lags = [block for block in present if block in LAGS and spec.pooling[block] != "shared"]
        priors = dict.fromkeys({"weak": [], "flat": present, "hierarchical": lags}[name], name)
        priors = {block: each for block, each in priors.items() if block not in partial}
    allowed = {
        block: ((LogNormal,) if is_logged(spec, block) else (Normal, Flat))
        + (Hierarchical,)
        * (block in [*spec.penalised, *partial] and PAIR not in spec.blocks[block].dims)
        for block in present
    } | {
        name: _IN_PLACE_OF.get(type(weak), (type(weak),))
        for name, weak in errors.weak_priors(node_scales(spec)).items()
    }
    declared = [*map(spec.blocks.__getitem__, present), *errors.sampled]
    chosen: dict[str, Any] = {each.name: each.prior for each in declared if each.prior}
    chosen |= {b: Hierarchical() for b in partial if not isinstance(chosen.get(b), Hierarchical)}
    for name, prior in priors.items():
        if name not in allowed:
            raise InputError(
                f"priors names {labels.show(name)}, which this model does not estimate. It has "
                f"{', '.join(allowed)}."
            )
        if isinstance(prior, str):
            named: dict[str, Any] = {"weak": None, "flat": Flat(), "hierarchical": Hierarchical()}
            if (prior := named[arguments.choice(prior, f"priors[{name!r}]", named)]) is None:
                continue
        chosen[name] = prior
    for name, prior in chosen.items():
        if not isinstance(prior, allowed[name]):
            kinds = " or ".join(f"bn.priors.{kind.__name__}" for kind in allowed[name])
            raise InputError(
                f"The prior of {name} must be {kinds}; got {prior!r}. For any other, edit the "
                "model from to_pymc()."
            )
        if name in partial and not isinstance(prior, Hierarchical):
            raise InputError(
                f"{name} is pooled in part, so its prior is hierarchical, not {prior!r}. For that "
                "one, pool it by node."
            )
        if isinstance(prior, Hierarchical) and spec.pooling[name] == "shared":
            raise InputError(f"{name} is shared, so it has no hierarchy. Pool it by node or group.")
    return chosen


def is_logged(spec: Specification, block: str) -> bool:
    """Say whether a block must be positive, so that priors and samplers work on its logarithm."""
    return bool(spec.positive[spec.layout.members(block)].any())


def weak_normals(spec: Specification) -> tuple[FloatArray, FloatArray]:
    """Return the mean and standard deviation of each free coefficient's weak prior."""
    link = spec.regressors.link
    if link is None:
        return np.zeros(spec.layout.size), weak_scales(spec)
    design = spec.design
    regressors = spec.regressors
    seen = spec.design.gaps.observed
    reach = regressors.reach(len(spec.nodes))
    means, scales = np.zeros((2, len(regressors)))
    unit, lag_unit = link.units(design.response[seen])
    intercept = link.predictor_for(usual_rate(design))
    means[-1] = np.log(intercept) if regressors.positive else intercept
    carried = (_INTERCEPT_WIDTH * unit) ** 2
    for k, field in enumerate(design.fields[:-1]):
        usual = reach[k, reach[k] > 0].mean() if reach[k].any() else 1.0
        if k in regressors.positive:
            means[k] = np.log(_USUAL_SHARE / usual)
            scales[k] = _LOG_WIDTH
        else:
            scales[k] = (
                lag_unit / usual
                if k in regressors.past
                else _LOG_WIDTH * unit / (field[seen].std() or 1.0)
            )
            # Regressors are not centred, so each passes its level on to the intercept.
            carried += (field[seen].mean() * scales[k]) ** 2
    scales[-1] = np.sqrt(carried)
    return means[spec.layout.regressor_of], scales[spec.layout.regressor_of]


def node_scales(spec: Specification) -> FloatArray:
    """Return each node's root mean square of y, about the intercept's level if there is one."""
    design = spec.design
    squares = np.square(design.response).sum(axis=0) / design.gaps.observed.sum(axis=0)
    return np.sqrt(np.where(squares > 0, squares, np.nanvar(spec.panel.y, axis=0)))


def weak_scales(spec: Specification) -> FloatArray:
    """Return the standard deviation of each free coefficient's weak prior, which has mean 0.

    The intercept's is that of the centred design: it is about the level of y.
    """
    design = spec.design
    layout = spec.layout
    regressors = spec.regressors
    squares = node_scales(spec) ** 2
    counts = design.gaps.observed.sum(axis=0)
    scales = np.ones(layout.size)
    reach = regressors.reach(layout.nodes)
    for k, span in enumerate(layout.spans):
        typical = layout.pool(k, squares) / layout.pool(k, np.ones(layout.nodes))
        if k in regressors.past:
            scales[span] = 1 / reach[k, reach[k] > 0].mean() if reach[k].any() else 1.0
        elif layout.blocks[k] != regressors.constant_block:
            mean_square = np.square(design.fields[k]).sum() / design.gaps.nobs
            scales[span] = WIDTH * np.sqrt(typical / (mean_square or 1.0))
        else:
            # A regressor that could not be centred passes its level on to the intercept.
            means = np.array([field.sum(axis=0) / counts for field in design.fields[:-1]])
            carried = np.square(means.reshape(-1, layout.nodes) * layout.broadcast(scales)[:-1])
            typical += layout.pool(k, carried.sum(axis=0)) / layout.pool(k, np.ones(layout.nodes))
            scales[span] = WIDTH * np.sqrt(typical)
    return scales
