"""What each result estimates, and how far each difference in that moves its estimates.

Every result is set against one baseline, the plain maximum of its model's likelihood. The way from
there to its estimate is taken in steps: its own estimator, then any debiasing, then its prior.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesnar.bayes.posterior_state import PosteriorState
from bayesnar.data.labels import show
from bayesnar.exceptions import InputError, Option, Phrase, silenced
from bayesnar.families.choices import NORMAL
from bayesnar.frequentist.bootstrap.state import fit_behind
from bayesnar.frequentist.estimators.routes import is_weighted_regression
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.run_fit import point_fit
from bayesnar.noise.structure import structure_of
from bayesnar.parts.distributions import Flat
from bayesnar.results.estimates_state import EstimatesState
from bayesnar.results.result_state import ResultState
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray

PARTS = ["likelihood", "debiasing", "prior", "rest"]

_TOPICS = "Errors", "Lags", "Terms", "Coefficients", "Covariates"
_INDEPENDENT = "iid", "diagonal"
_ONE_CALL = Option("method", "ml", python="model.compare()")


class Estimand(NamedTuple):
    """A description of each thing that sets a result's centre, beyond the model."""

    likelihood: str
    debiasing: str
    prior: str


def estimand_of(result: ResultState) -> Estimand:
    """Describe a fit, a bootstrap or a posterior. Equal texts stand for the same thing."""
    fit = fit_behind(result)
    if fit is not None:
        debiased = fit.debias
        likelihood = _criterion(fit)
        priors = [] if fit.edges else _ridge(fit.ridge_as_prior())  # Debiasing undoes it.
    else:
        assert isinstance(result, PosteriorState)
        options = result.options
        debiased = bool(options.debias)
        added_tails = result.law.tails.parameters and not result.spec.structure.tails.parameters
        likelihood = "the likelihood with t errors" if added_tails else "the model's likelihood"
        learns = isinstance(options.ridge, str)
        priors = ["a learned ridge"] if learns else _ridge(result.ridge)
        priors += [f"a horseshoe on {k}" for k, v in result.priors.items() if "Horseshoe" in v]
        chosen = result.own_priors.items()
        priors += [f"a prior on {name}" for name, each in chosen if not isinstance(each, Flat)]
    return Estimand(
        likelihood, "debiased" if debiased else "not debiased", ", ".join(priors) or "weak or none"
    )


def _criterion(fit: FitState) -> str:
    if fit.edges is not None:
        is_same = is_weighted_regression(fit.errors) and fit.errors.name in _INDEPENDENT
        return "the model's likelihood" if is_same else "least squares, node by node"
    if fit.method == "ml" or fit.spec.family != NORMAL:
        return "the model's likelihood"
    if not is_weighted_regression(fit.errors):
        return "least squares, which does not maximise the model's likelihood"
    if fit.method == "ols" and structure_of(fit.errors).common_variance is None:
        return "unweighted least squares"
    return "the model's likelihood"


def _ridge(weights: Mapping[str, float]) -> list[str]:
    return [f"a ridge of {weight:.3g} on {block}" for block, weight in weights.items() if weight]


def _models(results: Mapping[str, EstimatesState]) -> dict[str, ResultState]:
    return {name: each for name, each in results.items() if isinstance(each, ResultState)}


def _grouped(descriptions: Mapping[str, str]) -> str | None:
    """List the results under each description, if there is more than one."""
    owners: dict[str, list[str]] = {}
    for name, description in descriptions.items():
        owners.setdefault(description, []).append(name)
    parts = [f"{', '.join(names)}: {description}" for description, names in owners.items()]
    return "; ".join(parts) if len(parts) > 1 else None


def differences(results: Mapping[str, EstimatesState]) -> list[str]:
    """Say how the results differ in what they estimate, if they do."""
    models = _models(results)
    facts = {name: r.spec.describe() | {"Errors": r.errors.name} for name, r in models.items()}
    lines = [
        f"The models differ in their {topic.lower()} ({listed}), so their intervals need not match."
        for topic in _TOPICS
        if (listed := _grouped({name: each.get(topic, "none") for name, each in facts.items()}))
    ]
    estimands = {name: estimand_of(each)._asdict() for name, each in models.items()}
    parts = [
        f"the {part} ({listed})"
        for part in Estimand._fields
        if (listed := _grouped({name: each[part] for name, each in estimands.items()}))
    ]
    if not parts:
        return lines
    first = Phrase(
        f"These results estimate different things. They differ in {', and in '.join(parts)}. ",
        _ONE_CALL,
        " gives three intervals for one and the same thing.",
    )
    return [first, *lines]


