"""A faster `Refitter`, for the plainest bootstrap of a panel without gaps."""

from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayesnar.core.dynamics.network_weights import Fixed
from bayesnar.core.regression.gram import DENSE_COEFFICIENTS
from bayesnar.frequentist.bootstrap.residual import FAILURES, Refitter
from bayesnar.frequentist.estimators.gls_steps import estimate_errors
from bayesnar.noise.structure import structure_of
from bayesnar.parallel.batches import Batch
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import Matrix

if TYPE_CHECKING:
    from bayesnar.frequentist.bootstrap.no_gaps_regression import NoGapsRegression


def accelerated(refitter: Refitter) -> Refitter:
    """Return the fastest refitter that gives the same replicates, to rounding."""
    source = refitter.resampler
    errors = refitter.resampler.errors
    penalty = refitter.penalty
    if (
        _is_complete(source.spec)
        and source.scheme != "wild"
        and refitter.route.has_fixed_weights
        and not (errors.has_volatility or refitter.reestimate or refitter.robust)
        and not (penalty.spans or penalty.ridge[source.spec.layout.spans[-1]].any())
        and refitter.weighting.rows is None
        and _is_thin(source.spec, refitter.weighting.base)
    ):
        return NoGapsRefitter(*(getattr(refitter, each.name) for each in fields(refitter)))
    return refitter


def _is_complete(spec: Specification) -> bool:
    """Say whether a small linear model has intercepts by node, fixed networks, and no gap."""
    own = spec.regressors
    layout = spec.layout
    periods = spec.design.periods
    return bool(
        own.centred
        and own.past
        and not (own.same_period or own.half_lives or own.time_effects)
        and all(isinstance(each.weights, Fixed | None) for each in own.past.values())
        and layout.restrictions[-1] is None
        and layout.size <= DENSE_COEFFICIENTS
        and spec.used[periods[0] : periods[-1] + 1].all()
        and not np.isnan(spec.panel.y[periods[0] - own.order : periods[0]]).any()
    )


def _is_thin(spec: Specification, precision: Matrix) -> bool:
    """Say whether loops over linked nodes beat dense products. The weights here were measured.

    They do unless a dense network meets shared coefficients, which dense products pool for free.
    """
    past = spec.regressors.past
    local = set(spec.regressors.past)
    local |= {k for k, level in enumerate(spec.layout.levels[:-1]) if level != "shared"}
    mixers = {each.weights for each in past.values()} - {None}
    links = sum(each.matrix(None).nnz for each in mixers)
    pairs = (precision != 0).sum() * len(past) * len(local)
    return bool(pairs + 24 * links <= max(14 * spec.layout.size**2, 20_000))


@dataclass(frozen=True, eq=False)
class NoGapsRefitter(Refitter):
    """Leaves the simulation and the solves to `NoGapsRegression`."""

    @cached_property
    def _regression(self) -> "NoGapsRegression":
        from bayesnar.frequentist.bootstrap.no_gaps_regression import NoGapsRegression

        design = self.resampler.spec.design
        coefficients = self.resampler.coefficients
        return NoGapsRegression(design, self.weighting, self.penalty.ridge, coefficients)

    def __call__(self, rng: np.random.Generator, count: int) -> Batch:
        source = self.resampler
        spec = self.resampler.spec
        design = self.resampler.spec.design
        y, drift = source.setting
        shocks = source.shocks(rng, count)
        first = design.periods[0]
        panels = self._regression.simulate(y[first - spec.regressors.order : first], drift, shocks)
        draws, scales = np.full((2, count, spec.catalogue.size), np.nan)
        rows = self._regression.workspace()
        for number in range(count):
            with suppress(*FAILURES):
                found = self._regression.refit(panels[number], shocks[:, number], rows)
                errors = structure_of(source.errors)
                if errors.reported:
                    errors = estimate_errors(errors, design, found.residuals, self.weighting)
                draws[number] = spec.report(found.coefficients, errors.values)
                scales[number] = self.reported_scales(found.variances * found.squares, errors)
        return {"draws": draws, "scales": scales}
