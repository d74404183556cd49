"""Draws from another program, such as an edited PyMC model, as a result that can be compared."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.bayes.checks import rhat_ess
from bayesnar.bayes.checks.convergence import convergence_warnings
from bayesnar.bayes.execution import Running
from bayesnar.data import labels
from bayesnar.exceptions import InputError
from bayesnar.io.inference_data import group, groups_of
from bayesnar.results import alignment
from bayesnar.results.estimates_state import DerivedState, EstimatesState
from bayesnar.spec.catalogue import Catalogue
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray

_LEAD = ("chain", "draw")


def read_draws(name: str, container: Any, others: Sequence[EstimatesState]) -> DerivedState:
    """Return the variables of an ArviZ container that the `others` have too, with their labels."""
    if not others:
        raise InputError(
            f"{name} holds draws alone, which say nothing of their model. Compare them with a fit, "
            "a bootstrap or a posterior of the same data."
        )
    if "posterior" not in groups_of(container):
        raise InputError(
            f"{name} has no group 'posterior', only {', '.join(groups_of(container))}."
        )
    posterior = group(container, "posterior")
    known = alignment.merge(others)
    spec = others[0].spec
    _refuse_renamed(name, posterior, known)
    _refuse_other_data(name, container, spec)
    found = {key: posterior[key] for key in known.variables if key in posterior}
    variables = {key: _dims(name, each, known.variables[key]) for key, each in found.items()}
    coords = {dim: known.coords[dim] for dims in variables.values() for dim in dims}
    catalogue = Catalogue(variables, coords)
    draws = np.dstack(
        [_in_order(name, each, variables[key], coords) for key, each in found.items()]
    )
    table = pd.DataFrame(rhat_ess.convergence(draws, Running()), catalogue.rows)
    stats = group(container, "sample_stats") if "sample_stats" in groups_of(container) else {}
    divergences = int(np.sum(stats.get("diverging", 0)))
    return DerivedState(
        title="Draws",
        origin="posterior",
        spec=spec,
        catalogue=catalogue,
        estimate=draws.mean(axis=(0, 1)),
        std_errors=draws.std(axis=(0, 1), ddof=1),
        draws=draws,
        warnings=tuple(convergence_warnings(table, divergences, len(draws))),
        variant="from outside",
    )


def _refuse_renamed(name: str, posterior: xr.Dataset, known: Catalogue) -> None:
    """Refuse draws without any of our names, or in which a block seems to have another."""
    if not known.variables.keys() & posterior.keys():
        raise InputError(
            f"{name} has the variables {labels.listing(posterior)}, and none of "
            f"{labels.listing(known.variables)}. Give them those names, as to_pymc() does."
        )
    strangers = [key for key in posterior if key not in known.variables]
    for key, dims in known.variables.items():
        alike = [each for each in strangers if set(posterior[each].dims) == {*_LEAD, *dims}]
        if key not in posterior and alike and set(dims) - {"node"}:
            raise InputError(
                f"{name} has no variable {key!r}, but {alike[0]!r} has its dimensions. Rename "
                "that, or drop it from the draws."
            )


def _refuse_other_data(name: str, container: Any, spec: Specification) -> None:
    if "observed_data" not in groups_of(container):
        return
    y = group(container, "observed_data").get("y")
    design = spec.design
    if y is None or y.dims != ("time", "node") or y.shape != design.response.shape:
        return
    order = labels.locate(spec.nodes, y.get_index("node"), name)
    theirs = y.values[:, order] if order.min() >= 0 else y.values
    compared = spec.used[design.periods] & ~np.isnan(theirs)
    if not np.allclose(theirs[compared], spec.panel.y[design.periods][compared]):
        raise InputError(f"{name} was sampled on other values of y, so cannot be compared.")


def _dims(name: str, draws: xr.DataArray, wanted: tuple[str, ...]) -> tuple[str, ...]:
    """Return a variable's dimensions in our order. It may pool the nodes differently."""
    rest = tuple(dim for dim in wanted if dim not in alignment.UNITS)
    for dims in (wanted, rest, ("node", *rest)):
        if set(draws.dims) == {*_LEAD, *dims}:
            return dims
    raise InputError(
        f"In {name}, {draws.name} has the dimensions {draws.dims}, where {(*_LEAD, *wanted)} are "
        "needed. Create it with those dims=, as to_pymc() does."
    )


def _in_order(
    name: str, draws: xr.DataArray, dims: tuple[str, ...], coords: dict[str, pd.Index]
) -> FloatArray:
    """Return a variable as (chain, draw, entry), matched to our labels."""
    for dim in dims:
        theirs = draws.get_index(dim)
        order = labels.locate(coords[dim], theirs, name)
        if order.min() < 0 or len(theirs) != len(order):
            raise InputError(
                f"In {name}, {draws.name} has {labels.listing(theirs)} along {dim}, where "
                f"{labels.listing(coords[dim])} are needed. Give the PyMC model those coords=."
            )
        draws = draws.isel({dim: order})
    values = draws.transpose(*_LEAD, *dims).values
    return np.asarray(values, dtype=float).reshape(*values.shape[:2], -1)
