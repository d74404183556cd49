"""An unstructured covariance in a posterior: LKJ correlations, and a prior for each σ."""

from typing import Any

import numpy as np

from bayesnar.core.slice_sampling import log_density
from bayesnar.exceptions import InputError, Option, Phrase
from bayesnar.noise.bijectors import Forward, Transform, Triangle
from bayesnar.noise.random_variable import PriorsByName, RandomVariable, Values
from bayesnar.parts.distributions import (
    LKJ,
    WIDTH,
    HalfNormal,
    Prior,
    by_entry,
    draw_from,
    log_density_of,
    natural,
    settings,
)
from bayesnar.support.arrays import FloatArray

INSTEAD = Phrase("Use ", Option("errors", "sar"), " or ", Option("errors", "factor"))
_MOST_NODES = 50


class FullMatrix(RandomVariable):
    """Σ itself, whose priors are named ``sigma`` and ``correlation``."""

    reported = False
    has_transform = True

    def weak_priors(self, scales: FloatArray) -> PriorsByName:
        if scales.size > _MOST_NODES:
            raise InputError(
                f"A posterior with unstructured errors is for at most {_MOST_NODES} nodes; there "
                f"are {scales.size}. ",
                INSTEAD,
                ".",
            )
        return {"sigma": HalfNormal(by_entry(WIDTH * scales)), "correlation": LKJ()}

    def draw(self, priors: PriorsByName, values: Values, rng: np.random.Generator) -> Any:
        shape = values[self.name].shape
        sigma = draw_from(priors["sigma"], rng, shape[:1])
        return draw_from(priors["correlation"], rng, shape) * np.outer(sigma, sigma)

    def log_prior(self, priors: PriorsByName, draws: FloatArray) -> FloatArray:
        """Return the joint log-density of the σs and the correlations, less a constant."""
        sigma = np.sqrt(np.einsum("...ii->...i", draws))
        log_determinant = np.linalg.slogdet(draws)[1] - 2 * np.log(sigma).sum(axis=-1)
        of_correlations = (settings(priors["correlation"])["eta"] - 1) * log_determinant
        return np.asarray(of_correlations + log_density_of(priors["sigma"], sigma).sum(axis=-1))

    def variable(self, priors: PriorsByName, values: Values) -> Any:
        import pymc as pm

        size = len(values[self.name])
        prior = priors["sigma"]
        sigma = getattr(pm, type(prior).__name__).dist(**settings(prior), shape=size)
        eta = settings(priors["correlation"])["eta"]
        root, _, _ = pm.LKJCholeskyCov("root", n=size, eta=eta, sd_dist=sigma)
        return root @ root.T

    def transform(
        self, priors: PriorsByName, values: Values, std_error: Any, periods: int, ends: Any
    ) -> Transform:
        return _AroundCentre(values[self.name], periods, priors["correlation"], priors["sigma"])


class _AroundCentre(Triangle):
    """Σ = (RL)(RL)', where RR' is the mode's, under LKJ correlations and a prior for the σs."""

    def __init__(self, centre: FloatArray, periods: int, correlation: Prior, sigma: Prior) -> None:
        size = len(centre)
        super().__init__(np.ones(size), np.full((size, size), periods**-0.5))
        self._root = np.linalg.cholesky(centre)
        self._weights = natural(sigma)
        # p(Σ) ∝ |correlations|^(η − 1) Π p(σ) σ^(−N), and dΣ ∝ Π L_ii^(N − i + 1) dL, for i from 1.
        excess = 2 * (settings(correlation)["eta"] - 1)
        self._by_logs = excess + np.arange(size + 1, 1, -1.0)
        self._by_log_sigma = -excess - size

    def __call__(self, z: FloatArray) -> Forward:
        lower, logs = self.build(z)
        root = self._root @ lower
        w = self._weights
        sigma = np.linalg.norm(root, axis=1)
        log_sigma = np.log(sigma)

        def back(gradient: FloatArray) -> FloatArray:
            slope = (
                (w[0] + 2 * w[1] * sigma) * sigma + w[2] + 2 * w[3] * log_sigma + self._by_log_sigma
            )
            by_root = 2 * gradient @ root + root * (slope / sigma**2)[:, None]
            return self.backward(lower, self._root.T @ by_root, self._by_logs)

        density = (log_density(w, sigma, log_sigma) + self._by_log_sigma * log_sigma).sum()
        return root @ root.T, density + self._by_logs @ logs, back
