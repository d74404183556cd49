"""A calibration's data-generating process: its panels, and the truth that intervals must hold."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesnar.bayes.posterior_state import PosteriorState
from bayesnar.core.regression.gram import Gram, weighted_gram
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import solve_what_is_identified
from bayesnar.data import arguments
from bayesnar.diagnostics.intervals.methods import Settings
from bayesnar.diagnostics.truth import read_truth
from bayesnar.exceptions import InputError, Option
from bayesnar.families.choices import NORMAL
from bayesnar.frequentist import misspecification
from bayesnar.frequentist.bootstrap.state import BootstrapState, fit_behind
from bayesnar.frequentist.checks import residuals as checks
from bayesnar.frequentist.covariance.clusters import is_short_and_wide
from bayesnar.frequentist.estimators import glm
from bayesnar.frequentist.estimators.base import FitRoute
from bayesnar.frequentist.estimators.gls_steps import weighting_of
from bayesnar.frequentist.estimators.routes import fit_route
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.resampling import Resampler, check_scheme
from bayesnar.model import NAR, specification_of
from bayesnar.noise.exact_likelihood import completed
from bayesnar.noise.family_errors import FamilyErrors
from bayesnar.results.process import Process
from bayesnar.results.process_state import ProcessState
from bayesnar.results.result_state import ResultState
from bayesnar.spec.combinations import refuse_with_edges
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, Matrix
from bayesnar.support.faces import face_of

_LONG_RUN_PANELS = 200
"""These leave an error of a fourteenth of one panel's standard error."""
_AT_ONCE = 10
_MOST_CELLS = 2_000_000
"""Of the panels that are held in memory together."""


@dataclass(frozen=True, eq=False)
class DataGeneratingProcess:
    """A simulator, the model that is fitted to its panels, and that model's true coefficients."""

    resampler: Resampler
    spec: Specification
    truth: FloatArray


def dgp_of_result(
    result: FitState | BootstrapState | PosteriorState, scheme: str | None, settings: Settings
) -> DataGeneratingProcess:
    """Return the process in which a result's estimates drive the recursion."""
    spec = result.spec
    if scheme is None:
        suits_runs = not (spec.mean.edges or is_short_and_wide(spec))
        has_runs = suits_runs and _is_serially_correlated(result, settings)
        scheme = "block" if has_runs else "residual"
    check_scheme(scheme, result.spec)
    resampler = result.resampler(scheme)
    truth = spec.report(result.process_values, {})
    if scheme == "block":
        refuse_with_edges(spec.mean, Option("scheme", "block"))
        if spec.partly_pooled and spec.family == NORMAL:
            resampler = _keeping_the_pooling(resampler, settings.method)
        truth = spec.limited(spec.report(_pseudo_true(resampler, settings.method), {}))
    return DataGeneratingProcess(resampler, spec, truth[: spec.source.size])


def _is_serially_correlated(result: ResultState, settings: Settings) -> bool:
    try:
        fit = fit_behind(result) or settings.fit(result.spec)
        if fit.errors.family != NORMAL:
            return misspecification.serial_finding(fit.spec, fit.innovations) is not None
        return checks.serial_p_value(fit) <= checks.LEVEL
    except InputError:  # Only a prior identifies the model, or its simulation is refused later.
        return False


