"""What the structures share that are built on independent innovations."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.linalg.sparsity import Pairs
from bayesnar.core.slice_sampling import scale_step
from bayesnar.data import arguments
from bayesnar.data.values import as_floats, by_node
from bayesnar.exceptions import InputError
from bayesnar.noise.protocols import (
    HasCovarianceGradient,
    HasGibbsStep,
    HasSparsePrecision,
    HasSpectrum,
)
from bayesnar.noise.random_variable import PriorsByName, Values
from bayesnar.noise.structure import Structure
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.parts.distributions import natural
from bayesnar.support.arrays import FloatArray


def check_sigma(sigma: Any, node_variances: Any) -> None:
    """Refuse a `sigma` that suits no data."""
    arguments.flag(node_variances, "node_variances")
    if sigma is None:
        return
    values = as_floats(pd.Series(sigma) if isinstance(sigma, dict) else sigma, "sigma", gaps=False)
    if values.ndim > 1 or np.any(values <= 0):
        raise InputError("sigma must be one positive number, or one for each node.")


def declare_sigma(sigma: Any, node_variances: bool, data: Inputs) -> Parameter:
    """Return the innovations' standard deviation, with any given value in the nodes' order."""
    if sigma is not None:
        sigma = by_node(sigma, data.nodes, "sigma")
        node_variances = node_variances or sigma.ndim > 0
        sigma = np.full(len(data.nodes), sigma) if node_variances else float(sigma)
    dims = {"node": data.nodes} if node_variances else {}
    return Parameter("sigma", dims, scale=True, value=sigma)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScaledStructure(Structure):
    """A structure whose innovations have the standard deviation `sigma`."""

    @property
    def sigma(self) -> Any:
        """One number, or one for each node."""
        return self.values["sigma"]

    @property
    def node_variances(self) -> bool:
        """Whether each node has its own."""
        return bool(self.parameters["sigma"].dims)

    @property
    def variances(self) -> FloatArray:
        """σ² by node."""
        return np.full(self.size, np.square(self.sigma))

    def choice(self) -> Any:
        if not np.ndim(self.noise.sigma):
            return self.noise
        return replace(self.noise, sigma=pd.Series(self.noise.sigma, self.data.nodes, copy=True))

    @property
    def _suffix(self) -> str:
        return ", node variances" if self.node_variances else ""

    def _log_sigma_influence(self, squares: FloatArray, gaps: Gaps) -> FloatArray:
        """Return each period's influence on log σ̂, from the squared innovations."""
        axis = 0 if self.node_variances else None
        seen = squares * gaps.mask
        excess = seen / seen.sum(axis) - gaps.mask / gaps.mask.sum(axis)
        return np.asarray(excess if self.node_variances else excess.sum(axis=1)) / 2

    def _equations(self, gaps: Gaps) -> Any:
        """Return the number of equations behind each σ."""
        return gaps.observed.sum(axis=0) if self.node_variances else gaps.nobs

    @property
    def _has_one_scale(self) -> bool:
        return not (self.node_variances and "sigma" in self.free)

    def _sweep_sigma(
        self, squares: FloatArray, periods: Any, priors: PriorsByName, rng: np.random.Generator
    ) -> Any:
        """Update σ from each node's sum of squared innovations, and its number of `periods`."""
        if "sigma" not in self.free:
            return self.sigma
        if not self.node_variances:
            squares = squares.sum()
            periods = periods.sum() if np.ndim(periods) else periods * self.size
        return scale_step(self.sigma, squares, periods, natural(priors["sigma"]), rng)

    def _sigma_gradient(self, squares: FloatArray, counts: FloatArray) -> tuple[float, Values]:
        """Return −Σ log σ over the equations, and the likelihood's gradient in σ."""
        if not self.node_variances:
            squares = squares.sum()
            counts = counts.sum()
        sigma = self.sigma
        gradient = (squares / sigma**2 - counts) / sigma
        return -float(np.dot(counts, np.log(sigma))), {"sigma": gradient}


@dataclass(frozen=True, eq=False, kw_only=True)
class UnlinkedStructure(
    ScaledStructure, HasCovarianceGradient, HasGibbsStep, HasSpectrum, HasSparsePrecision
):
    """One whose nodes' errors are independent, given any common factors."""

    @property
    def pairs(self) -> Pairs:
        return Pairs.unlinked(self.size)

    def on_pairs(self) -> FloatArray:
        return 1 / self.variances

    def sweep_pairs(
        self,
        products: FloatArray,
        periods: int,
        priors: PriorsByName,
        widths: Values,
        rng: np.random.Generator,
    ) -> Self:
        return self.at(sigma=self._sweep_sigma(products, periods, priors, rng))

    def pair_gradients(self, products: FloatArray, counts: FloatArray) -> tuple[float, Values]:
        return self._sigma_gradient(products, counts)

    def through_covariance(self, by_matrix: FloatArray) -> Values:
        each = 2 * self.sigma * by_matrix.diagonal()
        return {"sigma": each if self.node_variances else each.sum()}
