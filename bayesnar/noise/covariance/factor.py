"""Errors with a few common factors: e = Λf + u."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from types import ModuleType
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.regression.residual_covariance import DENSE_NODES, Scatter
from bayesnar.core.regression.weighting import Weighting
from bayesnar.data import arguments
from bayesnar.data.values import by_node, frozen
from bayesnar.exceptions import BayesNARWarning, BoundaryWarning, InputError, Option, Phrase
from bayesnar.noise import loadings as posterior
from bayesnar.noise.base import Noise
from bayesnar.noise.covariance.scaled import UnlinkedStructure, check_sigma, declare_sigma
from bayesnar.noise.error_model import Extras
from bayesnar.noise.loadings import FactorSums, Loadings
from bayesnar.noise.protocols import HasFactors
from bayesnar.noise.random_variable import PriorsByName, Values
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.support.aliases import ByNode, Tensor
from bayesnar.support.arrays import FloatArray, Matrix

_MOST_FACTORS = 8
_MOST_STEPS = 1000
_LEAST_UNIQUENESS = 0.005
"""The least share of a node's variance that is not the factors', or one could become that node."""


def factor_cap(periods: int, nodes: int) -> int:
    """Return the largest k that is tried. Without a cap the criterion picks k ≈ N."""
    return min(_MOST_FACTORS, min(periods, nodes) // 2)


def criterion(remainders: FloatArray, periods: int, nodes: int) -> FloatArray:
    """Return log S(k) + k(N + T − k)/(NT) · log(NT) for k = 0, 1, ... (Bai and Ng's kind)."""
    k = np.arange(remainders.size)
    cells = periods * nodes
    floor = np.maximum(remainders, 1e-14 * remainders[0])
    return np.asarray(np.log(floor) + k * (nodes + periods - k) / cells * np.log(cells))


@dataclass(frozen=True, eq=False)
class Factor(Noise):
    """Errors driven by a few shocks that all nodes share, for ``NAR(errors=)`` or a `Process`.

    Their covariance is Σ = ΛΛ' + σ²I. The loadings Λ say how strongly each node feels each shared
    shock, or factor, and σ is the standard deviation of a node's own noise.

    Parameters
    ----------
    k
        The number of factors, or ``"auto"`` to choose it by an information criterion.
    loadings, sigma
        Λ, of shape (node, factor), and σ. A value that is given is held fixed, and one that is left
        out is estimated.
    node_variances
        Estimate one `sigma` for each node.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> shared = bn.Factor(loadings=[1.0, 1.0, 1.0, 1.0], sigma=0.5)
    >>> y = bn.Process(network, a=0.4, b=0.3, errors=shared).simulate(200, seed=1)
    >>> fit = bn.NAR(y, network, errors=bn.Factor(1)).fit()
    >>> round(float(fit.params.sigma), 1)
    0.5
    """

    k: int | Literal["auto"] = "auto"
    _: KW_ONLY
    loadings: ByNode | None = None
    sigma: ByNode | None = None
    node_variances: bool = False

    def __post_init__(self) -> None:
        check_sigma(self.sigma, self.node_variances)
        if not (isinstance(self.k, str) and self.k == "auto"):
            arguments.count(self.k, "k, unless it is 'auto',", 0)

    def parameters(self, data: Inputs) -> list[Parameter]:
        # Declare `sigma` and the `loadings`, whose number of columns the data may yet choose.
        sigma = declare_sigma(self.sigma, self.node_variances, data)
        given = self.loadings
        size = len(data.nodes)
        if given is not None:
            given = by_node(given, data.nodes, "loadings")
            if given.ndim not in (1, 2):
                raise InputError("loadings must have one row for each node and a column a factor.")
            given = frozen(given[:, None] if given.ndim == 1 else given)
            if self.k not in ("auto", given.shape[1]):
                raise InputError(f"k is {self.k}, but loadings has {given.shape[1]} columns.")
        elif self.k != "auto" and int(self.k) >= size:
            raise InputError(f"k must be below the number of nodes, {size}; got {self.k}.")
        return [sigma, Loadings("loadings", value=np.empty((size, 0)) if self.k == 0 else given)]

    def covariance_matrix(
        self, values: Mapping[str, Tensor], data: Inputs, math: ModuleType
    ) -> Tensor:
        # Return ΛΛ' + diag(σ²).
        loadings = values["loadings"]
        return loadings @ loadings.T + np.eye(len(data.nodes)) * values["sigma"] ** 2


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorErrors(UnlinkedStructure, HasFactors):
    """Σ = ΛΛ' + diag(σ²), by principal components; by maximum likelihood if σ varies by node.

    `k` is None until it is chosen. `remainders[k]` is then S(k), the mean square left by k factors.
    """

    k: int | None = None
    remainders: FloatArray | None = None

    @classmethod
    def build(cls, noise: Any, data: Inputs) -> Self:
        sigma, loadings = noise.parameters(data)
        given = None if noise.loadings is None else loadings.value
        k = noise.k if given is None else given.shape[1]
        checked = Factor(k, loadings=given, sigma=sigma.value, node_variances=bool(sigma.dims))
        return cls.declaring(checked, data, [sigma, loadings], k=None if k == "auto" else int(k))

    def choice(self) -> Factor:
        noise = super().choice()
        if noise.loadings is None:
            return noise
        return replace(noise, loadings=pd.DataFrame(noise.loadings, self.data.nodes, copy=True))

    @property
    def loadings(self) -> Any:
        """Λ, of shape (node, factor)."""
        return self.values["loadings"]

    @property
    def name(self) -> str:
        return f"factor (k = {'auto' if self.k is None else self.k}){self._suffix}"

    @property
    def count(self) -> int:
        k = self.k or 0
        return super().count - (k * (k - 1) // 2 if "loadings" in self.free else 0)

    def like(self, estimated: Any) -> Self:
        return replace(self, k=estimated.k)

    def record(self) -> Values:
        return super().record() | {"remainders": self.remainders}

    def restored(self, record: Values) -> Self:
        k = record["values"]["loadings"].shape[1]
        return replace(super().restored(record), k=k, remainders=record["remainders"])

    def _whiteners(self, mask: FloatArray) -> FloatArray:
        """Return L⁻¹ for each row of `mask`, where LL' = I + Λ'D⁻¹Λ over its observed nodes."""
        k = self.loadings.shape[1]
        scaled = self.loadings / np.sqrt(self.variances)[:, None]
        outer = (scaled[:, :, None] * scaled[:, None, :]).reshape(self.size, k * k)
        inner = np.eye(k) + (mask @ outer).reshape(len(mask), k, k)
        return np.asarray(np.linalg.inv(np.linalg.cholesky(inner)))

    def scores(self, residuals: FloatArray, gaps: Gaps) -> tuple[FloatArray, FloatArray]:
        """Return the factors' conditional means, and R with R'R their covariance, by period."""
        roots = self._whiteners(gaps.mask if gaps.any else gaps.mask[:1])
        projected = (residuals / self.variances) @ self.loadings
        return (roots.transpose(0, 2, 1) @ (roots @ projected[:, :, None]))[:, :, 0], roots

    def precision(self) -> Matrix:
        rows = self._whiteners(np.ones((1, self.size)))[0] @ (self.loadings.T / self.variances)
        return np.diag(1 / self.variances) - rows.T @ rows

    def log_determinant(self) -> float:
        root = self._whiteners(np.ones((1, self.size)))[0]
        return float(np.log(self.variances).sum() - 2 * np.log(root.diagonal()).sum())

    def weighting(self, gaps: Gaps) -> Weighting:
        plain = Weighting.diagonal(gaps, self.variances)
        periods = len(gaps.observed)
        k = self.loadings.shape[1]
        if k == 0:
            return plain
        if self.size <= DENSE_NODES and gaps.observed.size - gaps.nobs < periods * k:
            return super().weighting(gaps)
        roots = self._whiteners(gaps.mask)
        rows = roots @ (self.loadings.T / self.variances) * gaps.mask[:, None, :]
        logs = plain.log_determinants - 2 * np.log(np.einsum("tkk->tk", roots)).sum(axis=1)
        when = np.repeat(np.arange(periods), k)
        return Weighting(gaps, plain.base, logs, rows.reshape(-1, self.size), when)

    def times_covariance(self, rows: FloatArray) -> FloatArray:
        return np.asarray(rows * self.variances + rows @ self.loadings @ self.loadings.T)

    def draw_normal(self, rng: np.random.Generator, count: int) -> FloatArray:
        common = rng.standard_normal((count, self.loadings.shape[1])) @ self.loadings.T
        return np.asarray(common + rng.standard_normal((count, self.size)) * self.sigma)

    def estimate(self, residuals: FloatArray, gaps: Gaps) -> Self:
        if not self.free:
            return self
        if self.k is None:
            remainders = self.remainders_by_k(residuals, gaps)
            k = int(criterion(remainders, *residuals.shape).argmin())
            return replace(self, k=k, remainders=remainders).estimate(residuals, gaps)
        if "loadings" in self.free and self.degrees(gaps) <= 0:
            raise InputError(
                f"{self.k} factors leave no variance to estimate from {len(residuals)} periods of "
                f"{self.size} nodes. Choose a smaller k."
            )
        return self.iterate(residuals, gaps, 1e-7)[0]

    def remainders_by_k(self, residuals: FloatArray, gaps: Gaps) -> FloatArray:
        """Return S(k) from 0 to the cap, of standardised residuals if σ varies by node."""
        if self.node_variances:
            residuals = residuals / np.sqrt(np.square(residuals).sum(0) / self._equations(gaps))
        cap = factor_cap(*residuals.shape)
        widest = replace(self.build(Factor(), self.data), k=cap)
        while cap and widest.degrees(gaps) <= 0:
            cap -= 1
            widest = replace(widest, k=cap)
        fitted, scatter = widest.iterate(residuals, gaps, 1e-3)
        explained = np.concatenate([[0.0], np.cumsum(np.square(fitted.loadings).sum(axis=0))])
        return np.asarray((scatter.diagonal.sum() - explained) / self.size)

    def degrees(self, gaps: Gaps) -> int:
        """Return the equations that the factors leave over."""
        k = (self.k or 0) if "loadings" in self.free else 0
        return gaps.nobs - k * (len(gaps.observed) + self.size - k)

    def iterate(self, residuals: FloatArray, gaps: Gaps, tolerance: float) -> tuple[Self, Scatter]:
        """Run EM over the gaps, and over the factors where σ has no closed form."""
        periods = len(residuals)
        total = np.square(residuals).sum(axis=0) / gaps.observed.sum(axis=0)
        scatter = Scatter(residuals / np.sqrt(periods), total * (1 - gaps.mask.mean(axis=0)))
        current = self
        if "sigma" in self.free:
            start = np.sqrt(total / 2) if self.node_variances else float(np.sqrt(total.mean()))
            current = current.at(sigma=start)
        closed_form = "sigma" not in self.free or (
            "loadings" in self.free and not self.node_variances
        )
        before = np.zeros((2, self.size))
        for _ in range(_MOST_STEPS):
            current = current.maximise(scatter, periods)
            after = np.array([current.variances, np.square(current.loadings).sum(axis=1)])
            moved = np.abs(after - before).max(axis=0) / after.sum(axis=0)
            if (closed_form and not gaps.any) or moved.max() < tolerance:
                return replace(current, settled=True), scatter
            before = after
            if gaps.any:
                scatter = current.expected_scatter(residuals, gaps)
        return replace(current, settled=False), scatter

    def expected_scatter(self, residuals: FloatArray, gaps: Gaps) -> Scatter:
        means, roots = self.scores(residuals, gaps)
        absent = 1 - gaps.mask
        holed = absent.any(axis=1)
        covariance_rows = roots[holed] @ self.loadings.T * absent[holed, None, :]
        rows = np.vstack(
            [residuals + means @ self.loadings.T * absent, covariance_rows.reshape(-1, self.size)]
        )
        return Scatter(rows / np.sqrt(len(residuals)), self.variances * absent.mean(axis=0))

    def maximise(self, scatter: Scatter, periods: int) -> Self:
        k = self.k or 0
        loadings = self.loadings
        if "loadings" not in self.free:
            root = self._whiteners(np.ones((1, self.size)))[0]
            whitened = loadings @ root.T
            score_weights = whitened @ root / self.variances[:, None]
            uniqueness = np.square(scatter.rows - scatter.rows @ score_weights @ loadings.T).sum(
                axis=0
            )
            uniqueness += scatter.extra * (1 - 2 * (score_weights * loadings).sum(axis=1))
            uniqueness += (
                loadings @ (score_weights.T * scatter.extra @ score_weights) * loadings
            ).sum(axis=1)
            uniqueness += np.square(whitened).sum(axis=1)
            uniqueness = uniqueness if self.node_variances else uniqueness.mean()
        elif self.node_variances:
            values, vectors = scatter.leading(k, self.sigma)
            loadings = self.sigma[:, None] * vectors * np.sqrt(np.maximum(values - 1, 0.0))
            uniqueness = scatter.diagonal - np.square(loadings).sum(axis=1)
        else:
            values, vectors = scatter.leading(k, np.ones(self.size))
            loadings = vectors * np.sqrt(values)
            uniqueness = (scatter.diagonal.sum() - values.sum()) / (
                (self.size - k) * (1 - k / periods)
            )
        if "sigma" not in self.free:
            return self.at(loadings=loadings)
        floor = (
            scatter.diagonal * _LEAST_UNIQUENESS
            if self.node_variances
            else 1e-10 * scatter.diagonal.mean()
        )
        return self.at(loadings=loadings, sigma=np.sqrt(np.maximum(uniqueness, floor)))

    def _sigma_slope(self, roots: FloatArray) -> Any:
        """Return what turns a relative error in the residuals' size into an error in σ."""
        if not self.node_variances:
            return self.sigma
        # The share of a node's innovation that the factors cannot absorb carries its information.
        absorbed = (self.loadings @ (roots.transpose(0, 2, 1) @ roots).mean(axis=0)) * self.loadings
        return self.sigma / (1 - absorbed.sum(axis=1) / self.variances)

    def standard_errors(self, residuals: FloatArray, gaps: Gaps) -> Values:
        if "sigma" not in self.free:
            return {}
        count = self._equations(gaps) if self.node_variances else self.degrees(gaps)
        return {"sigma": self._sigma_slope(self.scores(residuals, gaps)[1]) / np.sqrt(2 * count)}

    def influence(self, residuals: FloatArray, gaps: Gaps) -> dict[str, FloatArray]:
        if "sigma" not in self.free:
            return {}
        means, roots = self.scores(residuals, gaps)
        influence = self._log_sigma_influence((residuals - means @ self.loadings.T) ** 2, gaps)
        return {"sigma": self._sigma_slope(roots) * influence}

    def caveats(self, periods: int) -> list[BayesNARWarning]:
        if self.remainders is None or not self.k or self.k < factor_cap(periods, self.size):
            return []
        by_node = Phrase("Try ", Option("node_variances", True), ", or ")
        return [
            BoundaryWarning(
                f"The criterion chose k = {self.k} factors, the most that it tries, so the errors "
                "may have no short factor structure. ",
                "Try " if self.node_variances else by_node,
                Option("errors", "sar"),
                ".",
            )
        ]

    def weak_priors(self, scales: FloatArray) -> PriorsByName:
        return super().weak_priors(self.parameters["sigma"].pooled(scales))

    def summarise(self, draws: Values) -> tuple[Self, Values, Extras]:
        centre, draws, extras = super().summarise(draws)
        if not np.size(draws.get("loadings", ())):
            return centre, draws, extras
        middle, aligned = posterior.aligned(draws["loadings"])
        sigma = draws["sigma"].reshape(*aligned.shape[:2], -1) if "sigma" in draws else self.sigma
        common = np.einsum("...k,...k->...", aligned, aligned)
        total = common + np.square(sigma)
        extras += [
            (Parameter("factor_share"), common.sum(axis=-1) / total.sum(axis=-1)),
            (
                Parameter("node_factor_share", {"node": self.data.nodes}),
                np.divide(common, total, out=total),
            ),
        ]
        return centre.at(loadings=middle), draws | {"loadings": aligned}, extras

    def through_covariance(self, by_matrix: FloatArray) -> Values:
        return super().through_covariance(by_matrix) | {"loadings": 2 * by_matrix @ self.loadings}

    def sweep(
        self, errors: FloatArray, priors: PriorsByName, widths: Values, rng: np.random.Generator
    ) -> Self:
        loadings = self.loadings
        variances = self.variances
        periods = len(errors)
        k = self.k or 0
        scaled = loadings / variances[:, None]
        root = np.linalg.inv(np.linalg.cholesky(np.eye(k) + loadings.T @ scaled))
        factors = (errors @ scaled @ root.T + rng.standard_normal((periods, k))) @ root
        squares = np.einsum("tn,tn->n", errors, errors)
        sums = FactorSums(
            squares=squares,
            cross=errors.T @ factors,
            gram=factors.T @ factors,
            periods=periods,
            grams=None,
            counts=periods,
        )
        return self.sweep_factors(sums, priors, rng)

    def sweep_factors(
        self, sums: FactorSums, priors: PriorsByName, rng: np.random.Generator
    ) -> Self:
        loadings = self.loadings
        in_new_basis = loadings
        prior = priors.get("loadings")
        if prior:
            loadings, in_new_basis = posterior.sweep(loadings, self.variances, sums, prior, rng)
        sigma = self._sweep_sigma(sums.left_by(loadings), sums.counts, priors, rng)
        return self.at(loadings=in_new_basis, sigma=sigma)

    def factor_gradients(self, sums: FactorSums) -> tuple[FloatArray, Values]:
        residual_cross = sums.cross - sums.times_gram(self.loadings)
        return sums.left_by(self.loadings), {"loadings": residual_cross / self.variances[:, None]}
