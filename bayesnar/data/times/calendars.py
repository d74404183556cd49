"""Find the regular calendar on which given times lie, with the fewest periods absent."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from bayesnar.data.labels import show
from bayesnar.data.times.steps import DAY, WEEKDAYS, DaysOfMonth
from bayesnar.data.times.zones import local_clock, localise
from bayesnar.exceptions import InputError
from bayesnar.support.arrays import IntArray
from bayesnar.support.resources import MAX_PERIODS

# An axis that is nearly all gaps points to a mistyped date, not to missing data.
_MOST_DILUTION = 50
_MONTHLY = (offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd)


@dataclass(frozen=True, eq=False)
class Calendar:
    """The period in which each sorted time lies, the step, and the label of any period."""

    positions: IntArray
    step: Any
    label: Callable[[IntArray], pd.Index]

    @property
    def size(self) -> int:
        """The number of periods from the first time to the last."""
        return int(self.positions[-1]) + 1

    def fill(self, times: pd.Index) -> pd.Index:
        """Return every period's label. The given times keep their own."""
        if self.size == len(times):
            return times
        absent = np.setdiff1d(np.arange(self.size), self.positions)
        return times.append(self.label(absent))[np.argsort(np.r_[self.positions, absent])]


def find_calendar(times: pd.Index, name: str) -> Calendar:
    """Return the calendar of sorted, distinct times, or refuse them."""
    found = min(_calendars(times), key=lambda each: each.size, default=None)
    if found is None:
        values = times.asi8 if hasattr(times, "asi8") else times.to_numpy()
        uneven = int(_misfit(np.diff(values) / _usual_spacing(values)).argmax())
        raise InputError(
            f"The times of {name} are not equally spaced: {show(times[uneven])} is followed by "
            f"{show(times[uneven + 1])}, which is no whole number of the usual steps. Correct "
            "it, resample to a regular index, or number the periods 0, 1, 2, ..."
        )
    if found.size > min(MAX_PERIODS, max(_MOST_DILUTION * len(times), 1000)):
        widest = int(np.diff(found.positions).argmax())
        raise InputError(
            f"The {len(times)} times of {name} span {found.size:,} periods; the longest jump is "
            f"from {show(times[widest])} to {show(times[widest + 1])}. Correct it."
        )
    return found


def absent_periods(times: pd.Index) -> float:
    """Return how many periods distinct times leave out; infinity if they have no calendar."""
    sizes = (each.size for each in _calendars(times.sort_values()))
    return min(sizes, default=np.inf) - len(times)


