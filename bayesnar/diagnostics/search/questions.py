"""What the search may add to the mean: questions, each with its answers from simple to rich."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from bayesnar.data import labels
from bayesnar.diagnostics.search.recipe import Recipe
from bayesnar.families.choices import NORMAL
from bayesnar.spec.specification import Specification
from bayesnar.terms.calendar import Seasonal, Trend
from bayesnar.terms.fading import Fading
from bayesnar.terms.mean import LAGS
from bayesnar.terms.neighbours import Neighbours

_HALF_LIVES = (3,), (7,), (20,), (3, 20)
_LONG_HALF_LIVES = (60,), (7, 60)
"""A slow drift matters little for the next period, and more with every step."""
_ALWAYS_TRIED = 3
_LONGEST_SHORT_LAG = 6
_HARMONICS = (1, 2, 3, 6)
_ENTRY_OF_CALENDAR = 2.0
_ENTRY_OF_CYCLE = 4.0
"""A cycle that only the data suggest is the best of many, and so must gain more."""
_MOST_PHASES = 12
_MOST_PARTIAL = 7
_LEAST_KEPT = 0.6
"""The share of the equations that a candidate's lags must leave, where there are gaps."""
_PRICE_BY_NODE = 0.0005
"""The share of the score that a regressor must gain by node, to pay for slowing every fit down."""


@dataclass(frozen=True)
class Question:
    """The first of the `answers` adds nothing. It is asked only if the one it `follows` added.

    A richer answer must win by `caution` times the usual margin, and by the share `least`. The
    answers rank by their numbers of coefficients, unless they are listed `in_order`. Any answer
    must beat the first by `entry` times the usual margin.
    """

    name: str
    answers: dict[str, Recipe]
    follows: str | None = None
    caution: float = 1.0
    least: float = 0.0
    in_order: bool = False
    entry: float = 0.0


def about_terms(
    spec: Specification, seasons: list[float], window: int, steps: int
) -> list[Question]:
    """Return the questions about regressors, for a first fit on `window` periods."""
    fading = {
        "half-life " + " and ".join(map(str, each)): Recipe(terms=tuple(map(Fading, each)))
        for each in _HALF_LIVES + (_LONG_HALF_LIVES if steps > 1 else ())
        if max(each) <= window / 3
    }
    # The two lags together tell whether the common mean is rising, which neither does alone.
    common = {"lag 1": Recipe(common=(1,)), "lags 1 and 2": Recipe(common=(1, 2))}
    questions = [
        *(_season(spec, period) for period in seasons),
        Question("fading means", fading),
        Question("common mean", common),
        *_lags(spec, [round(each) for each in seasons], window),
        # Part of a long cycle looks like a trend, and then does more harm with every period.
        Question("trend", {"linear": Recipe(terms=(Trend(),))}, caution=6.0),
        *_covariates(spec),
    ]
    return [replace(each, answers={"none": Recipe()} | each.answers) for each in questions]


def about_pooling(spec: Specification, recipe: Recipe, steps: int) -> list[Question]:
    """Return the questions about who shares the coefficients of a recipe."""
    mean = recipe.mean(spec.mean.exog_lags[0])[0]
    questions = []
    # Outside the normal family, each coefficient by node makes every later fit far slower.
    is_quick = spec.family == NORMAL
    for term in (each for each in mean.terms if is_quick or each.name in LAGS):
        count = len(term.regressors(spec.inputs))
        if term.penalised and 0 < count <= _MOST_PARTIAL:
            # The first answer leaves a block as its own question has it.
            answers = {"shared": Recipe(), "partial": Recipe(pooling=((term.name, "partial"),))}
            question = Question(f"pooling of {term.name}", answers, least=_PRICE_BY_NODE * count)
            if term.name in LAGS and is_quick:
                # A needless partial pooling learns to pool, so for a and b any gain will do.
                question = replace(question, caution=0.0, least=0.0)
            questions.append(question)
    # With a shared intercept, a fading mean stands in for each node's level. That predicts one step
    # as well, but makes a stable process look like a random walk. It pays in short panels, and
    # further ahead where the levels drift.
    name = spec.regressors.constant_block
    answers = {each: Recipe(pooling=((name, each),)) for each in (spec.pooling[name], "shared")}
    question = Question(f"pooling of {name}", answers, in_order=True)
    return [*questions, question if steps > 1 else replace(question, caution=2.0, least=0.02)]


def _season(spec: Specification, period: float) -> Question:
    has_phases = period % 1 == 0 and period <= _MOST_PHASES
    limit = period - 1 if has_phases else period  # All the harmonics would equal the phases.
    seasons = {
        labels.counted(count, "harmonic"): Seasonal(period, count)
        for count in _HARMONICS
        if 2 * count < limit
    }
    if has_phases:
        seasons["each phase"] = Seasonal(period)
    answers = {name: Recipe(terms=(each,)) for name, each in seasons.items()}
    if spec.family == NORMAL:  # The nodes' seasons may cancel in one that they share.
        for name, each in seasons.items():
            answers[f"{name} by node"] = Recipe(terms=(each,), pooling=((each.name, "node"),))
    is_of_calendar = period in spec.panel.timeline.cycles().values()
    entry = _ENTRY_OF_CALENDAR if is_of_calendar else _ENTRY_OF_CYCLE
    return Question(f"season {period:g}", answers, entry=entry)


def _lags(spec: Specification, seasons: list[int], window: int) -> Iterator[Question]:
    always = {*range(2, _ALWAYS_TRIED + 1), *seasons}
    for lag in sorted({*always, *range(2, _LONGEST_SHORT_LAG + 1), *(s + 1 for s in seasons)}):
        own = Recipe(own=(lag,))
        network = Recipe(network=(lag,))
        common = Recipe(common=(lag,))
        answers = {
            "own": own,
            "network": network,
            "own and network": own + network,
            "own and common": own + common,
            "own, network and common": own + network + common,
        }
        if not spec.networks:
            answers = {name: each for name, each in answers.items() if not each.network}
        if lag <= window / 2:
            yield Question(f"lag {lag}", answers, None if lag in always else f"lag {lag - 1}")


def _covariates(spec: Specification) -> Iterator[Question]:
    covariates = spec.panel.covariates
    lag = spec.mean.exog_lags[0]
    if len(covariates.names) and not covariates.static.any():
        yield Question("covariates' lags", {f"{lag} and {lag + 1}": Recipe(exog=(lag + 1,))})
    for name in covariates.names.tolist() if spec.networks else ():
        yield Question(f"neighbours' {name}", {"added": Recipe(terms=(Neighbours(name),))})


def leaves_enough(spec: Specification, recipe: Recipe) -> bool:
    """Say whether the lags leave most equations, and a few at every node, despite the gaps."""
    mean = recipe.mean(spec.mean.exog_lags[0])[0]
    kept = mean.regressors(spec.inputs).usable(spec.panel.y)
    usual = spec.used
    each = kept.sum(axis=0) >= usual.sum(axis=0).clip(max=4)
    return bool(each.all() and kept.sum() >= _LEAST_KEPT * usual.sum())
