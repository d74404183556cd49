"""Dates as they are typed. Where day and month could be swapped, nothing is guessed."""

import datetime
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data.tables.table import Table, text_label
from bayesnar.data.timeline import as_times
from bayesnar.exceptions import InputError

_YEAR_LAST = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d{2})((?:[ T,].*)?)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.M](\d{1,2})(?:[-/.](\d{1,2})((?:[ T].*)?))?")
_MONTH_YEAR = re.compile(r"(\d{1,2})[-/](\d{4})")
_COMPACT = re.compile(r"((?:1[89]|2[01])\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])|Q([1-4])[- ](\d{4})", re.IGNORECASE)
_MONTH_NAME = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?")


def read_times(table: Table, column: int, dayfirst: bool | None) -> pd.Index:
    """Return a column as dates, quarters or numbers."""
    codes, distinct = pd.factorize(table.cells[:, column])

    def fault(place: int, problem: str) -> InputError:
        return table.fault(int(np.argmax(codes == place)), column, problem)

    texts = [
        each.isoformat() if isinstance(each, datetime.date) else text_label(each)
        for each in distinct
    ]
    if all(quarters := [_QUARTER.fullmatch(text) for text in texts]):
        spelled = [f"{m[1] or m[4]}Q{m[2] or m[3]}" for m in quarters if m]
        return as_times(spelled, str(table.path))[codes]
    compact = [_COMPACT.fullmatch(text) for text in texts]
    if all(compact):
        texts = [f"{m[1]}-{m[2]}-{m[3] or 1}" for m in compact if m]
    numeric = [bool(_NUMBER.fullmatch(text)) for text in texts]
    if all(numeric) and not _are_months(texts):
        return as_times([text.replace(",", ".") for text in texts], str(table.path))[codes]
    if np.mean(numeric) > 0.5 and not all(numeric):
        raise fault(
            numeric.index(False), "is not a number, as the other times are. Mend or remove the line"
        )

    swappable = [
        (place, m) for place, text in enumerate(texts) if (m := _YEAR_LAST.fullmatch(text))
    ]
    if swappable and dayfirst is None:
        dayfirst = any(int(m[1]) > 12 for _, m in swappable)
        if not dayfirst and all(int(m[2]) <= 12 for _, m in swappable):
            place = next((place for place, m in swappable if int(m[1]) != int(m[2])), None)
            if place is not None:
                raise fault(
                    place, "could be day then month, or month then day. Say which with dayfirst="
                )
    dates = [_date(text, dayfirst) for text in texts]
    if None in dates:
        raise fault(
            dates.index(None),
            "is not a date. Mend or remove the line; 2020-03-19 is the safest spelling",
        )
    zoned = [each.tz is not None for each in dates]
    if any(zoned) and not all(zoned):
        raise fault(zoned.index(not zoned[0]), "differs from the first date in having a time zone")
    return as_times(_on_the_clock(dates), str(table.path))[codes]


def _are_months(texts: list[str]) -> bool:
    return all(re.fullmatch(r"\d{4}\.(0[1-9]|1[0-2])", text) for text in texts)


def _on_the_clock(dates: list[Any]) -> list[Any]:
    """Drop the zone from dates at one local time of day, which summer time would make uneven."""
    if len({each.time() for each in dates}) == 1:
        return [each.tz_localize(None) for each in dates]
    return dates


def _date(text: str, dayfirst: bool | None) -> Any:
    if m := _YEAR_LAST.fullmatch(text):
        day, month = (m[1], m[2]) if dayfirst else (m[2], m[1])
        year = m[3] if len(m[3]) == 4 else datetime.datetime.strptime(m[3], "%y").year
        text = f"{year}-{month:0>2}-{day:0>2}{m[4].lstrip(',')}"
    elif m := _YEAR_FIRST.fullmatch(text):
        text = f"{m[1]}-{m[2]:0>2}-{m[3] or 1:0>2}{m[4] or ''}"
    elif m := _MONTH_YEAR.fullmatch(text):
        text = f"{m[2]}-{m[1]:0>2}-01"
    elif m := re.fullmatch(r"([A-Za-z]{3})-(\d\d)", text):
        text = f"1 {m[1]} {datetime.datetime.strptime(m[2], '%y').year}"
    elif not _MONTH_NAME.search(text):
        return None
    if (m := re.match(r"\d{4}-(\d\d)", text)) and int(m[1]) > 12:
        return None  # pandas would swap month and day.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            date = pd.Timestamp(text)
    except (ValueError, OverflowError):
        return None
    return date if date.year > 1000 else None
