"""Common factors on top of spatially autoregressive errors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from bayesnar.core.dynamics.missing import Conditional, Gaps
from bayesnar.core.linalg.log_determinant import SpatialGraph
from bayesnar.core.optimisation import has_converged
from bayesnar.exceptions import InputError
from bayesnar.noise.base import Noise
from bayesnar.noise.covariance.dense import DenseStructure
from bayesnar.noise.covariance.factor import Factor
from bayesnar.noise.covariance.sar import SAR, SpatialErrors
from bayesnar.noise.covariance.scaled import ScaledStructure
from bayesnar.noise.error_model import Extras
from bayesnar.noise.loadings import aligned
from bayesnar.noise.random_variable import PriorsByName, Values
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import require_memory

_MOST_STEPS = 200
_LEAST_UNIQUENESS = 0.005
"""The least share of a node's variance that its innovation keeps, as under `Factor` errors."""


@dataclass(frozen=True, eq=False)
class SpatialFactor(Noise):
    """Σ = ΛΛ' + the covariance of `SAR` errors."""

    phi: Any
    k: int
    rho: float | None = None
    sigma: Any = None
    loadings: Any = None
    node_variances: bool = False

    @property
    def spatial(self) -> SAR:
        """The part that is left without the factors."""
        return SAR(self.phi, rho=self.rho, sigma=self.sigma, node_variances=self.node_variances)

    def parameters(self, data: Inputs) -> list[Parameter]:
        loadings = Factor(self.k, loadings=self.loadings).parameters(data)[1]
        return [*self.spatial.parameters(data), loadings]

    def covariance_matrix(self, values: Mapping[str, Any], data: Inputs, math: Any) -> Any:
        common = values["loadings"] @ values["loadings"].T
        return common + self.spatial.covariance_matrix(values, data, math)