def _keeping_the_pooling(resampler: Resampler, method: str) -> Resampler:
    """Return the simulator whose nodes differ, in the long run, as the partly pooled estimates do.

    Runs of residuals still hold what pooling took away, and would put it back as if it were true.
    """
    spec = resampler.spec
    coefficients = resampler.coefficients
    design = spec.design
    centred = design.centre(coefficients)
    step = design.centre(_pseudo_true(resampler, method, _LONG_RUN_PANELS // 5)) - centred
    for span in (spec.layout.spans[k] for k in spec.partly_pooled):
        centred[span] -= step[span] - step[span].mean()
    return resampler.driven_by(design.uncentre(centred))


def _pseudo_true(resampler: Resampler, method: str, panels: int = _LONG_RUN_PANELS) -> FloatArray:
    """Return what least squares estimates in the long run, from many panels taken together.

    Serially correlated errors are correlated with the lags, so that is not the coefficients of the
    recursion, but their pseudo-true value.
    """
    design = resampler.spec.design
    rng = np.random.default_rng(0)
    errors = resampler.errors
    route = fit_route(resampler.spec, "ml" if resampler.at_peak else "egls")
    if route.is_joint:
        panels = min(panels, _MOST_CELLS // design.response.size + 2)
        return _pseudo_true_by_likelihood(resampler, route, rng, panels)
    weighting = weighting_of(design, errors, method if errors.family == NORMAL else "ols")
    centred = design.centre(resampler.coefficients)
    score = np.zeros(design.layout.size)

    def equations(panel: FloatArray) -> tuple[Matrix, FloatArray]:
        each = design.with_series(np.ascontiguousarray(panel))
        residuals = each.residuals(centred)
        if isinstance(errors, FamilyErrors):
            each = glm.linearised(errors.point(each, centred))[0]
            residuals = each.residuals(centred)
        elif method != "ols":
            conditional_sd = errors.conditional_sd(residuals, each.gaps)
            if conditional_sd is not None:
                each = each.scaled(1 / conditional_sd)
                residuals = residuals / conditional_sd
        gram = weighted_gram(each, weighting)
        matrix = gram.matrix if gram.correction is None else gram.dense()
        return matrix, each.project(weighting.apply(residuals))

    matrix: Matrix = 0
    for _ in range(panels // _AT_ONCE):
        for part, panel_score in map(equations, resampler.panels(rng, _AT_ONCE)):
            matrix = matrix + part
            score = score + panel_score
    total = Gram(matrix)
    scale = np.where(total.matrix.diagonal() > 0, total.matrix.diagonal(), 1.0)
    step = solve_what_is_identified(total, score, scale, design.layout.node_of)[0]
    return design.uncentre(centred + step)


def _pseudo_true_by_likelihood(
    resampler: Resampler, route: FitRoute, rng: np.random.Generator, panels: int
) -> FloatArray:
    """The same for an estimate that needs Σ̂ too. The panels are laid end to end."""
    design = resampler.spec.design
    errors = resampler.errors
    designs = [design.with_series(np.ascontiguousarray(y)) for y in resampler.panels(rng, panels)]
    start = design.centre(resampler.coefficients)
    designs = [completed(each, start, errors, rng) for each in designs]
    long = replace(
        design.take(np.tile(np.arange(len(design.periods)), panels)),
        response=np.vstack([each.response for each in designs]),
        fields=tuple(map(np.vstack, zip(*(each.fields for each in designs), strict=True))),
    )
    solution = route.estimate_from(start, long, errors, Penalty(np.zeros(start.size)))[0]
    return design.uncentre(solution.coefficients)


def _default_model(process: ProcessState, periods: int) -> NAR:
    """Return the model that suits a process, with standard normal covariates."""
    rng = np.random.default_rng(0)
    shape = (periods, len(process.nodes))
    exog = {name: rng.standard_normal(shape) for name in process.covariates} or None
    exposure = process.data.exposure if process.mean.link else None
    # A block is shared as the model's default has it, unless the process says otherwise.
    varying = np.array(process.dynamics.regressors.blocks)[np.ptp(process.values, axis=1) > 0]
    grouped = [name for name, level in process.mean.pooling.items() if level == "group"]
    return NAR(
        face_of(Process, process).simulate(periods, exog=exog, seed=0),
        face_of(Process, process).network,
        exog=exog,
        exposure=None if exposure is None else pd.Series(exposure[-1], process.nodes),
        **process.errors.arguments(estimate_all=True),
        pooling=dict.fromkeys([*varying.tolist(), *grouped], "node"),
        **process.mean.options(),
    )


def dgp_of_process(
    process: ProcessState, scheme: str | None, model: NAR | None, periods: int | None
) -> DataGeneratingProcess:
    """Return a simulator of the process, with the covariates and gaps of `model`."""
    arguments.choice(scheme or "parametric", "scheme, for a process,", ["parametric"])
    if model is None:
        model = _default_model(
            process, arguments.count(200 if periods is None else periods, "periods")
        )
    elif periods is not None:
        raise InputError("Give model= or periods=, not both.")
    spec = specification_of(model)
    if not spec.nodes.equals(process.nodes):
        raise InputError("The model and the process must have the same nodes in the same order.")
    covariates = replace(spec.panel.covariates, named=process.named)
    names = process.covariates
    values = covariates.select(names) if len(names) else covariates.values[:0]
    generating = replace(
        spec,
        panel=replace(spec.panel, covariates=replace(covariates, names=names, values=values)),
        networks=dict(process.data.networks),
        mean=process.mean,
        pooling=dict.fromkeys(process.mean.pooling, "node"),
    )
    coefficients = generating.layout.gather(process.values)
    truth = read_truth(face_of(Process, process), spec.catalogue, [spec])[: spec.source.size]
    return DataGeneratingProcess(
        Resampler(generating, coefficients, process.errors, "parametric"), spec, truth
    )
