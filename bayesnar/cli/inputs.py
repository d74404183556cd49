"""A model from the files that the command line names."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

import bayesnar as bn
from bayesnar.cli.parts import model_options
from bayesnar.data.network.matching import named_nodes, on_nodes
from bayesnar.exceptions import Option, parts_of, silenced
from bayesnar.io.tables.numbers import read_numbers
from bayesnar.io.tables.opening import Source
from bayesnar.io.tables.table import Spelling

_NETWORK_OPTIONS = {
    "edges": ("source", "target", "weight", "distance", "directed", "edge_time", "allow_isolates"),
    "matrix": ("holds",),
    "coordinates": ("label", "latitude", "longitude", "cutoff_km", "k"),
}


def read_model(given: argparse.Namespace) -> tuple[bn.NAR, dict[str, Any]]:
    """Read the files that the arguments name. Return too its data that may run further."""
    options = model_options(given)
    files = {"encoding": given.encoding, "decimal": given.decimal}
    network = _read_network(given, None, files)
    reading: dict[str, Any] = files | {
        "nodes": named_nodes(network),
        "dayfirst": given.dayfirst,
        "timezone": given.timezone,
        "missing": given.missing,
    }
    in_table = given.exposure is not None and not Path(given.exposure).expanduser().is_file()
    if in_table and given.value is None:
        raise bn.InputError(
            f"--exposure {given.exposure} is no file. If it is a column of a long table, name the "
            "series too, with --value."
        )
    if given.covariates and given.value is None:
        raise bn.InputError(
            "--covariates names columns of a long table. Name its series too, with --value."
        )
    others = list(given.covariates)
    if in_table:
        others.append(given.exposure)
    y = bn.io.read_series(
        given.series,
        time=given.time,
        node=given.node,
        value=[given.value, *dict.fromkeys(others)] if others else given.value,
        where=dict(given.where),
        drop_unknown=given.drop_unknown,
        sheet=given.sheet,
        **reading,
    )
    exog = {name: y[name] for name in given.covariates}
    exposure = y[given.exposure] if in_table else None
    y = y[given.value] if others else y
    if given.exposure is not None and not in_table:
        exposure = _read_exposure(given.exposure, y.columns, reading)
    for path in given.exog:
        name = _covariate_name(path)
        if name in exog:
            raise bn.InputError(f"Two covariates are named {name!r}. Rename {path}.")
        exog[name] = _read_covariate(path, y.columns, reading)
    with silenced():  # The first reading and the model give these warnings.
        if given.allow_isolates:
            network = _read_network(given, y.columns, files)
        on_nodes(network, y.columns)  # Series that do not belong matter more than their faults.
    scenario = {}
    if given.command == "forecast":  # Last rows without a value are there for their covariates.
        y = y.loc[: y.last_valid_index()]
        if given.given is not None:
            scenario["given"] = _read_plain(given.given, "--given", y.columns, reading)
    build: Any = bn.auto if given.auto else bn.NAR
    data = {"exog": exog or None, "exposure": exposure}
    return build(y, network, **data, **options), data | scenario


def _covariate_name(path: str) -> str:
    file = Path(path)
    return (
        Path(file.stem).stem if file.suffix.lower() in (".gz", ".bz2", ".xz", ".zip") else file.stem
    )


def _read_exposure(path: str, nodes: Any, reading: dict[str, Any]) -> Any:
    """Read a node and a size on each row; or anything that a covariate's file may hold."""
    table = Source.open(path, encoding=reading["encoding"], decimal=reading["decimal"]).table()
    if len(table.header) == 2:
        names = list(table.names(0))
        if Spelling(nodes).knows(names[0]):
            sizes = read_numbers(table, [1], gaps=False)[:, 0]
            return pd.Series(sizes, index=pd.Index(names, dtype=object, name="node"))
    return _read_covariate(path, nodes, reading)


def _read_covariate(path: str, nodes: Any, reading: dict[str, Any]) -> Any:
    table = _read_plain(path, "--exog", nodes, reading)
    one_for_all = table.shape[1] == 1 and not Spelling(nodes).knows(table.columns[0])
    return table.iloc[:, 0] if one_for_all else table


def _read_plain(path: str, flag: str, nodes: Any, reading: dict[str, Any]) -> Any:
    try:
        return bn.io.read_series(path, **reading | {"nodes": nodes})
    except bn.InputError as error:
        recommended = {part.name for part in parts_of(error) if isinstance(part, Option)}
        if not recommended & {"time", "node", "value", "where", "sheet"}:
            raise
        cause = str(parts_of(error)[0]).rsplit(". ", 1)[0]
        raise bn.InputError(
            f"{cause}. A file of {flag} takes no options of its own, so save it as one table with "
            "a time and a column a node, or with the columns time, node and value."
        ) from None


def _read_network(given: argparse.Namespace, nodes: Any, files: dict[str, Any]) -> bn.Network:
    for kind, names in _NETWORK_OPTIONS.items():
        for name in names:
            if getattr(given, kind) is None and getattr(given, name) not in (None, False):
                raise bn.InputError(f"--{name.replace('_', '-')} goes with --{kind}.")
    files = files | {"sheet": given.network_sheet}
    try:
        if given.matrix is not None:
            return bn.io.read_matrix(given.matrix, holds=given.holds, **files)
        if given.edges is not None:
            return bn.io.read_edges(
                given.edges,
                source=given.source,
                target=given.target,
                weight=given.weight,
                distance=given.distance,
                directed=given.directed,
                nodes=nodes,
                time=given.edge_time,
                **files,
            )
        return bn.io.read_coordinates(
            given.coordinates,
            label=given.label,
            latitude=given.latitude,
            longitude=given.longitude,
            cutoff_km=given.cutoff_km,
            k=given.k,
            **files,
        )
    except bn.InputError as error:
        renamed = {"sheet": Option("network_sheet"), "time": Option("edge_time")}
        parts = [
            renamed.get(part.name, part) if isinstance(part, Option) else part
            for part in parts_of(error)
        ]
        raise bn.InputError(*parts) from None
