"""The questions that a fit, a bootstrap and a posterior all answer in the same way."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from bayesnar.data import arguments, labels
from bayesnar.exceptions import InputError, warn
from bayesnar.plots import Figure
from bayesnar.plots.components import plot_components
from bayesnar.results import (
    along,
    decomposition,
    effects,
    forecasting,
    hypotheses,
    references,
    spillovers,
)
from bayesnar.results.averages import average
from bayesnar.results.components import components
from bayesnar.results.contrasts import read_contrast
from bayesnar.results.estimates import Derived, Estimates
from bayesnar.results.forecast import Forecast
from bayesnar.results.inference import Inference
from bayesnar.results.mechanism import Mechanism
from bayesnar.results.numbers import BOUNDS, Function
from bayesnar.results.process import Process
from bayesnar.results.stability import Stability
from bayesnar.spec.catalogue import Catalogue
from bayesnar.support.aliases import Grouping, Label, Labels, Named, PanelLike, Vector
from bayesnar.support.arrays import Seed
from bayesnar.support.faces import face_of
from bayesnar.support.resources import MAX_DRAWS, one_thread, require_memory

Engine = TypeVar("Engine", bound=Inference, covariant=True)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Estimates[Engine]):
    """What `Fit`, `Bootstrap` and `Posterior` share."""

    _model: Any

    @property
    def model(self) -> Any:
        """The `NAR` that this result is of."""
        return self._model

    @property
    def nobs(self) -> int:
        """The number of equations used."""
        return int(self._inner.spec.used.sum())

    @property
    def residuals(self) -> xr.DataArray:
        """The residuals over (``time``, ``node``), from the first period that has its lags.

        A dropped equation is NaN.
        """
        spec, design = self._inner.spec, self._inner.spec.design
        values = np.full(spec.panel.y.shape, np.nan)
        values[design.periods] = np.where(design.gaps.observed, self._inner.residuals, np.nan)
        return spec.panel.label(values, "residuals")[spec.regressors.presample :]

    @property
    def fitted(self) -> xr.DataArray:
        """The one-step predictions in the equations used: y less `residuals`.

        Under a transform, both are on its scale. They include any time effects, and under a
        network lag of 0 the neighbours' observed values, which `predict` does not use.
        """
        spec = self._inner.spec
        return (-self.residuals + spec.panel.y[spec.regressors.presample :]).rename("fitted")

    @property
    def time_effects(self) -> xr.DataArray | None:
        """The estimated level of each period, over ``time``; None for a model without them.

        Beside intercepts, they sum to zero. A period without any equation is NaN.
        """
        spec = self._inner.spec
        if not spec.mean.time_effects:
            return None
        values, times = np.full(len(spec.panel.y), np.nan), spec.panel.timeline.index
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
        return decomposition.decomposition(self._inner, groups)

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
        return decomposition.figure(self._inner, nodes)

    def components(self) -> xr.DataArray:
        """Split `fitted` counts, under the identity link, by where they came from.

        Returns
        -------
        xarray.DataArray
            Over (``component``, ``time``, ``node``). ``"own"`` follows from the node's own past,
            ``"neighbours"`` from other nodes', and ``"background"`` from neither.
        """
        return components(self._inner)

    def plot_components(self, nodes: Any = None) -> Figure:
        """Draw `components` under the counts of `nodes`, by default the four with the most."""
        spec, parts = self._inner.spec, self.components()
        shown = np.argsort(-np.nansum(spec.panel.y, axis=0), kind="stable")[:4]
        shown = shown if nodes is None else labels.pick(nodes, spec.nodes, "nodes")
        return plot_components(
            parts[..., shown], spec.panel.series()[spec.regressors.presample :, shown]
        )

    @property
    def process(self) -> Process:
        """The process at the estimates. A node without neighbours has b = 0 there."""
        own = self._inner
        errors = own.errors if own.errors.additive else own.law
        return face_of(Process, Mechanism.of(own.spec, own.free, errors))

    def stability(self) -> Stability:
        """Return the stability at the estimates, and its probability where there are draws.

        The probability uses at most 1,000 evenly spaced draws, or 100 on a large network.
        """
        return self._inner.stability

    def predict(
        self, y: Any, *, exog: Any = None, quantiles: Any = None, exposure: Any = None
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
            ``node``), from the first period that has its lags. They are NaN where the node's own
            lag or a covariate is missing. Under a logarithm, t tails or volatility leave y no
            mean, and the median takes its place.

        Examples
        --------
        >>> fit.predict(model.y[-5:], quantiles=[0.05, 0.95]).shape
        (2, 4, 10)
        """
        return along.predict(self._inner, y, exog, quantiles, exposure)

    def forecast(
        self,
        steps: int,
        *,
        exog: Any = None,
        seed: Seed = None,
        draws: int = 1000,
        parameter_uncertainty: bool = True,
        exposure: Any = None,
        given: PanelLike | Named[float | Vector] | None = None,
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
            For counts whose exposure changes over time, that of the later periods.
        given
            Future values of y to take as known, on y's own scale: a table of periods by nodes
            with NaN in the free cells, or a dict from a node to its next values. Any periods
            and nodes may be left out. The forecast is then conditional on those values.

        Examples
        --------
        >>> fit.forecast(3, seed=1).mean.shape
        (3, 10)
        """
        later = exog, exposure, given
        return forecasting.forecast(self._inner, steps, draws, parameter_uncertainty, seed, *later)

    def test(self, contrast: Any, value: Any = 0) -> hypotheses.JointTest:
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

        Examples
        --------
        >>> fit.test("b equal").df
        9
        """
        matrix, names = read_contrast(contrast, self._inner.catalogue, self._inner.std_errors > 0)
        values = hypotheses.read_value(value, names)
        rows = hypotheses.independent_rows(matrix, values)
        deviations = self._inner.deviations(matrix[rows]) if self._inner.t_df is None else None
        if deviations is not None and len(deviations) < 2 * rows.size:
            raise InputError(
                f"Testing {rows.size} restrictions needs at least {2 * rows.size} draws; there are "
                f"{len(deviations)}. Draw more."
            )
        estimate = matrix @ np.nan_to_num(self._inner.estimate)
        covariance = self._inner.covariance_of(matrix)
        factor, reference = references.refer(
            covariance[np.ix_(rows, rows)], self._inner.t_df, deviations
        )
        for caveat in self._inner.test_caveats(rows.size):
            warn(caveat)
        return hypotheses.JointTest(
            self._inner.origin, names, estimate, values, covariance, rows, factor, reference
        )

    def bands(self, prob: float = 0.95) -> xr.Dataset:
        """Return bands that hold all the entries of a block at once with probability `prob`.

        Each is the centre ± c standard errors, where c is the quantile of the block's largest
        standardised deviation. A fit finds c from 20,000 normal draws with a fixed seed. Where the
        spread was measured on a few blocks of time, c is Šidák's bound for Student's t.

        Examples
        --------
        >>> bool((fit.bands().b.diff("ci_bound") > fit.interval().b.diff("ci_bound")).all())
        True
        """
        own, prob = self._inner, arguments.probability(prob)
        centre, radius = own.drawn_band(prob) if own.t_df is None else own.t_band(prob, own.t_df)
        bounds = own.limited(centre + np.outer([-1, 1], radius * own.std_errors))
        return own.catalogue.dataset(bounds, ci_bound=BOUNDS).transpose(..., "ci_bound")

    def average(self, regions: Any = None) -> Derived:
        """Return the mean of each node-level coefficient over regions, with intervals.

        `regions` maps each node to its region; by default all are in one. Nodes without
        neighbours are left out of the mean of b, and nodes without an interval out of every mean.

        Examples
        --------
        >>> fit.average(["west"] * 5 + ["east"] * 5).params.region.values.tolist()
        ['east', 'west']
        """
        return Derived(average(self._inner, regions))

    def effects(self, *, by_node: bool = False, draws: int = 2000, seed: Seed = 0) -> Derived:
        """Return what raising a covariate by 1 does to y, at the node itself and elsewhere.

        The short run is the first period in which the covariate acts. The long run is where y
        settles if the rise lasts. An unstable draw has none: its long-run effects are NaN, a
        warning counts such draws, and ``unstable_share`` holds their share.

        Parameters
        ----------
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
        return Derived(effects.effects(self._inner, by_node, draws, seed))

    def impulse_response(
        self,
        steps: int,
        *,
        source: Any = None,
        kind: str = "unit",
        draws: int = 500,
        seed: Seed = None,
    ) -> Derived:
        """Return `Process.impulse_response` at the estimates, with bands from `draws` draws."""
        catalogue, respond = spillovers.response_function(
            self._inner.spec.nodes, steps, source, kind
        )
        return self._derive("Impulse response", catalogue, respond, draws, seed, kind != "unit")

    def connectedness(self, steps: int, *, draws: int = 500, seed: Seed = None) -> Derived:
        """Return `Process.connectedness` at the estimates, with bands from `draws` draws."""
        catalogue, measure = spillovers.connectedness_function(self._inner.spec.nodes, steps)
        return self._derive("Connectedness", catalogue, measure, draws, seed, True)

    def _derive(
        self,
        title: str,
        catalogue: Catalogue,
        function: spillovers.Functional,
        count: int,
        seed: Seed,
        uses_errors: bool,
    ) -> Derived:
        spec, count = self._inner.spec, arguments.count(count, "draws", 2, MAX_DRAWS)
        require_memory(3.0 * count * catalogue.size, title, "Use fewer draws, steps or sources.")
        draws = np.empty((1, count, catalogue.size))
        with one_thread(len(spec.nodes)):
            ensemble = self._inner.ensemble(
                count, np.random.default_rng(arguments.entropy(seed)), True
            )
            for number, member in enumerate(ensemble.coefficients):
                errors = ensemble.structure(number) if uses_errors else self._inner.errors
                draws[0, number] = function(spec.dynamics(member), errors)
            estimate = function(spec.dynamics(self._inner.free), self._inner.errors)
        arrays = estimate, draws[0].std(axis=0, ddof=1), draws
        return Derived(Function(title, self._inner.origin, spec, catalogue, *arrays, self.warnings))
