"""The past of the mean over all nodes."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayesnar.core.dynamics.network_weights import Everyone
from bayesnar.core.dynamics.regressors import Past
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.terms.base import Term
from bayesnar.terms.lags import read_lags


@dataclass(frozen=True)
class Common(Term):
    """The past of the mean over all nodes. Pass it in ``NAR(terms=[...])``.

    It captures a movement that reaches every node, whatever the network's edges. Without it, such a
    movement can pass for a network effect.

    Parameters
    ----------
    lags
        Its lags, which label the dimension ``<name>_lag``. A number q stands for 1 to q.
    name
        The name of its coefficients in results; by default ``common``.
    pooling
        Who has coefficients of their own, as in `NAR`. By default all nodes share them.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> fit = bn.NAR(y, network, terms=[bn.Common(lags=[1, 7])]).fit()
    >>> fit.params.common.to_series().round(2)
    common_lag
    1    0.14
    7   -0.02
    Name: common, dtype: float64
    """

    lags: int | Sequence[int] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "lags", read_lags(self.lags, "lags"))

    def parameter(self, data: Inputs) -> Parameter:
        return Parameter(self.name, {f"{self.name}_lag": self.lags})

    def regressors(self, data: Inputs) -> list[Past]:
        # Return the mean at each lag.
        everyone = Everyone(len(data.nodes))
        return [Past(lag, everyone) for lag in read_lags(self.lags, "lags")]