@dataclass(frozen=True, eq=False, kw_only=True)
class SpatialFactorErrors(DenseStructure, ScaledStructure):
    """`SpatialFactor` errors by maximum likelihood, held dense.

    With B = I − ρΦ, the filtered errors Be follow a plain factor model. So at any ρ and σ the best
    loadings are leading eigenvectors, and only ρ and σ are searched for.
    """

    graph: SpatialGraph

    @classmethod
    def build(cls, noise: Any, data: Inputs) -> Self:
        require_memory(
            12.0 * len(data.nodes) ** 2, "SAR errors with factors", "Use one of the two."
        )
        spatial = SpatialErrors.build(noise.spatial, data)
        declared = noise.parameters(data)
        checked = SpatialFactor(k=noise.k, loadings=declared[-1].value, **vars(spatial.noise))
        return cls.declaring(checked, data, declared, graph=spatial.graph)

    def choice(self) -> Any:
        noise = super().choice()
        if noise.loadings is None:
            return noise
        return replace(noise, loadings=pd.DataFrame(noise.loadings, self.data.nodes, copy=True))

    @property
    def name(self) -> str:
        return f"SAR and factor (k = {self.noise.k}){self._suffix}"

    @property
    def count(self) -> int:
        k = self.noise.k if "loadings" in self.free else 0
        return int(super().count - k * (k - 1) // 2)

    @cached_property
    def _phi(self) -> FloatArray:
        return np.asarray(self.graph.weights.toarray())

    @cached_property
    def _filter(self) -> FloatArray:
        return np.asarray(np.eye(self.size) - self.values["rho"] * self._phi)

    @cached_property
    def _inverse_filter(self) -> FloatArray:
        """B⁻¹."""
        return np.asarray(np.linalg.inv(self._filter))

    @cached_property
    def matrix(self) -> FloatArray:
        """Σ."""
        root = np.hstack([self._inverse_filter * self.sigma, self.values["loadings"]])
        return np.asarray(root @ root.T)

    def at(self, **values: Any) -> Self:
        other = super().at(**values)
        other.__dict__["_phi"] = self._phi
        return other

    def estimate(self, residuals: FloatArray, gaps: Gaps) -> Self:
        if not self.free:
            return self
        if "loadings" not in self.free:
            raise InputError("With SAR errors, fix the loadings only if rho and sigma are too.")
        total = np.square(residuals).sum(axis=0) / gaps.observed.sum(axis=0)
        sigma = np.sqrt((total if self.node_variances else total.mean()) / 2)
        starts = {"rho": 0.0, "sigma": sigma, "loadings": np.zeros((self.size, self.noise.k))}
        current = self.at(**{name: starts[name] for name in self.free if self.values[name] is None})
        if self.values["rho"] is None:
            # Spillovers and a factor can stand in for each other, so there may be two peaks.
            counts = gaps.mask.sum(axis=0)
            scatter = residuals.T @ residuals / np.sqrt(np.outer(counts, counts))
            ends = (current.at(rho=x * self.graph.bound).maximise(scatter) for x in (0.0, 0.7))
            current = min(ends, key=lambda each: each.profile(scatter)[0])
        if not gaps.any:
            return current.maximise(residuals.T @ residuals / len(residuals))
        for _ in range(_MOST_STEPS):
            previous = current
            current = current.maximise(Conditional(gaps, current.precision()).scatter(residuals))
            change = (current.matrix - previous.matrix) / np.sqrt(np.outer(total, total))
            if np.abs(change).max() < 1e-4:
                return replace(current, settled=True)
        return replace(current, settled=False)

    def profile(self, scatter: FloatArray) -> tuple[float, Values, FloatArray]:
        """Return −2/T times the log-likelihood at the best loadings, its gradient, and those."""
        scale = np.sqrt(self.variances)[:, None]
        half = scatter @ (self._filter / scale).T
        white = self._filter / scale @ half
        values, vectors = eigh(white, subset_by_index=(self.size - self.noise.k, self.size - 1))
        values = np.maximum(values[::-1], 1.0)
        vectors = vectors[:, ::-1]
        loss = 2 * np.log(scale).sum() - 2 * np.linalg.slogdet(self._filter)[1] + white.trace()
        inverse = np.eye(self.size) - vectors * (1 - 1 / values) @ vectors.T
        by_logs = 2 - 2 * (inverse * white).sum(axis=1)
        by_rho = np.vdot(self._phi, self._inverse_filter.T) - np.vdot(
            inverse, self._phi / scale @ half
        )
        gradients = {"rho": 2 * by_rho, "sigma": by_logs if self.node_variances else by_logs.sum()}
        loadings = self._inverse_filter @ (scale * vectors * np.sqrt(values - 1))
        return float(loss + (np.log(values) + 1 - values).sum()), gradients, loadings

    def maximise(self, scatter: FloatArray) -> Self:
        """Return the best values for the errors' mean cross-product."""
        from scipy.optimize import minimize

        names = [name for name in ("rho", "sigma") if name in self.free]
        floor = self.parameters["sigma"].pooled(np.sqrt(scatter.diagonal() * _LEAST_UNIQUENESS))
        bound = self.graph.bound * (1 - 1e-4)
        start = {"rho": self.values["rho"], "sigma": np.log(self.sigma)}
        least = {"rho": -bound, "sigma": np.log(floor)}
        most = {"rho": bound, "sigma": np.log(1e3 * floor)}

        def row(values: Values) -> FloatArray:
            return np.hstack([values[name] for name in names])

        def placed(point: FloatArray) -> Any:
            logs = point[-np.size(self.sigma) :].reshape(np.shape(self.sigma))
            found = {"rho": float(point[0]), "sigma": np.exp(logs)}
            return self.at(**{name: found[name] for name in names})

        def loss(point: FloatArray) -> tuple[float, FloatArray]:
            value, gradients, _ = placed(point).profile(scatter)
            return value - level, row(gradients)

        best = self
        level = self.profile(scatter)[0]
        if names:
            limits = np.column_stack([row(least), row(most)])
            options = {"ftol": 1e-12, "gtol": 1e-5}
            found = minimize(loss, row(start), jac=True, bounds=limits, options=options)
            best = replace(placed(found.x), settled=has_converged(found, limits, tolerance=1e-2))
        return best.at(loadings=best.profile(scatter)[2])

    def _errors_and_influence(self, residuals: FloatArray, gaps: Gaps) -> tuple[Values, Values]:
        """Return standard errors and influence, from the directions outside the loadings' span."""
        if gaps.any:
            residuals = Conditional(gaps, self.precision()).complete(residuals)
        scale = np.sqrt(self.variances)
        whitener = self._filter / scale[:, None]
        basis = np.linalg.svd(whitener @ self.values["loadings"], full_matrices=False)[0]
        outside = np.eye(self.size) - basis @ basis.T
        white = residuals @ whitener.T @ outside
        # In these units Σ moves by A + A' with ρ, and by 2 in one diagonal entry with a log σ.
        by_rho = (self._phi @ self._inverse_filter) * scale / scale[:, None]
        by_rho = outside @ (by_rho + by_rho.T) @ outside
        information = np.empty((self.size + 1, self.size + 1))
        information[0, 0] = np.square(by_rho).sum() / 2
        information[1:, 1:] = 2 * outside**2
        information[0, 1:] = information[1:, 0] = by_rho.diagonal()
        scores = np.column_stack([(white @ by_rho * white).sum(axis=1) / 2, white**2])
        scores[:, 1:] = (scores[:, 1:] - outside.diagonal()) * gaps.mask
        seen = np.sqrt(np.append(gaps.nobs / self.size, gaps.observed.sum(axis=0)))
        every = np.eye(self.size + 1)
        rows = {"rho": every[:1], "sigma": every[1:] if self.node_variances else 1 - every[:1]}
        names = [name for name in rows if name in self.free]
        if not names:
            return {}, {}
        chosen = np.vstack([rows[name] for name in names])
        inverse = np.linalg.pinv(chosen @ (information * np.outer(seen, seen)) @ chosen.T)
        both = np.vstack(
            [np.sqrt(inverse.diagonal()), (scores - scores.mean(0)) @ chosen.T @ inverse]
        )
        parts = {"rho": both[:, 0], "sigma": both[:, -len(rows["sigma"]) :] * self.sigma}
        parts = {n: parts[n].reshape(len(both), *self.parameters[n].shape) for n in names}
        return {n: each[0] for n, each in parts.items()}, {n: each[1:] for n, each in parts.items()}

    def standard_errors(self, residuals: FloatArray, gaps: Gaps) -> Values:
        return self._errors_and_influence(residuals, gaps)[0]

    def influence(self, residuals: FloatArray, gaps: Gaps) -> Values:
        return self._errors_and_influence(residuals, gaps)[1]

    def weak_priors(self, scales: FloatArray) -> PriorsByName:
        return super().weak_priors(self.parameters["sigma"].pooled(scales))

    def summarise(self, draws: Values) -> tuple[Self, Values, Extras]:
        centre, draws, extras = super().summarise(draws)
        if "loadings" not in draws:
            return centre, draws, extras
        middle, rotated = aligned(draws["loadings"])
        return centre.at(loadings=middle), draws | {"loadings": rotated}, extras

    def through_covariance(self, by_matrix: FloatArray) -> Values:
        inverse_filter = self._inverse_filter
        inner = inverse_filter.T @ by_matrix @ inverse_filter
        each = 2 * self.sigma * inner.diagonal()
        return {
            "rho": 2 * np.vdot(inner, self._phi @ inverse_filter * self.variances),
            "sigma": each if self.node_variances else each.sum(),
            "loadings": 2 * by_matrix @ self.values["loadings"],
        }
