"""A time axis as a record of plain values, and back."""

import datetime
from typing import Any

import pandas as pd

from bayesnar.data.timeline import Timeline
from bayesnar.results.storage import Record, label_record


def timeline_record(timeline: Timeline) -> Record:
    """Return the periods, and the step that continues them."""
    index, step = timeline.index, timeline.step
    if isinstance(index, pd.DatetimeIndex):
        zone = index.tz
        fixed = zone.utcoffset(None) if zone is not None else None
        name = (
            None if zone is None else str(getattr(zone, "_filename", zone)).split("zoneinfo/")[-1]
        )
        return {
            "kind": "datetime",
            "values": index.asi8,
            "unit": index.unit,
            "zone": name if fixed is None else fixed.total_seconds(),
            "step": _offset_record(step),
        }
    if isinstance(index, pd.PeriodIndex):
        return {"kind": "period", "values": index.asi8, "freq": index.freqstr, "step": step}
    if isinstance(index, pd.TimedeltaIndex):
        length = pd.Timedelta(step).value
        return {"kind": "duration", "values": index.asi8, "unit": index.unit, "step": length}
    return {
        "kind": "plain",
        "values": label_record(index) if step is None else index.values,
        "step": step,
    }


def _offset_record(step: Any) -> Record:
    if isinstance(step, pd.Timedelta):
        return {"nanoseconds": step.value}
    if type(step) is pd.DateOffset:
        return {"calendar": step.kwds, "n": step.n}
    if isinstance(step, pd.offsets.CustomBusinessDay):
        return {
            "weekmask": step.weekmask,
            "holidays": [str(day) for day in step.holidays],
            "n": step.n,
        }
    return {"freq": step.freqstr}


def _offset_from(record: Record) -> Any:
    if "nanoseconds" in record:
        return pd.Timedelta(record["nanoseconds"])
    if "calendar" in record:
        return pd.DateOffset(record["n"], **record["calendar"])
    if "weekmask" in record:
        return pd.offsets.CustomBusinessDay(**record)
    return pd.tseries.frequencies.to_offset(record["freq"])


def timeline_from(record: Record) -> Timeline:
    """Undo `timeline_record`."""
    kind, values, step = record["kind"], record["values"], record["step"]
    if kind == "datetime":
        index, step = pd.DatetimeIndex(values.astype(f"M8[{record['unit']}]")), _offset_from(step)
        if (zone := record["zone"]) is not None:
            if not isinstance(zone, str):
                zone = datetime.timezone(datetime.timedelta(seconds=zone))
            index = index.tz_localize("UTC").tz_convert(zone)
    elif kind == "period":
        index = pd.PeriodIndex.from_ordinals(values, freq=record["freq"])
    elif kind == "duration":
        index, step = pd.TimedeltaIndex(values.astype(f"m8[{record['unit']}]")), pd.Timedelta(step)
    else:
        index = pd.Index(values, dtype=object if step is None else None)
    return Timeline(index.rename("time"), step)
