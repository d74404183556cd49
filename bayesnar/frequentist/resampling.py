"""Panels like the user's, simulated from fitted dynamics."""

from functools import cached_property

import numpy as np

from bayesnar.core.dynamics.missing import interpolate
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.residual_covariance import towards_diagonal
from bayesnar.core.regression.weighting import Weighting
from bayesnar.data import arguments
from bayesnar.exceptions import InputError, Option
from bayesnar.frequentist.covariance.clusters import Clusters, is_short_and_wide, patches
from bayesnar.frequentist.covariance.model_based import prior_periods, residual_scatter
from bayesnar.noise.covariance.unstructured import UnstructuredErrors
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.exact_likelihood import completed
from bayesnar.noise.structure import Structure, structure_of
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray

SCHEMES = ("residual", "wild", "parametric", "block")

_EMPIRICAL_NODES = 1000
"""With more nodes, their sample covariance is too large to fill holes from."""
_BALANCING_STEPS = 30
_COMPLETIONS = 20
"""Hidden cells are drawn so often, that the luck of one draw does not pass for a part of Σ."""


def check_scheme(scheme: str, spec: Specification) -> None:
    """Refuse an unknown scheme, or one that would miss a part of the estimates' variance."""
    if arguments.choice(scheme, "scheme", SCHEMES) == "wild" and spec.regressors.same_period:
        raise InputError(
            Option("scheme", "wild"),
            " flips a period's errors together, which leaves their products as they were. A "
            "same-period b rests on those, so its interval would be too narrow. Use ",
            Option("scheme", "block"),
            ", which also allows for changing variances.",
        )


def _runs(periods: int, count: int, rng: np.random.Generator) -> IntArray:
    """Return (period, panel) indices in runs that wrap around the end.

    Their length is the cube root of the periods, the usual rate for a variance (Hall, Horowitz and
    Jing 1995). Each panel's first run is cut short at random, so no period is always at a join.
    """
    length = int(np.ceil(periods ** (1 / 3)))
    run, step = np.divmod(np.arange(periods)[:, None] + rng.integers(length, size=count), length)
    starts = rng.integers(periods, size=(run.max() + 1, count))
    return np.asarray((np.take_along_axis(starts, run, axis=0) + step) % periods)


