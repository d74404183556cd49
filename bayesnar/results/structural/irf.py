"""Impulse responses and connectedness, as labelled functions of a process."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.core.dynamics import fevd
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.data import arguments, labels
from bayesnar.exceptions import InputError
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.structure import structure_of
from bayesnar.results.estimates_state import DerivedState
from bayesnar.results.result_state import ResultState
from bayesnar.spec.catalogue import Catalogue
from bayesnar.support.arrays import FloatArray, Seed
from bayesnar.support.resources import MAX_DRAWS, MAX_PERIODS, one_thread, require_memory

Functional = Callable[[Dynamics, ErrorModel], FloatArray]


def response_function(
    nodes: pd.Index, steps: int, source: Any, kind: str
) -> tuple[Catalogue, Functional]:
    """Return the labels of an impulse response, and the function that computes it."""
    steps = arguments.count(steps, "steps", 0, MAX_PERIODS)
    arguments.choice(kind, "kind", ["unit", "generalized", "orthogonal"])
    shocked = np.arange(len(nodes)) if source is None else labels.pick(source, nodes, "source")
    require_memory(
        4.0 * (steps + 1) * len(nodes) * shocked.size, "This impulse response", "Pass source=."
    )
    units = np.equal.outer(shocked, np.arange(len(nodes))).astype(float)

    def respond(dynamics: Dynamics, errors: ErrorModel) -> FloatArray:
        if dynamics.regressors.link and not dynamics.regressors.positive:
            link = dynamics.regressors.link.name or "family's own"
            raise InputError(f"Under the {link} link, a response depends on y. Use forecast.")
        impact = units.T
        if kind == "orthogonal":
            impact = np.linalg.cholesky(structure_of(errors).covariance())[:, shocked]
        elif kind == "generalized":
            impact = fevd.generalised_impact(
                structure_of(errors).times_covariance(units).T, shocked
            )
        return dynamics.responses(impact, steps).ravel()

    coords = {"step": pd.Index(np.arange(steps + 1)), "node": nodes, "source": nodes[shocked]}
    return Catalogue({"response": tuple(coords)}, coords), respond


def connectedness_function(nodes: pd.Index, steps: int) -> tuple[Catalogue, Functional]:
    """Return the labels of the connectedness measures, and the function that computes them."""
    steps = arguments.count(steps, "steps", most=MAX_PERIODS)
    require_memory(
        4.0 * (steps + 1) * len(nodes) ** 2, "Connectedness", "Use impulse_response with source=."
    )
    variables = {"total": (), "from_others": ("node",), "to_others": ("node",), "net": ("node",)}
    catalogue = Catalogue(
        variables | {"share": ("node", "source")}, {"node": nodes, "source": nodes}
    )

    def measure(dynamics: Dynamics, errors: ErrorModel) -> FloatArray:
        shares = fevd.variance_shares(dynamics, structure_of(errors).covariance(), steps)
        return catalogue.flatten(fevd.connectedness(shares) | {"share": shares})

    return catalogue, measure


def with_uncertainty(
    result: ResultState,
    function: Functional,
    catalogue: Catalogue,
    *,
    title: str,
    count: int,
    seed: Seed,
    uses_errors: bool,
) -> DerivedState:
    """Evaluate a function at the estimates, and at `count` draws of the parameters."""
    spec = result.spec
    count = arguments.count(count, "draws", 2, MAX_DRAWS)
    require_memory(3.0 * count * catalogue.size, title, "Use fewer draws, steps or sources.")
    rng = np.random.default_rng(arguments.entropy(seed))
    draws = np.empty((count, catalogue.size))
    with one_thread(len(spec.nodes)):
        ensemble = result.ensemble(count, rng, vary=True)
        members = np.maximum(ensemble.coefficients, np.where(spec.positive, 0.0, -np.inf))
        for number, member in enumerate(members):
            errors = ensemble.structure(number) if uses_errors else result.errors
            draws[number] = function(spec.dynamics(member), errors)
        estimate = function(spec.dynamics(result.free), result.errors)
    return DerivedState(
        title=title,
        origin=result.origin,
        spec=spec,
        catalogue=catalogue,
        estimate=estimate,
        std_errors=draws.std(axis=0, ddof=1),
        draws=draws[None],
        warnings=result.warnings,
        variant=result.variant,
    )
