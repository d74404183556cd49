"""Series from a wide or a long file."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import labels
from bayesnar.data.long import widen
from bayesnar.data.tables.dates import read_times
from bayesnar.data.tables.numbers import read_numbers
from bayesnar.data.tables.table import NODE_NAMES, Table, fold, respell
from bayesnar.data.timeline import refuse_repeats
from bayesnar.exceptions import InputError

_TIME_NAMES = (
    "time",
    "date",
    "datetime",
    "timestamp",
    "period",
    "day",
    "week",
    "month",
    "quarter",
    "year",
)


def read_series(
    path: Any,
    *,
    time: Any = None,
    node: Any = None,
    value: Any = None,
    nodes: Any = None,
    dayfirst: bool | None = None,
    **options: Any,
) -> Any:
    """Read a table of time by node, as `NAR` takes it. Node labels are kept as text.

    A wide file has a column of times and one for each node. A long file has one row for each time
    and node; it is recognised by a column such as ``node`` or ``station``, or by `node`.

    Parameters
    ----------
    path
        A CSV, TSV, Parquet or xlsx file.
    time
        The column of times; by default one named ``time``, ``date`` or the like, or else the first.
    node, value
        A long file's columns of nodes and of values. A list of values gives a dict of tables.
    nodes
        The network's nodes. A wide header that differs from them only in case takes their spelling.
    dayfirst
        Whether 01/02/2020 is the first of February. Needed only if no date in the file shows it.
    **options
        ``encoding``, ``decimal`` and ``sheet``.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("y.csv").write_text("date;Lodi;Como\\n2020-01-01;1,5;2\\n2020-01-02;;3")
    >>> bn.io.read_series("y.csv")["Lodi"].tolist()
    [1.5, nan]
    """
    table = Table.read(path, [time, node] if time or node else _TIME_NAMES, **options)
    known = [] if nodes is None else list(nodes)
    keys = {labels.key(each) for each in known}
    header = respell(table.header, known)
    is_node = [labels.key(name) in keys for name in header]
    taken = {fold(each) for each in known}
    when = table.find(time, [name for name in _TIME_NAMES if name not in taken], "time")
    where = table.find(node, NODE_NAMES, "node")
    if where is not None and node is None and is_node[where]:
        where = None
    if where is None and value is not None:
        where = table.require(None, NODE_NAMES, "node")
    if when is None and not is_node[0]:
        when = int(where == 0)
    if when is not None and re.fullmatch(r"\d[\d\s./:T-]*", header[when]):
        raise InputError(
            f"{path} has no header: it begins {labels.listing(header[:3])}. Add a row that names "
            "the columns."
        )
    times = pd.RangeIndex(len(table.cells)) if when is None else read_times(table, when, dayfirst)
    rest = table.others(when, where)
    if not rest:
        raise InputError(
            f"{path} has no column of values; its header reads {labels.listing(table.header)}."
        )
    if where is None:
        if times.has_duplicates and len(times) > 1.5 * times.nunique():
            raise InputError(
                f"The times of {path} repeat. If it is a long table, name its columns with node= "
                "and value=."
            )
        refuse_repeats(times, str(path))
        if "" in (names := [header[place] for place in rest]):
            raise InputError(
                f"A column of values in {path} has no name. Name its node in the header."
            )
        return pd.DataFrame(
            read_numbers(table, rest),
            times.rename("time"),
            labels.as_labels(names, str(path)).rename("node"),
        )

    many = isinstance(value, list | tuple)
    if value is None and len(rest) > 1:
        raise InputError(
            f"{path} is a long table with the columns "
            f"{labels.listing(table.header[place] for place in rest)}. Choose one with value=."
        )
    wanted = list(value) if many else [value]
    columns = rest if value is None else [table.require(name, [], "value") for name in wanted]
    frame = pd.DataFrame(read_numbers(table, columns)).assign(
        time=times, node=np.asarray(table.names(where))
    )
    first, others = widen(frame, "time", "node", 0, range(1, len(columns)))
    tables = [
        each.rename_axis(index="time", columns="node") for each in (first, *(others or {}).values())
    ]
    return dict(zip(wanted, tables, strict=True)) if many else tables[0]
