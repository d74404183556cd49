"""Numbers that stand for dates: 201009, 2011.3, 20200319, or a spreadsheet's count of days."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesnar.data.times import periods
from bayesnar.data.times.words import FIRST_YEAR, LAST_YEAR, full_years
from bayesnar.support.arrays import FloatArray, IntArray

_SPREADSHEET_DAYS = 10_000, 73_000  # 1927 to 2099
# Smaller counts of days may be those of R or Stata, and larger ones astronomers'.
_LIKELY_DAYS = 30_000, 50_000
_UNIX_SECONDS = 3e8, 4e9  # 1979 to 2096


def _are_years(years: FloatArray | IntArray) -> bool:
    return bool(years.min() >= FIRST_YEAR and years.max() < LAST_YEAR + 1)


def compact(numbers: IntArray) -> Iterator[pd.Index]:
    """Yield what whole numbers of six digits or more can mean, if they begin with a year."""
    for digits, makers in (
        (2, [periods.months, periods.weeks, periods.quarters]),
        (3, [periods.days_of_year]),
    ):
        years, parts = np.divmod(numbers, 10**digits)
        if _are_years(years) and parts.min() > 0:
            for make in makers:
                yield from make(years, parts)
    for digits in (0, 2, 4, 6):
        days, clock = np.divmod(numbers, 10**digits)
        if not _are_years(days // 10_000):
            continue
        dates = pd.to_datetime(days.astype(str), format="%Y%m%d", errors="coerce")
        hour, rest = np.divmod(clock * 10 ** (6 - digits), 10_000)
        minute, second = np.divmod(rest, 100)
        if not dates.hasnans and hour.max() <= 24 and max(minute.max(), second.max()) < 60:
            seconds = (3600 * hour + 60 * minute + second).astype("m8[s]")
            yield periods.as_dates(dates.to_numpy() + seconds)


def within_years(numbers: FloatArray) -> Iterator[pd.Index]:
    """Yield what 20111, 2011.4, 2017.09 and the rounded fraction 2017.083 can mean."""
    if np.all(numbers % 1 == 0):
        if _are_years(numbers // 10):
            yield from periods.quarters(*np.divmod(numbers.astype(np.int64), 10))
        return
    if not _are_years(numbers):
        return
    years = numbers.astype(np.int64)
    fractions = numbers % 1
    for scale, makers in ((10, [periods.quarters]), (100, [periods.months, periods.weeks])):
        parts = np.round(scale * fractions)
        if np.allclose(parts, scale * fractions, rtol=0, atol=0.02) and parts.min() > 0:
            for make in makers:
                yield from make(years, parts.astype(np.int64))
    for middle in (0.0, 0.5):  # Climate records stamp the middle of each month.
        parts = np.round(12 * fractions - middle)
        if np.allclose(parts, 12 * fractions - middle, rtol=0, atol=0.1):
            yield from periods.months(years, parts.astype(np.int64) + 1)
    if np.allclose(np.round(52 * numbers), 52 * numbers, rtol=0, atol=0.03):
        yield pd.Index(np.round(52 * numbers) / 52)


def rearranged(numbers: IntArray) -> Iterator[tuple[pd.Index, str]]:
    """Yield the dates of digits that do not begin with a whole year, and name their form."""
    distinct = np.unique(numbers)
    # Numbers that count on evenly are never such dates, so most axes are spared the trial.
    if distinct[0] < 0 or distinct[-1] >= 10**8 or len(np.unique(np.diff(distinct))) < 2:
        return
    for form in ("yymm", "mmyyyy", "yymmdd", "ddmmyy", "mmddyy", "ddmmyyyy", "mmddyyyy"):
        if not 10 ** (len(form) - 2) <= distinct[-1] < 10 ** len(form):
            continue
        year, month, day = (_digits(numbers, form, letter) for letter in "ymd")
        year = year if "yyyy" in form else full_years(year.astype(str).tolist())
        parts = {"year": year, "month": month, "day": day if "d" in form else 1}
        dates = pd.to_datetime(pd.DataFrame(parts), errors="coerce")
        if _are_years(year) and month.max() <= 12 and not dates.hasnans:
            yield periods.as_dates(dates), f"dates of the form {form.upper()}"


def _digits(numbers: IntArray, form: str, letter: str) -> IntArray:
    return numbers // 10 ** (len(form) - 1 - form.rfind(letter)) % 10 ** form.count(letter)


def look_counted(numbers: FloatArray | IntArray, dated: bool) -> bool:
    """Say whether evenly spaced numbers are more likely a count of days or seconds than labels.

    `dated` says that their column's name promises dates.
    """
    with_clock = np.any(numbers % 1) and numbers.max() < _LIKELY_DAYS[1]
    return bool((dated or with_clock) and numbers.min() >= _LIKELY_DAYS[0])


def counted(numbers: FloatArray, from_1904: bool) -> Iterator[tuple[pd.Index, str]]:
    """Yield the dates that counts from a fixed day stand for, with the name of the count."""
    if _SPREADSHEET_DAYS[0] < numbers.min() and numbers.max() < _SPREADSHEET_DAYS[1]:
        minutes = np.round(numbers * 24 * 60).astype(np.int64).astype("m8[m]")
        zero = np.datetime64("1904-01-01" if from_1904 else "1899-12-30", "m")
        yield periods.as_dates(zero + minutes), "a spreadsheet's serial dates"
    for unit, scale in (("s", 1), ("ms", 1000)):
        if _UNIX_SECONDS[0] < numbers.min() / scale and numbers.max() / scale < _UNIX_SECONDS[1]:
            yield periods.as_dates(numbers.astype(np.int64).astype(f"M8[{unit}]")), "Unix times"
