"""Make a model of part of the periods estimable, by leaving out what that part says nothing of."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bayesnar.data.network.network import Network, changing, periods_of
from bayesnar.exceptions import InputError, silenced
from bayesnar.families.choices import NORMAL
from bayesnar.noise.choices import read_errors
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, IntArray
from bayesnar.support.faces import behind

_COLLINEAR = 1e-10
"""The least eigenvalue of the Gram matrix of unit columns that is more than rounding."""


def estimable(parts: list[Specification], ridge: dict[str, float]) -> list[Specification]:
    """Leave out of all parts the nodes and regressors that any one of them cannot estimate."""
    if not all(part.used.any() for part in parts):
        raise InputError("No period has an equation.")
    while True:
        # Constant nodes go first: they may be all that is wrong with their neighbours' regressors.
        idle = np.any([_idle_nodes(part) for part in parts], axis=0)
        if idle.any():
            parts = _without_nodes(parts, idle)
            continue
        idle = np.any([_idle_regressors(part) for part in parts], axis=0)
        if idle.any():
            parts = [_without_regressors(part, idle) for part in parts]
            continue
        collinear = np.any([_collinear_nodes(part, ridge) for part in parts], axis=0)
        if not collinear.any():
            return parts
        parts = _without_nodes(parts, collinear)


def with_idle_regressors(spec: Specification) -> Specification:
    """Leave out the given regressors that are zero in all of a model's equations."""
    idle = _idle_regressors(spec)
    return _without_regressors(spec, idle) if idle.any() else spec


def _has_own_fit(spec: Specification) -> bool:
    """Say whether a node has a slope or a variance of its own."""
    slopes = spec.layout.levels[: len(spec.regressors) - spec.regressors.constant]
    dims = spec.catalogue.variables
    return "node" in slopes or any("node" in dims[name] for name in spec.structure.reported)


def _idle_nodes(spec: Specification) -> BoolArray:
    """Mark the nodes that have no equation, or are constant in all that they have."""
    y = spec.panel.y
    used = spec.used
    if spec.family != NORMAL:  # A count that is always zero is ordinary data.
        return np.asarray(~used.any(axis=0))
    ranges = y.max(axis=0, where=used, initial=-np.inf) - y.min(axis=0, where=used, initial=np.inf)
    return np.asarray(~(ranges > 0))


def _idle_regressors(spec: Specification) -> BoolArray:
    """Mark the given regressors of which nothing is left once the intercepts are allowed for."""
    given = spec.regressors.given
    index = spec.layout.index
    fields = enumerate(spec.design.fields)
    return np.array([k in given and index[k].max() >= 0 and not each.any() for k, each in fields])


def _collinear_nodes(spec: Specification, ridge: dict[str, float]) -> BoolArray:
    """Mark the nodes whose own, unpenalised regressors are collinear or reproduce their y."""
    design = spec.design
    layout = spec.layout
    unpenalised = [
        k
        for k, level in enumerate(layout.levels)
        if level == "node" and not (ridge.get(layout.blocks[k]) or k in spec.partly_pooled)
    ]
    short = design.gaps.observed.sum(axis=0) <= (layout.index[unpenalised] >= 0).sum(axis=0)
    if not (_has_own_fit(spec) and spec.family == NORMAL):
        return np.asarray(short)
    columns = np.stack([*(design.fields[k] for k in unpenalised), design.response])
    lengths = np.linalg.norm(columns, axis=1, keepdims=True)
    columns /= np.where(lengths > 0, lengths, 1.0)
    grams = np.einsum("ktn,jtn->nkj", columns, columns)
    for place, k in enumerate(unpenalised):  # A node without neighbours has no b to estimate.
        grams[layout.index[k] < 0, place, place] = 1.0
    return np.asarray(short | (np.linalg.eigvalsh(grams)[:, 0] < _COLLINEAR))


def _without_regressors(spec: Specification, idle: BoolArray) -> Specification:
    blocks = spec.layout.blocks
    named = [(block, k - blocks.index(block)) for k, block in enumerate(blocks) if idle[k]]
    return replace(spec, idle=(*spec.idle, *named))


def _without_nodes(parts: list[Specification], idle: BoolArray) -> list[Specification]:
    first = parts[0]
    keep = np.flatnonzero(~idle)
    if not keep.size:
        raise InputError("Every node is constant, or has too few periods for its coefficients.")
    empty = np.any([np.isnan(part.panel.y).all(axis=0) for part in parts], axis=0)
    networks = {name: _restricted(each, keep, empty) for name, each in first.networks.items()}
    nodes = first.nodes[keep]
    groups = first.groups
    with silenced():
        structure = read_errors(first.structure.choice(), nodes, networks)
    if groups is not None:
        present, codes = np.unique(groups.codes[keep], return_inverse=True)
        groups = replace(groups, labels=groups.labels[present], codes=codes)

    def restricted(spec: Specification) -> Specification:
        covariates = spec.panel.covariates
        panel = replace(
            spec.panel,
            y=spec.panel.y[:, keep],
            raw=None if spec.panel.raw is None else spec.panel.raw[:, keep],
            exposure=None if spec.panel.exposure is None else spec.panel.exposure[:, keep],
            nodes=nodes,
            covariates=replace(covariates, values=covariates.values[..., keep]),
            coordinates=None,
        )
        return replace(
            spec,
            panel=panel,
            allowed=spec.used[:, keep],
            networks=networks,
            groups=groups,
            structure=structure,
        )

    return [restricted(part) for part in parts]


def _restricted(network: Network, keep: IntArray, empty: BoolArray) -> Network:
    """Return the network of some nodes, such that each b keeps its meaning.

    As with any gap, the weight of an empty neighbour goes to the others. That of a constant one
    does not, because its part of W y has only moved into the intercept.
    """
    history = behind(network).history
    if history is not None:
        return changing(history.times, [_restricted(n, keep, empty) for n in periods_of(network)])
    weights = network.to_sparse()
    total = weights.sum(axis=1)
    left = weights @ ~empty
    scaled = sparse.diags_array(total / np.where(left > 0, left, 1.0)) @ weights
    return Network.from_matrix(
        sparse.csr_array(scaled)[keep][:, keep], nodes=network.nodes[keep], normalize=False
    )
