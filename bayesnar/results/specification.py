"""A model's checked inputs, bound to the arrays that the mathematics needs."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.arrays import BoolArray, FloatArray, IntArray, Matrix
from bayesnar.core.design import Design, fastest_form, usable
from bayesnar.core.dynamics import Dynamics
from bayesnar.core.errors import Errors
from bayesnar.core.layout import BLOCKS, Layout, Terms
from bayesnar.data import labels
from bayesnar.data.errors import ErrorChoice
from bayesnar.data.network import Network
from bayesnar.data.panel import Panel
from bayesnar.data.pooling import Groups
from bayesnar.exceptions import BayesNARWarning, GroupingWarning, InputError, IsolateWarning
from bayesnar.replicates import digest
from bayesnar.resources import require_memory
from bayesnar.results.catalogue import Catalogue


def term_dimensions(
    terms: Terms, networks: list[Any], covariates: pd.Index
) -> tuple[dict[str, tuple[str, ...]], dict[str, pd.Index]]:
    """Return the dimensions that each block has besides nodes or groups, and their labels."""
    named = networks != [None]
    dims = {
        "a": ("lag",),
        "b": ("network_lag", "network") if named else ("network_lag",),
        "gamma": ("covariate",),
        "intercept": (),
    }
    coords = {
        "lag": pd.Index(np.arange(1, terms.own_lags + 1)),
        "network_lag": pd.Index(np.arange(1, terms.network_lags + 1)),
        "network": labels.as_labels(networks if named else [], "the networks"),
        "covariate": covariates,
    }
    return {block: dims[block] for block in BLOCKS if block in terms.blocks}, coords


@dataclass(frozen=True, eq=False)
class Specification:
    """Everything that defines a model.

    `allowed`, if given, marks the only (time, node) equations that count. `front_door` wraps a
    specification as the public model class, which this layer may not import.
    """

    panel: Panel
    networks: dict[Any, Network]
    terms: Terms
    pooling: dict[str, str]
    groups: Groups | None
    choice: ErrorChoice
    structure: Errors
    front_door: Callable[["Specification"], Any]
    allowed: BoolArray | None = None

    def __getstate__(self) -> dict[str, Any]:
        # What is cached is larger than the data, and quicker to rebuild than to send to a worker.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def nodes(self) -> pd.Index:
        """The nodes, in y's order."""
        return self.panel.nodes

    @cached_property
    def weights(self) -> list[Matrix]:
        """Each network's W."""
        return [fastest_form(network._weights) for network in self.networks.values()]

    @cached_property
    def layout(self) -> Layout:
        """The free coefficients."""
        linked = np.array([np.diff(each._raw.indptr) > 0 for each in self.networks.values()])
        codes = None if self.groups is None else self.groups.codes
        return Layout.build(self.terms, self.pooling, codes, linked)

    @cached_property
    def used(self) -> BoolArray:
        """The equations that count, in the shape of y."""
        used = usable(self.panel.y, self.panel.covariates.values, self.terms)
        return used if self.allowed is None else used & self.allowed

    @cached_property
    def design(self) -> Design:
        """The regression."""
        panel = self.panel
        require_memory(
            (2.0 * self.terms.count + 8) * panel.y.size,
            f"A model of {len(self.nodes):,} nodes, {len(panel.y):,} periods and "
            f"{self.terms.count} regressors",
            "Use fewer lags, covariates, periods or nodes.",
        )
        return Design.build(panel.y, self.weights, panel.covariates.values, self.layout, self.used)

    def check(self) -> None:
        """Refuse a model without coefficients, or with a node that has no equation."""
        if not self.layout.size:
            raise InputError("The model has no coefficient. Give it a lag, exog or an intercept.")
        if len(self.panel.y) < self.terms.presample + 2:
            raise InputError(
                f"There are too few periods: y has {len(self.panel.y)}, and lagging takes "
                f"{self.terms.presample}, which neither a ridge nor pooling mends. Use fewer lags."
            )
        silent = ~self.used.any(axis=0)
        if silent.any():
            raise InputError(
                "No period has the response, its own lags and all covariates together at "
                f"{labels.listing(self.nodes[silent])}. Drop those nodes, or use fewer lags."
            )

    def caveats(self) -> list[BayesNARWarning]:
        """Return the warnings that hold for every result of this model."""
        result: list[BayesNARWarning] = []
        parts = [
            labels.listing(network.isolates) + ("" if name is None else f" in {labels.show(name)}")
            for name, network in self.networks.items()
            if not np.diff(network._raw.indptr).all()
        ]
        if parts and self.terms.network_lags:
            own = " A b of their own is NaN." if self.pooling["b"] == "node" else ""
            text = f"Nodes without a neighbour get no network effect: {'; '.join(parts)}.{own}"
            result.append(IsolateWarning(text))
        if self.groups is not None and self.groups.learned:
            result.append(
                GroupingWarning(
                    "The groups were learned from these data. Intervals take them as known and "
                    "ignore the uncertainty of membership, so they are too narrow unless the "
                    "groups are far apart."
                )
            )
        return result

    def with_series(self, y: FloatArray) -> "Specification":
        """Return the same model for other values of y."""
        other = replace(self, panel=replace(self.panel, y=y))
        other.__dict__.update(weights=self.weights, layout=self.layout)
        return other

    def head(self, count: int) -> "Specification":
        """Return the model as it could have been built after its first periods."""
        allowed = None if self.allowed is None else self.allowed[:count]
        return replace(self, panel=self.panel.cut(slice(count)), allowed=allowed)

    def within(self, marked: BoolArray) -> "Specification":
        """Return the model with only the marked equations, or those of the marked periods."""
        marked = marked.reshape(len(marked), -1)
        return replace(self, allowed=marked if self.allowed is None else marked & self.allowed)

    def without_breaks(self) -> "Specification":
        """Return the model less the equations that have a wholly empty period among their lags."""
        present = ~np.isnan(self.panel.y).all(axis=1)
        lagged = [np.roll(present, lag) for lag in range(self.terms.presample + 1)]
        return self.within(np.all(lagged, axis=0))

    def dynamics(self, coefficients: FloatArray) -> Dynamics:
        """Return the recursion at free coefficients of shape (free,) or (path, free)."""
        return Dynamics(self.terms, self.weights, self.layout.spread(coefficients))

    @cached_property
    def coordinates(self) -> FloatArray | None:
        """Latitude and longitude by node, from y or from a network."""
        found = [self.panel.coordinates, *(each._coordinates for each in self.networks.values())]
        return next((points for points in found if points is not None), None)

    @cached_property
    def data_identity(self) -> str:
        """A fingerprint of the series, whatever the order of the nodes."""
        keys = np.array([labels.key(node) for node in self.nodes])
        order = np.argsort(keys)
        return digest(keys[order].tolist(), self.panel.y[:, order])

    @cached_property
    def identity(self) -> str:
        """A fingerprint of the whole model."""
        matrices = [each._weights for each in self.networks.values()]
        matrices += [phi._weights] if (phi := getattr(self.choice, "phi", None)) else []
        return digest(
            self.panel.y,
            self.panel.covariates.values,
            self.used,
            self.terms,
            self.layout.index,
            self.structure.name,
            *self.structure.values().values(),
            *(part for matrix in matrices for part in (matrix.data, matrix.indices, matrix.indptr)),
        )

    @cached_property
    def catalogue(self) -> Catalogue:
        """The labels of the reported parameters: coefficients first, then the errors'."""
        dims, coords = term_dimensions(self.terms, list(self.networks), self.panel.covariates.names)
        variables = {
            block: own if self.pooling[block] == "shared" else (self.pooling[block], *own)
            for block, own in dims.items()
        }
        by_node = getattr(self.structure, "node_variances", False)
        for name in self.structure.reported:
            variables[name] = ("node",) if by_node and name == "sigma" else ()
        units = {"node": self.nodes} | (
            {} if self.groups is None else {"group": self.groups.labels}
        )
        return Catalogue(variables, units | coords)

    @cached_property
    def source(self) -> IntArray:
        """The free coefficient behind each reported one, or -1 for an isolated node's b."""
        parts = []
        for block, terms in self.terms.slices.items():
            level, index = self.pooling[block], self.layout.index[terms]
            if level == "shared":
                index = index[:, :1]
            elif level == "group" and self.groups is not None:
                index = index[:, np.unique(self.groups.codes, return_index=True)[1]]
            parts.append(index.T.ravel())
        return np.concatenate(parts)

    @cached_property
    def position(self) -> IntArray:
        """Where each free coefficient is reported."""
        return np.argsort(self.source)[np.sum(self.source < 0) :]

    def report(self, coefficients: FloatArray, errors: dict[str, Any]) -> FloatArray:
        """Lay free coefficients, of shape (..., free), and error parameters out as reported.

        An error parameter that is absent from `errors` is reported as 0.
        """
        lead, catalogue = coefficients.shape[:-1], self.catalogue
        result = np.full((*lead, catalogue.size), np.nan)
        result[..., self.position] = coefficients
        for name in self.structure.reported:
            shape = lead + catalogue.shape(name)
            values = np.broadcast_to(errors.get(name, 0.0), shape)
            result[..., catalogue.spans[name]] = values.reshape(*lead, -1)
        return result

    def understood(self) -> dict[str, str]:
        """Return what was made of the inputs: the columns, the time axis, and the counts."""
        panel = self.panel
        sizes = len(self.nodes), len(panel.y), np.isnan(panel.y).sum(), self.used.sum()
        counts = ", ".join(map(labels.counted, sizes, ("node", "period", "gap", "equation")))
        source = {"Columns": panel.source} if panel.source else {}
        return source | {"Time": panel.timeline.describe(), "Data": counts}

    def describe(self) -> dict[str, str]:
        """Return the facts that a display shows."""
        terms, names = self.terms, self.panel.covariates.names
        pooled = [f"{block} by {self.pooling[block]}" for block in BLOCKS if block in terms.blocks]
        facts = {
            "Data": f"{len(self.nodes)} nodes, {int(self.used.any(axis=1).sum())} periods, "
            f"{int(self.used.sum()):,} equations",
            "Lags": f"{terms.own_lags} own, {terms.network_lags} network",
            "Coefficients": ", ".join(pooled).replace("by shared", "shared"),
            "Errors": self.structure.name,
        }
        return facts | ({"Covariates": labels.listing(names)} if len(names) else {})