class Resampler:
    """Simulates from free coefficients, keeping the covariates, the first values and the gaps.

    Residuals are centred and multiplied by √`inflation`, to undo the shrinkage that fitting
    causes. A period without any equation is not simulated: the recursion restarts after it.
    `at_peak` says that the estimates maximise a likelihood with volatility or t errors.

    The block scheme draws runs of consecutive residuals, which keeps their serial correlation. It
    serves a calibration; the block bootstrap runs no recursion, and does not come here.
    """

    def __init__(
        self,
        spec: Specification,
        coefficients: FloatArray,
        errors: ErrorModel,
        scheme: str,
        inflation: float = 1.0,
        at_peak: bool = False,
    ) -> None:
        self.spec = spec
        self.errors = errors
        self.scheme = scheme
        self.coefficients = coefficients
        self.scale = np.sqrt(inflation)
        self.at_peak = at_peak
        # Found here, they reach every worker ready-made.
        self._scores = None if scheme == "parametric" else errors.innovations_to_resample()

    def driven_by(self, coefficients: FloatArray) -> "Resampler":
        """Return the resampler that draws the same residuals, for another recursion."""
        other = Resampler(
            self.spec, coefficients, self.errors, self.scheme, self.scale**2, self.at_peak
        )
        other.__dict__.update(centred=self.centred, _residuals=self._residuals)
        if self.spec.hidden and self.scheme != "parametric":
            other.__dict__.update(_completions=self._completions)
        return other

    def _completed(self, rng: np.random.Generator | None = None) -> Design:
        design = self.spec.design
        return completed(design, design.centre(self.coefficients), self.errors, rng)

    @cached_property
    def _effects(self) -> FloatArray:
        """The time effects as a column. They stay as they were, like the covariates."""
        design = self.spec.design
        if not design.absorbed:
            return np.zeros((1, 1))
        residuals = self._completed().residuals(design.centre(self.coefficients))
        return self._weighting.time_effects(residuals)[:, None]

    @property
    def _weighting(self) -> Weighting:
        design = self.spec.design
        return design.terms.concentrated(structure_of(self.errors).weighting(design.gaps))

    @cached_property
    def _residuals(self) -> FloatArray:
        design = self._completed()
        return design.residuals(design.centre(self.coefficients)) - self._effects * design.gaps.mask

    @cached_property
    def centred(self) -> FloatArray:
        """The centred residuals, zero in the holes."""
        mask = self.spec.design.gaps.mask
        residuals = self._residuals
        return np.asarray((residuals - residuals.sum(axis=0) / mask.sum(axis=0)) * mask)

    @cached_property
    def _innovations(self) -> FloatArray:
        """The same, without the changes in variance that the errors' model explains."""
        gaps = self.spec.design.gaps
        if self.at_peak:
            return self._balanced(self.errors.standardised(self._residuals, gaps))
        if not self.errors.has_volatility:
            return self.centred
        values = self.errors.standardised(self.centred, gaps)
        return np.asarray((values - values.sum(axis=0) / gaps.mask.sum(axis=0)) * gaps.mask)

    def _balanced(self, values: FloatArray) -> FloatArray:
        """Shift and scale innovations until the likelihood finds their level 0 and their size 1.

        Only then are the fit's estimates the true values of the replicates. Under t errors that
        level is a weighted mean, and centring at the plain one would bias every intercept.
        """
        design = self.spec.design
        mask = design.gaps.mask
        weighting = self._weighting
        sizes = mask.sum(axis=1) - bool(design.absorbed)
        for _ in range(_BALANCING_STEPS):
            distances = weighting.distances(values)
            found = self.errors.tails.weights(sizes, distances)
            weights = np.ones(len(values)) if found is None else found[0]
            level = weights @ values / (weights @ mask)
            values = (values - level) * mask * np.sqrt(sizes.sum() / (weights @ distances))
        return values

    @cached_property
    def _covariance_of_holes(self) -> tuple[Structure, Weighting]:
        """The covariance under which holes are drawn: the residuals', not the model's."""
        gaps = self.spec.design.gaps
        errors = structure_of(self.errors)
        periods, nodes = gaps.observed.shape
        if nodes <= _EMPIRICAL_NODES:
            scatter = residual_scatter(self._innovations, gaps)
            matrix = towards_diagonal(scatter, periods, prior_periods(nodes))
            errors = UnstructuredErrors.known(matrix, errors.data)
        return errors, errors.weighting(gaps)

    @cached_property
    def _completions(self) -> FloatArray:
        """The residuals of several draws of the hidden cells, one panel below the other."""
        rng = np.random.default_rng(0)
        centred = self.spec.design.centre(self.coefficients)
        errors = structure_of(self.errors)
        weighting = self._weighting
        of_holes = errors.weighting(weighting.gaps)
        panels = []
        for _ in range(_COMPLETIONS):
            residuals = weighting.purged(self._completed(rng).residuals(centred))
            panels.append(errors.complete(residuals, of_holes, rng))
        return np.vstack(panels - np.mean(panels, axis=(0, 1)))

    def pool(self, rng: np.random.Generator) -> FloatArray:
        """Return the cross-sections to draw from, their holes filled afresh.

        Under a family other than the normal, these are the normal scores behind y.
        """
        if self._scores is not None:
            return self._scores
        if self.spec.hidden:
            return np.asarray(self._completions * self.scale)
        if not self.spec.design.gaps.any:
            return self._innovations * self.scale
        errors, weighting = self._covariance_of_holes
        if not self.at_peak:
            filled = errors.complete(self._innovations, weighting, rng)
            return np.asarray((filled - filled.mean(axis=0)) * self.scale)
        # Holes that were filled as in a calm period would make the tails seem lighter.
        sizes = weighting.gaps.mask.sum(axis=1)
        scales = self.errors.tails.scales_given(sizes, weighting.distances(self._innovations), rng)
        return np.asarray(errors.complete(self._innovations, weighting, rng, scales) * self.scale)

    def shocks(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Draw errors over (time, panel, node), before any change in their variances."""
        periods = len(self.spec.design.periods)
        if self.scheme == "parametric":
            return self.errors.draw(rng, periods * count).reshape(periods, count, -1) * self.scale
        pool = self.pool(rng)
        if self._patches is not None and self.scheme != "block":
            return self._by_patches(pool, self._patches, rng, count)
        first = np.arange(count) * periods % len(pool)  # Panels take any completions in turn.
        if self.scheme == "wild":
            rows = np.arange(periods)[:, None] + first
            return np.asarray(pool[rows] * rng.choice([-1.0, 1.0], (periods, count, 1)))
        if self.scheme == "block":
            return pool[_runs(periods, count, rng) + first]
        return pool[rng.integers(len(pool), size=(periods, count))]

    @cached_property
    def _patches(self) -> Clusters | None:
        """Those that are resampled apart, on a short, wide panel without common factors.

        A whole period that was drawn twice would correlate all the nodes' errors over time.
        """
        is_local = "loadings" not in self.errors.values
        return patches(self.spec) if is_local and is_short_and_wide(self.spec) else None

    def _by_patches(
        self, pool: FloatArray, apart: Clusters, rng: np.random.Generator, count: int
    ) -> FloatArray:
        periods = len(self.spec.design.periods)
        shape = periods, count, len(apart)
        if self.scheme == "wild":
            return pool[:periods, None] * rng.choice([-1.0, 1.0], shape)[..., apart.codes]
        rows = rng.integers(len(pool), size=shape)[..., apart.codes]
        return pool[rows, np.arange(pool.shape[1])]

    @cached_property
    def filled_y(self) -> FloatArray:
        """y with its gaps interpolated, from which each recursion starts."""
        return interpolate(self.spec.panel.y)

    @cached_property
    def drift(self) -> FloatArray:
        """The part of the mean that is not made of y's past, in the periods with equations."""
        drift = self.spec.dynamics(self.coefficients).drift(self.spec.design.periods)
        return np.asarray(drift + self._effects[:, None])

    def panels(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Return `count` panels, of shape (panel, time, node), with the original gaps."""
        spec = self.spec
        periods = self.spec.design.periods
        shocks = self.shocks(rng, count)
        if self.errors.has_volatility:
            shocks = self.errors.modulated(shocks / self.scale, spec.design.gaps) * self.scale
        dynamics = spec.dynamics(self.coefficients)
        if not dynamics.settles:
            raise InputError("The same-period b is so large that no panel can be simulated.")
        result = np.repeat(self.filled_y[:, None], count, axis=1)
        for run in np.split(np.arange(len(periods)), np.flatnonzero(np.diff(periods) > 1) + 1):
            first = periods[run[0]]
            stretch = slice(run[0], run[-1] + 1)
            path = self.errors.advance(
                dynamics, result[:first], self.drift[stretch], shocks[stretch], first
            )
            result[first : first + run.size] = path
        panels = result.transpose(1, 0, 2)
        missing = np.isnan(spec.panel.y)
        if missing.any():
            np.copyto(panels, np.nan, where=missing)
        return panels
