"""`placebo`, and the placebos that a calibration runs."""

from typing import Any, Literal

import numpy as np

from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.data import arguments
from bayesnar.diagnostics.intervals.methods import (
    Method,
    Methods,
    Settings,
    fingerprint,
    origins,
    read_methods,
)
from bayesnar.diagnostics.intervals.placebo_result import Placebo
from bayesnar.diagnostics.intervals.placebo_trials import Beside, InPlace, free_of, held_out_error
from bayesnar.diagnostics.intervals.shuffles import NETWORK, changed, read_target, shuffled
from bayesnar.exceptions import InputError, ReplicateWarning, silenced, warn
from bayesnar.frequentist import common_movement
from bayesnar.model import NAR
from bayesnar.parallel import batches
from bayesnar.results.result import Result
from bayesnar.results.result_state import ResultState
from bayesnar.spec.combinations import refuse_with_edges
from bayesnar.spec.specification import Specification
from bayesnar.support.aliases import Label
from bayesnar.support.arrays import FloatArray, Seed, digest
from bayesnar.support.faces import behind
from bayesnar.support.resources import MAX_DRAWS, one_thread

_PROB = 0.95
_FORECAST_PLACEBOS = 5
_HELD_OUT = 0.25
_STAND_INS = dict.fromkeys(("bootstrap", "full_bootstrap"), "sandwich")
"""These take far longer than the method that makes the same assumptions."""


def placebo(
    model: NAR | Result[ResultState],
    what: Literal["network"] | Label = "network",
    *,
    n: int = 199,
    methods: Methods = None,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Placebo:
    """Ask whether it is really the network: would a shuffled one do as well?

    The model is fitted again and again with the nodes of its network permuted, so that each node
    has other nodes' neighbours. The errors keep the real network. If the real one is no better than
    these placebos, its effect may be only a movement that all nodes share.

    Parameters
    ----------
    model
        A `NAR`; or a result, whose estimator, ridge, blocks and priors the methods then follow.
    what
        ``"network"``, or the name of a covariate, whose series are then dealt to other nodes.
    n
        The number of placebos. The p-value is at least 1/(n + 1).
    methods
        The kinds of interval whose false alarms are counted, as in `calibrate`. By default they
        are ``"asymptotic"`` and ``"jackknife"``.
    seed
        Gives the same result on every run, for any number of workers.
    n_jobs
        Workers, as joblib counts them. None follows ``joblib.parallel_config``, and without one
        takes every core if the job is long.
    progress
        Show a progress bar.

    Returns
    -------
    Placebo
        Print it for the answer. It has a ``p_value``, a ``summary()`` and a ``plot()``.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(12, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y, network, pooling={"b": "shared"})
    >>> bn.placebo(model, n=19, seed=1, progress=False).p_value
    0.05
    """
    if not isinstance(model, NAR | Result):
        raise InputError(f"placebo takes a model or a result; got {type(model).__name__}.")
    state: Any = behind(model)
    spec = state if isinstance(model, NAR) else state.spec
    settings = Settings.of(state)
    n = arguments.count(n, "n", 2, MAX_DRAWS)
    chosen = read_methods(["asymptotic", "jackknife"] if methods is None else methods)
    refuse_with_edges(spec.mean, "placebos")
    what, regressors = read_target(spec, what)
    blocks: dict[str, list[int]] = {}
    for k in regressors:
        blocks.setdefault(spec.regressors.blocks[k], []).append(k)
    seed = arguments.entropy(seed)
    rng = np.random.default_rng(seed)
    orders = [rng.permutation(len(spec.nodes)) for _ in range(_FORECAST_PLACEBOS)]
    trial = InPlace(spec, what, blocks, chosen, settings, _PROB, weights_from=orders[0])
    with silenced(), one_thread():
        own = settings.fit(spec)
        statistic = trial.figures(spec)[1][0]
        errors = _held_out_errors(
            [spec, *(shuffled(spec, what, each) for each in orders)], settings
        )
    batch, _ = batches.run(
        trial, n, batch_size=10, seed=seed, n_jobs=n_jobs, progress=progress, label="Placebos"
    )
    failed = int(np.isnan(batch["figures"][:, 0]).sum())
    if failed > n / 2:
        raise InputError(f"{failed} of {n} placebos could not be estimated.", own.simplifications)
    raised = [ReplicateWarning(f"{failed} of {n} placebos could not be estimated.")] * bool(failed)
    for warning in raised:
        warn(warning)
    return Placebo(
        seed=seed,
        _spec=spec,
        _what=None if what == NETWORK else str(what),
        _blocks=list(blocks),
        _origins=origins(chosen),
        _real=np.array([statistic, own.free[free_of(spec, next(iter(blocks.values())))].mean()]),
        _placebos=batch["figures"],
        _alarms=batch["alarms"],
        _held_out=errors,
        _is_common=any(each.regressor in regressors for each in common_movement.clear_ones(own)),
        warnings=tuple(raised),
    )


def _held_out_errors(specs: list[Specification], settings: Settings) -> FloatArray | None:
    """Return each model's error in the last periods, or None if the others are too few to fit."""
    periods = specs[0].design.periods
    origin = int(periods[int(len(periods) * (1 - _HELD_OUT))])
    try:
        return np.array([held_out_error(each, settings, origin) for each in specs])
    except (InputError, SingularError):
        return None


def false_alarms(
    spec: Specification,
    methods: dict[str, Method],
    settings: Settings,
    prob: float,
    count: int,
    running: dict[str, Any],
) -> dict[str, FloatArray]:
    """Return, by block, the (placebo, method) false alarms of decoys beside the real regressors.

    A decoy in a real regressor's place would rightly be significant wherever the two move alike.
    """
    targets = {what: changed(spec, what) for what in (NETWORK, *spec.panel.covariates.names)}
    blocks = list(dict.fromkeys(spec.regressors.blocks[k] for v in targets.values() for k in v))
    if not blocks or spec.mean.edges:
        return {}
    quick: dict[str, Any] = {
        name: _STAND_INS.get(each, each) if isinstance(each, str) else each
        for name, each in methods.items()
    }
    trial = Beside(spec, targets, blocks, quick, settings, prob)
    job = digest(spec.identity, prob, settings, fingerprint(methods))
    batch, _ = batches.run(trial, count, batch_size=4, label="Placebos", identity=job, **running)
    return {block: batch["alarms"][..., place] for place, block in enumerate(blocks)}
