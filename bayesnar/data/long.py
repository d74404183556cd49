"""Spread a long table, with one row for each time and node, into wide ones."""

from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import labels
from bayesnar.data.timeline import as_times
from bayesnar.data.values import as_floats
from bayesnar.exceptions import InputError
from bayesnar.resources import require_memory


def widen(
    frame: pd.DataFrame, time: Any, node: Any, y: Any, exog: Any
) -> tuple[pd.DataFrame, dict[Any, pd.DataFrame] | None]:
    """Return `y` and each covariate as a table of time by node, nodes in order of appearance."""
    if isinstance(frame, pd.DataFrame) and {time, node} & (set(frame.index.names) - set(frame)):
        frame = frame.reset_index()
    time_codes, times = pd.factorize(as_times(labels.column(frame, time, "time"), "the table"))
    node_codes, nodes = labels.encode(labels.column(frame, node, "node"), "The node")
    repeated = np.flatnonzero(pd.Index(time_codes * len(nodes) + node_codes).duplicated())
    if repeated.size:
        row = repeated[0]
        raise InputError(
            f"The pair ({labels.show(times[time_codes[row]])}, "
            f"{labels.show(nodes[node_codes[row]])}) appears twice in the table ({repeated.size} "
            "repeated rows in all). Keep one row for each time and node, or average them."
        )
    covariates = [] if exog is None else list(exog) if pd.api.types.is_list_like(exog) else [exog]
    require_memory(
        (1.0 + len(covariates)) * len(times) * len(nodes),
        f"A table of {len(times):,} times by {len(nodes):,} nodes",
        "Check that time= and node= name the right columns.",
    )

    def spread(name: Any, argument: str) -> pd.DataFrame:
        cells = labels.column(frame, name, argument)
        plain = isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "fiub"
        wide = np.full((len(times), len(nodes)), np.nan, dtype=float if plain else object)
        wide[time_codes, node_codes] = cells.to_numpy(wide.dtype)
        values = as_floats(wide, f"The column {labels.show(name)}", [times, nodes])
        return pd.DataFrame(values, times, nodes)

    return spread(y, "y"), {name: spread(name, "exog") for name in covariates} or None
