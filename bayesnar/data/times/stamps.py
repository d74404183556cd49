"""Dates and times of day as they are typed. Where day and month could swap, nothing is guessed."""

import datetime
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesnar.data.times import zones
from bayesnar.data.times.periods import as_dates
from bayesnar.data.times.words import MONTHS, ONE_DAY, UnreadableError, full_years
from bayesnar.exceptions import Option

_ZONE = (
    r"(?:(?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?(?: [A-Z]{3,5}|\[[\w/+-]+\])?"
    r"|\(?(?:Z|[A-Z]{1,4}T|UTC|MES?Z|MSK|[A-Z]\w+(?:/[\w+-]+)+)\)?)"
)
_CLOCK = re.compile(
    r"(?:^|(?<=\d)T|[ _,]+(?:at )?|(?<=\d{4}):)(?P<hour>\d\d?)"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[AaPp]\.?[Mm]\b))"
    rf" ?(?P<half>[AaPp]\.?[Mm]\b\.?)? ?(?P<zone>{_ZONE})?(?= |$)"
)
# After a whole date, the clock may do without its colons or its minutes.
_BARE_CLOCK = re.compile(
    r"(?P<date>\d{8}|\d{1,4}[-/.]\d\d?[-/.]\d{1,4})(?:[T _](?P<hour>\d\d?)h?\.?"
    rf"(?P<minute>\d\d)?\.?(?P<second>\d\d)?)? ?(?P<zone>{_ZONE})?(?P<half>)"
)
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
# What a week is called before its date, and the end of a range of hours.
_AROUND = re.compile(
    r"^(week (of|ending|beginning|commencing|starting)|w/[ceb]) |(?<=:\d\d) [-–] \d\d?:\d\d$",
    re.IGNORECASE,
)
_FILLER = re.compile(
    r"(mon|tue|wed|thu|fri|sat|sun)(s|r|rs|day|sday|nesday|rsday|urday)?|st|nd|rd|th|of|de|x|年|月|日"
)

# Where the year, the month and the day stand among a date's three parts.
_YEAR_FIRST = (0, 1, 2)
_DAY_FIRST = (2, 1, 0)
_MONTH_FIRST = (2, 0, 1)


class Stamp(NamedTuple):
    """A date's three parts, their order if the spelling shows it, and the clock."""

    parts: tuple[str, ...]
    order: tuple[int, int, int] | None
    seconds: float
    zone: str


def parse(text: str) -> Stamp | None:
    """Take a date apart, or return None if it is none. Of a range, take the beginning."""
    text = re.split(r" (?:-|–|to) (?=\d+\D\d+\D\d)|(?<=-\d\d)/(?=\d{4}-)", text)[0]
    text = _AROUND.sub("", text)
    seconds = 0.0
    zone = ""
    if clock := _BARE_CLOCK.fullmatch(text):
        text = clock["date"]
    elif clock := _CLOCK.search(text):
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    if clock:
        hour = int(clock["hour"] or 0)
        minute = int(clock["minute"] or 0)
        if clock["half"] and hour <= 12:
            hour = hour % 12 + (12 if clock["half"][0] in "Pp" else 0)
        second = float((clock["second"] or "0").replace(",", "."))
        seconds = 3600 * hour + 60 * minute + second
        zone = clock["zone"] or ""
        if minute > 59 or second >= 61 or seconds > 24 * 3600:
            return None
    date = _date(text.strip())
    if date is None:
        return None
    parts, order = date
    return Stamp(parts=parts, order=order, seconds=seconds, zone=zone.strip("()"))


@lru_cache(maxsize=1024)
def _date(text: str) -> tuple[tuple[str, ...], tuple[int, int, int] | None] | None:
    if re.fullmatch(r"\d{8}", text):
        return (text[:4], text[4:6], text[6:]), _YEAR_FIRST
    if week := re.fullmatch(r"(\d{4})-?W(\d\d)-?([1-7])", text):
        try:
            text = datetime.date.fromisocalendar(*map(int, week.groups())).isoformat()
        except ValueError:
            return None
    words = re.findall(r"\d+|[^\W\d_]+", text.casefold())
    words = [word for word in words if not _FILLER.fullmatch(word)]
    named = [place for place, word in enumerate(words) if word in MONTHS]
    parts = tuple(str(MONTHS.get(word, word)) for word in words)
    if (
        len(parts) != 3
        or not all(part.isdecimal() for part in parts)
        or named not in ([], [0], [1])
    ):
        return None
    lengths = [len(part) for part in parts]
    if lengths[0] == 4 and max(lengths[1:]) <= 2:
        return parts, _YEAR_FIRST
    if max(lengths[:2]) > 2 or lengths[2] not in (2, 4):
        return None
    if not named:
        return parts, None
    return parts, _MONTH_FIRST if named == [0] else _DAY_FIRST


def plain_iso(texts: Sequence[str]) -> pd.DatetimeIndex | None:
    """Return the dates if all are in the commonest spelling, which pandas reads much faster."""
    if all(map(_PLAIN_ISO.fullmatch, texts)):
        dates = pd.to_datetime(list(texts), format="ISO8601", errors="coerce")
        return None if dates.hasnans else as_dates(dates)
    return None


def readings(
    stamps: Sequence[Stamp], dayfirst: bool | None, near: int | None
) -> Iterator[tuple[pd.Index, bool]]:
    """Yield the times that the stamps can mean, and whether a century was added."""
    open_places = [place for place, stamp in enumerate(stamps) if stamp.order is None]
    pairs = [(int(stamps[place].parts[0]), int(stamps[place].parts[1])) for place in open_places]
    orders = [_DAY_FIRST if dayfirst else _MONTH_FIRST]
    if dayfirst is None and pairs:
        if any(first > 12 for first, _ in pairs):
            orders = [_DAY_FIRST]
        elif all(second <= 12 for _, second in pairs):
            for place, (first, second) in zip(open_places, pairs, strict=True):
                if first != second:
                    problem = "could be day then month, or month then day"
                    raise UnreadableError(place, problem, Option("dayfirst"))
        if all(len(part) == 2 for place in open_places for part in stamps[place].parts):
            orders.append(_YEAR_FIRST)
    faults = []
    for order in orders:
        try:
            yield _assemble(stamps, order, near)
        except UnreadableError as fault:
            faults.append(fault)
    if len(faults) == len(orders):
        raise faults[0]


def _assemble(
    stamps: Sequence[Stamp], usual: tuple[int, int, int], near: int | None
) -> tuple[pd.Index, bool]:
    written, months, days = zip(
        *([stamp.parts[place] for place in stamp.order or usual] for stamp in stamps), strict=True
    )
    month = np.array(months, dtype=np.int64)
    day = np.array(days, dtype=np.int64)
    starts = ((full_years(written, near) - 1970) * 12 + month - 1).astype("M8[M]")
    dates = starts.astype("M8[D]") + (day - 1) * ONE_DAY
    bad = (month < 1) | (month > 12) | (dates.astype("M8[M]") != starts)
    if bad.any():
        raise UnreadableError(int(bad.argmax()), "is not a date")
    clock = np.round([1e6 * stamp.seconds for stamp in stamps]).astype(np.int64).astype("m8[us]")
    times = zones.attach(as_dates(dates + clock), [stamp.zone for stamp in stamps])
    return times, min(map(len, written)) == 2
