"""Choose a result's entries by label, and hand them to a figure as labelled arrays."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.data import arguments, labels
from bayesnar.exceptions import InputError
from bayesnar.plots import Figure, style
from bayesnar.plots.forest import plot_forest, plot_paths
from bayesnar.plots.network import Chart, plot_network
from bayesnar.results.estimates_state import EstimatesState
from bayesnar.results.overview import figures_of, with_intervals
from bayesnar.results.result_state import ResultState
from bayesnar.spec.catalogue import Catalogue
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.terms.mean import LAGS

PANELS = 4
"""The nodes that a figure of series shows by default."""
_RESPONSE_PANELS = 6
_MOST_PATHS = 24
_MOST_ROWS = 30
_SUMMARY_ROWS = 15


def leading(catalogue: Catalogue) -> list[str]:
    """Return the blocks that a figure shows unless it is told otherwise."""
    return [name for name in catalogue.variables if name in LAGS]


def choose(
    catalogue: Catalogue, name: str | None, select: dict[str, Any]
) -> tuple[str, IntArray, list[str]]:
    """Return a variable's title, its selected entries, and a short label for each."""
    name = (
        next(iter(catalogue.variables))
        if name is None
        else arguments.choice(name, "name", catalogue.variables)
    )
    dims = catalogue.variables[name]
    picks = {dim: np.arange(len(catalogue.coords[dim])) for dim in dims}
    for key, wanted in select.items():
        dim = {"nodes": "node", "lag": "network_lag"}.get(key, key) if key not in dims else key
        if wanted is not None:
            if dim not in dims:
                raise InputError(
                    f"{name} has no dimension {key!r}; it has {labels.listing(dims) or 'none'}."
                )
            picks[dim] = labels.pick(wanted, catalogue.coords[dim], key)
    table = np.arange(catalogue.size)[catalogue.spans[name]].reshape(catalogue.shape(name))

    def word(dim: str, position: int) -> str:
        label = catalogue.coords[dim][position]
        if dim in ("lag", "network_lag", "step", "group"):
            return f"{dim.removeprefix('network_')} {label}"
        return f"{label} run" if dim == "horizon" else str(label)

    varying = [dim for dim in dims if picks[dim].size > 1] or list(dims[:1])
    fixed = [word(dim, picks[dim][0]) for dim in dims if dim not in varying]
    rows = [
        ", ".join(map(word, varying, positions))
        for positions in product(*(picks[dim].tolist() for dim in varying))
    ]
    return ", ".join([name, *fixed]), np.ravel(table[np.ix_(*picks.values())]), rows or [name]


def node_entries(catalogue: Catalogue, name: str, select: dict[str, Any]) -> tuple[str, IntArray]:
    """Return one entry for each node, at the first label of any dimension that is not selected."""
    dims = catalogue.variables.get(name, ("node",))
    if "node" not in dims:
        remedy = " Use effects(by_node=True)." if "horizon" in dims else ""
        raise InputError(f"{name} does not vary by node here, so it has no map.{remedy}")
    select = {
        "network_lag" if key == "lag" and key not in dims else key: each
        for key, each in select.items()
    }
    title, entries, _ = choose(
        catalogue, name, {dim: catalogue.coords[dim][0] for dim in dims if dim != "node"} | select
    )
    if entries.size != len(catalogue.coords["node"]):
        raise InputError(
            "A map shows one value for each node. Select one label along each other dimension."
        )
    return title, entries


def chart_of(spec: Specification) -> Chart:
    """Return a model's first network, on a map if anything gave it coordinates."""
    return Chart(spec.nodes, spec.network.to_sparse(), spec.coordinates)


def forest_table(
    title: str, rows: list[str], lines: FloatArray, truth: FloatArray | None = None
) -> xr.DataArray:
    """Label `lines`, which have shape (estimate, lower or upper; method; row)."""
    known = np.full(len(rows), np.nan) if truth is None else truth
    coords = {"row": np.array(rows, dtype=object), "truth": ("row", known)}
    return xr.DataArray(lines, coords, ("line", "method", "row"), title)


def summarised(
    table: xr.DataArray,
    results: list[EstimatesState],
    name: str | None,
    select: dict[str, Any],
    prob: float,
) -> xr.DataArray:
    """Cut a long `forest_table` down to a few rows that span it, below any `results`' mean.

    Nodes that were selected by name all stay.
    """
    if any(select.get(key) is not None for key in ("node", "nodes")):
        return table
    estimates = table.values[0, 0]
    known = np.flatnonzero(np.isfinite(estimates))
    if known.size <= _MOST_ROWS:
        return table
    ranked = known[np.argsort(estimates[known], kind="stable")]
    ranks = np.linspace(0, known.size - 1, _SUMMARY_ROWS).round().astype(int)
    shown = table[..., np.sort(ranked[ranks])]
    note = f"{_SUMMARY_ROWS} of {estimates.size:,} rows; all_rows=True shows all"
    means = [_mean_over_nodes(each, name, select, prob) for each in results]
    if not means or any(each is None for each in means):
        return shown.assign_attrs(note=note)
    truth = table["truth"].values[known].mean(keepdims=True)
    mean = forest_table(str(table.name), ["mean of all nodes"], np.array(means).T[..., None], truth)
    return xr.concat([mean, shown], "row").assign_attrs(note=note, pinned=1)


