"""The plain PyMC model: priors by name, a mean, a precision matrix and one observed variable."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import multigammaln

from bayesnar.bayes import compat, symbolic
from bayesnar.bayes.distributions import Flat, Hierarchical, MatrixT, Prior, Uniform, by_entry
from bayesnar.bayes.observed import observe
from bayesnar.bayes.problem import Problem
from bayesnar.core.gaps import interpolate
from bayesnar.exceptions import InputError


def build(problem: Problem, term: Callable[[], Any] | None = None) -> Any:
    """Return the ``pm.Model``. `term` is called inside it, and its value is added to the mean."""
    spec, design = problem.spec, problem.spec.design
    if term is not None and not callable(term):
        raise InputError(
            "term must be a function without arguments that returns a PyMC expression."
        )
    coords = {dim: index for dim, index in spec.catalogue.coords.items() if len(index)}
    times = compat.storable_times(spec.panel.timeline.index[design.periods])[0]
    with pm.Model(coords=coords | {"time": times}) as model:
        mean = _mean(problem)
        if term is not None:
            mean = mean + term()
        precision, log_precision = symbolic.precision(problem.errors, _error_parameters(problem))
        nu = None
        if problem.student:
            nu = pm.Deterministic("nu", 2 + _variable("nu_less_2", problem.priors["nu"]))
        observe(
            interpolate(spec.panel.y)[design.periods],
            design.gaps,
            mean,
            precision,
            log_precision,
            nu,
        )
    return model


def _variable(name: str, prior: Prior, **shape: Any) -> Any:
    return getattr(pm, type(prior).__name__)(name, **prior._arguments(), **shape)


def _mean(problem: Problem) -> Any:
    """Create the coefficients, and return the one-step predictions over (time, node)."""
    spec, design, prior = problem.spec, problem.spec.design, problem.coefficients
    total, shift = design.response_centre, design.response_centre
    for block in ("a", "b", "gamma"):
        terms = spec.terms.slices[block]
        if spec.layout.members(block).size:
            by_node = _by_node(problem, block, _block(problem, block, block))
            fields = pt.constant(np.array(design.fields[terms]), name=f"{block}_regressors")
            total = total + (fields * by_node[:, None, :]).sum(axis=0)
            shift = shift - (design.centres[terms] * by_node).sum(axis=0)
    if spec.terms.intercept:
        # The regressors are centred, so the intercept and the level at their means differ.
        shift = shift[np.unique(spec.layout.index[-1], return_index=True)[1]]
        if prior.raw_intercept:
            level = _block(problem, "intercept", "intercept") - shift
        else:
            level = _block(problem, "intercept", "centred_intercept")
            dims = spec.catalogue.variables["intercept"]
            pm.Deterministic(
                "intercept", (level + shift).reshape(spec.catalogue.shape("intercept")), dims=dims
            )
        total = total + _by_node(problem, "intercept", level)
    return pt.broadcast_to(total, design.response.shape)


def _by_node(problem: Problem, block: str, free: Any) -> Any:
    """Turn a block's free coefficients into (term, node)."""
    layout = problem.spec.layout
    index = layout.index[layout.terms.slices[block]]
    return pt.concatenate([free, [0.0]])[np.where(index >= 0, index - layout.members(block)[0], -1)]


def _block(problem: Problem, block: str, name: str) -> Any:
    """Create one block's labelled variable, and return its free coefficients in a row."""
    spec, prior = problem.spec, problem.coefficients
    members, catalogue = spec.layout.members(block), spec.catalogue
    dims, shape = catalogue.variables[block], catalogue.shape(block)
    source = spec.source[catalogue.spans[block]].reshape(shape)
    linked = bool(np.all(source >= 0))
    entries = source if linked else members
    # A node without neighbours has no b, so the rest go in a row, and b shows NaN there.
    label, where = (
        (name, {"dims": dims}) if linked else (f"{name}_linked", {"shape": members.shape})
    )

    chosen = prior.by_block[block]
    if isinstance(chosen, Flat):
        variable = pm.Flat(label, **where)
    elif isinstance(chosen, Hierarchical | str):
        mu, sigma = _hierarchy(problem, block, chosen)
        variable = pm.Normal(label, mu[entries - members[0]], sigma[entries - members[0]], **where)
    else:
        variable = pm.Normal(label, prior.mean[entries], prior.precision[entries] ** -0.5, **where)
    if linked:
        return variable.ravel()[np.argsort(source.ravel())]
    padded = pt.concatenate([variable, [np.nan]])
    pm.Deterministic(name, padded[np.where(source >= 0, source - members[0], -1)], dims=dims)
    return variable


