"""Read covariates onto a given time axis and set of nodes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import labels
from bayesnar.data.missing import Codes
from bayesnar.data.panel.categories import Levels, with_indicators
from bayesnar.data.panel.covariate_tables import Axes, Extent, split
from bayesnar.data.timeline import Timeline
from bayesnar.data.times.words import are_many
from bayesnar.exceptions import DataWarning, InputError, warn
from bayesnar.support.arrays import BoolArray, FloatArray, IntArray
from bayesnar.support.resources import require_memory

DIMENSIONS = {"time": "time_covariate", "node": "node_covariate"}
"""No variable of a Dataset can share its name with a dimension, so these get another there."""


@dataclass(frozen=True, eq=False)
class CovariateArrays:
    """Values of shape (covariate, time, node). A `static` one was given over nodes alone.

    A categorical covariate is held as the indicators of its `levels`.
    """

    names: pd.Index
    values: FloatArray
    static: BoolArray
    named: bool = True
    levels: Levels = field(default_factory=dict)

    def select(self, names: pd.Index, optional: BoolArray | None = None) -> FloatArray:
        """Return the values of `names`, in their order. Optional ones that are absent are NaN."""
        if not self.named and len(self.names):
            if len(self.names) != len(names):
                raise InputError(
                    f"exog has {len(self.names)} covariates, but the model has {len(names)}"
                    + (f": {labels.listing(names)}." if len(names) else ".")
                )
            return self.values
        if names.empty and len(self.names):
            raise InputError("exog was given, but the model has no covariates. Leave it out.")
        positions = labels.locate(names, self.names, "exog")
        renamed = labels.locate([DIMENSIONS.get(name, name) for name in names], self.names, "exog")
        positions = np.where(positions < 0, renamed, positions)
        absent = positions < 0
        if optional is not None:
            absent = absent & ~optional
        if absent.any():
            raise InputError(f"exog lacks the covariates {labels.listing(names[absent])}.")
        blank = np.full((1, *self.values.shape[1:]), np.nan)
        return np.concatenate([self.values, blank])[positions]

    def extents(self) -> dict[Any, Extent]:
        """Return what each covariate runs over."""
        common = ~np.any(np.fmin.reduce(self.values, 2) < np.fmax.reduce(self.values, 2), axis=1)
        return {
            name: "node" if static else "time" if same else "both"
            for name, static, same in zip(self.names, self.static, common, strict=True)
        }


def read_covariates(
    exog: Any,
    timeline: Timeline,
    nodes: pd.Index,
    rows: IntArray | None = None,
    *,
    like: CovariateArrays | None = None,
    codes: Codes | None = None,
) -> CovariateArrays:
    """Align `exog` by label. Times that it lacks are NaN.

    `rows` gives the position on `timeline` of each row of an unlabelled input; by default they run
    from the start and may stop early. `like` holds the covariates of the model that these continue.
    """
    parts, named = split(exog, nodes)
    parts, levels = with_indicators(parts, None if like is None else like.levels)
    named = named or bool(levels.keys() & {"x1"})
    require_memory(
        float(len(parts)) * len(timeline) * len(nodes), "Holding exog", "Use fewer covariates."
    )
    row_count = len(timeline) if rows is None else len(rows)
    axes = Axes(times=timeline.index, nodes=nodes, rows=row_count, codes=codes or Codes())
    extents = {} if like is None or not parts else like.extents()
    if not named:
        extents = dict(zip(parts, extents.values(), strict=False))
    values = np.full((len(parts), len(timeline), len(nodes)), np.nan)
    static = np.zeros(len(parts), dtype=bool)
    for number, (name, part) in enumerate(parts.items()):
        what = f"the covariate {labels.show(name)}"
        array, times, names = axes.label(part, what[0].upper() + what[1:], extents.get(name))
        if names is not None:
            array = array[..., labels.align(nodes, labels.as_labels(names, what), what)]
        elif array.shape[-1] not in (1, len(nodes)):
            raise InputError(
                f"The shape of {what} is {array.shape}, but there are {len(nodes)} nodes. Time "
                "comes first, then nodes; transpose it if need be."
            )
        axes.codes.warn_of_suspects(array if array.ndim == 2 else array[:, None], what)
        if array.ndim == 1:
            values[number] = array
            static[number] = True
            continue
        if times is None:
            positions = _by_position(len(array), len(timeline), rows, what)
        else:
            positions = _by_label(times, timeline, rows, what)
        inside = positions >= 0
        values[number, positions[inside]] = array if inside.all() else array[inside]
    if like is None and named:
        keyed = isinstance(exog, Mapping) or isinstance(getattr(exog, "name", None), str)
        _warn_of_ambiguous_names(list(parts), nodes, keyed=keyed)
    return CovariateArrays(labels.as_labels(list(parts), "exog"), values, static, named, levels)


def _by_position(length: int, periods: int, rows: IntArray | None, what: str) -> IntArray:
    if rows is None:
        if length > periods:
            warn(
                DataWarning(
                    f"There are {periods} periods to forecast, but {what} has {length} and no "
                    "labels. Its first values were used; it must begin just after the data end."
                )
            )
        return np.where(np.arange(length) < periods, np.arange(length), -1)
    if length != len(rows):
        raise InputError(
            f"There are {len(rows)} periods, but {what} has {length} and no labels. Give it a row "
            "for every period; the model does the lagging."
        )
    return rows


def _by_label(
    given_times: pd.Index, timeline: Timeline, rows: IntArray | None, what: str
) -> IntArray:
    positions = timeline.find(given_times, what)
    times = timeline.index
    if rows is None:
        return positions
    if np.all(positions < 0):
        raise InputError(
            f"No time of {what} ({labels.listing(given_times[:2])}) is a time of y "
            f"({labels.listing(times[:2])}). Index them alike, or pass a plain array."
        )
    lacking = times[np.setdiff1d(rows, positions)]
    counted = (
        isinstance(given_times, pd.RangeIndex)
        and given_times.start == 0
        and given_times.name is None
    )
    if counted and (len(lacking) or len(given_times) != len(rows)):
        warn(
            DataWarning(
                f"The index of {what} only counts its {len(given_times)} rows, and y has "
                f"{len(rows)}, from {labels.show(times[0])}. They were matched by these numbers; "
                "if that is meant, name the index 'time'."
            )
        )
    elif are_many(len(lacking), len(rows)):
        warn(
            DataWarning(
                f"{len(lacking):,} of the {len(rows):,} times of y are not in {what}: "
                f"{labels.listing(lacking)}. The equations that need them are dropped."
            )
        )
    return positions


def _warn_of_ambiguous_names(names: list[Any], nodes: pd.Index, keyed: bool) -> None:
    """Warn of covariates that bear the name of a dimension or of a node."""
    for name in DIMENSIONS:
        if name in names:
            warn(
                DataWarning(
                    f"The covariate {name!r} is named like a dimension, so the model's .exog calls "
                    f"it {DIMENSIONS[name]!r}. Give it another name."
                )
            )
    if not keyed or not names:
        return
    index = pd.Index(names, dtype=object, tupleize_cols=False)
    alike = index[labels.locate(index, nodes, "y") >= 0]
    if len(alike):
        warn(
            DataWarning(
                f"The covariates {labels.listing(alike)} are named like nodes, but each acts on "
                "every node. For one covariate with a series a node, pass {'name': table}."
            )
        )
