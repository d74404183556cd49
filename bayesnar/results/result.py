"""The questions that a fit, a bootstrap and a posterior all answer in the same way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.data import arguments, labels
from bayesnar.data.network.network import Network
from bayesnar.exceptions import InputError, warn
from bayesnar.families.choices import NORMAL
from bayesnar.plots import Figure
from bayesnar.plots.components import plot_components
from bayesnar.plots.gaps import plot_residual_map, worst_nodes
from bayesnar.results.averages import average
from bayesnar.results.estimates import Derived, Estimates
from bayesnar.results.estimates_state import BOUNDS
from bayesnar.results.figures import PANELS
from bayesnar.results.forecast import filling, forecasting, one_step
from bayesnar.results.forecast.counterfactual import counterfactual
from bayesnar.results.forecast.result import Forecast
from bayesnar.results.hypotheses import multiple, null_distributions, wald
from bayesnar.results.hypotheses.contrasts import read_contrast
from bayesnar.results.learned_network import learned_network
from bayesnar.results.process import Process
from bayesnar.results.process_state import ProcessState
from bayesnar.results.result_state import ResultState
from bayesnar.results.stability import Stability
from bayesnar.results.structural import functions, historical, impacts, irf
from bayesnar.results.structural.hhh4_components import components
from bayesnar.support.aliases import (
    ByNode,
    Covariates,
    Grouping,
    Label,
    Labels,
    Named,
    PanelLike,
    Restriction,
    Shock,
    Vector,
)
from bayesnar.support.arrays import Seed
from bayesnar.support.faces import face_of

Engine = TypeVar("Engine", bound=ResultState, covariant=True)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Estimates[Engine]):
    """What `Fit`, `Bootstrap` and `Posterior` share."""

    _model: Any

    @property
    def model(self) -> Any:
        """The `NAR` that was estimated.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.model.lags
        (1, 1)
        """
        return self._model

    @property
    def nobs(self) -> int:
        """The number of equations used: one for each node and period that has all its values.

        Examples
        --------
        The first of 200 periods has no lag, which leaves 199 for each of 4 nodes:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.nobs
        796
        """
        return int(self._inner.spec.used.sum())

    @property
    def residuals(self) -> xr.DataArray:
        """The residuals over (``time``, ``node``), from the first period that has its lags.

        A dropped equation is NaN. Under ``gaps="exact"``, a missing lag stands at its mean given
        the periods before.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.residuals.std("time").values.round(1)
        array([1. , 1.1, 1. , 1. ])
        """
        state = self._inner.dynamic
        spec = self._inner.spec
        values = np.full(spec.panel.y.shape, np.nan)
        values[state.spec.design.periods] = state.observed_residuals
        return spec.panel.label(values, "residuals")[spec.regressors.presample :]

    @property
    def fitted(self) -> xr.DataArray:
        """The one-step predictions in the equations used: y less `residuals`.

        Under a transform, both are on its scale. They include any time effects, and under a
        network lag of 0 the neighbours' observed values, which `predict` does not use.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.fitted.dims, bool(abs(fit.fitted + fit.residuals - y).max() < 1e-10)
        (('time', 'node'), True)
        """
        spec = self._inner.spec
        return (-self.residuals + spec.panel.y[spec.regressors.presample :]).rename("fitted")

    @property
    def time_effects(self) -> xr.DataArray | None:
        """The estimated level of each period, over ``time``; None for a model without them.

        Beside intercepts, they sum to zero. A period without any equation is NaN.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> bn.NAR(y, network, errors="iid", time_effects=True).fit().time_effects.shape
        (199,)
        """
        spec = self._inner.spec
        if not spec.mean.time_effects:
            return None
        values = np.full(len(spec.panel.y), np.nan)
        times = spec.panel.timeline.index
        values[spec.design.periods] = self._inner.time_effects
        return xr.DataArray(values, {"time": times}, "time", "time_effects")[
            spec.regressors.presample :
        ]

    def decomposition(self, groups: Grouping | None = None) -> xr.Dataset:
        """Split each node's history among the nodes' shocks, the covariates and the start.

        The parts are those of the estimates, and add up to y, on the scale of any transform. They
        are NaN at a gap, through which the recursion runs on an interpolated value.

        Parameters
        ----------
        groups
            Each node's group, to add up the shocks of a group's nodes as one source.

        Returns
        -------
        xarray.Dataset
            ``shocks`` over (``time``, ``node``, ``source``); ``covariates`` over (``time``,
            ``node``, ``covariate``); ``terms`` over (``time``, ``node``, ``term``), for seasons,
            trends and time effects; and ``start`` over (``time``, ``node``), which is what the
            first values and the intercepts alone would have given. A part that the model lacks is
            left out.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> parts = bn.NAR(y, network).fit().decomposition()
        >>> bool(abs(parts.shocks.sum("source") + parts.start - y).max() < 1e-10)
        True
        """
        return historical.decomposition(self._inner.dynamic, groups)

    def plot_decomposition(self, nodes: Label | Labels | None = None) -> Figure:
        """Draw `decomposition`, with each part about its own mean.

        Parameters
        ----------
        nodes
            The node or nodes to show; by default, the first four.

        Returns
        -------
        matplotlib.figure.Figure
            One panel for each node.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(50, seed=1)
        >>> len(bn.NAR(y, network).fit().plot_decomposition([0, 1]).axes)
        2
        """
        return historical.figure(self._inner.dynamic, nodes)

    def components(self) -> xr.DataArray:
        """Split `fitted` counts, under the identity link, by where they came from.

        Returns
        -------
        xarray.DataArray
            Over (``component``, ``time``, ``node``). ``"own"`` follows from the node's own past,
            ``"neighbours"`` from other nodes', and ``"background"`` from neither.

        Examples
        --------
        The share of all cases that each source accounts for:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> process = bn.Process(network, a=0.4, b=0.3, intercept=3, family="poisson")
        >>> fit = bn.NAR(process.simulate(200, seed=1), network, family="poisson").fit()
        >>> totals = fit.components().sum(["time", "node"])
        >>> (totals / totals.sum()).to_series().round(1).to_dict()
        {'own': 0.4, 'neighbours': 0.3, 'background': 0.3}
        """
        return components(self._inner.dynamic)

    def plot_components(self, nodes: Label | Labels | None = None) -> Figure:
        """Draw the observed counts over their `components`, which are stacked.

        Parameters
        ----------
        nodes
            The node or nodes to show; by default, the four with the largest total count.

        Returns
        -------
        matplotlib.figure.Figure
            One panel for each node.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> process = bn.Process(network, a=0.4, b=0.3, intercept=3, family="poisson")
        >>> fit = bn.NAR(process.simulate(200, seed=1), network, family="poisson").fit()
        >>> figure = fit.plot_components(0)
        """
        spec = self._inner.spec
        parts = self.components()
        shown = np.argsort(-np.nansum(spec.panel.y, axis=0), kind="stable")[:PANELS]
        shown = shown if nodes is None else labels.pick(nodes, spec.nodes, "nodes")
        return plot_components(
            parts[..., shown], spec.panel.series()[spec.regressors.presample :, shown]
        )

    @property
    def process(self) -> Process:
        """The `Process` whose parameters are the estimates. A node without neighbours has b = 0.

        Examples
        --------
        New data from the fitted model:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.process.simulate(50, seed=2).shape
        (50, 4)
        """
        state = self._inner.dynamic
        errors = state.errors if state.spec.family == NORMAL else state.law
        return face_of(Process, ProcessState.of(state.spec, state.free, errors))

    def stability(self) -> Stability:
        """Say whether the estimated process is stable, so that the effect of a shock dies out.

        Returns
        -------
        Stability
            With ``is_stable`` and the ``spectral_radius`` at the estimates. A bootstrap and a
            posterior also give the ``probability`` of stability, from at most 1,000 evenly spaced
            draws, or 100 on a large network.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> stability = fit.stability()
        >>> stability.is_stable, round(stability.spectral_radius, 2)
        (True, 0.69)
        """
        return self._inner.dynamic.stability

    def predict(
        self,
        y: PanelLike,
        *,
        exog: Covariates | None = None,
        quantiles: float | Vector | None = None,
        exposure: ByNode | PanelLike | None = None,
    ) -> xr.DataArray:
        """Predict each period of new data from those before it, with the estimates held fixed.

        Parameters
        ----------
        y, exog, exposure
            In the forms that `NAR` takes, and on y's own scale. Fading means and volatility start
            with the first period, so include the earlier data for them.
        quantiles
            Levels such as ``[0.05, 0.5, 0.95]``. The quantiles allow for the errors' volatility
            and tails, and for the uncertainty of the coefficients. Those of counts are whole
            numbers, and take the estimates as true.

        Returns
        -------
        xarray.DataArray
            The means over (``time``, ``node``), or the quantiles over (``quantile``, ``time``,
            ``node``), from the first period that has its lags. A gap in y widens the quantiles
            that follow it. They are NaN where a covariate is missing. Under a logarithm, t tails
            or volatility leave y no mean, and the median takes its place.

        Examples
        --------
        Fit the first 150 periods, and predict each of the last 50 from the one before:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y[:150], network).fit()
        >>> dict(fit.predict(y[149:], quantiles=[0.05, 0.95]).sizes)
        {'quantile': 2, 'time': 50, 'node': 4}
        """
        return one_step.predict(self._inner.dynamic, y, exog, quantiles, exposure)

    def forecast(
        self,
        steps: int,
        *,
        exog: Covariates | None = None,
        seed: Seed = None,
        draws: int = 1000,
        parameter_uncertainty: bool = True,
        exposure: ByNode | PanelLike | None = None,
        given: PanelLike | Named[float | Vector] | None = None,
        y: PanelLike | None = None,
    ) -> Forecast:
        """Forecast the periods after the data.

        Parameters
        ----------
        steps
            The number of periods.
        exog
            Future covariates, indexed by when they are measured. An array without labels starts
            at the first unobserved period. The first `exog_lag` steps need none.
        seed
            Makes the paths reproducible.
        draws
            The number of simulated paths.
        parameter_uncertainty
            Give each path its own parameters: from the asymptotic normal for a fit, from
            bias-corrected replicates for a bootstrap, from the draws for a posterior.
        exposure
            If the exposure changes over time, that of the later periods.
        given
            Future values of y to take as known, on y's own scale: a table of periods by nodes
            with NaN in the free cells, or a dict from a node to its next values. Any periods
            and nodes may be left out. The forecast is then conditional on those values.
        y
            Other data, such as newer ones, from whose end to forecast with the same estimates.
            `exog` and `exposure` must then cover their periods too, and an array without labels
            starts at their first. Include earlier periods for fading means, volatility and gaps.

        Returns
        -------
        Forecast
            With the ``mean`` over (``time``, ``node``), ``interval()``, ``sum()`` and ``plot()``.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.forecast(2, seed=1).mean.to_pandas().round(2)
        node     0     1     2     3
        time
        200  -1.16 -0.68  0.05  0.67
        201  -0.71 -0.37  0.01  0.22
        """
        return forecasting.forecast(
            self._inner.dynamic,
            steps,
            draws=draws,
            vary=parameter_uncertainty,
            seed=seed,
            exog=exog,
            exposure=exposure,
            given=given,
            y=y,
        )

    def fill(self, *, draws: int = 1000, seed: Seed = None) -> Forecast:
        """Fill the gaps in the data, each given all that was observed before, beside and after it.

        Parameters
        ----------
        draws
            The number of times that the gaps are drawn, all together. The draws allow for the
            errors and for the uncertainty of the coefficients.
        seed
            Makes them reproducible.

        Returns
        -------
        Forecast
            Of the data's own periods, on y's own scale. Its ``mean`` is y with the gaps filled,
            and its ``interval()`` has no width at an observed value. Its ``plot()`` shows the nodes
            with most gaps, each around its longest.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> y[50, 2] = float("nan")
        >>> filled = bn.NAR(y, network).fit().fill(seed=1)
        >>> filled.interval(0.9).sel(time=50, node=2).values.round(1)
        array([-2.3,  0.7])
        """
        return filling.fill(self._inner.dynamic, draws, seed)

    def loo_residuals(self) -> xr.DataArray:
        """Return each observed value's distance from what all the other values imply.

        These are the leave-one-out residuals: the value less what `fill` would put in its place,
        over that filling's standard deviation. If the model is right, each is standard normal. The
        estimates are taken as true.

        Returns
        -------
        xarray.DataArray
            Over (``time``, ``node``), with NaN in the gaps.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> y[50, 2] += 8
        >>> residuals = bn.NAR(y, network).fit().loo_residuals()
        >>> abs(residuals).to_series().idxmax() == (50, 2)
        True
        """
        return filling.loo_residuals(self._inner.dynamic)

    def plot_loo_residuals(self, nodes: Label | Labels | None = None) -> Figure:
        """Draw `loo_residuals` by node and time. A faulty sensor shows as a streak.

        An offset gives a pale run of one colour, between two dark marks of the other. A stuck or
        noisy sensor gives a dark run of both.

        Parameters
        ----------
        nodes
            The nodes to show. By default they are the 40 with the worst run of 14 periods, and
            the very worst comes first.

        Returns
        -------
        matplotlib.figure.Figure
            One row for each node.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> figure = bn.NAR(y, network).fit().plot_loo_residuals()
        """
        every = self._inner.spec.nodes
        chosen = None if nodes is None else labels.pick(nodes, every, "nodes")
        residuals = self.loo_residuals()
        shown = worst_nodes(residuals) if chosen is None else chosen
        return plot_residual_map(residuals[:, shown], len(every))

    def test(
        self, contrast: Restriction | Sequence[Restriction], value: float | Vector = 0
    ) -> wald.JointTest:
        """Test linear restrictions jointly.

        Parameters
        ----------
        contrast
            A DataFrame with one restriction a row, whose columns are rows of `summary`; a dict
            for one restriction; a shorthand; or a list of these. The shorthands are ``"b = 0"``
            (no network effect), ``"b equal"`` (the same at all nodes), ``("b", "x", "y")`` (the
            same at these nodes), ``"b[x, 1]"`` and ``"b[x, 1] = a[x, 1]"``.
        value
            The hypothesised value, or one for each restriction.

        Returns
        -------
        JointTest
            With the ``statistic``, its ``df`` and ``p_value``, and the joint confidence region.

        Examples
        --------
        There is a network effect, but no sign that it differs between the nodes:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.test("b = 0").p_value < 0.001, fit.test("b equal").p_value > 0.05
        (True, True)
        """
        matrix, names = read_contrast(contrast, self._inner.catalogue, self._inner.std_errors > 0)
        values = wald.read_value(value, names)
        rows = wald.independent_rows(matrix, values)
        deviations = self._inner.deviations(matrix[rows]) if self._inner.t_df is None else None
        if deviations is not None and len(deviations) < 2 * rows.size:
            raise InputError(
                f"Testing {rows.size} restrictions needs at least {2 * rows.size} draws; there are "
                f"{len(deviations)}. Draw more."
            )
        estimate = matrix @ np.nan_to_num(self._inner.estimate)
        covariance = self._inner.covariance_of(matrix)
        factor, reference = null_distributions.factor_and_reference(
            covariance[np.ix_(rows, rows)], self._inner.t_df, deviations
        )
        for caveat in self._inner.test_caveats(rows.size):
            warn(caveat)
        return wald.JointTest(
            _origin=self._inner.origin,
            _names=names,
            _estimate=estimate,
            _value=values,
            _covariance=covariance,
            _independent=rows,
            _factor=factor,
            _reference=reference,
        )

    def test_each(self, name: str, adjust: Literal["fdr", "holm"] | None = "fdr") -> pd.DataFrame:
        """Test each coefficient of a block against zero, allowing for there being many.

        Among 100 nodes without a network effect, about five would seem to have one at the 5% level.

        Parameters
        ----------
        name
            The block, such as ``"b"``.
        adjust
            ``"fdr"`` (Benjamini and Hochberg's) bounds the expected share of false findings among
            those reported. ``"holm"`` bounds the chance of even one. None adjusts nothing.

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient, with its ``estimate``, ``std_error``, the ``p_value`` that
            `test` gives it, and the ``adjusted`` one. Report those whose ``adjusted`` is below your
            level. One without an interval is not tested, nor counted.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> table = bn.NAR(y, network).fit().test_each("b", adjust="holm")
        >>> (table["adjusted"] < 0.01).tolist()
        [True, False, True, True]
        """
        return multiple.each_against_zero(self._inner, name, adjust)

    def network(self, of: Literal["edge", "errors"] = "edge", *, fdr: float = 0.1) -> Network:
        """Return the network that the data show, with its signed weights.

        Parameters
        ----------
        of
            ``"edge"``: the edges of the term `Edges`, each weighted by the sum of its lags.
            ``"errors"``, for any model: the undirected network of the residuals' partial
            correlations, which link two nodes given all the others.
        fdr
            The expected share of false ones among the edges that are kept, by Benjamini and
            Hochberg's rule. For a posterior's edges it is their mean chance of having the other
            sign, or of being smaller than about two standard errors.

        Returns
        -------
        Network
            See its ``plot()``, ``plot_matrix()``, ``to_frame()`` and ``to_networkx()``.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3, errors=bn.SAR(rho=0.5)).simulate(200, seed=1)
        >>> bn.NAR(y, network).fit().network("errors", fdr=0.001).to_frame().gt(0).sum().tolist()
        [1, 2, 2, 1]
        """
        return learned_network(self._inner, of, fdr)

    def bands(self, prob: float = 0.95) -> xr.Dataset:
        """Return intervals that hold for all the entries of a block at once.

        Of many 95% intervals, one in twenty misses. These are widened so that the chance of any
        miss in a block is 5%. Each is the centre ± c standard errors, where c is the quantile of
        the block's largest standardised deviation. A fit finds c from 20,000 normal draws with a
        fixed seed. Where the variance was measured on a few blocks of time, c is Šidák's bound for
        Student's t.

        Parameters
        ----------
        prob
            The probability that all the intervals of a block hold.

        Returns
        -------
        xarray.Dataset
            A variable for each block, over its own dimensions and ``ci_bound``.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.interval().b.sel(node=0, network_lag=1).values.round(2)
        array([0.25, 0.51])
        >>> fit.bands().b.sel(node=0, network_lag=1).values.round(2)
        array([0.22, 0.54])
        """
        state = self._inner
        prob = arguments.probability(prob)
        centre, radius = (
            state.drawn_band(prob) if state.t_df is None else state.t_band(prob, state.t_df)
        )
        bounds = state.limited(centre + np.outer([-1, 1], radius * state.std_errors))
        return state.catalogue.dataset(bounds, ci_bound=BOUNDS).transpose(..., "ci_bound")

    def average(self, regions: Grouping | None = None) -> Derived:
        """Return the mean of the nodes' coefficients, overall or by region, with intervals.

        Nodes without neighbours are left out of the mean of b, and nodes without an interval out of
        every mean.

        Parameters
        ----------
        regions
            Each node's region. By default all are in one, named ``"all"``.

        Returns
        -------
        Derived
            The blocks that vary by node, with ``region`` in place of ``node``.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> means = fit.average(["west", "west", "east", "east"])
        >>> means.params.b.sel(network_lag=1).to_series().round(2).to_dict()
        {'east': 0.35, 'west': 0.27}
        """
        return Derived(average(self._inner, regions))

    def derive(self, function: Callable[[xr.Dataset], xr.DataArray]) -> Derived:
        """Return any function of the parameters, such as a half-life, with intervals.

        The estimate is the function at `params`. The intervals come from the function at draws: a
        posterior's own, a bootstrap's, or 4,000 from a fit's normal or t distribution. Draws at
        which it is not a finite number are left out, with a warning.

        Parameters
        ----------
        function
            It takes a Dataset like `params`, and returns a DataArray that has a name.

        Returns
        -------
        Derived
            With one variable of that name. `compare` takes it.

        Examples
        --------
        The long-run multiplier: how far y rises in the end if every intercept rises by 1.

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network, pooling={"a": "shared", "b": "shared"}).fit()
        >>> def multiplier(params):
        ...     return (1 / (1 - params.a.sum("lag") - params.b.sum("network_lag"))).rename("total")
        >>> fit.derive(multiplier).summary().round(1)
                   estimate  std_error  lower  upper
        parameter
        total           3.4        0.5    2.7    4.5
        """
        return Derived(functions.derive(self._inner, function))

    def effects(
        self, steps: int | None = None, *, by_node: bool = False, draws: int = 2000, seed: Seed = 0
    ) -> Derived:
        """Return what raising a covariate by 1 does to y, at the node itself and elsewhere.

        The short run is the first period in which the covariate acts. The long run is where y
        settles if the rise lasts. An unstable draw has none: its long-run effects are NaN, a
        warning counts such draws, and ``unstable_share`` holds their share.

        Parameters
        ----------
        steps
            Give the whole path, with ``step`` in place of ``horizon``. It runs from the short run,
            at step 0, up to this step. Leads of the covariates add steps below 0.
        by_node
            Give each node's effects, for ``plot_map``, in place of their means.
        draws
            The number of draws of the coefficients behind the intervals: from the asymptotic
            distribution for a fit, from bias-corrected replicates for a bootstrap, and from the
            draws of a posterior.
        seed
            Makes those draws reproducible.

        Returns
        -------
        Derived
            Blocks over (``covariate``, ``horizon``), on the scale of any transform. ``direct`` is
            a node's response to a rise of its own covariate, ``indirect`` its response to a rise
            at all other nodes, and ``total`` their sum. By node, each has ``node`` first, and
            ``outward`` is what a rise at that node does to all the others together.

        Examples
        --------
        >>> import numpy as np
        >>> import bayesnar as bn
        >>> network, price = bn.Network.banded(4, 1), np.random.default_rng(1).normal(size=(200, 4))
        >>> process = bn.Process(network, a=0.4, b=0.3, gamma={"price": -1.0})
        >>> y = process.simulate(200, exog={"price": price}, seed=1)
        >>> effects = bn.NAR(y, network, exog={"price": price}).fit().effects(draws=200)
        >>> effects.params.total.sel(covariate="price").values.round().tolist()
        [-1.0, -3.0]
        """
        return Derived(impacts.effects(self._inner.dynamic, by_node, steps, draws, seed))

    def counterfactual(self, exog: Covariates, *, draws: int = 1000, seed: Seed = None) -> Forecast:
        """Return what y would have been under other covariates, with the same shocks.

        Parameters
        ----------
        exog
            Other values of the covariates, as in `NAR`. Any covariate or period that it lacks
            stays as it was.
        draws
            The number of draws of the coefficients, and of any gaps, behind the intervals.
        seed
            Makes them reproducible.

        Returns
        -------
        Forecast
            Of the data's own periods, on y's own scale. Its ``mean`` is the path at the estimates.
            Up to the first change it equals the data, with any gaps drawn as `fill` does.

        Examples
        --------
        >>> import numpy as np
        >>> import bayesnar as bn
        >>> network, price = bn.Network.banded(4, 1), np.random.default_rng(1).normal(size=(200, 4))
        >>> process = bn.Process(network, a=0.4, b=0.3, gamma={"price": -1.0})
        >>> y = process.simulate(200, exog={"price": price}, seed=1)
        >>> fit = bn.NAR(y, network, exog={"price": price}).fit()
        >>> dearer = fit.counterfactual({"price": price + 1}, draws=50, seed=1)
        >>> round(float((dearer.mean - y)[-1].mean()))
        -3
        """
        return counterfactual(self._inner.dynamic, exog, draws, seed)

    def impulse_response(
        self,
        steps: int,
        *,
        source: Label | Labels | None = None,
        kind: Shock = "unit",
        draws: int = 500,
        seed: Seed = None,
    ) -> Derived:
        """Follow a shock at one node as it spreads through the network, with intervals.

        Parameters
        ----------
        steps, source, kind
            As in `Process.impulse_response`: the last step, the node or nodes that are shocked (by
            default each in turn), and the kind of shock (by default 1, at that node alone).
        draws
            The number of draws of the parameters behind the intervals.
        seed
            Makes those draws reproducible.

        Returns
        -------
        Derived
            One block, ``response``, over (``step``, ``node``, ``source``).

        Examples
        --------
        A shock at node 0 reaches its neighbour after one step, and then fades:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> responses = fit.impulse_response(4, source=0, draws=50, seed=1)
        >>> responses.params.response.sel(node=1, source=0).values.round(2)
        array([0.  , 0.08, 0.06, 0.04, 0.02])
        """
        catalogue, respond = irf.response_function(self._inner.spec.nodes, steps, source, kind)
        return Derived(
            irf.with_uncertainty(
                self._inner.dynamic,
                respond,
                catalogue,
                title="Impulse response",
                count=draws,
                seed=seed,
                uses_errors=kind != "unit",
            )
        )

    def connectedness(self, steps: int, *, draws: int = 500, seed: Seed = None) -> Derived:
        """Measure how much of each node's forecast error comes from other nodes, with intervals.

        Parameters
        ----------
        steps
            The horizon of the forecast, in periods.
        draws
            The number of draws of the parameters behind the intervals.
        seed
            Makes those draws reproducible.

        Returns
        -------
        Derived
            The blocks of `Process.connectedness`: ``share`` over (``node``, ``source``);
            ``from_others``, ``to_others`` and ``net`` over ``node``; and one ``total``.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> round(float(fit.connectedness(5, draws=50, seed=1).params.total), 2)
        0.11
        """
        catalogue, measure = irf.connectedness_function(self._inner.spec.nodes, steps)
        return Derived(
            irf.with_uncertainty(
                self._inner.dynamic,
                measure,
                catalogue,
                title="Connectedness",
                count=draws,
                seed=seed,
                uses_errors=True,
            )
        )
