"""Spatially autoregressive errors: e = ρΦe + u."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from bayesnar.arrays import FloatArray, Matrix
from bayesnar.core.errors.base import ScaledErrors
from bayesnar.core.errors.spatial_graph import SpatialGraph
from bayesnar.core.gaps import Conditional, Gaps
from bayesnar.core.products import times
from bayesnar.exceptions import BayesNARWarning, BoundaryWarning, Option

_MARGIN = 1e-6
_MOST_EM_STEPS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class SpatialErrors(ScaledErrors):
    """Σ⁻¹ = (I − ρΦ)' diag(σ⁻²) (I − ρΦ), estimated by maximum likelihood."""

    graph: SpatialGraph
    rho: Any = None

    reported = parameters = ("rho", "sigma")

    @property
    def name(self) -> str:
        return "SAR" + self._suffix

    def bounds(self, name: str) -> tuple[float, float]:
        return (-self.graph.bound, self.graph.bound) if name == "rho" else super().bounds(name)

    def precision(self) -> Matrix:
        filtered = self.graph.filter(self.rho)
        if not self.graph.is_sparse:
            return (filtered.T / self.variances) @ filtered
        return sparse.csr_array(filtered.T @ sparse.diags_array(1 / self.variances) @ filtered)

    def log_determinant(self) -> float:
        return float(np.log(self.variances).sum() - 2 * self.graph.log_determinant(self.rho))

    def times_covariance(self, rows: FloatArray) -> FloatArray:
        solve = self.graph.solver(self.rho)
        return solve(solve(rows, True) * self.variances, False)

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        innovations = rng.standard_normal((count, self.size)) * self.sigma
        return self.graph.solver(self.rho)(innovations, False)

    def estimate(self, residuals: FloatArray, gaps: Gaps) -> Self:
        if not self.free:
            return self
        if not self.node_variances:
            return self._maximise(self._profile(residuals, gaps))
        if not gaps.any:
            return self._maximise(self._node_profile(residuals, gaps))
        current = self
        if "rho" in self.free:
            current = replace(current, rho=0.0)
        if "sigma" in self.free:
            squares = np.square(residuals).sum(axis=0)
            current = replace(current, sigma=np.sqrt(squares / self._equations(gaps)))
        for _ in range(_MOST_EM_STEPS):
            previous, current = current, current._maximise(current._node_profile(residuals, gaps))
            moved = abs(current.rho - previous.rho) / self.graph.bound
            if max(moved, np.abs(current.sigma / previous.sigma - 1).max()) < 1e-7:
                return replace(current, settled=True)
        return replace(current, settled=False)

    def _maximise(self, profile: Callable[[float], tuple[float, Any]]) -> Self:
        """Maximise a function from ρ to its log-likelihood and best σ."""
        from scipy.optimize import minimize_scalar

        rho = self.rho
        if "rho" in self.free:
            bound = self.graph.bound
            best = minimize_scalar(
                lambda share: -profile(share * bound)[0],
                bounds=(_MARGIN - 1, 1 - _MARGIN),
                method="bounded",
                options={"xatol": 1e-8},
            )
            rho = float(best.x) * bound
        return replace(self, rho=rho, sigma=profile(rho)[1])

    def _profile(self, residuals: FloatArray, gaps: Gaps) -> Callable[[float], tuple[float, Any]]:
        """Return the likelihood of the observed blocks, for one σ shared by all nodes."""
        graph, periods, nobs = self.graph, len(residuals), gaps.nobs
        lagged = times(residuals, graph.matrix.T)
        pairs = (residuals, residuals), (residuals, lagged), (lagged, lagged)
        sums = np.array([np.vdot(*pair) for pair in pairs]) * [1, -2, 1]
        if gaps.any:
            holes = gaps.holes(graph.pattern)
            where = holes.periods, holes.nodes
            entries = [holes.entries(part) for part in graph.polynomial]
            linear = -(lagged + times(residuals, graph.matrix))[where]
            quadratic = times(lagged, graph.matrix)[where]

        def profile(rho: float) -> tuple[float, Any]:
            squares = sums[0] + rho * (sums[1] + rho * sums[2])
            value = periods * graph.log_determinant(rho)
            if gaps.any:
                whitener = holes.whitener(entries[0] + rho * (entries[1] + rho * entries[2]))
                white = whitener @ (rho * (linear + rho * quadratic))
                squares -= white @ white
                value -= holes.log_determinants(whitener).sum() / 2
            if "sigma" not in self.free:
                return value - squares / (2 * self.sigma**2), self.sigma
            return value - nobs / 2 * np.log(squares / sums[0]), float(np.sqrt(squares / nobs))

        return profile

    def _node_profile(
        self, residuals: FloatArray, gaps: Gaps
    ) -> Callable[[float], tuple[float, Any]]:
        """Return the complete-data likelihood, expected at the current values where gaps are."""
        graph, periods = self.graph, len(residuals)
        parts: list[Matrix] = [residuals]
        if gaps.any:
            given = Conditional(gaps, self.precision())
            spread = given.spread()
            parts = [given.complete(residuals), spread if graph.is_sparse else spread.toarray()]
        moments = np.zeros((3, self.size))
        for part in parts:
            lagged = part @ graph.matrix.T
            pairs = (part, part), (part, -2 * lagged), (lagged, lagged)
            moments += [(left * right).sum(axis=0) / periods for left, right in pairs]

        def profile(rho: float) -> tuple[float, Any]:
            squares = moments[0] + rho * (moments[1] + rho * moments[2])
            value = graph.log_determinant(rho)
            if "sigma" not in self.free:
                return periods * (value - (squares / self.variances).sum() / 2), self.sigma
            return periods * (value - np.log(squares / moments[0]).sum() / 2), np.sqrt(squares)

        return profile

    def _around_rho(
        self, residuals: FloatArray, gaps: Gaps, by_period: bool
    ) -> tuple[float, Any, FloatArray]:
        """Return ρ̂'s variance, the slope of log σ̂ in ρ, and the score of ρ (`by_period`).

        All three come from the profile likelihood at ρ̂ and a small step to either side.
        """
        profile = (self._node_profile if self.node_variances else self._profile)(residuals, gaps)
        step = 1e-4 * self.graph.bound
        middle = np.clip(self.rho, 2 * step - self.graph.bound, self.graph.bound - 2 * step)
        points = middle - step, middle, middle + step
        values, sigmas = zip(*map(profile, points), strict=True)
        if by_period or (self.node_variances and gaps.any):
            values = tuple(
                replace(self, rho=rho, sigma=sigma).weighting(gaps).log_likelihoods(residuals)
                for rho, sigma in zip(points, sigmas, strict=True)
            )
        left, centre, right = map(np.sum, values)
        return (
            step**2 / abs(2 * centre - left - right),
            np.log(sigmas[2] / sigmas[0]) / (2 * step),
            (values[2] - values[0]) / (2 * step),
        )

    def standard_errors(self, residuals: FloatArray, gaps: Gaps) -> dict[str, Any]:
        result: dict[str, Any] = {}
        through_rho = 0.0
        if "rho" in self.free:
            variance, slope, _ = self._around_rho(residuals, gaps, by_period=False)
            result["rho"], through_rho = float(np.sqrt(variance)), slope**2 * variance
        if "sigma" in self.free:
            result["sigma"] = self.sigma * np.sqrt(1 / (2 * self._equations(gaps)) + through_rho)
        return result

    def influence(self, residuals: FloatArray, gaps: Gaps) -> dict[str, FloatArray]:
        result: dict[str, FloatArray] = {}
        through_rho: Any = 0.0
        if "rho" in self.free:
            variance, slope, scores = self._around_rho(residuals, gaps, by_period=True)
            result["rho"] = (scores - scores.mean()) * variance
            through_rho = np.multiply.outer(result["rho"], slope)
        if "sigma" in self.free:
            if gaps.any:
                residuals = Conditional(gaps, self.precision()).complete(residuals)
            squares = np.square(residuals @ self.graph.filter(self.rho).T)
            result["sigma"] = self.sigma * (self._log_sigma_influence(squares, gaps) + through_rho)
        return result

    def caveats(self, periods: int) -> list[BayesNARWarning]:
        if "rho" not in self.free or abs(self.rho) < 0.995 * self.graph.bound:
            return []
        return [
            BoundaryWarning(
                f"rho = {self.rho:.4f} is at its bound of ±{self.graph.bound:.4g}, where its "
                "interval means little. A shock common to all nodes suits ",
                Option("errors", "factor"),
                ".",
            )
        ]
