"""A column of years that do not begin with the first month or week that stands beside them."""

import calendar
import re
from typing import Any

import numpy as np

from bayesnar.data.labels import show
from bayesnar.exceptions import DataWarning, warn

_FISCAL = re.compile(r"fy|.*(fiscal|financial|water|school|crop|season).*", re.IGNORECASE)


def calendar_years(
    years: list[str], numbers: list[int], part: str, heading: Any, named: bool
) -> list[str]:
    """Return the year to which each month or week belongs, as the order of the rows shows it.

    `part` is "month" or "week", and `named` says that the months are written by name.
    """
    begun = [re.search(r"\d{4}", year) for year in years]
    if len(years) < 3 or None in begun:
        return years
    written = np.array([[int(year[0]) for year in begun if year], numbers]).T
    pairs = np.array(list(dict.fromkeys(map(tuple, written.tolist()))))
    pairs = pairs[::-1] if np.sum(np.diff(pairs[:, 1]) == -1) > len(pairs) / 2 else pairs
    in_order = np.sum(np.diff(pairs[:, 1]) == 1) > 0.75 * (len(pairs) - 1)
    if part == "week":
        moves = _stray_weeks(pairs) if in_order else {}
    else:
        start = _first_month(pairs) if in_order else None
        moves = {(year, month): 1 for year, month in pairs.tolist() if month < (start or 1)}
        fiscal = _FISCAL.fullmatch(str(heading)) or re.search(r"\d[-/]\d", years[0])
        if moves:
            warn(
                DataWarning(
                    f"The year in {show(heading)} changes in {calendar.month_name[start or 1]}, "
                    "so it was read as a fiscal year, named after the year in which it begins."
                )
            )
        elif fiscal and named:
            warn(
                DataWarning(
                    f"The years in {show(heading)} look fiscal, but were read as January to "
                    "December. If they begin in another month, sort the rows by time."
                )
            )
    if not moves:
        return years
    return [str(year + moves.get((year, number), 0)) for year, number in written.tolist()]


def _first_month(pairs: Any) -> int | None:
    """Return the month with which each new year follows on the last, if it is always the same."""
    steps = np.diff(pairs, axis=0)
    follows = steps[:, 1] % 12 == 1
    starts = set(pairs[1:, 1][follows & (steps[:, 0] == 1)].tolist())
    passes_january = np.any(follows & (steps[:, 0] == 0) & (pairs[1:, 1] == 1))
    return starts.pop() if len(starts) == 1 and passes_january else None


def _stray_weeks(pairs: Any) -> dict[tuple[int, int], int]:
    """Return the weeks around New Year that bear their date's year, and how far off that is."""
    moves = {}
    rows = pairs.tolist()
    for before, (year, week), after in zip(rows, rows[1:], rows[2:], strict=False):
        if week == 1 and before[0] == year and before[1] >= 52 and after == [year + 1, 2]:
            moves[year, week] = 1
        elif week >= 52 and before == [year - 1, week - 1] and after == [year, 1]:
            moves[year, week] = -1
    return moves
