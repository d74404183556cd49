"""Joint tests of linear restrictions, and the regions that go with them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import arguments
from bayesnar.data.values import as_floats
from bayesnar.exceptions import InputError
from bayesnar.plots import Figure
from bayesnar.plots.regions import plot_ellipses
from bayesnar.results.display import Card, Displayed
from bayesnar.results.hypotheses.null_distributions import Reference, squares_of
from bayesnar.support.aliases import Vector
from bayesnar.support.arrays import FloatArray, IntArray

_RANK_TOLERANCE = 1e-10
"""A restriction of unit length that lies this near the span of the others follows from them."""


@dataclass(frozen=True, eq=False, repr=False)
class JointTest(Displayed):
    """A joint test of linear restrictions, and the region of values that it would not reject.

    The ``test`` method of a fit, a bootstrap or a posterior returns this. The statistic is the
    squared distance from the estimate to the hypothesised value, in units of the estimate's
    covariance (the Mahalanobis distance). A fit refers it to χ². A bootstrap refers it to its
    replicates' distances from the estimate. For a posterior, `p_value` is the probability outside
    the ellipsoid that passes through the value.

    The jackknife, the block bootstrap and an adjusted posterior measure their variance on a few
    blocks of time, so they refer it to Hotelling's T². With more restrictions than half the
    blocks, their statistic is the largest of the single restrictions' t², and the region is a box.

    Examples
    --------
    Is there no network effect at any of the four nodes?

    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> fit = bn.NAR(y, network).fit()
    >>> test = fit.test("b = 0")
    >>> round(test.statistic), test.df, test.p_value < 0.001
    (88, 4, True)
    >>> test.estimate.values.round(2), test.covariance.shape
    (array([0.38, 0.17, 0.4 , 0.31]), (4, 4))
    """

    _origin: str
    _names: pd.Index
    _estimate: FloatArray
    _value: FloatArray
    _covariance: FloatArray
    _independent: IntArray
    _factor: FloatArray
    _reference: Reference

    def _distances(self, deviations: FloatArray) -> Any:
        return self._reference.combine(
            squares_of(self._factor, deviations[self._independent]), axis=0
        )

    @property
    def estimate(self) -> pd.Series:
        """The estimate of each restricted combination."""
        return pd.Series(self._estimate, self._names, name="estimate", copy=True)

    @property
    def covariance(self) -> pd.DataFrame:
        """The matrix that gives the region its shape."""
        return pd.DataFrame(self._covariance, self._names, self._names, copy=True)

    @property
    def df(self) -> int:
        """The number of independent restrictions."""
        return self._independent.size

    @cached_property
    def statistic(self) -> float:
        """The Wald statistic."""
        return float(self._distances(self._estimate - self._value))

    @property
    def p_value(self) -> float:
        """The tail probability of the statistic."""
        return self._reference.p_value(self.statistic)

    def critical_value(self, prob: float = 0.95) -> float:
        """Return the value of the statistic above which the test rejects.

        Parameters
        ----------
        prob
            The level of the region: 0.95 is a test at 5%.

        Returns
        -------
        float
            The squared radius of the region.

        Examples
        --------
        For a fit it is a quantile of χ², here with four degrees of freedom:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> round(fit.test("b = 0").critical_value(), 2)
        9.49
        """
        return self._reference.critical_value(arguments.probability(prob))

    def contains(self, value: float | Vector, prob: float = 0.95) -> bool:
        """Say whether a value lies in the joint region, so that the test would not reject it.

        Parameters
        ----------
        value
            One number for all the restrictions, or one for each.
        prob
            The level of the region.

        Returns
        -------
        bool
            True if the data are compatible with the value.

        Examples
        --------
        The true b is 0.3 at every node:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> test = fit.test("b = 0")
        >>> test.contains(0), test.contains(0.3)
        (False, True)
        """
        distance = self._distances(self._estimate - read_value(value, self._names))
        return bool(distance <= self.critical_value(prob))

    def plot(self, *others: "JointTest", prob: float = 0.95) -> Figure:
        """Draw the joint region of two restrictions.

        Parameters
        ----------
        *others
            Tests of the same two restrictions by other methods, to draw over it.
        prob
            The level of the regions.

        Returns
        -------
        matplotlib.figure.Figure
            An ellipse or a box for each test, with the hypothesised value.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> figure = fit.test(["a[0, 1]", "b[0, 1]"], value=[0.4, 0.3]).plot()
        """
        names = self._names
        tests = [self, *others]
        if (
            not all(
                isinstance(t, JointTest) and t.df == 2 and t.estimate.index.equals(names)
                for t in tests
            )
            or len(names) != 2
        ):
            raise InputError(
                "An ellipse needs tests of the same two restrictions, as ['a[x, 1]', 'b[x, 1]']."
            )
        return plot_ellipses([JointTest._outline(each, prob) for each in tests], self._value, prob)

    def _outline(self, prob: float) -> tuple[str, pd.Series, FloatArray]:
        """Return the kind of result, the estimate, and points on the region's edge."""
        angles = np.linspace(0, 2 * np.pi, 201)
        circle = np.array([np.cos(angles), np.sin(angles)])
        unit = circle / np.sqrt(self._reference.combine(np.square(circle), axis=0))
        edge = self._factor @ unit * np.sqrt(self.critical_value(prob))
        return self._origin, self.estimate, self._estimate[:, None] + edge

    def _card(self) -> Card:
        facts = {
            "Restrictions": str(self.df),
            "Statistic": f"{self.statistic:.4g}",
            "Referred to": self._reference.name,
        }
        table = pd.DataFrame({"estimate": self._estimate, "value": self._value}, self._names)
        verdict = "rejected" if self.p_value <= 0.05 else "not rejected"
        return Card(
            f"Joint test ({self._origin})",
            facts,
            table if len(table) <= 6 else None,
            lead=[f"The hypothesis is {verdict} at the 5% level (p = {self.p_value:.3g})."],
        )


def read_value(value: Any, names: pd.Index) -> FloatArray:
    """Return one hypothesised value for each restriction."""
    values = as_floats(value, "value", gaps=False)
    if values.shape not in ((), (1,), (len(names),)):
        raise InputError(f"value must be one number or {len(names)}; got shape {values.shape}.")
    return np.broadcast_to(values, len(names)).copy()


def independent_rows(matrix: FloatArray, value: FloatArray) -> IntArray:
    """Return restrictions that imply the rest, refusing a set that contradicts itself."""
    from scipy.linalg import qr

    lengths = np.linalg.norm(matrix, axis=1)
    if not lengths.all():
        raise InputError("A row of the contrast is all zeros. Remove it.")
    unit = matrix[:, matrix.any(axis=0)] / lengths[:, None]
    target = value / lengths
    triangle, order = qr(unit.T, mode="r", pivoting=True)
    kept = np.sort(order[: np.sum(np.abs(triangle.diagonal()) > _RANK_TOLERANCE)])
    if kept.size < len(matrix):
        point = np.linalg.lstsq(unit[kept], target[kept], rcond=None)[0]
        if not np.allclose(unit @ point, target, atol=1e-9 * np.abs(target).max()):
            raise InputError("The restrictions contradict one another at these values.")
    return np.asarray(kept)
