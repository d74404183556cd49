"""What every term can do."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from bayesnar.core.regressors import Given, Past
from bayesnar.parts.base import Inputs, Parameter, Part


@dataclass(frozen=True, kw_only=True)
class Term(Part, ABC):
    """A block of regressors in the mean. Subclass it as a frozen dataclass, for ``NAR(terms=)``.

    Parameters
    ----------
    name
        Its block's name in results; by default, the class's in lower case.
    pooling
        ``"shared"``, ``"group"``, ``"partial"`` or ``"node"``, unless the model's ``pooling=``
        names the block.
    """

    name: str = ""
    pooling: str = "shared"

    penalised: ClassVar[bool] = True
    """Whether a ridge or a hierarchy may shrink its coefficients."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.name or type(self).__name__.lower())

    def parameter(self, data: Inputs) -> Parameter:
        """Declare the coefficients of one node: by default a single one, with a weak prior."""
        return Parameter(self.name)

    @abstractmethod
    def regressors(self, data: Inputs) -> Sequence[Past | Given]:
        """Return one regressor for each coefficient, with the last dimension running fastest.

        It is called again for other periods, such as a forecast's. So work from the labels in
        ``data.times``, or from ``data.positions``, and never count the rows.
        """


def name_after(term: Term, setting: object) -> None:
    """Name a term after its class and a setting, unless it has a name: two may be in one model."""
    own = re.sub(r"\W", "_", f"{setting:g}" if isinstance(setting, float) else str(setting))
    object.__setattr__(term, "name", term.name or f"{type(term).__name__.lower()}_{own}")
