"""Write a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayesnar.exceptions import InputError


def as_path(path: Any) -> Path:
    """Return a path with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected a file's path; got {type(path).__name__}.")
    return Path(path).expanduser()


def writable(path: Any) -> Path:
    """Return the file that `path` leads to, if one can be written there."""
    target = as_path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write to {path}: it is not a regular file. Name a file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write to {path}: its folder does not exist. Create it first.")
    return target


@contextmanager
def replacing(path: Any) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place only once it is complete."""
    target = writable(path)
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}.partial{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror or error}.") from error
    finally:
        scratch.unlink(missing_ok=True)
