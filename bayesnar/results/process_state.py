"""What lies behind a `Process`: terms and noise with known values, which can be simulated."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.core.dynamics import stability
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.regressors import Given
from bayesnar.data.panel.covariate_tables import time_labels
from bayesnar.data.panel.covariates import read_covariates
from bayesnar.data.timeline import Timeline, as_times
from bayesnar.exceptions import InputError, StabilityWarning, warn
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.tails import Tails
from bayesnar.parts.base import Inputs
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import one_thread, require_memory
from bayesnar.terms.mean import Mean

# A burn-in lasts until this share of the start is left, within limits on its length.
_START_LEFT = 1e-8
_SHORTEST_BURN_IN = 100
_LONGEST_BURN_IN = 20_000
_BURN_IN_IF_UNKNOWN = 1000
_LOOSE_BOUND = 0.95
"""Above this, the row-sum bound would ask for so long a burn-in that eigenvalues are cheaper."""


@dataclass(frozen=True, eq=False)
class ProcessState:
    """Coefficients of shape (regressor, node). `named` says that a user named the covariates."""

    data: Inputs
    mean: Mean
    values: FloatArray
    errors: ErrorModel
    named: bool

    @classmethod
    def of(cls, spec: Specification, free: FloatArray, errors: ErrorModel) -> "ProcessState":
        """Return a model at some values of its free coefficients."""
        return cls(spec.inputs, spec.mean, spec.layout.broadcast(free), errors.fixed(), named=True)

    @property
    def nodes(self) -> pd.Index:
        """The nodes."""
        return self.data.nodes

    @property
    def covariates(self) -> pd.Index:
        """The covariates' names."""
        return pd.Index(list(self.data.covariates), dtype=object)

    @cached_property
    def dynamics(self) -> Dynamics:
        """The recursion."""
        return Dynamics(self.mean.regressors(self._exposed(self.data)), self.values)

    def _exposed(self, data: Inputs) -> Inputs:
        """Cut an exposure that changes to the periods of `data`, or carry its last value on."""
        if data.exposure is None:
            return data
        rows = np.arange(len(data.times)).clip(max=len(data.exposure) - 1)
        return replace(data, exposure=data.exposure[rows])

    def times(self, periods: int) -> pd.Index:
        """Return the labels of a simulation whose covariates bring none."""
        timeline = self.data.timeline
        # Extra terms and networks may follow the calendar, so a fitted process keeps to its own.
        changes = any(each.times is not None for each in self.data.networks.values())
        if timeline is None or not (self.mean.extra or changes):
            return pd.Index(np.arange(periods))
        return timeline.index.append(timeline.future(periods))[:periods]

    def simulate(
        self, periods: int, exog: Any, tails: Tails, rng: np.random.Generator
    ) -> xr.DataArray:
        """Return a panel, after a burn-in that sees the given regressors' mirror image."""
        data = self._exposed(self._inputs(exog, periods))
        size = len(self.nodes)
        regressors = self.mean.regressors(data, self.dynamics.regressors)
        with one_thread(size):
            burn_in = self._burn_in()
            total = burn_in + periods
            require_memory(
                (4.0 + len(regressors.given)) * total * size, "This simulation", "Shorten it."
            )
            padded = (
                Given(np.pad(each.values, ((burn_in + each.lag, 0), (0, 0)), "reflect"))
                if isinstance(each, Given)
                else each
                for each in regressors.each
            )
            regressors = replace(regressors, each=tuple(padded))
            if regressors.link:
                exposure = np.pad(regressors.exposure, ((burn_in, 0), (0, 0)), "edge")
                regressors = replace(regressors, exposure=exposure)
            dynamics = Dynamics(regressors, self.values)
            errors = self.errors.modulated(self.errors.with_tails(tails).draw(rng, total)[:, None])
            start = np.zeros((regressors.order, size))
            if not regressors.has_linear_bound and regressors.link:  # 0 may be no possible value.
                start += regressors.link.inverse(self.values[-1])
            drift = dynamics.drift(np.arange(total))
            path = self.errors.advance(dynamics, start, drift, errors, -burn_in)
        if not burn_in:
            warn(
                StabilityWarning("The process is not stable, so it starts from 0, with no burn-in.")
            )
        coords = {"time": data.times, "node": self.nodes}
        return xr.DataArray(path[-periods:, 0].copy(), coords, ("time", "node"), "y")

    def _burn_in(self) -> int:
        """Return the periods in which the start fades away; 0 if it never does."""
        dynamics = self.dynamics
        if not dynamics.regressors.has_linear_bound:
            return _BURN_IN_IF_UNKNOWN
        if not stability.is_stable(dynamics):
            return 0
        rate = stability.row_sum_bound(dynamics) ** (1 / max(dynamics.regressors.order, 1))
        if rate > _LOOSE_BOUND or dynamics.regressors.half_lives:
            rate = stability.spectral_radius(dynamics)
        periods = np.log(_START_LEFT) / np.log(np.clip(rate, 0.1, 1 - 1e-9))
        return int(np.clip(periods, _SHORTEST_BURN_IN, _LONGEST_BURN_IN))

    def _inputs(self, exog: Any, periods: int) -> Inputs:
        labelled = time_labels(exog, self.nodes)
        names = self.covariates
        if len(names) and exog is None:
            raise InputError(
                f"The process has {len(names)} covariates. Pass their values as exog=."
            )
        times = self.times(periods) if labelled is None else as_times(labelled, "exog")
        if len(times) != periods:
            raise InputError(f"exog has {len(times)} periods, but {periods} are to be simulated.")
        order = np.arange(periods) if times.dtype == object else np.argsort(times)
        given = read_covariates(exog, Timeline(times[order], None), self.nodes, np.argsort(order))
        values = replace(given, named=given.named and self.named).select(names)
        if np.isnan(values).any():
            raise InputError("exog has gaps, and a simulation needs every value. Interpolate them.")
        covariates = dict(zip(names, values, strict=True))
        return replace(self.data, times=times[order].rename("time"), covariates=covariates)
