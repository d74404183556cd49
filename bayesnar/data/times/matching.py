"""Match other times to an axis: by instant, or else by the period that they stamp."""

from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data.labels import show
from bayesnar.data.times.steps import DAY, in_months
from bayesnar.data.times.words import FIRST_YEAR, LAST_YEAR
from bayesnar.data.times.zones import local_clock
from bayesnar.exceptions import DataWarning, warn
from bayesnar.support.arrays import IntArray

_SATURDAY = 5
_SUNDAY = 6


def as_clock(times: pd.Index) -> pd.DatetimeIndex | None:
    """Return dates, periods and years as local dates; None for other labels."""
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        return local_clock(times)
    if (
        times.dtype.kind == "i"
        and len(times)
        and FIRST_YEAR <= times.min() <= times.max() <= LAST_YEAR
    ):
        return pd.DatetimeIndex((times.to_numpy() - 1970).astype("M8[Y]").astype("M8[us]"))
    return None


def usual_spacing(times: pd.Index) -> float:
    """Return the median distance between times: in days for dates, and NaN if it is unknown."""
    if len(times) < 3 or times.dtype == object:
        return np.nan
    ordered = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    spacings = ordered.sort_values().diff()[1:]
    return float(np.median(spacings / DAY if spacings.dtype.kind == "m" else spacings))


def by_instant(times: pd.Index, axis: pd.Index) -> IntArray:
    """Return the position on `axis` of each time that is exactly on it, or -1."""
    if axis.dtype.kind == "f" and times.dtype.kind in "fi" and len(axis) > 1:
        tolerance = 1e-6 * (axis[1] - axis[0])
        return axis.get_indexer(times.astype(float), method="nearest", tolerance=tolerance)
    if isinstance(axis, pd.DatetimeIndex) and isinstance(times, pd.DatetimeIndex):
        times = local_clock(times) if axis.tz is None else times
    elif times.dtype != axis.dtype and (times.dtype.kind in "OM" or axis.dtype.kind in "OM"):
        dated = [as_clock(each) for each in (times, axis) if each.dtype.kind != "i"]
        if len(dated) == 2 and dated[0] is not None and dated[1] is not None and dated[1].is_unique:
            times, axis = dated
        else:
            times = times.astype(object)
            axis = axis.astype(object)
    return axis.get_indexer(times)


def by_period(times: pd.Index, axis: pd.Index, days: float, name: str) -> IntArray | None:
    """Return each time's position by its period, which lasts `days`, if it has one to itself."""
    theirs = as_clock(times)
    ours = as_clock(axis)
    if theirs is None or ours is None or not days >= 1:
        return None
    weekdays = {int(np.bincount(each.day_of_week).argmax()) for each in (theirs, ours)}
    # Weeks run from Monday, except that a Sunday and a Saturday are the two ends of one.
    first_day = _SUNDAY if weekdays == {_SATURDAY, _SUNDAY} else 0
    axis_periods = pd.Index(_period_numbers(ours, days, first_day))
    periods = pd.Index(_period_numbers(theirs, days, first_day))
    if axis_periods.has_duplicates or periods.has_duplicates:
        return None
    positions = axis_periods.get_indexer(periods)
    if _is_weekly(days) and _SUNDAY in weekdays and len(weekdays) == 2 and positions.max() >= 0:
        place = int(np.argmax(positions >= 0))
        warn(
            DataWarning(
                f"A Sunday can begin or end a week. {show(times[place])} of {name} was matched to "
                f"{show(axis[positions[place]])} of y; if that is wrong, stamp both alike."
            )
        )
    return positions


def _is_weekly(days: float) -> bool:
    return days % 7 == 0 and not in_months(days)


def _period_numbers(clock: pd.DatetimeIndex, days: float, first_day: int) -> Any:
    month = clock.to_numpy().astype("M8[M]").astype(np.int64)
    day = clock.to_numpy().astype("M8[D]").astype(np.int64)
    if months := in_months(days):
        if months % 12 == 0:
            return month // 12
        return month // months if months in (3, 6) else month
    if _is_weekly(days):
        return (day + 3 - first_day) // 7  # The count of days begins on a Thursday.
    if in_months(2 * days) == 1:
        # The 15th opens the second half beside a 1st, and closes the first beside a month's end.
        return 2 * month + (clock.day >= (12 if clock.day.min() <= 4 else 19))
    return day
