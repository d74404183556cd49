"""A time axis as a record of plain values, and back."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
from dateutil import relativedelta

from bayesnar.data.timeline import Timeline
from bayesnar.data.times.steps import DaysOfMonth
from bayesnar.io.storage.netcdf import Record, label_record


def timeline_record(timeline: Timeline) -> Record:
    """Return the periods, and the step that continues them."""
    index = timeline.index
    step = timeline.step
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
    if isinstance(step, DaysOfMonth):
        return {"days_of_month": step.days}
    arguments = dict(step.kwds)
    if (calendar := arguments.pop("calendar", None)) is not None:
        arguments |= {"weekmask": calendar.weekmask.tolist(), "holidays": calendar.holidays}
    # A user's own subclass is saved as the offset of pandas from which it derives.
    kind = next(
        each for each in type(step).__mro__ if each is getattr(pd.offsets, each.__name__, 0)
    )
    return {
        "offset": kind.__name__,
        "n": step.n,
        "normalize": step.normalize,
        "arguments": {name: _plain(value) for name, value in arguments.items()},
    }


def _plain(value: Any) -> Any:
    """Return an offset's argument in the types of JSON."""
    if isinstance(value, tuple | list | np.ndarray):
        return [_plain(each) for each in value]
    if isinstance(value, datetime.timedelta):
        return {"seconds": value.total_seconds()}
    if isinstance(value, datetime.time):
        return value.strftime("%H:%M")
    if isinstance(value, relativedelta.weekday):
        return {"weekday": value.weekday, "n": value.n}
    return str(value) if isinstance(value, np.datetime64) else value


def _argument(value: Any) -> Any:
    """Undo `_plain`, as far as offsets do not do so themselves."""
    if not isinstance(value, dict):
        return value
    return datetime.timedelta(**value) if "seconds" in value else relativedelta.weekday(**value)


def _offset_from(record: Record) -> Any:
    if "nanoseconds" in record:
        return pd.Timedelta(record["nanoseconds"])
    if "days_of_month" in record:
        return DaysOfMonth(tuple(record["days_of_month"]))
    if "offset" in record:
        kind = getattr(pd.offsets, record["offset"])
        if not issubclass(kind, pd.offsets.BaseOffset):
            raise TypeError(f"{kind} is no offset")
        arguments = {name: _argument(value) for name, value in record["arguments"].items()}
        return kind(n=record["n"], normalize=record["normalize"], **arguments)
    # Format 1 has these three forms.
    if "calendar" in record:
        return pd.DateOffset(record["n"], **record["calendar"])
    if "weekmask" in record:
        return pd.offsets.CustomBusinessDay(**record)
    return pd.tseries.frequencies.to_offset(record["freq"])


def timeline_from(record: Record) -> Timeline:
    """Undo `timeline_record`."""
    kind = record["kind"]
    values = record["values"]
    step = record["step"]
    if kind == "datetime":
        index = pd.DatetimeIndex(values.astype(f"M8[{record['unit']}]"))
        step = _offset_from(step)
        if (zone := record["zone"]) is not None:
            if not isinstance(zone, str):
                zone = datetime.timezone(datetime.timedelta(seconds=zone))
            index = index.tz_localize("UTC").tz_convert(zone)
    elif kind == "period":
        index = pd.PeriodIndex.from_ordinals(values, freq=record["freq"])
    elif kind == "duration":
        index = pd.TimedeltaIndex(values.astype(f"m8[{record['unit']}]"))
        step = pd.Timedelta(step)
    else:
        index = pd.Index(values, dtype=object if step is None else None)
    return Timeline(index.rename("time"), step)
