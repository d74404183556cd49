"""A model's checked inputs, bound to the arrays that the mathematics needs."""

from collections import Counter
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesnar.core.dynamics.network_weights import Mixer
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.regressors import Regressors
from bayesnar.core.gaps.hidden import HiddenCells
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.layout import Layout
from bayesnar.data import labels
from bayesnar.data.network.network import Network
from bayesnar.data.panel.panel import Panel
from bayesnar.data.panel.pooling import Groups
from bayesnar.exceptions import BayesNARWarning, GroupingWarning, InputError
from bayesnar.families.base import Family
from bayesnar.families.choices import NORMAL
from bayesnar.noise.error_model import ErrorModel
from bayesnar.parts.base import Inputs, Parameter, Part
from bayesnar.spec import combinations
from bayesnar.spec.catalogue import Catalogue
from bayesnar.support.arrays import BoolArray, FloatArray, IntArray, digest
from bayesnar.support.faces import behind
from bayesnar.support.resources import require_memory
from bayesnar.terms.edges import PAIR, EdgeList, Edges, candidates_of, lags_of
from bayesnar.terms.mean import Mean, first_exog_lag

_RESERVED = {"node", "group", "region", "time", "chain", "draw", "ci_bound", "method", "multiple"}
_RESERVED |= {"y", "response", "nu"}


