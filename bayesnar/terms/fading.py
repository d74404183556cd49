"""Long memory in two coefficients."""

from dataclasses import dataclass

from bayesnar.core.dynamics.regressors import Past
from bayesnar.data import arguments
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.terms.base import Term, name_after


@dataclass(frozen=True)
class Fading(Term):
    """Long memory in two coefficients. Pass it in ``NAR(terms=[...])``.

    Instead of many lags, it uses a mean of the past whose weights fade: m[t] = d·m[t−1] + (1 −
    d)·y[t]. That mean starts at the first value and skips gaps. The two regressors are a node's own
    m[t−1] and its neighbours' W m[t−1], labelled ``"own"`` and ``"network"`` along ``<name>_of``.

    Parameters
    ----------
    half_life
        The number of periods after which a value has half its weight, so that d =
        0.5^(1/half_life).
    name
        The name of its coefficients in results; by default one like ``fading_7``.
    pooling
        Who has coefficients of their own, as in `NAR`. By default all nodes share them.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> fit = bn.NAR(y, network, terms=[bn.Fading(7)]).fit()
    >>> fit.params.fading_7.to_series().round(2)
    fading_7_of
    own       -0.07
    network    0.09
    Name: fading_7, dtype: float64
    """

    half_life: float

    def __post_init__(self) -> None:
        name_after(self, arguments.number(self.half_life, "half_life", above=0))

    def parameter(self, data: Inputs) -> Parameter:
        # Label the node's own mean, and each network's.
        networks = ["network" if name is None else f"network {name}" for name in data.networks]
        return Parameter(self.name, {f"{self.name}_of": ["own", *networks]})

    def regressors(self, data: Inputs) -> list[Past]:
        # Return the means up to the period before.
        return [Past(1, each, self.half_life) for each in (None, *data.networks.values())]
