"""Public objects, and the plain ones behind them.

Every name without an underscore on a public object is a promise. So `NAR`, `Process` and the
results are faces that label and check, each over one inner object whose members are free to change.
"""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

Inner = TypeVar("Inner", covariant=True)
Shown = TypeVar("Shown", bound="Face[Any]")


@dataclass(frozen=True, eq=False, repr=False)
class Face(Generic[Inner]):
    """A public object."""

    _inner: Inner


def behind(face: Face[Inner]) -> Inner:
    """Return the inner object. This is the one way in, and is for the package alone."""
    return face._inner  # noqa: SLF001


def face_of(cls: type[Shown], inner: Any) -> Shown:
    """Undo `behind`, for a class whose constructor takes a user's arguments."""
    face = object.__new__(cls)
    Face.__init__(face, inner)
    return face
