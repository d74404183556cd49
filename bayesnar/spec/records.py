"""Models as records of plain values, and back."""

from contextlib import suppress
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
from bayesnar.families.choices import link_of
from bayesnar.io.storage.netcdf import Record, label_record
from bayesnar.io.storage.time_records import timeline_from, timeline_record
from bayesnar.noise.choices import read_error_model
from bayesnar.parts.base import Inputs, Part, is_users_own, saved_classes, saved_name
from bayesnar.spec import fingerprints
from bayesnar.spec.specification import Specification, inputs_of
from bayesnar.support.arrays import FloatArray, Sparse
from bayesnar.support.faces import behind
from bayesnar.terms.mean import Mean, first_exog_lag

_OF_THE_MEAN = [each.name for each in fields(Mean) if each.name != "link"]
"""The link follows from the family."""
_CONTAINERS = {"tuple": tuple, "list": list, "dict": dict}


def _matrix_record(raw: Sparse) -> Record:
    return {"weights": raw.data, "indices": raw.indices, "indptr": raw.indptr}


def _matrix_from(record: Record, rows: int, columns: int) -> Sparse:
    parts = record["weights"], record["indices"], record["indptr"]
    raw = sparse.csr_array(parts, shape=(rows, columns))
    raw.check_format()
    return raw


def _network_record(network: Network) -> Record:
    raw, _, normalize, naming, coordinates, history, _ = behind(network)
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
    stored = record.get("history")
    if stored:
        times = timeline_from(stored["times"]).index
        stacked = _matrix_from(stored, len(times) * size, size)
        history = History(times, tuple(stacked[k * size :][:size] for k in range(len(times))))
    state = NetworkState(
        _matrix_from(record, size, size),
        nodes,
        normalize=record["normalize"],
        naming=record.get("naming", "labels"),
        coordinates=record["coordinates"],
        history=history,
    )
    return Network(state)


def _setting_record(value: Any, data: Inputs, name: str = "") -> Any:
    """Return a part, or the value of one of its fields."""
    match value:
        case Part():
            owner = saved_name(type(value))
            keys = [each.name for each in fields(value) if each.init]  # type: ignore[arg-type]
            values = {
                key: _setting_record(getattr(value, key), data, f"{owner}.{key}") for key in keys
            }
            record = {"class": owner, "fields": values}
            if is_users_own(value):
                return record | {"fingerprint": fingerprints.fingerprint(value, data)}
            return record
        case Network():
            return {"network": _network_record(value), "nodes": label_record(value.nodes)}
        case tuple() | list() | dict():
            kind = next(each for each in _CONTAINERS if isinstance(value, _CONTAINERS[each]))
            items = value.items() if isinstance(value, dict) else value
            return {"container": kind, "items": [_setting_record(v, data, name) for v in items]}
        case np.ndarray() | np.generic() if value.dtype.kind in "fiub":
            return value
        case None | str() | int() | float():
            return value
    raise InputError(
        f"{name} holds a {type(value).__name__}, which cannot be saved. A part's fields may hold "
        "numbers, text, numeric arrays, networks, and lists, tuples or dicts of these."
    )


def _setting_from(record: Any, data: Inputs) -> Any:
    match record:
        case {"class": name, "fields": values}:
            settings = {key: _setting_from(each, data) for key, each in values.items()}
            return _part_from(name, settings, record.get("fingerprint"), data)
        case {"network": network, "nodes": nodes}:
            return _network_from(network, as_labels(nodes, "a network"))
        case {"container": kind, "items": items}:
            return _CONTAINERS[kind](_setting_from(each, data) for each in items)
    return record


def _part_from(name: str, settings: Record, fingerprint: FloatArray | None, data: Inputs) -> Part:
    """Return a part of the latest class of that name which computes what the saved one did."""
    classes = saved_classes(name)
    if fingerprint is None:
        return classes[0](**settings)
    for cls in classes:
        # Another class of the same name may fail in any way on this one's settings.
        with suppress(Exception):
            part = cls(**settings)
            if fingerprints.matches(part, data, fingerprint):
                return part
    raise InputError(
        f"The class {name} is not the one with which this model was saved: it computes other "
        f"values, so the estimates do not belong to it. Define {name} as it was, or fit again."
    )


def spec_record(spec: Specification) -> Record:
    """Return the data and the model."""
    panel = spec.panel
    covariates = spec.panel.covariates
    groups = spec.groups
    data = spec.inputs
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
        "exog": vars(covariates)
        | {"names": label_record(covariates.names), "levels": list(covariates.levels.items())},
        "network_names": label_record(spec.networks),
        "networks": [_network_record(each) for each in spec.networks.values()],
        "terms": {name: _setting_record(getattr(spec.mean, name), data) for name in _OF_THE_MEAN},
        "pooling": spec.pooling,
        "groups": None
        if groups is None
        else vars(groups) | {"labels": label_record(groups.labels)},
        "family": _setting_record(spec.family, data),
        "errors": _setting_record(spec.structure.noise, data),
        "allowed": spec.allowed,
        "idle": spec.idle,
        "choice": spec.choice,
        "gaps": spec.gaps,
    }


def spec_from(record: Record) -> Specification:
    """Undo `spec_record`."""
    nodes = as_labels(record["nodes"], "y").rename("node")
    exog = record["exog"]
    read = {"names": as_labels(exog["names"], "exog"), "levels": dict(exog.get("levels", ()))}
    covariates = CovariateArrays(**exog | read)
    timeline = replace(timeline_from(record["time"]), starts=record.get("starts", 0))
    panel = Panel(
        y=frozen(record["y"]),
        timeline=timeline,
        nodes=nodes,
        covariates=covariates,
        coordinates=record["coordinates"],
        source=record["source"],
        codes=Codes(**record["missing"]),
        scale=read_scale(record.get("transform")),
        raw=record.get("raw"),
        exposure=record.get("exposure"),
    )
    named = zip(record["network_names"], record["networks"], strict=True)
    networks = {name: _network_from(each, nodes) for name, each in named}
    groups = record["groups"]
    if groups:
        groups = Groups(
            **groups | {"labels": as_labels(groups["labels"], "groups").rename("group")}
        )
    terms = record["terms"]
    exog_lags = _setting_from(terms["exog_lag"], Inputs(nodes, networks))
    data = inputs_of(panel, networks, first_exog_lag(exog_lags))
    family = _setting_from(record["family"], data)
    settings = {name: _setting_from(each, data) for name, each in terms.items()}
    return Specification(
        panel=panel,
        networks=networks,
        mean=Mean(**settings, link=link_of(family)),
        pooling=record["pooling"],
        groups=groups,
        structure=read_error_model(_setting_from(record["errors"], data), family, nodes, networks),
        allowed=record["allowed"],
        idle=tuple(map(tuple, record["idle"])),
        choice=record.get("choice"),
        gaps=record.get("gaps", "drop"),
    )
