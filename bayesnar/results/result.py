"""The questions that a fit, a bootstrap and a posterior all answer in the same way."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesnar.arrays import FloatArray, Seed
from bayesnar.core import stability
from bayesnar.core.errors import Errors
from bayesnar.data import arguments
from bayesnar.exceptions import BayesNARWarning, InputError, warn
from bayesnar.resources import MAX_DRAWS, MAX_PERIODS, one_thread, require_memory
from bayesnar.results import hypotheses, prediction, references, spillovers
from bayesnar.results.averages import averaging
from bayesnar.results.catalogue import Catalogue
from bayesnar.results.contrasts import read_contrast
from bayesnar.results.estimates import BOUNDS, Derived, Estimates, pooled
from bayesnar.results.forecast import Forecast
from bayesnar.results.process import Process
from bayesnar.results.stability import Stability, assess

_STABILITY_DRAWS = 1000, 100


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Coefficients, of shape (member, free), that stand for a result's uncertainty.

    `noise` draws one period's errors for all members, and `structure` gives one member's Σ.
    """

    coefficients: FloatArray
    noise: prediction.Noise
    structure: Callable[[int], Errors]


class Result(Estimates):
    """What `Fit`, `Bootstrap` and `Posterior` share."""

    _errors: Errors

    @abstractmethod
    def _ensemble(self, count: int, rng: np.random.Generator, vary: bool) -> Ensemble:
        """Return `count` members; all at the estimates unless `vary`."""

    def _covariance_of(self, matrix: FloatArray) -> FloatArray:
        """Return the covariance of linear combinations of the reported entries."""
        deviations = self._deviations(matrix)
        assert deviations is not None
        return deviations.T @ deviations / len(deviations) / self._widening

    @property
    def _widening(self) -> float:
        """The variance that Student's t adds to draws, which a t statistic must leave out."""
        df = self._t_df
        return 1.0 if df is None or self._draws is None else df / (df - 2)

    def _deviations(self, matrix: FloatArray) -> FloatArray | None:
        """Return draws that stand for the estimate's error, in linear combinations."""
        if self._draws is None:
            return None
        used = matrix.any(axis=0)
        return np.asarray((pooled(self._draws)[:, used] - self._estimate[used]) @ matrix[:, used].T)

    def _test_caveats(self, restrictions: int) -> list[BayesNARWarning]:
        return []

    @property
    def _catalogue(self) -> Catalogue:  # type: ignore[override]
        return self._spec.catalogue

    @property
    def _free(self) -> FloatArray:
        return self._estimate[self._spec.position]

    def _free_of(self, draws: FloatArray) -> FloatArray:
        """Return draws' free coefficients. One that has no interval stays at its estimate."""
        free = draws[..., self._spec.position]
        return np.where(np.isnan(free), self._free, free)

    @cached_property
    def _residuals(self) -> FloatArray:
        design = self._spec.design
        return design.residuals(design.centre(self._free))

    @property
    def model(self) -> Any:
        """The `NAR` that this result is of."""
        return self._spec.front_door(self._spec)

    @property
    def nobs(self) -> int:
        """The number of equations used."""
        return int(self._spec.used.sum())

    @property
    def residuals(self) -> xr.DataArray:
        """The residuals over (``time``, ``node``), from the first period that has its lags.

        A dropped equation is NaN.
        """
        spec, design = self._spec, self._spec.design
        values = np.full(spec.panel.y.shape, np.nan)
        values[design.periods] = np.where(design.gaps.observed, self._residuals, np.nan)
        return spec.panel.label(values, "residuals")[spec.terms.presample :]

    @property
    def fitted(self) -> xr.DataArray:
        """The one-step predictions in the equations used: y less `residuals`."""
        spec = self._spec
        return (-self.residuals + spec.panel.y[spec.terms.presample :]).rename("fitted")

    @property
    def process(self) -> Process:
        """The process at the estimates. A node without neighbours has b = 0 there."""
        return Process._estimated(self._spec, self._free, self._errors)

    def stability(self) -> Stability:
        """Return the stability at the estimates, and its probability where there are draws.

        The probability uses at most 1,000 evenly spaced draws, or 100 on a large network.
        """
        return self._stability

    @cached_property
    def _stability(self) -> Stability:
        spec, probability = self._spec, None
        if self._draws is not None:
            large = len(spec.nodes) * spec.terms.order > stability.DENSE_STATES
            draws = pooled(self._draws)
            draws = self._free_of(draws[:: -(-len(draws) // _STABILITY_DRAWS[large])])
            with one_thread():
                stable = [stability.is_stable(spec.dynamics(each)) for each in draws]
            probability = float(np.mean(stable))
        return assess(spec.dynamics(self._free), probability)

    def predict(self, y: Any, *, exog: Any = None) -> xr.DataArray:
        """Return one-step-ahead predictions along new data, from its first period with lags.

        `y` and `exog` take the forms that `NAR` takes. A prediction is NaN where the node's own
        lag or a covariate is missing.

        Examples
        --------
        >>> fit.predict(model.y[-5:]).shape
        (4, 10)
        """
        return prediction.predict(self._spec, self._free, y, exog)

    def forecast(
        self,
        steps: int,
        *,
        exog: Any = None,
        seed: Seed = None,
        draws: int = 1000,
        parameter_uncertainty: bool = True,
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

        Examples
        --------
        >>> fit.forecast(3, seed=1).mean.shape
        (3, 10)
        """
        spec = self._spec
        steps = arguments.count(steps, "steps", most=MAX_PERIODS)
        draws = arguments.count(draws, "draws", 2, MAX_DRAWS)
        vary = arguments.flag(parameter_uncertainty, "parameter_uncertainty")
        require_memory(
            (5.0 * (steps + 4) + 3 * spec.terms.count) * draws * len(spec.nodes),
            f"A forecast of {draws:,} paths",
            "Use fewer draws or steps.",
        )
        future = prediction.future_covariates(spec, steps, exog)
        covariates = np.concatenate([spec.panel.covariates.values, future], axis=1)
        with one_thread(len(spec.nodes)):
            ensemble = self._ensemble(draws, np.random.default_rng(arguments.entropy(seed)), vary)
            mean, paths = self._paths(spec.panel.y, covariates, steps, ensemble)
        coords = {"time": spec.panel.timeline.future(steps), "node": spec.nodes}
        point = xr.DataArray(mean, coords, ("time", "node"), "y")
        history = spec.panel.label(spec.panel.y, "y")
        return Forecast(self._origin, point, paths, history, self.process, vary)

    def _mean_members(self, ensemble: Ensemble) -> FloatArray:
        """Return the coefficients whose noiseless paths average to the point forecast."""
        return self._free[None]

    def _paths(
        self, y: FloatArray, covariates: FloatArray, steps: int, ensemble: Ensemble
    ) -> tuple[FloatArray, FloatArray]:
        """Return the point forecast (step, node) and the paths (path, step, node) beyond `y`."""

        def run(members: FloatArray, noise: prediction.Noise) -> FloatArray:
            dynamics = self._spec.dynamics(members)
            return prediction.continue_paths(y, covariates, steps, dynamics, self._errors, noise)

        members = self._mean_members(ensemble)
        mean = run(members, lambda: np.zeros((len(members), y.shape[1]))).mean(axis=1)
        return mean, run(ensemble.coefficients, ensemble.noise).transpose(1, 0, 2)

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
        matrix, names = read_contrast(contrast, self._catalogue, self._std_errors > 0)
        values = hypotheses.read_value(value, names)
        rows = hypotheses.independent_rows(matrix, values)
        deviations = self._deviations(matrix[rows]) if self._t_df is None else None
        if deviations is not None and len(deviations) < 2 * rows.size:
            raise InputError(
                f"Testing {rows.size} restrictions needs at least {2 * rows.size} draws; there are "
                f"{len(deviations)}. Draw more."
            )
        estimate, covariance = matrix @ np.nan_to_num(self._estimate), self._covariance_of(matrix)
        factor, reference = references.refer(covariance[np.ix_(rows, rows)], self._t_df, deviations)
        for caveat in self._test_caveats(rows.size):
            warn(caveat)
        return hypotheses.JointTest(
            self._origin, names, estimate, values, covariance, rows, factor, reference
        )

    def _error_draws(self) -> FloatArray:
        """Return draws of the truth less the estimate, of shape (draw, entry)."""
        assert self._draws is not None
        return pooled(self._draws) - self._estimate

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
        prob, df = arguments.probability(prob), self._t_df
        centre, radius = self._drawn_band(prob) if df is None else self._t_band(prob, df)
        bounds = centre + np.outer([-1, 1], radius * self._std_errors)
        return self._catalogue.dataset(bounds, ci_bound=BOUNDS).transpose(..., "ci_bound")

    def _drawn_band(self, prob: float) -> tuple[FloatArray, FloatArray]:
        """Return each entry's centre, and its band's radius in standard errors."""
        errors = self._error_draws()
        shift = errors.mean(axis=0) if self._draws is not None else 0.0
        scores = np.abs(errors - shift) / np.where(self._std_errors > 0, self._std_errors, np.inf)
        radius = np.empty_like(self._estimate)
        for span in self._catalogue.spans.values():
            radius[span] = np.quantile(np.nan_to_num(scores[:, span]).max(axis=1), prob)
        return self._estimate + shift, radius

    def _t_band(self, prob: float, df: int) -> tuple[FloatArray, FloatArray]:
        """As `_drawn_band`. Draws would miss that each standard error is noisy in its own way."""
        squares = np.empty_like(self._estimate)
        for span in self._catalogue.spans.values():
            count = max(int(np.sum(self._std_errors[span] > 0)), 1)
            squares[span] = references.LargestT(count, df).critical_value(prob)
        return self._estimate, np.sqrt(squares / self._widening)

    def average(self, regions: Any = None) -> Derived:
        """Return the mean of each node-level coefficient over regions, with intervals.

        `regions` maps each node to its region; by default all are in one. Nodes without
        neighbours are left out of the mean of b, and nodes without an interval out of every mean.

        Examples
        --------
        >>> fit.average(["west"] * 5 + ["east"] * 5).params.region.values.tolist()
        ['east', 'west']
        """
        spec = self._spec
        catalogue, matrix = averaging(spec, regions, ~np.isnan(self._estimate + self._std_errors))
        estimate = np.where(matrix.any(axis=1), matrix @ np.nan_to_num(self._estimate), np.nan)
        if self._draws is None:
            draws, spread = None, np.sqrt(self._covariance_of(matrix).diagonal()) + 0 * estimate
        else:
            draws = estimate + np.nan_to_num(self._error_draws()) @ matrix.T
            draws, spread = draws.reshape(len(self._draws), -1, len(matrix)), draws.std(0, ddof=1)
        arrays = estimate, spread, draws
        return Derived(
            "Averages", self._origin, spec, catalogue, *arrays, self.warnings, self._t_df
        )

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
        catalogue, respond = spillovers.response_function(self._spec.nodes, steps, source, kind)
        return self._derive("Impulse response", catalogue, respond, draws, seed, kind != "unit")

    def connectedness(self, steps: int, *, draws: int = 500, seed: Seed = None) -> Derived:
        """Return `Process.connectedness` at the estimates, with bands from `draws` draws."""
        catalogue, measure = spillovers.connectedness_function(self._spec.nodes, steps)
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
        spec, count = self._spec, arguments.count(count, "draws", 2, MAX_DRAWS)
        require_memory(3.0 * count * catalogue.size, title, "Use fewer draws, steps or sources.")
        draws = np.empty((1, count, catalogue.size))
        with one_thread(len(spec.nodes)):
            ensemble = self._ensemble(count, np.random.default_rng(arguments.entropy(seed)), True)
            for number, member in enumerate(ensemble.coefficients):
                errors = ensemble.structure(number) if uses_errors else self._errors
                draws[0, number] = function(spec.dynamics(member), errors)
            estimate = function(spec.dynamics(self._free), self._errors)
        spread = draws[0].std(axis=0, ddof=1)
        return Derived(title, self._origin, spec, catalogue, estimate, spread, draws, self.warnings)
