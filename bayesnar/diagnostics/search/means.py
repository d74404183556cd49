"""Search for the mean: answer one question at a time, until no answer changes."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from bayesnar.diagnostics.search import questions, seasons, verdict
from bayesnar.diagnostics.search.family_scoring import FamilyScorer
from bayesnar.diagnostics.search.horizon import Horizon
from bayesnar.diagnostics.search.questions import Question
from bayesnar.diagnostics.search.recipe import Recipe
from bayesnar.diagnostics.search.scoring import Pool, Scorer
from bayesnar.families.choices import NORMAL
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.support.splits import Split

_MOST_SWEEPS = 4
_CAUTION_FOR_ALL = 4.0
"""Among so many questions, some answers win by chance. So together they must win clearly."""
_LARGE_GAIN = 0.05
"""Chance seldom gains this share of the score, so such a gain need only be half as clear."""


@dataclass
class _Search:
    """`answers` holds, by question, the name and the recipe of each answer given so far."""

    whole: Specification
    scorer: Scorer | FamilyScorer
    about_terms: list[Question]
    steps: int
    answers: dict[str, tuple[str, Recipe]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._leaves_enough = cache(partial(questions.leaves_enough, self.whole))

    def recipe(self) -> Recipe:
        """Return the sum of the answers, in an order that does not depend on the search's path."""
        names = [each.name for each in self.about_terms]
        names += sorted(self.answers.keys() - names)
        return sum((self.answers[n][1] for n in names if n in self.answers), Recipe())

    def _questions(self) -> Iterator[Question]:
        for each in self.about_terms:
            added = {name for name, (answer, _) in self.answers.items() if answer != "none"}
            if each.follows is None or added & {each.follows, each.name}:
                yield each
        yield from questions.about_pooling(self.whole, self.recipe(), self.steps)

    def sweep(self, only: list[Question] | None = None, moving: bool = True) -> list[verdict.Row]:
        """Ask every question once, or `only` some, given the answers to the others."""
        rows = []
        for question in only or self._questions():
            before = self.answers.get(question.name)
            losses = {}
            sizes: dict[str, int] = {}
            for name, part in question.answers.items():
                self.answers[question.name] = name, part
                recipe = self.recipe()
                found = self._losses(recipe)
                if found is not None:
                    losses[name] = found
                    sizes[name] = len(sizes) if question.in_order else self.scorer.size(recipe)
            chosen = before[0] if before else next(iter(question.answers))
            if moving and losses:
                least = max(question.least, self.scorer.resolution)
                chosen = verdict.simplest_of_best(
                    losses, sizes, question.caution, least, self.scorer.unit
                )
                if question.entry and "none" in losses:
                    pair = {name: losses[name] for name in ("none", chosen)}
                    chosen = verdict.simplest_of_best(pair, sizes, question.entry)
            self.answers[question.name] = chosen, question.answers[chosen]
            if len(losses) > 1:
                rows += verdict.evidence(
                    question.name, losses, chosen, self.scorer.measure, self.scorer.unit
                )
        return rows

    def drop_if_chance(self) -> None:
        """Go back to the first lags alone, unless the further regressors beat them clearly."""
        rich = self.scorer.losses(self.recipe())
        answers = self.answers
        self.answers = answers | {each.name: ("none", Recipe()) for each in self.about_terms}
        self.sweep(questions.about_pooling(self.whole, self.recipe(), self.steps))
        plain = self.scorer.losses(self.recipe())
        if plain is None or rich is None or _is_clear_gain(plain, rich, self.scorer.unit):
            self.answers = answers

    def _losses(self, recipe: Recipe) -> FloatArray | None:
        dropping = Recipe(recipe.own, recipe.network[-1:], exog=recipe.exog)
        return self.scorer.losses(recipe) if self._leaves_enough(dropping) else None


def _is_clear_gain(plain: FloatArray, rich: FloatArray, unit: float | None) -> bool:
    is_large = plain.mean() - rich.mean() > _LARGE_GAIN * (unit or plain.mean())
    caution = _CAUTION_FOR_ALL / 2 if is_large else _CAUTION_FOR_ALL
    losses = {"plain": plain, "rich": rich}
    return verdict.simplest_of_best(losses, {"plain": 0, "rich": 1}, caution) == "rich"


def choose_mean(
    whole: Specification, spec: Specification, nodes: IntArray, splits: list[Split], steps: int
) -> tuple[Recipe, list[verdict.Row]]:
    """Return the recipe that scores best at some `nodes`, and the evidence.

    `spec` is the part of the `whole` model that the periods before the first origin can estimate.
    """
    origin = splits[0].origin
    constant = spec.regressors.constant_block
    intercepts = Recipe(pooling=((constant, whole.pooling[constant]),))
    scorer: Scorer | FamilyScorer
    if spec.family == NORMAL:
        pool = Pool.build(spec, [intercepts], nodes, splits, steps)
        scorer = Scorer(pool, np.ones(pool.used.shape)).reweighted(intercepts)
        errors = (scorer.residuals(intercepts)[0] / scorer.sd)[:origin]
    else:
        scorer = FamilyScorer(spec, Horizon(steps, splits, spec.used))
        errors = scorer.early_errors(intercepts)
    periods = seasons.propose(spec.panel.timeline, errors)
    asked = questions.about_terms(spec, periods, origin, steps)
    if isinstance(scorer, Scorer):
        parts = [part for question in asked for part in question.answers.values()]
        scorer = replace(scorer, pool=Pool.build(spec, parts, nodes, splits, steps))
    search = _Search(whole, scorer, asked, steps)
    search.answers[f"pooling of {constant}"] = whole.pooling[constant], intercepts
    search.sweep()
    search.scorer = search.scorer.reweighted(search.recipe())
    for _ in range(_MOST_SWEEPS):
        before = search.recipe()
        search.sweep()
        if search.recipe() == before:
            break
    search.drop_if_chance()
    return search.recipe(), search.sweep(moving=False)
