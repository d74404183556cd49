"""Signs that a fit's model is wrong, cheap enough to show with every fit."""

import numpy as np

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.exceptions import BayesNARWarning, ConvergenceWarning, InputError, Option, Phrase
from bayesnar.frequentist.covariance.clusters import is_short_and_wide, patches
from bayesnar.frequentist.covariance.options import CovarianceChoice
from bayesnar.frequentist.estimators.iterated import Equations
from bayesnar.frequentist.estimators.solution import Solution
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.structure import structure_of
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import one_thread

ADVICE = Phrase(
    "These intervals may be too narrow. Use ",
    Option("cov", "jackknife"),
    ", which does not trust the model, and check it on these data with a calibration.",
)

_SANDWICH_NODES = 500
"""Above this many nodes the robust covariance, which needs no N × N matrix, stands in."""
_LARGEST_FIRST_STEP = 0.1
"""Weighting may move the residuals by this share of their variance, beyond what chance does."""
_TOLERABLE_BIAS = 1.0
"""In standard errors."""
_MOST_CELLS = 400_000
"""For a larger panel, working out the intercepts' bias would slow the display."""
_SERIAL_LAGS = 8
_SERIAL_Z = 3.3
_LEAST_SERIAL = 0.015
"""An autocorrelation is reported if it exceeds both this and `_SERIAL_Z` standard errors."""
_MATERIAL_RATIO = 1.2
"""Two standard errors that are closer than this lead to the same conclusions."""


def excess_kurtosis(residuals: FloatArray, gaps: Gaps) -> float:
    """Return the mean over nodes of their residuals' excess kurtosis."""
    squares = np.square(residuals)
    ratios = np.square(squares).sum(axis=0) / np.maximum(squares.sum(axis=0) ** 2, 1e-300)
    return float((ratios * gaps.observed.sum(axis=0)).mean() - 3)


def two_step_warnings(solution: Solution, errors: ErrorModel) -> list[BayesNARWarning]:
    """Warn if the OLS residuals, from which EGLS took Σ̂, were far from its own.

    Under very strong correlation OLS is so poor that its residuals misstate Σ by many standard
    errors. An unstructured Σ̂ fits the OLS residuals too closely anyway, and has its own warning.
    """
    by_chance = 2 * solution.penalty.size / solution.design.gaps.nobs
    if errors.noisy_weights or solution.first_step < _LARGEST_FIRST_STEP + by_chance:
        return []
    return [
        ConvergenceWarning(
            f"Two steps were not enough for these {errors.name} errors: weighting moved the "
            f"residuals by {solution.first_step:.0%} of their variance, so the errors' parameters "
            "and the intervals are off. That happens when errors are very strongly correlated. "
            "Use ",
            Option("iterate", True),
            ".",
        )
    ]


