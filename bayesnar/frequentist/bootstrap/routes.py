"""Pick a bootstrap's route. ``benchmarks/speed/bootstrap_routes.py`` measures what each gains."""

from typing import NamedTuple

import numpy as np

from bayesnar.core.dynamics.network_weights import Fixed
from bayesnar.core.regression.gram import DENSE_COEFFICIENTS
from bayesnar.exceptions import InputError
from bayesnar.frequentist.bootstrap.base import BootstrapKind
from bayesnar.frequentist.bootstrap.block import BlockBootstrap
from bayesnar.frequentist.bootstrap.cluster import ClusterBootstrap
from bayesnar.frequentist.bootstrap.edges import EdgeBlocks, EdgeRefitter
from bayesnar.frequentist.bootstrap.residual import Refitter
from bayesnar.frequentist.covariance.clusters import is_short_and_wide
from bayesnar.frequentist.covariance.time_blocks import BlockCount
from bayesnar.frequentist.fit_state import FitState

# Measured costs of a replicate, in units of one pair of linked series in the compiled loops.
_COST_OF_A_LINK = 24
_COST_OF_A_DENSE_ENTRY = 14
_LEAST_DENSE_COST = 20_000


class BootstrapRoute(NamedTuple):
    """A kind of bootstrap, and whether each of its replicates estimates the weights Σ⁻¹ again."""

    kind: type[BootstrapKind]
    reestimate: bool

    @property
    def name(self) -> str:
        """The route, as `Bootstrap.route` gives it."""
        return f"{self.kind.name}, weights estimated again" if self.reestimate else self.kind.name


def bootstrap_route(
    fit: FitState, scheme: str, reestimate: bool | None = None, blocks: BlockCount | None = None
) -> BootstrapRoute:
    """Return the one route that suits a fit and these options."""
    if fit.edges is not None:
        return BootstrapRoute(EdgeBlocks if scheme == "block" else EdgeRefitter, False)
    if scheme == "block" and not reestimate and is_short_and_wide(fit.spec, blocks):
        return BootstrapRoute(ClusterBootstrap, False)
    if fit.route.is_joint and fit.errors.free and scheme != "block":
        if reestimate is False:
            raise InputError(
                "A same-period term, a debiased fit, exact gaps and the likelihood of volatility "
                "or t errors all rest on Σ̂, so each replicate must estimate it again. Leave "
                "reestimate=False out."
            )
        reestimate = True
    has_memory = fit.spec.hidden or (fit.route.maximises_errors and fit.errors.has_volatility)
    if scheme == "block" and has_memory:
        if reestimate:
            raise InputError(
                "Blocks that are drawn apart would break the links between periods that "
                "volatility or exact gaps rest on. A replicate of this fit moves the errors' "
                "parameters with the coefficients anyway, so leave reestimate=True out."
            )
        reestimate = False if fit.spec.hidden else reestimate
    reestimate = fit.reestimates_weights(reestimate)

    if scheme == "block":
        return BootstrapRoute(BlockBootstrap, reestimate)
    if scheme != "wild" and not reestimate and _suits_compiled_loops(fit):
        from bayesnar.frequentist.bootstrap.residual_no_gaps import NoGapsBootstrap  # Loads Numba.

        return BootstrapRoute(NoGapsBootstrap, reestimate)
    return BootstrapRoute(Refitter, reestimate)


def _suits_compiled_loops(fit: FitState) -> bool:
    """Say whether a replicate is one small regression without gaps, which loops solve sooner."""
    spec = fit.spec
    regressors = spec.regressors
    layout = spec.layout
    penalty = fit.solution.penalty
    first = spec.design.periods[0]
    last = spec.design.periods[-1]
    is_supported = (
        # The estimator: constant weights, and at most a ridge on the slopes.
        fit.route.has_fixed_weights
        and fit.cov.kind == "model"
        and not fit.errors.has_volatility
        and not (penalty.spans or penalty.ridge[layout.spans[-1]].any())
        # The mean: lags on fixed networks, and an intercept for each node.
        and regressors.centred
        and regressors.past
        and not (regressors.same_period or regressors.half_lives or regressors.time_effects)
        and all(isinstance(each.weights, Fixed | None) for each in regressors.past.values())
        and layout.restrictions[-1] is None
        and layout.size <= DENSE_COEFFICIENTS
        # The data: whole periods to draw, and no gap in the equations or in the first lags.
        and not is_short_and_wide(spec)
        and spec.used[first : last + 1].all()
        and not np.isnan(spec.panel.y[first - regressors.order : first]).any()
    )
    if not is_supported:
        return False
    weighting = fit.weighting
    if weighting.rows is not None:
        return False

    # Loops lose only where a dense network meets shared coefficients, which products pool for free.
    past = regressors.past
    unshared = {k for k, level in enumerate(layout.levels[:-1]) if level != "shared"}
    networks = {each.weights for each in past.values()} - {None}
    links = sum(each.matrix(None).nnz for each in networks)
    pairs = (weighting.base != 0).sum() * len(past) * len(unshared.union(past))
    dense_cost = max(_COST_OF_A_DENSE_ENTRY * layout.size**2, _LEAST_DENSE_COST)
    return bool(pairs + _COST_OF_A_LINK * links <= dense_cost)
