"""The posterior's result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.bayes.arviz_groups import ArvizGroups
from bayesnar.bayes.checks import predictive
from bayesnar.bayes.execution import Running
from bayesnar.bayes.posterior_state import PosteriorState
from bayesnar.bayes.problem import Options
from bayesnar.data import arguments
from bayesnar.exceptions import InputError
from bayesnar.frequentist import advice
from bayesnar.frequentist.covariance import time_blocks
from bayesnar.io import inference_data
from bayesnar.noise.structure import structure_of
from bayesnar.results import overview
from bayesnar.results.display import Card
from bayesnar.results.estimates_state import label_draws
from bayesnar.results.result import Result
from bayesnar.spec.catalogue import Catalogue
from bayesnar.support.aliases import IntervalKind
from bayesnar.support.arrays import FloatArray, Seed
from bayesnar.support.resources import MAX_DRAWS, one_thread

_SAMPLERS = {"nuts": "NUTS", "gibbs": "Gibbs", "graph": "NUTS on the plain graph"}


def _describe(options: Options, chains: int, count: int) -> str:
    chosen = " (the fastest for this model)" if options.automatic else ""
    thinned = f", one kept in {options.thin}" if options.thin > 1 else ""
    return f"{_SAMPLERS[options.sampler]}{chosen}, {chains} chains of {count:,} draws{thinned}"


def _labelled(catalogue: Catalogue, draws: FloatArray) -> xr.Dataset:
    """Label a copy of the draws; or, if they are on disk, a view that cannot be written to."""
    if not Running.like(draws).store:
        return label_draws(catalogue, draws)
    view = np.asarray(draws).view()
    first = label_draws(catalogue, draws[:, :1])
    view.flags.writeable = False
    variables = {
        name: (first[name].dims, view[..., span].reshape(view.shape[:2] + catalogue.shape(name)))
        for name, span in catalogue.spans.items()
    }
    return xr.Dataset(variables, {**first.drop_vars("draw").coords, "draw": range(view.shape[1])})


class Posterior(Result[PosteriorState]):
    """Posterior means, standard deviations and credible intervals, as `NAR.sample` returns them.

    It answers the same questions as a `Fit`, from its draws. Print it for an overview.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y, network)
    >>> posterior = model.sample(500, sampler="gibbs", seed=1, progress=False)
    >>> list(posterior.params)
    ['a', 'b', 'intercept', 'rho', 'sigma']
    >>> posterior.seed, posterior.divergences, posterior.blocks
    (1, 0, None)
    >>> posterior.priors["b"]
    'Normal(mu=0, sigma=1)'
    """

    @property
    def blocks(self) -> int | None:
        """The number of blocks of time that `adjusted` measured the spread on; otherwise None."""
        return None if self._inner.blocks is None else len(self._inner.blocks)

    def adjusted(self, *, blocks: time_blocks.BlockCount = "auto") -> "Posterior":
        """Return a posterior with the same centre, whose spread allows for a wrong model.

        A posterior is only as right as its likelihood, and on real data it is often too narrow.
        Here the part of its spread that comes from the data is replaced by the jackknife's, which
        leaves out one block of time after another. The prior's part stays. That holds for sums and
        averages of coefficients too.

        A hierarchy's means, ``rho``, ``sigma``, the volatility and ``nu`` are adjusted with the
        coefficients. The other hyperparameters, and loadings or an unstructured covariance, are
        left as they were sampled.

        Parameters
        ----------
        blocks
            A number of equal blocks of time. By default the data choose them, and on a short, wide
            panel patches of neighbouring nodes take their place.

        Returns
        -------
        Posterior
            With as many draws. Its `convergence`, `log_likelihood` and `prior_sensitivity` are
            still those of the sampled draws. The same posterior always gives the same result.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> posterior = model.sample(500, sampler="gibbs", seed=1, progress=False)
        >>> adjusted = posterior.adjusted(blocks=12)
        >>> adjusted.params.identical(posterior.params), adjusted.blocks
        (True, 12)
        """
        return Posterior(self._inner.adjusted(blocks), self._model)

    def unadjusted(self) -> "Posterior":
        """Return the posterior as it was sampled, before any call of `adjusted`.

        Give this one to ArviZ's R-hat, effective sample size and trace plots. The adjustment adds
        independent noise to each draw, which would hide a sampler that mixes poorly.

        Returns
        -------
        Posterior
            With the sampler's own draws.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> posterior = bn.NAR(y, network).sample(500, sampler="gibbs", seed=1, progress=False)
        >>> posterior.adjusted().unadjusted().draws.identical(posterior.draws)
        True
        """
        return Posterior(self._inner.original, self._model)

    @property
    def draws(self) -> xr.Dataset:
        """The draws of `params`, over ``chain``, ``draw`` and each parameter's own dimensions.

        Examples
        --------
        The probability that the first node's network effect is positive:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> posterior = model.sample(500, sampler="gibbs", seed=1, progress=False)
        >>> posterior.draws.b.dims
        ('chain', 'draw', 'node', 'network_lag')
        >>> round(float((posterior.draws.b.sel(node=0) > 0).mean()), 2)
        1.0
        """
        return _labelled(self._inner.catalogue, self._inner.draws)

    @property
    def hyperparameters(self) -> xr.Dataset:
        """Draws of what else the model learns, as a Dataset over ``chain`` and ``draw``.

        Which variables it holds depends on the model:

        - ``a_mean``, ``a_sd`` and the like: the centre and the spread of a hierarchy.
        - ``ridge_a`` and the like: a learned ridge.
        - ``nu``: the degrees of freedom of t errors.
        - ``factor_share``, ``node_factor_share``: the share of the errors' variance that factors
          explain, over all nodes and by node.
        - ``error_sd``: each node's standard deviation under unstructured errors.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> posterior = model.sample(500, ridge="auto", sampler="gibbs", seed=1, progress=False)
        >>> list(posterior.hyperparameters)
        ['ridge_a', 'ridge_b']
        """
        return label_draws(self._inner.others, self._inner.other_draws)

    @property
    def idata(self) -> Any:
        """The draws, the sampler's statistics and y, for ArviZ. `to_arviz` gives more.

        It is an ``InferenceData`` before ArviZ 1, and an ``xarray.DataTree`` from then on.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> posterior = model.sample(500, sampler="gibbs", seed=1, progress=False)
        >>> posterior.idata["posterior"]["b"].shape
        (4, 500, 4, 1)
        """
        groups = {
            "posterior": self._all_draws(),
            "sample_stats": ArvizGroups(self._inner).sample_stats(),
            "observed_data": self._inner.spec.panel.series().to_dataset(),
        }
        return inference_data.inference_data(groups)

    def _all_draws(self) -> xr.Dataset:
        return xr.merge([self.draws, self.hyperparameters], join="exact", compat="override")

    def to_arviz(self, groups: str | Sequence[str] | None = None) -> Any:
        """Return the posterior with all that ArviZ's checks, comparisons and plots read.

        The size of the groups is worked out first, and too much for the memory is refused. To check
        the convergence of an adjusted posterior, call `unadjusted` first.

        Parameters
        ----------
        groups
            Some of these; by default, all that the model has.

            - ``posterior``, ``sample_stats``: the draws, and the sampler's statistics.
            - ``observed_data``: y on the model's scale, in the equations that were used.
            - ``log_likelihood``: by period, for ``az.loo``. Time effects have none.
            - ``log_prior``: by parameter, for power-scaling.
            - ``prior``: 500 draws. A flat prior has none.
            - ``prior_predictive``, ``posterior_predictive``: each period drawn afresh, given the
              observed past. A large panel gets them for evenly spaced draws only.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first before ArviZ 1, and the second from then on.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> posterior = model.sample(500, sampler="gibbs", seed=1, progress=False)
        >>> posterior.to_arviz(["posterior", "log_likelihood"])["log_likelihood"]["y"].shape
        (4, 500, 199)
        """
        return inference_data.inference_data(
            ArvizGroups(self._inner).chosen(groups, self._all_draws)
        )

    @property
    def priors(self) -> dict[str, str]:
        """Each parameter's prior, as a dict from its name to a description."""
        return dict(self._inner.priors)

    @property
    def seed(self) -> int:
        """The seed that was given, or drawn if none was."""
        return self._inner.options.seed

    @property
    def sampler(self) -> str:
        """The sampler that made the draws: ``"gibbs"``, ``"nuts"`` or ``"graph"``.

        `route` says which of its algorithms ran.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(10, 2)
        >>> model = bn.NAR(bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1), network)
        >>> model.sample(500, sampler="auto", seed=1, progress=False).sampler
        'gibbs'
        """
        return self._inner.options.sampler

    @property
    def route(self) -> str | None:
        """The algorithm that really ran, and the form of the likelihood that it ran on.

        Each `sampler` has several routes to the same posterior, and takes the fastest that covers
        the model. With more than 100 coefficients, ``"gibbs"`` is often an independence
        Metropolis-Hastings sampler. It is None for a file that an earlier version saved.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(40, 2)
        >>> model = bn.NAR(bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1), network)
        >>> model.sample(sampler="gibbs", seed=1, progress=False).route
        'independence Metropolis-Hastings on rotated Gram matrices'
        """
        return self._inner.route

    @property
    def debias(self) -> bool:
        """Whether the bias that node intercepts cause in a short panel was corrected.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(10, 2)
        >>> model = bn.NAR(bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1), network)
        >>> model.sample(500, debias=True, sampler="auto", seed=1, progress=False).debias
        True
        """
        return bool(self._inner.options.debias)

    @property
    def divergences(self) -> int:
        """The number of NUTS's trajectories that broke down after warm-up. It should be 0."""
        return self._inner.divergences

    def convergence(self) -> pd.DataFrame:
        """Show whether the draws can be trusted to represent the posterior.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter and hyperparameter, with:

            - ``r_hat``: how much the chains disagree. It should be at most 1.01.
            - ``ess_bulk``, ``ess_tail``: the effective sample sizes, or the numbers of independent
              draws that would locate the centre and the tails as well. They should be at least 100
              for each chain.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> posterior = model.sample(500, sampler="gibbs", seed=1, progress=False)
        >>> table = posterior.convergence()
        >>> bool(table["r_hat"].max() <= 1.01), bool(table["ess_bulk"].min() >= 400)
        (True, True)
        """
        return self._inner.convergence.copy()

    def summary(self, prob: float = 0.95, *, kind: IntervalKind | None = None) -> pd.DataFrame:
        """Return a table of the posterior, with the measures of its convergence.

        Parameters
        ----------
        prob
            The posterior probability that each interval holds.
        kind
            ``"eti"``, the default, leaves equal tails on both sides. ``"hdi"`` is the shortest
            interval, that of highest density.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with its mean (``estimate``), standard deviation
            (``std_error``), ``lower`` and ``upper``, and the columns of `convergence`.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> posterior = model.sample(500, sampler="gibbs", seed=1, progress=False)
        >>> list(posterior.summary())
        ['estimate', 'std_error', 'lower', 'upper', 'r_hat', 'ess_bulk', 'ess_tail']
        """
        table = super().summary(prob, kind=kind)
        measures = self._inner.convergence[: len(table)]
        return table.assign(**{name: each.to_numpy() for name, each in measures.items()})

    @property
    def loadings(self) -> xr.DataArray:
        """Draws of the loadings of factor errors, over (``chain``, ``draw``, ``node``, ``factor``).

        The data cannot tell loadings from a rotation of them. So each draw is rotated to lie
        nearest to the centre of all.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> shared = bn.Factor(loadings=[1.0, 1.0, 1.0, 1.0])
        >>> y = bn.Process(network, a=0.4, b=0.3, errors=shared).simulate(200, seed=1)
        >>> model = bn.NAR(y, network, errors=bn.Factor(1))
        >>> model.sample(600, chains=2, sampler="gibbs", seed=1, progress=False).loadings.shape
        (2, 600, 4, 1)
        """
        if "loadings" not in self._inner.values:
            raise InputError(
                f"There are no estimated loadings: the errors are {self._inner.errors.name}."
            )
        values = self._inner.values["loadings"]
        factors = pd.Index(np.arange(1, values.shape[-1] + 1))
        coords = {"node": self._inner.spec.nodes, "factor": factors}
        flat = values.reshape(*values.shape[:2], -1)
        return _labelled(Catalogue({"loadings": tuple(coords)}, coords), flat)["loadings"]

    def error_covariance(self) -> pd.DataFrame:
        """Return the posterior mean of the errors' covariance Σ.

        Returns
        -------
        pandas.DataFrame
            Node by node, from at most 1,000 evenly spaced draws.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> posterior = model.sample(500, sampler="gibbs", seed=1, progress=False)
        >>> posterior.error_covariance().shape
        (4, 4)
        """
        chosen = self._inner.spaced(1000)
        with one_thread():
            mean = sum(
                structure_of(self._inner.member(number)[1]).covariance() for number in chosen
            ) / len(chosen)
        return pd.DataFrame(mean, self._inner.spec.nodes, self._inner.spec.nodes)

    def log_likelihood(self) -> xr.DataArray:
        """Return the log-density of each period given its past, under each draw.

        To rank models, use `select_model`, which respects the order of time.

        Returns
        -------
        xarray.DataArray
            Over (``chain``, ``draw``, ``time``), for the periods that have an equation.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> posterior = model.sample(500, sampler="gibbs", seed=1, progress=False)
        >>> posterior.log_likelihood().shape
        (4, 500, 199)
        """
        return ArvizGroups(self._inner).log_likelihood()["y"]

    def posterior_predictive(
        self, n: int = 200, *, seed: Seed = None
    ) -> predictive.PredictiveCheck:
        """Simulate whole panels from the posterior, to see whether the data look like them.

        Each panel keeps the covariates, the first values and the gaps of the data.

        Parameters
        ----------
        n
            The number of panels.
        seed
            Makes them reproducible.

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
        >>> posterior = model.sample(500, sampler="gibbs", seed=1, progress=False)
        >>> posterior.posterior_predictive(20, seed=1).panels.shape
        (20, 200, 4)
        """
        rng = np.random.default_rng(arguments.entropy(seed))
        numbers = self._inner.choose(arguments.count(n, "n", 2, MAX_DRAWS), rng)
        return predictive.check(
            "Posterior", self._inner.spec, map(self._inner.member, numbers), len(numbers), rng
        )

    def prior_sensitivity(self) -> pd.DataFrame:
        """Measure how far the prior moves each coefficient, compared with a flat prior.

        For the coefficients, the errors' covariance is held at its posterior mean.

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient, and for each parameter of the errors to which you gave
            a prior, with two columns. Both are NaN if the data alone do not identify the
            coefficients.

            - ``shift``: the posterior mean less the flat prior's, in the latter's standard
              deviations. Write ``table["shift"]``, since pandas has a method of that name.
            - ``sd_ratio``: the posterior's standard deviation over the flat prior's.

        Examples
        --------
        The default priors are weak, so no mean moves by a fifth of a standard deviation:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> posterior = model.sample(500, sampler="gibbs", seed=1, progress=False)
        >>> bool(posterior.prior_sensitivity()["shift"].abs().max() < 0.2)
        True
        """
        return self._inner.prior_sensitivity()

    def _card(self) -> Card:
        table = self._inner.convergence
        chains, count = self._inner.draws.shape[:2]
        tails = self._inner.law.tails.suffix
        facts = self._inner.spec.describe() | {
            "Errors": self._inner.errors.name.removesuffix(tails) + tails,
            "Sampler": _describe(self._inner.options, chains, count),
        }
        if self.route is not None:
            facts["Route"] = self.route
        facts["Convergence"] = (
            f"largest R-hat {table.r_hat.max():.3f}, least bulk ESS {table.ess_bulk.min():,.0f}, "
            f"least tail ESS {table.ess_tail.min():,.0f}, {self.divergences} divergences"
        )
        if self.debias:
            facts["Debiased"] = "for the bias that node intercepts cause in a short panel"
        if self._inner.blocks is not None:
            facts["Spread"] = (
                f"adjusted by the jackknife, {time_blocks.describe(self._inner.blocks)}"
            )
        if self._inner.clusters is not None:
            facts["Spread"] = f"adjusted by {self._inner.clusters}"
        priors = {f"Prior of {name}": text for name, text in self._inner.priors.items()}
        notes = advice.for_posterior(self._inner, self.debias)
        return replace(overview.card("Posterior", facts, self._inner, notes), details=priors)
