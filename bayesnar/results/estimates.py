"""Labelled numbers with uncertainty: what `compare` and the plots work on."""

from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from bayesnar.exceptions import BayesNARWarning
from bayesnar.plots import Figure
from bayesnar.results import figures, overview
from bayesnar.results.display import Card, Displayed
from bayesnar.results.numbers import BOUNDS, Function, Numbers, label_draws
from bayesnar.results.saving import Saveable
from bayesnar.support.faces import Face

Kind = TypeVar("Kind", bound=Numbers, covariant=True)


class Estimates(Face[Kind], Displayed, Saveable):
    """Labelled estimates, standard errors and intervals."""

    @property
    def warnings(self) -> tuple[BayesNARWarning, ...]:
        """The warnings that were raised on the way here. They follow it into every comparison."""
        return self._inner.warnings

    @property
    def params(self) -> xr.Dataset:
        """The estimates, labelled by node and lag."""
        return self._inner.catalogue.dataset(self._inner.estimate)

    @property
    def std_errors(self) -> xr.Dataset:
        """The standard errors, or the standard deviations of the draws."""
        return self._inner.catalogue.dataset(self._inner.std_errors)

    def interval(self, prob: float = 0.95, *, kind: str | None = None) -> xr.Dataset:
        """Return intervals, with a ``ci_bound`` dimension of ``lower`` and ``upper``.

        Parameters
        ----------
        prob
            The level.
        kind
            A fit's is ``"normal"``, or by default ``"t"`` under the jackknife. A bootstrap's is
            ``"basic"``, ``"symmetric"``, ``"percentile"``, ``"studentized"`` or
            ``"bias_corrected"``; the default is the first, or the second for the block scheme.
            A posterior's is ``"eti"`` (equal tails, the default) or ``"hdi"`` (highest density).

        Examples
        --------
        >>> fit.interval(0.9).rho.ci_bound.values.tolist()
        ['lower', 'upper']
        """
        bounds = self._inner.catalogue.dataset(
            self._inner.checked_bounds(prob, kind), ci_bound=BOUNDS
        )
        return bounds.transpose(..., "ci_bound")

    def summary(self, prob: float = 0.95, *, kind: str | None = None) -> pd.DataFrame:
        """Return a table with one row for each parameter."""
        lower, upper = self._inner.checked_bounds(prob, kind)
        columns = {"estimate": self._inner.estimate, "std_error": self._inner.std_errors}
        return pd.DataFrame(
            columns | {"lower": lower, "upper": upper}, self._inner.catalogue.rows.copy()
        )

    def plot(self, name: str | None = None, *, prob: float = 0.95, **options: Any) -> Figure:
        """Draw a forest plot of one block; the options are those of `Comparison.plot`."""
        return figures.estimates(self._inner, name, prob, **options)

    def plot_map(self, name: str = "b", **options: Any) -> Figure:
        """Colour the nodes by one block's estimates; select with ``lag=`` and the like."""
        return figures.estimate_map(self._inner, name, **options)

    def _saved(self) -> tuple[str, Any]:
        return self._inner.saved_as, self._inner


class Derived(Estimates[Function]):
    """A function of a result's parameters, with equal-tailed intervals from its draws.

    It has `params`, `std_errors`, `interval`, `summary` and `plot`, and `compare` takes it.

    Examples
    --------
    >>> fit.impulse_response(3, source=0, draws=50, seed=1).interval().response.dims
    ('step', 'node', 'source', 'ci_bound')
    """

    @property
    def draws(self) -> xr.Dataset | None:
        """The draws over (``chain``, ``draw``); None where the interval is normal or t."""
        own = self._inner
        return None if own.draws is None else label_draws(own.catalogue, own.draws)

    @property
    def unstable_share(self) -> float | None:
        """For effects, the share of draws that are not stable, whose long run is NaN; else None."""
        return self._inner.unstable

    def _card(self) -> Card:
        own = self._inner
        facts = {"Uncertainty": own.origin}
        if own.unstable is not None:
            facts["Unstable draws"] = f"{100 * own.unstable:.3g}%"
        return overview.card(own.title, facts, own, [])
