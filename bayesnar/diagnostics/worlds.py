"""The world that a calibration simulates: its panels, and the truth that intervals must hold."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesnar.arrays import FloatArray, Matrix
from bayesnar.bayes.posterior import Posterior
from bayesnar.core.gram import Gram, weighted_gram
from bayesnar.core.solvers import solve_what_is_identified
from bayesnar.data import arguments
from bayesnar.data.errors import SAR, Factor
from bayesnar.diagnostics.methods import Settings
from bayesnar.diagnostics.truth import read_truth
from bayesnar.exceptions import InputError
from bayesnar.frequentist import checks
from bayesnar.frequentist.bootstrap import Bootstrap
from bayesnar.frequentist.estimation import weighting_of
from bayesnar.frequentist.fit import Fit, fit_behind
from bayesnar.frequentist.resampling import SCHEMES, Resampler
from bayesnar.model import NAR, specification_of
from bayesnar.results.process import Process
from bayesnar.results.result import Result
from bayesnar.results.specification import Specification

_LONG_RUN_PANELS, _AT_ONCE = 200, 10


@dataclass(frozen=True, eq=False)
class World:
    """A simulator, the model that is fitted to its panels, and that model's true coefficients."""

    resampler: Resampler
    spec: Specification
    truth: FloatArray


def world_of_result(
    result: Fit | Bootstrap | Posterior, scheme: str | None, settings: Settings
) -> World:
    """Return the world in which a result's estimates drive the recursion."""
    spec = result._spec
    if scheme is None:
        scheme = "block" if _is_serially_correlated(result, settings) else "residual"
    resampler = result._resampler(arguments.choice(scheme, "scheme", SCHEMES))
    truth = result._estimate
    if scheme == "block":
        truth = spec.report(_long_run(resampler, settings.method), {})
    return World(resampler, spec, truth[: spec.source.size])


def _is_serially_correlated(result: Result, settings: Settings) -> bool:
    try:
        fit = fit_behind(result) or settings.fit(result._spec)
        return checks.serial_p_value(fit) <= checks.LEVEL
    except InputError:  # Only a prior identifies the model, or its simulation is refused later.
        return False


def _long_run(resampler: Resampler, method: str) -> FloatArray:
    """Return what least squares estimates in the long run, from many panels taken together.

    Serially correlated errors are correlated with the lags, so that is not the coefficients of the
    recursion. Its own error is a fourteenth of one panel's standard error.
    """
    design, rng = resampler.spec.design, np.random.default_rng(0)
    weighting = weighting_of(design, resampler.errors, method)
    centred, score = design.centre(resampler.coefficients), np.zeros(design.layout.size)
    matrix: Matrix = 0
    for _ in range(_LONG_RUN_PANELS // _AT_ONCE):
        for panel in resampler.panels(rng, _AT_ONCE):
            each = design.with_series(np.ascontiguousarray(panel))
            gram = weighted_gram(each, weighting)
            matrix = matrix + (gram.matrix if gram.correction is None else gram.dense())
            score = score + each.project(weighting.apply(each.residuals(centred)))
    total = Gram(matrix)
    scale = np.where(total.matrix.diagonal() > 0, total.matrix.diagonal(), 1.0)
    move = solve_what_is_identified(total, score, scale, design.layout.node_of)[0]
    return design.uncentre(centred + move)


def _own_model(process: Process, periods: int) -> NAR:
    """Return the model that suits a process, with standard normal covariates."""
    terms, errors, rng = process._dynamics.terms, process._choice, np.random.default_rng(0)
    shape = periods, len(process._nodes)
    exog = {name: rng.standard_normal(shape) for name in process._covariate_names} or None
    if isinstance(errors, SAR | Factor):
        open_values: Any = {"rho": None} if isinstance(errors, SAR) else {"loadings": None}
        errors = replace(errors, sigma=None, **open_values)
    shared = not np.ptp(process._dynamics.block("gamma"), axis=1).any()
    return NAR(
        process.simulate(periods, exog=exog, seed=0),
        process.network,
        exog=exog,
        lags=(terms.own_lags, terms.network_lags),
        intercept=terms.intercept,
        errors=errors,
        pooling={"gamma": "shared" if shared else "node"},
        exog_lag=terms.exog_lag,
    )


def world_of_process(
    process: Process, scheme: str | None, model: NAR | None, periods: int | None
) -> World:
    """Return the world of a process, with the covariates and gaps of `model`."""
    arguments.choice(scheme or "parametric", "scheme, for a process,", ["parametric"])
    if model is None:
        model = _own_model(process, arguments.count(200 if periods is None else periods, "periods"))
    elif periods is not None:
        raise InputError("Give model= or periods=, not both.")
    spec, terms = specification_of(model), process._dynamics.terms
    if not spec.nodes.equals(process._nodes):
        raise InputError("The model and the process must have the same nodes in the same order.")
    covariates = replace(spec.panel.covariates, named=process._covariates is not None)
    values = covariates.values[:0]
    if terms.covariates:
        values = covariates.select(process._covariate_names)
    world = replace(
        spec,
        panel=replace(spec.panel, covariates=replace(covariates, values=values)),
        networks=process._networks,
        terms=terms,
        pooling=dict.fromkeys(spec.pooling, "node"),
    )
    coefficients = world.layout.gather(process._dynamics.values)
    truth = read_truth(process, spec.catalogue, spec)[: spec.source.size]
    return World(Resampler(world, coefficients, process._errors, "parametric"), spec, truth)