def _calendars(times: pd.Index) -> Iterator[Calendar]:
    """Yield the calendars that fit, the plainest first, until one has no period absent."""
    if isinstance(times, pd.DatetimeIndex):
        candidates = _of_dates(times)
    elif isinstance(times, pd.PeriodIndex):
        candidates = (
            Calendar(
                positions,
                max(int(size) // times.freq.n, 1),
                _evenly(times.asi8[0], size, pd.PeriodIndex.from_ordinals, freq=times.freq),
            )
            for positions, size in _spaced(times.asi8)
        )
    else:
        values = times.to_numpy()
        candidates = (
            Calendar(positions, size, _evenly(values[0], size, pd.Index))
            for positions, size in _spaced(values)
        )
    for calendar in candidates:
        yield calendar
        if calendar.size == len(times):
            return


def _evenly(first: Any, size: Any, make: Any, **options: Any) -> Callable[[IntArray], pd.Index]:
    return lambda positions: make(first + positions * size, **options)


def _usual_spacing(values: Any) -> Any:
    spacings = np.diff(values)
    relative = np.round(spacings / spacings.min(), 3)
    kinds, counts = np.unique(relative, return_counts=True)
    return spacings[np.argmax(relative == kinds[counts.argmax()])]


def _misfit(multiples: Any) -> Any:
    return np.abs(multiples - np.round(multiples)) > 1e-3 * np.round(multiples)


def _spaced(values: Any) -> Iterator[tuple[IntArray, Any]]:
    """Yield the positions of rising values on a grid of their commonest spacing, if they fit."""
    if len(values) < 2:
        yield np.zeros(1, dtype=np.int64), np.timedelta64(1, "D") if values.dtype.kind == "m" else 1
    elif np.all(values[1:] > values[:-1]):
        size = _usual_spacing(values)
        multiples = np.diff(values) / size
        if not _misfit(multiples).any():
            yield np.r_[0, np.cumsum(np.round(multiples))].astype(np.int64), size


def _of_dates(dates: pd.DatetimeIndex) -> Iterator[Calendar]:
    if dates.freq is not None:
        yield Calendar(np.arange(len(dates)), dates.freq, dates.take)
        return
    clock = local_clock(dates)
    hour = (clock - clock.normalize()).value_counts().index[0]
    days = (clock - hour).round("D")
    # Local midnights that are stored in UTC move by an hour with the seasons.
    on_the_hour = np.abs(clock - hour - days).max() <= pd.Timedelta(hours=1) and days.is_unique
    if not on_the_hour:
        yield from _within_days(dates, clock)
        days = clock.normalize()

    def stamped(label: Callable[[IntArray], Any]) -> Callable[[IntArray], pd.Index]:
        return lambda positions: localise(
            (pd.DatetimeIndex(label(positions)) + hour).as_unit(dates.unit), dates.tz
        )

    # Months may be stamped at any hour, as their exact middles are. Days may not.
    by_day = [_exact_months, _whole_days, _working_weeks, _moved_weeks] if on_the_hour else []
    for rule in (*by_day, _parts_of_months, _any_day_of_months):
        for calendar in rule(days):
            yield Calendar(calendar.positions, calendar.step, stamped(calendar.label))


def _within_days(dates: pd.DatetimeIndex, clock: pd.DatetimeIndex) -> Iterator[Calendar]:
    """Yield a fixed duration, a fixed step on the local clock, and office hours."""
    for positions, size in _spaced((dates - dates[0]).to_numpy()):
        label = _evenly(
            np.timedelta64(0, "s"), size, lambda since: dates[0] + pd.TimedeltaIndex(since)
        )
        yield Calendar(positions, pd.Timedelta(size), label)
    if dates.tz is not None:
        for positions, size in _spaced((clock - clock[0]).to_numpy()):
            label = _evenly(
                clock.to_numpy()[0], size, lambda each: localise(pd.DatetimeIndex(each), dates.tz)
            )
            step = pd.DateOffset(seconds=int(pd.Timedelta(size).total_seconds()))
            yield Calendar(positions, step, label)
    if np.all((clock.hour >= 9) & (clock.hour < 17)):
        office = pd.date_range(clock[0], periods=len(clock), freq=offsets.BusinessHour())
        if np.all(office == clock):
            yield Calendar(np.arange(len(dates)), offsets.BusinessHour(), dates.take)


def _numbers(days: pd.DatetimeIndex, unit: str) -> IntArray:
    return np.asarray(days.to_numpy().astype(f"M8[{unit}]").astype(np.int64))


def _by_month(days: pd.DatetimeIndex, width: int, offset: Callable[[int], Any]) -> Any:
    """Yield the calendar of days that each have `width` months to themselves."""
    for positions, size in _spaced(_numbers(days, "M") // width):
        start = days[0].replace(day=1)

        def label(wanted: IntArray, months: int = width * int(size), start: Any = start) -> Any:
            firsts = (start + pd.DateOffset(months=months * int(each)) for each in wanted)
            return [first + offset(0) for first in firsts]

        yield Calendar(positions, offset(width * int(size)), label)


def _exact_months(days: pd.DatetimeIndex) -> Iterator[Calendar]:
    if len(days) < 2 or np.any(np.diff(_numbers(days, "M")) == 0):
        return
    for unit in _MONTHLY:
        if all(map(unit().is_on_offset, days)):
            yield from _by_month(days, 1, unit)
            return
    day = int(days.day.max())
    if np.all(days.day == np.minimum(day, days.days_in_month)):
        yield from _by_month(days, 1, lambda months: pd.DateOffset(months=months, day=day))


def _any_day_of_months(days: pd.DatetimeIndex) -> Iterator[Calendar]:
    """Yield months, quarters or years whose stamp moves, as the last trading day does."""
    if len(days) < 3 or np.diff(_numbers(days, "D")).min() < 20:
        return
    working = bool(np.all(days.day_of_week < 5))
    middle = int(np.median(days.day))
    unit: Any = lambda months: pd.DateOffset(months=months, day=middle)  # noqa: E731
    if np.all(days.days_in_month - days.day < 7):
        unit = offsets.BMonthEnd if working else offsets.MonthEnd
    elif np.all(days.day <= 7) and middle <= 2:
        unit = offsets.BMonthBegin if working else offsets.MonthBegin
    for width in (1, 3, 12):
        yield from _by_month(days, width, unit)


def _whole_days(days: pd.DatetimeIndex) -> Iterator[Calendar]:
    for positions, size in _spaced(_numbers(days, "D")):
        label = _evenly(days.to_numpy()[0], size * DAY.to_timedelta64(), np.asarray)
        yield Calendar(positions, pd.DateOffset(days=int(size)), label)


def _working_weeks(days: pd.DatetimeIndex) -> Iterator[Calendar]:
    """Yield Monday to Friday, and any other week that the days have kept to for a fortnight."""
    numbers = days.to_numpy().astype("M8[D]")
    seen = np.isin(np.arange(7), days.day_of_week)
    weeks = []
    if not seen[5:].any() and np.any(np.diff(days.day_of_week) < 0):
        weeks.append("Mon Tue Wed Thu Fri")
    # Each weekday must recur, or a few stray dates would pass for a calendar.
    if 1 < seen.sum() < 7 and np.bincount(days.day_of_week, minlength=7)[seen].min() > 1:
        weeks.append(" ".join(np.array(WEEKDAYS)[seen]))
    for week in weeks:
        for positions, size in _spaced(np.busday_count(numbers[0], numbers, week)):
            label = _evenly(
                0, size, lambda n, week=week: np.busday_offset(numbers[0], n, "raise", week)
            )
            usual = week == "Mon Tue Wed Thu Fri"
            step = offsets.BDay(int(size)) if usual else offsets.CDay(int(size), weekmask=week)
            yield Calendar(positions, step, label)


def _moved_weeks(days: pd.DatetimeIndex) -> Iterator[Calendar]:
    """Yield weeks whose stamp a holiday now and then moves by a day."""
    weekday = int(np.bincount(days.day_of_week).argmax())
    moves = (np.asarray(days.day_of_week) - weekday + 3) % 7 - 3
    if np.abs(moves).max() == 1 and np.mean(moves == 0) >= 0.75:
        for calendar in _whole_days(days - pd.to_timedelta(moves, unit="D")):
            step = offsets.Week(calendar.step.kwds["days"] // 7, weekday=weekday)
            yield Calendar(calendar.positions, step, calendar.label)


def _parts_of_months(days: pd.DatetimeIndex) -> Iterator[Calendar]:
    """Yield half-months and thirds of months, whose stamps may move by up to three days."""
    numbers = _numbers(days, "D")
    if len(days) < 4 or np.diff(numbers).min() < 7:
        return
    days_seen = tuple(np.unique(np.where(days.is_month_end, 31, days.day)).tolist())
    recurring = [days_seen] if 1 < len(days_seen) <= min(3, len(days) // 2) else []
    for step in map(DaysOfMonth, [*recurring, (1, 15), (15, 31)]):
        grid = step.around(days[0], days[-1])
        nearest = pd.Index(np.unique(grid).astype(np.int64)).get_indexer(
            numbers, method="nearest", tolerance=3
        )
        if nearest.min() >= 0 and np.median(np.diff(nearest)) == 1:
            yield Calendar(nearest - nearest[0], step, np.unique(grid)[nearest[0] :].take)
