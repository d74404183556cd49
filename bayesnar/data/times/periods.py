"""Years, half-years, quarters, months and weeks, from their parts or their usual spellings.

Years are numbers and quarters are periods. The others are the dates on which they begin.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data.times.words import FIRST_YEAR, LAST_YEAR, MONTHS, ONE_DAY, QUARTERS, full_years
from bayesnar.support.arrays import IntArray

Maker = Callable[[IntArray, IntArray], Iterator[pd.Index]]
"""From years and numbers within them to the times that they can mean, which may be none."""

# A week 1 is the one that begins on this weekday and holds this day of January.
_ISO = ("Mon", 4)
_CDC = ("Sun", 4)
_FIRST_MONDAY = ("Mon", 7)
_FIRST_SUNDAY = ("Sun", 7)


def as_dates(values: Any) -> pd.DatetimeIndex:
    """Return NumPy dates of any unit as an index of the unit that holds every century."""
    return pd.DatetimeIndex(np.asarray(values).astype("M8[us]"))


def _within(numbers: IntArray, last: int) -> bool:
    return bool(np.all((numbers >= 1) & (numbers <= last)))


def _first_days(years: IntArray, months: Any = 1) -> Any:
    return ((years - 1970) * 12 + months - 1).astype("M8[M]").astype("M8[D]")


def halves(years: IntArray, numbers: IntArray) -> Iterator[pd.Index]:
    """Yield the first days of half-years."""
    if _within(numbers, 2):
        yield as_dates(_first_days(years, 6 * numbers - 5))


def quarters(years: IntArray, numbers: IntArray) -> Iterator[pd.Index]:
    """Yield quarters."""
    if _within(numbers, 4):
        yield pd.PeriodIndex.from_ordinals((years - 1970) * 4 + numbers - 1, freq="Q")


def months(years: IntArray, numbers: IntArray) -> Iterator[pd.Index]:
    """Yield the first days of months."""
    if _within(numbers, 12):
        yield as_dates(_first_days(years, numbers))


def weeks(years: IntArray, numbers: IntArray, systems: Any = (_ISO, _CDC)) -> Iterator[pd.Index]:
    """Yield the first days of weeks, by each numbering that has a week 53 in the right years."""

    def numbered(*systems: tuple[str, int]) -> Iterator[pd.Index]:
        for weekday, day in systems:
            first, following = (
                np.busday_offset(_first_days(each) + (day - 1) * ONE_DAY, 0, "backward", weekday)
                for each in (years, years + 1)
            )
            starts = first + 7 * (numbers - 1) * ONE_DAY
            lowest = 1 if day == 4 else 0  # The days before a first Monday or Sunday are week 0.
            if np.all(starts < following) and np.all(numbers >= lowest):
                yield as_dates(starts)

    yield from list(numbered(*systems)) or numbered(_FIRST_MONDAY, _FIRST_SUNDAY)


def iso_weeks(years: IntArray, numbers: IntArray) -> Iterator[pd.Index]:
    """Yield weeks as ISO 8601 numbers them, unless their weeks 53 rule that out."""
    yield from list(weeks(years, numbers))[:1]


def _cdc_weeks(years: IntArray, numbers: IntArray) -> Iterator[pd.Index]:
    yield from list(weeks(years, numbers, (_CDC, _ISO)))[:1]


def _thirds(years: IntArray, numbers: IntArray) -> Iterator[pd.Index]:
    if _within(numbers, 3):
        yield as_dates(_first_days(years, 4 * numbers - 3))


def days_of_year(years: IntArray, numbers: IntArray) -> Iterator[pd.Index]:
    """Yield days that are counted from the first of January."""
    days = _first_days(years) + (numbers - 1) * ONE_DAY
    if _within(numbers, 366) and np.all(days < _first_days(years + 1)):
        yield as_dates(days)


def _years(years: IntArray, _: IntArray) -> Iterator[pd.Index]:
    yield pd.Index(years)


def _split_years(years: IntArray, ends: IntArray) -> Iterator[pd.Index]:
    """Yield the first year of spans such as 1981-82."""
    if np.all((years + 1) % 100 == ends % 100):
        yield pd.Index(years)


_GAP = r"[-_/:., ]*"
_YEAR = r"(?:fy ?|[xyf])?(?P<year>\d{4})"
_ANY_YEAR = r"(?:fy ?|x)?'?(?P<year>\d{4}|\d\d)(?:[-/](?:\d\d){1,2}(?=\D|$))?"
_NAME = r"(?P<part>[^\W\d_]{3,10})"
_QUARTER = rf"q?(?P<part>{'|'.join(QUARTERS)})"
_SHORT_YEAR = r"(?P<year>\d\d)"
_SPAN = r"(?:[fs]y ?)?(?P<year>\d{4}|\d\d) ?[-/_] ?(?P<part>\d{4}|\d\d)"


def _marked(mark: str, after: str | None = None) -> tuple[str, ...]:
    """Return the patterns of a year and a marked number, as in 2020Q1, Q1 2020 and 1Q20."""
    number = r"(?P<part>\d{1,3})"
    return (
        rf"{_ANY_YEAR}{_GAP}(?:{mark}){_GAP}{number}",
        rf"(?:{mark}){_GAP}(?P<part>\d\d?)(?:[-_/:., ]+|(?=fy|')){_ANY_YEAR}",
        rf"(?P<part>\d)(?:st|nd|rd|th|\.)? ?(?:{after or mark}){_GAP}{_ANY_YEAR}",
        rf"{_YEAR}[-_/:., ]+(?P<part>\d)(?:st|nd|rd|th|\.)? ?(?:{after or mark})",
    )


# In order of preference. Each spelling has its patterns, and the kinds of period it may stand for.
_SPELLINGS: list[tuple[Sequence[str], Sequence[Maker]]] = [
    (
        [
            r"(?:yr|year|cy|[xyfa])?[ _]?(?P<year>\d{4})"
            r"(?: ?\[yr\d{4}\]|-?a1?| ?\*| ?\(?[per]\)?)?",
            r"fy ?'?(?P<year>\d{4}|\d\d)",
        ],
        [_years],
    ),
    ([_SPAN], [_split_years]),
    (_marked("t"), [quarters, _thirds]),  # The first in French, and the second in SDMX.
    (_marked("q|qtr|quarter|quartal|k|kv|t|trimestre"), [quarters]),
    ([rf"{_YEAR}{_GAP}{_QUARTER}", rf"{_QUARTER}{_GAP}{_YEAR}"], [quarters]),
    (_marked("h|s|b|half|semester"), [halves]),
    ([*_marked("m|mm|month|p"), rf"{_YEAR}年(?P<part>\d\d?)月"], [months]),
    ([r"(?P<year>\d{4})-w(?P<part>\d\d)"], [iso_weeks]),
    (_marked("ew"), [_cdc_weeks]),
    (_marked("w|wk|kw|cw|week"), [weeks]),
    (_marked("d|doy"), [days_of_year]),
    (
        [rf"{_NAME}{_GAP}'?(?P<year>\d{{4}}|\d\d)", rf"{_YEAR}{_GAP}{_NAME}\.?"],
        [months],
    ),
    (
        [rf"{_YEAR}[-_/:. ]+(?P<part>\d{{1,3}})", r"(?P<part>\d\d?)[-_/. ]+(?P<year>\d{4})"],
        [months, quarters, weeks, days_of_year],
    ),
]
_COMPILED = [([re.compile(each) for each in forms], makers) for forms, makers in _SPELLINGS]
_TERSE_MONTHS = [
    re.compile(form)
    for form in (
        rf"(?P<part>\d\d?)[-/]{_SHORT_YEAR}",
        rf"{_SHORT_YEAR}[-/](?P<part>\d\d)",
        rf"{_SHORT_YEAR}[-/ ]{_NAME}",
    )
]


def _parts(text: str, patterns: Sequence[re.Pattern[str]]) -> tuple[str, int] | None:
    """Return the year as it is written, and the number within it."""
    for pattern in patterns:
        if found := pattern.fullmatch(text.casefold().replace("–", "-")):
            year = found["year"]
            part = found.groupdict().get("part", "0")
            number = int(part) if part.isdigit() else MONTHS.get(part, QUARTERS.get(part))
            if number is not None and (len(year) == 2 or FIRST_YEAR <= int(year) <= LAST_YEAR):
                return year, number
    return None


def is_period(text: str) -> bool:
    """Say whether a text has the form of a period."""
    for patterns, makers in _COMPILED:
        if found := _parts(text, patterns):
            year, number = found
            if makers != [_split_years] or (int(year) + 1) % 100 == number % 100:
                return True
    return False


def _all_parts(
    texts: Sequence[str], patterns: Sequence[re.Pattern[str]]
) -> tuple[list[str], IntArray] | None:
    """Return the written years and the numbers within them, if every text fits."""
    parts = list(takewhile(bool, (_parts(text, patterns) for text in texts)))
    if len(parts) < len(texts):
        return None
    written, numbers = zip(*filter(None, parts), strict=True)
    return list(written), np.array(numbers)


def readings(texts: Sequence[str], near: int | None) -> Iterator[tuple[pd.Index, bool]]:
    """Yield what the texts can mean in the first spelling that fits, and if a century was added."""
    for patterns, makers in _COMPILED:
        parts = _all_parts(texts, patterns)
        if parts is None:
            continue
        written, numbers = parts
        years = full_years(written, near)
        short = min(map(len, written)) == 2
        found = [each for make in makers for each in make(years, numbers)]
        yield from ((each, short) for each in found)
        # A single 2011-12 may as well be December.
        if found and len(texts) > 1:
            return


def terse_months(texts: Sequence[str], near: int | None) -> Iterator[pd.Index]:
    """Yield the months that 03/15, 15-03 and 15-Mar can mean. Much else is spelled alike."""
    for pattern in _TERSE_MONTHS:
        if parts := _all_parts(texts, [pattern]):
            yield from months(full_years(parts[0], near), parts[1])


def absent_days(texts: Sequence[str]) -> float:
    """Return how many days are absent if texts such as Mar-15 are days without their year."""
    fewest = np.inf
    for form in (rf"{_NAME}{_GAP}{_SHORT_YEAR}", *_TERSE_MONTHS):
        if parts := _all_parts(texts, [re.compile(form)]):
            days = np.array(parts[0], dtype=np.int64)
            month = parts[1]
            if _within(days, 31) and _within(month, 12):
                in_year = np.unique(_first_days(np.array(2000), month).astype(np.int64) + days)
                longest_jump = np.diff(in_year, append=in_year[0] + 366).max()
                fewest = min(fewest, 367 - longest_jump - len(in_year))
    return fewest
