"""Ridge weights: read, chosen by cross-validation in time order, and traced along a path."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesnar.core.regression.design import Design
from bayesnar.core.regression.gram import Gram, weighted_gram, weighted_target
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import factorise
from bayesnar.core.regression.weighting import Weighting
from bayesnar.data import arguments
from bayesnar.exceptions import BayesNARWarning, InputError, Option, Phrase, RidgeBiasWarning
from bayesnar.frequentist.estimators.gls_steps import weighting_of
from bayesnar.frequentist.estimators.routes import checked_estimate, fit_route
from bayesnar.frequentist.estimators.solution import Solution, unweighted
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray
from bayesnar.support.splits import Split, expanding_window

_FOLDS = 4
_HELD_OUT = 0.4
_FEWEST_PERIODS = 20
"""For cross-validation, which then has two periods in each test set."""
_GRID = 10.0 ** np.arange(-4, 2.01, 0.5)
"""The values of λ that are tried, as multiples of a block's information."""
_LIGHT = 1e-2
"""This share of a block's information shrinks a lone coefficient by 1%."""
# A bias of a third of a standard error takes a 95% interval's coverage below 94%.
_TOLERABLE_BIAS = 1 / 3


def read_ridge(ridge: Any, spec: Specification, keyword: str) -> dict[str, float]:
    """Return λ for each block that the model has. `keyword` is the text that the caller takes.

    If there are edges, a number is for them alone. Unless they get one, they are left out: they
    then have the lasso, or the horseshoe.
    """
    present = spec.penalised
    keys = [term.name for term in spec.mean.terms if term.penalised]
    if isinstance(ridge, str):
        raise InputError(f"ridge must be a number, a dict or {keyword!r}; got {ridge!r}.")
    if spec.mean.edges:
        name = spec.edges.name
        if not isinstance(ridge, Mapping):
            ridge = {} if ridge is None else {name: arguments.number(ridge, "ridge", least=0)}
        present = [block for block in present if block != name or name in ridge]
    if not isinstance(ridge, Mapping):
        return dict.fromkeys(
            present, 0.0 if ridge is None else arguments.number(ridge, "ridge", least=0)
        )
    given = {
        arguments.choice(block, "A key of ridge", keys): arguments.number(
            weight, f"ridge[{block!r}]", least=0
        )
        for block, weight in ridge.items()
    }
    return {block: given.get(block, 0.0) for block in present}


def penalty_of(
    spec: Specification, ridge: Mapping[str, float], strengths: FloatArray | None = None
) -> Penalty:
    """Return T·M, with the `strengths` of partial pooling; without them, a solve learns them."""
    weights = np.array([ridge.get(block, 0.0) for block in spec.layout.blocks])
    diagonal = len(spec.design.periods) * weights[spec.layout.regressor_of]
    spans = tuple(spec.layout.spans[k] for k in spec.partly_pooled)
    if strengths is None:
        return Penalty(diagonal, spans, np.ones(len(spans)), learning=bool(spans))
    return Penalty(diagonal, spans, strengths)


def shrinkage(solution: Solution) -> FloatArray:
    """Return P⁻¹ T M θ̂, which estimates how far the ridge shrinks each coefficient towards 0."""
    centred_bias = solution.solver.solve(solution.penalty.ridge * solution.coefficients)
    return np.asarray(solution.design.uncentring[0] @ centred_bias)


def bias_warnings(
    spec: Specification, solution: Solution, std_errors: FloatArray
) -> list[BayesNARWarning]:
    """Return a warning if the shrinkage is not small beside the standard errors."""
    if not solution.penalty.ridge.any():
        return []
    ratios = np.abs(shrinkage(solution)) / np.maximum(std_errors, 1e-300)
    sizes = {block: ratios[spec.layout.members(block)].mean() for block in spec.penalised}
    worst = max(sizes, key=lambda block: sizes[block])
    if sizes[worst] < _TOLERABLE_BIAS:
        return []
    # No ridge matches the prior of a coefficient that must be positive.
    posterior = Phrase(", or ", Option("sample", python="sample(ridge=...)"))
    has_twin = not (spec.partly_pooled or spec.positive[solution.penalty.ridge > 0].any())
    return [
        RidgeBiasWarning(
            f"The ridge shrinks {worst} by about {sizes[worst]:.2g} standard errors on average. "
            "Its intervals ignore that bias and hold only while λ√T is small; use a smaller ridge "
            "for inference",
            posterior if has_twin else "",
            ".",
        )
    ]


