"""Share tasks among workers: those that the user asks for, or every core if the job is long."""

import multiprocessing
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from numbers import Integral
from types import FunctionType, SimpleNamespace
from typing import Any

from bayesnar.exceptions import InputError
from bayesnar.spec.specification import Specification
from bayesnar.support.resources import one_thread, processes_that_fit

LONG_SECONDS = 5.0
"""A shorter job would be over before new processes had imported the package."""
_THREADS = 2
"""More would wait for one another's turns in Python."""
_THREADED_CELLS = 30_000
_THREADED_NODES = 60
_LIBRARIES = {"bayesnar", "dateutil", "numpy", "pandas", "pyarrow", "pytz", "scipy", "xarray"}

Task = tuple[Any, ...]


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


def results(
    call: Callable[..., Any], tasks: Sequence[Task], n_jobs: int | None, threads: bool = False
) -> Iterator[Any]:
    """Yield ``call(*task)`` for each task, in any order.

    With `threads`, the tasks spend most of their time outside Python, so a short job is shared too.
    """
    from joblib import cpu_count, delayed

    left = list(tasks)
    times = list[float]()
    backend = None
    if n_jobs is None and _may_choose():
        while left and not _is_long(times, len(left)) and not (threads and len(times) > 1):
            start = time.perf_counter()
            result = call(*left.pop(0))
            times.append(time.perf_counter() - start)
            yield result
        if not left:
            return
        n_jobs = processes_that_fit(min(cpu_count(), len(left))) if _travels(left[0]) else 1
        if not _is_long(times, len(left)):
            n_jobs = min(n_jobs, _THREADS)
            backend = "threading"
    yield from streaming(n_jobs, False, backend)(delayed(call)(*task) for task in left)


def in_threads(work: Callable[[Any], Any], items: Iterable[Any], threads: bool) -> Iterable[Any]:
    """Map a short job in order. With `threads`, share it unless the user has chosen otherwise."""
    from joblib import cpu_count

    if not (threads and _may_choose()):
        return map(work, items)
    with one_thread(), ThreadPoolExecutor(processes_that_fit(min(cpu_count(), _THREADS))) as pool:
        return list(pool.map(work, items))


def at_most(n_jobs: int | None) -> AbstractContextManager[Any]:
    """Return a context in which nothing is shared out unasked, if the user wants one worker."""
    from joblib import parallel_config

    return parallel_config(n_jobs=1) if n_jobs == 1 else nullcontext()


def gains_from_threads(spec: Specification) -> bool:
    """Say whether a refit is mostly outside Python. A small panel's is not, nor that of counts."""
    is_large = spec.panel.y.size >= _THREADED_CELLS and len(spec.nodes) >= _THREADED_NODES
    return is_large and spec.mean.link is None


def streaming(n_jobs: int | None, in_order: bool, backend: str | None = None) -> Any:
    """Return a ``joblib.Parallel`` that hands over each result early, if its back end can."""
    from joblib import Parallel

    try:
        kind = "generator" if in_order else "generator_unordered"
        return Parallel(n_jobs, backend=backend, return_as=kind, batch_size=1)
    except ValueError:  # The "multiprocessing" back end cannot.
        return Parallel(n_jobs, batch_size=1)


def _is_long(times: list[float], left: int) -> bool:
    """Judge by the tasks timed so far. The first may have had to import or compile."""
    caution = 10 if len(times) == 1 else 1
    return bool(times) and min(times) * (left - 1) > caution * LONG_SECONDS


def _may_choose() -> bool:
    """Say whether joblib is left at its defaults, and this is not already someone's worker."""
    from joblib.parallel import LokyBackend, get_active_backend

    backend, n_jobs = get_active_backend()
    return isinstance(backend, LokyBackend) and n_jobs is None and not _is_worker()


def _is_worker() -> bool:
    is_main = threading.current_thread() is threading.main_thread()
    return multiprocessing.parent_process() is not None or not is_main


class _WithoutUsersCode(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        if isinstance(value, type | FunctionType):
            package = str(value.__module__).partition(".")[0]
            if package not in _LIBRARIES and package not in sys.stdlib_module_names:
                raise pickle.PicklingError(package)
        return NotImplemented


def _travels(task: Task) -> bool:
    """Say whether a task can go to another process unasked.

    A user's own function or class may keep a record, or hold a file open. So it stays here.
    """
    try:
        _WithoutUsersCode(SimpleNamespace(write=lambda _: None), 5).dump(task)
    except (pickle.PicklingError, TypeError, AttributeError):
        return False
    return True
