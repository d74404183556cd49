"""What a check of agreement found."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.data import arguments, labels
from bayesnar.diagnostics.intervals import halves
from bayesnar.diagnostics.scores import finite_mean
from bayesnar.exceptions import BayesNARWarning, BlockWarning, ReplicateWarning, SmallSampleWarning
from bayesnar.frequentist.covariance.time_blocks import owners
from bayesnar.plots import Figure
from bayesnar.plots.agreement import plot_agreement
from bayesnar.results import alignment, figures
from bayesnar.results.display import Card, Displayed
from bayesnar.results.saving import Saveable
from bayesnar.spec.catalogue import Catalogue
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray

_MOST_APART = 4
"""Up to so many shared coefficients, which may differ in their units, get panels of their own."""
_SLACK = 0.03
"""Agreement that is no further short of the level passes, however precisely it is known."""
_FALSE_ALARMS = 0.02
"""How often valid intervals may fail by chance."""
_SHORT_STRETCH = 8
"""A stretch of fewer periods cannot show slow dependence."""
_FIGURES = ["first", "second", "first_half_width", "second_half_width", "agrees"]
_HALF_WIDTHS = slice(2, 4)
_AGREES = _FIGURES.index("agrees")


@dataclass(frozen=True, eq=False, repr=False)
class Agreement(Displayed, Saveable):
    """How often estimates from two halves of the data agreed, as `agreement` returns it.

    Attributes
    ----------
    prob
        The intervals' level.
    seed
        The seed that was given, or drawn if none was.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y, network)
    >>> halves = bn.agreement(model, methods=["jackknife"], splits=2, progress=False)
    >>> halves.summary()["agreement"].round(2)
    block      method
    a          jackknife    1.00
    b          jackknife    1.00
    intercept  jackknife    0.88
    Name: agreement, dtype: float64
    >>> len(halves.failures), halves.warnings
    (0, ())
    """

    prob: float
    seed: int
    _spec: Specification
    _origins: dict[str, str]
    _counts: IntArray
    """The number of splits that each block uses."""
    _figures: FloatArray
    """(split, method, figure, entry). The last split is the first half against the second."""
    _chance: FloatArray
    """(block, draw): shares that valid intervals would give in one split."""
    _failures: list[list[Any]]

    _saved_as = "agreement"

    @cached_property
    def _catalogue(self) -> Catalogue:
        return alignment.coefficients(self._spec)

    @property
    def _split_names(self) -> list[str]:
        others = [f"balanced {number}" for number in range(2, len(self._figures))]
        return ["odd against even", *others, "first against second"]

    @property
    def failures(self) -> pd.DataFrame:
        """A table with a row for each failure: its ``split``, ``method`` and ``message``."""
        rows = [[self._split_names[split], *rest] for split, *rest in self._failures]
        return pd.DataFrame(rows, columns=["split", "method", "message"])

    def summary(self) -> pd.DataFrame:
        """Return the share of coefficients on which the halves agree, with a verdict.

        Returns
        -------
        pandas.DataFrame
            A row for each ``block`` and ``method``, with:

            - ``agreement``: the share, which should be near the intervals' level.
            - ``noise``: the standard deviation that the share would have if the intervals were
              valid.
            - ``mean_width``: that of the halves' intervals.
            - ``splits``: the number of splits that were used.
            - ``first_against_second``: the share when the halves are the earlier and the later
              periods. It also falls if the coefficients drift.
            - ``agrees``: False if ``agreement`` is over 3 points short of the level, and lower than
              valid intervals would be by chance in 1 case of 50.
            - ``drifts``: True if ``first_against_second`` is that low.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> halves = bn.agreement(model, methods=["jackknife"], splits=2, progress=False)
        >>> halves.summary()[["agreement", "noise", "agrees", "drifts"]].round(2)
                             agreement  noise  agrees  drifts
        block     method
        a         jackknife       1.00   0.08    True   False
        b         jackknife       1.00   0.08    True   False
        intercept jackknife       0.88   0.08    True   False
        """
        rows = {}
        for place, (block, span) in enumerate(self._catalogue.spans.items()):
            for number, method in enumerate(self._origins):
                of_block = self._figures[:, number, :, span]
                used = of_block[: self._counts[place]]
                splits = int(np.isfinite(used[:, _AGREES]).any(axis=1).sum())
                share = finite_mean(used[:, _AGREES], None)
                in_order = float(finite_mean(of_block[-1, _AGREES], None))
                chance = self._by_chance(place, splits)
                rows[block, method] = {
                    "agreement": float(share),
                    "noise": chance.std(),
                    "mean_width": float(2 * finite_mean(used[:, _HALF_WIDTHS], None)),
                    "splits": splits,
                    "first_against_second": in_order,
                    "agrees": bool(share >= self._least(chance)),
                    "drifts": in_order < self._least(self._by_chance(place, 1)),
                }
        return pd.DataFrame.from_dict(rows, "index").rename_axis(["block", "method"])

    def _by_chance(self, place: int, splits: int) -> FloatArray:
        """Return draws of a block's share over several splits, which are independent."""
        if not splits:
            return np.array([np.nan])
        shares = np.random.default_rng(0).choice(self._chance[place], (splits, 20_000))
        return np.asarray(shares.mean(axis=0))

    def _least(self, chance: FloatArray) -> float:
        """Return the lowest share that passes."""
        unlucky = np.quantile(chance, _FALSE_ALARMS, method="inverted_cdf")
        return float(np.fmin(self.prob - _SLACK, unlucky)) - 1e-9

    def details(self) -> pd.DataFrame:
        """Return what each half found, coefficient by coefficient.

        Returns
        -------
        pandas.DataFrame
            A row for each ``split``, ``method`` and ``parameter``. ``first`` and ``second`` are the
            halves' estimates, ``first_half_width`` and ``second_half_width`` the half-widths of
            their intervals, and ``agrees`` is 1 or 0.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> halves = bn.agreement(model, methods=["jackknife"], splits=2, progress=False)
        >>> halves.details().loc[("odd against even", "jackknife", "b[0, 1]")].round(2).tolist()
        [0.38, 0.38, 0.2, 0.16, 1.0]
        """
        index = pd.MultiIndex.from_product(
            [self._split_names, list(self._origins), self._catalogue.rows],
            names=["split", "method", "parameter"],
        )
        values = self._figures.transpose(0, 1, 3, 2).reshape(-1, len(_FIGURES))
        return pd.DataFrame(values, index, _FIGURES).dropna(how="all")

    def plot(self, name: str | None = None) -> Figure:
        """Draw one half's estimates against the other's.

        Parameters
        ----------
        name
            The block, such as ``"b"``; by default, ``a`` and ``b``.

        Returns
        -------
        matplotlib.figure.Figure
            With a panel for each method and block, or for each of a few shared coefficients. A bar
            through each point shows how far from the diagonal it may lie, so the halves agree where
            the bar touches the diagonal.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> halves = bn.agreement(model, methods=["jackknife"], splits=2, progress=False)
        >>> figure = halves.plot("b")
        """
        spans = self._catalogue.spans
        panels = {}
        blocks = figures.leading(self._catalogue) or list(spans)
        for block in blocks if name is None else [arguments.choice(name, "name", spans)]:
            of_block = self._figures[: self._counts[list(spans).index(block)], :, :, spans[block]]
            coords = {"method": list(self._origins), "figure": _FIGURES}
            table = xr.DataArray(of_block, coords, ("split", *coords, "entry"))
            rows = self._catalogue.rows[spans[block]]
            if "node" in self._catalogue.variables[block] or len(rows) > _MOST_APART:
                panels[block] = table
            else:
                panels |= {row: table[..., [entry]] for entry, row in enumerate(rows)}
        return plot_agreement(panels, self._origins, self.prob)

    @property
    def _shortness(self) -> str | None:
        periods = int(halves.observed_periods(self._spec).sum())
        if periods >= _SHORT_STRETCH * halves.STRETCHES:
            return None
        return (
            f"With {periods} periods the data are too short to tell much: stretches of about "
            f"{periods // halves.STRETCHES} periods cannot show slower dependence, so a method "
            "that passes may still be too narrow."
        )

    @cached_property
    def warnings(self) -> tuple[BayesNARWarning, ...]:
        """What could not be compared, and whether the data are too short to tell much."""
        spec = self._spec
        result: list[BayesNARWarning] = []
        ran = np.isfinite(self._figures[..., _AGREES, :]).any(axis=-1)
        lost = np.isnan(self._figures[..., _AGREES, :][ran][:, spec.position]).sum(axis=0) > 0
        if lost.any():
            names = owners(spec, lost)
            result.append(
                BlockWarning(
                    f"{names}: left out of some splits, because one half has too little data or "
                    "variation. The other figures stand."
                )
            )
        result += [
            ReplicateWarning(
                f"{labels.show(method)} failed on {len(rows)} of the {len(self._figures)} splits "
                f"into halves; on the first with {rows['message'].iloc[0]}"
            )
            for method, rows in self.failures.groupby("method", sort=False)
        ]
        if self._shortness is not None:
            result.append(SmallSampleWarning(self._shortness))
        return tuple(result)

    def _card(self) -> Card:
        summary = self.summary()
        agrees = summary["agrees"].groupby("method", sort=False).all()
        lead = []
        if agrees.any():
            passing = labels.listing(agrees.index[agrees])
            lead.append(f"The halves agree in every block under {passing}.")
        if not agrees.all():
            failing = labels.listing(agrees.index[~agrees])
            lead.append(f"In some block they agree too seldom under {failing}.")
        return Card(
            f"Agreement of {100 * self.prob:g}% intervals between halves of the data",
            {"Halves": f"six of twelve stretches of {len(self._spec.panel.y)} periods"},
            summary.round(4),
            [f"{type(warning).__name__}: {warning}" for warning in self.warnings],
            lead=[" ".join(lead)],
        )
