"""A regular time axis: sorted, with absent periods restored, and able to run on."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from bayesnar.arrays import IntArray
from bayesnar.data.labels import listing, show
from bayesnar.exceptions import InputError
from bayesnar.resources import MAX_PERIODS

_ISO_DATE = re.compile(r"\d{4}[-/]\d{1,2}([-/]\d{1,2}([ T].*)?)?")
_QUARTER = re.compile(r"\d{4}-?Q[1-4]")
_OTHER_DATE = re.compile(r"\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}.*")
# An axis that is nearly all gaps points to a mistyped date, not to missing data.
_MOST_DILUTION = 50


def as_times(labels: Any, name: str) -> pd.Index:
    """Read time labels: dates, periods, numbers, or text that plainly spells one of them."""
    index = labels if isinstance(labels, pd.Index) else pd.Index(labels)
    if isinstance(index, pd.MultiIndex):
        raise InputError(f"The index of {name} has several levels. Use NAR.from_long for it.")
    if index.hasnans:
        raise InputError(f"A time of {name} is missing, in row {np.flatnonzero(index.isna())[0]}.")
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return index
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iu":
        return index.astype("int64")
    values = index.tolist()
    if values and all(isinstance(value, datetime.date) for value in values):
        return _dates(values, name)
    text = pd.Index([str(value).strip() for value in values], dtype=object)
    numbers = pd.to_numeric(text, errors="coerce")
    if not numbers.hasnans:
        return numbers.astype("int64") if np.all(numbers.to_numpy() % 1 == 0) else numbers
    if all(_QUARTER.fullmatch(value) for value in text):
        return pd.PeriodIndex(text.str.replace("-", ""), freq="Q")
    if any(_ISO_DATE.fullmatch(value) for value in text):
        return _dates(text.str.replace("/", "-"), name, format="ISO8601")
    if any(_OTHER_DATE.fullmatch(value) for value in text):
        raise InputError(
            f"The times of {name} are text such as {text[0]!r}, where day and month could be mixed "
            "up. Convert them with pd.to_datetime and a format."
        )
    return pd.Index(values, dtype=object)


def _dates(values: Any, name: str, **options: Any) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(pd.to_datetime(values, errors="coerce", utc=True, **options))
    if dates.hasnans:
        bad = pd.Index(values)[dates.isna()]
        raise InputError(f"Times of {name} are not dates: {listing(bad)}. Correct them.")
    return dates.tz_localize(None) if pd.Timestamp(values[0]).tz is None else dates


def refuse_repeats(times: pd.Index, name: str) -> None:
    """Refuse an index in which a time appears twice."""
    if times.has_duplicates:
        twice = times[times.duplicated()].unique()
        raise InputError(
            f"Times appear twice in {name}: {listing(twice)}. Keep one row for each, or average "
            "them; for a long table, use NAR.from_long."
        )


@dataclass(frozen=True, eq=False)
class Timeline:
    """Equally spaced periods. `step` is None where labels are text with no order of their own."""

    index: pd.Index
    step: Any

    @classmethod
    def regular(cls, labels: Any, name: str = "y") -> tuple["Timeline", IntArray]:
        """Return the regular axis that spans `labels`, and the position of each on it."""
        times = as_times(labels, name)
        refuse_repeats(times, name)
        if times.dtype == object or times.empty:
            return cls(times.rename("time"), None), np.arange(len(times))
        ordered = times.sort_values()
        if isinstance(ordered, pd.DatetimeIndex):
            index, step = _calendar(ordered, name)
        elif isinstance(ordered, pd.PeriodIndex):
            positions, step = _grid(ordered.asi8, ordered, name)
            index = pd.PeriodIndex.from_ordinals(positions, freq=ordered.freq)
            step = max(int(step) // ordered.freq.n, 1)
        else:
            grid, step = _grid(ordered.to_numpy(), ordered, name)
            index = pd.Index(grid)
        index = index.rename("time")
        return cls(index, step), index.get_indexer(times)

    def __len__(self) -> int:
        return len(self.index)

    def future(self, steps: int) -> pd.Index:
        """Return the labels of the next periods."""
        if self.step is None:
            return pd.Index([f"+{ahead + 1}" for ahead in range(steps)], dtype=object, name="time")
        last = self.index[-1]
        return pd.Index([last + (ahead + 1) * self.step for ahead in range(steps)], name="time")


def find_times(labels: Any, axis: pd.Index, name: str) -> IntArray:
    """Return the position on `axis` of each label, or -1 where it lies off the axis."""
    times = as_times(labels, name)
    refuse_repeats(times, name)
    if isinstance(axis, pd.PeriodIndex) and isinstance(times, pd.DatetimeIndex):
        times = times.to_period(axis.freq)
        refuse_repeats(times, name)
    elif isinstance(axis, pd.DatetimeIndex) and isinstance(times, pd.PeriodIndex):
        periods = axis.to_period(times.freq)
        axis = axis if periods.has_duplicates else periods
    elif axis.dtype.kind == "f" and times.dtype.kind in "fi" and len(axis) > 1:
        tolerance = 1e-6 * (axis[1] - axis[0])
        return axis.get_indexer(times.astype(float), method="nearest", tolerance=tolerance)
    return axis.get_indexer(times)


def _grid(values: Any, labels: pd.Index, name: str) -> tuple[Any, Any]:
    """Fill sorted numbers or durations out to their commonest spacing."""
    if len(values) < 2:
        return values, np.timedelta64(1, "D") if values.dtype.kind == "m" else 1
    spacings = np.diff(values)
    relative = np.round(spacings / spacings.min(), 3)
    kinds, counts = np.unique(relative, return_counts=True)
    step = spacings[np.argmax(relative == kinds[counts.argmax()])]
    multiples = spacings / step
    uneven = np.flatnonzero(np.abs(multiples - np.round(multiples)) > 1e-3 * np.round(multiples))
    if uneven.size:
        raise InputError(
            f"The times of {name} are not equally spaced: {show(labels[uneven[0]])} is followed by "
            f"{show(labels[uneven[0] + 1])}, which is no whole number of the usual steps. Correct "
            "it, resample to a regular index, or number the periods 0, 1, 2, ..."
        )
    positions = np.concatenate([[0], np.cumsum(np.round(multiples))]).astype(np.int64)
    if positions[-1] >= min(MAX_PERIODS, max(_MOST_DILUTION * len(values), 1000)):
        widest = int(multiples.argmax())
        raise InputError(
            f"The {len(values)} times of {name} span {positions[-1] + 1:,} periods; the longest "
            f"jump is from {show(labels[widest])} to {show(labels[widest + 1])}. Correct it."
        )
    grid = values[0] + np.arange(positions[-1] + 1) * step
    grid[positions] = values
    return grid, step


def _calendar(dates: pd.DatetimeIndex, name: str) -> tuple[pd.DatetimeIndex, Any]:
    """Fill sorted dates out to months, business days, days or a fixed duration."""
    if dates.freq is not None:
        return dates, dates.freq
    clock = dates.tz_localize(None)
    days = clock.normalize()
    if (clock - days).nunique() > 1:
        if len(dates) > 2 and (known := pd.infer_freq(dates)):
            return dates, pd.tseries.frequencies.to_offset(known)
        grid, step = _grid((dates - dates[0]).to_numpy(), dates, name)
        return dates[0] + pd.TimedeltaIndex(grid), pd.Timedelta(step)

    numbers = days.to_numpy().astype("datetime64[D]")
    months = numbers.astype("datetime64[M]").astype(np.int64)
    weekly = not np.any(np.diff(numbers).astype(np.int64) % 7)
    if len(dates) > 1 and np.all(np.diff(months) > 0) and (unit := _month_unit(days)):
        grid, size = _grid(months, dates, name)
        step = unit(int(size))
    elif not weekly and np.all(days.day_of_week < 5) and np.any(np.diff(days.day_of_week) < 0):
        grid, size = _grid(np.busday_count(numbers[0], numbers), dates, name)
        step = offsets.BusinessDay(int(size))
    else:
        grid, size = _grid(numbers.astype(np.int64), dates, name)
        step = pd.DateOffset(days=int(size))
        filled = clock[0] + pd.to_timedelta(grid - grid[0], unit="D")
        return _localise(filled, dates), step
    return _localise(pd.date_range(clock[0], periods=len(grid), freq=step), dates), step


def _localise(clock: pd.DatetimeIndex, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    early = np.ones(len(clock), dtype=bool)
    return clock.as_unit(like.unit).tz_localize(
        like.tz, ambiguous=early, nonexistent="shift_forward"
    )


def _month_unit(days: pd.DatetimeIndex) -> Any:
    """Return the maker of the monthly offset on which all the days lie, if there is one."""
    for unit in (offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd):
        if all(unit().is_on_offset(day) for day in days):
            return unit
    if days.day.nunique() == 1 and days.day[0] <= 28:
        return lambda size: pd.DateOffset(months=size)
    return None
