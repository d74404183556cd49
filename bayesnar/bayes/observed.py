"""The plain PyMC model's observed variable, with the errors of dropped equations integrated out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesnar.core.gaps import Gaps


def observe(y: Any, gaps: Gaps, mean: Any, precision: Any, log_precision: Any, nu: Any) -> None:
    """Create ``y``. The value in a dropped equation is a placeholder that the density ignores."""
    observed = {"observed": y, "dims": ("time", "node")}

    def complete(make: Any, mean: Any, precision: Any, *nu: Any, **options: Any) -> Any:
        if not nu:
            return make(pm.MvNormal)(mu=mean, tau=precision, **options)
        return make(pm.MvStudentT)(
            nu=nu[0], mu=mean, tau=precision * nu[0] / (nu[0] - 2), **options
        )

    extra = [] if nu is None else [nu]
    if not gaps.any:
        complete(lambda cls: cls, mean, precision, *extra, name="y", **observed)
        return

    def dist(mean: Any, precision: Any, _: Any, *rest: Any) -> Any:
        nus = [each.ravel()[0] for each in rest[:-1]]
        return complete(
            lambda cls: cls.dist, mean, precision.reshape(precision.shape[-2:], ndim=2), *nus
        )

    def logp(value: Any, mean: Any, precision: Any, log_precision: Any, *nu: Any) -> Any:
        return _marginal(
            value - mean, gaps, precision.reshape(precision.shape[-2:], ndim=2), log_precision, *nu
        )

    signature = "(n),(n,n),()" + ",()" * len(extra) + "->(n)"
    pm.CustomDist(
        "y",
        mean,
        precision,
        log_precision,
        *extra,
        dist=dist,
        logp=logp,
        signature=signature,
        **observed,
    )


def _marginal(errors: Any, gaps: Gaps, precision: Any, log_precision: Any, nu: Any = None) -> Any:
    """Return each period's log-density, with the dropped errors integrated out exactly."""
    sizes = gaps.observed.sum(axis=1)
    widest = gaps.observed.shape[1] - sizes.min()
    holes = np.argsort(gaps.observed, axis=1, kind="stable")[:, :widest]
    real = 1 - np.take_along_axis(gaps.mask, holes, axis=1)
    errors = errors * gaps.mask
    pulls = errors @ precision
    blocks = precision[holes[:, :, None], holes[:, None, :]] * (real[:, :, None] * real[:, None, :])
    lower = pt.linalg.cholesky(blocks + np.eye(widest) * (1 - real)[:, None, :])
    at_holes = pulls[np.arange(len(holes))[:, None], holes] * real
    white = pt.linalg.solve_triangular(lower, at_holes, lower=True, b_ndim=1)
    distance = (errors * pulls).sum(axis=1) - (white**2).sum(axis=1)
    volume = log_precision / 2 - pt.log(pt.diagonal(lower, axis1=1, axis2=2)).sum(axis=1)
    if nu is None:
        return volume - (sizes * np.log(2 * np.pi) + distance) / 2
    constant = (
        pt.gammaln((nu + sizes) / 2) - pt.gammaln(nu / 2) - sizes * pt.log(np.pi * (nu - 2)) / 2
    )
    return volume + constant - (nu + sizes) / 2 * pt.log1p(distance / (nu - 2))
