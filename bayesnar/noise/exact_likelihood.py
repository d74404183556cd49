"""The likelihood of the observed values, with the gaps integrated out: ``gaps="exact"``.

The complete panel's density is Gaussian in the gaps δ, with the precision Q. So its integral is
its value at their mean, times |Q|^−½. The gradient is the complete panel's, averaged over δ
(Fisher's identity), which needs only the entries of Q⁻¹ between cells that share an equation.
"""

import numpy as np

from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.gaps.cells import Cells, Run
from bayesnar.core.gaps.filtering import filtered, log_integrals
from bayesnar.core.gaps.hidden import HiddenCells
from bayesnar.core.gaps.joint import JointGaussian, Precision, dense
from bayesnar.core.gaps.smoother import Smoother, in_columns
from bayesnar.core.regression.design import Design
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.likelihood import EllipticalLikelihood, Kernel
from bayesnar.noise.protocols import HasGradient, offering
from bayesnar.noise.structure import structure_of
from bayesnar.support.arrays import FloatArray


def likelihood_of(
    design: Design, errors: ErrorModel, restricted: bool = False
) -> EllipticalLikelihood:
    """Return a design's likelihood, under its own rule for gaps."""
    kind = EllipticalLikelihood if design.hidden is None else ExactLikelihood
    return kind(design, offering(errors, HasGradient), restricted)


class ExactLikelihood(EllipticalLikelihood):
    """For normal errors. The residuals that it takes are those at the gaps' stand-ins.

    What the integral adds is spread evenly over the periods. `log_likelihoods` splits it truly.
    """

    def _kernel(
        self, coefficients: FloatArray, errors: FloatArray, precision: FloatArray, nu: float
    ) -> Kernel:
        hidden = _hidden(self._design)
        cells = hidden.cells
        joint = _joint(self._design, coefficients, Precision(precision))
        residuals = hidden.in_all_periods(errors)
        smoother = Smoother(joint, cells)
        whitened = smoother.whitened(lambda periods: residuals[periods, None], 1)
        deviations = whitened.copy()
        smoother.factor.backward(deviations)

        weighted = residuals @ precision
        at_reference = -np.einsum("tn,tn->t", weighted, residuals)[hidden.active] / 2
        expected = residuals.copy()
        scatter = np.zeros(precision.shape)
        by_values = np.zeros(joint.dynamics.values.shape)
        for run, block in smoother.blocks():
            if not hidden.active[run.periods.start]:
                continue
            moves = in_columns(run, deviations)[:, 0]
            covariance = smoother.covariance.summed(run)
            expected[run.periods] += moves @ block.columns.T
            weighted[run.periods] += moves @ block.weighted.T
            scatter += block.columns @ covariance @ block.columns.T
            by_columns = -(weighted[run.periods].T @ moves + block.weighted @ covariance)
            by_values += _by_coefficients(joint, run, by_columns)
        scatter += expected.T @ expected

        total = np.square(whitened).sum() - smoother.log_determinant
        integrals = (total + _prior_volumes(joint, cells).sum()) / (2 * len(errors))
        by_free = self._pooled(by_values)
        return Kernel(
            at_reference + integrals, -weighted[hidden.active], -scatter / 2, 0.0, by_free
        )


def _hidden(design: Design) -> HiddenCells:
    assert design.hidden is not None
    return design.hidden


def _joint(design: Design, coefficients: FloatArray, precision: Precision) -> JointGaussian:
    # Centring changes only the intercepts, which do not multiply any gap.
    dynamics = Dynamics(design.regressors, design.layout.broadcast(coefficients))
    return _hidden(design).joint(dynamics, precision)


def _by_coefficients(joint: JointGaussian, run: Run, by_columns: FloatArray) -> FloatArray:
    """Turn a gradient in a run's columns into one in the (regressor, node) coefficients."""
    period = run.periods.start
    whole = np.zeros((joint.nodes, len(joint.lags) * joint.width))
    whole[:, run.columns] = by_columns
    result = np.zeros(joint.dynamics.values.shape)
    for piece in joint.pieces(period):
        if piece.regressor is not None:
            part = whole[:, piece.column : piece.column + joint.nodes]
            weights = joint.weights_of(piece, period)
            result[piece.regressor] -= piece.sign * np.einsum("ij,ij->i", part, weights)
    return result


