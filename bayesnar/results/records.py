"""Models, labels and warnings as records of plain values, and back."""

from dataclasses import asdict, replace
from typing import Any

import pandas as pd
from scipy import sparse

from bayesnar import exceptions
from bayesnar.core.errors import Errors
from bayesnar.core.layout import Terms
from bayesnar.data.covariates import Covariates
from bayesnar.data.errors import SAR, ErrorChoice, Factor, Known
from bayesnar.data.labels import as_labels
from bayesnar.data.network import Network
from bayesnar.data.panel import Panel
from bayesnar.data.pooling import Groups
from bayesnar.data.values import frozen
from bayesnar.results.catalogue import Catalogue
from bayesnar.results.specification import Specification
from bayesnar.results.storage import Record, label_record
from bayesnar.results.structures import structure_of
from bayesnar.results.time_records import timeline_from, timeline_record

_CHOICES = {"sar": SAR, "factor": Factor, "known": Known}


def _network_record(network: Network) -> Record:
    raw = network._raw
    return {
        "weights": raw.data,
        "indices": raw.indices,
        "indptr": raw.indptr,
        "normalize": network._normalize,
        "coordinates": network._coordinates,
    }


def _network_from(record: Record, nodes: pd.Index) -> Network:
    parts = record["weights"], record["indices"], record["indptr"]
    raw = sparse.csr_array(parts, shape=(len(nodes), len(nodes)))
    raw.check_format()
    return Network(raw, nodes, record["normalize"], "labels", record["coordinates"])


def _choice_record(choice: ErrorChoice) -> Record:
    if isinstance(choice, str):
        return {"kind": choice}
    kind = next(name for name, cls in _CHOICES.items() if isinstance(choice, cls))
    network = {"phi": _network_record(phi)} if (phi := getattr(choice, "phi", None)) else {}
    return {"kind": kind, "arguments": vars(choice) | network}


def _choice_from(record: Record, nodes: pd.Index) -> Any:
    if "arguments" not in record:
        return record["kind"]
    given = dict(record["arguments"])
    if given.get("phi"):
        given["phi"] = _network_from(given["phi"], nodes)
    return _CHOICES[record["kind"]](**given)


def spec_record(spec: Specification) -> Record:
    """Return the data and the model."""
    panel, covariates, groups = spec.panel, spec.panel.covariates, spec.groups
    return {
        "y": panel.y,
        "time": timeline_record(panel.timeline),
        "nodes": label_record(panel.nodes),
        "coordinates": panel.coordinates,
        "source": panel.source,
        "exog": vars(covariates) | {"names": label_record(covariates.names)},
        "network_names": label_record(spec.networks),
        "networks": [_network_record(each) for each in spec.networks.values()],
        "terms": asdict(spec.terms),
        "pooling": spec.pooling,
        "groups": groups and vars(groups) | {"labels": label_record(groups.labels)},
        "errors": _choice_record(spec.choice),
        "allowed": spec.allowed,
    }


def spec_from(record: Record, front_door: Any) -> Specification:
    """Undo `spec_record`."""
    nodes, exog = as_labels(record["nodes"], "y").rename("node"), record["exog"]
    covariates = Covariates(**exog | {"names": as_labels(exog["names"], "exog")})
    timeline = timeline_from(record["time"])
    panel = Panel(
        frozen(record["y"]),
        timeline,
        nodes,
        covariates,
        record["coordinates"],
        record.get("source", ""),
    )
    named = zip(record["network_names"], record["networks"], strict=True)
    networks = {name: _network_from(each, nodes) for name, each in named}
    groups, choice = record["groups"], _choice_from(record["errors"], nodes)
    return Specification(
        panel,
        networks,
        Terms(**record["terms"]),
        record["pooling"],
        groups
        and Groups(**groups | {"labels": as_labels(groups["labels"], "groups").rename("group")}),
        choice,
        structure_of(choice, networks),
        front_door,
        record["allowed"],
    )


def errors_record(errors: Errors) -> Record:
    """Return what was estimated of an error structure."""
    return {"values": errors.values(), "remainders": getattr(errors, "remainders", None)}


def errors_from(record: Record, spec: Specification) -> Errors:
    """Undo `errors_record`."""
    errors: Any = spec.structure.with_values(record["values"])
    if record["remainders"] is None:
        return errors
    return replace(errors, remainders=record["remainders"])


def catalogue_record(catalogue: Catalogue) -> Record:
    """Return a catalogue's variables and labels."""
    return {
        "variables": dict(catalogue.variables),
        "coords": {dim: label_record(index) for dim, index in catalogue.coords.items()},
    }


def catalogue_from(record: Record) -> Catalogue:
    """Undo `catalogue_record`."""
    return Catalogue(
        {name: tuple(dims) for name, dims in record["variables"].items()},
        {dim: as_labels(index, dim) for dim, index in record["coords"].items()},
    )


def warning_records(warnings: tuple[exceptions.BayesNARWarning, ...]) -> list[list[str]]:
    """Return each warning's class name and text."""
    return [[type(warning).__name__, str(warning)] for warning in warnings]


def warnings_from(records: list[list[str]]) -> tuple[exceptions.BayesNARWarning, ...]:
    """Undo `warning_records`."""
    base = exceptions.BayesNARWarning
    known = {cls.__name__: cls for cls in base.__subclasses__()}
    return tuple(known.get(name, base)(text) for name, text in records)
