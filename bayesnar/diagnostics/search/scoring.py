"""Score candidates for the mean on later periods, each predicted from the ones before."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.dynamics.network_weights import Everyone, Fixed
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.regressors import Given, Past, Regressors, node_means
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.folds import Folds
from bayesnar.diagnostics.scores import normal_crps
from bayesnar.diagnostics.search.horizon import Horizon
from bayesnar.diagnostics.search.recipe import Recipe
from bayesnar.noise.choices import read_errors
from bayesnar.noise.errors import Errors
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray, IntArray
from bayesnar.support.splits import Split

_PILOT = Errors(node_variances=True, volatility=True, tails="student")
_LEAST_SD = 0.2
"""Of the median node's, so that one that was all but flat at first does not get all the weight."""

Key = tuple[Any, ...]
"""A regressor's block, and its labels within it."""


@dataclass(frozen=True, eq=False)
class Pool:
    """Every regressor that some candidate has, as (node, time, column) `data` with y last.

    `lags` holds each column's. A later own lag that is missing is carried forward, so that all
    candidates are scored on the same equations: those that `used` marks. The `regressors` mix the
    pool's `nodes` alone.
    """

    spec: Specification
    nodes: IntArray
    horizon: Horizon
    regressors: Regressors
    columns: dict[Key, int]
    lags: IntArray
    data: FloatArray

    @classmethod
    def build(
        cls,
        spec: Specification,
        recipes: list[Recipe],
        nodes: IntArray,
        splits: list[Split],
        steps: int,
    ) -> "Pool":
        """Gather the regressors of the `recipes`, at some `nodes`."""
        y = spec.panel.y
        found: dict[Key, Past | Given] = {}
        for recipe in recipes:
            regressors = recipe.mean(spec.mean.exog_lags[0])[0].regressors(spec.inputs)
            found |= dict(zip(keys_of(spec, recipe), regressors.each, strict=True))
        level = node_means(y[splits[0].train])
        used = spec.used[:, nodes]
        data = np.zeros((nodes.size, len(y), len(found) + 1))
        for k, each in enumerate([*found.values(), Given(y)]):
            if each.lag < len(y):
                data[:, each.lag :, k] = _filled(each, y, level)[:, nodes].T
        # The intercept is in every candidate, so a shift changes nothing but the rounding.
        first = data[:, splits[0].train][used[splits[0].train].T]
        data -= np.where(np.ptp(first, axis=0) > 0, first.mean(axis=0), 0.0)
        data *= used.T[..., None]
        lags = np.array([each.lag for each in found.values()])
        among = tuple(_among(each, nodes, y.shape[1]) for each in found.values())
        return cls(
            spec=spec,
            nodes=nodes,
            horizon=Horizon(steps, splits, used),
            regressors=Regressors(among, ("",) * len(among), constant=False),
            columns={key: k for k, key in enumerate(found)},
            lags=lags,
            data=data,
        )

    @property
    def splits(self) -> list[Split]:
        """The folds."""
        return self.horizon.splits

    @property
    def used(self) -> BoolArray:
        """The equations that count."""
        return self.spec.used[:, self.nodes]

    @cached_property
    def present(self) -> BoolArray:
        """Mark the columns that are not zero throughout, as b's is without any edge."""
        return np.asarray(self.data.any(axis=(0, 1)))


def _among(regressor: Past | Given, nodes: IntArray, count: int) -> Past | Given:
    """Return a regressor for some of `count` nodes. Their mean stands in for any other node."""
    if isinstance(regressor, Given) or regressor.weights is None or nodes.size == count:
        return regressor
    if isinstance(regressor.weights, Everyone):
        return replace(regressor, weights=Everyone(nodes.size))
    rows = regressor.weights.matrix(None)[nodes]
    inside = rows[:, nodes].toarray()
    outside = rows.sum(axis=1) - inside.sum(axis=1)
    weights = sparse.csr_array(inside + outside[:, None] / nodes.size)
    return replace(regressor, weights=Fixed(weights))


def _filled(regressor: Past | Given, y: FloatArray, level: FloatArray) -> FloatArray:
    one = Regressors((regressor, Given(np.ones(y.shape))), ("", ""), True)
    values = next(one.along(y, level, np.arange(regressor.lag, len(y))))
    return (
        pd.DataFrame(values).ffill().bfill().fillna(0.0).to_numpy()
        if np.isnan(values).any()
        else values
    )


def keys_of(spec: Specification, recipe: Recipe) -> Iterator[Key]:
    """Name each regressor of a recipe, in a way that holds for any other recipe too."""
    lag = spec.mean.exog_lags[0]
    # A set of the covariates' lags has labels, even if it holds one.
    mean = recipe.mean(lag)[0]
    data = spec.inputs
    for term in replace(mean, exog_lag=mean.exog_lags).terms:
        yield from product([term.name], *term.parameter(data).dims.values())


