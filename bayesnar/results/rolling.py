"""The paths of a model's parameters, from windows that move through time."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayesnar.arrays import FloatArray, IntArray
from bayesnar.exceptions import BayesNARWarning, InputError
from bayesnar.results import records
from bayesnar.results.catalogue import Catalogue
from bayesnar.results.display import Card
from bayesnar.results.estimates import Estimates, tails
from bayesnar.results.specification import Specification
from bayesnar.results.storage import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Rolling(Estimates):
    """Estimates and intervals over ``time``, which holds the last period of each window.

    Neighbouring windows share most of their data, so a path is smooth even if nothing drifts.
    `Fit.constancy` tests whether its movement is more than noise.

    Attributes
    ----------
    window, cov_type
        As given to `NAR.rolling`.
    warnings
        What could not be estimated in some window.

    Examples
    --------
    >>> model.rolling(100, step=50).average().interval().b.dims
    ('time', 'region', 'network_lag', 'ci_bound')
    """

    window: int
    cov_type: str
    warnings: tuple[BayesNARWarning, ...]
    _spec: Specification
    _of_one: Catalogue
    """The entries of one window."""
    _ends: IntArray
    _values: FloatArray
    """(estimate or standard error, window, entry)."""
    _dfs: FloatArray
    """Each window's degrees of freedom, which are infinite for a normal interval."""
    _means: "Rolling | None"

    _origin, _saved_as, _draws = "asymptotic", "rolling", None

    @property
    def _kinds(self) -> tuple[str, ...]:
        return ("t",) if np.isfinite(self._dfs).any() else ("normal",)

    @cached_property
    def _catalogue(self) -> Catalogue:  # type: ignore[override]
        variables = {name: ("time", *dims) for name, dims in self._of_one.variables.items()}
        times = self._spec.panel.timeline.index[self._ends]
        return Catalogue(variables, {"time": times, **self._of_one.coords})

    def _flat(self, values: FloatArray) -> FloatArray:
        """Lay values of shape (window, entry) out as the catalogue has them."""
        return np.concatenate([values[:, span].ravel() for span in self._of_one.spans.values()])

    @cached_property
    def _estimate(self) -> FloatArray:  # type: ignore[override]
        return self._flat(self._values[0])

    @cached_property
    def _std_errors(self) -> FloatArray:  # type: ignore[override]
        return self._flat(self._values[1])

    def _ends_by_window(self, prob: float) -> list[FloatArray]:
        """Return the intervals' lower and upper ends, each of shape (window, entry)."""
        estimates, spreads = self._values
        return [estimates + stdtrit(self._dfs, level)[:, None] * spreads for level in tails(prob)]

    def _bounds(self, prob: float, kind: str) -> FloatArray:
        return np.array([self._flat(each) for each in self._ends_by_window(prob)])

    def average(self) -> "Rolling":
        """Return the paths of the means over nodes, each over the nodes that its window has."""
        if self._means is None:
            raise InputError("No coefficient varies by node, so there is nothing to average.")
        return self._means

    def plot(self, name: str | None = None, *, prob: float = 0.95, **select: Any) -> "Figure":
        """Draw the paths of one block, or by default of a and b.

        A block that varies by node is drawn as its mean with a band, over a thin line for each
        node. With ``nodes=``, each of those gets a panel and a band of its own. Other dimensions
        are selected by label, as in ``lag=2``.
        """
        from bayesnar.plots.rolling import plot_paths

        return plot_paths(self, name, prob, select)

    def _card(self) -> Card:
        rows = {}
        for source in filter(None, (self, self._means)):
            for name, span in source._of_one.spans.items():
                if "node" not in source._of_one.variables[name]:
                    paths = pd.DataFrame(source._values[0, :, span])
                    for row, (_, path) in zip(
                        source._of_one.rows[span], paths.items(), strict=True
                    ):
                        rows[row] = path.iloc[0], path.iloc[-1], path.min(), path.max()
        table = pd.DataFrame.from_dict(rows, "index", columns=["first", "last", "least", "most"])
        facts = {
            "Windows": f"{self._ends.size}, of {self.window} periods",
            "Covariance": self.cov_type,
        }
        return Card("Rolling estimates", facts, table.rename_axis("parameter"), self._notes())

    def _to_record(self) -> Record:
        parts = filter(None, (self._means, self))
        return {
            "window": self.window,
            "cov": self.cov_type,
            "warnings": records.warning_records(self.warnings),
            "model": records.spec_record(self._spec),
            "ends": self._ends,
            "dfs": self._dfs,
            "paths": [[records.catalogue_record(each._of_one), each._values] for each in parts],
        }

    @classmethod
    def _from_record(cls, record: Record, front_door: Any) -> Self:
        spec = records.spec_from(record["model"], front_door)
        head = record["window"], record["cov"], records.warnings_from(record["warnings"]), spec
        result = None
        for catalogue, values in record["paths"]:
            own = records.catalogue_from(catalogue)
            result = cls(*head, own, record["ends"], values, record["dfs"], result)
        if result is None:
            raise ValueError("no paths")
        return result
