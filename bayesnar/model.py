"""The front door: a network autoregression, and the three ways to estimate it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict, Unpack

import pandas as pd
import xarray as xr

from bayesnar.bayes.checks.predictive import PredictiveCheck, prior_check
from bayesnar.bayes.execution import Running
from bayesnar.bayes.posterior import Posterior
from bayesnar.bayes.problem import Options, Problem
from bayesnar.bayes.run_sampler import sample
from bayesnar.data import arguments
from bayesnar.data.network.matching import as_networks
from bayesnar.data.network.network import Network, Networks
from bayesnar.data.panel.covariates import DIMENSIONS
from bayesnar.data.panel.long import widen
from bayesnar.data.panel.panel import read_panel
from bayesnar.data.panel.seasons import read_seasons
from bayesnar.exceptions import InputError
from bayesnar.families.base import Family
from bayesnar.families.choices import COUNTS, as_arguments
from bayesnar.frequentist.covariance.options import CovarianceRequest
from bayesnar.frequentist.covariance.time_blocks import BlockCount
from bayesnar.frequentist.fit import Fit
from bayesnar.frequentist.rolling import roll
from bayesnar.frequentist.run_fit import fit_model
from bayesnar.io.inference_data import import_arviz
from bayesnar.noise.base import Noise
from bayesnar.parts.distributions import Prior
from bayesnar.results.choice import Choice
from bayesnar.results.display import Card, Displayed
from bayesnar.results.rolling import Rolling
from bayesnar.spec.building import rebuilt, specify
from bayesnar.spec.specification import Specification
from bayesnar.support.aliases import (
    ByNode,
    CovarianceName,
    Covariates,
    ErrorsName,
    Estimator,
    FamilyName,
    FilePath,
    GapRule,
    Grouping,
    Label,
    Labels,
    LinkName,
    MissingCodes,
    PanelLike,
    Pooling,
    PriorsName,
    Ridge,
    SamplerName,
    Scheme,
    TableLike,
    TailsName,
    Tensor,
    TransformName,
)
from bayesnar.support.arrays import Seed
from bayesnar.support.faces import Face, behind, face_of
from bayesnar.terms.base import Term
from bayesnar.terms.lags import Lags
from bayesnar.terms.mean import Mean

if TYPE_CHECKING:
    from bayesnar.diagnostics.compare.result import Comparison

_OF_THE_PANEL = "y", "exog", "missing", "exposure"

Priors: TypeAlias = PriorsName | Mapping[str, Prior | PriorsName]
"""One word for all parameters, or a dict that gives some of them a prior of their own."""


class _Default(str):
    """A default that can be told from the same word, given."""


_USUAL_ERRORS: Any = _Default("sar")
_USUAL_SAMPLER: Any = _Default("nuts")


def _read_networks(network: Networks | None) -> tuple[dict[Any, Network], pd.Index]:
    """Return the networks by name, and the nodes that they know."""
    if network is None:
        return {}, pd.Index([])
    networks = as_networks(network)
    return networks, next(iter(networks.values())).nodes


class ModelOptions(TypedDict, total=False):
    """The arguments of `NAR` other than its series, network and covariates."""

    lags: int | tuple[int, int] | Lags
    intercept: bool
    errors: ErrorsName | Noise
    pooling: Mapping[str, Pooling] | None
    groups: Grouping | int | None
    exog_lag: int
    missing: MissingCodes | None
    terms: Sequence[Term]
    transform: TransformName | None
    family: FamilyName | Family | None
    link: LinkName | None
    exposure: ByNode | PanelLike | str | None
    time_effects: bool
    gaps: GapRule


class ModelArguments(ModelOptions, total=False):
    """All the arguments of `NAR`."""

    y: PanelLike
    network: Networks | None
    exog: Covariates | None


class NAR(Face[Specification], Displayed):
    """A network autoregression: each node depends on its own past and on its neighbours' past.

    The model is y[t] = c + Σ A y[t−l] + Σ B W y[t−l] + X[t−1] γ + e[t], summed over the lags l.
    W is the network, so W y is the neighbours' mean. A and B are diagonal: they hold each node's
    own effect ``a`` and its network effect ``b``. X holds covariates, with the effects ``gamma``.

    Building a model estimates nothing: call `fit` or `sample`. A model never changes, but `replace`
    gives another. Labelled inputs are matched by label, the others by position, and results keep
    the order of `y`'s nodes.

    Parameters
    ----------
    y
        A pandas, polars or Arrow table (time by node), a DataArray (``time``, ``node``) or a
        (T, N) array, with NaN for gaps. A table's time is its index, or a column such as ``date``.
    network
        A `Network`, a networkx or libpysal graph, anything that `Network.from_matrix` takes, or a
        dict of named networks. With None there is no ``b``, and the errors are ``"diagonal"`` by
        default; `Edges` can then learn the network.
    exog
        Covariates: a Dataset, a dict of named DataFrames or Series (over time, or over nodes), or a
        (T, N, p) array, indexed by when they were measured. The model does the lagging.
        A covariate of categories gets an effect for each level but the first, named as in
        ``regime_2``.
    lags
        The number of lags; or a pair (own lags, network lags), where either may be 0; or a `Lags`,
        for sets of lags.
    intercept
        Whether to include c.
    errors
        How the errors of one period are related. ``"iid"``: independent, with one variance.
        ``"diagonal"``: independent, with a variance for each node. ``"sar"``, the default: a
        spatial autoregression, in which neighbours' errors are correlated. ``"factor"``: a shock
        that all nodes feel. ``"unstructured"``: any covariance. For more control, pass a `SAR`,
        `Factor`, `Errors`, `Known` or another `Noise`.
    pooling
        Who shares a coefficient: a dict from ``"a"``, ``"b"``, ``"gamma"`` and ``"intercept"`` to
        ``"node"``, ``"group"``, ``"shared"`` or ``"partial"``, which pulls the nodes' values
        towards a shared one as far as the data suggest. By default gamma is shared and the rest are
        by node.
    groups
        Each node's group, or a number of groups to learn from the data. If it is a number and
        `pooling` names no block for the groups, then a and b are pooled by group.
    exog_lag
        The lag at which covariates act.
    missing
        A code, or a list of codes, that stands for a gap in `y` and `exog`, such as -999. An empty
        list says that there is none, and stops the warning about values that look like one.
    terms
        Further blocks of regressors: `Seasonal`, `Trend`, `Common`, `Fading`, `Neighbours`,
        `Edges`, or a `Term` of your own.
    transform
        Model ``"log"``, ``"log1p"`` or ``"sqrt"`` of `y`, a power such as 0.25, or the changes of
        `y` (``"diff"``) or of its logarithm (``"log_diff"``). Coefficients and residuals are on
        that scale, and predictions and forecasts come back on `y`'s own.
    family
        ``"poisson"`` or ``"negative_binomial"``, for counts with the mean μ. The second has a
        ``dispersion`` ψ, and the variance μ(1 + ψμ). Or a `Family` of your own. `errors` then
        gives only the nodes' correlation in simulations. The default is ``"normal"``.
    link
        For counts, ``"identity"`` (the default): μ = E·c·exp(Xγ) + Σ a·y + Σ b·Wy, with a, b ≥ 0
        and c > 0. Or ``"log"``: log μ = log E + c + Xγ + Σ a·log(1 + y) + Σ b·W log(1 + y).
    exposure
        For counts, E: a positive size such as the population, by node or by time and node.
        Beside a `transform`, the model is of the rates y/E, and its forecasts are of `y`.
    time_effects
        Give each period a level of its own, which absorbs whatever moves all nodes alike. The
        coefficients then rest on the differences between nodes alone.
    gaps
        ``"drop"``: leave out each equation whose own values are missing, and average over the
        neighbours that were observed. That biases b where nodes have few neighbours. ``"exact"``:
        use the likelihood of all that was observed, which a fit then maximises. It is slower, and
        needs normal errors without volatility.

    Examples
    --------
    Four nodes in a line, which share one network effect. Its true value is 0.3:

    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y, network, errors="iid", pooling={"b": "shared"})
    >>> model.fit().summary().loc[["b[1]"]].round(2)
               estimate  std_error  lower  upper
    parameter
    b[1]           0.32       0.03   0.25   0.39

    A model shows what it was built from:

    >>> model.y.shape, model.nodes.tolist(), model.network.nodes.size
    ((200, 4), [0, 1, 2, 3], 4)
    >>> model.lags, model.errors, model.pooling["b"], model.terms, model.time_effects
    ((1, 1), 'iid', 'shared', (), False)
    >>> model.gaps
    'drop'
    >>> model.exog, model.groups, model.transform, model.family, model.link, model.exposure
    (None, None, None, None, None, None)
    """

    def __init__(
        self,
        y: PanelLike,
        network: Networks | None,
        *,
        exog: Covariates | None = None,
        lags: int | tuple[int, int] | Lags = 1,
        intercept: bool = True,
        errors: ErrorsName | Noise = _USUAL_ERRORS,
        pooling: Mapping[str, Pooling] | None = None,
        groups: Grouping | int | None = None,
        exog_lag: int = 1,
        missing: MissingCodes | None = None,
        terms: Sequence[Term] = (),
        transform: TransformName | None = None,
        family: FamilyName | Family | None = None,
        link: LinkName | None = None,
        exposure: ByNode | PanelLike | None = None,
        time_effects: bool = False,
        gaps: GapRule = "drop",
    ) -> None:
        networks, known = _read_networks(network)
        if errors is _USUAL_ERRORS:
            errors = "sar" if networks else "diagonal"
        panel = read_panel(y, exog, known, missing=missing, exposure=exposure)
        spec = specify(
            panel,
            networks,
            lags=lags,
            intercept=intercept,
            exog_lag=exog_lag,
            terms=terms,
            time_effects=time_effects,
            family=family,
            link=link,
            transform=transform,
            errors=errors,
            pooling=pooling,
            groups=groups,
            gaps=gaps,
        )
        super().__init__(spec)

    @classmethod
    def from_long(
        cls,
        frame: TableLike,
        network: Networks | None,
        *,
        time: Label | Labels,
        node: Label | Labels,
        y: Label,
        exog: Label | Labels | None = None,
        **options: Unpack[ModelOptions],
    ) -> "NAR":
        """Build a model from a long table, which has a row for each time and node.

        Parameters
        ----------
        frame
            A table of pandas, polars or Arrow. A row that is absent is a gap.
        network
            As in `NAR`.
        time, node
            The columns that say when and where. Either may be a list, such as year and month.
        y
            The column to be modelled.
        exog
            The columns that are covariates.
        **options
            The other arguments of `NAR`. Here ``exposure`` may name a column too.

        Returns
        -------
        NAR
            The model, not yet estimated.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> table = y.to_dataframe("sales").reset_index()
        >>> list(table)
        ['time', 'node', 'sales']
        >>> bn.NAR.from_long(table, network, time="time", node="node", y="sales").y.shape
        (200, 4)
        """
        networks, known = _read_networks(network)
        wide, covariates = widen(frame, time, node, y, exog, known, options.get("missing"))
        if isinstance(column := options.get("exposure"), str):
            options["exposure"] = widen(
                frame, time, node, column, None, known, options.get("missing")
            )[0]
        return cls(wide, networks.get(None) or networks or None, exog=covariates, **options)

    @property
    def y(self) -> xr.DataArray:
        """The series over (``time``, ``node``), on their own scale. Absent periods are gaps."""
        return self._inner.panel.label(self._inner.panel.original.copy(), "y")

    @property
    def transform(self) -> str | float | None:
        """The name of the transform, or its power, if there is one."""
        return self._inner.panel.scale.name

    @property
    def family(self) -> str | Family | None:
        """The name of the family of counts, or a `Family` of your own; None for the normal."""
        return as_arguments(self._inner.family)["family"]

    @property
    def link(self) -> str | None:
        """The link of counts."""
        return as_arguments(self._inner.family)["link"]

    @property
    def exposure(self) -> xr.DataArray | None:
        """The exposure of counts or rates, over ``node`` or (``time``, ``node``)."""
        return self._inner.panel.labelled_exposure()

    @property
    def exog(self) -> xr.Dataset | None:
        """The covariates on y's times and nodes, unlagged."""
        own = self._inner.panel.labelled_covariates()
        parts = {DIMENSIONS.get(name, name): values for name, values in own.items()}
        return xr.Dataset(parts) if parts else None

    @property
    def network(self) -> Network | dict[Label, Network] | None:
        """The network on y's nodes, the dict of named networks, or None."""
        return self._inner.networks.get(None) or dict(self._inner.networks) or None

    @property
    def nodes(self) -> pd.Index:
        """The labels of the nodes, in the order that every result follows."""
        return self._inner.nodes.copy(deep=True)

    @property
    def lags(self) -> tuple[int, int] | Lags:
        """(own lags, network lags), or the `Lags` that was given."""
        return self._inner.mean.options()["lags"]

    @property
    def terms(self) -> tuple[Term, ...]:
        """The further terms."""
        return self._inner.mean.extra

    @property
    def time_effects(self) -> bool:
        """Whether each period has a level of its own."""
        return self._inner.mean.time_effects

    @property
    def gaps(self) -> str:
        """The rule for missing values: ``"drop"`` or ``"exact"``."""
        return self._inner.gaps

    @property
    def errors(self) -> str | Noise:
        """The error structure, with any given values labelled by node."""
        return self._inner.structure.choice()

    @property
    def pooling(self) -> dict[str, str]:
        """Who shares each block of coefficients, as a dict such as ``{"a": "node", ...}``."""
        return dict(self._inner.pooling)

    @property
    def groups(self) -> pd.Series | None:
        """Each node's group, as given or as learned."""
        groups = self._inner.groups
        if groups is None:
            return None
        return pd.Series(groups.labels[groups.codes], self.nodes, name="group")

    @property
    def choice(self) -> Choice | None:
        """Why `auto` chose this model, as a `Choice`; None for any other model.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> bn.NAR(y, network).choice is None
        True
        """
        return None if self._inner.choice is None else Choice(self._inner.choice)

    def replace(self, **changes: Unpack[ModelArguments]) -> "NAR":
        """Return a model that differs from this one in a few arguments.

        Parameters
        ----------
        **changes
            Any arguments of `NAR`, with their new values.

        Returns
        -------
        NAR
            A new model. This one stays as it is.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> model.replace(lags=2, errors="iid").lags, model.lags
        ((2, 2), (1, 1))
        """
        return self._replaced(dict(changes))

    def _replaced(self, changes: dict[str, Any]) -> "NAR":
        spec = self._inner
        groups = self._inner.groups
        kept = Mean.read(0, True, 0, changes.get("terms", self.terms), 0).pooling
        pooling = {k: v for k, v in spec.pooling.items() - spec.mean.pooling.items() if k in kept}
        idle = () if changes.keys() & {"y", "exog", "terms"} else spec.idle
        options = {
            **spec.mean.options(),
            **spec.structure.arguments(),
            "transform": self.transform,
            "pooling": pooling,
            "gaps": self.gaps,
            "groups": len(groups.labels) if groups is not None and groups.learned else self.groups,
        }
        for name in changes:
            arguments.choice(name, "An argument of replace", [*_OF_THE_PANEL, "network", *options])
        networks = _read_networks(changes.pop("network", self.network))[0]
        panel = spec.panel
        has_counts = changes.get("family", self.family) in [*COUNTS]
        has_transform = changes.get("transform", self.transform) is not None
        if not has_counts and (self.link or (panel.exposure is not None and not has_transform)):
            changes = {"link": None, "exposure": None} | changes
        if changes.keys() & _OF_THE_PANEL:
            y = changes.pop("y", self.y)
            levels = {} if "exog" in changes else panel.covariates.levels
            exog = changes.pop("exog", panel.labelled_covariates())
            own = {"missing": panel.codes, "exposure": self.exposure}
            panel = read_panel(
                y, exog, spec.nodes, **{k: changes.pop(k, v) for k, v in own.items()}
            )
            covariates = replace(panel.covariates, levels=panel.covariates.levels | levels)
            panel = replace(panel, covariates=covariates)
        if panel.coordinates is None and panel.nodes.equals(spec.nodes):
            panel = replace(panel, coordinates=spec.coordinates)
        fresh = replace(specify(panel, networks, **options | changes), idle=idle)
        return face_of(NAR, fresh.restricted_as(spec))

    def split(
        self, by: Literal["season"] | Labels | pd.Series | xr.DataArray = "season"
    ) -> dict[Label, "NAR"]:
        """Return one model for each season, or for each label of the periods.

        No equation lags across a break: a season that occurs twice restarts in each stretch.

        Parameters
        ----------
        by
            ``"season"`` for December to February and so on, named as in the northern
            hemisphere; or a label for each period, as a Series, DataArray or list. Periods whose
            label is missing are left out.

        Returns
        -------
        dict
            A `NAR` for each label, in the order in which the labels first occur.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> parts = model.split(["before"] * 120 + ["after"] * 80)
        >>> {name: part.y.shape for name, part in parts.items()}
        {'before': (120, 4), 'after': (80, 4)}
        """
        spec = self._inner
        models = {}
        for name, periods in read_seasons(by, spec.panel.timeline).items():
            part = replace(spec, panel=spec.panel.only(periods), allowed=None).without_breaks()
            try:
                models[name] = face_of(NAR, rebuilt(part))
            except InputError as error:
                raise InputError(f"In {name!r}: ", error) from None
        return models

    def fit(
        self,
        method: Estimator = "egls",
        *,
        ridge: Ridge | Literal["cv"] | None = None,
        cov: CovarianceName = "model",
        iterate: bool = False,
        blocks: BlockCount | None = None,
        bandwidth: int | None = None,
        debias: bool = False,
        clusters: Literal["node", "two-way"] | Grouping | int | None = None,
    ) -> Fit:
        """Estimate the model, with intervals from large-sample theory.

        Counts, and a model with a network lag of 0, are always fitted by maximum likelihood.

        Parameters
        ----------
        method
            ``"ols"``, ordinary least squares, ignores the errors' covariance Σ. ``"gls"``,
            generalised least squares, weighs by a Σ that is fully known. ``"egls"`` is its
            estimated form, which takes Σ from the residuals of a first OLS fit. ``"ml"`` maximises
            the likelihood that `sample` draws from. It differs most from EGLS under volatility or
            t tails, where it gives stormy periods less weight.
        ridge
            Shrink coefficients towards zero, by a penalty of T·λ times each one's square, where T
            counts the periods. Give one λ for a, b and gamma; a dict over them; or ``"cv"`` to
            choose each by cross-validation in time order. Beside `Edges`, a number or ``"cv"`` is
            for the edges alone, and takes the place of their lasso.
        cov
            How the standard errors are found. ``"model"`` trusts the error structure,
            ``"sandwich"`` allows any constant Σ, and ``"robust"`` one that changes over time. All
            three take the errors of different periods as uncorrelated. ``"hac"`` (Driscoll and
            Kraay's) allows for correlation over a few periods. ``"jackknife"`` leaves out one block
            of time after another, and holds best when the model is wrong. ``"cluster"`` allows any
            dependence within `clusters` of nodes, for the coefficients that those share. With under
            12 periods, 40 or more nodes and shared slopes, the jackknife and the sandwich give way
            to clusters of neighbours.
        iterate
            Estimate Σ and the coefficients in turn until they settle.
        blocks
            The jackknife's number of equal blocks, by default 12, or ``"auto"`` to let the data
            choose them. Intervals and tests use t with one degree of freedom fewer.
        bandwidth
            The longest lag of ``"hac"``; by default, ⌊4(T/100)^(2/9)⌋.
        debias
            Remove the bias of order 1/T that an intercept for each node causes in a and b. It
            matters when nodes share these, and the periods are not many more than the nodes.
        clusters
            For ``cov="cluster"``: ``"node"``, the default; each node's group; a number of patches
            of neighbouring nodes; or ``"two-way"``, by node and by period.

        Returns
        -------
        Fit
            Print it for an overview. Its ``params`` are labelled by node and lag.

        Examples
        --------
        Each node's own effect, whose true value is 0.4:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit(cov="jackknife")
        >>> fit.params.a.sel(lag=1).values.round(2)
        array([0.37, 0.34, 0.42, 0.4 ])
        """
        request = CovarianceRequest(cov, blocks, bandwidth, clusters)
        return Fit(fit_model(self._inner, method, ridge, request, iterate, debias), self)

    def rolling(
        self,
        window: int,
        *,
        step: int | None = None,
        method: Estimator = "egls",
        ridge: Ridge | None = None,
        cov: CovarianceName = "jackknife",
        debias: bool = False,
    ) -> Rolling:
        """Fit the model to windows that move through time, to see whether its coefficients drift.

        A node that is constant or empty in a window is NaN there, with a warning.

        Parameters
        ----------
        window
            The number of periods in each window.
        step
            The periods from one window to the next. By default there are at most 50 windows. The
            last always ends with the data.
        method, ridge, cov, debias
            As in `fit`, but the intervals are the jackknife's by default.

        Returns
        -------
        Rolling
            ``params``, ``std_errors`` and ``interval()`` with a ``time`` dimension, which holds
            each window's last period; ``average()`` for the means over nodes; and ``plot()``.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> paths = model.rolling(100, step=50).params
        >>> paths.b.dims, paths.time.values.tolist()
        (('time', 'node', 'network_lag'), [99, 149, 199])
        """
        return Rolling(roll(self._inner, window, step, method, ridge, cov, debias))

    def sample(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        priors: Priors = "weak",
        ridge: Ridge | Literal["auto"] | None = None,
        sampler: SamplerName = _USUAL_SAMPLER,
        noise: TailsName = "normal",
        seed: Seed = None,
        progress: bool = True,
        tune: int | None = None,
        target_accept: float | None = None,
        thin: int = 1,
        store: FilePath | None = None,
        n_jobs: int | None = None,
        debias: bool | None = None,
    ) -> Posterior:
        """Draw from the posterior, and check its convergence.

        Parameters
        ----------
        draws, chains
            The draws kept from each chain, and the number of chains.
        priors
            ``"weak"`` (scaled to the data), ``"flat"`` on the coefficients, ``"hierarchical"`` (a
            and b drawn towards a learned mean), or a dict that overrides some of the weak ones
            with these names or with distributions from `bayesnar.priors`.
        ridge
            As in `fit`, read as the prior N(0, 1/(T·λ)); ``"auto"`` learns each block's λ.
            Without it, `Edges` have a horseshoe prior.
        sampler
            ``"nuts"``, or ``"gibbs"``, which is quicker but covers fewer models. ``"graph"`` runs
            NUTS on `to_pymc`'s model itself, as ``"nuts"`` does where it has no faster form.
            ``"auto"`` takes the fastest that covers the model, and `Posterior.sampler` says which.
            That is the default for a model with `Edges`.
        noise
            ``"normal"``, or ``"student"`` for multivariate t errors with learned degrees of
            freedom.
        seed
            Makes the draws reproducible.
        progress
            Show progress on standard error.
        tune
            Warm-up draws for each chain; by default, what suits the sampler and model.
        target_accept
            NUTS's target acceptance rate. Raise it to remove divergences. With it, a large model
            gets NUTS itself, and not the quicker trajectories of `Posterior.route`.
        thin
            Run each chain this many times as long, and keep one draw in so many.
        store
            A folder whose disk holds the draws in place of memory, for as long as the posterior
            lives. To keep the posterior beyond that, `save` it.
        n_jobs
            The most cores to use, as joblib counts them. None follows ``joblib.parallel_config``,
            and without that takes every core that would help.
        debias
            As in `fit`. By default it is on where a or b has a hierarchy, which narrows their
            intervals but leaves the bias, unless you give the intercepts a prior of your own.

        Returns
        -------
        Posterior
            It has the methods of a fit, and ``draws`` over (``chain``, ``draw``) and each
            parameter's own dimensions.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> posterior = model.sample(500, sampler="gibbs", seed=1, progress=False)
        >>> dict(posterior.draws.a.sizes)
        {'chain': 4, 'draw': 500, 'node': 4, 'lag': 1}
        """
        if sampler is _USUAL_SAMPLER:
            sampler = "auto" if self._inner.mean.edges else "nuts"
        model: dict[str, Any] = {"priors": priors, "ridge": ridge, "noise": noise, "debias": debias}
        run: dict[str, Any] = {"sampler": sampler, "tune": tune, "target_accept": target_accept}
        run |= {"draws": draws, "chains": chains, "thin": thin, "seed": arguments.entropy(seed)}
        running = Running.read(progress, n_jobs, store)
        return Posterior(sample(self._inner, Options(**model, **run), running), self)

    def compare(
        self,
        *,
        robust: bool = False,
        debias: bool = False,
        ridge: Ridge | Literal["cv"] | None = None,
        seed: Seed = None,
        progress: bool = True,
    ) -> "Comparison":
        """Return asymptotic, bootstrap and posterior intervals for one and the same thing.

        All three rest on one likelihood, one penalty and one correction of bias. So they differ
        in how they measure uncertainty, and not in what they estimate. The calls behind them are
        ``fit("ml")``, its ``bootstrap()``, and ``sample()`` with weak priors.

        Parameters
        ----------
        robust
            Take the three that do not trust the model: the jackknife, the block bootstrap and the
            adjusted posterior. On real data, these are the ones that hold.
        debias, ridge
            As in `fit`. The posterior gets the prior that matches the ridge.
        seed
            Makes the bootstrap and the posterior reproducible.
        progress
            Show progress on standard error.

        Returns
        -------
        Comparison
            Its ``results`` are ``"asymptotic"``, ``"bootstrap"`` and ``"posterior"``.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network, pooling={"b": "shared"})
        >>> three = model.compare(seed=1, progress=False)
        >>> three.details().loc["b[1]", ["estimate", "width"]].round(1)
                    estimate  width
        method
        asymptotic       0.3    0.1
        bootstrap        0.3    0.1
        posterior        0.3    0.1
        """
        from bayesnar.diagnostics.compare.run import compare

        robust = arguments.flag(robust, "robust")
        fit = self.fit("ml", ridge=ridge, cov="jackknife" if robust else "model", debias=debias)
        posterior = self.sample(
            ridge=fit.ridge, sampler="auto", debias=debias, seed=seed, progress=progress
        )
        scheme: Scheme = "block" if robust else "residual"
        return compare(
            asymptotic=fit,
            bootstrap=fit.bootstrap(scheme=scheme, seed=seed, progress=progress),
            posterior=posterior.adjusted() if robust else posterior,
        )

    def to_pymc(
        self,
        *,
        priors: Priors = "weak",
        ridge: Ridge | Literal["auto"] | None = None,
        noise: TailsName = "normal",
        term: Callable[[], Tensor] | None = None,
        debias: bool | None = None,
    ) -> Any:
        """Return the model as a plain PyMC model with named dimensions, for you to extend.

        Parameters
        ----------
        priors, ridge, noise, debias
            As in `sample`.
        term
            A function without arguments that is called inside the model, so it may create
            variables. Its value, which must broadcast to (``time``, ``node``), is added to the
            mean.

        Returns
        -------
        pymc.Model
            Its observed variable is ``y``, over the periods that have an equation. In a dropped
            equation, that holds a placeholder which the density ignores.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> graph = bn.NAR(y, network, errors="iid").to_pymc()
        >>> [variable.name for variable in graph.observed_RVs]
        ['y']
        """
        import_arviz()
        from bayesnar.bayes.pymc_model.model import Graph

        return Graph(Problem.pose(self._inner, priors, ridge, noise, debias=debias), term).model

    def prior_predictive(
        self,
        n: int = 200,
        *,
        priors: Priors = "weak",
        ridge: Ridge | Literal["auto"] | None = None,
        noise: TailsName = "normal",
        periods: int = 50,
        seed: Seed = None,
    ) -> PredictiveCheck:
        """Simulate panels from the prior, to see whether it allows data like yours.

        Parameters
        ----------
        n
            The number of panels.
        priors, ridge, noise
            As in `sample`.
        periods
            The number of periods simulated, after the data's first values. It is small because
            priors do not impose stability, so a long panel could overflow.
        seed
            Makes the panels reproducible.

        Returns
        -------
        PredictiveCheck
            With the ``panels`` over (``draw``, ``time``, ``node``), ``summary()`` and ``plot()``.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> dict(model.prior_predictive(20, seed=1).panels.sizes)
        {'draw': 20, 'time': 51, 'node': 4}
        """
        return prior_check(Problem.pose(self._inner, priors, ridge, noise), n, periods, seed)

    def _card(self) -> Card:
        options = {name: fact for name, fact in self._inner.describe().items() if name != "Data"}
        return Card("NAR", self._inner.understood() | options)


def specification_of(model: Any, name: str = "model") -> Specification:
    """Return what lies behind a `NAR`, refusing anything else."""
    if not isinstance(model, NAR):
        hint = " Pass its .model." if hasattr(model, "model") else ""
        raise InputError(f"{name} must be a NAR; got {type(model).__name__}.{hint}")
    return behind(model)
