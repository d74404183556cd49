"""A declared parameter in a posterior: its priors, its PyMC variable and its transform."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from bayesnar.noise.bijectors import Bounded, Positive, Transform
from bayesnar.parts.base import Parameter
from bayesnar.parts.distributions import (
    WIDTH,
    HalfNormal,
    Normal,
    Prior,
    Uniform,
    by_entry,
    draw_from,
    log_density_of,
    pymc_variable,
    settings,
)
from bayesnar.support.arrays import FloatArray

PriorsByName = dict[str, Prior]
Values = dict[str, Any]


class RandomVariable(Parameter):
    """Numbers that each lie in an interval. With a floor alone, the prior is of the excess over it.

    The `values` that methods take are those of the whole noise, near the posterior's centre.
    """

    reported: ClassVar[bool] = True
    """Whether results show it beside the coefficients."""

    is_sampled: ClassVar[bool] = True
    """Whether a posterior draws it, or else holds it at its estimate."""

    stretches_with: ClassVar[str] = ""
    """A scale that it is sampled in proportion to under volatility, which blurs both their levels.

    Its transform then needs the method `stretched`.
    """

    @property
    def is_bounded(self) -> bool:
        """Whether the support has two ends."""
        return bool(np.isfinite(self.support[1]))

    @property
    def floor(self) -> float:
        """What is added to a draw from the prior."""
        return 0.0 if self.is_bounded or np.isinf(self.support[0]) else self.support[0]

    def weak_priors(self, scales: FloatArray) -> PriorsByName:
        """Return the priors that suit the support, from y's standard deviation by node."""
        if self.is_bounded:
            return {self.name: Uniform(*self.support)}
        if not self.scale:
            return {self.name: Normal() if np.isinf(self.support[0]) else HalfNormal()}
        return {self.name: HalfNormal(by_entry(WIDTH * self.pooled(scales)))}

    def pooled(self, scales: FloatArray) -> Any:
        """Return standard deviations by node as they suit this parameter: each, or pooled."""
        return scales if list(self.dims) == ["node"] else np.sqrt(np.mean(scales**2))

    def range(self, priors: PriorsByName) -> tuple[float, float]:
        """Return the support under the prior."""
        prior = priors[self.name]
        return (prior.lower, prior.upper) if isinstance(prior, Uniform) else self.support

    def _is_truncated(self, priors: PriorsByName) -> bool:
        return self.is_bounded and not isinstance(priors[self.name], Uniform)

    def draw(self, priors: PriorsByName, values: Values, rng: np.random.Generator) -> Any:
        """Return a draw from the prior."""
        if not self._is_truncated(priors):
            return draw_from(priors[self.name], rng, np.shape(values[self.name]))[()] + self.floor
        from scipy.stats import truncnorm

        mu, sigma = settings(priors[self.name]).values()
        low, high = (np.array(self.support) - mu) / sigma
        return truncnorm.rvs(
            low, high, loc=mu, scale=sigma, size=self.shape or None, random_state=rng
        )

    def log_prior(self, priors: PriorsByName, draws: FloatArray) -> FloatArray:
        """Return the prior's log-density at draws, which have any leading axes."""
        logs = log_density_of(priors[self.name], draws - self.floor)
        if not self._is_truncated(priors):
            return logs
        mu, sigma = settings(priors[self.name]).values()
        low, high = ndtr((np.array(self.support) - mu) / sigma)
        return np.asarray(logs - np.log(high - low))

    def variable(self, priors: PriorsByName, values: Values) -> Any:
        """Create it in the open PyMC model."""
        import pymc as pm

        name = self.name
        prior = priors[self.name]
        dims = tuple(self.dims)
        if self._is_truncated(priors):
            low, high = self.support
            return pm.TruncatedNormal(name, **settings(prior), lower=low, upper=high, dims=dims)
        if not self.floor:
            return pymc_variable(name, prior, dims=dims)
        excess = pymc_variable(f"{name}_less_{self.floor:g}", prior, dims=dims)
        return pm.Deterministic(name, self.floor + excess, dims=dims)

    @property
    def has_transform(self) -> bool:
        """Whether `transform` covers its support and shape."""
        most_dims = 0 if self.is_bounded else 1
        return np.isfinite(self.support[0]) and len(self.dims) <= most_dims

    def transform(
        self, priors: PriorsByName, values: Values, std_error: Any, periods: int, ends: Any
    ) -> Transform:
        """Return the map from standard normal values, given its standard error and any `ends`."""
        centre = values[self.name] - self.floor
        prior = priors[self.name]
        if self.is_bounded:
            return Bounded(centre, std_error, ends, prior)
        return Positive(centre, np.minimum(std_error / centre, 0.5), prior, self.floor)
