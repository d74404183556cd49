"""Network autocorrelation and partial autocorrelation, by lag and stage."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesnar.core.dynamics.network_weights import Fixed
from bayesnar.core.dynamics.regressors import node_means
from bayesnar.data import arguments
from bayesnar.data.network.matching import as_network, on_nodes
from bayesnar.data.network.network import NetworkLike
from bayesnar.data.panel.panel import read_panel, refuse_degenerate
from bayesnar.plots import Figure
from bayesnar.plots.selection import plot_autocorrelation
from bayesnar.results.display import Card, Displayed
from bayesnar.support.aliases import PanelLike
from bayesnar.support.resources import require_memory

_COLLINEAR = 1e-8
"""A term of which the earlier ones leave less than this share holds only rounding."""


@dataclass(frozen=True, eq=False, repr=False)
class Autocorrelation(Displayed):
    """How y correlates with its own and its neighbours' past, as `autocorrelation` returns it.

    Stage 0 is a node itself, stage 1 is the mean of its neighbours, stage 2 that of the nodes two
    edges away, and so on.

    Attributes
    ----------
    acf, pacf
        The plain and the partial correlations, over (``lag``, ``stage``). A stage that has no nodes
        is NaN.
    std_error
        The standard errors of the partial correlations, which allow for nodes that move together.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> found = bn.autocorrelation(y, network, lags=2, stages=1)
    >>> found.acf.to_pandas().round(2)
    stage     0     1
    lag
    1      0.46  0.38
    2      0.30  0.29
    """

    acf: xr.DataArray
    pacf: xr.DataArray
    std_error: xr.DataArray

    def plot(self) -> Figure:
        """Draw the plain and the partial correlations.

        Returns
        -------
        matplotlib.figure.Figure
            With a grid of lag by stage for each.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> figure = bn.autocorrelation(y, network).plot()
        """
        return plot_autocorrelation(self.acf, self.pacf, self.std_error)

    def _card(self) -> Card:
        table = self.pacf.to_pandas().rename(columns="stage {}".format).round(3)
        return Card(
            "Network partial autocorrelation",
            {"Largest standard error": f"{float(self.std_error.max()):.3f}"},
            table,
        )


def autocorrelation(
    y: PanelLike, network: NetworkLike, *, lags: int = 5, stages: int = 2
) -> Autocorrelation:
    """Correlate each node with its own and its neighbours' past, to see which lags matter.

    Each series is centred on its own mean, and the nodes are pooled. The partial correlation at a
    lag and stage removes all stages at shorter lags, and the lower stages at that lag. So it falls
    to about zero beyond the orders of a model with shared coefficients.

    Parameters
    ----------
    y
        The series over time and node, as `NAR` takes them, or a result's residuals.
    network
        Says who is whose neighbour.
    lags
        The longest lag.
    stages
        The greatest distance, in edges, at which neighbours are tried.

    Returns
    -------
    Autocorrelation
        With ``acf``, ``pacf`` and ``std_error`` over (``lag``, ``stage``), and ``plot()``.

    Examples
    --------
    Only the first lag matters here, of a node itself and of its direct neighbours:

    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> bn.autocorrelation(y, network, lags=3).pacf.to_pandas().round(2)
    stage     0     1     2
    lag
    1      0.46  0.31  0.03
    2      0.04  0.01 -0.04
    3      0.01  0.01 -0.03
    """
    network = as_network(network)
    panel = read_panel(y, None, network.nodes)
    network = on_nodes(network, panel.nodes)
    refuse_degenerate(panel)
    lags = arguments.count(lags, "lags", most=len(panel.y) - 3)
    stages = arguments.count(stages, "stages", 0, len(panel.nodes))
    require_memory(
        3.0 * lags * (stages + 1) * panel.y.size, "These correlations", "Use fewer lags or stages."
    )
    centred = panel.y - node_means(panel.y)
    means = [centred] + [
        Fixed(network.stage(r + 1).to_sparse()).mean(centred, None) for r in range(stages)
    ]
    columns = np.array(
        [each[lags - lag : -lag] for lag in range(1, lags + 1) for each in means] + [centred[lags:]]
    )
    columns[:, np.isnan(columns).any(axis=0)] = 0.0

    # Gram-Schmidt in the order of the terms leaves each, and y, net of all the earlier ones.
    original = columns.copy()
    *terms, response = columns
    values = np.full((3, len(terms)), np.nan)
    for number, term in enumerate(terms):
        length = np.linalg.norm(term)
        whole = np.linalg.norm(original[number])
        if length > _COLLINEAR * whole:
            by_period = (term * response).sum(axis=1) / (length * np.linalg.norm(response))
            plain = np.vdot(original[number], original[-1]) / (whole * np.linalg.norm(original[-1]))
            values[:, number] = plain, by_period.sum(), np.linalg.norm(by_period - by_period.mean())
            for later in columns[number + 1 :]:
                later -= term * (np.vdot(term, later) / length**2)
    coords = {"lag": np.arange(1, lags + 1), "stage": np.arange(stages + 1)}
    names = "acf", "pacf", "std_error"
    return Autocorrelation(
        *(
            xr.DataArray(row.reshape(lags, -1), coords, tuple(coords), name)
            for row, name in zip(values, names, strict=True)
        )
    )