@dataclass(frozen=True, eq=False)
class Specification:
    """Everything that defines a model.

    `allowed`, if given, marks the only (time, node) equations that count. `idle` names, by block
    and place in it, the regressors that get no coefficient because these periods say nothing of it.
    `choice` is the record of the search that chose the model, if one did. `gaps` is the rule for
    missing values: ``"drop"`` or ``"exact"``.
    """

    panel: Panel
    networks: dict[Any, Network]
    mean: Mean
    pooling: dict[str, str]
    groups: Groups | None
    structure: ErrorModel
    allowed: BoolArray | None = None
    idle: tuple[tuple[str, int], ...] = ()
    choice: dict[str, Any] | None = None
    gaps: str = "drop"

    def __getstate__(self) -> dict[str, Any]:
        # What is cached is larger than the data, and quicker to rebuild than to send to a worker.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def nodes(self) -> pd.Index:
        """The nodes, in y's order."""
        return self.panel.nodes

    @property
    def periods(self) -> pd.Index:
        """The times that have an equation."""
        has_equation = self.used.any(axis=1) if self.hidden is None else self.hidden.active
        return self.panel.timeline.index[has_equation]

    @property
    def family(self) -> Family:
        """How the response follows from the terms."""
        return self.structure.family

    @property
    def inputs(self) -> Inputs:
        """What the terms see of the model's own periods."""
        return inputs_of(self.panel, self.networks, first_exog_lag(self.mean.exog_lag))

    def regressors_over(
        self, times: pd.Index, covariates: FloatArray, exposure: FloatArray | None
    ) -> Regressors:
        """Return the regressors over other periods, given their (covariate, time, node) values."""
        named = dict(zip(self.panel.covariates.names, covariates, strict=True))
        data = replace(self.inputs, times=times, covariates=named, exposure=exposure)
        return self.mean.regressors(data, self.regressors)

    @cached_property
    def regressors(self) -> Regressors:
        """The regressors over the model's own periods."""
        return self.mean.regressors(self.inputs)

    @cached_property
    def blocks(self) -> dict[str, Parameter]:
        """The coefficients of one node, for each term that has regressors."""
        return self.mean.parameters(self.inputs)

    @cached_property
    def penalised(self) -> list[str]:
        """The blocks that have coefficients for a ridge to shrink."""
        return [t.name for t in self.mean.terms if t.penalised and self.layout.members(t.name).size]

    @cached_property
    def layout(self) -> Layout:
        """The free coefficients."""
        blocks = self.regressors.blocks
        active = self.regressors.reach(len(self.nodes)) > 0
        for block, place in self.idle:
            active[blocks.index(block) + place] = False
        codes = None if self.groups is None else self.groups.codes
        return Layout.build(blocks, self.levels, codes, active)

    @cached_property
    def positive(self) -> BoolArray:
        """Mark the free coefficients that may not be negative."""
        return np.isin(self.layout.regressor_of, self.regressors.positive)

    def limited(self, values: FloatArray, catalogue: Catalogue | None = None) -> FloatArray:
        """Keep values, along a last axis of a catalogue's entries, within their ranges."""
        catalogue = catalogue or self.catalogue
        supports = {name: each.support for name, each in self.structure.parameters.items()}
        supports |= {self.regressors.blocks[k]: (0.0, np.inf) for k in self.regressors.positive}
        ends = np.outer([-np.inf, np.inf], np.ones(catalogue.size))
        for name in supports.keys() & catalogue.spans.keys():
            ends[:, catalogue.spans[name]] = np.reshape(supports[name], (2, 1))
        return np.clip(values, *ends)

    @property
    def levels(self) -> dict[str, str]:
        """Who has a coefficient of each block: under partial pooling, each node."""
        return {block: level.replace("partial", "node") for block, level in self.pooling.items()}

    @cached_property
    def partly_pooled(self) -> list[int]:
        """The regressors whose coefficients are shrunk towards their mean."""
        spans = enumerate(self.layout.spans)
        partial = [self.pooling[block] == "partial" for block in self.layout.blocks]
        return [k for k, span in spans if partial[k] and span.stop > span.start + 1]

    @property
    def is_plain(self) -> bool:
        """Whether, given Σ, the likelihood is a regression's on the regressors alone."""
        return not (self.regressors.same_period or self.mean.time_effects or self.hidden)

    @property
    def has_short_panel_bias(self) -> bool:
        """Whether a linear mean has both lags of y and an intercept for each node."""
        regressors = self.regressors
        return bool(regressors.centred and regressors.past) and self.layout.levels[-1] == "node"

    @cached_property
    def used(self) -> BoolArray:
        """The equations that count, in the shape of y."""
        hidden = self.hidden
        if hidden is not None:
            return hidden.active[:, None] & ~hidden.missing & ~hidden.lacking
        used = self.regressors.usable(self.panel.y)
        return used if self.allowed is None else used & self.allowed

    @cached_property
    def hidden(self) -> HiddenCells | None:
        """The gaps that the likelihood integrates out, if there are any."""
        if self.gaps == "drop":
            return None
        return HiddenCells.of(self.panel.y, self.regressors, self.allowed)

    @property
    def dropping(self) -> "Specification":
        """The model under the rule that least squares can follow."""
        return self if self.gaps == "drop" else replace(self, gaps="drop")

    @cached_property
    def design(self) -> Design:
        """The regression."""
        panel = self.panel
        require_memory(
            (2.0 * len(self.regressors) + 8) * panel.y.size,
            f"A model of {len(self.nodes):,} nodes, {len(panel.y):,} periods and "
            f"{len(self.regressors)} regressors",
            "Use fewer lags, covariates, periods or nodes.",
        )
        return Design.build(panel.y, self.regressors, self.layout, self.used, self.hidden)

    def check(self) -> None:
        """Refuse a model with clashing names, no coefficient, or a node that has no equation."""
        self.mean.check(self.inputs)
        combinations.refuse_clashes(self.regressors, self.structure, self.mean.time_effects)
        if self.mean.edges:
            self._check_edges()
        if self.gaps == "exact":
            combinations.require_gaussian(self.structure)
        declared = [*self.blocks.values(), *self.structure.parameters.values()]
        dims = {dim for each in declared for dim in each.dims}.union(_RESERVED)
        dims -= {each.name for each in self.structure.tails.parameters}
        names = Counter([*(t.name for t in self.mean.terms), *self.structure.parameters, *dims])
        clashes = [name for name, count in names.items() if count > 1] + [
            dim
            for each in declared
            for dim, index in each.dims.items()
            if dim in self.catalogue.coords and not self.catalogue.coords[dim].equals(index)
        ]
        if clashes:
            raise InputError(
                f"The model uses {labels.listing(clashes)} for two things. Give a term another "
                "name=, or rename the parameter or dimension."
            )
        for term in self.mean.terms:
            # Least squares centres the regressors against intercepts that nothing shrinks.
            may_pool = term.penalised or (term is self.mean.terms[-1] and self.mean.link)
            if self.pooling[term.name] == "partial" and not may_pool:
                raise InputError(
                    f"{term.name} cannot be pooled in part, because nothing may shrink it. Give it "
                    "to each node or group, or share it."
                )
        if not self.layout.size:
            raise InputError("The model has no coefficient. Give it a lag, exog or an intercept.")
        if len(self.panel.y) < self.regressors.presample + 2:
            raise InputError(
                f"There are too few periods: y has {len(self.panel.y)}, and lagging takes "
                f"{self.regressors.presample}, which neither a ridge nor pooling mends. "
                "Use fewer lags."
            )
        silent = ~self.used.any(axis=0)
        if silent.any():
            raise InputError(
                "No period has the response, its own lags and all covariates together at "
                f"{labels.listing(self.nodes[silent])}. Drop those nodes, or use fewer lags."
            )

    def _check_edges(self) -> None:
        clashes = {
            "counts, or any family but the normal": self.family != NORMAL,
            "a network lag of 0": self.regressors.same_period,
            "time effects": self.mean.time_effects,
            "gaps='exact'": self.gaps == "exact",
            "learned groups": self.groups is not None and self.groups.learned,
            "pooling of the edges": self.pooling[self.edges.name] != "node",
            "a model without an intercept": not self.mean.intercept,
        }
        for name, is_there in clashes.items():
            if is_there:
                combinations.refuse_with_edges(self.mean, name)

    @property
    def edges(self) -> Edges:
        """The term that learns edges, in a model that has one."""
        assert self.mean.edges is not None
        return self.mean.edges

    @cached_property
    def edge_list(self) -> EdgeList:
        """That term's candidates."""
        return candidates_of(self.edges, self.nodes)

    @property
    def edge_lags(self) -> tuple[int, ...]:
        """That term's lags."""
        return lags_of(self.edges)

    @cached_property
    def without_edges(self) -> "Specification":
        """The model less that term, on the same equations."""
        extra = tuple(term for term in self.mean.extra if term is not self.edges)
        return replace(self, mean=replace(self.mean, extra=extra), allowed=self.used)

    def with_nonzero_edges(self, free: FloatArray) -> tuple["Specification", FloatArray]:
        """Return the model whose only candidates are the nonzero edges, with its coefficients."""
        name = self.edges.name
        values = self.catalogue.split(self.report(free, {}))
        kept = np.any(values[name] != 0, axis=1)
        other = self.without_edges
        if kept.any():
            listed = self.edge_list
            network = EdgeList(listed.sources[kept], listed.targets[kept]).as_network(self.nodes)
            fewer = replace(self.edges, candidates=network)
            extra = tuple(fewer if term is self.edges else term for term in self.mean.extra)
            other = replace(self, mean=replace(self.mean, extra=extra))
        values[name] = values[name][kept]
        return other, other.catalogue.flatten(values)[other.position]

    def caveats(self) -> list[BayesNARWarning]:
        """Return the warnings that hold for every result of this model."""
        result = self.mean.caveats(self.inputs, self.pooling)
        result += combinations.confounding(self.regressors, self.structure)
        if self.gaps == "drop":
            result += combinations.attenuation(self.regressors, self.panel.y, self.structure)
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
        other = replace(self, panel=self.panel.with_values(y))
        other.__dict__.update(regressors=self.regressors, layout=self.layout, blocks=self.blocks)
        if self.mean.edges:  # Their labels take long to make.
            other.__dict__.update(catalogue=self.catalogue, source=self.source)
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
        lagged = [np.roll(present, lag) for lag in range(self.regressors.presample + 1)]
        return self.within(np.all(lagged, axis=0))

    def restricted_as(self, other: "Specification") -> "Specification":
        """Return the model less its breaks, and the periods that `other` leaves out by choice."""
        if other.allowed is None:
            return self
        if not (self.nodes.equals(other.nodes) and len(self.panel.y) == len(other.panel.y)):
            return self.without_breaks()
        could = replace(other, allowed=None).without_breaks().used
        left_out = (could & ~other.used).any(axis=1) & ~other.used.any(axis=1)
        return self.without_breaks().within(np.asarray(~left_out))

    def dynamics(self, coefficients: FloatArray) -> Dynamics:
        """Return the recursion at free coefficients of shape (free,) or (path, free)."""
        return Dynamics(self.regressors, self.layout.broadcast(coefficients))

    @cached_property
    def coordinates(self) -> FloatArray | None:
        """Latitude and longitude by node, from y or from a network."""
        of_networks = (behind(each).coordinates for each in self.networks.values())
        found = self.panel.coordinates, *of_networks
        return next((points for points in found if points is not None), None)

    @property
    def network(self) -> Network:
        """The first network, or one without any edge."""
        if not self.networks:
            return EdgeList(*np.empty((2, 0), dtype=int)).as_network(self.nodes)
        return next(iter(self.networks.values()))

    def data_identity(self, own_scale: bool = False) -> str:
        """Return a fingerprint of the series, whatever the order of the nodes."""
        keys = np.array([labels.key(node) for node in self.nodes])
        order = np.argsort(keys)
        y = self.panel.original if own_scale else self.panel.y
        return digest(keys[order].tolist(), y[:, order])

    @cached_property
    def identity(self) -> str:
        """A fingerprint of the whole model."""
        parts: list[Any] = [self.panel.y, self.used, self.layout.index, self.structure.name]
        if self.mean.link is not None:
            parts += [self.mean.link.name, self.panel.exposure]
        if self.mean.time_effects:
            parts.append("time effects")
        if self.hidden is not None:
            parts.append("exact gaps")
        for each in self.regressors.each:
            parts += (getattr(each, field.name) for field in fields(each) if field.compare)
        parts += self.structure.settings
        return digest(*map(_comparable, [*parts, *self.networks.values()]))

    @cached_property
    def catalogue(self) -> Catalogue:
        """The labels of the reported parameters: coefficients first, then the errors'."""
        units = {"node": self.nodes} | ({"group": self.groups.labels} if self.groups else {})
        errors = (self.structure.parameters[name] for name in self.structure.reported)
        unpooled = Catalogue.of([*self.blocks.values(), *errors])
        pooled = {
            block: (self.levels[block], *unpooled.variables[block])
            for block in self.blocks
            if self.pooling[block] != "shared" and PAIR not in unpooled.variables[block]
        }
        ends = {} if self.mean.edges is None else self.edge_list.ends(self.nodes)
        return Catalogue({**unpooled.variables, **pooled}, {**unpooled.coords, **units}, ends)

    @cached_property
    def source(self) -> IntArray:
        """The free coefficient behind each reported one, or -1 for an isolated node's b."""
        parts = []
        for block in self.blocks:
            level = self.pooling[block]
            index = self.layout.index[self.layout.rows(block)]
            if self.mean.edges and block == self.edges.name:
                index = index[self.edge_list.places(len(self.edge_lags))].T
            elif level == "shared":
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
        lead = coefficients.shape[:-1]
        catalogue = self.catalogue
        result = np.full((*lead, catalogue.size), np.nan)
        result[..., self.position] = coefficients
        for name in self.structure.reported:
            shape = lead + catalogue.shape(name)
            values = np.broadcast_to(errors.get(name, 0.0), shape)
            result[..., catalogue.spans[name]] = values.reshape(*lead, -1)
        return result

    def name_of(self, regressor: int) -> str:
        """Return the name of a regressor's coefficient, or of their mean if it has several."""
        span = self.layout.spans[regressor]
        name = str(self.catalogue.rows[self.position[span.start]])
        if self.layout.levels[regressor] == "shared":
            return name
        block = self.layout.blocks[regressor]
        first = self.layout.blocks.index(block)
        place = np.unravel_index(regressor - first, self.blocks[block].shape)
        rest = (
            str(index[int(k)])
            for index, k in zip(self.blocks[block].dims.values(), place, strict=True)
        )
        return f"the mean of {block}[{', '.join([':', *rest])}]"

    def understood(self) -> dict[str, str]:
        """Return what was made of the inputs: the columns, the time axis, and the counts."""
        panel = self.panel
        sizes = len(self.nodes), len(panel.y), np.isnan(panel.original).sum(), self.used.sum()
        counts = ", ".join(map(labels.counted, sizes, ("node", "period", "gap", "equation")))
        source = {"Columns": panel.source} if panel.source else {}
        return source | {"Time": panel.timeline.describe(), "Data": counts}

    def describe(self) -> dict[str, str]:
        """Return the facts that a display shows."""
        names = self.panel.covariates.names
        wording = {"shared": "shared", "partial": "partly pooled"}
        pooled = []
        for block in self.blocks:
            level = self.pooling[block]
            pooled.append(f"{block} {wording.get(level, f'by {level}')}")
        facts = {
            "Data": f"{len(self.nodes)} nodes, {int(self.used.any(axis=1).sum())} periods, "
            f"{int(self.used.sum()):,} equations"
        }
        if self.panel.scale.name:
            facts["Transform"] = self.panel.name_scale()
        facts |= self.mean.describe(bool(self.networks))
        facts["Coefficients"] = ", ".join(pooled)
        facts["Errors"] = self.structure.name
        if self.hidden is not None:
            facts["Gaps"] = "integrated out"
        if len(names):
            facts["Covariates"] = labels.listing(names)
        return facts


def inputs_of(panel: Panel, networks: dict[Any, Network], exog_lag: int) -> Inputs:
    """Return what a term is shown of a panel."""
    return Inputs(
        nodes=panel.nodes,
        networks=networks,
        times=panel.timeline.index,
        covariates=dict(zip(panel.covariates.names, panel.covariates.values, strict=True)),
        timeline=panel.timeline,
        exog_lag=exog_lag,
        exposure=panel.exposure,
    )


def _comparable(value: Any) -> Any:
    """Return a value whose `digest` sees all of it."""
    value = value.to_sparse() if isinstance(value, Network) else value
    if isinstance(value, Mixer | Part):
        value = tuple(getattr(value, each.name) for each in fields(value))  # type: ignore[arg-type]
    if isinstance(value, tuple):
        return digest(*map(_comparable, value))
    return digest(value.data, value.indices, value.indptr) if sparse.issparse(value) else value
