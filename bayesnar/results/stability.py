"""Whether a process is stable, by the exact condition and by the older one."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesnar.core.dynamics import stability
from bayesnar.core.dynamics.companion import dense_companion
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.regressors import Regressors
from bayesnar.core.linalg import spectrum
from bayesnar.data import arguments
from bayesnar.exceptions import BayesNARWarning, InputError, StabilityWarning
from bayesnar.plots import Figure
from bayesnar.plots.stability import plot_eigenvalues, plot_region
from bayesnar.spec import remedies
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import one_thread, require_memory
from bayesnar.terms.mean import LAGS

_MOST_STATES = 200
"""For the stable region, which takes an eigenvalue problem at each point of a grid."""


@dataclass(frozen=True, eq=False)
class Stability:
    """Whether a process is stable, so that the effect of a shock dies out.

    That depends on the companion matrix, which takes the lagged values of all nodes one period on.

    Attributes
    ----------
    spectral_radius
        The largest modulus among that matrix's eigenvalues. In the long run, a shock is multiplied
        by about this much in each period.
    is_stable
        Whether it is below 1.
    row_sum_bound
        The largest sum of a node's absolute lag weights. Below 1 is sufficient, not necessary.
    probability
        The share of draws that are stable, or None where there are no draws.

    Examples
    --------
    This process is stable, although the simpler bound cannot show it:

    >>> import bayesnar as bn
    >>> stability = bn.Process(bn.Network.banded(2, 1), a=[[1.5, -0.8]], b=[[0.1, 0.1]]).stability()
    >>> stability.is_stable, round(stability.row_sum_bound, 2)
    (True, 2.5)
    >>> abs(stability.eigenvalues).round(2)
    array([0.95, 0.95, 0.84, 0.84])
    """

    spectral_radius: float
    is_stable: bool
    row_sum_bound: float
    probability: float | None
    _dynamics: Dynamics = field(repr=False)

    @property
    def eigenvalues(self) -> NDArray[np.complex128]:
        """All the eigenvalues of the companion matrix, largest modulus first."""
        require_memory(
            4.0 * self._dynamics.states**2, "Finding every eigenvalue", "Use .spectral_radius."
        )
        values = spectrum.eigenvalues(dense_companion(self._dynamics))
        return values[np.argsort(-np.abs(values))]

    def plot(self) -> Figure:
        """Draw the eigenvalues in the complex plane.

        Returns
        -------
        matplotlib.figure.Figure
            The process is stable if all of them lie inside the unit circle.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> figure = bn.Process(network, a=0.4, b=0.3).stability().plot()
        """
        return plot_eigenvalues(self.eigenvalues, self.spectral_radius, self.row_sum_bound)

    def plot_region(self, node: int = 0) -> Figure:
        """Draw the values of one node's a and b, at the first lag, that keep the process stable.

        All the other coefficients are held fixed.

        Parameters
        ----------
        node
            The node's position, counted from 0.

        Returns
        -------
        matplotlib.figure.Figure
            The stable region, with the smaller one of the row-sum condition inside it.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> figure = bn.Process(network, a=0.4, b=0.3).stability().plot_region(0)
        """
        dynamics = self._dynamics
        blocks = self._dynamics.regressors.blocks
        size = dynamics.values.shape[-1]
        node = arguments.count(node, "node", 0, size - 1)
        if not set(LAGS) <= set(blocks) or dynamics.states > _MOST_STATES:
            raise InputError(
                f"The region needs a process with both a and b, and at most {_MOST_STATES} nodes "
                "times lags."
            )
        place = [blocks.index(block) for block in LAGS], node
        current = dynamics.values[place]
        count = 81 if size < 30 else 41
        a, b = (
            np.linspace(-reach, reach, count) for reach in np.maximum([2, 3], 1.2 * np.abs(current))
        )
        measures = np.empty((2, count, count))
        varied = replace(dynamics, values=dynamics.values.copy())
        with one_thread():
            for row, column in np.ndindex(count, count):
                varied.values[place] = a[column], b[row]
                measures[:, row, column] = (
                    stability.spectral_radius(varied),
                    stability.row_sum_bound(varied),
                )
        return plot_region(
            pd.DataFrame(measures[0], b, a), pd.DataFrame(measures[1], b, a), current
        )


def assess(dynamics: Dynamics, probability: float | None = None) -> Stability:
    """Measure a process's stability."""
    require_linear_bound(dynamics.regressors)
    with one_thread():
        radius = stability.spectral_radius(dynamics)
    return Stability(
        spectral_radius=radius,
        is_stable=radius < 1,
        row_sum_bound=stability.row_sum_bound(dynamics),
        probability=probability,
        _dynamics=dynamics,
    )


def instability_warnings(spec: Specification, coefficients: FloatArray) -> list[BayesNARWarning]:
    """Return a warning if the estimated process is not stable."""
    dynamics = spec.dynamics(coefficients)
    if not dynamics.regressors.has_linear_bound or stability.is_stable(dynamics):
        return []
    return [
        StabilityWarning(
            "The estimated process is not stable: its spectral radius is "
            f"{stability.spectral_radius(dynamics):.4f}. Normal intervals and long forecasts are "
            "unreliable.",
            remedies.advice(*remedies.for_instability(spec)),
        )
    ]


def require_linear_bound(regressors: Regressors) -> None:
    """Refuse to judge stability under a link for which the companion matrix says nothing."""
    if not regressors.has_linear_bound:
        raise InputError(
            "Under a family of your own, stability depends on its link, and the spectral radius "
            "does not decide it. Look at a long forecast instead."
        )
