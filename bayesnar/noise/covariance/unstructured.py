"""A full covariance matrix: known, or estimated without structure."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.residual_covariance import expected_scatter
from bayesnar.data import labels
from bayesnar.data.network import edges
from bayesnar.data.values import as_floats, frozen
from bayesnar.exceptions import BayesNARWarning, InputError, Phrase, SmallSampleWarning
from bayesnar.noise.base import Noise
from bayesnar.noise.covariance.dense import DenseStructure
from bayesnar.noise.error_model import Extras
from bayesnar.noise.lkj import INSTEAD, FullMatrix
from bayesnar.noise.random_variable import Values
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.support.aliases import Array, Tensor
from bayesnar.support.arrays import FloatArray

_REMEDY = Phrase(INSTEAD, ", which need far fewer periods.")


@dataclass(frozen=True, eq=False)
class Unstructured(Noise):
    """What ``"unstructured"`` stands for."""

    def parameters(self, data: Inputs) -> list[Parameter]:
        return [FullMatrix("matrix")]

    def covariance_matrix(
        self, values: Mapping[str, Tensor], data: Inputs, math: ModuleType
    ) -> Tensor:
        # Return Σ, which is the one parameter.
        return values["matrix"]


@dataclass(frozen=True, eq=False)
class Known(Unstructured):
    """Errors whose covariance is known, for ``NAR(errors=)`` or a `Process`.

    With these, ``fit("gls")`` weighs by the true covariance instead of an estimate.

    Parameters
    ----------
    covariance
        Of shape (node, node): an array, or a DataFrame labelled by node.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> process = bn.Process(network, a=0.4, b=0.3, errors=bn.SAR(rho=0.5))
    >>> y = process.simulate(200, seed=1)
    >>> model = bn.NAR(y, network, errors=bn.Known(process.covariance()))
    >>> model.fit("gls").params.b.values.round(2).ravel()
    array([0.36, 0.22, 0.29, 0.38])
    """

    covariance: Array | pd.DataFrame

    def parameters(self, data: Inputs) -> list[Parameter]:
        # Declare Σ, held fixed.
        return [FullMatrix("matrix", value=frozen(_covariance(self.covariance, data.nodes)))]


def _covariance(given: Any, nodes: pd.Index) -> FloatArray:
    name = "The known covariance"
    if hasattr(given, "toarray"):
        given = given.toarray()
    matrix, given_nodes = edges.square(
        as_floats(given, name) if isinstance(given, list) else given, name
    )
    if given_nodes is not None:
        order = labels.align(nodes, given_nodes, "the known covariance")
        matrix = matrix[np.ix_(order, order)]
    elif len(matrix) != len(nodes):
        raise InputError(f"{name} has {len(matrix)} rows, but there are {len(nodes)} nodes.")
    scale = np.sqrt(np.abs(np.outer(matrix.diagonal(), matrix.diagonal())))
    if np.any(np.abs(matrix - matrix.T) > 1e-6 * scale):
        raise InputError(f"{name} is not symmetric.")
    matrix = (matrix + matrix.T) / 2
    if np.any(matrix.diagonal() <= 0) or np.linalg.eigvalsh(matrix / scale)[0] < 1e-13:
        raise InputError(f"{name} is not positive definite: some sum of errors has no variance.")
    return np.asarray(matrix)


@dataclass(frozen=True, eq=False, kw_only=True)
class UnstructuredErrors(DenseStructure):
    """Σ = `matrix`."""

    noisy_weights = True

    @classmethod
    def known(cls, matrix: FloatArray, data: Inputs) -> Self:
        """Return the structure of a Σ that needs no checking."""
        return cls.declaring(Known(matrix), data, [FullMatrix("matrix", value=matrix)])

    @classmethod
    def build(cls, noise: Any, data: Inputs) -> Self:
        built = super().build(noise, data)
        return built if built.free else cls.known(built.matrix, data)

    def choice(self) -> Any:
        if not isinstance(self.noise, Known):
            return "unstructured"
        return Known(pd.DataFrame(self.matrix, self.data.nodes, self.data.nodes, copy=True))

    @property
    def matrix(self) -> Any:
        """Σ."""
        return self.values["matrix"]

    @property
    def name(self) -> str:
        return "unstructured" if self.free else "known"

    @property
    def count(self) -> int:
        return self.size * (self.size + 1) // 2 if self.free else 0

    def estimate(self, residuals: FloatArray, gaps: Gaps) -> Self:
        if not self.free:
            return self
        if len(residuals) <= self.size:
            raise InputError(
                f"Unstructured errors need more periods than nodes; there are {len(residuals)} "
                f"periods and {self.size} nodes. ",
                _REMEDY,
            )
        try:
            matrix, converged = expected_scatter(
                residuals, gaps, prior_periods=0.0, tolerance=1e-8, most=500
            )
            result = replace(self.at(matrix=matrix), settled=converged)
            result.precision()
        except SingularError:
            raise InputError(
                "The residuals' covariance is singular: some nodes are combinations of others, or "
                "too few periods are observed together. ",
                _REMEDY,
            ) from None
        return result

    def with_scatter(self, scatter: FloatArray) -> Self:
        return self.at(matrix=scatter)

    def caveats(self, periods: int) -> list[BayesNARWarning]:
        if not self.free or periods >= 10 * self.size:
            return []
        return [
            SmallSampleWarning(
                f"With {periods} periods for {self.size} nodes, intervals under unstructured "
                f"errors are too narrow; they need about {10 * self.size} periods. ",
                _REMEDY,
            )
        ]

    def summarise(self, draws: Values) -> tuple[Self, Values, Extras]:
        centre, draws, extras = super().summarise(draws)
        if self.free:
            sds = np.sqrt(np.einsum("cdii->cdi", draws["matrix"]))
            extras.append((Parameter("error_sd", {"node": self.data.nodes}), sds))
        return centre, draws, extras

    def through_covariance(self, by_matrix: FloatArray) -> Values:
        return {"matrix": by_matrix}
