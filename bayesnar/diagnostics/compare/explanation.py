"""Why intervals differ: one detector for each cause, each with the figure that it rests on."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesnar.bayes.checks.convergence import MOST_R_HAT
from bayesnar.bayes.posterior_state import PosteriorState
from bayesnar.data.labels import show
from bayesnar.diagnostics.compare import estimands
from bayesnar.diagnostics.compare.state import ComparisonState
from bayesnar.exceptions import InputError, Option, Phrase, joined
from bayesnar.families.choices import NORMAL
from bayesnar.frequentist.bootstrap.state import BootstrapState, fit_behind
from bayesnar.frequentist.checks import parameter_stability
from bayesnar.frequentist.estimators import penalties
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.misspecification import excess_kurtosis
from bayesnar.frequentist.run_fit import point_fit
from bayesnar.noise.structure import structure_of
from bayesnar.results.display import Prose
from bayesnar.results.estimates_state import pooled
from bayesnar.results.result_state import ResultState
from bayesnar.support.arrays import FloatArray

# A centre that is off by this many standard errors costs a 95% interval one point of coverage.
_MATERIAL_SHIFT = 0.3
_MATERIAL_NARROWING = 0.1
"""The share by which a prior must shrink the standard errors, to be named."""
_DRIFT_LEVEL = 0.005
_HIGH_RADIUS = 0.9
_NEAR_UNIT_RADIUS = 0.98
_FEWEST_DECAYS = 10
"""Between those radii, what counts is T(1 − r): how often the slowest shock dies away in T."""
_MATERIAL_KURTOSIS = 1.0
"""That of t errors with 10 degrees of freedom."""
_MATERIAL_END_ERROR = 0.2
"""The Monte Carlo error of an interval's end, in standard errors, that calls for more draws."""
_SAMPLED_ENTRIES = 40
"""That error is slow to find, so it is averaged over at most this many entries."""
_CALIBRATE = Option("calibrate", python="bn.calibrate")


class Explanation(Prose):
    """Why intervals differ, as `Comparison.explain` returns it.

    It is a string, with one finding on each line.

    Attributes
    ----------
    causes
        The causes that were found, among ``"likelihood"``, ``"debiasing"``, ``"prior"``,
        ``"ridge"``, ``"bias"``, ``"unit root"``, ``"error structure"``, ``"serial correlation"``,
        ``"drift"``, ``"heavy tails"``, ``"convergence"`` and ``"draws"``.
    shifts
        A table by ``method`` and ``parameter``, for results of the first one's model whose
        estimates differ from its. The ``shift`` is that difference, in the first one's standard
        errors. It is the sum of what is due to the ``likelihood``, the ``debiasing`` and the
        ``prior`` (or a ridge), and of the ``rest``: a posterior's mean is not its maximum, and has
        a Monte Carlo error. Under a family other than the normal, ``prior`` includes that rest.

    Examples
    --------
    One node is far noisier than the model allows:

    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y * [1, 1, 1, 5], network, errors="iid")
    >>> bn.compare(model=model.fit(), sandwich=model.fit(cov="sandwich")).explain().causes
    ('error structure',)
    """

    causes: tuple[str, ...] = ()
    shifts: pd.DataFrame


class _Finding(NamedTuple):
    cause: str
    sentence: str


