"""Read time labels in any container and spelling.

Where labels can mean several things, such as 202011 for a month or a week, the reading that leaves
the fewest periods absent is taken. Where that cannot decide, as in 01/02/2020, they are refused.
"""

import datetime
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesnar.data import labels
from bayesnar.data.times import codes as coded
from bayesnar.data.times import columns, periods, stamps, zones
from bayesnar.data.times.calendars import absent_periods
from bayesnar.data.times.words import MOST_ABSENT, USUAL_CENTURY, UnreadableError, full_years
from bayesnar.exceptions import DataWarning, InputError, Option, Phrase, warn
from bayesnar.support.arrays import FloatArray, IntArray

_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?")
_DATE_LIKE = re.compile(r"\d{4}[-/]\d\d?([-/]\d.*)?|\d\d?[-/.]\d\d?[-/.]\d{2,4}.*")
_TIME_INDEX = pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex
_CENTURY_GUESSED = "have two-digit years, whose century was guessed"


class _Reading(NamedTuple):
    times: pd.Index
    assumed: str = ""


@dataclass(frozen=True, eq=False)
class TimeReader:
    """How to read the times of one input.

    `like` is an axis that they are to be matched to. `fault` makes the error for a row of a file,
    from the row and the parts of a message; only files have the options `dayfirst` and `timezone`.
    """

    name: str
    like: pd.Index | None = None
    dayfirst: bool | None = None
    timezone: Any = None
    fault: Callable[..., InputError] | None = None
    from_1904: bool = False

    def index(self, values: Any) -> pd.Index:
        """Return one time for each label. Text that is no time stays as it is."""
        codes, times = self.coded(values)
        return times if np.array_equal(codes, np.arange(len(times))) else times[codes]

    def coded(self, values: Any, series: IntArray | None = None) -> tuple[IntArray, pd.Index]:
        """Return each row's place among the distinct times, and those times.

        `series` numbers the rows of a long table by node.
        """
        codes, distinct = _factorize(values)
        if np.any(codes < 0):
            raise self._refusal(int(np.argmax(codes < 0)), None, "is empty")
        heading = getattr(values, "name", None)
        try:
            times = self._read(columns.as_cdc_weeks(distinct, heading), columns.says_date(heading))
        except UnreadableError as error:
            row = int(np.argmax(codes == error.place))
            raise self._refusal(row, distinct[error.place], error.problem, error.option) from None
        codes, times = _merged(codes, times)
        if isinstance(times, pd.DatetimeIndex) and len(times):
            codes, times = self._in_zone(codes, times, series)
            codes, times = _merged(codes, times)
        return codes, times

    def _refusal(
        self, row: int, label: Any, problem: str, option: Option | None = None
    ) -> InputError:
        if self.fault is not None:
            remedy = Phrase("Say which with ", option) if option else "Mend or remove the line"
            return self.fault(row, f"{problem}. ", remedy)
        if label is None:
            return InputError(f"A time of {self.name} is missing, in row {row}.")
        remedy = "Convert the times with pd.to_datetime and a format." if option else "Mend it."
        return InputError(f"The time {labels.show(label)} of {self.name} {problem}. ", remedy)

    def _read(self, distinct: pd.Index, dated: bool) -> pd.Index:
        if isinstance(distinct, _TIME_INDEX) or distinct.empty:
            return distinct
        if distinct.dtype.kind in "iuf":
            exact = distinct.dtype.kind != "f"
            return self._best(
                self._of_numbers(distinct.to_numpy(np.int64 if exact else float), dated)
            )
        values = distinct.tolist()
        texts = [_text(value) for value in values]
        if (dates := stamps.plain_iso(texts)) is not None:
            return dates
        if all(map(_NUMBER.fullmatch, texts)):
            numbers = np.asarray(pd.to_numeric([text.replace(",", ".") for text in texts]))
            # As text, 2017.1 and 2017.10 can be January and October.
            dotted = self._of_periods(texts) if re.fullmatch(r"\d+\.\d+", texts[0]) else []
            return self._best(
                [*self._of_numbers(numbers, dated), *dotted, *self._of_short_years(texts)]
            )
        # In memory, text that is not plainly a date may be a name in its given order.
        plain = self.fault is None and not any(map(_DATE_LIKE.fullmatch, texts))
        try:
            found = self._of_periods(texts) or self._of_stamps(texts, values)
            if not found:
                _refuse_strays(texts)
        except UnreadableError as error:
            if not plain:
                raise
            found = []
            odd = labels.show(values[error.place])
            warn(DataWarning(f"The time {odd} of {self.name} {error.problem}, so all stay text."))
        if plain and self.like is None and all(isinstance(value, str) for value in values):
            found = [each for each in found if absent_periods(each.times.unique()) < np.inf]
        return self._best(found) if found else pd.Index(values, dtype=object)

    def _of_short_years(self, texts: Sequence[str]) -> Iterator[_Reading]:
        if "00" in texts and all(len(text) == 2 and text.isdigit() for text in texts):
            yield _Reading(pd.Index(full_years(texts, self._year)), _CENTURY_GUESSED)

    def _of_numbers(self, numbers: FloatArray | IntArray, dated: bool) -> Iterator[_Reading]:
        """Yield the readings, the likeliest first. `dated` says that dates were promised."""
        if not np.all(np.isfinite(numbers)):
            raise UnreadableError(int(np.argmax(np.isinf(numbers))), "is not finite")
        whole = bool(np.all(numbers % 1 == 0))
        if whole:
            yield from map(_Reading, coded.compact(numbers.astype(np.int64)))
        counts = [
            _Reading(dates, f"were taken for {count}")
            for dates, count in coded.counted(numbers.astype(float), self.from_1904)
        ]
        if coded.look_counted(numbers, dated):
            yield from counts
        yield _Reading(pd.Index(numbers.astype(np.int64) if whole else numbers))
        yield from map(_Reading, coded.within_years(numbers.astype(float)))
        yield from counts
        if not whole:
            return
        for dates, form in coded.rearranged(numbers.astype(np.int64)):
            if _is_dense(dates):
                yield _Reading(dates, f"were taken for {form}")

    def _of_periods(self, texts: Sequence[str]) -> list[_Reading]:
        found = [
            _with_century(times, added) for times, added in periods.readings(texts, self._year)
        ]
        if not found:
            found = [
                _Reading(months, "were taken for months with two-digit years")
                for months in periods.terse_months(texts, self._year)
                if _is_dense(months)
            ]
        if len(texts) > 3 and self._year is None:
            days = periods.absent_days(texts)
            if days < np.inf:
                return [each for each in found if absent_periods(each.times.unique()) < days]
        return found

    def _of_stamps(self, texts: Sequence[str], values: Sequence[Any]) -> list[_Reading]:
        parsed = [stamp for text in texts if (stamp := stamps.parse(text))]
        if len(parsed) < len(texts):
            return []
        found = [
            _with_century(times, added)
            for times, added in stamps.readings(parsed, self.dayfirst, self._year)
        ]
        converted = np.array([isinstance(value, datetime.date) for value in values])
        dates = found[0].times
        if converted.any() and not converted.all() and dates[converted].day.max() <= 12:
            # A spreadsheet of another country converts the dates it can, and swaps their parts.
            swapped = [
                date.replace(month=date.day, day=date.month) if cell else date
                for date, cell in zip(dates, converted, strict=True)
            ]
            assumed = "are partly text, and day and month were swapped back in the others"
            found.append(_Reading(pd.DatetimeIndex(swapped), assumed))
        return found

    @property
    def _year(self) -> int | None:
        return None if self.like is None else getattr(self.like[-1], "year", None)

    def _best(self, found: Iterable[_Reading]) -> pd.Index:
        """Take the reading that matches most times of `like`, then the one with fewest absent."""
        candidates = list(found)

        def faults(reading: _Reading) -> tuple[int, int, float]:
            times = reading.times.unique()
            return -len(times), -_shared(times, self.like), absent_periods(times)

        times, assumed = min(candidates, key=faults) if len(candidates) > 1 else candidates[0]
        if assumed:
            first = labels.show(times.min())
            last = labels.show(times.max())
            warn(
                DataWarning(f"The times of {self.name} {assumed}. They run from {first} to {last}.")
            )
        return times

    def _in_zone(
        self, codes: IntArray, times: pd.DatetimeIndex, series: IntArray | None
    ) -> tuple[IntArray, pd.Index]:
        zone = None if self.timezone is None else zones.read_zone(self.timezone)
        if times.tz is not None:
            return codes, times if zone is None else times.tz_convert(zone)
        if zone is None and self.like is not None:
            zone = getattr(self.like, "tz", None)
        elif zone is None:
            zone = zones.changing_clock(codes, times, series)
            if zone is not None:
                warn(
                    DataWarning(
                        f"The times of {self.name} skip or repeat an hour just where clocks change "
                        "for daylight saving, so they were read as local times by the rule of "
                        f"{zone}. If that is wrong, name their time zone with ",
                        Option("timezone") if self.fault else "tz_localize",
                        ".",
                    )
                )
        return (codes, times) if zone is None else zones.place_rows(codes, times, zone, series)


