"""The graph's observed variable, with the errors of dropped equations integrated out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.families.counts import DISPERSION, CountFamily
from bayesnar.noise.family_errors import FamilyErrors
from bayesnar.noise.tails import Tails


def observe(
    y: Any,
    gaps: Gaps,
    mean: Any,
    conditional_sd: Any,
    precision: Any,
    tails: Tails,
    values: dict[str, Any],
) -> None:
    """Create ``y``. The value in a dropped equation is a placeholder that the density ignores.

    Like the mean, any `conditional_sd` follow from the observed past.
    """
    observed = {"observed": y, "dims": ("time", "node")}
    names = [each.name for each in tails.parameters]
    if not gaps.any and conditional_sd is None:
        cls, arguments = tails.at(values).distribution(mean, precision)
        cls("y", **arguments, **observed)
        return

    def unbatched(precision: Any, *rest: Any) -> tuple[Any, Tails]:
        own = {name: each.ravel()[0] for name, each in zip(names, rest, strict=False)}
        return precision.reshape(precision.shape[-2:], ndim=2), tails.at(own)

    def draws(mean: Any, conditional_sd: Any, *rest: Any) -> Any:
        precision, shape = unbatched(*rest)
        cls, arguments = shape.distribution(pt.zeros_like(mean), precision)
        return mean + conditional_sd * cls.dist(**arguments)

    def logp(value: Any, mean: Any, conditional_sd: Any, *rest: Any) -> Any:
        jacobian = (pt.log(conditional_sd) * gaps.mask).sum(axis=1)
        return _marginal((value - mean) / conditional_sd, gaps, *unbatched(*rest)) - jacobian

    inputs = mean, np.ones(y.shape) if conditional_sd is None else conditional_sd, precision
    signature = "(n),(n),(n,n)" + ",()" * len(names) + "->(n)"
    tail = map(values.get, names)
    pm.CustomDist("y", *inputs, *tail, dist=draws, logp=logp, signature=signature, **observed)


def observe_family(errors: FamilyErrors, gaps: Gaps, mean: Any, drawn: dict[str, Any]) -> None:
    """Create ``y`` under a family. A dropped equation holds a placeholder that adds nothing."""
    family = errors.family
    values = errors.values | drawn
    if isinstance(family, CountFamily):
        # PyMC's own classes, which a user who edits the model will expect.
        counts = np.where(gaps.observed, errors.accepted_response, 0).astype(np.int64)
        mu = pt.where(gaps.observed, mean, 1e-12)
        if DISPERSION in values:
            alpha = pt.where(gaps.observed, 1 / values[DISPERSION], 1.0)
            pm.NegativeBinomial("y", mu=mu, alpha=alpha, observed=counts, dims=("time", "node"))
        else:
            pm.Poisson("y", mu=mu, observed=counts, dims=("time", "node"))
        return

    def logp(y: Any, mean: Any, *given: Any) -> Any:
        each = family.log_density(y, mean, dict(zip(values, given, strict=True)), pt)
        return pt.where(gaps.observed, each, 0.0)

    def random(mean: Any, *given: Any, rng: np.random.Generator, size: Any) -> Any:
        scores = rng.standard_normal(np.shape(mean) if size is None else size)
        means = np.broadcast_to(mean, scores.shape)
        return family.draw(scores, means, dict(zip(values, given, strict=True)))

    pm.CustomDist(
        "y",
        mean,
        *values.values(),
        logp=logp,
        random=random,
        observed=errors.accepted_response,
        dims=("time", "node"),
    )


def _marginal(errors: Any, gaps: Gaps, precision: Any, tails: Tails) -> Any:
    """Return each period's log-density, with the dropped errors integrated out exactly."""
    sizes = gaps.observed.sum(axis=1)
    errors = errors * gaps.mask
    weighted = errors @ precision
    distance = (errors * weighted).sum(axis=1)
    volume = pt.log(pt.diagonal(pt.linalg.cholesky(precision))).sum()
    if not gaps.any:  # The zeros below would send PyTensor's rewriting round in circles.
        return volume + tails.log_density(sizes, distance, pt)
    widest = gaps.observed.shape[1] - sizes.min()
    holes = np.argsort(gaps.observed, axis=1, kind="stable")[:, :widest]
    real = 1 - np.take_along_axis(gaps.mask, holes, axis=1)
    blocks = precision[holes[:, :, None], holes[:, None, :]] * (real[:, :, None] * real[:, None, :])
    lower = pt.linalg.cholesky(blocks + np.eye(widest) * (1 - real)[:, None, :])
    at_holes = weighted[np.arange(len(holes))[:, None], holes] * real
    white = pt.linalg.solve_triangular(lower, at_holes, lower=True, b_ndim=1)
    distance -= (white**2).sum(axis=1)
    volume -= pt.log(pt.diagonal(lower, axis1=1, axis2=2)).sum(axis=1)
    return volume + tails.log_density(sizes, distance, pt)
