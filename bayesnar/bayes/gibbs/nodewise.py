"""The Gibbs sweep for a model with `Edges`, which never forms the precision of all of them.

It draws Σ; then the other terms together; then each node's own coefficients, edges included, given
the other nodes' errors; and last the learned prior sds.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesnar.bayes.gibbs import horseshoe
from bayesnar.bayes.gibbs.base import State, Sweeper, completed, scattered, widths_of
from bayesnar.bayes.gibbs.coefficients import draw_normal, draw_prior_sds
from bayesnar.bayes.priors import sparse_prior
from bayesnar.bayes.priors.coefficients import PriorGroup
from bayesnar.bayes.problem import Problem
from bayesnar.core.dynamics.missing import Conditional
from bayesnar.core.linalg.products import times
from bayesnar.core.regression.gram import Gram, GramBuilder
from bayesnar.noise.protocols import HasGibbsStep, offering
from bayesnar.noise.structure import structure_of
from bayesnar.support.arrays import FloatArray, IntArray, Matrix


class _Node(NamedTuple):
    """A node's own `entries` of x, with their (entry, period) `rows` and their prior precision.

    `edges` are the places among those that have a horseshoe, and `members` theirs in its group.
    """

    entries: IntArray
    rows: FloatArray
    gram: FloatArray
    prior: FloatArray
    edges: IntArray
    members: IntArray


@dataclass
class _Chain:
    """What a sweep changes. `sds` are the horseshoe's, and `base` is Σ⁻¹."""

    x: FloatArray
    prior_sds: FloatArray
    sds: FloatArray
    residuals: FloatArray
    base: Matrix
    rng: np.random.Generator


