"""Forecasts that take some future values as given (Waggoner and Zha 1999).

The forecast errors are linear in the coming shocks. So each path is moved by the regression of all
errors on those of the given cells, until it passes through them. For normal errors and known
coefficients, that is exactly a draw from the conditional distribution.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from bayesnar.core.linalg.cholesky import SingularError, cholesky
from bayesnar.data.panel.transforms import Scale
from bayesnar.exceptions import InputError
from bayesnar.results.simulation.innovations import Innovations
from bayesnar.support.arrays import BoolArray, FloatArray
from bayesnar.support.resources import require_memory


@dataclass(frozen=True, eq=False)
class Conditions:
    """The `given` values over (step, node), on y's own scale, with NaN in the free cells.

    `factor` is the Cholesky factor of the given cells' covariance, and `cross_covariance`, of
    shape (cell, step, node), its inverse times their covariance with every cell.
    """

    given: FloatArray
    scale: Scale
    factor: FloatArray
    cross_covariance: FloatArray

    @classmethod
    def of(
        cls, given: FloatArray, scale: Scale, innovations: Innovations, first: int
    ) -> "Conditions":
        """Find the regression, for a forecast that starts in the period `first`."""
        if scale.outside(given).any():
            raise InputError(
                f"given holds {np.nanmin(given):g}, which transform={scale.name!r} cannot take."
            )
        steps, nodes = given.shape
        when, where = np.nonzero(~np.isnan(given))
        require_memory(
            nodes * steps * (3.0 * nodes + 4 * when.size) + 2.0 * when.size**2,
            f"A forecast of {nodes:,} nodes given {when.size:,} values",
            "Use fewer steps, or give fewer values.",
        )
        dynamics = innovations.dynamics
        mixers = (each.weights for each in innovations.dynamics.regressors.past.values())
        changes = any(
            np.ptp(each.epochs(np.arange(first, first + steps))) for each in mixers if each
        )
        shocks = np.zeros((steps, when.size, nodes))
        for start in range(when.max() + 1):
            if changes or start == 0:
                responses = dynamics.responses(np.eye(nodes), when.max() - start, first + start)
                responses = responses.cumsum(axis=0) if scale.differenced else responses
            later = when >= start
            shocks[start, later] = innovations.times_covariance(
                responses[when[later] - start, where[later]]
            )
        rest = np.zeros((dynamics.regressors.order, nodes))
        covariances = dynamics.run(rest, shocks, period=first)
        covariances = covariances.cumsum(axis=0) if scale.differenced else covariances
        try:
            factor = cholesky(covariances[when, :, where])
        except SingularError:
            raise InputError(
                "The model ties some of the given values together. Give fewer."
            ) from None
        flat = covariances.transpose(1, 0, 2).reshape(when.size, -1)
        cross_covariance = solve_triangular(factor, flat, lower=True).reshape(-1, steps, nodes)
        return cls(given, scale, factor, cross_covariance)

    @property
    def cells(self) -> BoolArray:
        """Mark the given cells."""
        return ~np.isnan(self.given)

    def imposed(self, paths: FloatArray) -> FloatArray:
        """Return (path, step, node) values, on y's own scale, that pass through the given ones."""
        values = self.scale.forward(paths)
        errors = self.scale.forward(self.given[self.cells]) - values[:, self.cells]
        standardised = solve_triangular(self.factor, errors.T, lower=True, check_finite=False)
        moved = self.scale.inverse(
            values + np.tensordot(standardised, self.cross_covariance, (0, 0))
        )
        return np.where(self.cells, self.given, moved)

    @property
    def explained(self) -> FloatArray:
        """What the given values take off the errors' covariance, over (step, node, node)."""
        return np.asarray(np.einsum("csi,csj->sij", self.cross_covariance, self.cross_covariance))
