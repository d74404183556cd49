"""Spatially autoregressive errors: e = ρΦe + u."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from types import ModuleType
from typing import Any, Self

import numpy as np
from scipy import sparse

from bayesnar.core.dynamics.missing import Conditional, Gaps
from bayesnar.core.linalg.log_determinant import SpatialGraph
from bayesnar.core.linalg.products import times
from bayesnar.core.linalg.sparsity import Pairs
from bayesnar.core.slice_sampling import log_density, slice_step
from bayesnar.data import arguments
from bayesnar.data.network.matching import as_network, on_nodes
from bayesnar.data.network.network import Network, NetworkLike
from bayesnar.exceptions import BayesNARWarning, BoundaryWarning, InputError, Option
from bayesnar.noise.base import Noise
from bayesnar.noise.covariance.scaled import ScaledStructure, check_sigma, declare_sigma
from bayesnar.noise.protocols import (
    HasGibbsStep,
    HasGradient,
    HasSparsePrecision,
    HasSpectrum,
)
from bayesnar.noise.random_variable import PriorsByName, Values
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.parts.distributions import natural
from bayesnar.support.aliases import ByNode, Tensor
from bayesnar.support.arrays import FloatArray, Matrix

_MARGIN = 1e-6
"""The share of ρ's range that a search leaves out at each end, where I − ρΦ may be singular."""
_MOST_EM_STEPS = 200


@dataclass(frozen=True, eq=False)
class SAR(Noise):
    """Spatially autoregressive errors, for ``NAR(errors=)`` or a `Process`.

    A node's error is partly its neighbours' errors of the same period: e = ρΦe + u. Here Φ is a
    network, ρ is the strength of the dependence, and u is independent noise with standard deviation
    σ.

    Parameters
    ----------
    phi
        The network Φ; by default, the model's first.
    rho, sigma
        ρ and σ. A value that is given is held fixed, and one that is left out is estimated. `sigma`
        may be given by node.
    node_variances
        Estimate one `sigma` for each node.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> process = bn.Process(network, a=0.4, b=0.3, errors=bn.SAR(rho=0.5))
    >>> y = process.simulate(200, seed=1)
    >>> bn.NAR(y, network, errors=bn.SAR()).fit().summary().loc[["rho", "sigma"]].round(2)
               estimate  std_error  lower  upper
    parameter
    rho            0.51       0.02   0.46   0.55
    sigma          1.02       0.03   0.97   1.08
    """

    phi: NetworkLike | None = None
    _: KW_ONLY
    rho: float | None = None
    sigma: ByNode | None = None
    node_variances: bool = False

    def __post_init__(self) -> None:
        check_sigma(self.sigma, self.node_variances)
        if self.rho is not None:
            object.__setattr__(self, "rho", arguments.number(self.rho, "rho"))
        if self.phi is not None:
            object.__setattr__(self, "phi", as_network(self.phi))

    def parameters(self, data: Inputs) -> list[Parameter]:
        return _declare(self, data, SpatialGraph(_phi(self, data).to_sparse()))

    def covariance_matrix(
        self, values: Mapping[str, Tensor], data: Inputs, math: ModuleType
    ) -> Tensor:
        return math.linalg.inv(self.precision_matrix(values, data, math))

    def precision_matrix(
        self, values: Mapping[str, Tensor], data: Inputs, math: ModuleType
    ) -> Tensor:
        # Return (I − ρΦ)' diag(σ⁻²) (I − ρΦ).
        filtered = np.eye(len(data.nodes)) - values["rho"] * _phi(self, data).to_sparse().toarray()
        return (filtered.T / values["sigma"] ** 2) @ filtered


def _phi(noise: SAR, data: Inputs) -> Network:
    if noise.phi is not None:
        return on_nodes(as_network(noise.phi), data.nodes, "phi")
    if not data.networks:
        raise InputError(
            "SAR errors need a network, and the model has none. Give them one, as in bn.SAR(phi), "
            "or use errors='diagonal' or 'factor'."
        )
    return next(iter(data.networks.values()))


def _declare(noise: SAR, data: Inputs, graph: SpatialGraph) -> list[Parameter]:
    if noise.rho is None and not graph.weights.nnz:
        raise InputError(
            "SAR errors need a network with edges. Use ", Option("errors", "iid"), " or 'factor'."
        )
    if noise.rho is not None and graph.weights.nnz and abs(noise.rho) >= graph.bound:
        raise InputError(f"rho must lie strictly within ±{graph.bound:.4g}; got {noise.rho}.")
    rho = Parameter("rho", support=(-graph.bound, graph.bound), value=noise.rho)
    return [rho, declare_sigma(noise.sigma, noise.node_variances, data)]


