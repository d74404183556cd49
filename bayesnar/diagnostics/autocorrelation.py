"""Network autocorrelation and partial autocorrelation, by lag and stage."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesnar.core.mixing import Fixed
from bayesnar.core.regressors import node_means
from bayesnar.data import arguments
from bayesnar.data.network import as_network, on_nodes
from bayesnar.data.panel import read_panel, refuse_degenerate
from bayesnar.plots import Figure
from bayesnar.plots.selection import plot_autocorrelation
from bayesnar.results.display import Card, Displayed
from bayesnar.support.resources import require_memory


@dataclass(frozen=True, eq=False, repr=False)
class Autocorrelation(Displayed):
    """Correlations of y[t] with its stage-r neighbours' mean at t − lag. Stage 0 is y itself.

    Attributes
    ----------
    acf, pacf
        Plain and partial correlations over (``lag``, ``stage``); NaN for a stage without nodes.
    std_error
        The partial correlations' standard errors, which allow nodes to move together.
    """

    acf: xr.DataArray
    pacf: xr.DataArray
    std_error: xr.DataArray

    def plot(self) -> Figure:
        """Draw both as grids of lag by stage."""
        return plot_autocorrelation(self.acf, self.pacf, self.std_error)

    def _card(self) -> Card:
        table = self.pacf.to_pandas().rename(columns="stage {}".format).round(3)
        return Card(
            "Network partial autocorrelation",
            {"Largest standard error": f"{float(self.std_error.max()):.3f}"},
            table,
        )


def autocorrelation(y: Any, network: Any, *, lags: int = 5, stages: int = 2) -> Autocorrelation:
    """Correlate each node with its own and its neighbours' past, pooled over nodes.

    Each series is centred on its own mean. The partial correlation at (lag, stage) removes all
    stages at shorter lags, and the lower stages at that lag, so it falls to about zero past the
    orders of a model with shared coefficients. `y` may also be a result's residuals.

    Examples
    --------
    >>> bn.autocorrelation(model.y, model.network, lags=3, stages=2).pacf.shape
    (3, 3)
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
    original, (*terms, response) = columns.copy(), columns
    values = np.full((3, len(terms)), np.nan)
    for number, term in enumerate(terms):
        length, whole = np.linalg.norm(term), np.linalg.norm(original[number])
        if length > 1e-8 * whole:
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
