"""Find the columns that hold a table's time, and join a time that is spread over several."""

import datetime
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import labels
from bayesnar.data.times import stamps
from bayesnar.data.times.words import MONTHS, QUARTERS, USUAL_CENTURY, full_years
from bayesnar.data.times.years import calendar_years
from bayesnar.exceptions import DataWarning, InputError, warn

_HEADINGS = {
    "time": "time datetime timestamp timeperiod period zeit fecha",
    "date": "date datum data",
    "day": "day dd dy tag giorno jour dia",
    "week": "week wk epiweek mmwrweek isoweek yearweek woche kw semaine semana settimana",
    "month": "month mm mo mon yearmonth monat mois mes mese",
    "quarter": "quarter qtr quartal trimestre",
    "half": "half halfyear semester semestre halbjahr",
    "year": "year mmwryear epiyear yr yyyy yy fy jahr annee année ano año anno",
    "day of year": "doy dayofyear yday",
    "hour": "hour hr hh stunde heure hora ora uhrzeit",
    "minute": "minute",
}
_ROLES = {word: role for role, words in _HEADINGS.items() for word in words.split()}
TIME_NAMES = tuple(_ROLES)
_LARGEST = {"half": 2, "quarter": 4, "month": 12, "day": 31, "week": 53, "day of year": 366}
_LARGEST |= {"hour": 2400, "minute": 59}
_WITHIN_YEAR = ("half", "quarter", "month", "week")
_MARKS = {"h": "half", "q": "quarter", "m": "month", "w": "week"}
_BARE_PART = re.compile(r"\d{1,4}|\d\d?\.\d\d\.\d\d")
_CDC = re.compile(r"mmwr|cdc|\bepi.?(week|wk)", re.IGNORECASE)
_CLOCK = re.compile(r"\d\d?:\d\d.*|\d\d? ?[ap]m", re.IGNORECASE)


def _heading(name: Any) -> tuple[str | None, bool]:
    """Return what a column's name says that it holds, and whether that is its whole name."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).casefold())
    if "".join(words) in _ROLES and not re.search(r"\d", str(name)):
        return _ROLES["".join(words)], True
    english = [word for word in words if word in _HEADINGS or word in ("datetime", "timestamp")]
    return (_ROLES[english[0]] if english else None), False


def says_date(name: Any) -> bool:
    """Say whether a column's name promises dates, which "time" and "period" do not."""
    return _heading(name)[0] == "date" or str(name).casefold() in ("datetime", "timestamp")


def as_cdc_weeks(times: pd.Index, name: Any) -> pd.Index:
    """Mark weeks such as 202601 as the CDC's, which begin on Sunday, if their name says so."""
    if not _CDC.search(str(name)):
        return times
    weeks = [re.fullmatch(r"(\d{4})\D{0,6}(\d\d?)", labels.key(each)) for each in times]
    return pd.Index([f"{each[1]} ew {each[2]}" for each in weeks if each]) if all(weeks) else times


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):  # A spreadsheet holds 24:00 as a duration.
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return labels.key(cell).removesuffix(" 00:00:00")


def _number(text: str) -> int | None:
    """Return the number of a part such as 7, 07, Q3, week 12 or July."""
    if found := re.fullmatch(r"(?:[hqmw]|qtr|quarter|week|wk|kw)? ?(\d{1,4})", text.casefold()):
        return int(found[1])
    return MONTHS.get(text.casefold().rstrip("."), QUARTERS.get(text.casefold()))


