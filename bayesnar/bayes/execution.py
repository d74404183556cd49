"""Where a posterior's chains run and its draws are kept.

Neither changes the draws, except that NUTS may seed its chains otherwise on a cluster.
"""

import mmap
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from bayesnar.exceptions import InputError, Option
from bayesnar.parallel import workers
from bayesnar.support.arrays import FloatArray
from bayesnar.support.files import as_path
from bayesnar.support.resources import progress_bar

_CELLS_AT_ONCE = 2_000_000
"""16 MB of draws, so that those on disk are never read into memory whole."""


class StoredArray(np.ndarray):
    """Values in a file without a name, in a `folder`. Other processes are sent a plain copy."""

    folder: Path | None

    def __array_finalize__(self, source: Any) -> None:
        self.folder = getattr(source, "folder", None) if self.base is not None else None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.array, (np.array(self),)


@dataclass(frozen=True)
class Running:
    """Whether progress is shown, the number of workers, and any folder that holds the draws."""

    progress: bool = False
    n_jobs: int | None = None
    store: Path | None = None

    @classmethod
    def read(cls, progress: bool, n_jobs: Any, store: Any) -> "Running":
        """Check a user's arguments."""
        folder = None if store is None else as_path(store)
        if folder is not None and not folder.is_dir():
            raise InputError(f"store must name a folder that exists; got {store}. Create it first.")
        return cls(progress=progress, n_jobs=workers.check(n_jobs), store=folder)

    @classmethod
    def like(cls, draws: FloatArray) -> "Running":
        """Return what keeps further arrays where these draws are."""
        return cls(store=getattr(draws, "folder", None))

    def require_disk(self, floats: float, job: str) -> None:
        """Refuse a job that the folder has no room for."""
        if self.store is None:
            return
        need = 8.0 * floats
        room = shutil.disk_usage(self.store).free
        if need > room:
            raise InputError(
                f"{job} needs about {need / 1e9:,.1f} GB in {self.store}, and {room / 1e9:,.1f} GB "
                "is free. Keep fewer draws, with ",
                Option("thin", 5),
                " to lose little by it.",
            )

    def array(self, *shape: int) -> FloatArray:
        """Return an empty array. On disk it is a scratch file, which goes when the array does."""
        if self.store is None or not prod(shape):
            return np.empty(shape)
        self.require_disk(prod(shape), "Keeping the draws")
        try:
            with tempfile.TemporaryFile(dir=self.store, prefix=".draws-") as file:
                file.truncate(8 * prod(shape))
                if hasattr(os, "posix_fallocate"):  # A mapped file that runs out of room is fatal.
                    os.posix_fallocate(file.fileno(), 0, 8 * prod(shape))
                stored = StoredArray(shape, float, memoryview(mmap.mmap(file.fileno(), 0)))
        except OSError as error:
            raise InputError(f"Cannot write to {self.store}: {error.strerror}.") from error
        stored.folder = self.store.resolve()
        return stored


def whole_chains(
    chain: Callable[[Any], Any], tasks: Sequence[Any], running: Running
) -> Iterator[Any]:
    """Yield ``chain(task)`` in order, from processes or a cluster, until the user interrupts."""
    if workers.is_remote():
        n_jobs = workers.requested(running.n_jobs)
    else:
        n_jobs = workers.local_count(running.n_jobs, len(tasks))
    with (
        progress_bar(len(tasks), "Chains", running.progress, "chain") as bar,
        suppress(KeyboardInterrupt),
    ):
        for result in workers.run(chain, tasks, n_jobs):
            yield result
            bar.update()


def pieces(draws: FloatArray) -> Iterator[tuple[int, slice]]:
    """Yield indices that cover (chain, draw, ...) values, a few megabytes at a time."""
    step = max(1, _CELLS_AT_ONCE // max(prod(draws.shape[2:]), 1))
    for chain in range(len(draws)):
        for start in range(0, draws.shape[1], step):
            yield chain, slice(start, start + step)


def by_entries(measure: Callable[[FloatArray], FloatArray], draws: FloatArray) -> FloatArray:
    """Measure (chain, draw, entry) values a few entries at a time, and join the last axes."""
    step = max(1, _CELLS_AT_ONCE // max(prod(draws.shape[:2]), 1))
    starts = range(0, max(draws.shape[2], 1), step)
    parts = [measure(np.asarray(draws[..., start : start + step])) for start in starts]
    return np.concatenate(parts, axis=-1)
