"""ArviZ's containers: an InferenceData before its version 1, and a DataTree from then on."""

from functools import cache
from typing import Any

import pandas as pd
import xarray as xr

from bayesnar.exceptions import ignoring


@cache
def import_arviz() -> Any:
    """Import ArviZ quietly. Call this before importing PyMC or nutpie, which import it too."""
    with ignoring(FutureWarning, r"\s*ArviZ"):  # Version 0.23 announces its successor.
        import arviz

    return arviz


def is_arviz_1() -> bool:
    """Say whether the installed ArviZ is of version 1 or later."""
    return not import_arviz().__version__.startswith("0.")


def group(trace: Any, name: str) -> xr.Dataset:
    """Return one group of an InferenceData or a DataTree."""
    part = trace[name]
    return part.to_dataset() if isinstance(part, xr.DataTree) else part


def storable_times(times: pd.Index) -> tuple[pd.Index, dict[str, str]]:
    """Return times as PyMC's samplers and netCDF can hold them, and what undoes the change.

    Periods become their first days. Zoned times become their local clock, or UTC where that
    repeats an hour.
    """
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp(), {"period": times.freqstr}
    if getattr(times, "tz", None) is None:
        return times, {}
    clock = times.tz_localize(None)
    zone = str(times.tz)
    if clock.is_unique:
        return clock, {"timezone": zone, "clock": "local"}
    return times.tz_convert(None), {"timezone": zone, "clock": "UTC"}


def _with_storable_time(data: xr.Dataset) -> xr.Dataset:
    if "time" not in data.indexes:
        return data
    times, attributes = storable_times(data.indexes["time"])
    return data.assign_coords(time=("time", times.to_numpy(), attributes)) if attributes else data


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """Return the container that the installed ArviZ takes."""
    groups = {name: _with_storable_time(each) for name, each in groups.items()}
    return xr.DataTree.from_dict(groups) if is_arviz_1() else import_arviz().InferenceData(**groups)


def groups_of(value: Any) -> list[str]:
    """Return the names of a container's groups; none for anything else."""
    if isinstance(value, xr.DataTree):
        return list(value.children)
    return list(value.groups()) if type(value).__name__ == "InferenceData" else []
