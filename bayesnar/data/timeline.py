"""A regular time axis: sorted, with absent periods restored, and able to run on."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data.labels import counted, listing, show
from bayesnar.data.times import columns, matching, steps
from bayesnar.data.times.calendars import find_calendar
from bayesnar.data.times.counting import count_dates
from bayesnar.data.times.reading import TimeReader
from bayesnar.data.times.words import are_many
from bayesnar.exceptions import DataWarning, InputError, warn
from bayesnar.support.arrays import IntArray

_YEAR = 365.25


def as_times(labels: Any, name: str, like: pd.Index | None = None) -> pd.Index:
    """Read the index of an input. Levels such as year and month are joined."""
    if isinstance(labels, pd.MultiIndex):
        levels = [pd.Series(labels.get_level_values(level)) for level in range(labels.nlevels)]
        chosen, _ = columns.find_columns(
            labels.names, lambda level: levels[level][:200], range(len(levels))
        )
        names = [labels.names[level] for level in chosen]
        if len(chosen) < len(levels) and _is_grouped_by_date(levels, labels.names):
            chosen = list(range(len(levels)))
            names = [None] * len(levels)
        if len(chosen) < len(levels):
            raise InputError(f"The index of {name} has several levels. Use NAR.from_long for it.")
        labels = columns.join([levels[i] for i in chosen], names)
    return TimeReader(name, like).index(labels)


def _is_grouped_by_date(levels: list[pd.Series], names: list[Any]) -> bool:
    """Say whether these are a year and its parts under one name, as ``groupby`` leaves them."""
    numbers = len(set(names)) == 1 and all(level.dtype.kind == "i" for level in levels)
    return numbers and matching.as_clock(pd.Index(levels[0])) is not None


def refuse_repeats(times: pd.Index, name: str) -> None:
    """Refuse an index in which a time appears twice."""
    if times.has_duplicates:
        twice = times[times.duplicated()].unique()
        raise InputError(
            f"Times appear twice in {name}: {listing(twice)}. Keep one row for each, or average "
            "them."
        )


@dataclass(frozen=True, eq=False)
class Timeline:
    """Equally spaced periods. `step` is None where labels are text with no order of their own.

    A stretch of a longer axis remembers the position at which it `starts`.
    """

    index: pd.Index
    step: Any
    starts: int = 0

    @classmethod
    def regular(
        cls, labels: Any, name: str = "y", like: pd.Index | None = None
    ) -> tuple["Timeline", IntArray]:
        """Return the regular axis that spans `labels`, and the position of each on it."""
        times = as_times(labels, name, like)
        refuse_repeats(times, name)
        if times.empty:
            return cls(times.rename("time"), None), np.arange(0)
        if times.dtype == object:
            index = _in_written_order(times, name)
            return cls(index.rename("time"), None), index.get_indexer(times)
        ordered = times if times.is_monotonic_increasing else times.sort_values()
        calendar = find_calendar(ordered, name)
        timeline = cls(calendar.fill(ordered).rename("time"), calendar.step)
        absent = calendar.size - len(times)
        if are_many(absent, calendar.size):
            widest = int(np.diff(calendar.positions).argmax())
            warn(
                DataWarning(
                    f"{absent:,} of the {calendar.size:,} periods of {name} are absent and were "
                    f"filled in as gaps, with a step of {timeline.name_step()}. The longest jump "
                    f"is from {show(ordered[widest])} to {show(ordered[widest + 1])}. If the rows "
                    "simply follow one another, number them 0, 1, 2, ..."
                )
            )
        return timeline, calendar.positions[ordered.get_indexer(times)]

    def __len__(self) -> int:
        return len(self.index)

    def future(self, count: int) -> pd.Index:
        """Return the labels of the next periods."""
        if self.step is None:
            return pd.Index([f"+{ahead + 1}" for ahead in range(count)], dtype=object, name="time")
        if isinstance(self.index, pd.DatetimeIndex):
            return steps.extend(self.index, self.step, count).rename("time")
        last = self.index[-1]
        return pd.Index([last + (ahead + 1) * self.step for ahead in range(count)], name="time")

    def cut(self, periods: slice) -> "Timeline":
        """Return a stretch of the axis."""
        return Timeline(self.index[periods], self.step, self.starts + periods.indices(len(self))[0])

    @property
    def is_dated(self) -> bool:
        """Whether the periods have a place in the calendar."""
        return isinstance(self.index, pd.DatetimeIndex | pd.PeriodIndex)

    def positions(self, times: pd.Index) -> IntArray:
        """Return how many steps after the first period some times lie, on the axis or beyond it."""
        if self.is_dated:
            return self.numbers(times) - self.numbers(self.index[:1]) + self.starts
        if self.step is None:
            found = self.index.append(self.future(len(times))).get_indexer(times)
            known = np.flatnonzero(found >= 0)
            if known.size:
                return np.arange(len(times)) + found[known[0]] - known[0] + self.starts
        elif times.dtype.kind in ("m" if self.index.dtype.kind == "m" else "if"):
            return np.asarray(np.round((times - self.index[0]) / self.step), np.int64) + self.starts
        raise self._unplaced(times)

    def numbers(self, times: pd.Index) -> IntArray:
        """Return the calendar's own count of some times; without dates, their `positions`."""
        if not self.is_dated:
            return self.positions(times)
        if not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
            raise self._unplaced(times)
        dates = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
        first = self.index[:1]
        if isinstance(first, pd.PeriodIndex):
            return count_dates(dates, step=self.step * first.freq, anchor=first.to_timestamp())
        return count_dates(dates, step=self.step, anchor=first)

    def cycles(self) -> dict[str, float]:
        """Return the periods in a day, a week and a year, where those are two or more."""
        if not self.is_dated or self.step is None:
            return {}
        # Counting the periods of 28 years allows for weekends and for months of any length.
        first = self.index[:1]
        first = first.to_timestamp() if isinstance(first, pd.PeriodIndex) else first
        days = int(28 * _YEAR)
        count = int(np.diff(self.numbers(first.append(first + pd.DateOffset(days=days))))[0])
        is_fine = count >= 28 * 200 and count % days
        lengths = {"day": count / days, "week": 7 * count / days}
        if isinstance(self.step, pd.offsets.BusinessHour):
            lengths["day"] *= 7 / 5
        whole: dict[str, float] = {
            k: round(v) for k, v in lengths.items() if abs(v - round(v)) < 0.01
        }
        year = round(count / 28, 0 if is_fine else 2)
        whole["year"] = int(year) if year % 1 == 0 else year
        return {name: length for name, length in whole.items() if length >= 2}

    def _unplaced(self, times: pd.Index) -> InputError:
        return InputError(
            f"The model follows the calendar, and times such as {show(times[0])} have no place on "
            f"its own, which runs from {self.describe()}. Label the new periods in the same way."
        )

    def name_step(self) -> str:
        """Write the step in words."""
        if isinstance(self.index, pd.DatetimeIndex):
            return steps.name_step(self.step)
        if isinstance(self.index, pd.PeriodIndex):
            return steps.name_step(self.step * self.index.freq)
        if isinstance(self.index, pd.TimedeltaIndex):
            return steps.name_duration(pd.Timedelta(self.step).total_seconds())
        return "one row" if self.step is None else f"{self.step:g}"

    def describe(self) -> str:
        """Write the first and last time, and the step."""
        return f"{show(self.index[0])} to {show(self.index[-1])}, step {self.name_step()}"

    def find(self, labels: Any, name: str) -> IntArray:
        """Return the position of each label, or -1 where it lies off the axis.

        Any day of a month finds a monthly axis's period, and likewise for other steps.
        """
        if isinstance(labels, pd.Index) and labels.equals(self.index):
            return np.arange(len(self))
        times = as_times(labels, name, self.index)
        refuse_repeats(times, name)
        positions = matching.by_instant(times, self.index)
        if self.step is None or times.empty or times.dtype == object:
            return positions
        ratio = matching.usual_spacing(times) / self._length
        alike = (times.dtype.kind in "if") == (self.index.dtype.kind in "if")
        if alike and (ratio < 0.6 or ratio > 2.5):
            if np.any(positions >= 0):
                warn(
                    DataWarning(
                        f"The times of {name} are {'closer' if ratio < 1 else 'further apart'} "
                        f"than those of y, whose step is {self.name_step()}. Only equal times "
                        "were matched; to average or to carry values on, resample it first."
                    )
                )
        elif np.sum(positions >= 0) < min(len(times), len(self)):
            days = self._length * (365.25 if self.index.dtype.kind == "i" else 1)
            found = matching.by_period(times, self.index, days, name)
            if found is not None and np.sum(found >= 0) > np.sum(positions >= 0):
                return found
        return positions

    @property
    def _length(self) -> float:
        """The mean step: in days, unless the labels are numbers."""
        if isinstance(self.index, pd.DatetimeIndex):
            return steps.in_days(self.step)
        if isinstance(self.index, pd.PeriodIndex):
            return steps.in_days(self.step * self.index.freq)
        return float(self.step / steps.DAY if self.index.dtype.kind == "m" else self.step)

    def keeps_step_of(self, other: "Timeline") -> bool:
        """Say whether this axis moves as `other` does, as far as their labels can be compared."""
        numbered = [each.index.dtype.kind in "if" for each in (self, other)]
        if self.step is None or other.step is None or len(self) < 2:
            return True
        if numbered[0] != numbered[1]:
            numbers, dates = (self, other) if numbered[0] else (other, self)
            years = matching.as_clock(numbers.index) is not None
            return not years or dates.name_step() == counted(numbers.step, "year")
        if self.name_step() == other.name_step():
            return True
        # A few days cannot show their working week, but they can follow the other's.
        if not all(isinstance(each.index, pd.DatetimeIndex) for each in (self, other)):
            return False
        return bool(
            np.all(steps.extend(self.index[:1], other.step, len(self) - 1) == self.index[1:])
        )


def _in_written_order(texts: pd.Index, name: str) -> pd.Index:
    """Order text by the one number in which labels such as 'wave 9' differ; else leave it."""
    forms = {re.sub(r"\d+", "0", str(text)) for text in texts}
    numbered = len(forms) == 1 and len(re.findall(r"\d+", str(texts[0]))) == 1
    if numbered:
        texts = texts[np.argsort([int(re.findall(r"\d+", str(text))[0]) for text in texts])]
    warn(
        DataWarning(
            f"The times of {name} are text that spells no date, so they were taken in the order "
            f"{'of their numbers' if numbered else 'given'}, from {show(texts[0])} to "
            f"{show(texts[-1])}, with none absent. Use dates or numbers to be sure of the order."
        )
    )
    return texts
