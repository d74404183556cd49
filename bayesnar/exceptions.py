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


def joined(separator: str, items: Iterable[object]) -> Phrase:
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
    """An input was refused. The message names the cause and the way out.

    It is a `ValueError` too.

    Examples
    --------
    >>> import bayesnar as bn
    >>> try:
    ...     bn.Network.banded(0, 1)
    ... except bn.InputError as error:
    ...     print(error)
    n must be a whole number of at least 1; got 0.
    """


class MissingExtraError(ImportError):
    """A feature needs an optional package. The message says how to install it.

    It is an `ImportError` too.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> fit = bn.NAR(y, network).fit()
    >>> try:
    ...     bn.io.write_table(fit.summary(), "estimates.xlsx")  # Needs openpyxl.
    ... except bn.MissingExtraError:
    ...     bn.io.write_table(fit.summary(), "estimates.csv")
    """


class BayesNARWarning(_Message, UserWarning):
    """The base class of every warning that bayesnar raises.

    A result also keeps its own in ``.warnings``, and shows them when it is printed.

    Examples
    --------
    To stop a script at the first warning of any kind:

    >>> import warnings
    >>> import bayesnar as bn
    >>> warnings.simplefilter("error", bn.BayesNARWarning)
    """


class NetworkWarning(BayesNARWarning):
    """The network was changed to suit the data.

    Nodes that y lacks, or edges from a node to itself, were left out. Check that the message names
    only what you expect.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> import bayesnar as bn
    >>> warnings.simplefilter("error", bn.NetworkWarning)
    """


class FileWarning(BayesNARWarning):
    """A file was read under an assumption.

    The message says what was assumed, and names the option that confirms or changes it.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> import bayesnar as bn
    >>> warnings.simplefilter("error", bn.FileWarning)
    """


class DataWarning(BayesNARWarning):
    """Times, values or covariates could be meant otherwise than they were read.

    A value such as -999 may be a code for a gap, for example. The message names the option that
    settles it.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> import bayesnar as bn
    >>> warnings.simplefilter("error", bn.DataWarning)
    """


class IsolateWarning(BayesNARWarning):
    """A node has no neighbour, so it has no network effect.

    A coefficient ``b`` of its own is NaN. If that is not meant, check its label or widen the
    network.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> import bayesnar as bn
    >>> warnings.simplefilter("error", bn.IsolateWarning)
    """


class StabilityWarning(BayesNARWarning):
    """The estimated process is not stable: a shock would not die out.

    Normal intervals and long forecasts are then unreliable. Model growth rates or differences, pool
    the nodes, or use a ridge.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> import bayesnar as bn
    >>> warnings.simplefilter("error", bn.StabilityWarning)
    """


class BoundaryWarning(BayesNARWarning):
    """An estimate or a choice lies at the end of the range that was searched.

    A better one may lie beyond it, and an interval there may not keep its level.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> import bayesnar as bn
    >>> warnings.simplefilter("error", bn.BoundaryWarning)
    """


class SmallSampleWarning(BayesNARWarning):
    """There are too few periods for an interval or a test to keep its level.

    The message says what is affected. A model with fewer parameters usually helps.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> import bayesnar as bn
    >>> warnings.simplefilter("error", bn.SmallSampleWarning)
    """


class RidgeBiasWarning(BayesNARWarning):
    """A ridge has shrunk the estimates by more than their intervals allow for.

    The intervals ignore that bias. Use a lighter ridge for them, or read the ridge as a prior and
    report the posterior.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> import bayesnar as bn
    >>> warnings.simplefilter("error", bn.RidgeBiasWarning)
    """


class ConvergenceWarning(BayesNARWarning):
    """A sampler mixed badly, diverged or was interrupted, or an iteration did not converge.

    Do not report the result as it is. The message says what to change, such as the number of draws.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> import bayesnar as bn
    >>> warnings.simplefilter("error", bn.ConvergenceWarning)
    """


class ReplicateWarning(BayesNARWarning):
    """Some replicates of a bootstrap or a simulation failed, and are left out.

    If they are many, the rest may not be typical.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> import bayesnar as bn
    >>> warnings.simplefilter("error", bn.ReplicateWarning)
    """


class GroupingWarning(BayesNARWarning):
    """Groups were learned from the data, and the intervals take them as known.

    So they are too narrow, and differences between the groups look surer than they are.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> import bayesnar as bn
    >>> warnings.simplefilter("error", bn.GroupingWarning)
    """


class BlockWarning(BayesNARWarning):
    """Some coefficients could not be estimated without, or within, one stretch of time.

    That happens to a node that was observed only briefly. Its figures are left out, and the others
    stand.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> import bayesnar as bn
    >>> warnings.simplefilter("error", bn.BlockWarning)
    """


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
    frame = inspect.currentframe()
    level = 1
    while (
        frame is not None
        and frame.f_back is not None
        and (
            frame.f_code.co_filename.startswith(_PACKAGE)
            or frame.f_globals.get("__name__") in ("functools", "contextlib")
        )
    ):
        frame = frame.f_back
        level += 1
    warnings.warn(warning, stacklevel=level)
