"""The checked, aligned panel of series and covariates."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.data import arguments, frames, labels
from bayesnar.data.missing import Codes
from bayesnar.data.panel.counts import looks_like_small_counts, read_exposure
from bayesnar.data.panel.covariate_tables import time_labels
from bayesnar.data.panel.covariates import CovariateArrays, read_covariates
from bayesnar.data.panel.long import SOURCE, name_columns
from bayesnar.data.panel.transforms import IDENTITY, Scale
from bayesnar.data.timeline import Timeline
from bayesnar.data.values import as_floats, frozen
from bayesnar.exceptions import DataWarning, InputError, Option, warn
from bayesnar.support.arrays import BoolArray, FloatArray
from bayesnar.support.resources import MAX_NODES, MAX_PERIODS, require_memory


@dataclass(frozen=True, eq=False)
class Panel:
    """Series of shape (time, node) on a regular time axis, with NaN for gaps.

    `source` says which columns of a table they came from, if any had to be chosen. `codes`
    are the user's codes for a gap, which hold for new data too. Under a transform, `y` is on that
    `scale`, and `raw` holds the series as they were given. An `exposure` is over (time, node) or
    (1, node). Under a transform, it is the series divided by that which are transformed.
    """

    y: FloatArray
    timeline: Timeline
    nodes: pd.Index
    covariates: CovariateArrays
    coordinates: FloatArray | None = None
    source: str = ""
    codes: Codes = field(default_factory=Codes)
    scale: Scale = IDENTITY
    raw: FloatArray | None = None
    exposure: FloatArray | None = None

    @property
    def exposure_changes(self) -> bool:
        """Whether there is an exposure for each period."""
        return self.exposure is not None and len(self.exposure) > 1

    def labelled_exposure(self) -> xr.DataArray | None:
        """Return a labelled copy of the exposure."""
        if self.exposure is None:
            return None
        whole = self.label(np.broadcast_to(self.exposure, self.y.shape).copy(), "exposure")
        return whole if self.exposure_changes else whole.isel(time=0, drop=True)

    @property
    def original(self) -> FloatArray:
        """The series on their own scale."""
        return self.y if self.raw is None else self.raw

    @property
    def rates(self) -> FloatArray:
        """What the transform is applied to: the series, for each unit of any exposure."""
        return self.original if self.raw is None else self.raw / self.units

    @property
    def units(self) -> FloatArray | float:
        """The exposure, or 1."""
        return 1.0 if self.exposure is None else self.exposure

    @cached_property
    def _least(self) -> float:
        # "log1p" reaches down to −1, but series that are never negative should stay so.
        has_floor = not self.scale.is_linear
        return 0.0 if has_floor and not np.any(self.original < 0) else -np.inf

    def own(self, values: FloatArray, units: FloatArray | float) -> FloatArray:
        """Return transformed levels on the series' own scale, at so many `units` of exposure."""
        return np.asarray(np.maximum(self.scale.own(values), self._least) * units)

    def name_scale(self) -> str:
        """Write the transform for a display."""
        name = self.scale.name
        text = f"the power {name:g}" if isinstance(name, float) else str(name)
        return text if self.exposure is None else f"{text} of y over its exposure"

    def on_scale(self, scale: Scale) -> "Panel":
        """Return the panel as a model with that transform sees it."""
        if scale == self.scale:
            return self
        rates = self.original / self.units if scale.name else self.original
        outside = scale.outside(rates)
        if outside.any():
            when, node = np.argwhere(outside)[0]
            raise InputError(
                Option("transform", scale.name),
                f" cannot take {labels.counted(outside.sum(), 'value')} of y, such as "
                f"{self.original[when, node]:g} for {labels.show(self.nodes[node])} at "
                f"{labels.show(self.timeline.index[when])}. Make them gaps, or choose another "
                "transform: 'log1p', 'sqrt' and powers take zeros.",
            )
        raw = self.original if scale.name else None
        return replace(self, y=frozen(scale.apply(rates)), scale=scale, raw=raw)

    def with_values(self, y: FloatArray) -> "Panel":
        """Return the panel with other values on the model's scale."""
        raw = None if self.raw is None else self.scale.undo(y, self.rates) * self.units
        return replace(self, y=y, raw=raw)

    def with_original(self, values: FloatArray) -> "Panel":
        """Return the panel with other values on the series' own scale."""
        return replace(self, y=frozen(values), raw=None, scale=IDENTITY).on_scale(self.scale)

    def label(self, values: FloatArray, name: str) -> xr.DataArray:
        """Label an array that has the shape of `y`."""
        coords = {"time": self.timeline.index, "node": self.nodes}
        return xr.DataArray(values, coords, ("time", "node"), name)

    def series(self) -> xr.DataArray:
        """Return a labelled copy of `y`."""
        return self.label(self.y.copy(), "y")

    def labelled_covariates(self) -> dict[Any, xr.DataArray]:
        """Return a labelled copy of each covariate. A static one runs over nodes alone."""
        covariates = self.covariates
        return {
            name: self.label(values.copy(), "exog").isel(
                time=0 if static else slice(None), drop=True
            )
            for name, values, static in zip(
                covariates.names, covariates.values, covariates.static, strict=True
            )
        }

    def cut(self, periods: slice) -> "Panel":
        """Return a stretch of the panel."""
        return replace(
            self,
            y=self.y[periods],
            raw=None if self.raw is None else self.raw[periods],
            exposure=self.exposure[periods] if self.exposure_changes else self.exposure,  # type: ignore[index]
            timeline=self.timeline.cut(periods),
            covariates=replace(self.covariates, values=self.covariates.values[:, periods]),
        )

    def only(self, periods: BoolArray) -> "Panel":
        """Return the stretch that spans the marked periods, with y a gap in the others."""
        first, last = np.flatnonzero(periods)[[0, -1]]
        masked = frozen(np.where(periods[:, None], self.y, np.nan))
        return self.with_values(masked).cut(slice(first, last + 1))