@dataclass(frozen=True, eq=False, kw_only=True)
class SpatialErrors(ScaledStructure, HasGradient, HasGibbsStep, HasSpectrum, HasSparsePrecision):
    """`SAR` errors, estimated by maximum likelihood, and sparse if Φ is."""

    graph: SpatialGraph

    @classmethod
    def build(cls, noise: Any, data: Inputs) -> Self:
        phi = _phi(noise, data)
        graph = SpatialGraph(phi.to_sparse())
        rho, sigma = _declare(noise, data, graph)
        checked = SAR(
            None if noise.phi is None else phi,
            rho=noise.rho,
            sigma=sigma.value,
            node_variances=bool(sigma.dims),
        )
        return cls.declaring(checked, data, [rho, sigma], graph=graph)

    @property
    def rho(self) -> Any:
        """The weight of the neighbours' errors."""
        return self.values["rho"]

    @property
    def name(self) -> str:
        return "SAR" + self._suffix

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

    def draw_normal(self, rng: np.random.Generator, count: int) -> FloatArray:
        innovations = rng.standard_normal((count, self.size)) * self.sigma
        return self.graph.solver(self.rho)(innovations, False)

    def estimate(self, residuals: FloatArray, gaps: Gaps) -> Self:
        if not self.free:
            return self
        if not self.node_variances:
            return self.maximise(self._profile(residuals, gaps))
        if not gaps.any:
            return self.maximise(self.node_profile(residuals, gaps))
        current = self
        if "rho" in self.free:
            current = current.at(rho=0.0)
        if "sigma" in self.free:
            squares = np.square(residuals).sum(axis=0)
            current = current.at(sigma=np.sqrt(squares / self._equations(gaps)))
        for _ in range(_MOST_EM_STEPS):
            previous = current
            current = current.maximise(current.node_profile(residuals, gaps))
            moved = abs(current.rho - previous.rho) / self.graph.bound
            if max(moved, np.abs(current.sigma / previous.sigma - 1).max()) < 1e-7:
                return replace(current, settled=True)
        return replace(current, settled=False)

    def maximise(self, profile: Callable[[float], tuple[float, Any]]) -> Self:
        """Maximise a function from ρ to its log-likelihood and best σ."""
        from scipy.optimize import minimize_scalar

        rho = self.rho
        settled = True
        if "rho" in self.free:
            bound = self.graph.bound
            best = minimize_scalar(
                lambda share: -profile(share * bound)[0],
                bounds=(_MARGIN - 1, 1 - _MARGIN),
                method="bounded",
                options={"xatol": 1e-8},
            )
            rho = float(best.x) * bound
            settled = bool(best.success)
        return replace(self.at(rho=rho, sigma=profile(rho)[1]), settled=settled)

    def _profile(self, residuals: FloatArray, gaps: Gaps) -> Callable[[float], tuple[float, Any]]:
        """Return the likelihood of the observed blocks, for one σ shared by all nodes."""
        graph = self.graph
        periods = len(residuals)
        nobs = gaps.nobs
        if gaps.any or graph.is_sparse or periods < self.size:
            lagged = times(residuals, graph.matrix.T)
            cross = np.vdot(residuals, lagged)
            sums = np.array([np.vdot(residuals, residuals), -2 * cross, np.vdot(lagged, lagged)])
        else:  # A symmetric product takes half the time.
            scatter = residuals.T @ residuals
            sums = np.array([np.vdot(scatter, part) for part in graph.polynomial])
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

    def node_profile(
        self, residuals: FloatArray, gaps: Gaps
    ) -> Callable[[float], tuple[float, Any]]:
        """Return the complete-data likelihood, expected at the current values where gaps are."""
        graph = self.graph
        periods = len(residuals)
        parts: list[Matrix] = [residuals]
        if gaps.any:
            given = Conditional(gaps, self.precision())
            root = given.covariance_root()
            parts = [given.complete(residuals), root if graph.is_sparse else root.toarray()]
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
        profile = (self.node_profile if self.node_variances else self._profile)(residuals, gaps)
        step = 1e-4 * self.graph.bound
        middle = np.clip(self.rho, 2 * step - self.graph.bound, self.graph.bound - 2 * step)
        points = middle - step, middle, middle + step
        values, sigmas = zip(*map(profile, points), strict=True)
        if by_period or (self.node_variances and gaps.any):
            values = tuple(
                self.at(rho=rho, sigma=sigma).log_likelihoods(residuals, gaps)
                for rho, sigma in zip(points, sigmas, strict=True)
            )
        left, centre, right = map(np.sum, values)
        return (
            step**2 / abs(2 * centre - left - right),
            np.log(sigmas[2] / sigmas[0]) / (2 * step),
            (values[2] - values[0]) / (2 * step),
        )

    def standard_errors(self, residuals: FloatArray, gaps: Gaps) -> Values:
        result: dict[str, Any] = {}
        through_rho = 0.0
        if "rho" in self.free:
            variance, slope, _ = self._around_rho(residuals, gaps, by_period=False)
            result["rho"] = float(np.sqrt(variance))
            through_rho = slope**2 * variance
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

    @property
    def spectrum(self) -> Any:
        if not self._has_one_scale:
            return None
        return self.graph.eigenvalues if "rho" in self.free else np.empty(0)

    def log_filter(self, rho: float) -> float:
        return self.graph.quick_log_determinant(rho)

    def gradients(
        self, precision: FloatArray, by_precision: FloatArray, periods: int
    ) -> tuple[float, Values]:
        from bayesnar.core.linalg.loops import log_filter

        graph = self.graph
        variances = self.variances
        filtered = graph.filter(self.rho)
        by_filter = filtered @ by_precision / variances[:, None]
        log_determinant, slope = log_filter(self.rho, graph.eigenvalues.astype(complex))
        each = -(2 * (filtered * by_filter).sum(axis=1) + periods) / self.sigma
        gradients = {
            "rho": periods * slope - 2 * (graph.matrix * by_filter).sum(),
            "sigma": each if self.node_variances else each.sum(),
        }
        return periods * (log_determinant - np.log(variances).sum() / 2), gradients

    def sweep(
        self, errors: FloatArray, priors: PriorsByName, widths: Values, rng: np.random.Generator
    ) -> Self:
        lagged = errors @ self.graph.matrix.T
        pairs = (errors, errors), (errors, -2 * lagged), (lagged, lagged)
        moments = np.array([np.einsum("tn,tn->n", left, right) for left, right in pairs])
        return self._sweep_moments(moments, len(errors), priors, widths, rng)

    @property
    def pairs(self) -> Pairs | None:
        return self.graph.pairs

    def on_pairs(self) -> FloatArray:
        powers = np.array([1.0, self.rho, self.rho**2])
        if not self.node_variances:
            return np.asarray(powers / self.sigma**2 @ self.graph.paired)
        return np.asarray(np.outer(powers, 1 / self.variances).ravel() @ self.graph.paired_by_node)

    def sweep_pairs(
        self,
        products: FloatArray,
        periods: int,
        priors: PriorsByName,
        widths: Values,
        rng: np.random.Generator,
    ) -> Self:
        return self._sweep_moments(self._moments(products), periods, priors, widths, rng)

    def pair_gradients(self, products: FloatArray, counts: FloatArray) -> tuple[float, Values]:
        constant, linear, square = self._moments(products)
        rho = self.rho
        log_jacobian, gradients = self._sigma_gradient(
            constant + rho * (linear + rho * square), counts
        )
        if "rho" in self.free:
            log_jacobian += counts[0] * self.log_filter(rho)
            gradients["rho"] = counts[0] * self.graph.curve.derivative(rho)
            gradients["rho"] -= np.sum((linear / 2 + rho * square) / self.sigma**2)
        return log_jacobian, gradients

    def _moments(self, products: FloatArray) -> FloatArray:
        assert self.pairs is not None
        terms = self.graph.paired_by_node if self.node_variances else self.graph.paired
        return np.asarray(terms @ (self.pairs.counts * products)).reshape(3, -1)

    def _sweep_moments(
        self,
        moments: FloatArray,
        periods: int,
        priors: PriorsByName,
        widths: Values,
        rng: np.random.Generator,
    ) -> Self:
        """Draw ρ and σ, given the terms in 1, ρ and ρ² of the innovations' sums of squares."""
        rho = self.rho
        if "rho" in self.free:
            _, linear, square = (moments / np.square(self.sigma)).sum(axis=1).tolist()
            prior = natural(priors["rho"])

            def density(rho: float) -> float:
                log_jacobian = periods * self.log_filter(rho)
                return float(
                    log_jacobian - rho * (linear + rho * square) / 2 + log_density(prior, rho)
                )

            rho = slice_step(density, rho, widths["rho"], self.parameters["rho"].range(priors), rng)
        squares = moments[0] + rho * (moments[1] + rho * moments[2])
        return self.at(rho=rho, sigma=self._sweep_sigma(squares, periods, priors, rng))
