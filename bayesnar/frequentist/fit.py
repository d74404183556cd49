"""The result of least squares or maximum likelihood, with asymptotic intervals."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.core.regression.gram import require_dense
from bayesnar.data import arguments
from bayesnar.exceptions import InputError
from bayesnar.families.choices import NORMAL
from bayesnar.families.limits import require_normal
from bayesnar.frequentist import advice
from bayesnar.frequentist.bootstrap.result import Bootstrap
from bayesnar.frequentist.bootstrap.run import run_bootstrap
from bayesnar.frequentist.checks import glm_residuals, parameter_stability, residuals
from bayesnar.frequentist.covariance.time_blocks import BlockCount
from bayesnar.frequentist.estimators import penalties
from bayesnar.frequentist.fit_state import FitState
from bayesnar.plots import Figure
from bayesnar.plots.selection import plot_ridge_path
from bayesnar.results import overview
from bayesnar.results.display import Card
from bayesnar.results.result import Result
from bayesnar.spec.combinations import refuse_with_edges
from bayesnar.support.aliases import FilePath, Scheme
from bayesnar.support.arrays import Seed
from bayesnar.support.resources import one_thread


class Fit(Result[FitState]):
    """Estimates with standard errors and normal or t intervals, as `NAR.fit` returns them.

    Print it for an overview, or call `summary` for every parameter.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> fit = bn.NAR(y, network).fit()
    >>> list(fit.params)
    ['a', 'b', 'intercept', 'rho', 'sigma']
    >>> round(fit.loglik), round(fit.aic), round(fit.bic)
    (-1151, 2329, 2375)

    It remembers how it was made:

    >>> fit.clusters is None
    True
    >>> fit.method, fit.cov_type, fit.iterate, fit.debias, fit.blocks, fit.bandwidth
    ('egls', 'model', False, False, None, None)
    >>> fit.ridge
    {'a': 0.0, 'b': 0.0}
    """

    @property
    def method(self) -> str:
        """The estimator that was given to `NAR.fit`."""
        return self._inner.method

    @property
    def route(self) -> str:
        """The algorithm that found the estimates, which the model and the options decide.

        It is for reading: a later release may add routes, or take a faster one.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> bn.NAR(y, network).fit().route
        'two-step least squares'
        >>> bn.NAR(y, network).fit("ols").route
        'least squares'
        """
        return "regressions node by node" if self._inner.edges else self._inner.route.name

    @property
    def iterate(self) -> bool:
        """Whether Σ and the coefficients were estimated in turn."""
        return self._inner.iterate

    @property
    def debias(self) -> bool:
        """Whether the bias that the nodes' intercepts cause in a short panel was removed."""
        return self._inner.debias

    @property
    def cov_type(self) -> str:
        """The ``cov`` that was given to `NAR.fit`."""
        return self._inner.cov.kind

    @property
    def blocks(self) -> int | None:
        """The jackknife's number of blocks; its t has one degree of freedom fewer."""
        return None if self._inner.cov.blocks is None else len(self._inner.cov.blocks)

    @property
    def clusters(self) -> pd.Series | None:
        """Under ``cov="cluster"``, the number of each node's cluster."""
        found = self._inner.cov.clusters
        return None if found is None else pd.Series(found.codes, self.model.nodes, name="cluster")

    @property
    def bandwidth(self) -> int | None:
        """The longest lag at which ``cov="hac"`` allows for correlation."""
        return self._inner.cov.bandwidth

    @property
    def ridge(self) -> dict[str, float]:
        """The ridge weight λ of each block, as given or as cross-validation chose it."""
        return dict(self._inner.ridge)

    @property
    def hyperparameters(self) -> xr.Dataset:
        """What partial pooling has learned, named as in a posterior; empty without it.

        ``a_mean`` is the value that the nodes' ``a`` share, and ``a_sd`` the standard deviation of
        their true values about it. Other blocks that are pooled in part have the like.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> learned = bn.NAR(y, network, pooling={"a": "partial"}).fit().hyperparameters
        >>> list(learned), round(learned.a_mean.item(), 1)
        (['a_mean', 'a_sd'], 0.4)
        """
        return self._inner.hierarchy()

    @property
    def loglik(self) -> float:
        """The log-likelihood of the equations used, at the estimates and Σ̂."""
        return self._inner.criteria["loglik"]

    @property
    def aic(self) -> float:
        """Akaike's criterion, −2·loglik + 2k. Lower is better.

        k counts the effective coefficients and the free parameters of the errors.
        """
        return self._inner.criteria["aic"]

    @property
    def bic(self) -> float:
        """The Bayesian criterion, −2·loglik + k·log T. T counts periods, and k is as in `aic`."""
        return self._inner.criteria["bic"]

    def cov(self) -> pd.DataFrame:
        """Return the covariance matrix of the estimated coefficients.

        Returns
        -------
        pandas.DataFrame
            Coefficient by coefficient, labelled as `summary` is. The b of a node without neighbours
            has no row, and a coefficient without an interval is NaN.

        Examples
        --------
        The square root of a diagonal entry is that coefficient's standard error:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> round(float(fit.cov().loc["b[0, 1]", "b[0, 1]"]) ** 0.5, 3)
        0.066
        """
        spec = self._inner.spec
        require_dense(spec.layout.size)
        order = spec.source[spec.source >= 0]
        names = spec.catalogue.rows[spec.position[order]]
        matrix = self._inner.covariance.of(np.eye(order.size)[order])
        unknown = ~np.isfinite(self._inner.std_errors[spec.position[order]])
        matrix = np.where(unknown[:, None] | unknown, np.nan, matrix)
        return pd.DataFrame(matrix, names, names)

    def bootstrap(
        self,
        n: int = 999,
        *,
        scheme: Scheme = "residual",
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool = True,
        reestimate: bool | None = None,
        checkpoint: FilePath | None = None,
        blocks: BlockCount | None = None,
    ) -> Bootstrap:
        """Simulate or resample panels, and fit each in the same way.

        Parameters
        ----------
        n
            The number of replicates.
        scheme
            ``"residual"`` draws whole cross-sections of residuals. ``"wild"`` flips the sign of
            each period's own, which keeps variances that change over time. ``"parametric"``
            draws normal errors from Σ̂. All three run the fitted recursion, and so trust it.
            ``"block"`` does not: it draws blocks of time, each with its own responses and
            regressors; on a short, wide panel it draws patches of neighbouring nodes. For counts,
            the first three draw the normal scores behind them.
        seed
            Gives the same replicates on every run, for any number of workers.
        n_jobs
            Workers, as joblib counts them. None follows ``joblib.parallel_config``, and without
            one takes every core if the job is long.
        progress
            Show a progress bar.
        reestimate
            Estimate the weights Σ̂⁻¹ again in each replicate. By default they are held fixed,
            except for unstructured errors.
        checkpoint
            A folder in which finished replicates are kept, so that the same call resumes.
        blocks
            For the block scheme, a number of equal blocks. By default, or with ``"auto"``, the
            data choose them.

        Returns
        -------
        Bootstrap
            The same estimates, with standard errors and intervals from the replicates.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> boot = fit.bootstrap(199, seed=1, progress=False)
        >>> boot.interval().b.sel(node=0, network_lag=1).values.round(2)
        array([0.27, 0.51])
        """
        replicates = run_bootstrap(
            self._inner,
            n,
            scheme=scheme,
            reestimate=reestimate,
            blocks=blocks,
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
            checkpoint=checkpoint,
        )
        return Bootstrap(replicates, self._model, self)

    def diagnose(self, n: int = 199, *, seed: Seed = 0, progress: bool = False) -> pd.DataFrame:
        """Check the residuals for signs that the model is wrong.

        Each check's statistic is compared with its values in simulations of the fitted model.

        Parameters
        ----------
        n
            The number of simulations, at least 19.
        seed
            Makes the p-values reproducible.
        progress
            Show a progress bar.

        Returns
        -------
        pandas.DataFrame
            A row for each check, with its ``statistic``, the value ``expected`` if all is well, its
            ``p_value``, and a ``remedy`` where that is at most 0.05.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> for check in fit.diagnose(19).index:
        ...     print(check)
        serial correlation
        cross-sectional correlation
        unequal variances across nodes
        unequal variances over time
        heavy tails
        OLS against EGLS
        """
        kind = residuals if self._inner.spec.family == NORMAL else glm_residuals
        return kind.diagnose(
            self._inner.dynamic, arguments.count(n, "n", 19, 1_000_000), seed, progress
        )

    def constancy(self, n: int = 999, *, seed: Seed = 0) -> parameter_stability.Constancy:
        """Test that the coefficients stay put over time. `NAR.rolling` shows how they move.

        Parameters
        ----------
        n
            The number of random sign changes behind each p-value.
        seed
            Makes the p-values reproducible.

        Returns
        -------
        Constancy
            One ``p_value`` for the whole model, a ``summary()`` by block of coefficients, and
            ``details()`` by coefficient.

        Examples
        --------
        These data were simulated with constant coefficients, and the test finds no drift:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.constancy().p_value > 0.05
        True
        """
        state = self._inner.dynamic
        n = arguments.count(n, "n", 19, 1_000_000)
        return parameter_stability.check(state.spec, state.solution, n, arguments.entropy(seed))

    def ridge_path(self) -> xr.Dataset:
        """Show how the coefficients shrink as the ridge grows, with the weights Σ̂⁻¹ held fixed.

        Returns
        -------
        xarray.Dataset
            The penalised blocks, with a first dimension ``multiple``: the factor by which this
            fit's ridge is multiplied. If the fit has no ridge, it is one λ for all blocks.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> path = fit.ridge_path().a.sel(node=0, lag=1)
        >>> path.values[[0, -1]].round(2)
        array([0.37, 0.01])
        """
        require_normal(self._inner.spec.family, "ridge path")
        refuse_with_edges(self._inner.spec.mean, "a ridge path")
        if self._inner.route.is_joint:
            raise InputError(
                "A same-period term, a debiased fit and the likelihood of volatility or t errors "
                "have no ridge path at fixed weights. Call fit(ridge=) for each weight."
            )
        with one_thread(len(self._inner.spec.nodes)):
            multiples, coefficients = penalties.path(
                self._inner.spec, self._inner.solution, self._inner.ridge
            )
        path = self._inner.catalogue.dataset(
            self._inner.spec.report(coefficients, {}), multiple=multiples
        )
        return path[list(self._inner.ridge)]

    def plot_ridge_path(self) -> Figure:
        """Draw `ridge_path`: how the coefficients shrink as the ridge grows.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each block, with a line for each coefficient.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> figure = bn.NAR(y, network).fit(ridge=0.01).plot_ridge_path()
        """
        if not self.ridge:
            raise InputError("The model has no a, b or gamma, so it has no ridge path.")
        return plot_ridge_path(self.ridge_path(), self._inner.ridge)

    def _card(self) -> Card:
        state = self._inner
        return overview.card("Fit", state.facts(), state, advice.for_fit(state))
