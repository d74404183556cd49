"""A small panel of five towns, for the tests of what users bring."""

import numpy as np
import pandas as pd

import bayesnar as bn

NAMES = ["Lodi", "Como", "Pavia", "Monza", "Lecco"]
# No two towns have the same neighbours, so a series on the wrong node changes the estimates.
EDGES = pd.DataFrame({"source": [*NAMES, "Lodi"], "target": [*NAMES[1:], "Lodi", "Pavia"]})
NETWORK = bn.Network.from_edges(EDGES)
DAYS = pd.date_range("2020-01-22", periods=40, name="date")
VALUES = bn.Process(NETWORK, a=0.4, b=0.3, intercept=9.0).simulate(40, seed=1).values.round(2)
VALUES.flags.writeable = False  # Before pandas 3, a table shares the array that it is made from.


def wide(times=DAYS):
    """The series as a table of time by town."""
    return pd.DataFrame(VALUES.copy(), times, NAMES)


def long(**columns):
    """The series with a row for each time and town, the time being in `columns`."""
    table = pd.DataFrame({name: np.asarray(each) for name, each in columns.items()})
    return table.join(wide(range(40))).melt(list(columns), var_name="station")


def written(folder, content, name="table.csv"):
    """Write text or bytes to a file, or let a function do so, and return its path."""
    path = folder / name
    if callable(content):
        content(path)
    else:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
