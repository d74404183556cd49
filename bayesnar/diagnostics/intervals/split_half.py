"""Check intervals on the real data alone: do two halves of it agree as often as they should?"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from bayesnar.data import arguments
from bayesnar.diagnostics.intervals import halves
from bayesnar.diagnostics.intervals.methods import (
    Method,
    Methods,
    Settings,
    fingerprint,
    origins,
    read_methods,
)
from bayesnar.diagnostics.intervals.split_half_result import Agreement
from bayesnar.exceptions import InputError, warn
from bayesnar.frequentist.covariance.options import CovarianceChoice
from bayesnar.frequentist.covariance.robust import KernelCovariance, usual_bandwidth
from bayesnar.frequentist.edges.estimates import EdgeCovariance
from bayesnar.frequentist.fit_state import FitState
from bayesnar.model import NAR
from bayesnar.parallel import batches
from bayesnar.results.result import Result
from bayesnar.results.result_state import ResultState
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, Seed, digest
from bayesnar.support.faces import behind
from bayesnar.support.resources import one_thread

_COMPARISONS = 80
"""A block gets as many splits as make this many comparisons, which leaves noise of 0.025."""
_CHANCE_DRAWS = 4000
_CHANCE_COEFFICIENTS = 500


class TooShortError(InputError):
    """The data cannot be cut into two halves that can each be estimated."""


def agreement(
    model: NAR | Result[ResultState],
    *,
    methods: Methods = None,
    prob: float = 0.95,
    seed: Seed = None,
    splits: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Agreement:
    """Check intervals on the real data: do estimates from two halves agree as they should?

    Time is cut into twelve stretches, and the odd and the even ones are estimated apart. Call a
    coefficient's two estimates θ1 and θ2, and the half-widths of their intervals h1 and h2. If 95%
    intervals are valid, then |θ1 − θ2| < √(h1² + h2²) for 95% of the coefficients. A much lower
    share means that they are too narrow.

    No model of the data is trusted. But a bias that both halves share goes unseen, and an interval
    that is too wide always agrees.

    Parameters
    ----------
    model
        A `NAR`; or a result, whose estimator, ridge, bootstrap scheme, blocks and priors the
        methods then follow.
    methods
        The kinds of interval to check, as in `calibrate`. A function of your own gets each half as
        a model, with gaps in place of the other half.
    prob
        The intervals' level.
    seed
        Gives the same result on every run, for any number of workers.
    splits
        The number of ways, up to 11, in which the stretches are halved. By default a block of 80
        coefficients or more gets only odd against even, and a smaller one as many as make 80
        comparisons.
    n_jobs
        Workers, as joblib counts them. None follows ``joblib.parallel_config``, and without one
        takes every core if the job is long.
    progress
        Show a progress bar.

    Returns
    -------
    Agreement
        With ``summary()`` by block and method, ``details()`` by split and coefficient, and
        ``plot()``.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y, network)
    >>> halves = bn.agreement(model, methods=["sandwich", "jackknife"], progress=False)
    >>> halves.summary().loc["b", ["agreement", "noise", "agrees"]].round(2)
               agreement  noise  agrees
    method
    sandwich        0.89   0.03    True
    jackknife       0.98   0.03    True
    """
    if not isinstance(model, NAR | Result):
        raise InputError(
            f"agreement takes a NAR or one of its results; got {type(model).__name__}."
        )
    if splits is not None:
        splits = arguments.count(splits, "splits", most=halves.STRETCHES - 1)
    chosen = read_methods(methods)
    prob = arguments.probability(prob)
    state: Any = behind(model)
    spec = state if isinstance(state, Specification) else state.spec
    result = compare_halves(
        spec, chosen, Settings.of(state), prob, splits, seed=seed, n_jobs=n_jobs, progress=progress
    )
    for warning in result.warnings:
        warn(warning)
    return result


def compare_halves(
    spec: Specification,
    methods: dict[str, Method],
    settings: Settings,
    prob: float,
    splits: int | None,
    **running: Any,
) -> Agreement:
    """Run the check without raising its warnings. `running` goes to `batches.run_each`."""
    periods = int(halves.observed_periods(spec).sum())
    least = halves.least_periods(spec)
    if periods < least:
        raise TooShortError(
            f"The data are too short to compare halves: they have {periods} periods, and twelve "
            f"stretches with two equations each need {least}."
        )
    fit = _pilot(spec, settings)
    blocks = list(spec.blocks)
    sizes = np.array([max(spec.layout.members(block).size, 1) for block in blocks])
    balanced = halves.balanced_splits()
    counts = (
        np.minimum(np.ceil(_COMPARISONS / sizes).astype(int), len(balanced))
        if splits is None
        else splits
    )
    counts = np.broadcast_to(counts, sizes.shape).copy()
    chosen = np.vstack([balanced[: counts.max()], halves.FIRST_AND_SECOND])

    trial = halves.SplitTrial(
        spec, splits=chosen, methods=methods, settings=settings, ridge=fit.ridge, prob=prob
    )
    job = digest(spec.identity, chosen, prob, settings, fingerprint(methods))
    batch, seed = batches.run_each(trial, len(chosen), label="Halves", identity=job, **running)
    failed = batch["failures"] != ""
    if failed[:-1].all():
        raise TooShortError(
            "No method could be applied to both halves of the data, which may be too short for "
            f"this model. The first failed with {batch['failures'][0, 0]}"
        )
    failures = [
        [int(split), list(methods)[place], str(batch["failures"][split, place])]
        for split, place in np.argwhere(failed)
    ]
    with one_thread():
        chance = _by_chance(fit, blocks, prob)
    return Agreement(
        prob=prob,
        seed=seed,
        _spec=spec,
        _origins=origins(methods),
        _counts=counts,
        _figures=batch["figures"],
        _chance=chance,
        _failures=failures,
    )


def _pilot(spec: Specification, settings: Settings) -> FitState:
    """Fit all the data; with a light ridge if only a prior would identify the coefficients."""
    try:
        return settings.fit(spec)
    except InputError:
        if not (settings.sampling.priors or settings.sampling.ridge == "auto"):
            raise
        return Settings(ridge=0.01).fit(spec)


def _by_chance(fit: FitState, blocks: list[str], prob: float) -> FloatArray:
    """Draw, for each block, the share that would agree in one split if the intervals were valid.

    Coefficients err together, so the share is noisier than one of independent trials. The draws
    are normal, with the coefficients' estimated correlations.
    """
    rng = np.random.default_rng(0)
    width = usual_bandwidth(len(fit.spec.periods))
    if fit.edges is None:
        influence = KernelCovariance(fit.solution, fit.errors, width).influence
    else:
        choice = CovarianceChoice("hac", bandwidth=width)
        influence = EdgeCovariance(fit.edge_estimates, fit.errors, choice).influence
    shares = np.full((len(blocks), _CHANCE_DRAWS), np.nan)
    for row, block in zip(shares, blocks, strict=True):
        columns = influence[
            :, rng.permutation(fit.spec.layout.members(block))[:_CHANCE_COEFFICIENTS]
        ]
        columns = columns[:, columns.any(axis=0)]
        if columns.size:
            root = np.linalg.qr(columns / np.linalg.norm(columns, axis=0), mode="r")
            errors = rng.standard_normal((_CHANCE_DRAWS, len(root))) @ root
            row[:] = np.mean(np.abs(errors) < ndtri((1 + prob) / 2), axis=1)
    return shares