def read_panel(
    y: Any,
    exog: Any,
    network_nodes: pd.Index,
    *,
    missing: Any = None,
    like: Panel | None = None,
    exposure: Any = None,
    same_step: bool = False,
) -> Panel:
    """Check `y` and `exog`. An unlabelled `y` takes the network's labels, by position.

    `like` is the panel of the model for which these are new data. Another step of time than its
    own is refused if they must have the `same_step`, and otherwise gets a warning.
    """
    codes = Codes.read(missing) if like is None or missing is not None else like.codes
    y, source = _as_wide(y, network_nodes)
    values, times, names, coordinates = _split(y)
    _refuse_transposed(values.shape, times, names, network_nodes)
    if network_nodes.empty:  # There is no network.
        network_nodes = pd.RangeIndex(values.shape[1])
    if names is None and values.shape[1] != len(network_nodes):
        raise InputError(
            f"y has {values.shape[1]} columns and the network has {len(network_nodes)} nodes, with "
            "no labels to match them by. Give y one column for each node, or label it."
        )
    nodes = network_nodes if names is None else labels.as_labels(names, "y")
    arguments.count(len(values), "The number of periods", most=MAX_PERIODS)
    arguments.count(len(nodes), "The number of nodes", most=MAX_NODES)
    if times is None:
        borrowed = time_labels(exog, nodes)
        times = borrowed if borrowed is not None and len(borrowed) == len(values) else None
    timeline, rows = Timeline.regular(
        np.arange(len(values)) if times is None else times,
        like=None if like is None else like.timeline.index,
    )
    labelled = times is not None and not (isinstance(times, pd.RangeIndex) and times.start == 0)
    if like is not None and labelled and not timeline.keeps_step_of(like.timeline):
        steps = (
            f"The new y has a step of {timeline.name_step()}, and the model one of "
            f"{like.timeline.name_step()}."
        )
        if same_step:
            raise InputError(f"{steps} Resample y to the model's frequency.")
        warn(
            DataWarning(
                f"{steps} Each row was predicted as if it came one of the model's steps after the "
                "last; resample y to the model's frequency."
            )
        )
    require_memory(2.0 * len(timeline) * len(nodes), "Holding y", "Use fewer periods or nodes.")
    series = np.full((len(timeline), len(nodes)), np.nan)
    series[rows] = as_floats(values, "y", [timeline.index[rows], nodes], codes=codes)
    codes.warn_of_suspects(series, "the series")
    earlier = None if like is None else like.covariates
    covariates = read_covariates(exog, timeline, nodes, rows, like=earlier, codes=codes)
    frozen(covariates.values)
    if exposure is not None:
        exposure = read_exposure(exposure, timeline, nodes, rows, ~np.isnan(series))
    return Panel(
        y=frozen(series),
        timeline=timeline,
        nodes=nodes.rename("node"),
        covariates=covariates,
        coordinates=coordinates,
        source=source,
        codes=codes,
        exposure=exposure,
    )


