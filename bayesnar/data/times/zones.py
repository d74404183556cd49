"""Time zones: offsets and names in text, and the two days a year on which clocks change."""

import datetime
import re
import zoneinfo
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data.times.words import UnreadableError
from bayesnar.exceptions import InputError
from bayesnar.support.arrays import BoolArray, IntArray

_NAMES_BY_HOURS_EAST = {
    -10: "HST",
    -9: "AKST",
    -8: "PST AKDT",
    -7: "MST PDT",
    -6: "MDT",
    -5: "EST CDT",
    -4: "EDT",
    -3.5: "NST",
    -3: "ADT BRT",
    -2.5: "NDT",
    -2: "BRST",
    0: "Z UT UTC GMT WET",
    1: "BST WEST CET MET MEZ WAT",
    2: "CEST MEST MESZ EET SAST",
    3: "EEST MSK EAT IDT",
    8: "HKT SGT AWST",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
_HOURS_EAST = {
    name: hours for hours, names in _NAMES_BY_HOURS_EAST.items() for name in names.split()
}
# These names serve several countries. The name of the other season tells which is meant.
_BESIDE = {("CST", "CDT"): -6, ("AST", "ADT"): -4, ("IST", "GMT"): 1, ("IST", "IDT"): 2}

# One zone for each widespread rule of summer time, and then those that differ only in offset.
_RULES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_COMMON = (*_RULES, "America/Chicago", "America/Denver", "America/Los_Angeles")
_HOUR = np.timedelta64(1, "h")


def read_zone(name: Any) -> datetime.tzinfo:
    """Return the zone that a user names."""
    try:
        return name if isinstance(name, datetime.tzinfo) else zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(f"There is no time zone {name!r}. Name one as 'Europe/Rome'.") from None


def local_clock(times: pd.Index) -> pd.Index:
    """Return zoned times as the clock on the wall shows them, and other times as they are."""
    return times.tz_localize(None) if getattr(times, "tz", None) is not None else times


def localise(clock: pd.DatetimeIndex, zone: Any, summer: Any = True) -> pd.DatetimeIndex:
    """Place local times in a zone. `summer` picks among two; one that is skipped moves forward."""
    if zone is None:
        return clock
    summer = np.broadcast_to(summer, len(clock)).copy()
    return clock.tz_localize(zone, ambiguous=summer, nonexistent=pd.Timedelta(hours=1))


def attach(clock: pd.DatetimeIndex, written: Sequence[str]) -> pd.DatetimeIndex:
    """Return the instants of local times and the zones written after them, on their own clock."""
    names = set(written)
    if names == {""}:
        return clock
    if "" in names:
        place = next(i for i, name in enumerate(written) if bool(name) != bool(written[0]))
        raise UnreadableError(place, "differs from the first date in having a time zone")
    hours = {name: _hours_east(name, names) for name in names}
    region = re.search(r"[A-Z]\w+(/[\w+-]+)+", written[0])
    if unknown := [name for name in names if hours[name] is None]:
        if len(names) > 1:
            raise UnreadableError(written.index(unknown[0]), "is in a time zone that is not known")
        return localise(clock, read_zone(region[0])) if region else clock
    offsets = pd.to_timedelta([hours[name] for name in written], unit="h").as_unit(clock.unit)
    instants = (clock - offsets).tz_localize("UTC")
    if region:
        return instants.tz_convert(read_zone(region[0]))
    if offsets.nunique() > 1 and (zone := _zone_showing(instants, clock)):
        return instants.tz_convert(zone)
    return instants.tz_convert(datetime.timezone(offsets[instants.argmax()]))


def _hours_east(name: str, others: set[str]) -> float | None:
    if found := re.search(r"([-+])(\d\d?):?(\d\d)?(?!\d)", name):
        hours = int(found[2]) + int(found[3] or 0) / 60
        if hours >= 24:
            return None
        return -hours if found[1] == "-" else hours
    paired = (_BESIDE[name, other] for other in others if (name, other) in _BESIDE)
    return next(paired, _HOURS_EAST.get(name))


def _zone_showing(instants: pd.DatetimeIndex, clock: pd.DatetimeIndex) -> Any:
    """Return a zone whose clocks show these times, so that they can run on past the data."""

    def names() -> Iterator[str]:
        yield from _COMMON
        yield from sorted(name for name in zoneinfo.available_timezones() if "/" in name)

    few = slice(None, None, len(clock) // 20 + 1)
    for zone in map(zoneinfo.ZoneInfo, names()):
        if not local_clock(instants[few].tz_convert(zone)).equals(clock[few]):
            continue  # A few times rule out most zones quickly.
        if local_clock(instants.tz_convert(zone)).equals(clock):
            return zone
    return None


def place_rows(
    codes: IntArray, clock: pd.DatetimeIndex, zone: Any, series: IntArray | None
) -> tuple[IntArray, pd.DatetimeIndex]:
    """Put rows of local times in a zone. Of a repeated hour, each series has summer time first."""
    summer = localise(clock, zone)
    winter = localise(clock, zone, summer=False)
    twice = np.asarray(summer != winter)
    rows = np.flatnonzero(twice[codes])
    newest_first = clock[codes[0]] > clock[codes[-1]]
    later = rows[_repeats(rows, codes, series, "last" if newest_first else "first")]
    codes = codes.astype(np.int64)
    winter_codes, added = pd.factorize(codes[later])
    codes[later] = len(clock) + winter_codes
    return codes, summer.append(winter[added])


def _repeats(rows: IntArray, codes: IntArray, series: IntArray | None, keep: str) -> BoolArray:
    pairs = pd.DataFrame({"time": codes[rows], "series": 0 if series is None else series[rows]})
    return np.asarray(pairs.duplicated(keep=keep))


def changing_clock(codes: IntArray, clock: pd.DatetimeIndex, series: IntArray | None) -> Any:
    """Return a zone whose summer time explains the hours that are skipped or repeated, if any."""
    ordered = clock.sort_values()
    spacings = np.diff(ordered.to_numpy())
    if len(spacings) < 3:
        return None
    step = np.median(spacings)
    if step > _HOUR:
        return None
    at_night = np.asarray((clock.day_of_week == 6) & (clock.hour < 4))
    rows = np.flatnonzero(at_night[codes])
    repeated = clock[np.unique(codes[rows[_repeats(rows, codes, series, "first")]])]
    skipped = ordered[:-1][spacings == step + _HOUR] + step
    skipped = skipped[(skipped.day_of_week == 6) & (skipped.hour < 4)]
    if repeated.empty and skipped.empty:
        return None
    for zone in map(zoneinfo.ZoneInfo, _RULES):
        absent, double = _irregular(clock[at_night], zone)
        explained = _irregular(repeated, zone)[1].all() and not absent.any()
        evidence_for = len(repeated) + (1 if _irregular(skipped, zone)[0].any() else 0)
        # An hour that would be repeated in this zone, but is not here, speaks against it.
        evidence_against = 1 if double.sum() > len(repeated) else 0
        if explained and evidence_for > evidence_against:
            return zone
    return None


def _irregular(clock: pd.DatetimeIndex, zone: Any) -> tuple[BoolArray, BoolArray]:
    """Mark the local times that a zone skips, and those that it passes twice."""
    summer = localise(clock, zone)
    winter = localise(clock, zone, summer=False)
    return np.asarray(local_clock(summer) != clock), np.asarray(summer != winter)
