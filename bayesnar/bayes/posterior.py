"""The posterior's result."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.bayes import compat
from bayesnar.bayes.checks import predictive
from bayesnar.bayes.problem import Options
from bayesnar.bayes.running import Running
from bayesnar.bayes.sample import Sample
from bayesnar.data import arguments
from bayesnar.exceptions import InputError
from bayesnar.frequentist import advice, blocking
from bayesnar.results import overview
from bayesnar.results.display import Card
from bayesnar.results.numbers import label_draws
from bayesnar.results.result import Result
from bayesnar.spec.catalogue import Catalogue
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
    view, first = np.asarray(draws).view(), label_draws(catalogue, draws[:, :1])
    view.flags.writeable = False
    variables = {
        name: (first[name].dims, view[..., span].reshape(view.shape[:2] + catalogue.shape(name)))
        for name, span in catalogue.spans.items()
    }
    return xr.Dataset(variables, {**first.drop_vars("draw").coords, "draw": range(view.shape[1])})


class Posterior(Result[Sample]):
    """Posterior means, standard deviations and credible intervals.

    Examples
    --------
    >>> posterior = model.sample(500, sampler="gibbs", seed=1, progress=False)
    >>> list(posterior.convergence())
    ['r_hat', 'ess_bulk', 'ess_tail']
    """

    @property
    def blocks(self) -> int | None:
        """For an adjusted posterior, the number of blocks of time that its spread rests on."""
        return None if self._inner.blocks is None else len(self._inner.blocks)

    def adjusted(self, *, blocks: blocking.BlockCount = "auto") -> "Posterior":
        """Return a posterior with the same centre, whose spread allows for a wrong likelihood.

        The part of the spread that comes from the data is replaced by the jackknife's, and the
        prior's part stays. That holds for sums and averages of coefficients too. A hierarchy's
        means, ``rho`` and ``sigma`` are adjusted with them; the other hyperparameters, and
        loadings or an unstructured Σ, are left as they were sampled.

        Parameters
        ----------
        blocks
            A number of equal blocks of time. By default the data choose them.

        Returns
        -------
        Posterior
            With as many draws. Its `convergence`, `log_likelihood` and `prior_sensitivity` are
            still those of the sampled draws. The same posterior always gives the same result.

        Examples
        --------
        >>> posterior = model.sample(500, sampler="gibbs", seed=1, progress=False)
        >>> posterior.adjusted().params.identical(posterior.params)
        True
        """
        return Posterior(self._inner.adjusted(blocks), self._model)

    @property
    def draws(self) -> xr.Dataset:
        """The draws of `params` over (``chain``, ``draw``), as ArviZ takes them."""
        return _labelled(self._inner.catalogue, self._inner.draws)

    @property
    def hyperparameters(self) -> xr.Dataset:
        """Draws of what else the model learns, where it has it.

        ``a_mean``, ``a_sd`` and the like for a hierarchy; ``ridge_a`` and the like for a learned
        ridge; ``nu``; ``factor_share`` and ``node_factor_share``; ``error_sd`` if unstructured.
        """
        return label_draws(self._inner.others, self._inner.other_draws)

    @property
    def idata(self) -> Any:
        """All the draws, the sampler's statistics and y, in the installed ArviZ's container."""
        draws = xr.merge([self.draws, self.hyperparameters], join="exact", compat="override")
        lead = {dim: draws[dim] for dim in ("chain", "draw")}
        stats = {"diverging": np.zeros(self._inner.draws.shape[:2], dtype=bool)} | self._inner.stats
        labelled = {name: (tuple(lead), each) for name, each in stats.items()}
        groups = {
            "posterior": draws,
            "sample_stats": xr.Dataset(labelled, lead),
            "observed_data": self._inner.spec.panel.series().to_dataset(),
        }
        return compat.inference_data(groups)

    @property
    def priors(self) -> dict[str, str]:
        """Each parameter's prior, as text."""
        return dict(self._inner.priors)

    @property
    def seed(self) -> int:
        """The seed that was given, or drawn if none was."""
        return self._inner.options.seed

    @property
    def sampler(self) -> str:
        """The sampler that made the draws: ``"gibbs"``, ``"nuts"`` or ``"graph"``.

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
    def divergences(self) -> int:
        """The number of divergent transitions after tuning."""
        return self._inner.divergences

    def convergence(self) -> pd.DataFrame:
        """Return R-hat and bulk and tail effective sample sizes, with the hyperparameters'."""
        return self._inner.convergence.copy()

    def summary(self, prob: float = 0.95, *, kind: str | None = None) -> pd.DataFrame:
        """Return a table with one row for each parameter, with its convergence."""
        table = super().summary(prob, kind=kind)
        measures = self._inner.convergence[: len(table)]
        return table.assign(**{name: each.to_numpy() for name, each in measures.items()})

    @property
    def loadings(self) -> xr.DataArray:
        """Draws of the factor loadings, each rotated to lie nearest to their common centre."""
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
        """Return the posterior mean of Σ, from at most 1,000 evenly spaced draws."""
        chosen = self._inner.spaced(1000)
        with one_thread():
            mean = sum(self._inner.member(number)[1].covariance() for number in chosen) / len(
                chosen
            )
        return pd.DataFrame(mean, self._inner.spec.nodes, self._inner.spec.nodes)

    def log_likelihood(self) -> xr.DataArray:
        """Return the log-density of each period given its past, over (chain, draw, time)."""
        spec, lead = self._inner.spec, self._inner.draws.shape[:2]
        values = self._inner.log_likelihoods(spec, np.arange(lead[0] * lead[1]))
        coords = {"time": spec.panel.timeline.index[spec.design.periods]}
        return label_draws(Catalogue({"y": ("time",)}, coords), values.reshape(*lead, -1))["y"]

    def posterior_predictive(
        self, n: int = 200, *, seed: Seed = None
    ) -> predictive.PredictiveCheck:
        """Simulate `n` whole panels from the posterior, and set the data beside them.

        Each keeps the covariates, the first values and the gaps.
        """
        rng = np.random.default_rng(arguments.entropy(seed))
        numbers = self._inner.choose(arguments.count(n, "n", 2, MAX_DRAWS), rng)
        return predictive.check(
            "Posterior", self._inner.spec, map(self._inner.member, numbers), len(numbers), rng
        )

    def prior_sensitivity(self) -> pd.DataFrame:
        """Return how much the prior moves each coefficient, with Σ at its posterior mean.

        ``shift`` is the posterior mean less the flat prior's, in the latter's standard deviations.
        ``sd_ratio`` is the posterior's standard deviation over the flat prior's. Both are NaN
        if the data alone do not identify the coefficients.
        """
        return self._inner.prior_sensitivity()

    def _card(self) -> Card:
        table, (chains, count) = self._inner.convergence, self._inner.draws.shape[:2]
        tails = self._inner.law.tails.suffix
        facts = self._inner.spec.describe() | {
            "Errors": self._inner.errors.name.removesuffix(tails) + tails,
            "Sampler": _describe(self._inner.options, chains, count),
            "Convergence": f"largest R-hat {table.r_hat.max():.3f}, least bulk ESS "
            f"{table.ess_bulk.min():,.0f}, least tail ESS {table.ess_tail.min():,.0f}, "
            f"{self.divergences} divergences",
        }
        if self._inner.blocks is not None:
            facts["Spread"] = f"adjusted by the jackknife, {blocking.describe(self._inner.blocks)}"
        facts |= {f"Prior of {name}": text for name, text in self._inner.priors.items()}
        return overview.card("Posterior", facts, self._inner, advice.for_posterior(self._inner))
