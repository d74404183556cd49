"""Run tasks on several cores.

All parallel work goes through `run`, the package's one call of joblib. The other functions here
decide how many workers it gets.
"""

import multiprocessing
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from numbers import Integral
from types import FunctionType
from typing import Any

from bayesnar.exceptions import InputError
from bayesnar.spec.specification import Specification
from bayesnar.support.resources import available_memory

LONG_SECONDS = 5.0
"""A shorter job would be over before new processes had imported the package."""
_THREADS = 2
"""More threads would wait for one another's turns in Python."""
_THREADED_CELLS = 30_000
_THREADED_NODES = 60
"""A panel with fewer cells or nodes is refitted mostly in Python, where threads cannot overlap."""
_LIBRARIES = {"bayesnar", "dateutil", "numpy", "pandas", "pyarrow", "pytz", "scipy", "xarray"}
"""The packages whose objects a built-in model holds."""


def check(n_jobs: Any) -> int | None:
    """Return a user's `n_jobs`, or refuse it."""
    if n_jobs is None:
        return None
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    return int(n_jobs)


def run(
    work: Callable[[Any], Any], tasks: Iterable[Any], n_jobs: int | None, threads: bool = False
) -> Iterator[Any]:
    """Yield ``work(task)`` for each task in order, as the workers finish them.

    The workers are processes, or whatever ``joblib.parallel_config`` names. With `threads` they
    are threads of this process in any case, so `work` may write to shared arrays.
    """
    from joblib import Parallel, delayed

    backend = "threading" if threads else None
    try:
        parallel = Parallel(n_jobs, backend=backend, batch_size=1, return_as="generator")
    except ValueError:  # The "multiprocessing" back end returns only when all tasks are done.
        parallel = Parallel(n_jobs, backend=backend, batch_size=1)
    yield from parallel(map(delayed(work), tasks))


def is_remote() -> bool:
    """Say whether ``joblib.parallel_config`` asks for processes or a cluster."""
    from joblib.parallel import get_active_backend

    backend, _ = get_active_backend(prefer="threads")
    return not getattr(backend, "uses_threads", False)


def requested(n_jobs: int | None) -> int:
    """Return `n_jobs`, or else that of ``joblib.parallel_config``, or else -1 for all."""
    from joblib.parallel import get_active_backend

    _, configured = get_active_backend()
    return n_jobs or configured or -1


def local_count(n_jobs: int | None, tasks: int) -> int:
    """Return how many of the `requested` workers these tasks can keep busy on this machine."""
    from joblib import cpu_count, effective_n_jobs

    return max(1, min(effective_n_jobs(requested(n_jobs)), cpu_count(), tasks))


def share_if_long(
    work: Callable[[Any], Any], tasks: Sequence[Any], n_jobs: int | None, threads: bool = False
) -> Iterator[Any]:
    """As `run`, but if the user has chosen no workers, give a long job every core.

    A short job stays in this process. With `threads`, its tasks spend most of their time outside
    Python, so threads share them.
    """
    if n_jobs is not None or not _may_choose():
        yield from run(work, tasks, n_jobs)
        return

    # A job's size does not tell its length: calibrating one panel of 10 nodes took 4 ms with
    # asymptotic intervals, and 3 s with a posterior under t errors. So a task is timed: the
    # second, since the first may have to import or to load compiled code. Processor time is
    # what counts, or a busy machine would make a short job look long.
    left = list(tasks)
    seconds = 0.0
    for _ in tasks[:2]:
        start = time.process_time()
        result = work(left.pop(0))
        seconds = time.process_time() - start
        yield result
        if seconds > LONG_SECONDS:
            break

    is_long = seconds * len(left) > LONG_SECONDS
    if not (is_long or threads) or _holds_users_code(work):
        yield from run(work, left, n_jobs=1)
    elif is_long:
        yield from run(work, left, n_jobs=_affordable(len(left)))
    else:
        yield from run(work, left, n_jobs=_affordable(_THREADS), threads=True)


def gains_from_threads(spec: Specification) -> bool:
    """Say whether a refit is mostly outside Python. A small panel's is not, nor that of counts."""
    if spec.panel.y.size < _THREADED_CELLS or len(spec.nodes) < _THREADED_NODES:
        return False
    return spec.mean.link is None


def _affordable(wanted: int) -> int:
    """Return how many of these workers the cores allow, and the memory; at least one.

    Each is taken to grow to twice the size of this process.
    """
    import psutil

    bytes_each = 2 * psutil.Process().memory_info().rss
    return local_count(n_jobs=None, tasks=min(wanted, int(available_memory() // bytes_each)))


def _may_choose() -> bool:
    """Say whether joblib is left at its defaults, and this is not already someone's worker."""
    from joblib.parallel import LokyBackend, get_active_backend

    backend, n_jobs = get_active_backend()
    return isinstance(backend, LokyBackend) and n_jobs is None and not _is_worker()


def _is_worker() -> bool:
    is_main = threading.current_thread() is threading.main_thread()
    return multiprocessing.parent_process() is not None or not is_main


class _LibraryPickler(pickle.Pickler):
    """A pickler that refuses any class or function from outside `_LIBRARIES` and Python itself."""

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, type | FunctionType):
            package = str(value.__module__).partition(".")[0]
            if package not in _LIBRARIES and package not in sys.stdlib_module_names:
                raise pickle.PicklingError(package)
        return NotImplemented


def _holds_users_code(work: object) -> bool:
    """Say whether `work` refers to a user's function or class, at any depth.

    Such code may keep a record, or hold a file open, which another process would lose.
    """
    try:
        with open(os.devnull, "wb") as nowhere:
            _LibraryPickler(nowhere, pickle.HIGHEST_PROTOCOL).dump(work)
    except (pickle.PicklingError, TypeError, AttributeError):
        return True
    return False
