"""What was known at each origin of a backtest: the series as they are now, or a vintage."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import labels
from bayesnar.data.timeline import as_times
from bayesnar.exceptions import InputError
from bayesnar.results.forecast.inputs import read_new
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Origin:
    """The `position` of the first period to forecast, and any `vintage` of those before it."""

    position: int
    vintage: FloatArray | None = None
    nodes: pd.Index | None = None

    def known(self, spec: Specification) -> Specification:
        """Return a model of the data as they stood then."""
        head = spec.head(self.position)
        if self.vintage is None or self.nodes is None:
            return head
        order = labels.locate(spec.nodes, self.nodes, "y")
        return replace(head, panel=head.panel.with_original(self.vintage[:, order]))


def read_vintages(vintages: Any, spec: Specification) -> list[Origin]:
    """Return an origin just after the last value of each table, in time order."""
    if not isinstance(vintages, Mapping) or not vintages:
        raise InputError("vintages must be a dict from each origin to the table known then.")
    found: dict[int, Any] = {}
    origins = []
    for name, table in vintages.items():
        try:
            origin = _origin(name, table, spec)
        except InputError as error:
            raise InputError(f"The vintage of {labels.show(name)}: ", error) from None
        if origin.position in found:
            raise InputError(
                f"The vintages of {labels.listing([found[origin.position], name])} end in the same "
                "period, so they forecast the same values. Keep one."
            )
        found[origin.position] = name
        origins.append(origin)
    origins = [each for each in origins if each.position < len(spec.panel.y)]
    if not origins:
        raise InputError("No vintage ends before the models' y does, so nothing can be scored.")
    return sorted(origins, key=lambda each: each.position)


def _origin(name: Any, table: Any, spec: Specification) -> Origin:
    timeline = spec.panel.timeline
    panel = read_new(spec, table, None, None, same_step=True)
    positions = timeline.find(panel.timeline.index, "the table")
    has_values = ~np.isnan(panel.original).all(axis=1)
    rows = np.flatnonzero((positions >= 0) & has_values)
    if not rows.size:
        raise InputError("It has no value in any of y's periods. Label its rows as y's are.")
    last = panel.timeline.index[has_values][-1:]
    if timeline.positions(last) > timeline.positions(as_times([name], "vintages", timeline.index)):
        raise InputError(
            f"It has values of {labels.show(last[0])}, which cannot have been known then. Cut it "
            "off at its origin."
        )
    vintage = np.full((positions[rows[-1]] + 1, len(spec.nodes)), np.nan)
    vintage[positions[rows]] = panel.original[rows]
    return Origin(len(vintage), vintage, spec.nodes)