def is_time(text: str) -> bool:
    """Say whether a text has the form of a year, another period or a date."""
    return bool(periods.is_period(text) or stamps.parse(text))


def _factorize(values: Any) -> tuple[IntArray, pd.Index]:
    """Number the distinct labels, and hold them in the plainest index that pandas has for them."""
    values = values if isinstance(values, pd.Index | pd.Series) else pd.Index(values)
    if isinstance(values, pd.Index) and isinstance(values, _TIME_INDEX) and values.is_unique:
        return np.where(values.isna(), -1, np.arange(len(values))), values
    if values.dtype == object and len(values) and getattr(values.array[0], "tzinfo", None):
        values = pd.Index(values.tolist())  # Python takes a repeated hour for equal to itself.
    codes, distinct = labels.factorize(values)
    if not isinstance(distinct, _TIME_INDEX) and not (
        isinstance(distinct.dtype, np.dtype) and distinct.dtype.kind in "iuf"
    ):
        distinct = pd.Index(distinct.tolist(), tupleize_cols=False)
    return codes, distinct


def _merged(codes: IntArray, times: pd.Index) -> tuple[IntArray, pd.Index]:
    """Give one code to labels that spell the same time."""
    if times.is_unique:
        return codes, times
    merged, distinct = pd.factorize(times)
    return merged[codes], distinct


