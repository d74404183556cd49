"""The result of OLS, GLS or EGLS, with asymptotic intervals."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.core.gram import require_dense
from bayesnar.data import arguments
from bayesnar.exceptions import InputError
from bayesnar.frequentist import advice, checks, constancy, count_checks, penalties
from bayesnar.frequentist.blocking import BlockCount
from bayesnar.frequentist.bootstrap import Bootstrap
from bayesnar.frequentist.bootstrapping import run_bootstrap
from bayesnar.frequentist.least_squares import LeastSquares
from bayesnar.plots import Figure
from bayesnar.plots.selection import plot_ridge_path
from bayesnar.results import overview
from bayesnar.results.display import Card
from bayesnar.results.result import Result
from bayesnar.support.arrays import Seed
from bayesnar.support.resources import one_thread


class Fit(Result[LeastSquares]):
    """Estimates with asymptotic standard errors, and normal or t intervals.

    Examples
    --------
    >>> fit = model.fit("egls")
    >>> list(fit.params)
    ['a', 'b', 'intercept', 'rho', 'sigma']
    """

    @property
    def method(self) -> str:
        """The estimator that was given to `NAR.fit`."""
        return self._inner.method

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
        """
        return self._inner.hierarchy()

    @property
    def loglik(self) -> float:
        """The log-likelihood of the equations used, at the estimates and Σ̂."""
        return self._inner.criteria["loglik"]

    @property
    def aic(self) -> float:
        """−2·loglik + 2k, where k counts effective coefficients and Σ's free parameters."""
        return self._inner.criteria["aic"]

    @property
    def bic(self) -> float:
        """−2·loglik + k·log T, where T counts periods, as in the paper."""
        return self._inner.criteria["bic"]

    def cov(self) -> pd.DataFrame:
        """Return the coefficients' covariance, labelled as `summary` is.

        The b of a node without neighbours has no row, and a coefficient without an interval is NaN.
        """
        spec = self._inner.spec
        require_dense(spec.layout.size)
        order = spec.source[spec.source >= 0]
        names = spec.catalogue.rows[spec.position[order]]
        known = 0 * self._inner.std_errors[spec.position[order]]
        matrix = self._inner.covariance.of(np.eye(order.size)[order]) + np.add.outer(known, known)
        return pd.DataFrame(matrix, names, names)

    def bootstrap(
        self,
        n: int = 999,
        *,
        scheme: str = "residual",
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool = True,
        reestimate: bool | None = None,
        checkpoint: Any = None,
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
            regressors. For counts, the first three draw the normal scores behind them.
        seed
            Gives the same replicates on every run, for any number of workers.
        n_jobs
            Workers, as joblib counts them; None follows ``joblib.parallel_config``.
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

        Examples
        --------
        >>> fit.bootstrap(99, seed=1, progress=False).draws.sizes["draw"]
        99
        """
        running = {"seed": seed, "n_jobs": n_jobs, "progress": progress, "checkpoint": checkpoint}
        replicates = run_bootstrap(self._inner, n, scheme, reestimate, blocks, **running)
        return Bootstrap(replicates, self._model, self)

    def diagnose(self, n: int = 199, *, seed: Seed = 0, progress: bool = False) -> pd.DataFrame:
        """Check the residuals, with p-values from `n` simulations of the fitted model.

        The table has one row for each check, with its ``statistic``, the value ``expected`` if
        all is well, its ``p_value``, and a ``remedy`` where that is at most 0.05.

        Examples
        --------
        >>> list(fit.diagnose(19))
        ['statistic', 'expected', 'p_value', 'remedy']
        """
        kind = checks if self._inner.errors.additive else count_checks
        return kind.diagnose(self._inner, arguments.count(n, "n", 19, 1_000_000), seed, progress)

    def constancy(self, n: int = 999, *, seed: Seed = 0) -> constancy.Constancy:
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
        >>> fit.constancy().summary().index.tolist()
        ['a', 'b', 'intercept']
        """
        own, n = self._inner, arguments.count(n, "n", 19, 1_000_000)
        return constancy.check(own.spec, own.solution, n, arguments.entropy(seed))

    def ridge_path(self) -> xr.Dataset:
        """Return the coefficients over ``multiple``s of this fit's ridge, at its weights.

        If the fit has no ridge, ``multiple`` is one λ for all blocks.
        """
        if not self._inner.errors.additive:
            raise InputError("Counts have no ridge path. Call fit(ridge=) for each weight.")
        if self._inner.is_joint:
            raise InputError(
                "A same-period term or a debiased fit has no ridge path at fixed weights. Call "
                "fit(ridge=) for each weight."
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
        """Draw `ridge_path`."""
        if not self.ridge:
            raise InputError("The model has no a, b or gamma, so it has no ridge path.")
        return plot_ridge_path(self.ridge_path(), self._inner.ridge)

    def _card(self) -> Card:
        own = self._inner
        return overview.card("Fit", own.facts(), own, advice.for_fit(own))
