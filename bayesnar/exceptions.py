"""The one error that refuses input, and the named warnings."""

import inspect
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Self

_PACKAGE = str(Path(__file__).parent)
_SILENCED = ContextVar("silenced", default=False)
_FILTERS = threading.RLock()


@dataclass(frozen=True)
class Option:
    """An argument that a message recommends. The command line writes it as its own flag.

    `python` is the spelling in Python, where that is not simply name=value.
    """

    name: str
    value: object = None
    python: str = ""

    def __str__(self) -> str:
        return self.python or f"{self.name}=" + ("" if self.value is None else repr(self.value))


class Phrase(str):
    """Text that is given in parts, and remembers which of them are options."""

    _parts: tuple[str | Option, ...]

    def __new__(cls, *parts: object) -> Self:
        flat = tuple(each for part in parts for each in parts_of(part))
        phrase = super().__new__(cls, "".join(map(str, flat)))
        phrase._parts = flat
        return phrase

    @staticmethod
    def joined(separator: str, items: Iterable[object]) -> "Phrase":
        """Join as `str.join` does, without losing the options."""
        return Phrase(*[part for item in items for part in (separator, item)][1:])


class _Message(Exception):
    """An error or a warning whose parts are those of a `Phrase`."""

    def __init__(self, *parts: object) -> None:
        self._parts = parts_of(Phrase(*parts))
        super().__init__("".join(map(str, self._parts)))


def parts_of(message: object) -> tuple[str | Option, ...]:
    """Return the words and the options of a phrase, an error, a warning or anything else."""
    if isinstance(message, Phrase | _Message):
        return message._parts  # noqa: SLF001  (both classes are public, and their parts are not)
    return (message if isinstance(message, Option) else str(message),)


def spelled(message: object, spell: Callable[[Option], str]) -> str:
    """Return a message's text, with its options as `spell` writes them."""
    return "".join(spell(part) if isinstance(part, Option) else part for part in parts_of(message))


class InputError(_Message, ValueError):
    """An input was refused. The message names the cause and the way out."""


class MissingExtraError(ImportError):
    """A feature needs an optional package that is not installed."""


class BayesNARWarning(_Message, UserWarning):
    """Base class of every warning that bayesnar raises."""


class NetworkWarning(BayesNARWarning):
    """The network was changed to suit the data: nodes or self-loops were left out."""


class FileWarning(BayesNARWarning):
    """A file was read under an assumption that an option can change."""


class DataWarning(BayesNARWarning):
    """Times, values or covariates could be meant otherwise than they were read."""


class IsolateWarning(BayesNARWarning):
    """A node has no neighbour, so it has no network effect."""


class StabilityWarning(BayesNARWarning):
    """The estimated process is not stable."""


class BoundaryWarning(BayesNARWarning):
    """An estimate or a choice lies at the end of the range that was searched."""


class SmallSampleWarning(BayesNARWarning):
    """There are too few periods for an interval or a test to keep its level."""


class RidgeBiasWarning(BayesNARWarning):
    """The ridge's bias, which the intervals ignore, is not small beside their width."""


class ConvergenceWarning(BayesNARWarning):
    """A sampler mixed badly, diverged or was interrupted, or an iteration did not settle."""


class ReplicateWarning(BayesNARWarning):
    """Some replicates of a simulation failed."""


class GroupingWarning(BayesNARWarning):
    """Groups were learned from the data, and intervals take them as known."""


class BlockWarning(BayesNARWarning):
    """Some coefficients could not be estimated without, or within, one stretch of time."""


@contextmanager
def silenced() -> Iterator[None]:
    """Hold back this package's warnings, in this thread alone.

    `warnings.catch_warnings` swaps one list that all threads share, so two threads that use it
    can leave every later warning ignored.
    """
    token = _SILENCED.set(True)
    try:
        yield
    finally:
        _SILENCED.reset(token)


@contextmanager
def ignoring(category: type[Warning], message: str = "", module: str = "") -> Iterator[None]:
    """Hold back one warning of another library. Threads take turns, so the filters come back."""
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category, module)
        yield


def warn(warning: BayesNARWarning) -> None:
    """Raise a warning that points at the first line outside this package."""
    if _SILENCED.get():
        return
    frame, level = inspect.currentframe(), 1
    while (
        frame is not None
        and frame.f_back is not None
        and (
            frame.f_code.co_filename.startswith(_PACKAGE)
            or frame.f_globals.get("__name__") in ("functools", "contextlib")
        )
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
