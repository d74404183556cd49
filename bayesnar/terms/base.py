"""What every term can do."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

from bayesnar.core.dynamics.regressors import Given, Past
from bayesnar.parts.base import Inputs, Parameter, Part
from bayesnar.support.aliases import Pooling


@dataclass(frozen=True, kw_only=True)
class Term(Part, ABC):
    """A block of regressors in the mean. Subclass it as a frozen dataclass, for ``NAR(terms=)``.

    Write `regressors`, and also `parameter` if there is more than one. That is all that a fit, a
    bootstrap, a posterior and a forecast need.

    Parameters
    ----------
    name
        Its block's name in results; by default, the class's in lower case.
    pooling
        ``"shared"``, ``"group"``, ``"partial"`` or ``"node"``, unless the model's ``pooling=``
        names the block.

    Examples
    --------
    A level that shifts by 1 from period 100 on:

    >>> from dataclasses import dataclass
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> @dataclass(frozen=True)
    ... class Shift(bn.Term):
    ...     start: int
    ...
    ...     def regressors(self, data):
    ...         return [bn.Given((data.positions >= self.start)[:, None])]
    >>> fit = bn.NAR(y + (y.time >= 100), network, terms=[Shift(100)]).fit()
    >>> fit.test("shift = 0").p_value < 0.05
    True
    """

    name: str = ""
    pooling: Pooling = "shared"

    penalised: ClassVar[bool] = True
    """Whether a ridge or a hierarchy may shrink its coefficients."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.name or type(self).__name__.lower())

    def fitted_to(self, data: Inputs) -> Self:
        """Return the term with whatever it takes from the data stored in its fields.

        The package calls this when a model is built, and the model keeps the term that it returns.
        Take a median, a mean or a range here, and never in `regressors`, which sees other periods
        too. By default it returns the term as it is.

        Parameters
        ----------
        data
            The model's own periods.

        Returns
        -------
        Term
            Usually ``dataclasses.replace(self, ...)``. A term whose fields are already filled
            should return itself, so that they last through `NAR.replace`.

        Examples
        --------
        >>> from dataclasses import dataclass, replace
        >>> import numpy as np
        >>> import bayesnar as bn
        >>> @dataclass(frozen=True)
        ... class Hinge(bn.Term):
        ...     knot: float | None = None
        ...
        ...     def fitted_to(self, data):
        ...         median = float(np.nanmedian(data.covariates["heat"]))
        ...         return replace(self, knot=median) if self.knot is None else self
        ...
        ...     def regressors(self, data):
        ...         return [bn.Given(np.maximum(data.covariates["heat"] - self.knot, 0), lag=1)]
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(201, seed=1)
        >>> heat = np.tile(np.arange(201.0)[:, None], 4)
        >>> bn.NAR(y, network, exog={"heat": heat}, terms=[Hinge()]).terms[0].knot
        100.0
        """
        return self

    def parameter(self, data: Inputs) -> Parameter:
        """Declare and label the coefficients of one node. The package calls this.

        By default there is a single coefficient, with a weak prior.

        Parameters
        ----------
        data
            The model's nodes, networks, times and covariates.

        Returns
        -------
        Parameter
            With the term's ``name``, and one entry for each of its `regressors`. Leave ``node`` out
            of its dimensions: the pooling adds that.

        Examples
        --------
        >>> from dataclasses import dataclass
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> @dataclass(frozen=True)
        ... class Curve(bn.Term):
        ...     def parameter(self, data):
        ...         return bn.Parameter(self.name, {"power": [1, 2]})
        ...
        ...     def regressors(self, data):
        ...         return [bn.Given(data.positions[:, None] ** power) for power in (1, 2)]
        >>> bn.NAR(y, network, terms=[Curve(pooling="node")]).fit().params.curve.dims
        ('node', 'power')
        """
        return Parameter(self.name)

    @abstractmethod
    def regressors(self, data: Inputs) -> Sequence[Past | Given]:
        """Return one regressor for each coefficient. The package calls this.

        It is called again for other periods, such as a forecast's. So work from the labels in
        ``data.times``, or from ``data.positions``, and never count the rows. What it takes from
        the data as a whole belongs in `fitted_to`.

        Parameters
        ----------
        data
            The nodes, networks, times and covariates.

        Returns
        -------
        list of Past or Given
            In the order of `parameter`'s entries, with its last dimension running fastest.

        Examples
        --------
        Each node's own value twelve periods earlier:

        >>> from dataclasses import dataclass
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> @dataclass(frozen=True)
        ... class Yearly(bn.Term):
        ...     def regressors(self, data):
        ...         return [bn.Past(12)]
        >>> round(float(bn.NAR(y, network, terms=[Yearly()]).fit().params.yearly), 2)
        -0.03
        """


def name_after(term: Term, setting: object) -> None:
    """Name a term after its class and a setting, unless it has a name: two may be in one model."""
    suffix = re.sub(r"\W", "_", f"{setting:g}" if isinstance(setting, float) else str(setting))
    object.__setattr__(term, "name", term.name or f"{type(term).__name__.lower()}_{suffix}")
