"""A model from the files that the command line names."""

import argparse
from pathlib import Path
from typing import Any

import bayesnar as bn
from bayesnar.data.tables.table import respell

_NETWORK_OPTIONS = {
    "edges": ("source", "target", "weight", "distance", "directed", "allow_isolates"),
    "coordinates": ("label", "latitude", "longitude", "cutoff_km", "k"),
}


def read_model(given: argparse.Namespace) -> bn.NAR:
    """Read the files that the arguments name."""
    files = {"encoding": given.encoding, "decimal": given.decimal}
    network = _read_network(given, None, files)
    reading: dict[str, Any] = {"nodes": network.nodes, "dayfirst": given.dayfirst, **files}
    if given.covariates and given.value is None:
        raise bn.InputError(
            "--covariates names columns of a long table. Name its series too, with --value."
        )
    value = [given.value, *given.covariates] if given.covariates else given.value
    y = bn.io.read_series(
        given.series, time=given.time, node=given.node, value=value, sheet=given.sheet, **reading
    )
    exog = {name: y[name] for name in given.covariates}
    y = y[given.value] if given.covariates else y
    for path in given.exog:
        if (name := Path(path).stem) in exog:
            raise bn.InputError(f"Two covariates are named {name!r}. Rename {path}.")
        table = bn.io.read_series(path, **reading)
        one_for_all = table.shape[1] == 1 and table.columns[0] not in y.columns
        exog[name] = (
            table.iloc[:, 0]
            if one_for_all
            else table.set_axis(respell(table.columns, y.columns), axis=1)
        )
    if given.allow_isolates:
        network = _read_network(given, y.columns, files)
    return bn.NAR(
        y,
        network,
        exog=exog or None,
        lags=given.lags,
        intercept=not given.no_intercept,
        errors=given.errors,
        pooling=dict.fromkeys(given.shared, "shared"),
        exog_lag=given.exog_lag,
    )


def _read_network(given: argparse.Namespace, nodes: Any, files: dict[str, Any]) -> bn.Network:
    for kind, names in _NETWORK_OPTIONS.items():
        for name in names:
            if getattr(given, kind) is None and getattr(given, name) not in (None, False):
                raise bn.InputError(f"--{name.replace('_', '-')} goes with --{kind}.")
    files = files | {"sheet": given.network_sheet}
    if given.matrix is not None:
        return bn.io.read_matrix(given.matrix, **files)
    if given.edges is not None:
        own = {name: getattr(given, name) for name in _NETWORK_OPTIONS["edges"][:-1]}
        return bn.io.read_edges(given.edges, nodes=nodes, **own, **files)
    own = {name: getattr(given, name) for name in _NETWORK_OPTIONS["coordinates"]}
    return bn.io.read_coordinates(given.coordinates, **own, **files)
