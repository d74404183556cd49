"""Tell which columns of a file hold the time, the nodes and the values."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import labels
from bayesnar.data.times import columns
from bayesnar.data.times.reading import is_time
from bayesnar.data.times.words import MONTHS
from bayesnar.exceptions import InputError, Option
from bayesnar.io.tables.bulk import recoded
from bayesnar.io.tables.header_footer import fold, is_number
from bayesnar.io.tables.numbers import numeric_share
from bayesnar.io.tables.table import NODE_NAMES, Spelling, Table, text_label

VALUE_NAMES = ("value", "obs_value", "values", "sample measurement")
_REMARK_NAMES = re.compile(r".*(remark|comment|note|flag|status|source|bemerkung).*")
_COUNTER_NAMES = ("no", "nr", "id", "index", "row", "obs")
_STEM = re.compile(r"(\D*[^\W\d_])[ _.]?(\d+([-_ ]?[A-Za-z]?\d+)?)")
_QUARTERS = {f"q{number}": number for number in range(1, 5)}
# Of a very wide table, only so many columns at each end are searched for the time.
_SEARCHED = 30


def split_keys(table: Table) -> Table:
    """Give each key its own column, where Eurostat writes ``unit,geo\\TIME_PERIOD`` in one."""
    found = re.fullmatch(r"([^\\]+)\\time.*", table.header[0], re.IGNORECASE)
    if not found:
        return table
    names = found[1].split(",")
    packed = table.column(0)
    keys = {
        f"key {place}": recoded(packed, lambda cell, i=place: [*str(cell).split(","), *names][i])
        for place in range(len(names))
    }
    # In these files, whatever follows a value is its flags.
    values = table.cells.iloc[:, 1:].apply(
        lambda column: column if column.dtype.kind == "f" else recoded(column, _without_flags)
    )
    cells = pd.concat([pd.DataFrame(keys), values], axis=1)
    return replace(table, header=[*names, *table.header[1:]], cells=cells, levels=())


def _without_flags(cell: Any) -> Any:
    return re.sub(r"(?<=[\d:]) ?[a-zA-Z@|]+$", "", cell) if isinstance(cell, str) else cell


def select_rows(table: Table, where: Mapping[Any, Any]) -> Table:
    """Return the rows in which each column that `where` names has its value."""
    if not isinstance(where, Mapping):
        raise InputError(
            f"where must be a dict from a column to a value; got {labels.show(where)}."
        )
    for name, value in where.items():
        cells = recoded(table.key(table.require(name, [], "where")), Spelling([value]))
        chosen = recoded(cells, labels.key) == labels.key(value)
        if not chosen.any():
            raise InputError(
                f"No row of {table.path} has {labels.show(value)} in the column {name!r}, which "
                f"holds {labels.listing(cells.dropna().unique())}."
            )
        table = replace(table, cells=table.cells[chosen.to_numpy()])
    return table


def one_header(table: Table, value: Any) -> Table:
    """Reduce a header of several rows, such as prices over tickers, to the row that names nodes."""
    rows = [table.header, *(_filled_right(level) for level in table.levels)]
    if len(rows) == 1 or len(set(table.header)) == len(table.header):
        return table
    # The row that names the nodes is the one with most names, unless `value` is among them.
    measures = [row for row in rows if value is not None and fold(value) in map(fold, row[1:])]
    names = max((row for row in rows if row not in measures), key=lambda row: len(set(row[1:])))
    chosen = list(range(1, len(names)))
    if measures:
        chosen = [place for place in chosen if fold(measures[0][place]) == fold(value)]
    elif len(set(names[1:])) < len(chosen):
        other = max((row for row in rows if row is not names), key=lambda row: len(set(row[1:])))
        raise InputError(
            f"{table.path} has a header of several rows, with "
            f"{labels.listing(dict.fromkeys(other[1:]))} for each of "
            f"{labels.listing(dict.fromkeys(names[1:]))}. Choose one with ",
            Option("value"),
            ".",
        )
    first = next((row[0] for row in reversed(rows) if row[0]), "")
    return replace(table, header=[first, *names[1:]], levels=()).keep([0, *chosen])


def _filled_right(level: list[str]) -> list[str]:
    """Repeat each name over the empty cells that a merged cell leaves to its right."""
    names = pd.Series(level[1:], dtype=object)
    return [level[0], *names.where(names != "").ffill().fillna("")]


def without_stems(table: Table, spelling: Spelling, value: Any, named: bool) -> Table | None:
    """Reduce a header such as pop_1990 to its periods, if a column is known or `named` as nodes."""
    stems = defaultdict(list)
    for place, name in enumerate(table.header):
        found = _STEM.fullmatch(name)
        if found and not spelling.knows(name):
            stems[found[1]].append((place, found[2]))
    series = {stem: each for stem, each in stems.items() if len(each) > 2}
    stemmed = {place for each in series.values() for place, _ in each}
    keys = [place for place in range(len(table.header)) if place not in stemmed]
    if not series or find_time(table, spelling, keys)[0]:
        return None
    if not (named or any(node_share(table, place, spelling) > 0.5 for place in keys)):
        return None
    chosen = [each for stem, each in series.items() if value is None or fold(stem) == fold(value)]
    if len(chosen) != 1:
        raise InputError(
            f"{table.path} has the periods of {labels.listing(series)} across its columns. Choose "
            "one with ",
            Option("value"),
            ".",
        )
    places, periods = zip(*chosen[0], strict=True)
    header = [*(table.header[place] for place in keys), *periods]
    return replace(table.keep([*keys, *places]), header=header)


def stack_months(table: Table, spelling: Spelling) -> Table:
    """Make a long table of one with a row for each year and a column for each month or quarter."""
    for part, numbers in (("month", MONTHS), ("quarter", _QUARTERS)):
        places = [
            place
            for place, name in enumerate(table.header)
            if fold(name).rstrip(".") in numbers and not spelling.knows(name)
        ]
        if len(places) != max(numbers.values()):
            continue
        keys = [place for place in range(len(table.header)) if place not in places]
        when = find_time(table, spelling, keys)[0]
        yearly = len(when) == 1 and all(
            len(labels.key(cell)) == 4 for cell in table.sample(when[0])
        )
        if not yearly or not (spelling.keys or len(keys) > 1):
            continue
        rows = np.repeat(np.arange(len(table)), len(places))
        cells = [table.key(place).to_numpy(object)[rows] for place in keys]
        cells.append(np.tile([table.header[place] for place in places], len(table)).astype(object))
        cells.append(table.cells.iloc[:, places].to_numpy(object).ravel())
        long = pd.DataFrame(dict(enumerate(cells)), table.cells.index[rows], dtype=object)
        header = [*(table.header[place] for place in keys), part, "value"]
        filled = long[long[len(keys) + 1].notna().to_numpy()]
        return replace(table, header=header, cells=filled, levels=(), body=None)
    return table


def period_columns(table: Table, spelling: Spelling) -> list[int]:
    """Return the columns that are each one period, if the periods run across the header."""
    header = table.header
    dated = [place for place, name in enumerate(header) if _is_period(name)]
    if len(dated) < 3 or sum(spelling.knows(header[place]) for place in dated) > len(dated) / 2:
        return []
    keys = [place for place in range(len(header)) if place not in set(dated)]
    if any(node_share(table, place, spelling) > 0.5 for place in keys):
        return dated
    named = all(is_time(header[place]) for place in dated)
    timed = find_time(table, spelling, keys)[0]
    # Stations may have numbers that look like years, but then another column holds the time.
    texts = [place for place in keys if numeric_share(table, place) == 0]
    listed = texts or table.find(None, NODE_NAMES, "node") is not None
    return dated if named and listed and not timed and len(dated) > len(keys) / 2 else []


def _is_period(name: str) -> bool:
    return bool(re.fullmatch(r"\d+(\.\d+)?", name) or is_time(name))


def find_time(
    table: Table, spelling: Spelling, among: Sequence[int]
) -> tuple[list[int], list[int]]:
    """Return the columns that make up the time, and those that repeat parts of it."""
    candidates = [place for place in among if not spelling.knows(table.header[place])]
    candidates = candidates[:_SEARCHED] + candidates[_SEARCHED:][-_SEARCHED:]
    return columns.find_columns(table.header, table.sample, candidates)


def _distinct(table: Table, column: int) -> list[str]:
    cells = table.cells.iloc[:, column]
    if cells.dtype.kind == "f":
        cells = pd.Series(table.sample(column), dtype=float)
    return [text_label(cell) for cell in cells.dropna().unique()]


def node_share(table: Table, column: int, spelling: Spelling) -> float:
    """Return how far a column lists the known nodes: 1 if it holds them all and nothing else."""
    names = _distinct(table, column) if spelling.keys else []
    hits = sum(map(spelling.knows, names[:100_000]))
    # A supplier lists many more places than a network has, and a network may have more too.
    return hits / min(len(names), len(spelling.keys)) - 1e-9 * len(names) if hits else 0.0


def find_node(table: Table, spelling: Spelling, among: Sequence[int]) -> int | None:
    """Return the column that lists the known nodes, or else one with a usual name, if any."""
    folded = [fold(name) for name in NODE_NAMES]
    named = [place for place in among if fold(table.header[place]) in folded]
    named.sort(key=lambda place: folded.index(fold(table.header[place])))
    named.sort(key=lambda place: len(_distinct(table, place)) < 2)
    shares = {place: node_share(table, place, spelling) for place in among}
    listing = [place for place in among if shares[place] >= 0.5 - 1e-3]
    varied = [place for place in listing if len(_distinct(table, place)) > 1] or listing
    # Counts can equal the numbers of nodes by chance, so a usual name goes first.
    best = [place for place in named if place in varied] or varied
    return max(best, key=lambda place: round(shares[place], 3)) if best else next(iter(named), None)


def is_remark(table: Table, column: int, spelling: Spelling) -> bool:
    """Say whether a column of a wide table holds words about the rows, not a node's values."""
    name = table.header[column]
    if spelling.knows(name):
        return False
    share = numeric_share(table, column)
    if _REMARK_NAMES.fullmatch(fold(name)):
        return not share > 0.5
    if fold(name).rstrip(".") in _COUNTER_NAMES and table.counts_rows(column):
        return True
    return share == 0 or (np.isnan(share) and bool(spelling.keys))


