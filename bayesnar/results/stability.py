"""Whether a process is stable, by the exact condition and by the older one."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesnar.core import stability
from bayesnar.core.dynamics import Dynamics
from bayesnar.exceptions import BayesNARWarning, StabilityWarning
from bayesnar.resources import one_thread, require_memory

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Stability:
    """The stability of a process.

    Attributes
    ----------
    spectral_radius
        The largest modulus among the companion matrix's eigenvalues.
    is_stable
        Whether it is below 1.
    row_sum_bound
        The largest sum of a node's absolute lag weights. Below 1 is sufficient, not necessary.
    probability
        The share of draws that are stable, or None where there are no draws.

    Examples
    --------
    >>> stability = bn.Process(bn.Network.banded(2, 1), a=[[1.5, -0.8]], b=[[0.1, 0.1]]).stability()
    >>> stability.is_stable, round(stability.row_sum_bound, 2)
    (True, 2.5)
    """

    spectral_radius: float
    is_stable: bool
    row_sum_bound: float
    probability: float | None
    _dynamics: Dynamics = field(repr=False)

    @property
    def eigenvalues(self) -> Any:
        """All the eigenvalues of the companion matrix, largest modulus first."""
        states = self._dynamics.values.shape[-1] * self._dynamics.terms.order
        require_memory(4.0 * states**2, "Finding every eigenvalue", "Use .spectral_radius.")
        values = stability.eigenvalues(self._dynamics.companion())
        return values[np.argsort(-np.abs(values))]

    def plot(self) -> "Figure":
        """Draw the eigenvalues in the unit circle."""
        from bayesnar.plots.stability import plot_eigenvalues

        return plot_eigenvalues(self)

    def plot_region(self, node: int = 0) -> "Figure":
        """Draw the first-lag (a, b) of one node that keep the process stable, the rest fixed.

        `node` is a position. The region of the row-sum condition is drawn inside.
        """
        from bayesnar.plots.stability import plot_region

        return plot_region(self._dynamics, node)


def assess(dynamics: Dynamics, probability: float | None = None) -> Stability:
    """Measure a process's stability."""
    with one_thread():
        radius = stability.spectral_radius(dynamics)
    return Stability(radius, radius < 1, stability.row_sum_bound(dynamics), probability, dynamics)


def instability_warnings(dynamics: Dynamics) -> list[BayesNARWarning]:
    """Return a warning if the estimated process is not stable."""
    if stability.is_stable(dynamics):
        return []
    return [
        StabilityWarning(
            "The estimated process is not stable: its spectral radius is "
            f"{stability.spectral_radius(dynamics):.4f}. Normal intervals and long forecasts are "
            "unreliable. Model growth rates or differences, pool, or use a ridge."
        )
    ]