def _hierarchy(problem: Problem, block: str, chosen: Hierarchical | str) -> tuple[Any, Any]:
    """Create a block's learned mean and spread, and return both for each free coefficient."""
    spec, prior = problem.spec, problem.coefficients
    families = [family for family in prior.families if family.block == block]
    size = spec.layout.members(block).size
    if isinstance(chosen, str):
        spread = pm.HalfNormal(f"{block}_sd", families[0].scale)
        pm.Deterministic(f"ridge_{block}", 1 / (len(spec.design.periods) * spread**2))
        return pt.zeros(size), spread * pt.ones(size)
    catalogue = prior.hyperparameters(np.ones(prior.size), np.ones(len(prior.families)))[0]
    shape = catalogue.shape(f"{block}_sd")
    mu, sigma, scale = (
        np.reshape(np.asarray(each), shape)
        for each in (chosen.mean.mu, chosen.mean.sigma, chosen.sd.sigma)
    )
    mean = pm.Normal(f"{block}_mean", mu, sigma, dims=catalogue.variables[f"{block}_mean"])
    spread = pm.HalfNormal(f"{block}_sd", scale, dims=catalogue.variables[f"{block}_sd"])
    term = np.repeat(np.arange(len(families)), [family.members.size for family in families])
    count = int(np.prod(catalogue.shape(f"{block}_mean"))) // len(families)
    centres = np.concatenate([family.centres for family in families])
    group = (centres - prior.first_centre(block)) % count
    return mean.ravel()[group * len(families) + term], spread.ravel()[term]


def _error_parameters(problem: Problem) -> dict[str, Any]:
    errors, priors = problem.errors, problem.priors
    values = {
        name: pt.constant(np.asarray(value, dtype=float), name)
        for name, value in errors.values().items()
    }
    if "rho" in priors:
        low, high = problem.rho_range
        if isinstance(priors["rho"], Uniform):
            values["rho"] = _variable("rho", priors["rho"])
        else:
            values["rho"] = pm.TruncatedNormal(
                "rho", **priors["rho"]._arguments(), lower=low, upper=high
            )
    if "correlation" in priors:
        sigma = getattr(pm, type(priors["sigma"]).__name__).dist(
            **priors["sigma"]._arguments(), shape=errors.size
        )
        values["root"] = pm.LKJCholeskyCov(
            "root", n=errors.size, sd_dist=sigma, **priors["correlation"]._arguments()
        )[0]
    elif "sigma" in priors:
        values["sigma"] = _variable(
            "sigma", priors["sigma"], dims=problem.spec.catalogue.variables["sigma"]
        )
    if "loadings" in priors:
        values["loadings"] = _loadings(priors["loadings"], errors.values()["loadings"])
    return values


def _loadings(prior: Prior, start: Any) -> Any:
    """Create loadings under `MatrixT`. They are identified only up to a rotation."""
    (nodes, k), given = start.shape, prior._arguments()
    scale, df = np.broadcast_to(given["scale"], nodes), given["df"]
    constant = (
        multigammaln((df + k - 1 + nodes) / 2, k)
        - multigammaln((df + k - 1) / 2, k)
        - k * (nodes * np.log(np.pi) / 2 + np.log(scale).sum())
    )

    def logp(value: Any, scale: Any) -> Any:
        return constant + symbolic.matrix_t_density(value / scale[:, :1], df, (nodes, k))

    def random(scale: Any, rng: Any = None, size: Any = None) -> Any:
        return MatrixT(by_entry(scale[:, 0]), df)._draw(rng, (nodes, k))

    pm.modelcontext(None).add_coord("factor", np.arange(1, k + 1))
    return pm.CustomDist(
        "loadings",
        np.outer(scale, np.ones(k)),
        logp=logp,
        random=random,
        support_point=lambda *_: pt.constant(start),
        signature="(n,k)->(n,k)",
        dims=("node", "factor"),
    )
