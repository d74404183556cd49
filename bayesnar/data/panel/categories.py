"""A categorical covariate as indicators: one for each level but the first, its baseline."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.data import labels
from bayesnar.exceptions import InputError

Levels = dict[str, list[str]]
"""Those of each categorical covariate, with the baseline first."""


def with_indicators(
    parts: Mapping[Any, Any], known: Levels | None
) -> tuple[dict[Any, Any], Levels]:
    """Return the covariates with each categorical one replaced, and the levels of those.

    New data for a model take its `known` levels, in whatever form they hold them.
    """
    levels: Levels = dict(known or {})
    result: list[tuple[Any, Any]] = []
    for name, part in parts.items():
        key = labels.key(name)
        if known is None and (found := _levels_of(part)) is not None:
            if len(found) < 2:
                raise InputError(
                    f"The categorical covariate {labels.show(name)} needs two levels, to compare "
                    "one with the other. Leave it out."
                )
            levels[key] = found
        result += _indicators(key, part, levels[key]) if key in levels else [(name, part)]
    names = pd.Index([name for name, _ in result], dtype=object, tupleize_cols=False)
    if names.has_duplicates:
        raise InputError(
            f"{labels.listing(names[names.duplicated()])} names both a covariate and a level of a "
            "categorical one. Rename the covariate."
        )
    return dict(result), levels


def _levels_of(part: Any) -> list[str] | None:
    """Return the levels that occur in pandas' categories, in their order; None for other data."""
    columns = [each for _, each in part.items()] if isinstance(part, pd.DataFrame) else [part]
    if not all(isinstance(getattr(each, "dtype", None), pd.CategoricalDtype) for each in columns):
        return None
    declared = dict.fromkeys(level for each in columns for level in each.dtype.categories)
    present = set(pd.unique(np.asarray(part, dtype=object).ravel()))
    return list(dict.fromkeys(labels.key(level) for level in declared if level in present))


def _indicators(name: str, part: Any, levels: list[str]) -> list[tuple[str, Any]]:
    cells = np.asarray(part, dtype=object)
    codes, distinct = pd.factorize(cells.ravel())
    places = pd.Index(levels).get_indexer([labels.key(each) for each in distinct])
    if np.any(places < 0):
        raise InputError(
            f"The covariate {name!r} has {labels.listing(distinct[places < 0])}, of which the "
            f"model has seen no effect. Its levels are {labels.listing(levels)}."
        )
    place = np.append(places, np.nan)[codes].reshape(cells.shape)
    return [
        (f"{name}_{level}", _labelled_as(part, np.where(np.isnan(place), np.nan, place == number)))
        for number, level in enumerate(levels)
        if number
    ]


def _labelled_as(part: Any, values: Any) -> Any:
    if isinstance(part, pd.DataFrame | pd.Series):
        return type(part)(values, *part.axes)
    return part.copy(data=values) if isinstance(part, xr.DataArray) else values
