"""One regression with many candidate columns: the lasso, the ridge, and their debiased estimates.

Some `controls` are never shrunk. They are partialled out first, and what is left of the response
and of each column is scaled to a root mean square of 1, so that one penalty suits every node.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from bayesnar.exceptions import ignoring
from bayesnar.support.arrays import BoolArray, FloatArray

_RANK = 1e-7
"""A column of which the others leave less than this share counts as a mix of them."""
_TOLERANCE = 1e-6
"""Of the lasso's duality gap, relative to the response's sum of squares."""
_SCALING_STEPS = 2


def residual_of(values: FloatArray, columns: FloatArray) -> FloatArray:
    """Return what least squares on some columns leaves of the values."""
    lengths = np.linalg.norm(columns, axis=0)
    if not lengths.any():
        return values
    basis = orth(columns[:, lengths > 0] / lengths[lengths > 0], rcond=_RANK)
    return np.asarray(values - basis @ (basis.T @ values))


def lasso_path(
    columns: FloatArray, response: FloatArray, penalties: FloatArray, tolerance: float = _TOLERANCE
) -> FloatArray:
    """Return (penalty, column) minimisers of |y − Xβ|²/2n + α|β|₁, for falling penalties α."""
    from sklearn import config_context, linear_model

    with (
        ignoring(UserWarning, "Objective did not converge"),
        config_context(skip_parameter_validation=True),
    ):
        found = linear_model.lasso_path(
            np.asfortranarray(columns),
            np.ascontiguousarray(response),
            alphas=penalties,
            precompute=False,
            tol=tolerance,
            check_input=False,
        )
    return np.asarray(found[1].T)


class Debiased(NamedTuple):
    """Each estimate is a column of `weights` times the response; NaN if it is not identified.

    The `residuals` allow for what was fitted. `absorbing` holds the combinations of columns that an
    estimate of the controls must allow for.
    """

    weights: FloatArray
    residuals: FloatArray
    absorbing: FloatArray


@dataclass(frozen=True, eq=False)
class NodeRegression:
    """A `response` over periods, on (period, column) `controls` and candidate `columns`."""

    response: FloatArray
    controls: FloatArray
    columns: FloatArray

    @cached_property
    def _partialled(self) -> tuple[FloatArray, FloatArray]:
        """The response and the columns beside it, scaled; and those scales."""
        both = np.column_stack([self.response, self.columns])
        left = residual_of(both, self.controls)
        scales = np.sqrt(np.square(left).mean(axis=0))
        scales[scales <= _RANK * np.maximum(both.std(axis=0), _RANK * np.abs(both[0]))] = np.inf
        return left / scales, scales

    @property
    def noise(self) -> float:
        """The root mean square of what the controls leave of the response."""
        return float(np.nan_to_num(self._partialled[1][0], posinf=0.0))

    def lasso(self, penalties: FloatArray, tolerance: float = _TOLERANCE) -> FloatArray:
        """Return (penalty, column) coefficients. A penalty is a partial correlation."""
        left, scales = self._partialled
        return lasso_path(left[:, 1:], left[:, 0], penalties, tolerance) * self.noise / scales[1:]

    def ridge(self, weights: FloatArray) -> FloatArray:
        """Return (weight, column) minimisers of |y − Xβ|²/σ² + λ|β|², where σ is the `noise`."""
        left, scales = self._partialled
        units = np.nan_to_num(scales, posinf=0.0)
        vectors, values, rows = np.linalg.svd(left[:, 1:] * units[1:], full_matrices=False)
        keep = values > _RANK * values.max(initial=0.0)
        gains = values[keep] / (values[keep] ** 2 + weights[:, None] * self.noise**2)
        return np.asarray(gains * (left[:, 0] * units[0] @ vectors[:, keep]) @ rows[keep])

    def held_out_errors(self, coefficients: FloatArray, later: "NodeRegression") -> FloatArray:
        """Return the sum of squared errors in `later` periods for each row, over the noise's."""
        own, others = (
            each.response[:, None] - each.columns @ coefficients.T for each in (self, later)
        )
        units = np.linalg.norm(self.controls, axis=0)
        units[units == 0] = np.inf
        of_controls = np.linalg.lstsq(self.controls / units, own, rcond=_RANK)[0]
        errors = others - later.controls / units @ of_controls
        return np.asarray(np.square(errors).sum(axis=0) / (self.noise or np.inf) ** 2)

    def _inflated(self, residuals: FloatArray, fitted: int) -> FloatArray:
        count = residuals.size
        return np.asarray(
            residuals * np.sqrt(count / max(count - self.controls.shape[1] - fitted, 1))
        )

    def least_squares(self) -> Debiased:
        """Return the estimates without any penalty: the smallest, if several fit alike."""
        left, scales = self._partialled
        units = np.nan_to_num(scales, posinf=0.0)
        vectors, values, rows = np.linalg.svd(left[:, 1:] * units[1:], full_matrices=False)
        keep = values > _RANK * values.max(initial=0.0)
        weights = vectors[:, keep] / values[keep] @ rows[keep]
        weights[:, units[1:] == 0] = np.nan
        residuals = left[:, 0] - vectors[:, keep] @ (left[:, 0] @ vectors[:, keep])
        residuals = self._inflated(residuals * units[0], int(keep.sum()))
        return Debiased(weights, residuals, self.columns @ rows[keep].T)

    def debiased(self, lasso: FloatArray, instruments: FloatArray) -> Debiased:
        """Return each column's instrumental-variables estimate, given those that a `lasso` chose.

        A column's instrument is what its own lasso on the others leaves of it. An omitted column
        then matters only if both lassos missed it (Zhang and Zhang 2014; Belloni, Chernozhukov and
        Hansen 2014).
        """
        left, scales = self._partialled
        columns = left[:, 1:]
        chosen = lasso != 0
        both = np.column_stack([self.controls, self.columns[:, chosen]])
        weights = residual_of(instruments, both).copy()
        # A chosen column is no control for itself: give back its own direction.
        duals = np.linalg.pinv(columns[:, chosen], rcond=_RANK).T
        duals /= np.linalg.norm(duals, axis=0)
        weights[:, chosen] += duals * np.einsum("tc,tc->c", duals, instruments[:, chosen])
        strengths = np.einsum("tc,tc->c", weights, columns)
        is_weak = np.abs(strengths) <= _RANK * np.linalg.norm(instruments, axis=0)
        weights /= np.where(is_weak, np.nan, strengths) * scales[1:]
        residuals = left[:, 0] * self.noise - columns @ (lasso * np.where(chosen, scales[1:], 0.0))
        return Debiased(weights, self._inflated(residuals, chosen.sum()), self.columns[:, chosen])


def instruments_of(columns: FloatArray) -> FloatArray:
    """Return what is left of each column after least squares on those that its lasso chooses.

    The penalty is √(2 log p / n) times that residual's own size (Sun and Zhang 2012).
    """
    periods, count = columns.shape
    centred = columns - columns.mean(axis=0)
    standard = np.asfortranarray(
        centred / np.where(np.ptp(columns, axis=0) > 0, centred.std(axis=0), np.inf)
    )
    universal = np.sqrt(2 * np.log(max(count, 2)) / periods)
    result = standard.copy()
    for k in range(count):
        own = standard[:, k].copy()
        standard[:, k] = 0.0
        for _ in range(_SCALING_STEPS if own.any() else 0):
            penalty = np.array([universal * max(result[:, k].std(), 0.01)])
            chosen: BoolArray = lasso_path(standard, own, penalty, 1e-4)[0] != 0
            result[:, k] = residual_of(own, standard[:, chosen])
        standard[:, k] = own
    return np.asarray(result)
