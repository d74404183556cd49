"""Search for the errors: add one piece after another, fitting each as `NAR.fit` would."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.regressors import node_means
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.penalty import Penalty
from bayesnar.diagnostics.scores import by_period, quantile_crps
from bayesnar.diagnostics.search import verdict
from bayesnar.diagnostics.search.horizon import Horizon
from bayesnar.exceptions import InputError
from bayesnar.frequentist.estimators import penalties
from bayesnar.frequentist.estimators.egls import LeastSquares
from bayesnar.frequentist.estimators.gls_steps import ExactFitError
from bayesnar.noise.choices import read_errors
from bayesnar.noise.errors import Errors
from bayesnar.noise.structure import Structure
from bayesnar.results.simulation.unknown_cells import residuals_along
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray

_HARM = 0.0025
"""A piece that raises the CRPS by more than this share, and a standard error, is refused."""

_CRPS, _MARGINAL, _JOINT, _TOTAL = range(4)
"""The last three are log scores: of each node by itself, of all nodes jointly, and of their sum."""

_CAUTION = 2.0
"""A piece must win by this many times the margin of a tie, which makes one standard error."""
_MOST_FACTORS = 3
_NODES_A_FACTOR = 4
_MOST_NODES_FOR_BOTH = 150
_LEVELS = (np.arange(24) + 0.5) / 24


class _Fold(NamedTuple):
    """Forecast `errors` with their first step's `sd`, and the one-step losses where `used`."""

    errors: FloatArray
    sd: FloatArray
    quantiles: FloatArray
    marginal: FloatArray
    joint: FloatArray
    total: FloatArray
    used: BoolArray


@dataclass(frozen=True, eq=False)
class NoiseScorer:
    """Scores errors for one mean, on the test sets of the `horizon`.

    The log scores are those of one step. The CRPS is that of all steps, whose spreads grow as
    those of the first errors that were scored.
    """

    spec: Specification
    horizon: Horizon
    _growth: list[FloatArray] = field(default_factory=list, init=False)
    _penalties: dict[int, Penalty] = field(default_factory=dict, init=False)

    @cached_property
    def _heads(self) -> list[Specification]:
        return [self.spec.head(split.origin) for split in self.horizon.splits]

    def __call__(self, errors: Errors) -> list[FloatArray] | None:
        """Return the four scores over time, lower being better; None if a fit fails."""
        horizon = self.horizon
        try:
            structure = read_errors(errors, self.spec.nodes, self.spec.networks)
            folds = [self._fold(fold, structure) for fold in range(len(horizon.splits))]
        except (InputError, SingularError, ExactFitError):
            return None
        if not self._growth:
            self._growth.append(horizon.growth(np.hstack([each.errors for each in folds])))
        crps = []
        for each in folds:
            sd = each.sd * self._growth[0]
            crps.append(sd * quantile_crps(each.errors / sd, _LEVELS, each.quantiles))
        used = np.vstack([each.used for each in folds])
        scores = [
            horizon.by_origin(np.hstack(crps)),
            by_period(np.vstack([each.marginal for each in folds]), used),
            np.concatenate([each.joint for each in folds]) / used.sum(axis=1).mean(),
            np.concatenate([each.total for each in folds]),
        ]
        return scores if all(np.isfinite(each).all() for each in scores) else None

    def _fold(self, fold: int, structure: Structure) -> _Fold:
        head = self._heads[fold]
        split = self.horizon.splits[fold]
        spec = self.spec
        design = head.design
        penalty = self._penalties.get(split.origin) or penalties.penalty_of(head, {})
        solution, errors = LeastSquares().estimate(design, structure, penalty)
        self._penalties[split.origin] = solution.penalty
        free = design.uncentre(solution.coefficients)
        y = spec.panel.y[: self.horizon.reach(fold).stop]
        values = head.layout.broadcast(free)
        residuals, gaps = residuals_along(y, node_means(head.panel.y), spec.regressors, values)
        # Residuals understate the errors of new periods, as they do in `predict`.
        nobs = design.gaps.nobs
        residuals *= np.sqrt(max(1 - solution.count / nobs, 1 / nobs))
        first = spec.regressors.presample
        sd = np.sqrt(errors.marginal_variances) * np.ones(residuals.shape)
        rows = np.flatnonzero(gaps.observed[: split.stop - first].any(axis=1))
        later = rows + first >= split.origin
        gaps = Gaps(gaps.observed[rows])
        conditional_sd = errors.conditional_sd(residuals[rows], gaps)
        if conditional_sd is not None:
            sd[rows] *= conditional_sd
        standard = (residuals / sd)[rows[later]]
        scales = (gaps.mask if conditional_sd is None else gaps.mask * conditional_sd)[later]
        variances = np.einsum("tn,tn->t", errors.times_covariance(scales), scales)
        totals = (residuals[rows] * gaps.mask)[later].sum(axis=1)
        return _Fold(
            errors=self.horizon.errors(
                fold, Dynamics(spec.regressors, values), residuals[split.origin - first :]
            ),
            sd=sd[self.horizon.origins[fold] - first],
            quantiles=errors.tails.quantiles(_LEVELS),
            marginal=np.log(sd[rows[later]]) - errors.tails.log_density(1, np.square(standard)),
            joint=-errors.log_likelihoods(residuals[rows], gaps)[later],
            total=np.log(variances) / 2 - errors.tails.log_density(1, totals**2 / variances),
            used=gaps.observed[later],
        )