@dataclass(frozen=True, eq=False)
class _Fold:
    """Normal equations from the training periods of a split, and its test set."""

    train: Specification
    weighting: Weighting
    gram: Gram
    target: FloatArray
    test: Design
    test_weighting: Weighting
    strengths: FloatArray

    def score(self, ridge: Mapping[str, float]) -> float:
        design = self.train.design
        solver = factorise(
            self.gram, penalty_of(self.train, ridge, self.strengths), design.layout.node_of
        )
        coefficients = self.test.centre(design.uncentre(solver.solve(self.target)))
        return float(self.test_weighting.distances(self.test.residuals(coefficients)).sum())


def _information(spec: Specification, weighting: Weighting) -> dict[str, float]:
    """Return each block's typical diagonal of H/T: the λ that would halve a lone coefficient."""
    diagonal = weighted_gram(spec.design, weighting).matrix.diagonal() / len(spec.design.periods)
    by_block = {block: diagonal[spec.layout.members(block)] for block in spec.penalised}
    return {
        block: float(np.exp(np.log(each[each > 0]).mean())) if np.any(each > 0) else 1.0
        for block, each in by_block.items()
    }


def _light_ridge(spec: Specification, method: str) -> dict[str, float]:
    """Return a ridge that barely shrinks, yet makes every model identified."""
    design = spec.design
    variance = 1.0 if method == "ols" else float(np.square(design.response).mean())
    return {
        block: _LIGHT * each
        for block, each in _information(spec, unweighted(design, variance)).items()
    }


def cross_validate(spec: Specification, method: str) -> dict[str, float]:
    """Choose λ for each block by one-step errors on later periods, weighted as the fit weighs.

    The last 40% of the periods form four test sets, each predicted from all that precedes it.
    The blocks are searched in turn, on a grid of half-decades, until none moves.
    """
    periods = spec.design.periods
    if len(periods) < _FEWEST_PERIODS:
        raise InputError(
            Option("ridge", "cv"),
            f" needs at least {_FEWEST_PERIODS} periods; there are {len(periods)}. Give a number.",
        )
    cuts = np.round(len(periods) * np.linspace(1 - _HELD_OUT, 1, _FOLDS + 1)).astype(int)
    splits = expanding_window(periods, np.diff(cuts).tolist())
    folds = [_fold(spec, method, split) for split in splits]
    last = folds[-1]
    scale = _information(last.train, last.weighting)

    scores: dict[tuple[int, ...], float] = {}

    def ridge_at(point: tuple[int, ...]) -> dict[str, float]:
        return {
            block: float(scale[block] * _GRID[i]) for block, i in zip(scale, point, strict=True)
        }

    def score(point: tuple[int, ...]) -> float:
        if point not in scores:
            scores[point] = sum(fold.score(ridge_at(point)) for fold in folds)
        return scores[point]

    best = min(((i,) * len(scale) for i in range(_GRID.size)), key=score)
    while True:
        before = best
        for axis in range(len(scale)):
            line = ((*best[:axis], i, *best[axis + 1 :]) for i in range(_GRID.size))
            best = min([best, *line], key=score)
        if best == before:
            return ridge_at(best)


def _fold(spec: Specification, method: str, split: Split) -> _Fold:
    train = spec.head(split.origin)
    try:
        train.check()
    except InputError as error:
        raise InputError(
            Option("ridge", "cv"), f" starts from the first {split.origin} periods. ", error
        ) from None
    solution, errors = checked_estimate(
        train, fit_route(train, method), penalty_of(train, _light_ridge(train, method))
    )
    design = solution.design
    weighting = solution.weighting
    test = spec.head(split.stop).within(np.arange(split.stop) >= split.origin).design
    return _Fold(
        train=train,
        weighting=weighting,
        gram=weighted_gram(design, weighting),
        target=weighted_target(design, weighting),
        test=test,
        test_weighting=weighting_of(test, errors, method),
        strengths=solution.penalty.strengths,
    )


def path(
    spec: Specification, solution: Solution, ridge: Mapping[str, float]
) -> tuple[FloatArray, FloatArray]:
    """Return multiples of a ridge, and the coefficients at each, with the weights held fixed.

    Without a ridge, the multiples are of one λ for all blocks.
    """
    design = solution.design
    weighting = solution.weighting
    multiples = 10.0 ** np.linspace(-3, 3, 37)
    if not any(ridge.values()):
        multiples = multiples * min(_information(spec, weighting).values(), default=1.0) / 10
        ridge = dict.fromkeys(ridge, 1.0)
    gram = weighted_gram(design, weighting)
    penalty = penalty_of(spec, ridge).ridge
    target = weighted_target(design, weighting)
    centred = [
        factorise(
            gram, replace(solution.penalty, ridge=each * penalty), design.layout.node_of
        ).solve(target)
        for each in multiples
    ]
    return multiples, design.uncentre(np.array(centred))
