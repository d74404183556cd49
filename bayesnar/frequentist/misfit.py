"""Signs that a fit's error structure is wrong, cheap enough to show with every fit."""

from typing import TYPE_CHECKING

import numpy as np

from bayesnar.arrays import FloatArray
from bayesnar.core.gaps import Gaps
from bayesnar.exceptions import InputError
from bayesnar.frequentist.covariance import Covariance
from bayesnar.resources import one_thread

if TYPE_CHECKING:
    from bayesnar.frequentist.fit import Fit

_SANDWICH_NODES = 500
"""Above this many nodes the robust covariance, which needs no N × N matrix, stands in."""


def excess_kurtosis(residuals: FloatArray, gaps: Gaps) -> float:
    """Return the mean over nodes of their residuals' excess kurtosis."""
    squares = np.square(residuals)
    ratios = np.square(squares).sum(axis=0) / np.maximum(squares.sum(axis=0) ** 2, 1e-300)
    return float((ratios * gaps.observed.sum(axis=0)).mean() - 3)


def sandwich_finding(fit: "Fit") -> str | None:
    """Say where the sandwich standard errors differ from the model's by more than noise allows."""
    spec = fit._spec
    try:
        logs = np.log(np.maximum(_sandwich_ratios(fit), 1e-300))
    except InputError:  # Too large for memory: a display must not fail.
        return None
    # The log of a standard error from n periods has a standard deviation of about 1/√(2n).
    periods = spec.design.gaps.observed.sum(axis=0)
    own = np.where(spec.layout.node_of >= 0, periods[spec.layout.node_of], periods.max())
    noise = (1.6 if len(spec.nodes) > _SANDWICH_NODES else 1.0) / np.sqrt(2 * own)
    noise *= np.sqrt(max(1 + excess_kurtosis(fit._residuals, spec.design.gaps) / 3, 1.0))
    material = np.abs(logs) > np.maximum(np.log(1.2), (2.5 + np.sqrt(np.log(logs.size))) * noise)
    if not material.any():
        return None
    worst = int(np.argmax(np.abs(logs) * material))
    return (
        f"Sandwich and model-based standard errors differ materially for {material.sum()} of "
        f"{logs.size} coefficients; for {spec.catalogue.rows[spec.position[worst]]} the sandwich's "
        f"is {np.exp(logs[worst]):.2f} times the model's. The {fit._errors.name} error structure "
        "does not describe these data: use cov='sandwich' or a bootstrap."
    )


def _sandwich_ratios(fit: "Fit") -> FloatArray:
    """Return each coefficient's sandwich standard error over its model-based one."""

    def variances(kind: str) -> FloatArray:
        if kind == fit.cov_type:
            return fit._std_errors[fit._spec.position] ** 2
        return Covariance(fit._solution, fit._errors, fit.method, kind).variances()

    nodes = len(fit._spec.nodes)
    with one_thread(nodes):
        sandwich = variances("robust" if nodes > _SANDWICH_NODES else "sandwich")
        model = variances("model")
    return np.sqrt(np.divide(sandwich, model, out=np.ones(model.size), where=model > 0))
