"""Long memory in two coefficients."""

from dataclasses import dataclass

from bayesnar.core.regressors import Past
from bayesnar.data import arguments
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.terms.base import Term, name_after


@dataclass(frozen=True)
class Fading(Term):
    """Exponentially fading means of a node's own past, and of its neighbours'.

    The mean is m[t] = d·m[t−1] + (1 − d)·y[t]. It starts at the first value and skips gaps. The
    regressors are m[t−1] and W m[t−1], labelled ``"own"`` and ``"network"`` along ``<name>_of``.

    Parameters
    ----------
    half_life
        The periods after which a value has half its weight, so that d = 0.5^(1/half_life).
    name, pooling
        As for any `Term`. The default name is like ``fading_7``.

    Examples
    --------
    >>> model.replace(terms=[bn.Fading(7)]).fit().params.fading_7_of.values.tolist()
    ['own', 'network']
    """

    half_life: float

    def __post_init__(self) -> None:
        name_after(self, arguments.number(self.half_life, "half_life", above=0))

    def parameter(self, data: Inputs) -> Parameter:
        """Label the node's own mean, and each network's."""
        networks = ["network" if name is None else f"network {name}" for name in data.networks]
        return Parameter(self.name, {f"{self.name}_of": ["own", *networks]})

    def regressors(self, data: Inputs) -> list[Past]:
        """Return the means up to the period before."""
        return [Past(1, each, self.half_life) for each in (None, *data.networks.values())]
