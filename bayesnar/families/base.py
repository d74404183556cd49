"""What defines a family."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import ModuleType

import numpy as np
from scipy.special import ndtr

from bayesnar.parts.base import Inputs, Parameter, Part
from bayesnar.support.aliases import Tensor
from bayesnar.support.arrays import BoolArray, FloatArray

_HALVINGS = 40
"""Of the range of levels, which leaves an error of 1e-12."""


class Family(Part, ABC):
    """The base class for a distribution of the response that you write yourself.

    The terms add up to a predictor, the link turns that into a mean, and the family says how `y`
    is distributed about it. Subclass it as a frozen dataclass, write `inverse_link`, `log_density`,
    `variance` and `quantile`, and pass it as ``NAR(family=)``. You derive no gradient.

    Given the past, the likelihood takes the nodes as independent. The model's ``errors=`` gives
    their correlation in simulations, through a Gaussian copula.

    Examples
    --------
    Waiting times, whose mean follows the logarithms of earlier ones:

    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import bayesnar as bn
    >>> @dataclass(frozen=True)
    ... class Exponential(bn.Family):
    ...     def accepts(self, y):
    ...         return y > 0
    ...     def lagged(self, y):
    ...         return np.log(y)
    ...     def inverse_link(self, predictor, math):
    ...         return math.exp(predictor)
    ...     def log_density(self, y, mean, values, math):
    ...         return -math.log(mean) - y / mean
    ...     def variance(self, mean, values):
    ...         return mean**2
    ...     def quantile(self, level, mean, values):
    ...         return -mean * np.log1p(-level)
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3, family=Exponential()).simulate(500, seed=1)
    >>> model = bn.NAR(y, network, family=Exponential(), pooling={"a": "shared", "b": "shared"})
    >>> model.fit().summary().estimate[["a[1]", "b[1]"]].round(1).tolist()
    [0.4, 0.3]
    """

    def parameters(self, data: Inputs) -> Sequence[Parameter]:
        """Declare what the distribution depends on beside its mean. By default, nothing.

        Parameters
        ----------
        data
            The model's nodes and networks.

        Returns
        -------
        sequence of Parameter
            Single numbers, such as a shape. The other methods get them by name in ``values``.

        Examples
        --------
        >>> import bayesnar as bn
        >>> class Gamma(bn.Family):
        ...     def parameters(self, data):
        ...         return [bn.Parameter("shape", support=(0, float("inf")))]
        """
        return []

    def accepts(self, y: FloatArray) -> BoolArray:
        """Mark the values that the response can take. By default, all.

        Parameters
        ----------
        y
            Observed values, without gaps.

        Returns
        -------
        numpy.ndarray
            True or False for each. A model with any other value is refused.

        Examples
        --------
        >>> import numpy as np
        >>> import bayesnar as bn
        >>> class Bernoulli(bn.Family):
        ...     def accepts(self, y):
        ...         return np.isin(y, [0, 1])
        """
        return np.ones(np.shape(y), dtype=bool)

    def lagged(self, y: FloatArray) -> FloatArray:
        """Return the response as its past enters the predictor. By default, as it is.

        Parameters
        ----------
        y
            Values of the response, with NaN for gaps.

        Returns
        -------
        numpy.ndarray
            One number for each, and NaN for NaN.

        Examples
        --------
        >>> import numpy as np
        >>> import bayesnar as bn
        >>> class Gamma(bn.Family):
        ...     def lagged(self, y):
        ...         return np.log(y)
        """
        return y

    @abstractmethod
    def inverse_link(self, predictor: Tensor, math: ModuleType) -> Tensor:
        """Return the mean that belongs to each value of the predictor.

        Parameters
        ----------
        predictor
            The sum of the terms, which may be any number.
        math
            NumPy with SciPy's special functions, or PyTensor in PyMC's model. Both have ``exp``,
            ``log``, ``log1p``, ``expit``, ``erf``, ``gammaln`` and ``where``.

        Returns
        -------
        array or tensor
            A smooth, rising function of the predictor.

        Examples
        --------
        >>> import bayesnar as bn
        >>> class Bernoulli(bn.Family):
        ...     def inverse_link(self, predictor, math):
        ...         return math.expit(predictor)
        """

    @abstractmethod
    def log_density(
        self, y: Tensor, mean: Tensor, values: Mapping[str, Tensor], math: ModuleType
    ) -> Tensor:
        """Return the logarithm of each value's density, or of its probability.

        Parameters
        ----------
        y, mean
            The values and their means, of one shape.
        values
            The `parameters`, by name.
        math
            As in `inverse_link`.

        Returns
        -------
        array or tensor
            One number for each value.

        Examples
        --------
        >>> import bayesnar as bn
        >>> class Exponential(bn.Family):
        ...     def log_density(self, y, mean, values, math):
        ...         return -math.log(mean) - y / mean
        """

    @abstractmethod
    def variance(self, mean: FloatArray, values: Mapping[str, Tensor]) -> FloatArray:
        """Return the variance that belongs to each mean.

        Parameters
        ----------
        mean, values
            As in `log_density`.

        Returns
        -------
        numpy.ndarray
            One number for each mean.

        Examples
        --------
        >>> import bayesnar as bn
        >>> class Gamma(bn.Family):
        ...     def variance(self, mean, values):
        ...         return mean**2 / values["shape"]
        """

    @abstractmethod
    def quantile(
        self, level: FloatArray, mean: FloatArray, values: Mapping[str, Tensor]
    ) -> FloatArray:
        """Return the least value whose cumulative probability reaches the level.

        Parameters
        ----------
        level, mean
            Probabilities and means, of one shape.
        values
            The `parameters`. In a forecast, each is a column with a row for each path.

        Returns
        -------
        numpy.ndarray
            One value for each level.

        Examples
        --------
        >>> import bayesnar as bn
        >>> class Bernoulli(bn.Family):
        ...     def quantile(self, level, mean, values):
        ...         return level > 1 - mean
        """

    def draw(
        self, scores: FloatArray, mean: FloatArray, values: Mapping[str, Tensor]
    ) -> FloatArray:
        """Turn standard normal values into draws of the response. By default, by `quantile`.

        Parameters
        ----------
        scores
            The standard normal values, which carry the correlation between the nodes.
        mean, values
            As in `quantile`.

        Returns
        -------
        numpy.ndarray
            One draw for each score, which rises with it.

        Examples
        --------
        >>> import numpy as np
        >>> import bayesnar as bn
        >>> class LogNormal(bn.Family):
        ...     def draw(self, scores, mean, values):
        ...         return mean * np.exp(values["s"] * scores - values["s"] ** 2 / 2)
        """
        return self.quantile(ndtr(scores), mean, values)

    def probabilities(
        self, y: FloatArray, mean: FloatArray, values: Mapping[str, Tensor]
    ) -> tuple[FloatArray, FloatArray]:
        """Return the probabilities of less than each value, and of at most it.

        By default they are found by bisection on `quantile`. Override this if that is slow.

        Parameters
        ----------
        y, mean, values
            As in `log_density`.

        Returns
        -------
        tuple of numpy.ndarray
            The two, which are equal for a continuous distribution.

        Examples
        --------
        >>> import numpy as np
        >>> import bayesnar as bn
        >>> class Exponential(bn.Family):
        ...     def probabilities(self, y, mean, values):
        ...         below = -np.expm1(-y / mean)
        ...         return below, below
        """
        below = np.full(np.shape(y), 0.5)
        at_most = below.copy()
        for step in 0.5 ** np.arange(2, _HALVINGS + 1):
            below += np.where(self.quantile(below, mean, values) < y, step, -step)
            at_most += np.where(self.quantile(at_most, mean, values) <= y, step, -step)
        return below, at_most
