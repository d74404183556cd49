"""The plain PyMC model: a variable for each declared parameter, a mean, and the observed y."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesnar.bayes.priors.coefficients import PriorGroup
from bayesnar.bayes.priors.defaults import is_logged
from bayesnar.bayes.problem import Problem
from bayesnar.bayes.pymc_model import likelihood_terms, noncentred
from bayesnar.bayes.pymc_model.hidden_cells import with_hidden_cells
from bayesnar.bayes.pymc_model.observed import observe, observe_family
from bayesnar.core.dynamics.missing import interpolate
from bayesnar.exceptions import InputError
from bayesnar.io import inference_data
from bayesnar.noise.family_errors import FamilyErrors
from bayesnar.noise.structure import structure_of
from bayesnar.parts.distributions import Flat, Hierarchical
from bayesnar.support.arrays import FloatArray, IntArray


class Graph:
    """`model` is the ``pm.Model``. `term` is called inside it, and added to the mean.

    If `standardised`, coefficients with a learned prior sd get the transform of `funnel`, which
    renames their value variables.
    """

    def __init__(
        self, problem: Problem, term: Callable[[], Any] | None = None, standardised: bool = False
    ) -> None:
        spec = problem.spec
        design = problem.spec.design
        errors = problem.errors
        if term is not None and not callable(term):
            raise InputError(
                "term must be a function without arguments that returns a PyMC expression."
            )
        self._problem = problem
        self._spec = spec
        learns = standardised and problem.coefficients.prior_groups and problem.is_dense
        self._measured = noncentred.measurements(problem) if learns else None
        self._centred: list[Any] = []
        self._means: list[Any] = []
        self._prior_sds: list[Any] = []
        times = inference_data.storable_times(spec.periods)[0]
        with pm.Model(coords={**spec.catalogue.coords, "time": times}) as self.model:
            mean = self._mean() if spec.regressors.link is None else self._mean_through_link()
            mean = mean if term is None else mean + term()
            mean = self._with_terms(mean)
            known = errors.all_values
            self._drawn = {
                each.name: each.variable(problem.priors, known) for each in errors.sampled
            }
            if isinstance(errors, FamilyErrors):
                observe_family(errors.on(design), design.gaps, mean, self._drawn)
                return
            values = {
                name: pt.constant(np.asarray(v, float), name) for name, v in errors.values.items()
            }
            precision = errors.noise.precision_matrix(values | self._drawn, errors.data, pt)
            y = interpolate(spec.panel.y)[design.periods]
            values |= self._drawn
            conditional_sd = structure_of(errors).symbolic_conditional_sd(
                y - mean, design.gaps, values, pt
            )
            observe(
                y, design.gaps, mean, conditional_sd, pt.as_tensor(precision), errors.tails, values
            )

    def with_output(self, name: str) -> Any:
        """Return the model with one more variable: all that `parameters` reads, in a row."""
        parts = *self._centred, *self._means, *self._prior_sds, *self._drawn.values()
        pm.Deterministic(name, pt.concatenate([each.ravel() for each in parts]), self.model)
        return self.model

    def parameters(self, rows: FloatArray) -> tuple[FloatArray, FloatArray, dict[str, Any]]:
        """Return x, the prior sds and the errors' free parameters, from draws of the output."""
        prior = self._problem.coefficients
        known = self._problem.errors.all_values
        sizes = [
            prior.size,
            len(prior.prior_groups),
            *(np.size(known[name]) for name in self._drawn),
        ]
        x, prior_sds, *rest, _ = np.split(rows, np.cumsum(sizes), axis=-1)
        free = self._spec.layout.size
        x[..., :free] -= x[..., free:] @ prior.membership.T
        shapes = (rows.shape[:-1] + np.shape(known[name]) for name in self._drawn)
        return x, prior_sds, dict(zip(self._drawn, map(np.reshape, rest, shapes), strict=True))

    def _mean(self) -> Any:
        """Create the coefficients, and return the one-step predictions over (time, node)."""
        spec = self._spec
        design = self._spec.design
        constant = self._spec.regressors.constant_block
        total = shift = design.response_centre
        for block in spec.blocks:
            rows = spec.layout.rows(block)
            if block != constant and spec.layout.members(block).size:
                by_node = self._by_node(block, self._block(block, block))
                fields = pt.constant(
                    np.array([design.fields[k] for k in rows]), f"{block}_regressors"
                )
                total = total + (fields * by_node[:, None, :]).sum(axis=0)
                shift = shift - (design.centres[rows] * by_node).sum(axis=0)
        if constant:
            # The regressors are centred, so the intercept and the level at their means differ.
            shift = shift[np.unique(spec.layout.index[-1], return_index=True)[1]]
            if self._problem.coefficients.raw_intercept:
                level = self._block(constant, constant) - shift
            else:
                level = self._block(constant, f"centred_{constant}")
                raw = (level + shift).reshape(spec.catalogue.shape(constant))
                pm.Deterministic(constant, raw, dims=spec.catalogue.variables[constant])
            total = total + self._by_node(constant, level)
        return pt.broadcast_to(total, design.response.shape)

    def _with_terms(self, mean: Any) -> Any:
        """Add the likelihood's further terms, any gaps and any debiasing. Return the whole mean."""
        coefficients = pt.concatenate(self._centred)
        prior = self._problem.coefficients
        if prior.tilt.any():
            pm.Potential("debiasing", pt.minimum(prior.tilt @ coefficients, prior.tilt_limit))
        design = self._spec.design
        if design.hidden is not None:
            mean = with_hidden_cells(mean, design, design.hidden, coefficients)
        for term in design.terms:
            mean = likelihood_terms.add(term, self._problem, coefficients, mean)
        return mean

    def _mean_through_link(self) -> Any:
        """The same under a link. A block that must be positive is drawn as its logarithm."""
        spec = self._spec
        design = self._spec.design
        regressors = self._spec.regressors
        values: dict[int, Any] = {}
        for block in (each for each in spec.blocks if spec.layout.members(each).size):
            name = f"log_{block}" if is_logged(spec, block) else block
            by_node = self._by_node(block, self._block(block, name))
            if name != block:
                pm.Deterministic(
                    block, pt.exp(self.model[name]), dims=spec.catalogue.variables[block]
                )
                by_node = pt.exp(by_node)
            values |= {k: by_node[place] for place, k in enumerate(spec.layout.rows(block))}
        level = values.pop(len(regressors) - 1)
        exposure = regressors.exposure[design.periods]
        past, given = (
            sum(
                design.fields[k] * each
                for k, each in values.items()
                if (k in regressors.past) == kind
            )
            for kind in (True, False)
        )
        link = regressors.link
        assert link is not None
        predictor = past + link.background(given, level, exposure, pt)
        return link.inverse(predictor, pt)

    def _by_node(self, block: str, free: Any) -> Any:
        """Keep a block's centred coefficients, and turn them into (regressor, node)."""
        self._centred.append(free)
        layout = self._spec.layout
        index = layout.index[layout.rows(block)]
        first = layout.members(block)[0]
        return pt.concatenate([free, [0.0]])[np.where(index >= 0, index - first, -1)]

    def _block(self, block: str, name: str) -> Any:
        """Create one block's labelled variable, and return its free coefficients in a row."""
        spec = self._spec
        prior = self._problem.coefficients
        members = spec.layout.members(block)
        catalogue = spec.catalogue
        dims = catalogue.variables[block]
        shape = catalogue.shape(block)
        source = spec.source[catalogue.spans[block]].reshape(shape)
        linked = bool(np.all(source >= 0))
        entries = source if linked else members
        # A node without neighbours has no b, so the rest go in a row, and b shows NaN there.
        label = name if linked else f"{name}_linked"
        where: dict[str, Any] = {"dims": dims} if linked else {"shape": members.shape}

        chosen = prior.by_block[block]
        horseshoes = [g for g in prior.prior_groups if g.block == block and g.units is not None]
        if horseshoes:
            variable = self._horseshoe(horseshoes[0], entries - members[0], dims)
        elif isinstance(chosen, Flat):
            variable = pm.Flat(label, **where)
        elif isinstance(chosen, Hierarchical | str):
            mu, sigma = self._hierarchy(block, chosen)
            if self._measured is not None:
                where["transform"] = noncentred.Standardised(*(v[entries] for v in self._measured))
            variable = pm.Normal(
                label, mu[entries - members[0]], sigma[entries - members[0]], **where
            )
        else:
            variable = pm.Normal(
                label, prior.mean[entries], prior.precision[entries] ** -0.5, **where
            )
        if linked:
            return variable.ravel()[np.argsort(source.ravel())]
        padded = pt.concatenate([variable, [np.nan]])
        pm.Deterministic(name, padded[np.where(source >= 0, source - members[0], -1)], dims=dims)
        return variable

    def _horseshoe(self, group: PriorGroup, places: IntArray, dims: tuple[str, ...]) -> Any:
        """Create the edges in the non-centred form, which NUTS can sample."""
        assert group.units is not None
        self._prior_sds.append(scale := pm.HalfNormal(group.name, group.scale))
        local = pm.HalfCauchy(f"{group.block}_local_scale", 1.0, dims=dims)
        standard = pm.Normal(f"{group.block}_standardised", dims=dims)
        edges = scale * local * standard * group.units[places]
        return pm.Deterministic(group.block, edges, dims=dims)

    def _hierarchy(self, block: str, chosen: Hierarchical | str) -> tuple[Any, Any]:
        """Create a block's learned mean and spread, and return both for each free coefficient."""
        spec = self._spec
        prior = self._problem.coefficients
        groups = [group for group in prior.prior_groups if group.block == block]
        size = spec.layout.members(block).size
        if isinstance(chosen, str):
            self._prior_sds.append(prior_sd := pm.HalfNormal(f"{block}_sd", groups[0].scale))
            pm.Deterministic(f"ridge_{block}", 1 / (len(spec.design.periods) * prior_sd**2))
            return pt.zeros(size), prior_sd * pt.ones(size)
        of_mean, of_sd = prior.hierarchy(block)
        assert chosen.mean is not None
        assert chosen.sd is not None
        mu, sigma, scale = (
            np.reshape(np.asarray(each), of_sd.shape)
            for each in (chosen.mean.mu, chosen.mean.sigma, chosen.sd.sigma)
        )
        means = pm.Normal(of_mean.name, mu, sigma, dims=tuple(of_mean.dims))
        means = means.reshape((prod(of_mean.shape) // len(groups), len(groups))).T.ravel()
        prior_sds = pm.HalfNormal(of_sd.name, scale, dims=tuple(of_sd.dims)).ravel()
        self._means.append(means)
        self._prior_sds.append(prior_sds)
        group = np.repeat(np.arange(len(groups)), [each.members.size for each in groups])
        centres = np.concatenate([each.centres for each in groups]) - prior.first_centre(block)
        return means[centres], prior_sds[group]