def _text(value: Any) -> str:
    return value.isoformat() if isinstance(value, datetime.date) else labels.key(value).lstrip("'")


def _with_century(times: pd.Index, added: bool) -> _Reading:
    unusual = added and getattr(times.min(), "year", times.min()) < USUAL_CENTURY
    return _Reading(times, _CENTURY_GUESSED if unusual else "")


def _is_dense(times: pd.Index) -> bool:
    return absent_periods(times.unique()) <= MOST_ABSENT * len(times)


def _shared(times: pd.Index, axis: pd.Index | None) -> int:
    """Count the times that lie on an axis, give or take the day on which a week is stamped."""
    if axis is None or type(times) is not type(axis) or axis.dtype == object:
        return 0
    if isinstance(axis, pd.DatetimeIndex):
        times = zones.local_clock(times).to_period("W")
        axis = zones.local_clock(axis).to_period("W")
    return int(times.isin(axis).sum())


def _refuse_strays(texts: Sequence[str]) -> None:
    """Refuse times with a few strays among them. Labels of which few are times are plain text."""
    numbers = np.array([bool(_NUMBER.fullmatch(text)) for text in texts])
    if numbers.mean() > 0.5:
        raise UnreadableError(int(numbers.argmin()), "is not a number, as the other times are")
    if periods.absent_days(texts) < np.inf:
        return
    forms = [re.sub(r"[^\W\d_]{3,}", "a", re.sub(r"\d+", "0", text)) for text in texts]
    timelike = np.array([is_time(text) for text in texts])
    if timelike.mean() > 0.5 or any(map(_DATE_LIKE.fullmatch, texts)):
        odd = np.array(forms) != pd.Series(forms).mode()[0]
        if timelike.all() and not odd.any():
            highest = max(texts, key=lambda text: re.findall(r"\d+", text)[-1].zfill(4))
            raise UnreadableError(list(texts).index(highest), "is no period that its year has")
        place = odd.argmax() if timelike.all() else timelike.argmin()
        raise UnreadableError(int(place), "is not a date like the others")
