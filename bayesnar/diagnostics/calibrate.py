"""Measure each method's coverage on panels simulated from a result or a process."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesnar import replicates
from bayesnar.arrays import Seed
from bayesnar.bayes.posterior import Options, Posterior
from bayesnar.data import arguments
from bayesnar.data.errors import SAR, Factor
from bayesnar.diagnostics.calibration import Calibration
from bayesnar.diagnostics.scores import finite_mean
from bayesnar.diagnostics.trials import Method, Trial, read_methods
from bayesnar.diagnostics.truth import read_truth
from bayesnar.exceptions import InputError, ReplicateWarning, warn
from bayesnar.frequentist.bootstrap import Bootstrap
from bayesnar.frequentist.fit import Fit, fit_behind
from bayesnar.frequentist.resampling import SCHEMES, Resampler
from bayesnar.model import NAR, specification_of
from bayesnar.resources import MAX_DRAWS, one_thread, require_memory
from bayesnar.results.process import Process
from bayesnar.results.result import Result
from bayesnar.results.specification import Specification

_LEVELS = 0.5, 0.7, 0.8, 0.9, 0.95, 0.99
_ORIGINS = {"posterior": "posterior", "bootstrap": "bootstrap", "full_bootstrap": "bootstrap"}


def calibrate(
    source: Result | Process,
    *,
    n: int = 200,
    methods: Any = None,
    prob: float = 0.95,
    seed: Seed = None,
    n_jobs: int | None = None,
    scheme: str | None = None,
    model: NAR | None = None,
    periods: int | None = None,
    progress: bool = True,
    checkpoint: Any = None,
) -> Calibration:
    """Find which intervals cover, on data like these.

    The source is taken as the truth. Panels are simulated from it with the same network,
    covariates and gaps, and every method is applied to every panel.

    Parameters
    ----------
    source
        A fit, a bootstrap, a posterior or a `Process`. The built-in methods reuse a result's
        estimator, ridge, bootstrap scheme and priors.
    n
        The number of panels.
    methods
        A list from ``"asymptotic"``, ``"sandwich"``, ``"bootstrap"``, ``"posterior"`` (the default
        four), ``"robust"`` and ``"full_bootstrap"``; or a dict from a name to one of these, or to a
        function that takes a model and returns a result. ``"bootstrap"`` pools a few resamples
        of each panel, and ``"posterior"`` uses Gibbs.
    prob
        The nominal level.
    seed
        Gives the same result on every run, for any number of workers.
    n_jobs
        Workers, as joblib counts them; None follows ``joblib.parallel_config``.
    scheme
        The errors of the panels, as in `Fit.bootstrap`. By default a result's residuals are
        resampled, which keeps their dependence and tails; a process draws from its own Σ.
    model, periods
        For a process: a model whose covariates and gaps the panels take, and which the methods
        receive; or else a number of periods, by default 200, with standard normal covariates.
    progress
        Show a progress bar.
    checkpoint
        A folder in which finished panels are kept, so that the same call resumes.

    Examples
    --------
    >>> calibration = bn.calibrate(fit, n=40, methods=["asymptotic"], seed=1, progress=False)
    >>> calibration.recommendation().methods["a"]
    'asymptotic'
    """
    n, prob = arguments.count(n, "n", 2, MAX_DRAWS), arguments.probability(prob)
    chosen, levels = read_methods(methods), np.unique([*_LEVELS, prob])
    with one_thread():
        if isinstance(source, Process):
            scheme = arguments.choice(
                scheme or "parametric", "scheme, for a process,", ["parametric"]
            )
            resampler, spec = _from_process(source, model, periods)
            truth = read_truth(source, spec.catalogue, spec)
        elif isinstance(source, Fit | Bootstrap | Posterior):
            if model is not None or periods is not None:
                raise InputError(
                    "model= and periods= are for a Process. Pass the result's .process with them."
                )
            scheme = arguments.choice(scheme or "residual", "scheme", SCHEMES)
            resampler, spec = source._resampler(scheme), source._spec
            truth = source._estimate
        else:
            raise InputError(
                f"calibrate takes a result or a Process; got {type(source).__name__}. Fit a model "
                "first."
            )
    truth = truth[: spec.source.size]
    require_memory(
        8.0 * n * len(chosen) * levels.size * truth.size,
        f"A calibration of {n:,} panels",
        "Use fewer.",
    )
    fitting, sampling = _settings(source)
    own_scheme = source.scheme if isinstance(source, Bootstrap) else "residual"
    trial = Trial(resampler, spec, truth, chosen, levels, fitting, sampling, own_scheme)
    job = (
        spec.identity,
        resampler.coefficients,
        *resampler.errors.values().values(),
        levels,
        scheme,
        own_scheme,
        fitting,
        sampling,
    )
    batch, used = replicates.run(
        trial,
        n,
        batch_size=4,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        label="Calibration",
        checkpoint=checkpoint,
        identity=replicates.digest(*job, [(name, _code(each)) for name, each in chosen.items()]),
    )

    scores = batch["scores"]
    for place, method in enumerate(chosen.values()):
        if method == "bootstrap":
            scores[:, place] = trial.pooled_bootstrap(batch["estimates"], batch["deviations"])
    failures = [
        [int(panel), list(chosen)[place], str(batch["failures"][panel, place])]
        for panel, place in np.argwhere(batch["failures"] != "")
    ]
    origins = {
        name: "other" if callable(each) else _ORIGINS.get(each, "asymptotic")
        for name, each in chosen.items()
    }
    hits = scores[:, :, 0, np.searchsorted(levels, prob)].copy()
    result = Calibration(
        prob, scheme, used, spec, truth, origins, levels, hits, finite_mean(scores, 0), failures
    )
    for note in result._notes():
        warn(ReplicateWarning(note))
    return result


def _code(method: Method) -> Any:
    """Return what tells one user's function from another, for a checkpoint."""
    code = getattr(method, "__code__", None)
    if code is None:
        return method if isinstance(method, str) else type(method).__name__
    return (
        code.co_code,
        code.co_names,
        [each for each in code.co_consts if not hasattr(each, "co_code")],
    )


def _settings(source: Result | Process) -> tuple[dict[str, Any], Options]:
    """Return how the built-in methods fit and sample, following the source."""
    fitting, sampling = {}, Options(draws=600, chains=1, priors={}, seed=0)
    if isinstance(source, Posterior):
        given = source._options
        fitting = {"weights": None if given.ridge == "auto" else given.ridge}
        sampling = replace(sampling, priors=given.priors, ridge=given.ridge)
    elif (fit := fit_behind(source)) is not None:
        fitting = {"method": fit.method, "weights": fit.ridge, "iterate": fit.iterate}
        sampling = replace(sampling, ridge=fit._ridge_as_prior())
    return fitting, sampling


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


def _from_process(
    process: Process, model: NAR | None, periods: int | None
) -> tuple[Resampler, Specification]:
    """Return the simulator of a process, and the model that is fitted to its panels."""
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
    return Resampler(world, coefficients, process._errors, "parametric"), spec