def explain(comparison: ComparisonState) -> Explanation:
    """Describe the disagreement, and run every detector."""
    found: dict[str, str] = {}
    examined: set[int] = set()
    for name, result in comparison.results.items():
        if isinstance(result, ResultState):
            detectors = [_shrinkage, _bias, _unit_root, _structure, _tails, _convergence]
            if id(result.spec) not in examined:  # These two concern the model, not the method.
                examined.add(id(result.spec))
                detectors += [_serial, _drift]
            if "unit root" in found:  # The stability of many draws is slow to find near one.
                detectors.remove(_unit_root)
            for detect in detectors:
                for cause, sentence in detect(name, result):
                    found.setdefault(cause, sentence)
        for cause, sentence in _draws(comparison, name):
            found.setdefault(cause, sentence)
    table = comparison.disagreements()
    of_errors = table["block"].isin(_error_names(comparison))
    shifts = estimands.split_shifts(comparison.results)
    first = next(iter(comparison.results.values()))
    lines = [
        *comparison.differences,
        headline(comparison, table),
        *estimands.described(shifts, first, _MATERIAL_SHIFT),
        *found.values(),
    ]
    causes = [*_differing_parts(comparison, shifts), *found]
    if of_errors.any():
        lines.append(_error_parameters(comparison, table[of_errors]))
    if of_errors.all():
        lines.append(
            Phrase(
                "Agreement is not proof of coverage: the methods can share a fault. ",
                _CALIBRATE,
                " tests them in simulation, and on two halves of these data.",
            )
        )
    else:
        lines.append(
            Phrase(
                "" if causes else "None of the usual causes stands out. ",
                _CALIBRATE,
                " shows which interval holds in simulation, and on these data.",
            )
        )
    text = Explanation(joined("\n", lines))
    text.causes = tuple(causes)
    text.shifts = shifts
    return text


def _differing_parts(comparison: ComparisonState, shifts: pd.DataFrame) -> Iterator[str]:
    """Name the likelihood and the debiasing, where they differ and that moves an estimate."""
    results = (each for each in comparison.results.values() if isinstance(each, ResultState))
    described = [estimands.estimand_of(each) for each in results]
    for part in ("likelihood", "debiasing"):
        differs = len({getattr(each, part) for each in described}) > 1
        if differs and shifts[part].abs().max() > _MATERIAL_SHIFT:
            yield part


def _error_names(comparison: ComparisonState) -> list[str]:
    return [name for each in comparison.results.values() for name in each.spec.structure.reported]


def headline(comparison: ComparisonState, disagreements: pd.DataFrame) -> str:
    """Say whether the coefficients' intervals agree, and where they differ most."""
    error_names = _error_names(comparison)
    table = disagreements[~disagreements["block"].isin(error_names)]
    of_errors = np.isin(comparison.blocks, error_names)
    counted = np.isfinite(comparison.estimates).any(axis=0) & ~of_errors
    of_a_model = isinstance(next(iter(comparison.results.values())), ResultState)
    total = f"{counted.sum()} {'coefficients' if of_a_model else 'quantities'}"
    if table.empty:
        return (
            f"The intervals agree: for all {total}, their ends are within a quarter of the "
            "half-width, or within Monte Carlo error."
        )
    worst = table.iloc[0]
    return (
        f"The intervals differ for {table.index.nunique()} of {total}, and for "
        f"{table.index[table['verdicts_differ']].nunique()} of those on whether zero is excluded. "
        f"The largest gap is at {table.index[0]}, where {show(worst['second'])} is "
        f"{worst['width_ratio']:.2f} times as wide as {show(worst['first'])} and "
        f"{abs(worst['shift']):.1f} standard errors away."
    )


def _error_parameters(comparison: ComparisonState, table: pd.DataFrame) -> str:
    spec = next(iter(comparison.results.values())).spec
    worst = table.iloc[0]
    sentence = (
        f"Apart from the coefficients, the interval of {table.index[0]} is "
        f"{abs(worst['shift']):.1f} standard errors away in {show(worst['second'])}, with "
        f"{worst['width_ratio']:.2f} times the width of {show(worst['first'])}."
    )
    shrinkage = spec.layout.size / spec.design.gaps.nobs / 2
    equations = spec.design.gaps.nobs / np.sum(comparison.blocks == worst["block"])
    explained = shrinkage * np.sqrt(2 * equations)  # In a scale's standard errors.
    if worst["block"] not in spec.structure.scales or explained < abs(worst["shift"]) / 3:
        return sentence
    return (
        f"{sentence} Some shift is expected: a fit takes its errors from residuals that its "
        f"{spec.layout.size} coefficients have shrunk by about {shrinkage:.1%}, which the "
        "bootstrap and the posterior allow for."
    )


