"""What defines a kind of errors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from bayesnar.parts.base import Inputs, Parameter, Part


class Noise(Part, ABC):
    """The errors' covariance Σ between nodes. Subclass it as a frozen dataclass, for ``errors=``.

    The two methods are all that a fit, a bootstrap and a posterior need.
    """

    @abstractmethod
    def parameters(self, data: Inputs) -> Sequence[Parameter]:
        """Declare what Σ depends on."""

    @abstractmethod
    def covariance_matrix(self, values: Mapping[str, Any], data: Inputs, math: Any) -> Any:
        """Return Σ over ``data.nodes``, at the `values` of the parameters.

        `math` is NumPy for a fit and ``pytensor.tensor`` for PyMC's graph, so take every function
        of the values from it. Σ must be positive definite within the parameters' supports.
        """

    def precision_matrix(self, values: Mapping[str, Any], data: Inputs, math: Any) -> Any:
        """Return Σ⁻¹ for PyMC's graph. Override this if it has a simpler form than Σ."""
        return math.linalg.inv(self.covariance_matrix(values, data, math))