def _role(name: Any, cells: Iterable[Any]) -> str | None:
    """Return the part of time that a column holds, "whole", or None if it holds no time."""
    heading, exact = _heading(name)
    texts = [text for cell in cells if not pd.isna(cell) and (text := _text(cell))]
    if not texts:
        return None

    def most(test: Callable[[str], Any]) -> bool:
        return bool(np.mean([bool(test(text)) for text in texts]) > 0.8)

    if most(_CLOCK.fullmatch):
        return "clock"
    if heading is None:
        return "whole" if most(lambda text: not text.isdigit() and stamps.parse(text)) else None
    if most(lambda text: text.casefold().rstrip(".") in MONTHS):
        return "month"
    for mark, role in _MARKS.items():
        if heading != "hour" and most(re.compile(rf"{mark}\d\d?", re.IGNORECASE).fullmatch):
            return role
    if heading == "year":
        return (
            "year"
            if most(re.compile(r"\D{0,3}(\d\d|\d{4})([-/]\d+)?").fullmatch) or exact
            else None
        )
    if heading in _LARGEST and most(
        lambda text: (number := _number(text)) is not None and number <= _LARGEST[heading]
    ):
        return heading
    if not most(re.compile(r"\d").search):
        return "name" if exact else None  # Such as the name of the weekday.
    return (
        "whole" if exact or most(re.compile(r".*\d{4}(?!\.\d).*|\d+/\d+/\d+").fullmatch) else None
    )


def find_columns(
    names: Sequence[Any], cells: Callable[[int], Iterable[Any]], candidates: Iterable[int]
) -> tuple[list[int], list[int]]:
    """Return the columns that make up the time, and those that only repeat parts of it."""
    roles = {place: _role(names[place], cells(place)) for place in candidates}

    def rank(place: int) -> tuple[bool, bool, int]:
        heading, exact = _heading(names[place])
        universal = re.search(r"gmt|utc", str(names[place]), re.IGNORECASE)
        return not exact, not universal, [*_HEADINGS, None].index(heading)

    first: dict[str | None, int] = {}
    for place in sorted(roles, key=rank):
        first.setdefault(roles[place], place)
    finer = [
        ["month", "day"],
        ["day of year"],
        ["week"],
        ["month"],
        ["quarter"],
        ["half"],
        ["part"],
        [],
    ]
    chain: list[str] = []
    _add_vague_part(roles, first, names, cells)
    # A column that is not named as a time counts only for want of any that is.
    if "whole" in first and ("year" not in first or _heading(names[first["whole"]])[0]):
        chain = ["whole"]
    elif "year" in first:
        chain = ["year", *next(parts for parts in finer if set(parts) <= set(first))]
    if not chain:
        named = [place for place in sorted(roles, key=rank) if roles[place] and not rank(place)[0]]
        return named[:1], []
    if chain[-1] in ("day", "day of year") or _are_days(cells(first[chain[-1]])):
        hours = [role for role in ("hour", "minute") if role in first and "hour" in first]
        chain += ["clock"] if "clock" in first else hours
    chosen = [first[role] for role in chain]
    spare = [place for place, role in roles.items() if role and place not in chosen]
    return chosen, spare


def _add_vague_part(
    roles: dict[int, str | None],
    first: dict[str | None, int],
    names: Sequence[Any],
    cells: Callable[[int], Iterable[Any]],
) -> None:
    """Take a column called time or period for a part, if it starts again in each year or day."""
    vague = first.get("whole")
    if vague is None or _heading(names[vague])[0] != "time":
        return
    texts = [_text(cell) for cell in cells(vague)]
    if not all(map(_BARE_PART.fullmatch, texts)):
        return
    dates = [place for place, role in roles.items() if role == "whole" and place != vague]
    outer = dates[0] if dates else first.get("year")
    if outer is None:
        return
    pairs = set(zip(cells(outer), texts, strict=False))
    if all(len(set(side)) < len(pairs) for side in zip(*pairs, strict=True)):
        del first["whole"]
        first |= {"whole": outer, "clock": vague} if dates else {"part": vague}


def _are_days(cells: Iterable[Any]) -> bool:
    found = [stamps.parse(_text(cell)) for cell in cells if not pd.isna(cell)]
    return any(found) and not any(stamp.seconds for stamp in found if stamp)


