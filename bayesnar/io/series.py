"""Series from a file that is wide, long, or has its periods across the columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bayesnar.data import arguments, labels
from bayesnar.data.panel.long import SOURCE, LongRows, as_list, join_keys, name_columns
from bayesnar.data.timeline import refuse_repeats
from bayesnar.data.times import columns
from bayesnar.data.times.reading import TimeReader
from bayesnar.exceptions import FileWarning, InputError, Option, warn
from bayesnar.io.tables import layouts
from bayesnar.io.tables.bulk import recoded
from bayesnar.io.tables.header_footer import fold
from bayesnar.io.tables.numbers import numeric_share, read_numbers
from bayesnar.io.tables.opening import FileOptions, Source
from bayesnar.io.tables.table import NODE_NAMES, Spelling, Table, text_label
from bayesnar.support.aliases import FilePath, Label, Labels, Named
from bayesnar.support.arrays import IntArray


def read_series(
    path: FilePath,
    *,
    time: Label | Sequence[Label] | None = None,
    node: Label | Sequence[Label] | None = None,
    value: Label | Sequence[Label] | None = None,
    nodes: Labels | None = None,
    dayfirst: bool | None = None,
    timezone: str | tzinfo | None = None,
    where: Named[Label | Labels] | None = None,
    drop_unknown: bool = False,
    **options: Unpack[FileOptions],
) -> Any:
    """Read a table of time by node, as `NAR` takes it. Node labels are kept as text.

    Three layouts are recognised. A wide file has a row for each time and a column for each node. A
    long file has a row for each time and node. The third has a row for each node, and its periods
    across the header.

    Parameters
    ----------
    path
        A CSV, TSV, Parquet, Stata or Excel (xlsx) file, which may be zipped or compressed.
    time
        The column of times, or a list such as ``["YEAR", "WEEK"]``. By default those with such
        names, or else the first.
    node
        The column of nodes, or a list of columns that together name one. By default the column that
        lists `nodes`, or one named ``node``, ``station`` or the like.
    value
        The column of values. Where periods run across the header, this is the indicator whose rows
        are wanted. Give a list to read several.
    nodes
        The network's nodes, which help to recognise the layout. Names that differ from them only in
        letter case take their spelling.
    dayfirst
        Whether 01/02/2020 is the first of February. Needed only if no date in the file shows it.
    timezone
        The zone whose local clock the times show, such as ``"Europe/Rome"``.
    where
        Read only the rows with these values in these columns, such as ``{"unit": "PC"}``.
    drop_unknown
        Leave out the series that are not among `nodes`, such as national totals.
    **options
        Settings for what the file leaves ambiguous:

        - ``missing``: a code that stands for a gap, such as -999, or a list of them.
        - ``encoding``: that of the text, such as ``"latin-1"``.
        - ``decimal``: the decimal mark, ``"."`` or ``","``.
        - ``sheet``: the name of a workbook's sheet, or of a file in an archive.

    Returns
    -------
    pandas.DataFrame
        A row for each time and a column for each node, in the file's order. `NAR` restores absent
        periods as gaps. If `value` is a list, a dict with one such table for each entry.

    Examples
    --------
    >>> from pathlib import Path
    >>> import bayesnar as bn
    >>> text = "date;Lodi;Como\\n2020-01-01;1,5;2,5\\n2020-01-02;;3,5"
    >>> _ = Path("y.csv").write_text(text)
    >>> bn.io.read_series("y.csv")
    node        Lodi  Como
    time
    2020-01-01   1.5   2.5
    2020-01-02   NaN   3.5
    """
    known = [] if nodes is None else list(nodes)
    if arguments.flag(drop_unknown, "drop_unknown") and not known:
        raise InputError("drop_unknown needs the network's nodes. Pass them as nodes=.")
    times = as_list(time)
    keys = as_list(node)
    values = as_list(value)
    expected = [*times, *keys, *columns.TIME_NAMES, *NODE_NAMES]
    table = layouts.split_keys(Source.open(path, **options).table(expected, known))
    if where is not None:
        table = layouts.select_rows(table, where)
    if not values:
        table = layouts.stack_months(table, Spelling(known))
    reader = TimeReader(str(path), dayfirst=dayfirst, timezone=timezone, from_1904=table.from_1904)
    tables = _SeriesReader(
        table=table,
        spelling=Spelling(known),
        reader=reader,
        time=times,
        node=keys,
        value=values,
        drop_unknown=drop_unknown,
    ).read()
    return dict(zip(values, tables, strict=True)) if isinstance(value, list | tuple) else tables[0]


@dataclass(frozen=True, eq=False)
class _SeriesReader:
    """A file's table, and what the caller said about it."""

    table: Table
    spelling: Spelling
    reader: TimeReader
    time: list[Any]
    node: list[Any]
    value: list[Any]
    drop_unknown: bool

    def read(self) -> list[pd.DataFrame]:
        """Return one table of time by node for each value."""
        table = self.table
        spelling = self.spelling
        if table.levels and len(set(table.header)) < len(table.header) and not self.node:
            return [
                replace(self, table=layouts.one_header(table, each), value=[]).read_rows()[0]
                for each in self.value or [None]
            ]
        if self.time:
            return self.read_rows()
        if periods := layouts.period_columns(table, spelling):
            return self._across(periods)
        stemless = [
            layouts.without_stems(table, spelling, each, named=bool(self.node))
            for each in self.value or [None]
        ]
        if stemless[0]:
            return [replace(self, table=each or table, value=[]).read()[0] for each in stemless]
        return self.read_rows()

    def read_rows(self) -> list[pd.DataFrame]:
        """Read a table whose times run down the rows."""
        table = self.table
        spelling = self.spelling
        where = [table.require(name, [], "node") for name in self.node]
        when = [table.require(name, [], "time") for name in self.time]
        named = [table.require(name, [], "value") for name in self.value]
        free = [place for place in range(len(table.header)) if place not in (*where, *named)]
        found, spare = layouts.find_time(table, spelling, free)
        when = when or found
        spare = [*found, *spare]
        wide = sum(map(spelling.knows, table.header)) > 1 and not named
        if not where and not wide:
            among = [
                place
                for place in table.others(*when, *spare, *named)
                if not spelling.knows(table.header[place])
            ]
            guess = layouts.find_node(table, spelling, among)
            where = [] if guess is None or self._is_series(guess, when) else [guess]
        if not when:
            when = self._first_column(where)
        if layouts.lacks_header(table, when):
            raise InputError(
                f"{table.path} has no header: it begins {labels.listing(table.header[:3])}. Add a "
                "row that names the columns."
            )
        rest = table.others(*when, *where, *spare)
        if not where and not wide and when and self._times_repeat(when):
            where = [place for place in rest if numeric_share(table, place) == 0][:1]
            rest = [place for place in rest if place not in where]
        if not rest:
            raise InputError(
                f"{table.path} has no column of values; its header reads "
                f"{labels.listing(table.header)}."
            )
        if not where and named and spelling.knows(table.header[named[0]]):
            raise InputError(
                f"{table.path} has a column for each node, and ",
                Option("value"),
                " is for a long table. Leave it out.",
            )
        if not where and not named:
            return [self._wide(when, rest)]
        where = where or [table.require(None, NODE_NAMES, "node")]
        when = when or [table.require(None, columns.TIME_NAMES, "time")]
        return self.long(when, where, named or [layouts.find_value(table, rest)])

    def _first_column(self, taken: list[int]) -> list[int]:
        """Return the column that holds the time for want of any with such a name."""
        header = self.table.header
        strangers = [i for i, name in enumerate(header) if not self.spelling.knows(name)]
        if self.spelling.knows(header[0]):
            return [place for place in strangers if fold(header[place]) in ("", "t", "index")][:1]
        return [place for place in strangers if place not in taken][:1]

    def _is_series(self, place: int, when: list[int]) -> bool:
        """Say whether a column such as ID, for Idaho, has changing numbers and no time recurs."""
        table = self.table
        if self.value or not when or table.cells.iloc[:, when].duplicated().any():
            return False
        return numeric_share(table, place) == 1 and len(set(table.sample(place))) > 1

    def _times_repeat(self, when: list[int]) -> bool:
        return bool(self.table.cells.iloc[:, when].duplicated().mean() > 1 / 3)

    def _times(self, when: list[int], series: IntArray | None) -> tuple[IntArray, pd.Index]:
        table = self.table
        read = table.key if len(when) > 1 or series is not None else table.column
        parts = [read(place) for place in when]
        joined = columns.join(parts, [table.header[place] for place in when])

        def fault(row: int, *problem: object) -> InputError:
            empty = [
                place for place, part in zip(when, parts, strict=True) if pd.isna(part.iloc[row])
            ]
            if empty or len(when) == 1:
                return table.fault(row, (empty or when)[0], *problem)
            return InputError(
                f"{table.path}, line {table.cells.index[row]}: {labels.show(joined.iloc[row])}, "
                f"from the columns {labels.listing(table.header[place] for place in when)}, ",
                *problem,
                ".",
            )

        return replace(self.reader, fault=fault).coded(joined.rename(table.header[when[0]]), series)

    def _nodes(self, where: list[int]) -> pd.Series:
        """Return each row's node, which is missing where all the columns that name it are empty."""
        table = self.table

        def joined(read: Any) -> pd.Series:
            parts = [recoded(read(place), text_label) for place in where]
            if len(parts) > 1:  # A country may have no province.
                parts = [part.astype(object).fillna("") for part in parts]
            names = join_keys(parts, self.spelling.keys)
            return recoded(names, lambda name: self.spelling(name) if name else None)

        repeating = joined(table.key)
        if len(where) == 1 or all(table.column(place).notna().all() for place in where):
            return repeating
        written = joined(table.column)
        known = [sum(map(self.spelling.knows, each.unique())) for each in (written, repeating)]
        if known[0] > known[1] or written.astype(object).equals(repeating.astype(object)):
            return written
        if known[0] == known[1] and written.nunique() >= repeating.nunique():
            warn(
                FileWarning(
                    f"Empty cells in {labels.listing(self._titles(where))} of {table.path} were "
                    "taken to repeat the label above, as merged cells do. If they are just empty, "
                    "give the names that you expect in ",
                    Option("nodes"),
                    ".",
                )
            )
        return repeating

    def _encoded(self, where: list[int]) -> tuple[IntArray, pd.Index]:
        names = self._nodes(where)
        if (empty := names.isna()).any():
            raise self.table.fault(
                int(np.argmax(empty)),
                where[0],
                "is empty. Name the node, list the columns that together name it in ",
                Option("node"),
                ", or leave such lines out with ",
                Option("drop_unknown", True),
            )
        codes, nodes = labels.encode(names, "The node")
        labels.warn_of_near_duplicates(nodes, self.table.path, FileWarning)
        return codes, nodes

    def _wide(self, when: list[int], rest: list[int]) -> pd.DataFrame:
        table = self.table
        spelling = self.spelling
        remarks = [place for place in rest if layouts.is_remark(table, place, spelling)]
        if len(remarks) < len(rest):
            rest = sorted(set(rest) - set(remarks))
            if remarks and not spelling.keys:
                names = labels.listing(table.header[place] for place in remarks)
                warn(FileWarning(f"{table.path} has no numbers in {names}, which was left out."))
        times = pd.RangeIndex(len(table))
        if when:
            codes, distinct = self._times(when, None)
            times = distinct[codes]
        if len(times) > 1.5 * times.nunique():
            raise InputError(
                f"The times of {table.path} repeat in {labels.listing(self._titles(when))}. If "
                "they are spread over more columns, name each with ",
                Option("time"),
                "; if it is a long table, name its columns with ",
                Option("node"),
                " and ",
                Option("value"),
                ".",
            )
        refuse_repeats(times, str(table.path))
        if self.drop_unknown:
            rest = self._known(rest, self._titles(rest))
        if "" in self._titles(rest):
            raise InputError(
                f"A column of values in {table.path} has no name. Name its node in the header."
            )
        nodes = labels.as_labels([spelling(name) for name in self._titles(rest)], str(table.path))
        frame = pd.DataFrame(read_numbers(table, rest), times.rename("time"), nodes.rename("node"))
        return self._with_source(frame, {"time": self._titles(when)}, "nodes from the header")

    def long(self, when: list[int], where: list[int], values: list[int]) -> list[pd.DataFrame]:
        if self.drop_unknown:
            return self._only_known(where).long(when, where, values)
        table = self.table
        node_codes, nodes = self._encoded(where)
        time_codes, times = self._times(when, node_codes)
        cells = LongRows(time_codes, times, node_codes, nodes)
        if repeat := cells.repeat():
            used = f"time {labels.listing(self._titles(when))} and node"
            among = table.others(*when, *where, *values)
            raise self._duplicate_error(
                f"The pair {cells.name(repeat[0])}", repeat, used, where, among
            )
        numbers = read_numbers(table, values)
        used_columns = {"time": self._titles(when), "nodes": self._titles(where)}
        return [
            self._with_source(cells.table(cells.pivot(each)), used_columns | {"values": [name]})
            for name, each in zip(self._titles(values), numbers.T, strict=True)
        ]

    def _across(self, periods: list[int]) -> list[pd.DataFrame]:
        table = self.table
        keys = table.others(*periods) or [0]
        where = [table.require(name, [], "node") for name in self.node]
        if not where:
            guess = layouts.find_node(table, self.spelling, keys)
            where = [keys[0] if guess is None else guess]

        def fault(place: int, *problem: object) -> InputError:
            name = table.header[periods[place]]
            return InputError(f"{table.path}, in the header: {name!r} ", *problem, ".")

        times = replace(self.reader, fault=fault).index(self._titles(periods))
        refuse_repeats(times, f"the header of {table.path}")
        reading = self._only_known(where) if self.drop_unknown else self
        return [
            reading.of_indicator(each, keys).transposed(times, periods, where)
            for each in self.value or [None]
        ]

    def of_indicator(self, name: Any, keys: list[int]) -> "_SeriesReader":
        if name is None:
            return self
        for place in keys:
            if fold(name) in map(fold, self.table.column(place).dropna().unique()):
                chosen = layouts.select_rows(self.table, {self.table.header[place]: name})
                return replace(self, table=chosen)
        raise InputError(
            f"{self.table.path} has its periods across the columns, and no row is of {name!r}. ",
            Option("value"),
            " names an indicator there; leave it out if there is only one.",
        )

    def transposed(self, times: pd.Index, periods: list[int], where: list[int]) -> pd.DataFrame:
        codes, nodes = self._encoded(where)
        if len(nodes) < len(codes):
            later = int(pd.Index(codes).duplicated().argmax())
            rows = int(np.argmax(codes == codes[later])), later
            what = labels.show(nodes[codes[later]])
            among = self.table.others(*periods, *where)
            raise self._duplicate_error(what, rows, "node", where, among)
        values = read_numbers(self.table, periods).T
        frame = pd.DataFrame(values, times.rename("time"), nodes.rename("node"))
        # Suppliers print every year that they know, also those before and after a series.
        seen = times[frame.notna().any(axis=1)]
        if len(seen):
            frame = frame[(times >= seen.min()) & (times <= seen.max())]
        return self._with_source(frame, {"nodes": self._titles(where)}, "time from the header")

    def _duplicate_error(
        self, what: str, rows: Sequence[int], used: str, where: list[int], among: list[int]
    ) -> InputError:
        """Return the error for two rows that were read as one cell, with what tells them apart."""
        table = self.table
        lines = " and ".join(str(table.cells.index[row]) for row in rows)
        start = (
            f"{what} appears twice in {table.path}, on lines {lines}, taking as {used} "
            f"{labels.listing(self._titles(where))}. "
        )
        others = layouts.differing(table, rows, among)
        if not others:
            return InputError(start, "Keep one row for each, or average them.")
        name = table.header[others[0]]
        cell = text_label(table.cells.iloc[rows[0], others[0]])
        return InputError(
            f"{start}The lines differ in {labels.listing(self._titles(others))}. Name other "
            "columns with ",
            Option("node"),
            " or ",
            Option("time"),
            ", or choose rows with ",
            Option("where", {name: cell}),
            ".",
        )

    def _only_known(self, where: list[int]) -> "_SeriesReader":
        names = self._nodes(where)
        distinct = list(names.dropna().unique())
        table = replace(
            self.table,
            cells=self.table.cells[names.isin(self._known(distinct, distinct)).to_numpy()],
        )
        return replace(self, table=table, drop_unknown=False)

    def _known(self, items: list[Any], names: list[Any]) -> list[Any]:
        kept = [item for item, name in zip(items, names, strict=True) if self.spelling.knows(name)]
        if not kept:
            raise InputError(
                f"None of {labels.listing(names)} in {self.table.path} is a node of the network. "
                "Name the column of nodes with ",
                Option("node"),
                ".",
            )
        return kept

    def _titles(self, places: Sequence[int]) -> list[str]:
        return [self.table.header[place] for place in places]

    def _with_source(
        self, frame: pd.DataFrame, used: dict[str, list[str]], *more: str
    ) -> pd.DataFrame:
        frame.attrs[SOURCE] = "; ".join(filter(None, [name_columns(used), *more]))
        return frame
