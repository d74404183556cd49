"""Labelled numbers with uncertainty: what `compare` and the plots work on."""

from collections.abc import Sequence
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from bayesnar.exceptions import BayesNARWarning
from bayesnar.plots import Figure
from bayesnar.results import arviz_export, figures, overview
from bayesnar.results.display import Card, Displayed
from bayesnar.results.estimates_state import BOUNDS, DerivedState, EstimatesState, label_draws
from bayesnar.results.saving import Saveable
from bayesnar.support.aliases import Axes, IntervalKind, Label, Labels
from bayesnar.support.faces import Face

Kind = TypeVar("Kind", bound=EstimatesState, covariant=True)


class Estimates(Face[Kind], Displayed, Saveable):
    """Labelled estimates, standard errors and intervals."""

    @property
    def warnings(self) -> tuple[BayesNARWarning, ...]:
        """The warnings that were raised on the way here. They follow it into every comparison.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.warnings
        ()
        """
        return self._inner.warnings

    @property
    def params(self) -> xr.Dataset:
        """The estimates: a variable for each block of parameters, labelled by node and lag.

        In a model's result, ``a`` is over (``node``, ``lag``) and ``b`` over (``node``,
        ``network_lag``). A block that all nodes share has no ``node``.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.params.b.sel(network_lag=1).to_series().round(2).to_dict()
        {0: 0.38, 1: 0.17, 2: 0.4, 3: 0.31}
        """
        return self._inner.catalogue.dataset(self._inner.estimate)

    @property
    def std_errors(self) -> xr.Dataset:
        """The standard errors, or the standard deviations of the draws, labelled as `params` is.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.std_errors.b.sel(network_lag=1).values.round(2)
        array([0.07, 0.08, 0.08, 0.06])
        """
        return self._inner.catalogue.dataset(self._inner.std_errors)

    def interval(self, prob: float = 0.95, *, kind: IntervalKind | None = None) -> xr.Dataset:
        """Return an interval for each parameter.

        Parameters
        ----------
        prob
            The level: 0.95 gives 95% intervals.
        kind
            A fit's is ``"normal"``, or by default ``"t"`` under the jackknife. A bootstrap's is
            ``"basic"``, ``"symmetric"``, ``"percentile"``, ``"studentized"`` or
            ``"bias_corrected"``; the default is the first, or the second for the block scheme and
            for a fit by ``"ml"``.
            A posterior's is ``"eti"`` (equal tails, the default) or ``"hdi"`` (highest density).

        Returns
        -------
        xarray.Dataset
            The variables of `params`, each with a last dimension ``ci_bound`` that holds ``lower``
            and ``upper``.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.interval(0.9).b.sel(node=0, network_lag=1).to_series().round(2).to_dict()
        {'lower': 0.27, 'upper': 0.49}
        """
        bounds = self._inner.catalogue.dataset(
            self._inner.checked_bounds(prob, kind), ci_bound=BOUNDS
        )
        return bounds.transpose(..., "ci_bound")

    def summary(self, prob: float = 0.95, *, kind: IntervalKind | None = None) -> pd.DataFrame:
        """Return the estimates and their intervals as one table.

        Parameters
        ----------
        prob, kind
            The intervals' level and kind, as in `interval`.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with ``estimate``, ``std_error``, ``lower`` and ``upper``. The
            row ``b[0, 1]`` is b at node 0 and lag 1.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.summary().loc[["a[0, 1]", "b[0, 1]"]].round(2)
                   estimate  std_error  lower  upper
        parameter
        a[0, 1]        0.37       0.06   0.25   0.49
        b[0, 1]        0.38       0.07   0.25   0.51
        """
        lower, upper = self._inner.checked_bounds(prob, kind)
        columns = {"estimate": self._inner.estimate, "std_error": self._inner.std_errors}
        return pd.DataFrame(
            columns | {"lower": lower, "upper": upper}, self._inner.catalogue.rows.copy()
        )

    def to_arviz(self, groups: str | Sequence[str] | None = None) -> Any:
        """Return the uncertainty as draws, in the container that ArviZ's functions take.

        A bootstrap gives its replicates. A fit gives 4,000 draws from its estimate's normal or t
        distribution. Either is put in the group ``posterior``, so that ArviZ can plot it beside
        one.

        Parameters
        ----------
        groups
            ``"posterior"`` or ``"observed_data"``; by default, both.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first before ArviZ 1, and the second from then on.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> bn.NAR(y, network).fit().to_arviz()["posterior"]["b"].shape
        (4, 1000, 4, 1)
        """
        return arviz_export.to_arviz(self._inner, groups)

    def plot(
        self,
        name: str | None = None,
        *,
        prob: float = 0.95,
        sort: bool = True,
        all_rows: bool = False,
        **select: Label | Labels,
    ) -> Figure:
        """Draw the estimates of one block with their intervals.

        Parameters
        ----------
        name
            The block, such as ``"b"``; by default, the first.
        prob
            The intervals' level.
        sort
            Order the rows by their estimates.
        all_rows
            Show every row. Otherwise more than 30 are summarised by 15, evenly spaced from the
            highest estimate to the lowest, below the mean over the nodes.
        **select
            Show only these labels, as in ``nodes=[0, 1]`` or ``lag=2``. Impulse responses take
            ``source=`` and ``nodes=``.

        Returns
        -------
        matplotlib.figure.Figure
            A row for each parameter; or, for impulse responses, a panel for each node.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> figure = fit.plot("b", prob=0.9)
        """
        return figures.estimates(self._inner, name, prob, sort, all_rows, select)

    def plot_map(self, name: str = "b", *, ax: Axes | None = None, **select: Label) -> Figure:
        """Draw the network, with each node coloured by its estimate.

        Parameters
        ----------
        name
            A block that varies by node.
        ax
            The axes to draw on; by default, those of a new figure.
        **select
            One label along each other dimension, as in ``lag=2``; by default, the first.

        Returns
        -------
        matplotlib.figure.Figure
            A node is ringed if its 95% interval excludes zero. Nodes that have coordinates are
            placed by them.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> figure = fit.plot_map("b")
        """
        return figures.estimate_map(self._inner, name, ax, **select)

    def _saved(self) -> tuple[str, Any]:
        return self._inner.saved_as, self._inner


class Derived(Estimates[DerivedState]):
    """Numbers worked out from a result's parameters, such as averages or impulse responses.

    It has `params`, `std_errors`, `interval`, `summary` and `plot`, and `compare` takes it. Where
    it has draws, its intervals leave equal tails of them on both sides.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> fit = bn.NAR(y, network).fit()
    >>> responses = fit.impulse_response(3, source=0, draws=50, seed=1)
    >>> responses.interval().response.dims
    ('step', 'node', 'source', 'ci_bound')
    >>> responses.draws.sizes["draw"], responses.unstable_share
    (50, None)
    """

    @property
    def draws(self) -> xr.Dataset | None:
        """The draws over (``chain``, ``draw``); None where the interval is normal or t."""
        state = self._inner
        return None if state.draws is None else label_draws(state.catalogue, state.draws)

    @property
    def unstable_share(self) -> float | None:
        """For effects, the share of draws that are not stable, whose long run is NaN; else None."""
        return self._inner.unstable

    def _card(self) -> Card:
        state = self._inner
        facts = {"Uncertainty": state.uncertainty}
        if state.unstable is not None:
            facts["Unstable draws"] = f"{100 * state.unstable:.3g}%"
        return overview.card(state.title, facts, state, [])