def _mean_over_nodes(
    result: EstimatesState, name: str | None, select: dict[str, Any], prob: float
) -> FloatArray | None:
    """Return the mean's estimate and ends, if the selection holds one coefficient for each node."""
    name = name or next(iter(result.catalogue.variables))
    if not (isinstance(result, ResultState) and name in result.spec.blocks):
        return None
    entries = choose(result.catalogue, name, select)[1]
    if "node" not in result.catalogue.variables[name] or entries.size != len(result.spec.nodes):
        return None
    kept = with_intervals(result, entries)
    return np.asarray(figures_of(result, [kept], prob)[[0, 2, 3], 0]) if kept.size else None


def path_table(
    catalogue: Catalogue, name: str | None, lines: FloatArray, select: dict[str, Any]
) -> xr.DataArray | None:
    """Label `lines` for `plot_paths`, if they are impulse responses or paths of effects."""
    if "response" in catalogue.variables:
        return _response_table(catalogue, lines, select)
    if "step" in select or not all("step" in dims[-1:] for dims in catalogue.variables.values()):
        return None
    steps = catalogue.coords["step"]
    panels = {}
    for each in catalogue.variables if name is None else [name]:
        title, entries, rows = choose(catalogue, each, select | {"step": steps[0]})
        for row, first in zip(rows, entries, strict=True):
            panels[f"{title.rpartition(', step')[0] or title}, {row}"] = lines[
                ..., first : first + steps.size
            ]
    if len(panels) > _MOST_PATHS:
        raise InputError(
            f"These are {len(panels)} paths, too many for one figure. Name a block, and select a "
            "few nodes or a covariate."
        )
    coords = {"step": steps, "panel": np.array(list(panels), dtype=object)}
    values = np.stack(list(panels.values()), axis=-1)
    title = "Effects of a lasting rise by 1"
    return xr.DataArray(values, coords, ("line", "method", *coords), title, {"cause": "rise acts"})


def _response_table(
    catalogue: Catalogue, lines: FloatArray, select: dict[str, Any]
) -> xr.DataArray:
    """Label the responses to one source; by default, those of the six nodes that it moves most."""
    steps, nodes, sources = (catalogue.coords[dim] for dim in ("step", "node", "source"))
    for key in select.keys() - {"nodes"}:
        arguments.choice(key, "An option for impulse responses", ["source", "nodes"])
    source = (
        0 if select.get("source") is None else labels.pick(select["source"], sources, "source")[0]
    )
    responses = lines.reshape(3, -1, *catalogue.shape("response"))[..., source]
    shown = np.argsort(-np.abs(responses[0, 0]).sum(axis=0))[:_RESPONSE_PANELS]
    if select.get("nodes") is not None:
        shown = labels.pick(select["nodes"], nodes, "nodes")
    coords = {"step": steps, "panel": nodes[shown].rename("panel")}
    title = f"Responses to a shock at {sources[source]}"
    dims = "line", "method", *coords
    return xr.DataArray(responses[..., shown], coords, dims, title, {"cause": "shock"})


def is_over_lags(catalogue: Catalogue, name: str | None, select: dict[str, Any]) -> bool:
    """Say whether the rows of a figure differ only in their lag, and so have an order already."""
    dims = catalogue.variables.get(name or "", ())
    varying = [dim for dim in dims if dim not in select and len(catalogue.coords[dim]) > 1]
    return len(varying) == 1 and varying[0].endswith("lag")


def estimates(
    result: EstimatesState,
    name: str | None,
    prob: float,
    sort: bool,
    all_rows: bool,
    select: dict[str, Any],
) -> Figure:
    """Draw one result's intervals."""
    lines = np.vstack([result.estimate, result.checked_bounds(prob)])[:, None]
    origins = {result.origin: result.look}
    if (table := path_table(result.catalogue, name, lines, select)) is not None:
        return plot_paths(table, origins, prob)
    title, entries, rows = choose(result.catalogue, name, select)
    sort = sort and not is_over_lags(result.catalogue, name, select)
    table = forest_table(title, rows, lines[..., entries])
    if not all_rows:
        table = summarised(table, [result], name, select, prob)
    return plot_forest(table, origins, prob, sort)


def estimate_map(result: EstimatesState, name: str, ax: Any = None, **select: Any) -> Figure:
    """Colour the nodes by their estimates, ringed where the 95% interval excludes zero."""
    title, entries = node_entries(result.catalogue, name, select)
    lower, upper = result.checked_bounds(0.95)[:, entries]
    values = pd.Series(result.estimate[entries], name=title)
    figure = plot_network(chart_of(result.spec), values, ax, (lower > 0) | (upper < 0))
    if ax is None:
        figure.suptitle(f"{style.text(title, 60)}; ringed where the 95% interval excludes zero")
    return figure