class NodewiseSweeper(Sweeper):
    """Its cost grows with the nodes times the cube of each one's candidates."""

    tune = 250

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        spec = problem.spec
        prior = problem.coefficients
        design = spec.design
        if design.gaps.any:
            precision = structure_of(problem.mode.errors).precision()
            design = completed(design, Conditional(design.gaps, precision))
        self._design = design
        self._widths = widths_of(problem, problem.std_errors)
        self._matrix, self._vector = sparse_prior.quadratic(prior)
        numbered = [each for each in enumerate(prior.prior_groups) if each[1].units is not None]
        absent = PriorGroup("", np.empty(0, dtype=int), None, 0.0)
        self._number, self._horseshoe = numbered[0] if numbered else (0, absent)
        self._units = np.empty(0) if self._horseshoe.units is None else self._horseshoe.units
        self._nodes = [self._node(node) for node in range(len(spec.nodes))]

        of_edges = spec.layout.rows(spec.edges.name)
        fields = tuple(each for k, each in enumerate(design.fields) if k not in of_edges)
        self._rest_design = replace(spec.without_edges.design, gaps=design.gaps, fields=fields)
        self._rest = np.setdiff1d(np.arange(prior.size), spec.layout.members(spec.edges.name))
        free = self._rest[self._rest < spec.layout.size]
        self._rest_lifting = sparse_prior.lifting(prior)[free][:, self._rest]
        self._rest_prior = self._matrix[self._rest][:, self._rest].toarray()

    def _node(self, node: int) -> _Node:
        layout = self._design.layout
        own = [
            k
            for k, level in enumerate(layout.levels)
            if level == "node" and layout.index[k, node] >= 0
        ]
        entries = layout.index[own, node]
        periods = len(self._design.periods)
        rows = np.reshape([self._design.fields[k][:, node] for k in own], (len(own), periods))
        edges = np.flatnonzero(np.isin(entries, self._horseshoe.members))
        members = np.searchsorted(self._horseshoe.members, entries[edges])
        prior = self._matrix[entries][:, entries].toarray()
        return _Node(entries, rows, rows @ rows.T, prior, edges, members)

    def chain(self, rng: np.random.Generator, tune: int) -> Iterator[State]:
        problem = self.problem
        mode = problem.mode
        gaps = problem.spec.design.gaps
        values = scattered(mode.errors.values, mode.errors.free, problem.ranges, self._widths, rng)
        errors = offering(mode.errors, HasGibbsStep).at(**values)
        prior_sds = mode.prior_sds * np.exp(rng.uniform(-1, 1, mode.prior_sds.size))
        sds = self._units * (prior_sds[self._number] if self._units.size else 0.0)
        state = _Chain(mode.x.copy(), prior_sds, sds, mode.residuals, errors.precision(), rng)
        while True:
            state.residuals = self._design.response - self._predict(state.x)
            if gaps.any:
                state.residuals = Conditional(gaps, state.base).complete(state.residuals, rng)
            errors = errors.sweep(state.residuals, problem.priors, self._widths, rng)
            state.base = errors.precision()
            self._draw_other_terms(state)
            self._draw_nodes(state)
            self._draw_scales(state)
            yield state.x.copy(), state.prior_sds.copy(), errors.values

    def _predict(self, x: FloatArray) -> FloatArray:
        return self._design.predict(self.problem.coefficients.coefficients(x))

    def _draw_other_terms(self, state: _Chain) -> None:
        rest = self._rest
        design = self._rest_design
        lifting = self._rest_lifting
        groups = self.problem.coefficients.group_precision(state.prior_sds)[rest]
        gram = Gram(GramBuilder(state.base)(design)).dense()
        matrix = lifting.T @ gram @ lifting + self._rest_prior + np.diag(groups)
        gradient = lifting.T @ design.project(times(state.residuals, state.base))
        gradient += (self._vector - self._matrix @ state.x)[rest] - groups * state.x[rest]
        change = draw_normal(matrix, gradient, state.rng)
        state.x[rest] += change
        state.residuals -= design.predict(lifting @ change)

    def _draw_nodes(self, state: _Chain) -> None:
        base = sparse.csr_array(state.base)
        weights = base.diagonal()
        errors = np.ascontiguousarray(state.residuals.T)
        groups = self.problem.coefficients.group_precision(state.prior_sds)
        of_prior = self._vector - self._matrix @ state.x  # No prior ties two nodes' own entries.
        for number, node in enumerate(self._nodes):
            if not node.entries.size:
                continue
            linked = slice(*base.indptr[number : number + 2])
            weighted = base.data[linked] @ errors[base.indices[linked]]
            before = state.x[node.entries]
            matrix = weights[number] * node.gram + node.prior
            linear = node.rows @ weighted + of_prior[node.entries] + matrix @ before
            precision = groups[node.entries]
            if node.edges.size:
                sds = state.sds[node.members]
                scales = state.prior_sds[self._number] * self._units[node.members]
                x = before.copy()
                horseshoe.draw_local(matrix, linear, x, node.edges, sds, scales, state.rng)
                state.sds[node.members] = sds
                precision[node.edges] = sds**-2.0
            after = draw_normal(matrix + np.diag(precision), linear, state.rng)
            state.x[node.entries] = after
            errors[number] -= (after - before) @ node.rows
        state.residuals = np.ascontiguousarray(errors.T)

    def _draw_scales(self, state: _Chain) -> None:
        prior = self.problem.coefficients
        if not prior.prior_groups:
            return

        def project(values: FloatArray) -> FloatArray:
            return prior.lift(self._design.project(times(values, state.base)))

        def precision_times(x: FloatArray) -> FloatArray:
            return np.asarray(project(self._predict(x)) + self._matrix @ x)

        gradient = project(state.residuals) + self._vector - self._matrix @ state.x
        before = state.x
        state.x, state.prior_sds = draw_prior_sds(
            prior, before, state.prior_sds, gradient, precision_times, state.rng
        )
        if not self._units.size:
            return
        if len(prior.prior_groups) > 1:
            gradient -= precision_times(state.x - before)
        members = self._horseshoe.members

        def gain(factors: FloatArray) -> float:
            change = np.zeros(prior.size)
            change[members] = state.x[members] * (factors - 1)
            moved = self._predict(change)
            square = np.vdot(moved, times(moved, state.base)) + change @ (self._matrix @ change)
            return float(change @ gradient - square / 2)

        state.prior_sds[self._number], factors = horseshoe.draw_global(
            state.prior_sds[self._number],
            self._horseshoe.scale,
            state.sds / self._units,
            self._std_errors(state) / self._units,
            gain,
            state.rng,
        )
        state.sds *= factors
        state.x[members] *= factors

    def _std_errors(self, state: _Chain) -> FloatArray:
        """Return that of each of the horseshoe's edges, if all else were known."""
        information = np.empty(self._units.size)
        for node, weight in zip(self._nodes, state.base.diagonal(), strict=True):
            information[node.members] = weight * node.gram.diagonal()[node.edges]
        return np.asarray(np.maximum(information, 1e-300) ** -0.5)