def find_value(table: Table, among: Sequence[int]) -> int:
    """Return a long table's only column of numbers, or the one that is called the value."""
    numeric = [place for place in among if numeric_share(table, place) > 0.5] or list(among)
    named = [place for place in among if fold(table.header[place]) in map(fold, VALUE_NAMES)]
    if len(named or numeric) != 1:
        raise InputError(
            f"{table.path} is a long table with the columns "
            f"{labels.listing(table.header[place] for place in numeric)}. Choose one with ",
            Option("value"),
            ".",
        )
    return (named or numeric)[0]


def differing(table: Table, rows: Sequence[int], among: Sequence[int]) -> list[int]:
    """Return the columns in which two rows differ, those of words first."""
    pair = table.cells.iloc[list(rows)]
    found = [place for place in among if pair.iloc[:, place].nunique(dropna=False) > 1]
    return sorted(found, key=lambda place: numeric_share(table, place) > 0.5)


def lacks_header(table: Table, when: Sequence[int]) -> bool:
    """Say whether a time heads the times, or a label that recurs below stands beside numbers."""
    first, *others = table.header
    if not is_number(first) and any(map(is_number, others)) and first in table.sample(0):
        return True
    name = table.header[when[0]] if when else ""
    return bool(re.fullmatch(r"\d[\d\s./:T-]*", name) or is_time(name))
