"""Models as records of plain values, and back."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesnar.data.labels import as_labels
from bayesnar.data.missing import Codes
from bayesnar.data.network.network import Network
from bayesnar.data.network.state import History, NetworkState
from bayesnar.data.panel.covariates import CovariateArrays
from bayesnar.data.panel.panel import Panel
from bayesnar.data.panel.pooling import Groups
from bayesnar.data.panel.transforms import read_scale
from bayesnar.data.timeline import Timeline
from bayesnar.data.values import frozen
from bayesnar.exceptions import InputError
from bayesnar.io.storage.netcdf import Record, label_record
from bayesnar.io.storage.time_records import timeline_from, timeline_record
from bayesnar.noise.choices import read_errors
from bayesnar.parts.base import Part, saved_class, saved_name
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import Sparse
from bayesnar.support.faces import behind
from bayesnar.terms.mean import Mean

_CONTAINERS = {"tuple": tuple, "list": list, "dict": dict}


def _matrix_record(raw: Sparse) -> Record:
    return {"weights": raw.data, "indices": raw.indices, "indptr": raw.indptr}


def _matrix_from(record: Record, rows: int, columns: int) -> Sparse:
    parts = record["weights"], record["indices"], record["indptr"]
    raw = sparse.csr_array(parts, shape=(rows, columns))
    raw.check_format()
    return raw


def _network_record(network: Network) -> Record:
    raw, _, normalize, naming, coordinates, history = behind(network)
    record: Record = {"normalize": normalize, "naming": naming, "coordinates": coordinates}
    if history is not None:
        # Only the labels matter here, so any step will do.
        step = pd.Timedelta(days=1) if history.times.dtype.kind in "mM" else 1
        times = timeline_record(
            Timeline(history.times, None if history.times.dtype == object else step)
        )
        record["history"] = _matrix_record(sparse.vstack(history.raws, "csr")) | {"times": times}
    return _matrix_record(raw) | record


def _network_from(record: Record, nodes: Any) -> Network:
    size = len(nodes)
    history = None
    if own := record.get("history"):
        times = timeline_from(own["times"]).index
        stacked = _matrix_from(own, len(times) * size, size)
        history = History(times, tuple(stacked[k * size :][:size] for k in range(len(times))))
    rest = record["normalize"], record.get("naming", "labels"), record["coordinates"], history
    return Network(NetworkState(_matrix_from(record, size, size), nodes, *rest))


def _setting_record(value: Any, name: str = "") -> Any:
    """Return a part, or the value of one of its fields."""
    match value:
        case Part():
            owner, own = saved_name(type(value)), [f.name for f in fields(value) if f.init]  # type: ignore[arg-type]
            values = {key: _setting_record(getattr(value, key), f"{owner}.{key}") for key in own}
            return {"class": owner, "fields": values}
        case Network():
            return {"network": _network_record(value), "nodes": label_record(value.nodes)}
        case tuple() | list() | dict():
            kind = next(each for each in _CONTAINERS if isinstance(value, _CONTAINERS[each]))
            items = value.items() if isinstance(value, dict) else value
            return {"container": kind, "items": [_setting_record(each, name) for each in items]}
        case np.ndarray() | np.generic() if value.dtype.kind in "fiub":
            return value
        case None | str() | int() | float():
            return value
    raise InputError(
        f"{name} holds a {type(value).__name__}, which cannot be saved. A part's fields may hold "
        "numbers, text, numeric arrays, networks, and lists, tuples or dicts of these."
    )


def _setting_from(record: Any) -> Any:
    match record:
        case {"class": name, "fields": values}:
            return saved_class(name)(**{key: _setting_from(each) for key, each in values.items()})
        case {"network": network, "nodes": nodes}:
            return _network_from(network, as_labels(nodes, "a network"))
        case {"container": kind, "items": items}:
            return _CONTAINERS[kind](map(_setting_from, items))
    return record


def spec_record(spec: Specification) -> Record:
    """Return the data and the model."""
    panel = spec.panel
    covariates = spec.panel.covariates
    groups = spec.groups
    return {
        "y": panel.y,
        "time": timeline_record(panel.timeline),
        "transform": panel.scale.name,
        "raw": panel.raw,
        "exposure": panel.exposure,
        "starts": panel.timeline.starts,
        "nodes": label_record(panel.nodes),
        "coordinates": panel.coordinates,
        "source": panel.source,
        "missing": vars(panel.codes),
        "exog": vars(covariates) | {"names": label_record(covariates.names)},
        "network_names": label_record(spec.networks),
        "networks": [_network_record(each) for each in spec.networks.values()],
        "terms": {f.name: _setting_record(getattr(spec.mean, f.name)) for f in fields(spec.mean)},
        "pooling": spec.pooling,
        "groups": groups and vars(groups) | {"labels": label_record(groups.labels)},
        "errors": _setting_record(spec.structure.noise),
        "allowed": spec.allowed,
        "idle": spec.idle,
        "choice": spec.choice,
    }


def spec_from(record: Record) -> Specification:
    """Undo `spec_record`."""
    nodes = as_labels(record["nodes"], "y").rename("node")
    exog = record["exog"]
    covariates = CovariateArrays(**exog | {"names": as_labels(exog["names"], "exog")})
    timeline = replace(timeline_from(record["time"]), starts=record.get("starts", 0))
    rest = (record["coordinates"], record["source"], Codes(**record["missing"]))
    scaled = read_scale(record.get("transform")), record.get("raw"), record.get("exposure")
    named = zip(record["network_names"], record["networks"], strict=True)
    networks = {name: _network_from(each, nodes) for name, each in named}
    if groups := record["groups"]:
        groups = Groups(
            **groups | {"labels": as_labels(groups["labels"], "groups").rename("group")}
        )
    return Specification(
        Panel(frozen(record["y"]), timeline, nodes, covariates, *rest, *scaled),
        networks,
        Mean(**{name: _setting_from(each) for name, each in record["terms"].items()}),
        record["pooling"],
        groups,
        read_errors(_setting_from(record["errors"]), nodes, networks),
        record["allowed"],
        tuple(map(tuple, record["idle"])),
        record.get("choice"),
    )
