"""Weak priors that scale with the data, and a user's overrides of them."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from bayesnar.arrays import FloatArray
from bayesnar.bayes.distributions import (
    LKJ,
    Flat,
    Gamma,
    HalfNormal,
    Hierarchical,
    LogNormal,
    MatrixT,
    Normal,
    Prior,
    Uniform,
    by_entry,
)
from bayesnar.core.errors import Errors
from bayesnar.core.layout import BLOCKS
from bayesnar.data import arguments, labels
from bayesnar.exceptions import InputError
from bayesnar.results.specification import Specification

WIDTH = 2.5
"""The weak priors' width, in standard deviations of y."""

_POSITIVE = HalfNormal, LogNormal, Gamma
_ALLOWED: dict[str, tuple[type, ...]] = {
    "a": (Normal, Flat, Hierarchical),
    "b": (Normal, Flat, Hierarchical),
    "gamma": (Normal, Flat, Hierarchical),
    "intercept": (Normal, Flat),
    "rho": (Uniform, Normal),
    "sigma": _POSITIVE,
    "loadings": (MatrixT,),
    "correlation": (LKJ,),
    "nu": _POSITIVE,
}


def read_priors(priors: Any, spec: Specification, student: bool) -> dict[str, Prior]:
    """Return the priors that differ from the weak ones."""
    present = [block for block in BLOCKS if spec.layout.members(block).size]
    if not isinstance(priors, Mapping):
        name = arguments.choice(
            priors, "priors, unless it is a dict,", ["weak", "flat", "hierarchical"]
        )
        if name == "hierarchical":
            return {
                block: Hierarchical()
                for block in ("a", "b")
                if block in present and spec.pooling[block] != "shared"
            }
        return {block: Flat() for block in present if name == "flat"}

    known = [*present, *error_priors(spec, spec.structure), *["nu"] * student]
    chosen: dict[str, Prior] = {}
    for name, prior in priors.items():
        if name not in known:
            raise InputError(
                f"priors names {labels.show(name)}, which this model does not estimate. It has "
                f"{', '.join(known)}."
            )
        if isinstance(prior, str):
            named: dict[str, Any] = {"weak": None, "flat": Flat(), "hierarchical": Hierarchical()}
            if (prior := named[arguments.choice(prior, f"priors[{name!r}]", named)]) is None:
                continue
        if not isinstance(prior, _ALLOWED[name]):
            kinds = " or ".join(f"bn.priors.{kind.__name__}" for kind in _ALLOWED[name])
            raise InputError(
                f"The prior of {name} must be {kinds}; got {prior!r}. For any other, edit the "
                "model from to_pymc()."
            )
        if isinstance(prior, Hierarchical) and spec.pooling[name] == "shared":
            raise InputError(f"{name} is shared, so it has no hierarchy. Pool it by node or group.")
        chosen[name] = cast(Prior, prior)
    return chosen


def node_scales(spec: Specification) -> FloatArray:
    """Return each node's root mean square of y, about the intercept's level if there is one."""
    design = spec.design
    squares = np.square(design.response).sum(axis=0) / design.gaps.observed.sum(axis=0)
    return np.sqrt(np.where(squares > 0, squares, np.nanvar(spec.panel.y, axis=0)))


def weak_scales(spec: Specification) -> FloatArray:
    """Return the standard deviation of each free coefficient's weak prior, which has mean 0.

    The intercept's is that of the centred design: it is about the level of y.
    """
    design, layout, terms = spec.design, spec.layout, spec.terms
    squares, counts = node_scales(spec) ** 2, design.gaps.observed.sum(axis=0)
    scales = np.ones(layout.size)
    for term, (block, span) in enumerate(zip(terms.blocks, layout.spans, strict=True)):
        typical = layout.pool(term, squares) / layout.pool(term, np.ones(layout.nodes))
        if block == "b":
            reach = spec.weights[(term - terms.own_lags) % terms.networks].sum(axis=1)
            scales[span] = 1 / reach[reach > 0].mean() if reach.any() else 1.0
        elif block == "gamma":
            spread = np.square(design.fields[term]).sum() / design.gaps.nobs
            scales[span] = WIDTH * np.sqrt(typical / (spread or 1.0))
        elif block == "intercept":
            # A regressor that could not be centred passes its level on to the intercept.
            means = np.array([field.sum(axis=0) / counts for field in design.fields[:-1]])
            carried = np.square(means.reshape(-1, layout.nodes) * layout.spread(scales)[:-1]).sum(
                axis=0
            )
            typical += layout.pool(term, carried) / layout.pool(term, np.ones(layout.nodes))
            scales[span] = WIDTH * np.sqrt(typical)
    return scales


def error_priors(spec: Specification, errors: Errors) -> dict[str, Prior]:
    """Return the weak priors of an error structure's free parameters."""
    by_node = node_scales(spec)
    scale = by_node if getattr(errors, "node_variances", True) else np.sqrt(np.mean(by_node**2))
    priors: dict[str, Prior] = {}
    if "rho" in errors.free:
        priors["rho"] = Uniform(*errors.bounds("rho"))
    if errors.free & {"sigma", "matrix"}:
        priors["sigma"] = HalfNormal(by_entry(WIDTH * scale))
    if "loadings" in errors.free:
        priors["loadings"] = MatrixT(by_entry(0.1 * scale))
    if "matrix" in errors.free:
        priors["correlation"] = LKJ()
    return priors


NU = Gamma(2.0, 0.1)
"""The prior of the t's degrees of freedom less 2."""
