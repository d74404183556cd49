"""Read true parameter values onto the entries of a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.data import labels
from bayesnar.data.values import as_floats
from bayesnar.exceptions import InputError
from bayesnar.results.alignment import UNITS, by_node, entries, take
from bayesnar.results.estimates import Estimates
from bayesnar.results.process import Process
from bayesnar.spec.catalogue import Catalogue
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.support.faces import behind


def read_truth(truth: Any, target: Catalogue, specs: list[Specification]) -> FloatArray:
    """Return the true value of each entry; NaN where there is none, or none that its nodes share.

    A coefficient that a `Process` lacks has the true value 0.
    """
    given = truth.params if isinstance(truth, Process | Estimates) else truth
    if isinstance(given, xr.DataArray) and given.name in target.variables:
        given = {given.name: given}
    if not isinstance(given, Mapping) or not set(given) & set(target.variables):
        raise InputError(
            "truth must be a Process, a result, or a Dataset or dict with some of "
            f"{labels.listing(target.variables)}."
        )
    result = np.full(target.size, np.nan)
    for name, span in target.spans.items():
        zero = isinstance(truth, Process) and any(name in each.blocks for each in specs)
        if name not in given:
            result[span] = 0.0 if zero else np.nan
            continue
        values = _labelled(given[name], name, target)
        source = Catalogue(
            {name: tuple(map(str, values.dims))},
            {str(dim): index for dim, index in values.indexes.items()},
        )
        wanted = Catalogue({name: target.variables[name]}, target.coords)
        pooled = "node" in values.dims and "node" not in wanted.variables[name]
        unpooled = by_node(wanted, [name]) if pooled else wanted
        if "node" in values.dims:
            labels.align(
                target.coords["node"], values.indexes["node"], "truth", owner="the results"
            )
        where = entries(
            source, behind(truth).spec if isinstance(truth, Estimates) else specs[0], unpooled
        )
        found = np.where(
            (where < 0) & zero, 0.0, take(as_floats(values.values, "truth").ravel(), where)
        )
        result[span] = (
            _common(found, entries(wanted, specs[0], unpooled), wanted.size) if pooled else found
        )
    return result


def _labelled(values: Any, name: str, target: Catalogue) -> xr.DataArray:
    dims = target.variables[name]
    if isinstance(values, pd.Series) and dims:
        values = xr.DataArray(values.to_numpy(), {dims[0]: values.index.to_numpy()}, dims[:1])
    if not isinstance(values, xr.DataArray):
        array = as_floats(values, f"truth[{name!r}]")
        shape = target.shape(name)
        if array.shape != shape[: array.ndim]:
            raise InputError(
                f"truth[{name!r}] has shape {array.shape}; it needs {shape}, or a number."
            )
        values = xr.DataArray(array, dims=dims[: array.ndim])
    unlabelled = {
        dim: target.coords[dim].rename(dim)
        for dim in values.dims
        if dim not in values.indexes and dim in target.coords
    }
    rest = [dim for dim in dims if dim not in UNITS]
    missing = {dim: target.coords[dim].rename(dim) for dim in rest if dim not in values.dims}
    return values.assign_coords(unlabelled).expand_dims(missing).transpose(..., *rest)


def _common(values: FloatArray, owner: IntArray, size: int) -> FloatArray:
    """Return each owner's value if all its nodes have the same."""
    grouped = pd.Series(values).groupby(owner).agg(["min", "max"]).reindex(range(size))
    return np.where(
        np.isclose(grouped["min"], grouped["max"], rtol=1e-12, atol=0), grouped["min"], np.nan
    )
