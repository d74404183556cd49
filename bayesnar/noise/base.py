"""What defines a kind of errors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import ModuleType

from bayesnar.parts.base import Inputs, Parameter, Part
from bayesnar.support.aliases import Tensor


class Noise(Part, ABC):
    """The base class for a structure of the errors that you write yourself.

    A noise says how the errors of one period are related between the nodes: it gives their
    covariance matrix Σ. Subclass it as a frozen dataclass, write `parameters` and
    `covariance_matrix`, and pass it as ``NAR(errors=)``. That is all that a fit, a bootstrap and a
    posterior need.

    Examples
    --------
    All pairs of nodes have the same correlation:

    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> @dataclass(frozen=True)
    ... class SameCorrelation(bn.Noise):
    ...     def parameters(self, data):
    ...         return [bn.Parameter("share", support=(0, 1)), bn.Parameter("sigma", scale=True)]
    ...
    ...     def covariance_matrix(self, values, data, math):
    ...         own = (1 - values["share"]) * np.eye(len(data.nodes))
    ...         return values["sigma"] ** 2 * (own + values["share"])
    >>> y = y + np.random.default_rng(2).normal(size=(200, 1))
    >>> list(bn.NAR(y, network, errors=SameCorrelation()).fit().params)
    ['a', 'b', 'intercept', 'share', 'sigma']
    """

    @abstractmethod
    def parameters(self, data: Inputs) -> Sequence[Parameter]:
        """Declare what the covariance depends on. The package calls this.

        Parameters
        ----------
        data
            The model's ``nodes`` and ``networks``.

        Returns
        -------
        list of Parameter
            One for each quantity that is estimated, or held fixed.

        Examples
        --------
        Each node has a standard deviation of its own:

        >>> from dataclasses import dataclass
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> @dataclass(frozen=True)
        ... class NodeScales(bn.Noise):
        ...     def parameters(self, data):
        ...         return [bn.Parameter("sd", {"node": data.nodes}, scale=True)]
        ...
        ...     def covariance_matrix(self, values, data, math):
        ...         return math.diag(values["sd"] ** 2)
        >>> bn.NAR(y, network, errors=NodeScales()).fit().params.sd.values.round(1)
        array([1. , 1.1, 1. , 1. ])
        """

    @abstractmethod
    def covariance_matrix(
        self, values: Mapping[str, Tensor], data: Inputs, math: ModuleType
    ) -> Tensor:
        """Return the covariance Σ of one period's errors. The package calls this.

        Parameters
        ----------
        values
            The value of each of the `parameters`, by name.
        data
            The model's ``nodes`` and ``networks``.
        math
            NumPy in a fit, and ``pytensor.tensor`` in PyMC's graph. So write ``math.exp``, not
            ``np.exp``, for any function of the values.

        Returns
        -------
        array
            Of shape (node, node). It must be positive definite wherever the parameters lie within
            their supports.

        Examples
        --------
        The correlation falls with the distance along a line:

        >>> from dataclasses import dataclass
        >>> import numpy as np
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> process = bn.Process(network, a=0.4, b=0.3, errors=bn.SAR(rho=0.5))
        >>> y = process.simulate(200, seed=1)
        >>> @dataclass(frozen=True)
        ... class AlongLine(bn.Noise):
        ...     def parameters(self, data):
        ...         reach = bn.Parameter("reach", support=(0.1, 10))
        ...         return [reach, bn.Parameter("sigma", scale=True)]
        ...
        ...     def covariance_matrix(self, values, data, math):
        ...         place = np.arange(len(data.nodes))
        ...         apart = np.abs(place[:, None] - place)
        ...         return values["sigma"] ** 2 * math.exp(-apart / values["reach"])
        >>> round(float(bn.NAR(y, network, errors=AlongLine()).fit().params.reach), 1)
        2.3
        """

    def precision_matrix(
        self, values: Mapping[str, Tensor], data: Inputs, math: ModuleType
    ) -> Tensor:
        """Return the inverse of the covariance, for PyMC's graph. The package calls this.

        By default it inverts `covariance_matrix`. Override it if the inverse has a simpler form.

        Parameters
        ----------
        values, data, math
            As for `covariance_matrix`.

        Returns
        -------
        array
            Of shape (node, node).

        Examples
        --------
        >>> from dataclasses import dataclass
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> @dataclass(frozen=True)
        ... class Unrelated(bn.Noise):
        ...     def parameters(self, data):
        ...         return [bn.Parameter("sigma", scale=True)]
        ...
        ...     def covariance_matrix(self, values, data, math):
        ...         return math.eye(len(data.nodes)) * values["sigma"] ** 2
        ...
        ...     def precision_matrix(self, values, data, math):
        ...         return math.eye(len(data.nodes)) / values["sigma"] ** 2
        >>> round(float(bn.NAR(y, network, errors=Unrelated()).fit().params.sigma), 1)
        1.0
        """
        return math.linalg.inv(self.covariance_matrix(values, data, math))
