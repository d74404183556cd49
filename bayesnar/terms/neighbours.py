"""The neighbours' covariates."""

from dataclasses import dataclass

import numpy as np

from bayesnar.core.dynamics.regressors import Channel, Given
from bayesnar.data import arguments, labels
from bayesnar.exceptions import InputError
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.support.aliases import Label
from bayesnar.terms.base import Term, name_after
from bayesnar.terms.weights import mixer_of


@dataclass(frozen=True)
class Neighbours(Term):
    """The neighbours' mean of a covariate. Pass it in ``NAR(terms=[...])``.

    It measures what the weather, or a policy, next door does here. A neighbour whose covariate is
    missing is left out, and the other weights are scaled up.

    Parameters
    ----------
    covariate
        The name of one of the model's covariates.
    lag
        When it acts; by default, at the shortest lag of the covariates themselves.
    name
        The name of its coefficients in results; by default one like ``neighbours_rain``.
    pooling
        Who has coefficients of their own, as in `NAR`. By default all nodes share them.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> rain = np.random.default_rng(0).random((200, 4))
    >>> list(bn.NAR(y, network, exog={"rain": rain}, terms=[bn.Neighbours("rain")]).fit().params)
    ['a', 'b', 'gamma', 'neighbours_rain', 'intercept', 'rho', 'sigma']
    """

    covariate: Label = None
    lag: int | None = None

    def __post_init__(self) -> None:
        if self.covariate is None:  # Neighbours(name="rain") can only mean that covariate.
            object.__setattr__(self, "covariate", self.name)
        if self.lag is not None:
            arguments.count(self.lag, "lag", 0)
        name_after(self, self.covariate)

    def parameter(self, data: Inputs) -> Parameter:
        # Label the networks, if they have names.
        named = list(data.networks) != [None]
        return Parameter(self.name, {"network": list(data.networks)} if named else {})

    def regressors(self, data: Inputs) -> list[Given]:
        # Return the neighbours' mean in each network.
        if self.covariate not in data.covariates:
            raise InputError(
                f"Neighbours names {labels.show(self.covariate)}, which is no covariate. The model "
                f"has {labels.listing(data.covariates) if data.covariates else 'none'}."
            )
        values = data.covariates[self.covariate]
        lag = data.exog_lag if self.lag is None else self.lag
        result: list[Given] = []
        for network in data.networks.values():
            mixer = mixer_of(network, self.name, data)
            has_neighbours = mixer.over(np.ones(values.shape)) > 0
            none_observed = mixer.over(np.where(np.isnan(values), 0.0, 1.0)) == 0
            mean = np.where(has_neighbours & none_observed, np.nan, mixer.mean(values, None))
            result.append(Channel(mean, lag, self.covariate, mixer))
        return result
