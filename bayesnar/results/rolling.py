"""The paths of a model's parameters, from windows that move through time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayesnar.data import arguments
from bayesnar.exceptions import BayesNARWarning, InputError
from bayesnar.plots import Figure
from bayesnar.plots.rolling import plot_paths
from bayesnar.plots.times import time_axis
from bayesnar.results import figures
from bayesnar.results.display import Card
from bayesnar.results.estimates import Estimates
from bayesnar.results.estimates_state import EstimatesState, tails
from bayesnar.spec.catalogue import Catalogue
from bayesnar.spec.specification import Specification
from bayesnar.support.aliases import Label, Labels
from bayesnar.support.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class RollingState(EstimatesState):
    """Each window's figures for the entries `of_one`, and the paths of their `means` over nodes."""

    spec: Specification
    window: int
    cov_type: str
    warnings: tuple[BayesNARWarning, ...]
    of_one: Catalogue
    ends: IntArray
    values: FloatArray
    """(estimate or standard error, window, entry)."""
    dfs: FloatArray
    """Each window's degrees of freedom, which are infinite for a normal interval."""
    means: "RollingState | None"

    origin = "asymptotic"
    saved_as = "rolling"
    draws = None

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("t",) if np.isfinite(self.dfs).any() else ("normal",)

    @cached_property
    def catalogue(self) -> Catalogue:  # type: ignore[override]
        variables = {name: ("time", *dims) for name, dims in self.of_one.variables.items()}
        times = self.spec.panel.timeline.index[self.ends]
        return Catalogue(variables, {"time": times, **self.of_one.coords})

    def _flat(self, values: FloatArray) -> FloatArray:
        """Lay values of shape (window, entry) out as the catalogue has them."""
        return np.concatenate([values[:, span].ravel() for span in self.of_one.spans.values()])

    @cached_property
    def estimate(self) -> FloatArray:  # type: ignore[override]
        return self._flat(self.values[0])

    @cached_property
    def std_errors(self) -> FloatArray:  # type: ignore[override]
        return self._flat(self.values[1])

    def lines(self, prob: float) -> FloatArray:
        """Return the estimates and the intervals' two ends, of shape (3, window, entry)."""
        estimates, std_errors = self.values
        ends = (estimates + stdtrit(self.dfs, level)[:, None] * std_errors for level in tails(prob))
        return self.spec.limited(np.array([estimates, *ends]), self.of_one)

    def bounds(self, prob: float, kind: str) -> FloatArray:
        return np.array([self._flat(each) for each in self.lines(prob)[1:]])


class Rolling(Estimates[RollingState]):
    """Estimates from windows that move through time, as `NAR.rolling` returns them.

    Every parameter gains the dimension ``time``, which holds the last period of each window.
    Neighbouring windows share most of their data, so a path is smooth even if nothing drifts.
    `Fit.constancy` tests whether its movement is more than noise.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y, network)
    >>> rolling = model.rolling(100, step=50)
    >>> rolling.params.b.sel(node=0, network_lag=1).to_series().round(2).to_dict()
    {99: 0.46, 149: 0.42, 199: 0.29}
    >>> rolling.window, rolling.cov_type
    (100, 'jackknife')
    """

    @property
    def window(self) -> int:
        """The number of periods in each window."""
        return self._inner.window

    @property
    def cov_type(self) -> str:
        """The ``cov`` that was given to `NAR.rolling`."""
        return self._inner.cov_type

    def average(self) -> "Rolling":
        """Return the paths of the means over nodes, each over the nodes that its window has.

        Returns
        -------
        Rolling
            The blocks that vary by node, with one ``region`` in place of ``node``.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> model.rolling(100, step=50).average().params.b.values.ravel().round(2)
        array([0.32, 0.37, 0.29])
        """
        if self._inner.means is None:
            raise InputError("No coefficient varies by node, so there is nothing to average.")
        return Rolling(self._inner.means)

    def plot(
        self, name: str | None = None, *, prob: float = 0.95, **select: Label | Labels
    ) -> Figure:
        """Draw how the estimates move from window to window.

        Parameters
        ----------
        name
            The block; by default, both a and b.
        prob
            The level of the bands.
        **select
            Show only these labels, as in ``lag=2``. With ``nodes=``, each of those nodes gets a
            panel and a band of its own.

        Returns
        -------
        matplotlib.figure.Figure
            A block that varies by node is drawn as its mean with a band, over a thin line for each
            node.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> figure = model.rolling(100, step=50).plot("b")
        """
        catalogue = self._inner.of_one
        means = self._inner.means
        prob = arguments.probability(prob)
        whole = self._inner.lines(prob)
        panels = []
        for block in (
            [name] if name else figures.leading(catalogue) or list(catalogue.variables)[:1]
        ):
            entries = figures.choose(catalogue, block, select)[1]
            if means and block in means.of_one.variables and select.get("nodes") is None:
                places = figures.choose(means.of_one, block, select)[1]
                by_node = whole[0][:, entries].reshape(len(whole[0]), -1, places.size)
                for place, entry in enumerate(places):
                    title = means.of_one.rows[entry].replace("[all, ", "[").removesuffix("[all]")
                    path = means.lines(prob)[..., entry]
                    panels.append((f"{title}, mean over nodes", path, by_node[..., place]))
            else:
                panels += [(catalogue.rows[entry], whole[..., entry], None) for entry in entries]
        times = time_axis(self._inner.catalogue.coords["time"], self._inner.ends)
        return plot_paths(times, panels, self.window, prob)

    def _card(self) -> Card:
        rows = {}
        state = self._inner
        for source in filter(None, (state, state.means)):
            for name, span in source.of_one.spans.items():
                if "node" not in source.of_one.variables[name]:
                    paths = pd.DataFrame(
                        source.values[0, :, span], columns=source.of_one.rows[span]
                    )
                    for row, path in paths.items():
                        rows[row] = path.iloc[0], path.iloc[-1], path.min(), path.max()
        table = pd.DataFrame.from_dict(rows, "index", columns=["first", "last", "least", "most"])
        facts = {
            "Windows": f"{state.ends.size}, of {state.window} periods",
            "Covariance": state.cov_type,
        }
        return Card("Rolling estimates", facts, table.rename_axis("parameter"), state.notes)
