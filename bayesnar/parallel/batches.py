"""Run seeded batches of replicates through joblib, with progress and a checkpoint."""

import json
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayesnar.data.arguments import entropy
from bayesnar.exceptions import InputError, ReplicateWarning, warn
from bayesnar.parallel import workers
from bayesnar.support.aliases import FilePath
from bayesnar.support.arrays import Seed, digest
from bayesnar.support.files import as_path, replacing
from bayesnar.support.resources import one_thread, progress_bar

Batch = dict[str, Any]
"""Arrays whose first axis runs over replicates, or over something else to be stacked."""
Work = Callable[[np.random.Generator, int], Batch]

_VERSION = 2
"""Raise this with any change to a job's fingerprint, or to what its batches hold."""


class _Task(NamedTuple):
    """One batch: its place, its number of replicates, its random stream and `work`'s argument."""

    number: int
    size: int
    spawn_key: tuple[int, ...]
    argument: int


class _Checkpoint:
    """A folder with one file for each finished batch, and a note of the job they belong to."""

    def __init__(self, folder: FilePath, identity: str, seed: int, adopt_seed: bool) -> None:
        self._folder = as_path(folder)
        self.seed = seed
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            stored = self._note()
            if stored and stored.get("version") != _VERSION:
                # Its job cannot be recognised. Leave it whole, and work beside it.
                text = f"The checkpoint in {folder} is another release's, so the run starts afresh."
                warn(ReplicateWarning(text))
                self._folder /= f"version-{_VERSION}"
                self._folder.mkdir(exist_ok=True)
                stored = self._note()
            self.seed = stored["seed"] if stored and adopt_seed else seed
            note = {"job": identity, "seed": self.seed, "version": _VERSION}
            matches = stored == note if stored else not any(self._folder.glob("batch-*"))
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"Cannot use {folder} as a checkpoint folder: {error}.") from error
        if not matches:
            raise InputError(
                f"The checkpoint in {folder} belongs to a run with other data, options or seed. "
                "Name another folder, or delete this one."
            )
        with replacing(self._folder / "job.json") as scratch:
            scratch.write_text(json.dumps(note))

    def _note(self) -> Any:
        path = self._folder / "job.json"
        return json.loads(path.read_text()) if path.exists() else None

    def _path(self, task: _Task) -> Path:
        return self._folder / f"batch-{task.number}-of-{task.size}.npz"

    def read(self, task: _Task) -> Batch | None:
        try:
            with self._path(task).open("rb") as file:
                return dict(np.load(file, allow_pickle=False))
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def write(self, task: _Task, batch: Batch) -> None:
        with replacing(self._path(task)) as scratch:
            np.savez(scratch, **batch)


def _run_batch(work: Work, seed: int, task: _Task) -> Batch:
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=task.spawn_key))
    with one_thread():
        return work(rng, task.argument)


def run(
    work: Work,
    count: int,
    *,
    batch_size: int,
    seed: Seed,
    n_jobs: int | None = None,
    threads: bool = False,
    progress: bool = False,
    label: str = "",
    checkpoint: FilePath | None = None,
    identity: str = "",
    numbered: bool = False,
) -> tuple[Batch, int]:
    """Call ``work(rng, size)`` until there are `count` replicates; return them and the seed.

    Each batch has a random stream of its own, so neither the number of workers, nor the order in
    which they finish, nor a restart from the `checkpoint` folder changes any number. That folder
    is refused unless it was written under the same `identity`.

    If `numbered`, the call is ``work(rng, number)``, on other streams of the same seed.
    """
    tasks = []
    for number, start in enumerate(range(0, count, batch_size)):
        size = min(batch_size, count - start)
        if numbered:
            tasks.append(_Task(number=number, size=size, spawn_key=(number, 0), argument=number))
        else:
            tasks.append(_Task(number=number, size=size, spawn_key=(number,), argument=size))

    n_jobs = workers.check(n_jobs)
    root_seed = entropy(seed)
    store = None
    done: dict[_Task, Batch] = {}
    if checkpoint is not None:
        job = digest(identity, batch_size)
        store = _Checkpoint(checkpoint, identity=job, seed=root_seed, adopt_seed=seed is None)
        root_seed = store.seed
        stored = {task: store.read(task) for task in tasks}
        done = {task: batch for task, batch in stored.items() if batch is not None}

    left = [task for task in tasks if task not in done]
    results = workers.share_if_long(partial(_run_batch, work, root_seed), left, n_jobs, threads)
    # Threads share the limit on BLAS, and one that finished would otherwise lift it for the rest.
    with one_thread(), progress_bar(sum(task.size for task in tasks), label, progress) as bar:
        bar.update(sum(task.size for task in done))
        for task, batch in zip(left, results, strict=True):
            done[task] = batch
            if store is not None:
                store.write(task, batch)
            bar.update(task.size)
    ordered = [done[task] for task in tasks]
    stacked = {key: np.concatenate([batch[key] for batch in ordered]) for key in ordered[0]}
    return stacked, root_seed


run_each = partial(run, batch_size=1, numbered=True)
"""Call ``work(rng, number)`` for each number below a count."""
