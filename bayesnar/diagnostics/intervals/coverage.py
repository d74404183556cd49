"""Judge each method twice: on simulated panels, and on the halves of the real data."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesnar.bayes.posterior import Posterior
from bayesnar.data import arguments
from bayesnar.diagnostics.intervals.coverage_result import Calibration
from bayesnar.diagnostics.intervals.dgp import (
    DataGeneratingProcess,
    dgp_of_process,
    dgp_of_result,
)
from bayesnar.diagnostics.intervals.methods import (
    Method,
    Methods,
    Settings,
    affordable,
    fingerprint,
    origins,
    read_methods,
    refuted,
)
from bayesnar.diagnostics.intervals.placebo import false_alarms
from bayesnar.diagnostics.intervals.replicate import Trial
from bayesnar.diagnostics.intervals.split_half import TooShortError, compare_halves
from bayesnar.diagnostics.scores import finite_mean
from bayesnar.exceptions import InputError, warn
from bayesnar.frequentist.bootstrap.result import Bootstrap
from bayesnar.frequentist.fit import Fit
from bayesnar.model import NAR
from bayesnar.parallel import batches
from bayesnar.results.process import Process
from bayesnar.results.result import Result
from bayesnar.results.result_state import ResultState
from bayesnar.support.aliases import FilePath, Scheme
from bayesnar.support.arrays import Seed, digest
from bayesnar.support.faces import behind
from bayesnar.support.files import as_path
from bayesnar.support.resources import MAX_DRAWS, one_thread, require_memory

_MOST_PLACEBOS = 50
_LEVELS = 0.5, 0.7, 0.8, 0.9, 0.95, 0.99


def calibrate(
    source: Result[ResultState] | Process,
    *,
    n: int = 200,
    methods: Methods = None,
    prob: float = 0.95,
    seed: Seed = None,
    n_jobs: int | None = None,
    scheme: Scheme | None = None,
    model: NAR | None = None,
    periods: int | None = None,
    progress: bool = True,
    checkpoint: FilePath | None = None,
    halves: bool = True,
) -> Calibration:
    """Find which intervals to believe on these data.

    First the source is taken as the truth. Panels are simulated from it with the same network,
    covariates and gaps, and every method is applied to every panel. That shows only the faults
    that the simulation has. So the methods also go through `agreement`, on the real data. There
    they also meet up to 50 placebos: a shuffled network and shuffled covariates, beside the real
    ones. A method that finds an effect of those too often is not recommended.

    Parameters
    ----------
    source
        A fit, a bootstrap, a posterior or a `Process`. The named methods reuse a result's
        estimator, ridge, bootstrap scheme, blocks, priors and noise.
    n
        The number of panels.
    methods
        A list from ``"asymptotic"``, ``"sandwich"``, ``"bootstrap"``, ``"posterior"``,
        ``"jackknife"``, ``"block_bootstrap"``, ``"adjusted_posterior"`` (the default seven),
        ``"robust"``, ``"hac"``, ``"cluster"`` and ``"full_bootstrap"``; or a dict from a name to
        one of these, or to a function that takes a model and returns a result. ``"bootstrap"``
        pools a few resamples of each panel. A posterior is drawn by Gibbs where that applies, and
        otherwise by NUTS. On a large panel that takes long, so it is then left out of the default,
        with a note.
    prob
        The nominal level.
    seed
        Gives the same result on every run, for any number of workers.
    n_jobs
        Workers, as joblib counts them. None follows ``joblib.parallel_config``, and without one
        takes every core if the job is long.
    scheme
        The errors of the panels: ``"residual"``, ``"wild"`` or ``"parametric"`` as in
        `Fit.bootstrap`, or ``"block"`` for runs of consecutive residuals. The default is
        ``"block"`` if they fail `Fit.diagnose`'s check of serial correlation, and otherwise
        ``"residual"``. A process draws from its own Σ.
    model, periods
        For a process: a model whose covariates and gaps the panels take, and which the methods
        receive; or else a number of periods, by default 200, with standard normal covariates.
    progress
        Show a progress bar.
    checkpoint
        A folder in which finished panels are kept, so that the same call resumes.
    halves
        False leaves out the checks on the real data, the placebos too. A process has none.

    Returns
    -------
    Calibration
        ``recommendation()`` in words, ``summary()`` by block and method, and ``plot()``.

    Examples
    --------
    A quick look at two methods. A real study needs the default 200 panels, or more:

    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> fit = bn.NAR(y, network).fit()
    >>> methods = ["asymptotic", "jackknife"]
    >>> calibration = bn.calibrate(fit, n=20, methods=methods, halves=False, seed=1, progress=False)
    >>> calibration.summary().loc["b", "coverage"].round(1).to_dict()
    {'asymptotic': 1.0, 'jackknife': 0.9}
    """
    n = arguments.count(n, "n", 2, MAX_DRAWS)
    prob = arguments.probability(prob)
    if not isinstance(source, Fit | Bootstrap | Posterior | Process):
        raise InputError(
            f"calibrate takes a result or a Process; got {type(source).__name__}. Fit it first."
        )
    state: Any = behind(source)
    chosen = read_methods(methods)
    settings = Settings.of(state)
    halves = arguments.flag(halves, "halves")
    with one_thread():
        if isinstance(source, Process):
            dgp = dgp_of_process(state, scheme, model, periods)
            halves = False
        elif model is not None or periods is not None:
            raise InputError(
                "model= and periods= are for a Process. Pass the result's .process with them."
            )
        else:
            dgp = dgp_of_result(state, scheme, settings)
    running = {"seed": seed, "n_jobs": n_jobs, "progress": progress, "checkpoint": checkpoint}
    left_out = None
    if methods is None and not isinstance(source, Posterior):
        chosen, left_out = affordable(chosen, dgp.spec)
    result = replace(_simulate(dgp, n, chosen, settings, prob, running), _left_out=left_out)
    if not isinstance(source, Process):
        result = replace(result, _refuted=refuted(chosen, state, settings))
    if halves:
        running |= {
            "seed": result.seed,
            "checkpoint": as_path(checkpoint) / "halves" if checkpoint else None,
        }
        try:
            found = compare_halves(dgp.spec, chosen, settings, prob, None, **running)
            result = replace(result, agreement=found)
        except TooShortError as error:
            result = replace(result, _too_short=str(error))
        running["checkpoint"] = as_path(checkpoint) / "placebos" if checkpoint else None
        alarms = false_alarms(dgp.spec, chosen, settings, prob, min(n, _MOST_PLACEBOS), running)
        result = replace(result, _false_alarms=alarms)
    for warning in result.warnings:
        warn(warning)
    return result


def _simulate(
    dgp: DataGeneratingProcess,
    n: int,
    methods: dict[str, Method],
    settings: Settings,
    prob: float,
    running: dict[str, Any],
) -> Calibration:
    """Score every method on `n` panels."""
    resampler = dgp.resampler
    spec = dgp.spec
    truth = dgp.truth
    levels = np.unique([*_LEVELS, prob])
    require_memory(
        8.0 * n * len(methods) * levels.size * truth.size,
        f"A calibration of {n:,} panels",
        "Use fewer.",
    )
    trial = Trial(resampler, spec, truth, methods=methods, levels=levels, settings=settings)
    job = digest(
        spec.identity,
        resampler.coefficients,
        *resampler.errors.values.values(),
        resampler.scheme,
        levels,
        settings,
        fingerprint(methods),
        *([] if settings.clusters is None else [settings.clusters.codes]),
    )
    batch, seed = batches.run(trial, n, batch_size=4, label="Calibration", identity=job, **running)

    scores = batch["scores"]
    for place, method in enumerate(methods.values()):
        if method == "bootstrap":
            scores[:, place] = trial.pooled_bootstrap(batch["estimates"], batch["deviations"])
    failures = [
        [int(panel), list(methods)[place], str(batch["failures"][panel, place])]
        for panel, place in np.argwhere(batch["failures"] != "")
    ]
    hits = scores[:, :, 0, np.searchsorted(levels, prob)].copy()
    return Calibration(
        prob=prob,
        scheme=resampler.scheme,
        seed=seed,
        _spec=spec,
        _truth=truth,
        _origins=origins(methods),
        _levels=levels,
        _hits=hits,
        _means=finite_mean(scores, 0),
        _failures=failures,
    )