def join(columns: Sequence[pd.Series], names: Sequence[Any]) -> pd.Series:
    """Return one label for each row, spelled so that the reader of time knows it."""
    if len(columns) == 1:
        return columns[0]
    codes, texts = labels.combinations(columns, _text)
    roles = _roles_of_parts(names, texts)
    parts = dict(zip(roles, texts, strict=True))
    if "year" in parts and all(re.fullmatch(r"\d\d?", year) for year in parts["year"]):
        years = full_years(parts["year"])
        if years.min() < USUAL_CENTURY:
            warn(
                DataWarning(f"The years have two digits, and were taken to begin in {years.min()}.")
            )
        parts["year"] = list(map(str, years))
    for role in ("month", "week"):
        if role not in parts or "year" not in parts:
            continue
        numbers = [_number(text) or 0 for text in parts[role]]
        named = role == "month" and not parts[role][0][-1:].isdigit()
        heading = names[roles.index("year")]
        parts["year"] = calendar_years(
            parts["year"], numbers, part=role, heading=heading, named=named
        )
    hours = [_number(hour) or 0 for hour in parts.get("hour", [])]
    if max(hours, default=0) > 24:  # As in 0600 and 2330.
        parts["hour"] = [str(hour // 100) for hour in hours]
        parts["minute"] = [str(hour % 100) for hour in hours]
    spelled = [
        _spell(dict(zip(parts, row, strict=True))) for row in zip(*parts.values(), strict=True)
    ]
    merged, distinct = pd.factorize(np.array(spelled, dtype=object))
    if "week" in parts:
        distinct = as_cdc_weeks(pd.Index(distinct), names)
    return pd.Series(pd.Categorical.from_codes(np.where(codes < 0, -1, merged[codes]), distinct))


def _roles_of_parts(names: Sequence[Any], texts: Sequence[list[str]]) -> list[str]:
    """Say what each column holds: by its name, or else by its values and the column before."""
    roles: list[str] = []
    for name, column in zip(names, texts, strict=True):
        role = _role(name, column[:200])
        numbers = [_number(text) or 0 for text in column]
        if role == "whole" and roles[-1:] == ["year"] and 0 < max(numbers) <= 366:
            role = None
        if roles[-1:] in (["whole"], ["day"], ["day of year"]) and role not in ("clock", "year"):
            role = role if role in _LARGEST and role != "day" else "hour"
        elif role is None and all(re.fullmatch(r"\d{4}", text) for text in column):
            role = "year"
        elif role is None and roles[-1:] == ["year"]:
            short = len(names) > 2 and max(numbers) <= 12
            fitting = (each for each in _WITHIN_YEAR if max(numbers) <= _LARGEST[each])
            role = "month" if short else next(fitting, "day of year")
        elif role is None and roles:
            role = {"month": "day", "hour": "minute"}.get(roles[-1])
        roles.append(role or "whole")
    dates = set(roles) - {"clock", "hour", "minute"}
    known = [{"whole"}, {"year", "month", "day"}, {"year", "quarter", "month"}]
    known += [{"year", part} for part in (*_WITHIN_YEAR, "day of year", "day")]
    if len(set(roles)) < len(roles) or dates not in known:
        raise InputError(
            f"The columns {labels.listing(names)} do not add up to one time. Name a year with its "
            "quarter, month or week; a year, a month and a day; or a date and a time of day."
        )
    return roles


def _spell(parts: dict[str, str]) -> str:
    def number(role: str) -> Any:
        found = _number(parts[role])
        return parts[role] if found is None else found

    date = parts.get("whole") or parts.get("year", "")
    if "month" in parts:
        date += f"-{number('month')}-{number('day')}" if "day" in parts else f" M{number('month')}"
    elif role := next((each for each in _WITHIN_YEAR if each in parts), None):
        date += f" {role} {number(role)}"
    elif day := parts.get("day of year") or parts.get("day"):
        try:
            date = str(datetime.datetime.strptime(f"{date} {day}", "%Y %j").date())
        except ValueError:
            date += f" day {day}"
    if parts.get("hour", "").count(".") == 2:
        return f"{date} {parts['hour'].replace('.', ':')}"
    if "hour" in parts:
        return f"{date} {parts['hour']}:{parts.get('minute', '0'):0>2}"
    return f"{date} {parts['clock']}" if "clock" in parts else date