def _questions(nodes: int, gaussian: bool) -> Iterator[tuple[str, int, dict[str, dict[str, Any]]]]:
    # Jointly, t tails and volatility would gain from a correlation that is not yet in the model.
    yield "unequal variances", _MARGINAL, {"equal": {}, "by node": {"node_variances": True}}
    if not gaussian:
        yield "heavy tails", _MARGINAL, {"normal": {}, "student": {"tails": "student"}}
        yield "volatility", _MARGINAL, {"none": {}, "own and common": {"volatility": True}}
    counts = range(1, min(_MOST_FACTORS, nodes // _NODES_A_FACTOR) + 1)
    answers: dict[str, dict[str, Any]] = {"none": {}, "spatial": {"spatial": True}}
    answers |= {f"factors: {count}": {"factors": count} for count in counts}
    if nodes <= _MOST_NODES_FOR_BOTH:  # The two together are held dense.
        answers |= {f"spatial, factors: {k}": {"spatial": True, "factors": k} for k in counts[:2]}
    yield "correlation", _JOINT, answers
    # A total feels the errors' mean correlation, which is but one direction in the joint score.
    yield "a common shock", _TOTAL, {"none": {}, "factors: 1": {"factors": 1}}


def _may_gain_a_factor(errors: Errors, nodes: int) -> bool:
    is_small = nodes <= _MOST_NODES_FOR_BOTH or not errors.spatial
    return not errors.factors and nodes >= _NODES_A_FACTOR and is_small


def _hurts(scores: list[FloatArray], current: list[FloatArray]) -> bool:
    rise, std_error = verdict.difference(scores[_CRPS], current[_CRPS])
    return bool(rise > max(_HARM * current[_CRPS].mean(), std_error))


def choose_noise(
    scorer: NoiseScorer, gaussian: bool = False
) -> tuple[Errors, list[verdict.Row], list[str]]:
    """Return the errors with the best log score, among those that do not hurt the CRPS.

    Return the evidence too, and the parts that were left out only because they hurt it. Errors
    that must be `gaussian` get neither volatility nor heavy tails.
    """
    errors = Errors()
    rows: list[verdict.Row] = []
    refused: list[str] = []
    current = scorer(errors)
    if current is None:
        return errors, rows, refused
    nodes = len(scorer.spec.nodes)
    for part, kind, answers in _questions(nodes, gaussian):
        if kind == _TOTAL and not (scorer.horizon.steps > 1 and _may_gain_a_factor(errors, nodes)):
            continue
        tried = {
            name: scorer(replace(errors, **changes)) if changes else current
            for name, changes in answers.items()
        }
        scores = {name: each for name, each in tried.items() if each is not None}
        sizes = {name: place for place, name in enumerate(answers)}
        harmless = {name: each[kind] for name, each in scores.items() if not _hurts(each, current)}
        chosen = verdict.simplest_of_best(harmless, sizes, _CAUTION)
        best = verdict.simplest_of_best({k: v[kind] for k, v in scores.items()}, sizes, _CAUTION)
        if sizes[chosen] == 0 and sizes[best] > 0:
            refused.append(part)
        found = verdict.evidence(part, {name: each[_CRPS] for name, each in scores.items()}, chosen)
        for row, each in zip(found, scores.values(), strict=True):
            rows.append(row | {"log_score_gain": float((current[kind] - each[kind]).mean())})
        errors = replace(errors, **answers[chosen])
        current = scores[chosen]
    return errors, rows, refused
