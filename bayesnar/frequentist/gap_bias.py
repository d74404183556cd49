"""How far the rule ``"drop"`` biases the network coefficients, on the data at hand.

A gap makes the neighbours' average noisy. To see what that does, the same pattern of gaps is laid
over those averages a second time, shifted in time, as in SIMEX (Cook and Stefanski 1994). If noise
has taken the share f of a coefficient, one Newton step under twice the noise takes the share f of
what is left.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesnar.core.dynamics.regressors import node_means
from bayesnar.core.regression.design import Design
from bayesnar.exceptions import BayesNARWarning, DataWarning, Phrase
from bayesnar.frequentist.fit_state import FitState
from bayesnar.noise.family_errors import FamilyErrors
from bayesnar.spec import remedies
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray
from bayesnar.support.resources import one_thread

_NOTABLE = 0.5
"""A bias counts from so many standard errors."""
_SHIFTS = 8
_DOUBT = 3.0
"""So many of the shifts' own standard errors are taken off a bias before it is judged."""
_LARGEST_SHARE = 0.5
"""The extrapolation is not trusted beyond this, nor for an estimate that could well be 0."""


class GapBias(NamedTuple):
    """The worst case: a coefficient's `name`, or a mean's, its estimate and its bias."""

    name: str
    estimate: float
    bias: float
    std_error: float


def can_be_biased(spec: Specification) -> bool:
    """Say whether any equation has an average of lagged neighbours with a gap in it."""
    is_regression = spec.gaps == "drop" and not spec.mean.edges
    return is_regression and bool(_averages(spec)) and bool(_pattern(spec).any())


def _averages(spec: Specification) -> list[int]:
    lagged = spec.regressors.lagged.items()
    return [k for k, each in lagged if each.weights is not None and each.half_life is None]


def _pattern(spec: Specification) -> BoolArray:
    """Mark the gaps, but for wholly empty periods, after which the equations are dropped."""
    missing = np.isnan(spec.panel.y)
    return np.asarray(missing & ~missing.all(axis=1, keepdims=True))


def gap_bias(fit: FitState) -> GapBias | None:
    """Return the largest bias in standard errors, if it is notable."""
    spec = fit.spec
    if not can_be_biased(spec):
        return None
    with one_thread(len(spec.nodes)):
        name, combine, std_errors = _quantities(fit)
        estimates = combine(fit.free)
        is_clear = np.abs(estimates) > 2 * std_errors
        shifts = np.unique(len(spec.panel.y) * np.arange(1, _SHIFTS + 1) // (_SHIFTS + 1))
        move = _move_under_more_gaps(fit)
        moves = []
        for shift in np.roll(shifts, shifts.size // 2):
            moves.append(combine(move(int(shift))))
            mean = np.mean(moves, axis=0)
            shares = np.clip(-mean / np.where(is_clear, estimates, np.inf), 0, _LARGEST_SHARE)
            # Stop once no bias looks notable. One shift is noisy, so it need only come halfway.
            least = _NOTABLE if len(moves) > 1 else _NOTABLE / 2
            if not np.any(np.abs(mean) / (1 - shares) > least * std_errors):
                return None
    sure = np.abs(mean) - _DOUBT * np.std(moves, axis=0, ddof=1) / np.sqrt(len(moves))
    worst = int(np.argmax(sure / std_errors))
    if not sure[worst] / (1 - shares[worst]) > _NOTABLE * std_errors[worst]:
        return None
    bias = mean[worst] / (1 - shares[worst])
    return GapBias(name(worst), estimates[worst], bias, std_errors[worst])


def _quantities(
    fit: FitState,
) -> tuple[Callable[[int], str], Callable[[FloatArray], FloatArray], FloatArray]:
    """Return each network coefficient and their means: its name, a map to it, its error."""
    spec = fit.spec
    solution = fit.solution
    spans = [spec.layout.spans[k] for k in _averages(spec)]
    entries = np.concatenate([np.arange(span.start, span.stop) for span in spans])
    names_of_means = []
    means = []
    for k, span in zip(_averages(spec), spans, strict=True):
        if span.stop > span.start + 1:
            means.append((spec.layout.regressor_of == k) / (span.stop - span.start))
            names_of_means.append(spec.name_of(k))
    rows = np.reshape(means, (-1, spec.layout.size))
    of_means = np.sqrt(fit.covariance.of(rows).diagonal()) if means else np.empty(0)
    std_errors = np.append(fit.std_errors[spec.position[entries]], of_means)
    std_errors[: entries.size][solution.uninformed[entries]] = np.inf
    std_errors = np.where(std_errors > 0, std_errors, np.inf)

    def name(which: int) -> str:
        return str([*spec.catalogue.rows[spec.position[entries]], *names_of_means][which])

    return name, lambda free: np.append(free[entries], rows @ free), std_errors


def _move_under_more_gaps(fit: FitState) -> Callable[[int], FloatArray]:
    """Return the coefficients' Newton step, as a function of the shift of the further gaps."""
    spec = fit.spec
    design = spec.design
    solution = fit.solution
    pattern = _pattern(spec)
    averages = _averages(spec)
    centred = design.centre(fit.free)

    def score(each: Design) -> FloatArray:
        if isinstance(fit.errors, FamilyErrors):
            return fit.errors.on(design).point(each, centred).gradient
        residuals = each.residuals(centred)
        if solution.conditional_sd is None:
            return each.project(solution.weighting.apply(residuals))
        sd = solution.conditional_sd
        return each.project(solution.weighting.apply(residuals / sd) / sd)

    here = score(design)

    def move(shift: int) -> FloatArray:
        further = np.roll(pattern, shift, axis=0) & ~np.isnan(spec.panel.y)
        y = np.where(further, np.nan, spec.panel.y)
        noisier = design.regressors.along(y, node_means(y), design.periods, averages)
        # A gap does no harm where it comes together with one that drops the equation.
        reached = np.roll(spec.used, shift, axis=0)[design.periods] & design.gaps.observed
        fields = list(design.fields)
        for k, values in zip(averages, noisier, strict=True):
            fields[k] = np.where(reached, values - design.centres[k], fields[k])
        step = solution.solver.solve(score(replace(design, fields=tuple(fields))) - here)
        dose = further.sum() / pattern.sum() * reached.sum() / design.gaps.nobs
        return np.asarray(step / (dose or 1.0))

    return move


def gap_warnings(fit: FitState) -> list[BayesNARWarning]:
    """Warn, with its size, of a bias that is notable."""
    found = gap_bias(fit)
    if found is None:
        return []
    remedy = remedies.advice(remedies.exact_gaps(fit.spec)) or Phrase(
        " Check the result on the nodes and periods that have few gaps."
    )
    return [
        DataWarning(
            f"Gaps bias the network effect: {found.name} is {found.estimate:.3g}, and would be "
            f"roughly {found.estimate - found.bias:.3g} without them. That is "
            f"{abs(found.bias) / found.std_error:.1f} standard errors, and no interval allows for "
            "it.",
            remedy,
        )
    ]