@dataclass(frozen=True, eq=False)
class Scorer:
    """Fits by least squares, with each equation divided by its entry of the (time, node) `sd`.

    A score is the CRPS in those same units, so that no node, period or step drowns out the rest. A
    forecast's standard deviation is the `sd` of its first period, times each step's `growth`.
    """

    pool: Pool
    sd: FloatArray
    growth: FloatArray | float = 1.0
    _losses: dict[Recipe, FloatArray | None] = field(default_factory=dict, init=False)

    measure = "crps"
    resolution = 0.0
    unit = None

    @cached_property
    def folds(self) -> Folds:
        """The weighted regressions."""
        pool = self.pool
        return Folds(pool.data / self.sd.T[..., None], tuple(pool.lags.tolist()), pool.splits)

    def columns(self, recipe: Recipe) -> tuple[list[int], list[str]]:
        """Return a recipe's columns, and the level of each."""
        pool = self.pool
        levels = recipe.mean(pool.spec.mean.exog_lags[0])[1]
        keys = [key for key in keys_of(pool.spec, recipe) if pool.present[pool.columns[key]]]
        return [pool.columns[key] for key in keys], [levels[key[0]] for key in keys]

    def size(self, recipe: Recipe) -> int:
        """Return the number of coefficients."""
        nodes = self.pool.nodes.size
        return sum(1 if level == "shared" else nodes for level in self.columns(recipe)[1])

    def _fit(self, recipe: Recipe) -> tuple[FloatArray, int]:
        columns, levels = self.columns(recipe)
        start = int(self.pool.lags[columns].max())
        return self.folds.coefficients(columns, levels, start), start

    def errors(self, recipe: Recipe) -> FloatArray:
        """Return the (step, origin, node) errors of the forecasts, over their first step's `sd`."""
        pool = self.pool
        horizon = pool.horizon
        columns = self.columns(recipe)[0]
        regressors = replace(pool.regressors, each=tuple(pool.regressors.each[k] for k in columns))
        found = []
        for fold, coefficients in enumerate(self._fit(recipe)[0][:-1]):
            periods = horizon.reach(fold)
            one_step = self.folds.residuals(coefficients, periods) * self.sd[periods]
            found.append(
                horizon.errors(fold, Dynamics(regressors, coefficients.T[columns]), one_step)
            )
        return np.asarray(np.concatenate(found, axis=1) / horizon.at_origins(self.sd))

    def losses(self, recipe: Recipe) -> FloatArray | None:
        """Return the mean score of each origin; None if the regressors are collinear."""
        if recipe not in self._losses:
            try:
                errors = self.errors(recipe)
            except SingularError:
                self._losses[recipe] = None
            else:
                scores = normal_crps(errors / self.growth)
                self._losses[recipe] = self.pool.horizon.by_origin(scores)
        return self._losses[recipe]

    def residuals(self, recipe: Recipe) -> tuple[FloatArray, BoolArray]:
        """Return all periods' errors under the first fit, in y's units, and which ones count."""
        coefficients, start = self._fit(recipe)
        used = self.pool.used & (np.arange(len(self.sd)) >= start)[:, None]
        return self.folds.residuals(coefficients[0], slice(None)) * self.sd * used, used

    def reweighted(self, recipe: Recipe, volatility: bool = True) -> "Scorer":
        """Return the scorer whose `sd` follows a recipe's errors, each from those before it."""
        residuals, used = self.residuals(recipe)
        first = self.pool.splits[0].train
        node_sd = np.sqrt(np.square(residuals[first]).sum(axis=0) / used[first].sum(axis=0).clip(1))
        if not node_sd.any():
            return self
        node_sd = np.maximum(node_sd, _LEAST_SD * np.median(node_sd[node_sd > 0]))
        sd = node_sd * np.ones(used.shape)
        if volatility:
            pilot = replace(_PILOT, fixed={"sigma": np.ones(node_sd.size)})
            rows = np.flatnonzero(used[first].any(axis=1))
            errors = read_errors(pilot, pd.RangeIndex(node_sd.size), {})
            errors = errors.estimate(residuals[rows] / node_sd, Gaps(used[rows]))
            sd *= errors.conditional_sd(residuals / node_sd, Gaps(used))
        scorer = Scorer(self.pool, sd)
        if self.pool.horizon.steps == 1:
            return scorer
        return replace(scorer, growth=self.pool.horizon.growth(scorer.errors(recipe)))
