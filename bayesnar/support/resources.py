"""Limits on size and memory, BLAS threads, progress bars, and optional packages."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from bayesnar.exceptions import InputError, MissingExtraError

MAX_NODES = 1_000_000
MAX_PERIODS = 10_000_000
MAX_DRAWS = 10_000_000
MAX_FILE_BYTES = 2 * 1024**3

_NEGLIGIBLE_BYTES = 64 * 1024**2
"""A smaller job is not worth asking the system about."""
_CONTROL_GROUPS = {
    "": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}
"""For versions 2 and 1: the files of the cap and the usage, and the cache that would be freed."""
_THREADED_NODES = 1500
"""Below this many nodes, waking a second BLAS thread costs more than it saves."""


def available_memory() -> float:
    """Return the bytes still to be had, under the machine's, container's and process's caps."""
    import psutil

    room = [float(psutil.virtual_memory().available)]
    process = psutil.Process()
    used = process.memory_info()
    if hasattr(psutil, "RLIMIT_AS"):
        for limit, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            cap = process.rlimit(limit)[0]
            if cap != psutil.RLIM_INFINITY:
                room.append(cap - taken)
    return max(min([*room, *_room_in_control_groups()]), 0.0)


def _room_in_control_groups(root: Path = Path("/")) -> Iterator[int]:
    """Yield what is left under the cap of each Linux control group that holds this process."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controller, path in (line.split(":", 2) for line in lines):
        if controller not in _CONTROL_GROUPS:
            continue
        cap, usage, cache = _CONTROL_GROUPS[controller]
        own = Path(path.lstrip("/"))
        for each in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / controller / each
            with suppress(OSError, ValueError, KeyError):  # It is not mounted, or has no cap.
                statistics = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                taken = int((folder / usage).read_text()) - sum(int(statistics[k]) for k in cache)
                yield int((folder / cap).read_text()) - taken


def require_memory(floats: float, job: str, alternative: str) -> None:
    """Refuse a job that would hold more double-precision numbers than memory allows."""
    need = 8.0 * floats
    if need > _NEGLIGIBLE_BYTES and need > (room := available_memory()):
        raise InputError(
            f"{job} needs about {need / 1e9:,.1f} GB of memory, and {room / 1e9:,.1f} GB is "
            "available. ",
            alternative,
        )


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the pools are listed)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread(nodes: int = 0) -> Iterator[None]:
    """Run BLAS on one thread, unless the problem has enough nodes to gain from more.

    One thread also makes sums round alike whatever the number of workers.
    """
    if nodes >= _THREADED_NODES:
        yield
    else:
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the package {module.split('.')[0]!r}. Install bayesnar with its "
            f'{extra!r} extra: pip install ".[{extra}]" in a clone.'
        ) from error


def progress_bar(total: int, label: str, shown: bool, unit: str = "replicate") -> Any:
    """Return a text progress bar on standard error."""
    from tqdm import tqdm

    return tqdm(total=total, desc=label, unit=unit, disable=not shown, mininterval=0.5)
