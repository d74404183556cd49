"""The bootstrap's result."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from bayesnar.frequentist import advice
from bayesnar.frequentist.bootstrap.routes import bootstrap_route
from bayesnar.frequentist.bootstrap.state import BootstrapState
from bayesnar.frequentist.covariance import time_blocks
from bayesnar.results import overview
from bayesnar.results.display import Card
from bayesnar.results.estimates_state import label_draws
from bayesnar.results.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Result[BootstrapState]):
    """A fit's estimates with the uncertainty of its replicates, as `Fit.bootstrap` returns them.

    It answers the same questions as a `Fit`. Print it for an overview.

    Attributes
    ----------
    fit
        The `Fit` that was bootstrapped.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> fit = bn.NAR(y, network).fit()
    >>> boot = fit.bootstrap(99, seed=1, progress=False)
    >>> dict(boot.draws.b.sizes)
    {'chain': 1, 'draw': 99, 'node': 4, 'network_lag': 1}
    >>> boot.scheme, boot.seed, boot.failed, boot.reestimate, boot.blocks
    ('residual', 1, 0, False, None)
    """

    fit: Any

    @property
    def scheme(self) -> str:
        """The scheme that was given to `Fit.bootstrap`."""
        return self._inner.scheme

    @property
    def route(self) -> str:
        """The algorithm that this fit and these options call for.

        It is for reading: a later release may add routes, or take a faster one.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.bootstrap(20, seed=1, progress=False).route
        'simulated panels in compiled loops'
        >>> fit.bootstrap(20, scheme="block", reestimate=True, seed=1, progress=False).route
        'blocks of time, weights estimated again'
        """
        return bootstrap_route(self._inner.fit, self.scheme, self.reestimate, self.blocks).name

    @property
    def reestimate(self) -> bool:
        """Whether each replicate estimated its weights again."""
        return self._inner.reestimate

    @property
    def seed(self) -> int:
        """The seed that was given, or drawn if none was."""
        return self._inner.seed

    @property
    def failed(self) -> int:
        """The number of replicates that could not be estimated, and are left out."""
        return self._inner.failed

    @property
    def blocks(self) -> int | None:
        """The number of blocks of time that the block scheme drew from."""
        return None if self._inner.blocks is None else len(self._inner.blocks)

    @property
    def draws(self) -> xr.Dataset:
        """The replicates over (``chain``, ``draw``), as ArviZ takes them."""
        return label_draws(self._inner.catalogue, self._inner.draws)

    def _card(self) -> Card:
        state = self._inner
        cut = f", {time_blocks.describe(state.blocks)}" if state.blocks else ""
        cut += f", {state.clusters}" if state.clusters else ""
        facts = state.fit.facts() | {
            "Replicates": f"{len(state.replicates):,}, {state.scheme} scheme{cut}"
        }
        del facts["Covariance"]
        return overview.card(
            "Bootstrap", facts, state, advice.for_bootstrap(state, state.fit, state.scheme)
        )
