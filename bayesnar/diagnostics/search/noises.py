"""Search for the errors: add one piece after another, fitting each as `NAR.fit` would."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.dynamics.regressors import node_means
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.penalty import Penalty
from bayesnar.diagnostics.scores import by_period, quantile_crps
from bayesnar.diagnostics.search import verdict
from bayesnar.exceptions import InputError
from bayesnar.frequentist.estimators import penalties
from bayesnar.frequentist.estimators.egls import LeastSquares
from bayesnar.frequentist.estimators.gls_steps import ExactFitError
from bayesnar.noise.choices import read_errors
from bayesnar.noise.errors import Errors
from bayesnar.noise.structure import Structure
from bayesnar.results.simulation.unknown_cells import residuals_along
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray
from bayesnar.support.splits import Split

_HARM = 0.0025
"""A piece that raises the CRPS by more than this share is refused, whatever else it gains."""

_CRPS, _MARGINAL, _JOINT = range(3)
"""The last two are log scores: of each node by itself, and of a period's nodes jointly."""

_CAUTION = 2.0
"""A piece must win by this many times the margin of a tie, which makes one standard error."""
_MOST_FACTORS = 3
_MOST_NODES_FOR_BOTH = 150
_LEVELS = (np.arange(24) + 0.5) / 24


@dataclass(frozen=True, eq=False)
class NoiseScorer:
    """Scores errors for one mean, on the test sets of the `splits`."""

    spec: Specification
    splits: list[Split]
    _penalties: dict[int, Penalty] = field(default_factory=dict, init=False)

    @cached_property
    def _heads(self) -> list[Specification]:
        return [self.spec.head(split.origin) for split in self.splits]

    def __call__(self, errors: Errors) -> FloatArray | None:
        """Return the three scores of each later period, lower being better; None if a fit fails."""
        try:
            structure = read_errors(errors, self.spec.nodes, self.spec.networks)
            folds = zip(self._heads, self.splits, strict=True)
            found = [self._fold(head, split, structure) for head, split in folds]
        except (InputError, SingularError, ExactFitError):
            return None
        crps, marginal, joint, used = (np.concatenate(each) for each in zip(*found, strict=True))
        sums = by_period(crps, used), by_period(marginal, used), joint / used.sum(axis=1).mean()
        return np.array(sums) if np.isfinite(sums).all() else None

    def _fold(self, head: Specification, split: Split, structure: Structure) -> tuple[Any, ...]:
        spec = self.spec
        design = head.design
        penalty = self._penalties.get(split.origin) or penalties.penalty_of(head, {})
        solution, errors = LeastSquares().estimate(design, structure, penalty)
        self._penalties[split.origin] = solution.penalty
        free = design.uncentre(solution.coefficients)
        y = spec.panel.y[: split.stop]
        values = head.layout.broadcast(free)
        residuals, gaps = residuals_along(y, node_means(head.panel.y), spec.regressors, values)
        rows = np.flatnonzero(gaps.observed.any(axis=1))
        later = rows + spec.regressors.presample >= split.origin
        gaps = Gaps(gaps.observed[rows])
        # Residuals understate the errors of new periods, as they do in `predict`.
        nobs = design.gaps.nobs
        residuals = residuals[rows] * np.sqrt(max(1 - solution.count / nobs, 1 / nobs))
        deviations = np.sqrt(errors.marginal_variances)
        conditional_sd = errors.conditional_sd(residuals, gaps)
        if conditional_sd is not None:
            deviations = deviations * conditional_sd[later]
        standard = residuals[later] / deviations
        tails = errors.tails
        return (
            deviations * quantile_crps(standard, _LEVELS, tails.quantiles(_LEVELS)),
            np.log(deviations) - tails.log_density(1, np.square(standard)),
            -errors.log_likelihoods(residuals, gaps)[later],
            gaps.observed[later],
        )


def _questions(nodes: int, gaussian: bool) -> Iterator[tuple[str, int, dict[str, dict[str, Any]]]]:
    # Jointly, t tails and volatility would gain from a correlation that is not yet in the model.
    yield "unequal variances", _MARGINAL, {"equal": {}, "by node": {"node_variances": True}}
    if not gaussian:
        yield "heavy tails", _MARGINAL, {"normal": {}, "student": {"tails": "student"}}
        yield "volatility", _MARGINAL, {"none": {}, "own and common": {"volatility": True}}
    counts = range(1, min(_MOST_FACTORS, nodes // 4) + 1)
    answers: dict[str, dict[str, Any]] = {"none": {}, "spatial": {"spatial": True}}
    answers |= {f"factors: {count}": {"factors": count} for count in counts}
    if nodes <= _MOST_NODES_FOR_BOTH:  # The two together are held dense.
        answers |= {f"spatial, factors: {k}": {"spatial": True, "factors": k} for k in counts[:2]}
    yield "correlation", _JOINT, answers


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
    for part, kind, answers in _questions(len(scorer.spec.nodes), gaussian):
        tried = {
            name: scorer(replace(errors, **changes)) if changes else current
            for name, changes in answers.items()
        }
        scores = {name: each for name, each in tried.items() if each is not None}
        sizes = {name: place for place, name in enumerate(answers)}
        limit = (1 + _HARM) * current[_CRPS].mean()
        harmless = {
            name: each[kind] for name, each in scores.items() if each[_CRPS].mean() <= limit
        }
        chosen = verdict.simplest_of_best(harmless, sizes, _CAUTION)
        best = verdict.simplest_of_best({k: v[kind] for k, v in scores.items()}, sizes, _CAUTION)
        if sizes[chosen] == 0 and sizes[best] > 0:
            refused.append(part)
        found = verdict.evidence(part, {name: each[_CRPS] for name, each in scores.items()}, chosen)
        for row, each in zip(found, scores.values(), strict=True):
            rows.append(row | {"log_score_gain": float((current - each)[kind].mean())})
        errors = replace(errors, **answers[chosen])
        current = scores[chosen]
    return errors, rows, refused
