"""The past of the mean over all nodes."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayesnar.core.mixing import Everyone
from bayesnar.core.regressors import Past
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.terms.base import Term
from bayesnar.terms.lags import read_lags


@dataclass(frozen=True)
class Common(Term):
    """The past of the mean over all nodes: a movement that reaches beyond the network's edges.

    Parameters
    ----------
    lags
        Its lags, which label the dimension ``<name>_lag``. A number q stands for 1 to q.
    name, pooling
        As for any `Term`.

    Examples
    --------
    >>> model.replace(terms=[bn.Common(lags=[1, 7])]).fit().params.common.dims
    ('common_lag',)
    """

    lags: int | Sequence[int] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "lags", read_lags(self.lags, "lags"))

    def parameter(self, data: Inputs) -> Parameter:
        """Label the lags."""
        return Parameter(self.name, {f"{self.name}_lag": self.lags})

    def regressors(self, data: Inputs) -> list[Past]:
        """Return the mean at each lag."""
        everyone = Everyone(len(data.nodes))
        return [Past(lag, everyone) for lag in read_lags(self.lags, "lags")]
