"""A model with its network's nodes, or one covariate's series, dealt out again."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesnar.core.dynamics.network_weights import Everyone, Selector
from bayesnar.core.dynamics.regressors import Channel, Given, Past
from bayesnar.data import labels
from bayesnar.data.network.network import Network
from bayesnar.exceptions import InputError
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import IntArray
from bayesnar.support.faces import behind
from bayesnar.terms.base import Term

NETWORK = "network"


def shuffled(spec: Specification, what: Any, order: IntArray) -> Specification:
    """Return the model in which node i has what node order[i] had. The errors stay as they are."""
    if what == NETWORK:
        networks = {
            name: Network(behind(each).mapped(lambda raw: raw[order][:, order].sorted_indices()))
            for name, each in spec.networks.items()
        }
        return replace(spec, networks=networks)
    covariates = spec.panel.covariates
    values = covariates.values.copy()
    place = covariates.names.get_loc(what)
    values[place] = values[place][:, order]
    return replace(spec, panel=replace(spec.panel, covariates=replace(covariates, values=values)))


def changed(spec: Specification, what: Any) -> list[int]:
    """Return the regressors that shuffling changes.

    A swap and a rotation generate every permutation, so what neither changes, none does.
    """
    nodes = np.arange(len(spec.nodes))
    orders = np.roll(nodes, 1), np.concatenate([nodes[1::-1], nodes[2:]])
    others = [shuffled(spec, what, order).regressors.each for order in orders]
    return [
        k
        for k, own in enumerate(spec.regressors.each)
        if not all(_is_same(own, each[k]) for each in others)
    ]


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, Given):
        return np.allclose(first.values, second.values, 1e-12, 0, equal_nan=True)
    if isinstance(first.weights, Everyone | Selector | None):
        return True
    own = first.weights.matrix(None)
    return bool(abs(own - second.weights.matrix(None)).max() <= 1e-12 * own.max())


def read_target(spec: Specification, what: Any) -> tuple[Any, list[int]]:
    """Return what is to be shuffled, and the regressors that it changes. Refuse if none."""
    names = spec.panel.covariates.names
    if not (isinstance(what, str) and what == NETWORK):
        (place,) = labels.locate([what], names, "what")
        if place < 0:
            known = f"one of {labels.listing(names)}" if len(names) else "a covariate"
            raise InputError(f"what must be 'network' or {known}; got {labels.show(what)}.")
        what = names[place]
    if regressors := changed(spec, what):
        return what, regressors
    if what != NETWORK:
        raise InputError(
            f"{labels.show(what)} is the same at every node, so dealing it to other nodes changes "
            "nothing. Such a covariate cannot be told from a movement that all nodes share."
        )
    if not any(_uses_network(each) for each in spec.regressors.each):
        raise InputError("The model's mean does not use the network. Give it a network lag.")
    raise InputError(
        "Permuting the nodes leaves this network as it is, since it links all nodes alike. Its b "
        "is that of a movement that all nodes share."
    )


def _uses_network(regressor: Past | Given) -> bool:
    weights = regressor.weights if isinstance(regressor, Past | Channel) else None
    return not isinstance(weights, Everyone | Selector | None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Decoy(Term):
    """Shuffled regressors beside the real ones. In a model that is right, their effect is 0."""

    copies: tuple[Past | Given, ...] = field(repr=False)

    def parameter(self, data: Inputs) -> Parameter:
        return Parameter(self.name, {f"{self.name}_number": np.arange(len(self.copies))})

    def regressors(self, data: Inputs) -> Sequence[Past | Given]:
        return self.copies


def decoy_of(block: str) -> str:
    """Return the name of a block's decoy."""
    return f"{block}_placebo"


def with_decoys(
    spec: Specification, targets: dict[Any, list[int]], order: IntArray
) -> Specification:
    """Return the model with shuffled copies of each target's regressors, in shared blocks."""
    copies: dict[str, dict[int, Past | Given]] = {}
    for what, regressors in targets.items():
        others = shuffled(spec, what, order).regressors.each
        for k in regressors:
            copies.setdefault(decoy_of(spec.regressors.blocks[k]), {}).setdefault(k, others[k])
    decoys = [Decoy(name=name, copies=tuple(each.values())) for name, each in copies.items()]
    mean = replace(spec.mean, extra=(*spec.mean.extra, *decoys))
    return replace(spec, mean=mean, pooling=spec.pooling | dict.fromkeys(copies, "shared"))
