"""What every spelling of time shares: names of periods, years of two digits, and the fault."""

import datetime
from collections.abc import Sequence

import numpy as np

from bayesnar.exceptions import Option
from bayesnar.support.arrays import IntArray

# English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"  # Juin or juillet.
}

QUARTERS = {
    name: number
    for names in ("i ii iii iv", "jan-mar apr-jun jul-sep oct-dec")
    for number, name in enumerate(names.split(), 1)
}

MOST_ABSENT = 0.15
"""A warning comes when this share of an axis is absent. Holidays take about 4% of working days."""
FIRST_YEAR = 1600
LAST_YEAR = 2200
"""A bare number is taken for a year only within this range."""
USUAL_CENTURY = 1969
"""Other programs read 69 to 99 as in the last century. Earlier years rest on today's date."""
_YEARS_AHEAD = 5
ONE_DAY = np.timedelta64(1, "D")


class UnreadableError(Exception):
    """The label at `place` has a `problem`, which `option` settles if there is one."""

    def __init__(self, place: int, problem: str, option: Option | None = None) -> None:
        super().__init__(place, problem, option)
        self.place = place
        self.problem = problem
        self.option = option


def are_many(absent: int, periods: int) -> bool:
    """Say whether so many absent periods deserve a warning. One or two never do."""
    return absent >= max(MOST_ABSENT * periods, 3)


def full_years(written: Sequence[str], near: int | None = None) -> IntArray:
    """Return years as numbers. Those of two digits run on as one stretch, through 99 to 00.

    The stretch lies closest to the year `near`, or else as late as it can without beginning in
    the future.
    """
    years = np.array([int(year) for year in written], dtype=np.int64)
    short = np.array([len(year) <= 2 for year in written], dtype=bool)
    if not short.any():
        return years
    today = datetime.date.today().year
    distinct = np.unique(years[short])
    before = np.diff(distinct, prepend=distinct[-1] - 100)
    start = distinct[before.argmax()] if len(distinct) < 100 else (today + 1) % 100
    since = (years[short] - start) % 100
    if near is None and not short.all():
        near = int(np.median(years[~short]))
    if near is None:
        latest = min(today, today + _YEARS_AHEAD - since.max())
    else:
        latest = near + 50 - since.max() // 2
    years[short] = latest - (latest - start) % 100 + since
    return years
