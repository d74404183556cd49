"""A NAR with known parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.data import arguments
from bayesnar.data.network.matching import all_on_nodes, as_networks
from bayesnar.data.network.network import Network, Networks
from bayesnar.data.panel.counts import read_exposure
from bayesnar.data.panel.covariate_tables import default_names
from bayesnar.data.timeline import Timeline
from bayesnar.data.values import by_node
from bayesnar.exceptions import InputError
from bayesnar.families.base import Family
from bayesnar.families.choices import NORMAL, link_of, read_family
from bayesnar.noise.base import Noise
from bayesnar.noise.choices import read_errors
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.family_errors import FamilyErrors
from bayesnar.noise.structure import structure_of
from bayesnar.noise.tails import Student, Tails
from bayesnar.parts.base import Inputs
from bayesnar.results.display import Card, Displayed
from bayesnar.results.process_state import ProcessState
from bayesnar.results.stability import Stability, assess
from bayesnar.results.structural.impacts import effect_function
from bayesnar.results.structural.irf import connectedness_function, response_function
from bayesnar.spec import known_coefficients
from bayesnar.spec.catalogue import Catalogue
from bayesnar.spec.combinations import refuse_clashes
from bayesnar.support.aliases import (
    ByNode,
    Covariates,
    FamilyName,
    Label,
    Labels,
    LinkName,
    Named,
    Shock,
)
from bayesnar.support.arrays import Seed
from bayesnar.support.faces import Face
from bayesnar.support.resources import MAX_PERIODS
from bayesnar.terms.base import Term
from bayesnar.terms.edges import candidates_of, lags_of
from bayesnar.terms.lags import Lags
from bayesnar.terms.mean import Mean


class Process(Face[ProcessState], Displayed):
    """A network autoregression with known parameters, to simulate from or to study.

    Below, N is the number of nodes, q that of lags and p that of covariates.

    Parameters
    ----------
    network
        One network, or a dict of named ones.
    a, b
        The effects of a node's own past and of its neighbours': a number, or an array of shape
        (N,) or (N, q), or (1, q) if all nodes share them. With named networks, `b` may be a dict
        over them.
    gamma
        The covariates' effects: of shape (p,) or (N, p), or a dict by name.
    intercept
        A number, or one for each node.
    errors
        `SAR`, `Factor`, `Errors`, `Known` or another `Noise`, with their values given; `sigma`
        defaults to 1. By default, independent standard normal errors.
    exog_lag
        The lag at which covariates act.
    family, link, exposure
        As in `NAR`, with an exposure by node. `errors` then gives the correlations of the Gaussian
        copula that ties the nodes together. The parameters of a `Family` must have values.
    dispersion
        The negative binomial's ψ: a count with the mean μ has the variance μ(1 + ψμ).
    lags
        The lags to which the columns of `a` and `b` belong, if they are not 1, 2 and so on. With
        ``Lags(network=[0, 1])``, the first column of `b` acts within the period.
    terms
        Further terms with their coefficients, as a dict or a list of pairs, such as
        ``{bn.Seasonal(12, 1): [0.5, 0.2]}``. A term of k regressors takes k numbers that the nodes
        share, or an array of shape (N, k); a term of one also takes a number for each node.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> process = bn.Process(network, a=[0.1, 0.2, 0.3, 0.4], b=0.3, errors=bn.SAR(rho=0.5))
    >>> process.simulate(200, seed=1).shape
    (200, 4)
    >>> list(process.params), process.network.nodes.size
    (['a', 'b', 'intercept', 'rho', 'sigma'], 4)
    >>> process.a.sel(node=3).item(), process.b.shape, process.intercept.shape, process.gamma
    (0.4, (4, 1), (4,), None)
    """

    def __init__(
        self,
        network: Networks,
        *,
        a: ByNode,
        b: ByNode | Named[ByNode],
        gamma: ByNode | Named[ByNode] | None = None,
        intercept: ByNode = 0.0,
        errors: Noise | None = None,
        exog_lag: int = 1,
        family: FamilyName | Family | None = None,
        link: LinkName | None = None,
        exposure: ByNode | None = None,
        dispersion: float | None = None,
        lags: Lags | None = None,
        terms: Mapping[Term, ByNode] | Sequence[tuple[Term, ByNode]] = (),
    ) -> None:
        networks = as_networks(network)
        nodes = next(iter(networks.values())).nodes
        networks = all_on_nodes(networks, nodes)
        own_lags = known_coefficients.lag_weights(a, nodes, "a")
        neighbours = known_coefficients.network_weights(b, nodes, list(networks))
        effects, names = known_coefficients.covariate_weights(gamma, nodes)
        level = by_node(intercept, nodes, "intercept")
        if level.ndim > 1:
            raise InputError("intercept must be one number, or one for each node.")
        exog_lag = arguments.count(exog_lag, "exog_lag", 0)
        family = read_family(family, link, exposure, dispersion)
        mean = Mean(
            own_lags=len(own_lags),
            network_lags=len(neighbours),
            intercept=True,
            exog_lag=exog_lag,
            link=link_of(family),
        )
        if lags is not None:
            mean = known_coefficients.at_lags(mean, lags)
        covariates = pd.Index(default_names(len(effects)), dtype=object) if names is None else names
        data = Inputs(
            nodes,
            networks,
            times=pd.RangeIndex(1),
            covariates={name: np.zeros((1, len(nodes))) for name in covariates},
            exog_lag=exog_lag,
        )
        extra, of_terms = known_coefficients.term_weights(terms, data)
        mean = replace(mean, extra=extra)
        mean.check(data)
        values = np.vstack(
            [
                own_lags,
                neighbours.reshape(-1, len(nodes)),
                effects,
                *of_terms,
                np.broadcast_to(level, len(nodes)),
            ]
        )
        structure = _known(read_errors("iid" if errors is None else errors, nodes, networks))
        if family != NORMAL:
            structure = _known(FamilyErrors.over(family, structure_of(structure)))
        if exposure is not None:
            one = Timeline(pd.RangeIndex(1), 1)
            needed = np.ones((1, len(nodes)), dtype=bool)
            data = replace(
                data,
                exposure=read_exposure(
                    by_node(exposure, nodes, "exposure"), one, nodes, None, needed
                ),
            )
        super().__init__(ProcessState(data, mean, values, structure, named=names is not None))
        refuse_clashes(self._inner.dynamics.regressors, structure, time_effects=False)
        if not self._inner.dynamics.settles:
            raise InputError(
                "b at the network lag 0 is so large that a shock would echo between the nodes "
                "without end. On a normalised network, keep it below 1."
            )
        positive = self._inner.dynamics.regressors.positive
        if positive and (np.any(values[positive] < 0) or np.any(values[-1] <= 0)):
            raise InputError(
                "Under the identity link, a and b must be at least 0, and the intercept above 0."
            )

    @property
    def network(self) -> Network | dict[Label, Network] | None:
        """The network, or the dict of named networks; None for a fit's that had none."""
        return self._inner.data.networks.get(None) or dict(self._inner.data.networks) or None

    @property
    def params(self) -> xr.Dataset:
        """The parameters, each coefficient by node."""
        state = self._inner
        blocks = np.array(state.dynamics.regressors.blocks)
        errors = state.errors
        declared = [
            replace(each, dims={"node": state.nodes, **each.dims})
            for each in state.mean.parameters(state.data).values()
        ]
        values = {each.name: state.values[blocks == each.name].T for each in declared}
        edges = state.mean.edges
        ends = {}
        if edges is not None:
            listed = candidates_of(edges, state.nodes)
            ends = listed.ends(state.nodes)
            declared = [
                edges.parameter(state.data) if p.name == edges.name else p for p in declared
            ]
            values[edges.name] = values[edges.name].T[listed.places(len(lags_of(edges)))]
        catalogue = Catalogue.of(
            [*declared, *(errors.parameters[name] for name in errors.reported)]
        )
        catalogue = replace(catalogue, further=ends)
        return catalogue.dataset(catalogue.flatten(values | errors.values))

    @property
    def a(self) -> xr.DataArray | None:
        """Own lag weights over (``node``, ``lag``)."""
        return self.params.get("a")

    @property
    def b(self) -> xr.DataArray | None:
        """Network lag weights over (``node``, ``network_lag``)."""
        return self.params.get("b")

    @property
    def gamma(self) -> xr.DataArray | None:
        """Covariate effects over (``node``, ``covariate``)."""
        return self.params.get("gamma")

    @property
    def intercept(self) -> xr.DataArray | None:
        """Intercepts over ``node``."""
        return self.params.get("intercept")

    def covariance(self) -> pd.DataFrame:
        """Return the covariance Σ of one period's errors.

        Returns
        -------
        pandas.DataFrame
            Node by node. `Known` takes it as it is.

        Examples
        --------
        Under spatial errors, the covariance falls with the distance along the network:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> process = bn.Process(network, a=0.4, b=0.3, errors=bn.SAR(rho=0.5))
        >>> process.covariance().loc[0].values.round(2)
        array([1.76, 1.2 , 0.56, 0.32])
        """
        return pd.DataFrame(
            structure_of(self._inner.errors).covariance(),
            self._inner.nodes,
            self._inner.nodes,
            copy=True,
        )

    def stability(self) -> Stability:
        """Say whether the process is stable, so that the effect of a shock dies out.

        Returns
        -------
        Stability
            With ``is_stable`` and the ``spectral_radius``, which must be below 1.

        Examples
        --------
        If all nodes share a positive a and b, the radius is their sum:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> round(bn.Process(network, a=0.4, b=0.3).stability().spectral_radius, 3)
        0.7
        """
        return assess(self._inner.dynamics)

    def simulate(
        self,
        periods: int,
        *,
        exog: Covariates | None = None,
        df: float | None = None,
        seed: Seed = None,
    ) -> xr.DataArray:
        """Simulate a panel. Earlier periods are run and dropped, so the start leaves no trace.

        Parameters
        ----------
        periods
            The number of periods returned.
        exog
            Covariates alongside the output, unlagged. Their time labels are passed on, and the
            dropped periods see their mirror image.
        df
            Draw multivariate t errors with this many degrees of freedom (above 2) and covariance Σ.
        seed
            Makes the panel reproducible.

        Returns
        -------
        xarray.DataArray
            Over (``time``, ``node``). `NAR` takes it as ``y``.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> dict(bn.Process(network, a=0.4, b=0.3).simulate(50, seed=1).sizes)
        {'time': 50, 'node': 4}
        """
        periods = arguments.count(periods, "periods", most=MAX_PERIODS)
        if df is not None and self._inner.errors.tails.parameters:
            raise InputError("These errors have t tails of their own, so leave df out.")
        tails = Tails() if df is None else Student(arguments.number(df, "df", above=2))
        rng = np.random.default_rng(arguments.entropy(seed))
        return self._inner.simulate(periods, exog, tails, rng)

    def impulse_response(
        self, steps: int, *, source: Label | Labels | None = None, kind: Shock = "unit"
    ) -> xr.DataArray:
        """Follow a shock at one node as it spreads through the network.

        Parameters
        ----------
        steps
            The last step; step 0 is the shock itself.
        source
            The node or nodes that are shocked; by default, each in turn.
        kind
            ``"unit"`` adds 1 to one node's error. ``"generalized"`` adds one standard deviation,
            and moves the other errors as their covariance Σ predicts. ``"orthogonal"`` uses Σ's
            Cholesky factor, so it depends on the order of the nodes.

        Returns
        -------
        xarray.DataArray
            Each node's response, over (``step``, ``node``, ``source``).

        Examples
        --------
        >>> import bayesnar as bn
        >>> process = bn.Process(bn.Network.banded(2, 1), a=0.5, b=0.25)
        >>> process.impulse_response(2, source=0).sel(node=1).values.ravel().tolist()
        [0.0, 0.25, 0.25]
        """
        catalogue, respond = response_function(self._inner.nodes, steps, source, kind)
        return catalogue.dataset(respond(self._inner.dynamics, self._inner.errors))["response"]

    def effects(self, steps: int | None = None, *, by_node: bool = False) -> xr.Dataset:
        """Return the true direct, indirect and total effects of the covariates.

        Parameters
        ----------
        steps
            Give their path up to this step, in place of the short and the long run.
        by_node
            Give each node's effects in place of their means.

        Returns
        -------
        xarray.Dataset
            The blocks of `Fit.effects`, over (``covariate``, ``horizon``). The long run of an
            unstable process is NaN.

        Examples
        --------
        >>> import bayesnar as bn
        >>> process = bn.Process(bn.Network.banded(4, 1), a=0.5, b=0.25, gamma={"price": -1.0})
        >>> process.effects().total.values.round(6).tolist()
        [[-1.0, -4.0]]
        """
        state = self._inner
        catalogue, function = effect_function(
            state.mean, state.data, state.dynamics.regressors, by_node, steps
        )
        return catalogue.dataset(function(state.values))

    def connectedness(self, steps: int) -> xr.Dataset:
        """Measure how much of each node's forecast error comes from other nodes.

        These are Diebold and Yilmaz's measures, from the generalised variance decomposition.

        Parameters
        ----------
        steps
            The horizon of the forecast, in periods.

        Returns
        -------
        xarray.Dataset
            ``share``, over (``node``, ``source``), is the part of a node's forecast error variance
            that is due to a source; its rows sum to 1. It is summed up, as fractions, by
            ``from_others``, ``to_others`` and their difference ``net`` over ``node``, and by one
            ``total``.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> bn.Process(network, a=0.4, b=0.3).connectedness(5).share.sel(node=0).values.round(2)
        array([0.86, 0.13, 0.01, 0.  ])
        """
        catalogue, measure = connectedness_function(self._inner.nodes, steps)
        return catalogue.dataset(measure(self._inner.dynamics, self._inner.errors))

    def _card(self) -> Card:
        state = self._inner
        rest = {"Covariates": str(len(state.data.covariates)), "Errors": state.errors.name}
        return Card("Process", {"Nodes": str(len(state.nodes))} | state.mean.describe() | rest)


def _known(structure: ErrorModel) -> ErrorModel:
    if unknown := sorted(structure.free - set(structure.scales)):
        raise InputError(
            f"A Process needs known errors, but these leave {' and '.join(unknown)} open. Give the "
            "values, as in SAR(rho=0.5), Factor(loadings=...), Errors(fixed={...}) or dispersion=."
        )
    ones = {name: np.ones(structure.parameters[name].shape)[()] for name in structure.free}
    return structure.at(**ones).fixed()
