"""Run the chains of a `Sweeper`."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from bayesnar.bayes.execution import Running, whole_chains
from bayesnar.bayes.gibbs.base import State, Sweeper
from bayesnar.bayes.problem import COEFFICIENTS, PRIOR_SDS, Draws, Options
from bayesnar.parallel import workers
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import one_thread, progress_bar

_STRETCH = 100
"""Chains take turns after so many sweeps, so that an interruption leaves them of one length.

joblib takes up to 10 ms to notice that a turn is over, which slowed turns of 25 sweeps by 15%.
"""


def run(sweeper: Sweeper, options: Options, running: Running) -> Draws:
    """Run the chains: side by side on this machine, or each as one task of joblib's."""
    seeds = np.random.SeedSequence(options.seed).spawn(options.chains)
    kept = _room(sweeper, running, options.chains, options.draws)
    with one_thread():
        if workers.is_remote() and options.chains > 1:
            chains = 0
            count = options.draws
            wholes = whole_chains(partial(_whole_chain, sweeper, options), seeds, running)
            for number, whole in enumerate(wholes):
                for name, values in whole.items():
                    kept[name][number] = values[0]
                chains = number + 1
        else:
            chains = options.chains
            count = _side_by_side(sweeper, options, running, seeds, kept)
        if not chains or count < min(4, options.draws):
            raise KeyboardInterrupt
        kept = {name: values[:chains, :count] for name, values in kept.items()}
        sweeper.finish(kept[COEFFICIENTS])
    interrupted = (chains, count) != (options.chains, options.draws)
    return Draws(kept.pop(COEFFICIENTS), kept.pop(PRIOR_SDS), kept, {}, interrupted)


def _room(sweeper: Sweeper, running: Running, *lead: int) -> dict[str, FloatArray]:
    prior = sweeper.problem.coefficients
    errors = sweeper.problem.errors
    shapes = {name: np.shape(each) for name, each in errors.values.items() if name in errors.free}
    shapes |= {COEFFICIENTS: (prior.size,), PRIOR_SDS: (len(prior.prior_groups),)}
    return {name: running.array(*lead, *shape) for name, shape in shapes.items()}


def _keeping(
    sweeper: Sweeper, options: Options, kept: dict[str, FloatArray], number: int, seed: object
) -> Iterator[None]:
    """Sweep once for each step, and write the draws that are kept into a chain's row."""
    tune = options.tune or sweeper.tune
    states: Iterator[State] = sweeper.chain(np.random.default_rng(seed), tune)  # type: ignore[arg-type]
    rows = {name: np.asarray(values[number]) for name, values in kept.items()}
    x_row = rows.pop(COEFFICIENTS)
    prior_sds_row = rows.pop(PRIOR_SDS)
    for sweep, (x, prior_sds, values) in enumerate(states, 1 - tune):
        if sweep > 0 and not sweep % options.thin:
            draw = sweep // options.thin - 1
            x_row[draw] = x
            prior_sds_row[draw] = prior_sds
            for name, row in rows.items():
                row[draw] = values[name]
        yield


def _side_by_side(
    sweeper: Sweeper,
    options: Options,
    running: Running,
    seeds: list[np.random.SeedSequence],
    kept: dict[str, FloatArray],
) -> int:
    """Return the number of draws that every chain has made."""
    tune = options.tune or sweeper.tune
    done = 0
    total = tune + options.draws * options.thin
    chains = [_keeping(sweeper, options, kept, number, seed) for number, seed in enumerate(seeds)]
    n_jobs = workers.local_count(running.n_jobs, len(chains)) if sweeper.is_heavy else 1

    def advance(chain: Iterator[None], sweeps: int) -> None:
        list(islice(chain, sweeps))

    try:
        with progress_bar(total, "Gibbs", running.progress, "sweep") as bar:
            while done < total:
                sweeps = min(_STRETCH, total - done)
                list(workers.run(partial(advance, sweeps=sweeps), chains, n_jobs, threads=True))
                bar.update(sweeps)
                done += sweeps
    except KeyboardInterrupt:
        pass
    return (done - tune) // options.thin


def _whole_chain(
    sweeper: Sweeper, options: Options, seed: np.random.SeedSequence
) -> dict[str, FloatArray]:
    kept = _room(sweeper, Running(), 1, options.draws)
    total = (options.tune or sweeper.tune) + options.draws * options.thin
    with one_thread():
        list(islice(_keeping(sweeper, options, kept, 0, seed), total))
    return kept
