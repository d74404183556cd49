"""Run seeded batches of replicates through joblib, with progress and a checkpoint."""

import json
import zipfile
from collections.abc import Callable, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from bayesnar.data.arguments import entropy
from bayesnar.exceptions import InputError, ReplicateWarning, warn
from bayesnar.parallel import workers
from bayesnar.support.arrays import Seed, digest
from bayesnar.support.files import as_path, replacing
from bayesnar.support.resources import keep_freed_memory, one_thread, progress_bar

Batch = dict[str, Any]
"""Arrays whose first axis runs over replicates, or over something else to be stacked."""
Work = Callable[[np.random.Generator, int], Batch]

_VERSION = 2
"""Raise this with any change to a job's fingerprint, or to what its batches hold."""


class _Checkpoint:
    """A folder with one file for each finished batch, and a note of the job they belong to."""

    def __init__(self, folder: Any, identity: str, seed: int, adopt_seed: bool) -> None:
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

    def _path(self, number: int, size: int) -> Path:
        return self._folder / f"batch-{number}-of-{size}.npz"

    def read(self, number: int, size: int) -> Batch | None:
        try:
            with self._path(number, size).open("rb") as file:
                return dict(np.load(file, allow_pickle=False))
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def write(self, number: int, size: int, batch: Batch) -> None:
        with replacing(self._path(number, size)) as scratch:
            np.savez(scratch, **batch)


def _run_batch(work: Work, seed: int, key: tuple[int, ...], size: int) -> tuple[int, Batch]:
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
    keep_freed_memory()
    with one_thread():
        return key[0], work(rng, size)


def run(work: Work, count: int, *, batch_size: int, **options: Any) -> tuple[Batch, int]:
    """Call ``work(rng, size)`` until there are `count` replicates; return them and the seed.

    Each batch has a random stream of its own, so neither the number of workers, nor the order in
    which they finish, nor a restart from the ``checkpoint`` folder changes any number.
    """
    sizes = [min(batch_size, count - start) for start in range(0, count, batch_size)]
    tasks = [((number,), size) for number, size in enumerate(sizes)]
    return _run(work, tasks, sizes, batch_size, **options)


def run_each(work: Work, count: int, **options: Any) -> tuple[Batch, int]:
    """As `run`, but call ``work(rng, number)`` for each number below `count`.

    The streams are none of those that `run` takes from the same seed.
    """
    return _run(work, [((number, 0), number) for number in range(count)], [1] * count, 1, **options)


def _run(
    work: Work,
    tasks: Sequence[tuple[tuple[int, ...], int]],
    sizes: list[int],
    batch_size: int,
    *,
    seed: Seed,
    n_jobs: int | None = None,
    progress: bool = False,
    label: str = "",
    checkpoint: Any = None,
    identity: str = "",
    threads: bool = False,
) -> tuple[Batch, int]:
    """Run tasks, each the key of a random stream and the argument of `work`."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    root = entropy(seed)
    store = None
    done: dict[int, Batch] = {}
    if checkpoint is not None:
        store = _Checkpoint(checkpoint, digest(identity, batch_size), root, seed is None)
        root = store.seed
        found = {number: store.read(number, size) for number, size in enumerate(sizes)}
        done = {number: batch for number, batch in found.items() if batch is not None}

    # Threads share the limit on BLAS, and one that finished would otherwise lift it for the rest.
    with one_thread(), progress_bar(sum(sizes), label, progress) as bar:
        bar.update(sum(sizes[number] for number in done))
        left = [(work, root, *task) for number, task in enumerate(tasks) if number not in done]
        for number, batch in workers.results(_run_batch, left, n_jobs, threads):
            done[number] = batch
            if store is not None:
                store.write(number, sizes[number], batch)
            bar.update(sizes[number])
    ordered = [done[number] for number in range(len(sizes))]
    return {key: np.concatenate([batch[key] for batch in ordered]) for key in ordered[0]}, root
