"""Checks of a fit's residuals, with p-values by simulation from the fit itself.

Asymptotic versions of these tests lose their level once N is not small beside T, because every
node has coefficients of its own. Simulation allows for that. Each check also has a null that
keeps the other faults, so that one fault does not set them all off.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from bayesnar.core.regression.design import Design
from bayesnar.core.regression.gram import GramBuilder
from bayesnar.data import arguments
from bayesnar.exceptions import InputError, SmallSampleWarning, warn
from bayesnar.frequentist.bootstrap.base import FAILURES
from bayesnar.frequentist.estimators.gls_steps import solve
from bayesnar.frequentist.estimators.solution import unweighted
from bayesnar.frequentist.fit_state import FitState
from bayesnar.noise.exact_likelihood import completed
from bayesnar.noise.structure import Structure, structure_of
from bayesnar.support.arrays import FloatArray, Seed
from bayesnar.support.resources import one_thread, progress_bar

LEVEL = 0.05

_SERIAL_LAGS = 4
PANELS_AT_ONCE = 20
"""Another number would give other p-values for the same seed."""


def _serial_correlation(residuals: FloatArray) -> FloatArray:
    """Return the mean over nodes of the autocorrelation at each of the first lags."""
    unit = residuals / np.linalg.norm(residuals, axis=0)
    lags = range(1, min(_SERIAL_LAGS, len(unit) - 1) + 1)
    return np.array([np.vdot(unit[lag:], unit[:-lag]) / unit.shape[1] for lag in lags])


def _whiten(
    errors: Structure, residuals: FloatArray, design: Design, rng: np.random.Generator
) -> FloatArray:
    """Return Σ^(-1/2) e, by the symmetric root so that columns still belong to nodes."""
    covariance = errors.covariance()
    scale = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    filled = errors.complete(residuals, errors.weighting(design.gaps), rng)
    return np.asarray((filled / scale) @ ((vectors / np.sqrt(values)) @ vectors.T))


def _shape_statistics(white: FloatArray) -> FloatArray:
    """Return the RMS correlation, the sd of log standard deviations, and the excess kurtosis.

    The first two use each period's direction alone, which heavy tails do not change.
    """
    nodes = white.shape[1]
    directions = white / np.linalg.norm(white, axis=1, keepdims=True)
    norms = np.linalg.norm(directions, axis=0)
    unit = directions / norms
    squares = np.square(unit.T @ unit).sum() - nodes
    standard = np.square(white) / np.square(white).mean(axis=0)
    return np.array(
        [
            np.sqrt(max(squares, 0) / max(nodes * (nodes - 1), 1)),
            np.log(norms).std(),
            np.square(standard).mean() - 3,
        ]
    )


def _drift_in_variance(ranks: FloatArray) -> float:
    """Return how far the periods' sizes, as centred ranks, cluster or drift."""
    unit = ranks / np.linalg.norm(ranks)
    cusum = np.square(np.cumsum(unit)).mean()
    return float(6 * cusum + len(unit) * max(float(unit[1:] @ unit[:-1]), 0.0) ** 2)


def _standardised(values: FloatArray) -> FloatArray:
    """Return each row's mean squared score, among all rows; the first is the observed one."""
    sd = values.std(axis=0)
    scores = (values - values.mean(axis=0)) / np.where(sd > 0, sd, 1)
    return np.asarray(np.square(scores).mean(axis=1))


def _simulate(
    fit: FitState, draw: Callable[[], FloatArray], count: int, advance: Callable[[], object]
) -> list[FloatArray]:
    rows = []
    for _ in range(count):
        try:
            rows.append(draw())
        except FAILURES as error:
            raise InputError(
                "The checks cannot be simulated: a replicate of this fit was singular or "
                "overflowed.",
                fit.simplifications,
            ) from error
        advance()
    return rows


def _dynamic_checks(
    fit: FitState, count: int, rng: np.random.Generator, advance: Callable[[], object]
) -> tuple[FloatArray, FloatArray]:
    """Simulate serial correlation and the OLS-EGLS gap under the wild bootstrap."""
    design = fit.spec.design
    errors = structure_of(fit.errors)
    variance = float(np.square(fit.residuals).sum() / design.gaps.nobs)
    weightings = unweighted(design, variance), errors.weighting(design.gaps)
    penalty = fit.penalty_as_prior()
    builders = [GramBuilder(each.base) for each in weightings]
    slope_regressors = len(design.fields) - 1 if design.regressors.constant else len(design.fields)
    slopes = design.layout.regressor_of < slope_regressors
    resampler = fit.resampler("wild")

    def measure(each: Design) -> FloatArray:
        each = completed(each, design.centre(fit.free), errors, rng)
        ols, gls = (
            solve(each, w, penalty, builder=b) for w, b in zip(weightings, builders, strict=True)
        )
        by_period = np.zeros((each.periods[-1] - each.periods[0] + 1, each.layout.nodes))
        by_period[each.periods - each.periods[0]] = (ols if fit.method == "ols" else gls).residuals
        return np.concatenate(
            [(ols.coefficients - gls.coefficients)[slopes], _serial_correlation(by_period)]
        )

    def measure_panel(panel: FloatArray) -> FloatArray:
        return measure(design.with_series(panel))

    def simulated_rows() -> Iterator[FloatArray]:
        for start in range(0, count, PANELS_AT_ONCE):
            panels = resampler.panels(rng, min(PANELS_AT_ONCE, count - start))
            yield from map(measure_panel, panels)

    rows = simulated_rows()
    values = np.array([measure(design), *_simulate(fit, lambda: next(rows), count, advance)])
    gap = np.full(count + 1, np.nan)
    if errors.common_variance is None and slopes.any():
        # A fault in the mean moves all nodes alike, along a direction that single entries hide.
        differences = values[:, : slopes.sum()]
        term = design.layout.regressor_of[slopes]
        means = differences @ np.equal.outer(term, np.unique(term))
        means = (means - means.mean(axis=0)) / np.maximum(means.std(axis=0), 1e-300)
        gap = (_standardised(differences) + _standardised(np.linalg.svd(means, False)[0])) / 2
    return _standardised(values[:, slopes.sum() :]), gap