def serial_finding(spec: Specification, residuals: FloatArray) -> str | None:
    """Say where the residuals' mean autocorrelation is more than noise and fitting allow.

    Each lag is tried alone, and then all together: a slow movement is weak at any single lag.
    """
    periods = spec.design.periods
    longest = min(_SERIAL_LAGS, len(spec.design.periods) // 4)
    unit = np.zeros((periods[-1] - periods[0] + 1, len(spec.nodes)))
    unit[periods - periods[0]] = residuals / np.maximum(np.linalg.norm(residuals, axis=0), 1e-300)
    by_period = np.zeros((longest, len(unit)))
    for lag, row in enumerate(by_period, 1):
        row[lag:] = np.einsum("tn,tn->t", unit[lag:], unit[:-lag]) / unit.shape[1]
    candidates = {f"lag {lag}": row for lag, row in enumerate(by_period, 1)}
    if longest > 2:  # The model's own lag has absorbed most of the first.
        candidates[f"lags 2 to {longest}"] = by_period[1:].mean(axis=0)
    # Each regressor that a node fits for itself lowers its autocorrelations by up to about 1/T.
    bias = (spec.layout.size / len(spec.nodes)) / len(periods)
    found = {
        name: row.sum()
        for name, row in candidates.items()
        if max(row.sum(), -row.sum() - bias) > max(_SERIAL_Z * np.linalg.norm(row), _LEAST_SERIAL)
    }
    if not found:
        return None
    name = max(found, key=lambda each: abs(found[each]))
    return (
        f"The residuals show serial correlation: their autocorrelation at {name} averages "
        f"{found[name]:.2f} over the nodes, so the model misses some of the past or a season."
    )


def sandwich_finding(
    spec: Specification, solution: Solution, errors: ErrorModel, method: str
) -> str | None:
    """Say where the sandwich standard errors differ from the model's by more than noise allows."""
    if is_short_and_wide(spec):
        return _cluster_finding(spec, solution, errors, method)
    try:
        logs = np.log(np.maximum(_sandwich_ratios(solution, errors, method), 1e-300))
    except InputError:  # Too large for memory: a display must not fail.
        return None
    # The log of a standard error from n periods has a standard deviation of about 1/√(2n).
    periods = spec.design.gaps.observed.sum(axis=0)
    equations_each = np.where(spec.layout.node_of >= 0, periods[spec.layout.node_of], periods.max())
    noise = (1.6 if _is_wide(solution) else 1.0) / np.sqrt(2 * equations_each)
    noise *= np.sqrt(max(1 + excess_kurtosis(solution.residuals, spec.design.gaps) / 3, 1.0))
    material = np.abs(logs) > np.maximum(
        np.log(_MATERIAL_RATIO), (2.5 + np.sqrt(np.log(logs.size))) * noise
    )
    if not material.any():
        return None
    worst = int(np.argmax(np.where(material, np.abs(logs), 0.0)))
    return (
        f"Sandwich and model-based standard errors differ materially for {material.sum()} of "
        f"{logs.size} coefficients; for {spec.catalogue.rows[spec.position[worst]]} the sandwich's "
        f"is {np.exp(logs[worst]):.2f} times the model's. So the {errors.name} error structure "
        "does not describe these data."
    )


def _cluster_finding(
    spec: Specification, solution: Solution, errors: ErrorModel, method: str
) -> str | None:
    """The same on a short, wide panel, where only patches of nodes can tell."""
    clusters = patches(spec)
    with one_thread():
        clustered, model = (
            choice.build(solution, errors, method).variances()
            for choice in (
                CovarianceChoice("cluster", clusters=clusters),
                CovarianceChoice("model"),
            )
        )
    ratios = np.sqrt(np.divide(clustered, model, out=np.ones(model.size), where=model > 0))
    worst = int(ratios.argmax())
    if ratios[worst] < max(_MATERIAL_RATIO, 1 + 2.5 / np.sqrt(2 * clusters.df)):
        return None
    name = spec.catalogue.rows[spec.position[worst]]
    return (
        f"Clustered by {clusters}, the standard error of {name} is {ratios[worst]:.2f} times the "
        f"model's. So the {errors.name} error structure does not describe these data."
    )


def _is_wide(solution: Solution) -> bool:
    """Whether the robust covariance must stand in for the sandwich.

    The sandwich's Σ̂ holds the very errors that the lags are made of. Under a true model, that
    multiplies the variance of a coefficient that N nodes share by about 1 + N/T.
    """
    layout = solution.design.layout
    periods = len(solution.design.periods)
    shares = bool((layout.node_of < 0).any())
    return layout.nodes > _SANDWICH_NODES or (shares and 4 * layout.nodes > periods)


def _sandwich_ratios(solution: Solution, errors: ErrorModel, method: str) -> FloatArray:
    """Return each coefficient's sandwich standard error over its model-based one."""
    nodes = solution.design.layout.nodes
    with one_thread(nodes):
        sandwich, model = (
            CovarianceChoice(kind).build(solution, errors, method).variances()
            for kind in ("robust" if _is_wide(solution) else "sandwich", "model")
        )
    return np.sqrt(np.divide(sandwich, model, out=np.ones(model.size), where=model > 0))


def short_panel_findings(
    spec: Specification, solution: Solution, errors: ErrorModel, method: str
) -> list[str]:
    """Say if the intercepts bias a coefficient that nodes share by more than its standard error."""
    layout = spec.layout
    design = spec.design
    shared = np.isin(layout.regressor_of, list(spec.regressors.past)) & (layout.node_of < 0)
    # The bias is about √(N/T) standard errors, and more if the series are persistent.
    if not shared.any() or design.response.size > _MOST_CELLS:
        return []
    entries = np.flatnonzero(shared)
    with one_thread():
        try:
            equations = Equations(design, method, solution.penalty, debias=True)
            shortfall = equations.corrections(structure_of(errors)).score(solution.coefficients)
        except InputError:  # The process explodes, which has its own warning.
            return []
        units = np.equal.outer(entries, np.arange(layout.size)).astype(float)
        std_errors = np.sqrt(
            CovarianceChoice("model").build(solution, errors, method).of(units).diagonal()
        )
        biases = -solution.solver.solve(shortfall)[entries]
    worst = np.abs(biases / std_errors).argmax()
    if abs(biases[worst]) < _TOLERABLE_BIAS * std_errors[worst]:
        return []
    return [
        Phrase(
            f"With only {len(design.periods)} periods, the nodes' intercepts bias "
            f"{spec.catalogue.rows[spec.position[entries[worst]]]} by about {biases[worst]:.2g}, "
            f"which is {abs(biases[worst] / std_errors[worst]):.1f} standard errors. Use ",
            Option("debias", True),
            ".",
        )
    ]