class _Steps:
    """The fits along the way, each found once. Those of the `results` themselves are reused."""

    def __init__(self, results: Mapping[str, ResultState]) -> None:
        fits = filter(None, map(fit_behind, results.values()))
        self._known = {
            (fit.errors.tails.name, fit.method, fit.iterate, fit.debias): fit
            for fit in fits
            if not any(fit.ridge.values())
        }

    def fit(self, spec: Specification, method: str, iterate: bool, debias: bool) -> FitState:
        key = spec.structure.tails.name, method, iterate, debias
        if key not in self._known:
            self._known[key] = point_fit(spec, method, iterate=iterate, debias=debias)
        return self._known[key]

    def parts(self, result: ResultState) -> FloatArray:
        """Return the estimate less the baseline, as one row for each of the `PARTS`."""
        baseline = self.fit(result.spec, "ml", False, False)
        fit = fit_behind(result)
        if fit is not None:
            spec = fit.spec
            method = fit.method
            iterate = fit.iterate
            debias = fit.debias
        else:
            assert isinstance(result, PosteriorState)
            spec = result.sampled_spec
            method = "ml"
            iterate = False
            debias = bool(result.options.debias)
        plain = self.fit(spec, method, iterate, False)
        debiased = self.fit(spec, method, iterate, debias)
        with_prior = result.estimate
        if isinstance(result, PosteriorState) and spec.family == NORMAL:
            with_prior = debiased.estimate + result.original.prior_shifts(plain)
        stops = baseline.estimate, plain.estimate, debiased.estimate, with_prior, result.estimate
        return np.diff(stops, axis=0)


def split_shifts(results: Mapping[str, EstimatesState]) -> pd.DataFrame:
    """Split each estimate's distance from the first result's, in that one's standard errors.

    Only results of the first one's model have such a split, and only if its data identify it.
    """
    (_, first), *others = results.items()
    tables = {}
    if isinstance(first, ResultState):
        same = {
            name: each
            for name, each in _models(results).items()
            if each.spec is first.spec or each.spec.identity == first.spec.identity
        }
        steps = _Steps(same)
        unit = np.where(first.std_errors > 0, first.std_errors, np.nan)
        for name in (name for name, _ in others if name in same):
            if np.array_equal(same[name].estimate, first.estimate, equal_nan=True):
                continue
            try:
                with silenced():
                    parts = (steps.parts(same[name]) - steps.parts(first)) / unit
            except InputError:
                continue
            columns = {"shift": parts.sum(axis=0)} | dict(zip(PARTS, parts, strict=True))
            tables[name] = pd.DataFrame(columns, first.catalogue.rows)
    if not tables:
        index = pd.MultiIndex.from_tuples([], names=["method", "parameter"])
        return pd.DataFrame(index=index, columns=["shift", *PARTS], dtype=float)
    return pd.concat(tables, names=["method"])


def described(shifts: pd.DataFrame, first: EstimatesState, material: float) -> Iterator[str]:
    """Put into words each method's largest shift of a coefficient, and of the errors."""
    count = first.spec.source.size
    told: list[pd.DataFrame] = []
    for method, table in shifts.groupby("method", sort=False):
        table = table.droplevel("method")
        if any(table.equals(each) for each in told):  # An adjusted posterior has the same centre.
            continue
        told.append(table)
        for what, rows in (("a coefficient", table[:count]), ("the errors", table[count:])):
            sizes = rows["shift"].abs().dropna()
            if sizes.empty or sizes.max() < material:
                continue
            row = rows.iloc[int(np.nanargmax(rows["shift"].abs()))].round(1) + 0.0
            parts = [f"{row[name]:+.1f} to the {name}" for name in PARTS[:-1] if row[name]]
            if row["rest"]:
                parts.append(f"{row['rest']:+.1f} to a posterior's mean not being its maximum")
            yield (
                f"In {show(method)}, the largest shift of {what} is at {row.name}: "
                f"{row['shift']:+.1f} standard errors. It owes {', and '.join(parts)}."
            )