def _worst_block(
    result: ResultState, values: FloatArray, others: Sequence[str] = ()
) -> tuple[str, float]:
    """Return the block of slopes, or the one of the `others`, whose mean value is largest."""
    spans = result.catalogue.spans
    parts = {name: values[spans[name]] for name in (*result.spec.penalised, *others)}
    means = {
        name: float(each[np.isfinite(each)].mean())
        for name, each in parts.items()
        if np.isfinite(each).any()
    }
    return max(means.items(), key=lambda pair: abs(pair[1]), default=("", 0.0))


def _by_entry(posterior: PosteriorState, sensitivity: pd.DataFrame) -> FloatArray:
    """Return a table of prior sensitivity with a row, perhaps of NaN, for every entry."""
    count = posterior.spec.source.size
    of_errors = sensitivity[count:].reindex(posterior.catalogue.rows[count:])
    return np.vstack([sensitivity[:count], of_errors])


def _shrinkage(name: str, result: ResultState) -> Iterator[_Finding]:
    fit = fit_behind(result)
    if fit is not None and any(fit.ridge.values()) and fit.edges is None:
        shrinkage = fit.spec.report(np.abs(penalties.shrinkage(fit.solution)), {})
        block, size = _worst_block(
            fit, shrinkage / np.where(fit.std_errors > 0, fit.std_errors, np.nan)
        )
        if size > _MATERIAL_SHIFT:
            yield _Finding(
                "ridge",
                f"The ridge of {show(name)} pulls {block} towards zero by {size:.2f} standard "
                "errors on average. Asymptotic intervals ignore that, and a posterior with the "
                "same ridge is wider.",
            )
    if isinstance(result, PosteriorState) and result.errors.family == NORMAL:
        table = result.original.prior_sensitivity()
        shifts, ratios = _by_entry(result, table).T
        block, shift = _worst_block(result, np.abs(shifts), result.errors.reported)
        narrowed, loss = _worst_block(result, 1 - ratios, result.errors.reported)
        if table["shift"].isna().all():
            yield _Finding(
                "prior",
                f"The prior of {show(name)} is what identifies its {result.spec.layout.size} "
                "coefficients; the data alone do not.",
            )
        elif shift > _MATERIAL_SHIFT or loss > _MATERIAL_NARROWING:
            yield _Finding(
                "prior",
                f"The prior of {show(name)} matters: against a flat one, it moves {block} by "
                f"{shift:.2f} standard errors on average, and narrows {narrowed} by {loss:.0%}.",
            )


def _bias(name: str, result: ResultState) -> Iterator[_Finding]:
    if not isinstance(result, BootstrapState) or result.scheme == "block":
        return
    fit = result.fit
    count = len(result.replicates)
    shrunk = 0.0 if fit.edges else fit.spec.report(penalties.shrinkage(fit.solution), {})
    bias = result.replicates.mean(axis=0) - fit.estimate + shrunk
    block, size = _worst_block(
        result, bias / np.where(result.std_errors > 0, result.std_errors, np.nan)
    )
    if abs(size) > max(_MATERIAL_SHIFT, 3 / np.sqrt(count)):
        yield _Finding(
            "bias",
            f"Small-sample bias: with {len(fit.spec.design.periods)} periods, the replicates of "
            f"{show(name)} put {block} {abs(size):.2f} standard errors too "
            f"{'high' if size > 0 else 'low'} on average. The basic bootstrap interval corrects "
            "for that, and the others do not.",
        )


def _unit_root(name: str, result: ResultState) -> Iterator[_Finding]:
    if not result.spec.regressors.has_linear_bound:
        return None
    stability = result.stability
    periods = len(result.spec.design.periods)
    radius = stability.spectral_radius
    decays = periods * (1 - radius)
    if radius > _NEAR_UNIT_RADIUS or (radius > _HIGH_RADIUS and decays < _FEWEST_DECAYS):
        share = ""
        if stability.probability is not None:
            share = f", and {stability.probability:.0%} of its draws are stable"
        yield _Finding(
            "unit root",
            f"The process is near or past a unit root: the spectral radius of {show(name)} is "
            f"{radius:.3f} over {periods} periods{share}. Estimates are then skewed, which a "
            "normal interval cannot show.",
        )


