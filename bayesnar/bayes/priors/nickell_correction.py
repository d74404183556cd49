"""Correct a posterior for the bias that node intercepts cause in a short panel.

No prior that treats the intercepts as independent of a can remove that bias (Lancaster 2002). So
the log-posterior gains the linear term whose slope is the score's expected shortfall, as a debiased
fit finds it. The posterior moves by the bias, and keeps its shape.

A linear term outgrows the likelihood, which falls only as a power once σ can follow the residuals.
So the graph caps it. The accelerators cannot, and their draws are checked against that cap.
"""

from dataclasses import replace

import numpy as np

from bayesnar.bayes.priors.coefficients import CoefficientPrior
from bayesnar.core.regression.penalty import Penalty
from bayesnar.data import arguments
from bayesnar.exceptions import Option
from bayesnar.frequentist.covariance.clusters import is_short_and_wide
from bayesnar.frequentist.estimators.routes import fit_route
from bayesnar.frequentist.run_fit import require_node_intercepts
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.structure import structure_of
from bayesnar.parts.distributions import Hierarchical, Normal, Prior
from bayesnar.spec.combinations import refuse_with_edges
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray

_REACH = 10.0
"""The cap lies the correction's own size, and so many posterior deviations, beyond the centre."""
_MOST_CAPPED = 0.01
"""A larger share of draws beyond the cap shows that a chain has run away."""


def read_debias(debias: bool | None, spec: Specification, chosen: dict[str, Prior]) -> bool:
    """Settle whether to correct. Unless asked, only a hierarchy over lags of y is corrected.

    A hierarchy narrows the intervals but leaves the bias, which all nodes have in common. A user's
    own prior on the intercepts already takes some of it away.
    """
    if debias is not None:
        if arguments.flag(debias, "debias"):
            refuse_with_edges(spec.mean, Option("debias", True))
            require_node_intercepts(spec)
        return bool(debias)
    own = spec.regressors
    pooled = any(isinstance(chosen.get(own.blocks[k]), Hierarchical) for k in own.past)
    informed = isinstance(chosen.get(own.constant_block), Normal)
    return pooled and spec.has_short_panel_bias and not (informed or spec.mean.edges)


def tilted(prior: CoefficientPrior, errors: ErrorModel) -> tuple[CoefficientPrior, bool]:
    """Return the prior with the correction, and whether that had to be cut short.

    It is found at one Σ, and with the prior's hierarchies as partial pooling.
    """
    ridge = prior.informative.copy()
    spans = []
    for group in prior.prior_groups:
        if group.centres is not None:
            ridge[group.members] = 0.0
            if group.members.size > 1:
                spans.append(slice(group.members[0], group.members[-1] + 1))
    penalty = Penalty(ridge, tuple(spans), np.ones(len(spans)), learning=bool(spans))
    design = prior.spec.design
    start = replace(structure_of(errors), settled=True)
    # On a short, wide panel the first Σ̂ is so much too small that it must move too.
    start = start if is_short_and_wide(prior.spec) else start.fixed()
    found, after = fit_route(prior.spec, debias=True).estimate(design, start, penalty)
    tilt = found.balancing_score(design) / found.inflation(start)
    variance = tilt @ found.solver.solve(tilt)
    limit = tilt @ found.coefficients + variance + _REACH * np.sqrt(variance)
    return replace(prior, tilt=tilt, tilt_limit=float(limit)), not after.settled


def ran_away(prior: CoefficientPrior, x: FloatArray) -> bool:
    """Say whether (chain, draw, entry) draws have left the range in which the tilt is linear."""
    if not prior.tilt.any():
        return False
    weights = prior.lift(prior.tilt)
    return any(np.mean(~(chain @ weights <= prior.tilt_limit)) > _MOST_CAPPED for chain in x)