def _as_wide(y: Any, nodes: pd.Index) -> tuple[Any, str]:
    """Return any table, or dict of series, with its time as the index; and the columns used."""
    if isinstance(y, dict):
        try:
            y = pd.DataFrame(y)
        except ValueError as error:
            raise InputError("A dict as y needs a series for each node, of one length.") from error
    if isinstance(y, str | os.PathLike):
        raise InputError(
            f"y is the text {labels.show(str(y))}. If that names a file, read it with "
            "bn.io.read_series."
        )
    y = frames.as_frame(y)
    if isinstance(y, pd.Series) and y.index.nlevels > 1:
        raise InputError(
            "y is a Series with several levels. Use .unstack() to make the nodes its columns."
        )
    if not isinstance(y, pd.DataFrame):
        return y, ""
    if (name := frames.node_column(y, nodes)) is not None:
        raise InputError(
            f"The column {labels.show(name)} of y lists the nodes, which must be its columns. "
            "For a long table, use NAR.from_long; for one with a row a node, transpose it."
        )
    wide, used = frames.indexed_by_time(y, nodes)
    return wide, name_columns({"time": used}) or str(y.attrs.get(SOURCE, ""))


def _split(y: Any) -> tuple[Any, Any, Any, FloatArray | None]:
    """Return the values, time labels, node labels and coordinates of `y`."""
    if isinstance(y, pd.DataFrame):
        return y, frames.row_labels(y), frames.column_labels(y), None
    if isinstance(y, xr.DataArray):
        if set(y.dims) != {"time", "node"}:
            raise InputError(
                f"y has dimensions {y.dims}. It needs 'time' and 'node'; use .rename() or .sel()."
            )
        y = y.transpose("time", "node")
        located = all(
            name in y.coords and y[name].dims == ("node",) and y[name].dtype.kind == "f"
            for name in ("latitude", "longitude")
        )
        points = np.column_stack([y["latitude"], y["longitude"]]) if located else None
        return y.values, y.indexes.get("time"), y.indexes.get("node"), points
    if isinstance(y, xr.Dataset):
        raise InputError(f"y is a Dataset. Choose one variable: {labels.listing(y.data_vars)}.")
    values = y if isinstance(y, np.ndarray) else as_floats(y, "y")
    if values.ndim != 2:
        raise InputError(
            f"y must be a table of time by node; got {type(y).__name__} of shape {values.shape}."
        )
    return values, None, None, None


def _refuse_transposed(shape: tuple[int, ...], times: Any, names: Any, nodes: pd.Index) -> None:
    swapped = shape[0] == len(nodes) != shape[1]
    if names is not None and not nodes.equals(names):
        known = {labels.key(node) for node in nodes}
        columns_match = all(labels.key(name) in known for name in names)
        rows_match = times is not None and all(labels.key(time) in known for time in times)
        named_rows = rows_match and times.dtype.kind != "i" and len(times) > 0
        dated_columns = names.dtype.kind == "M" or isinstance(names, pd.PeriodIndex)
        dated_rows = times is not None and times.dtype.kind == "M"
        swapped = not columns_match and not dated_rows and (swapped or named_rows or dated_columns)
    if swapped:
        raise InputError(
            f"y looks transposed: it has {shape[0]} rows and {shape[1]} columns, and the network "
            f"has {len(nodes)} nodes. Rows must be periods and columns nodes; pass y.T."
        )


def refuse_degenerate(panel: Panel, counts: bool = False) -> None:
    """Refuse nodes and covariates that carry no information. Constant `counts` do carry some."""
    empty = np.isnan(panel.y).all(axis=0)
    if empty.any():
        raise InputError(f"y has no values at {labels.listing(panel.nodes[empty])}. Drop them.")
    lone = np.count_nonzero(~np.isnan(panel.y), axis=0) == 1
    if lone.any() and not lone.all():
        near = labels.near_matches(panel.nodes[lone], panel.nodes[~lone])
        raise InputError(
            f"y has only one value at {labels.listing(panel.nodes[lone])}. Drop those nodes"
            + (f", or mend the spelling if it means {labels.listing(near)}." if near else ".")
        )
    constant = np.nanmax(panel.y, axis=0) == np.nanmin(panel.y, axis=0)
    if counts and not np.nansum(panel.y):
        raise InputError("Every count is zero, so there is nothing to estimate.")
    if constant.any() and len(panel.y) > 1 and not counts:
        hint = " If y holds counts, give it a family=." if looks_like_small_counts(panel.y) else ""
        raise InputError(
            f"y is constant at {labels.listing(panel.nodes[constant])}, so it has no dynamics and "
            "no error variance, which neither a ridge nor pooling mends. Drop those nodes." + hint
        )
    for name, values in zip(panel.covariates.names, panel.covariates.values, strict=True):
        absent = np.isnan(values).all(axis=0)
        if absent.any():
            raise InputError(
                f"The covariate {labels.show(name)} has no values at "
                f"{labels.listing(panel.nodes[absent])}. Drop the covariate or those nodes."
            )
