"""The pieces of noise, named together."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any, Literal

from bayesnar.data import arguments
from bayesnar.data.network.matching import as_network
from bayesnar.data.network.network import NetworkLike
from bayesnar.exceptions import InputError
from bayesnar.noise import garch_recursion as volatility
from bayesnar.noise.base import Noise
from bayesnar.noise.covariance.factor import Factor
from bayesnar.noise.covariance.independent import Independent
from bayesnar.noise.covariance.learned import Learned
from bayesnar.noise.covariance.sar import SAR
from bayesnar.noise.covariance.sar_factor import SpatialFactor
from bayesnar.noise.random_variable import RandomVariable
from bayesnar.noise.tails import read_tails
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.support.aliases import ByNode, TailsName, Tensor

BETWEEN = "rho", "sigma", "loadings"
"""The parameters of the covariance between nodes."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Errors(Noise):
    """Errors made of several pieces, for ``NAR(errors=)``. Each is off unless it is named.

    Parameters
    ----------
    spatial
        A network, or True for the model's first: errors spill over to neighbours, as in `SAR`.
    factors
        The number of shocks that all nodes share, as in `Factor`.
    node_variances
        Give each node its own ``sigma``.
    volatility
        Let calm and turbulent spells alternate: the variances follow the size of recent errors.
        Those are a node's own (``"node"``), everyone's (``"common"``) or both (True). The estimates
        then include:

        - ``volatility``: the share of a variance that follows recent errors.
        - ``volatility_own``: the node's own part of that share, if both kinds are on.
        - ``volatility_memory``: the share of a shock's effect that lasts to the next period.
    tails
        ``"student"`` allows for outliers, by multivariate t errors whose degrees of freedom ``nu``
        are estimated.
    fixed
        Values to hold instead of estimating them, such as ``{"rho": 0.5, "nu": 5}``. A `Process`
        needs them all, except ``sigma``.
    noise
        Any other `Noise` for the covariance between nodes, such as one of your own, in the place of
        `spatial`, `factors` and `node_variances`.
    learned
        Move the covariance between nodes from what those pieces give towards the residuals' own, as
        far as that predicts later periods better. It helps most to fill gaps. The pieces'
        parameters are then not shown, and a posterior holds the covariance at its estimate.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> process = bn.Process(network, a=0.4, b=0.3, errors=bn.SAR(rho=0.5))
    >>> y = process.simulate(200, seed=1)
    >>> errors = bn.Errors(spatial=True, node_variances=True, tails="student")
    >>> list(bn.NAR(y, network, errors=errors).fit().params)
    ['a', 'b', 'intercept', 'rho', 'sigma', 'nu']
    >>> type(errors.between).__name__
    'SAR'
    """

    spatial: NetworkLike | bool | None = None
    factors: int = 0
    node_variances: bool = False
    volatility: bool | Literal["common", "node"] = False
    tails: TailsName = "normal"
    fixed: Mapping[str, ByNode] = field(default_factory=dict)
    noise: Noise | None = None
    learned: bool = False

    def __post_init__(self) -> None:
        spatial = None if self.spatial is False else self.spatial
        if spatial is not None and spatial is not True:
            spatial = as_network(spatial)
        arguments.flag(self.node_variances, "node_variances")
        arguments.flag(self.learned, "learned")
        arguments.count(self.factors or 0, "factors", 0)
        if not isinstance(self.volatility, bool):
            arguments.choice(
                self.volatility, "volatility, unless True or False,", ["common", "node"]
            )
        read_tails(self.tails, "tails")
        if not isinstance(self.fixed, Mapping):
            raise InputError(f"fixed must be a dict such as {{'rho': 0.5}}; got {self.fixed!r}.")
        self.__dict__.update(spatial=spatial, factors=self.factors or 0, fixed=dict(self.fixed))
        if self.noise is not None:
            self._check_noise()
        has = {"rho": spatial is not None, "sigma": self.noise is None, "loadings": self.factors}
        names = [*filter(has.get, has), *(each.name for each in over_time(self))]
        for name in self.fixed:
            arguments.choice(name, "A key of fixed, for these errors,", names)
        _ = self.between

    def _check_noise(self) -> None:
        if not isinstance(self.noise, Noise) or isinstance(self.noise, Errors):
            raise InputError(f"noise must be a bn.Noise other than Errors; got {self.noise!r}.")
        if self.spatial is not None or self.factors or self.node_variances:
            raise InputError(
                "noise= gives the whole covariance between nodes, so it cannot go with spatial=, "
                "factors= or node_variances=."
            )

    @property
    def between(self) -> Noise:
        """The noise that gives the covariance between nodes, without volatility or heavy tails."""
        return Learned(self._of_pieces) if self.learned else self._of_pieces

    @property
    def _of_pieces(self) -> Noise:
        if self.noise is not None:
            return self.noise
        settings: dict[str, Any] = {
            name: self.fixed[name] for name in BETWEEN if name in self.fixed
        }
        settings["node_variances"] = self.node_variances
        phi = None if self.spatial is True else self.spatial
        if self.spatial is not None:
            return (
                SpatialFactor(phi, self.factors, **settings)
                if self.factors
                else SAR(phi, **settings)
            )
        return (
            Factor(self.factors, **settings)
            if self.factors or "sigma" in settings
            else Independent(**settings)
        )

    def parameters(self, data: Inputs) -> list[Parameter]:
        # Declare the parameters of every piece that is on.
        return [*self.between.parameters(data), *over_time(self)]

    def covariance_matrix(
        self, values: Mapping[str, Tensor], data: Inputs, math: ModuleType
    ) -> Tensor:
        # Return Σ, the covariance in an average period.
        return self.between.covariance_matrix(values, data, math)

    def precision_matrix(
        self, values: Mapping[str, Tensor], data: Inputs, math: ModuleType
    ) -> Tensor:
        return self.between.precision_matrix(values, data, math)


def over_time(errors: Errors) -> list[RandomVariable]:
    """Return the parameters of the volatility and of the tails."""
    names = [n for n in volatility.NAMES if n != volatility.NODE_SHARE or errors.volatility is True]
    declared = [volatility.Share(name, support=(0, 1)) for name in names if errors.volatility]
    result = []
    for each in (*declared, *read_tails(errors.tails).parameters):
        value = errors.fixed.get(each.name)
        if value is not None:
            value = arguments.number(value, each.name)
            low, high = each.support
            if not low < value < high:
                raise InputError(f"{each.name} must lie between {low:g} and {high:g}; got {value}.")
        result.append(replace(each, value=value))
    return result
