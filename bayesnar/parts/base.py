"""A part of a model, the parameters that it declares, and the data that it is shown."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import labels
from bayesnar.data.network.network import Network
from bayesnar.data.timeline import Timeline
from bayesnar.exceptions import InputError
from bayesnar.parts.distributions import Prior
from bayesnar.support.aliases import Array, Label
from bayesnar.support.arrays import FloatArray, IntArray

_CLASSES: dict[str, list[type]] = {}
"""Every class of part that has been defined, under its name in files, the latest first."""


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a term or a noise is shown of a model's data, or of the periods to be predicted.

    The package builds this, and passes it as ``data`` to the methods of a `Term` or a `Noise`. A
    noise sees no times and no covariates.

    Attributes
    ----------
    nodes
        The labels of the nodes, in the order that every array must follow.
    networks
        Each `Network` by its name. A lone one has the name None.
    times
        The labels of the periods.
    covariates
        Each covariate by its name, as an array of shape (time, node), not yet lagged.
    timeline
        What `positions` and `calendar` are worked out from.
    exog_lag
        The shortest lag at which the model's covariates act.
    exposure
        That of counts, if they have one.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> @dataclass(frozen=True)
    ... class EvenPeriods(bn.Term):
    ...     def regressors(self, data):
    ...         return [bn.Given((data.calendar % 2 == 0)[:, None])]
    >>> list(bn.NAR(y, network, terms=[EvenPeriods()]).fit().params)
    ['a', 'b', 'evenperiods', 'intercept', 'rho', 'sigma']
    """

    nodes: pd.Index
    networks: Mapping[Any, Network]
    times: pd.Index = field(default_factory=lambda: pd.RangeIndex(0))
    covariates: Mapping[Any, FloatArray] = field(default_factory=dict)
    timeline: Timeline | None = None
    exog_lag: int = 1
    exposure: FloatArray | None = None

    @property
    def positions(self) -> IntArray:
        """How many periods after the model's first each of the `times` lies.

        Examples
        --------
        >>> from dataclasses import dataclass
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> @dataclass(frozen=True)
        ... class After(bn.Term):
        ...     def regressors(self, data):
        ...         return [bn.Given((data.positions >= 100)[:, None])]
        >>> round(float(bn.NAR(y, network, terms=[After()]).fit().params.after), 1)
        0.0
        """
        return self.timeline.positions(self.times) if self.timeline else np.arange(len(self.times))

    @property
    def calendar(self) -> IntArray:
        """The calendar's count of the `times`, or their `positions` if they are not dates.

        Months and quarters count from a January, and shorter steps from a Monday's midnight.
        """
        return self.timeline.numbers(self.times) if self.timeline else self.positions


@dataclass(frozen=True, eq=False)
class Parameter:
    """Something that a `Term`, a `Noise` or a `Family` of your own leaves to be estimated.

    Parameters
    ----------
    name
        Its name in results and in ``priors=``.
    dims
        The labels along each of its dimensions, such as ``{"node": data.nodes}``. A single number
        has none.
    support
        The least and the most that it can be.
    prior
        Its default prior, from `bayesnar.priors`. Without one it gets a weak prior that suits its
        support.
    value
        If given, the parameter is held fixed at this value.
    scale
        Whether it is a standard deviation in y's units, so that its starting value and its prior
        should follow the data.

    Examples
    --------
    >>> import bayesnar as bn
    >>> bn.Parameter("share", support=(0, 1)).shape
    ()
    >>> bn.Parameter("leader", {"leader_lag": [1, 2, 7]}).shape
    (3,)
    """

    name: str
    dims: Mapping[str, Sequence[Label] | pd.Index | Array] = field(default_factory=dict)
    _: KW_ONLY
    support: tuple[float, float] = (-np.inf, np.inf)
    prior: Prior | None = None
    value: float | Array | None = None
    scale: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.isidentifier()):
            raise InputError(f"A parameter's name must be like a variable's; got {self.name!r}.")
        dims = {
            dim: each if isinstance(each, pd.Index) else labels.as_labels(each, dim)
            for dim, each in self.dims.items()
        }
        low, high = (0.0, np.inf) if self.scale else map(float, self.support)
        if not low < high or (np.isinf(low) and np.isfinite(high)):
            raise InputError(
                f"The support of {self.name} must run upwards, and can end only if it starts; got "
                f"{self.support}. For a negative parameter, declare its opposite."
            )
        self.__dict__.update(dims=dims, support=(low, high))

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of its dimensions."""
        return tuple(map(len, self.dims.values()))


class Part:
    """A term, a noise or a family. A file names its class, and holds the dataclass's fields."""

    def __init_subclass__(cls) -> None:
        _CLASSES.setdefault(saved_name(cls), []).insert(0, cls)


def is_users_own(part: Part) -> bool:
    """Say whether a part's class was defined outside the package."""
    return not saved_name(type(part)).startswith("bayesnar.")


def saved_name(cls: type) -> str:
    """Return a class's name in files. It leaves a user's module out, which may be a notebook."""
    return ("bayesnar." if cls.__module__.startswith("bayesnar.") else "") + cls.__name__


def saved_classes(name: str) -> list[type]:
    """Return the classes of the name that a file gives, the latest first. Nothing is imported."""
    if name not in _CLASSES:
        raise InputError(
            f"The model in this file has a part of the class {name!r}, which is not defined. "
            "Loading runs no code from a file: define or import that class first."
        )
    return _CLASSES[name]


def require_dataclass(part: Part) -> None:
    """Refuse a part whose settings could not be saved."""
    if "__dataclass_fields__" not in vars(type(part)):
        raise InputError(f"Write @dataclass(frozen=True) above the class {type(part).__name__}.")