def _fit_of(result: ResultState) -> FitState | None:
    """Return the fit behind a result; for a posterior, its model's, if the data identify that."""
    try:
        return fit_behind(result) or point_fit(result.spec)
    except InputError:
        return None


def _structure(name: str, result: ResultState) -> Iterator[_Finding]:
    fit = _fit_of(result)
    if fit is not None and fit.sandwich_finding:
        yield _Finding(
            "error structure",
            f"{fit.sandwich_finding} Model-based intervals and the posterior rest on it.",
        )


def _serial(name: str, result: ResultState) -> Iterator[_Finding]:
    fit = fit_behind(result)
    # Shrinkage leaves correlation in the residuals too, and is named as a cause of its own.
    if fit is None or any(fit.ridge.values()):
        try:
            fit = point_fit(result.spec, fit.method if fit else "egls")
        except InputError:
            return
    if finding := fit.serial_finding:
        yield _Finding(
            "serial correlation",
            f"{finding} The jackknife, the block bootstrap and the adjusted posterior allow for "
            "that. The sandwich, the residual bootstrap and the plain posterior do not.",
        )


def _drift(name: str, result: ResultState) -> Iterator[_Finding]:
    fit = _fit_of(result)
    if fit is None:
        return
    try:
        test = parameter_stability.check(fit.dynamic.spec, fit.dynamic.solution)
    except InputError:  # Too short or too large to test.
        return
    if test.p_value <= _DRIFT_LEVEL:
        block = (
            test.summary().sort_values(["p_value", "statistic"], ascending=[True, False]).index[0]
        )
        yield _Finding(
            "drift",
            Phrase(
                f"The coefficients drift, {block} most clearly (p = {test.p_value:.3f} in ",
                Option("constancy", python="fit.constancy()"),
                "). Every interval is then for an average over time, and only those "
                "that rest on blocks of time count the drift as uncertainty. ",
                Option("rolling", python="model.rolling(window)"),
                " shows the paths.",
            ),
        )


def _tails(name: str, result: ResultState) -> Iterator[_Finding]:
    if result.errors.family != NORMAL:
        return
    gaps = result.spec.design.gaps
    excess = excess_kurtosis(
        structure_of(result.errors).weighting(gaps).apply(result.innovations), gaps
    )
    if (
        excess > max(_MATERIAL_KURTOSIS, 4 * np.sqrt(24 / gaps.nobs))
        and not result.law.tails.parameters
    ):
        yield _Finding(
            "heavy tails",
            Phrase(
                f"The residuals have heavy tails: their excess kurtosis is {excess:.1f}, where "
                "normal errors give 0. Intervals for sigma and forecasts that assume normal errors "
                "are then off, and ",
                Option("noise", "student"),
                " gives a narrower posterior for the coefficients.",
            ),
        )


def _convergence(name: str, result: ResultState) -> Iterator[_Finding]:
    if isinstance(result, PosteriorState):
        worst = result.convergence["r_hat"].max()
        if worst > MOST_R_HAT or result.divergences:
            yield _Finding(
                "convergence",
                f"Poor convergence: {show(name)} has an R-hat of up to {worst:.3f} and "
                f"{result.divergences} divergences, so its intervals may not be the posterior's. "
                "Sample longer.",
            )


def _draws(comparison: ComparisonState, name: str) -> Iterator[_Finding]:
    result = comparison.results[name]
    std_errors = comparison.std_errors[list(comparison.results).index(name)]
    varying = np.flatnonzero(std_errors > 0)
    if result.draws is None or not varying.size:
        return
    sample = np.isin(
        np.arange(std_errors.size), varying[:: math.ceil(varying.size / _SAMPLED_ENTRIES)]
    )
    error = float(np.mean(comparison.end_errors(name, sample)[:, sample] / std_errors[sample]))
    if error > _MATERIAL_END_ERROR:
        yield _Finding(
            "draws",
            f"Too few draws: with {len(pooled(result.draws)):,}, the ends of {show(name)} carry a "
            f"Monte Carlo error of {error:.2f} standard errors. Four times as many would halve it.",
        )