def _shape_checks(
    fit: FitState, count: int, rng: np.random.Generator, advance: Callable[[], object]
) -> FloatArray:
    """Simulate the whitened residuals' shape under the model's errors, with a new Σ̂ each time."""
    solution = fit.solution.uncorrected
    errors = structure_of(fit.errors.steady)
    design = solution.design

    def measure(residuals: FloatArray) -> FloatArray:
        return _shape_statistics(
            _whiten(errors.estimate(residuals, design.gaps), residuals, design, rng)
        )

    def draw() -> FloatArray:
        noise = errors.draw(rng, len(design.periods)) * design.gaps.mask
        absorbed = solution.solver.solve(design.project(solution.weighting.apply(noise)))
        return measure(solution.weighting.purged(noise - design.predict(absorbed)))

    values = np.array([measure(fit.innovations), *_simulate(fit, draw, count, advance)])
    values[:, np.abs(values).max(axis=0) < 1e-10] = np.nan
    return values


def _time_check(fit: FitState, count: int, rng: np.random.Generator) -> FloatArray:
    """Shuffle the periods, whose sizes are exchangeable if the variance is constant."""
    gaps = fit.spec.design.gaps
    distances = structure_of(fit.errors).weighting(gaps).distances(fit.innovations)
    sizes = distances / gaps.observed.sum(axis=1)
    ranks = np.argsort(np.argsort(sizes)) - (sizes.size - 1) / 2
    return np.array(
        [
            _drift_in_variance(ranks),
            *(_drift_in_variance(rng.permutation(ranks)) for _ in range(count)),
        ]
    )


def serial_p_value(fit: FitState) -> float:
    """Run the check of serial correlation alone."""
    statistics = _dynamic_checks(fit, 199, np.random.default_rng(0), lambda: None)[0]
    return float(np.mean(statistics >= statistics[0]))


def diagnose(fit: FitState, count: int, seed: Seed, progress: bool) -> pd.DataFrame:
    """Return the table of checks."""
    rng = np.random.default_rng(arguments.entropy(seed))
    periods, nodes = fit.spec.design.response.shape
    with one_thread(nodes), progress_bar(2 * count, "Checks", progress) as bar:
        correlation, variances, tails = _shape_checks(fit, count, rng, bar.update).T
        serial, gap = _dynamic_checks(fit, count, rng, bar.update)
        values = np.array(
            [serial, correlation, variances, _time_check(fit, count, rng), tails, gap]
        )
    if periods < nodes:
        warn(
            SmallSampleWarning(
                f"With {nodes} nodes and only {periods} periods, the fit that these checks "
                "simulate from is itself rough, so their p-values are approximate."
            )
        )
    return tabulate(values[:, 0], values[:, 1:], _remedies(fit))


def _remedies(fit: FitState) -> dict[str, str]:
    """Return, for each check, the changes that this fit takes and has not got."""
    errors = fit.errors
    jackknife = {"cov='jackknife'": fit.cov.kind != "jackknife"}
    sigma = errors.parameters.get("sigma")
    has_one_sigma = sigma is not None and not sigma.dims
    by_node = "errors='diagonal'" if errors.name == "iid" else "node_variances=True"
    takes_volatility = not (errors.has_volatility or fit.spec.mean.time_effects)
    is_normal = not errors.tails.parameters
    offers = {
        "serial correlation": {"more lags": True} | jackknife,
        "cross-sectional correlation": {"other errors=": True} | jackknife,
        "unequal variances across nodes": {by_node: has_one_sigma} | jackknife,
        "unequal variances over time": {"Errors(volatility=True)": takes_volatility} | jackknife,
        "heavy tails": {
            "Errors(tails='student')": is_normal,
            "fit('ml')": not is_normal and fit.method != "ml",
        },
    }
    result = {}
    for check, offered in offers.items():
        changes = ", or ".join(change for change, is_open in offered.items() if is_open)
        result[check] = f"use {changes}" if changes else "check the intervals with bn.calibrate"
    return result | {"OLS against EGLS": "check the network, lags and covariates"}


def tabulate(observed: FloatArray, simulated: FloatArray, remedies: dict[str, str]) -> pd.DataFrame:
    """Set each check's statistic against its row of simulated ones. A NaN gets no p-value."""
    beyond = (simulated >= observed[:, None]).sum(axis=1)
    p_values = np.where(np.isfinite(observed), (1 + beyond) / (1 + simulated.shape[1]), np.nan)
    columns = {
        "statistic": observed,
        "expected": simulated.mean(axis=1),
        "p_value": p_values,
        "remedy": np.where(p_values <= LEVEL, list(remedies.values()), ""),
    }
    return pd.DataFrame(columns, pd.Index(list(remedies), name="check"))