def _prior_volumes(joint: JointGaussian, cells: Cells) -> FloatArray:
    """Return each period's sum of the log-precisions that its cells have without any equation."""
    precisions = joint.prior(cells)
    is_free = ~joint.active[cells.when]
    precisions[is_free] = 1 / joint.variances[cells.where[is_free]]
    logs = np.log(np.where(precisions > 0, precisions, 1.0))
    return np.bincount(cells.when, logs, joint.active.size)


def _at_estimates(
    design: Design, coefficients: FloatArray, errors: ErrorModel
) -> tuple[JointGaussian, Cells, FloatArray]:
    """Return the distribution, its cells, and all periods' residuals at the stand-ins."""
    precision = Precision(dense(structure_of(errors).precision()))
    if design.absorbed:
        precision = precision.with_common_shock(np.inf)
    joint = _joint(design, coefficients, precision)
    residuals = _hidden(design).in_all_periods(design.residuals(coefficients))
    return joint, _hidden(design).cells, residuals


def completed(
    design: Design,
    coefficients: FloatArray,
    errors: ErrorModel,
    rng: np.random.Generator | None = None,
) -> Design:
    """Return the regression of a complete panel: any hidden cells are drawn, given the others.

    If the model is right, that panel is one of its own, so every check and every weight carries
    over. Without `rng` the draw is always the same. The coefficients are centred.
    """
    if design.hidden is None:
        return design
    joint, cells, residuals = _at_estimates(design, coefficients, errors)
    smoother = Smoother(joint, cells)
    deviations = smoother.mean(residuals) + smoother.noise(rng or np.random.default_rng(0), 1)
    return design.filled_with(design.hidden.reference + smoother.laid_out(deviations)[:, 0])


def expected_scatter(design: Design, coefficients: FloatArray, errors: ErrorModel) -> FloatArray:
    """Return the mean of E'E/T over the hidden cells: the E step of EM for a full Σ."""
    joint, cells, residuals = _at_estimates(design, coefficients, errors)
    smoother = Smoother(joint, cells)
    expected = residuals + smoother.effects(smoother.mean(residuals)[None])[:, 0]
    scatter = expected[joint.active].T @ expected[joint.active]
    for run, block in smoother.blocks():
        if joint.active[run.periods.start]:
            scatter += block.columns @ smoother.covariance.summed(run) @ block.columns.T
    scatter /= joint.active.sum()
    if not design.absorbed:
        return np.asarray(scatter)
    # Each time effect is a hidden value too.
    sums = dense(structure_of(errors).precision()).sum(axis=0)
    centring = np.eye(sums.size) - sums / sums.sum()
    return np.asarray(centring @ scatter @ centring.T + 1 / sums.sum())


def log_likelihoods(design: Design, coefficients: FloatArray, errors: ErrorModel) -> FloatArray:
    """Return each period's log-density given its past, under the design's own rule for gaps."""
    if design.hidden is None:
        residuals = design.residuals(coefficients)
        return errors.on(design).log_likelihoods(residuals, design.gaps, errors.tails)
    joint, cells, residuals = _at_estimates(design, coefficients, errors)
    hidden = design.hidden
    squares = np.einsum("tn,nt->t", residuals, joint.precision.times(residuals.T))
    seen = (~hidden.missing & ~hidden.lacking).sum(axis=1)
    deviances = squares + structure_of(errors).log_determinant() + seen * np.log(2 * np.pi)
    integrals = log_integrals(joint, cells, residuals) + _prior_volumes(joint, cells) / 2
    return np.asarray(integrals - deviances / 2)[hidden.active]


def filtered_residuals(design: Design, coefficients: FloatArray, errors: ErrorModel) -> FloatArray:
    """Return the residuals with each gap at its mean: a lag's given the periods before."""
    joint, cells, residuals = _at_estimates(design, coefficients, errors)
    result = residuals.copy()
    for each in filtered(joint, cells, residuals):
        result[each.period] += each.columns @ each.mean + each.own
    return np.asarray(result[joint.active])
