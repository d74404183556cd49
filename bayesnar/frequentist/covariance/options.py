"""The ``cov=`` of a fit with its settings: checked, built, described and recorded."""

from dataclasses import dataclass, replace
from typing import Any

from bayesnar.core.regression.blocks import Blocks
from bayesnar.data import arguments
from bayesnar.exceptions import InputError, Option
from bayesnar.frequentist.covariance import time_blocks
from bayesnar.frequentist.covariance.cluster_robust import ClusterCovariance
from bayesnar.frequentist.covariance.clusters import (
    Clusters,
    is_short_and_wide,
    patches,
    read_clusters,
)
from bayesnar.frequentist.covariance.model_based import (
    CoefficientCovariance,
    ConstantCovariance,
    PooledCovariance,
)
from bayesnar.frequentist.covariance.robust import (
    JackknifeCovariance,
    KernelCovariance,
    RobustCovariance,
    usual_bandwidth,
)
from bayesnar.frequentist.estimators.solution import Solution
from bayesnar.noise.error_model import ErrorModel
from bayesnar.spec.combinations import refuse_with_edges
from bayesnar.spec.specification import Specification

COVARIANCES = ("model", "sandwich", "robust", "hac", "jackknife", "cluster")


@dataclass(frozen=True)
class CovarianceRequest:
    """What was asked for. It suits any data, so other panels can be fitted in the same way."""

    kind: str = "model"
    blocks: Any = None
    bandwidth: Any = None
    clusters: Any = None

    def checked(self, spec: Specification) -> "CovarianceRequest":
        """Refuse what the kind or the data cannot take, and return what suits the panel's shape."""
        periods = len(spec.periods)
        arguments.choice(self.kind, "cov", COVARIANCES)
        owners = {"blocks": "jackknife", "bandwidth": "hac", "clusters": "cluster"}
        for name, owner in owners.items():
            if getattr(self, name) is not None and self.kind != owner:
                wanted = Option("cov", owner)
                given = Option("cov", self.kind)
                raise InputError(
                    Option(name, python=name), " is for ", wanted, ", not ", given, "."
                )
        if self.kind == "cluster":
            refuse_with_edges(spec.mean, Option("cov", "cluster"))
            return replace(self, clusters=read_clusters(self.clusters, spec))
        if self.kind in ("jackknife", "sandwich") and is_short_and_wide(spec, self.blocks):
            return CovarianceRequest("cluster", clusters=patches(spec))
        if self.kind == "sandwich" and _defeats_sandwich(spec):
            return CovarianceRequest("robust")
        if self.kind == "jackknife":
            time_blocks.read_blocks(self._count, periods)
        if self.bandwidth is not None:
            arguments.count(self.bandwidth, "bandwidth", 0, periods - 1)
        return self

    @property
    def _count(self) -> Any:
        return time_blocks.USUAL_BLOCKS if self.blocks is None else self.blocks

    def resolve(self, solution: Solution) -> "CovarianceChoice":
        """Return the choice with its defaults filled in from a solved regression."""
        if self.kind == "jackknife":
            return CovarianceChoice(self.kind, blocks=time_blocks.cut(solution, self._count))
        if self.kind == "hac":
            usual = usual_bandwidth(len(solution.design.periods))
            width = usual if self.bandwidth is None else int(self.bandwidth)
            return CovarianceChoice(self.kind, bandwidth=width)
        return CovarianceChoice(self.kind, clusters=self.clusters)


def _defeats_sandwich(spec: Specification) -> bool:
    """Say whether the sandwich would more than double the variance of a shared lag.

    Its Σ̂ holds the very errors that the lags are made of, which multiplies that by 1 + N/T.
    """
    layout = spec.layout
    shares = any(layout.levels[k] == "shared" for k in spec.regressors.past)
    return shares and layout.nodes > len(spec.periods)


@dataclass(frozen=True)
class CovarianceChoice:
    """A kind of covariance, with the blocks, the bandwidth or the clusters that one fit used."""

    kind: str
    blocks: Blocks | None = None
    bandwidth: int | None = None
    clusters: Clusters | None = None

    @property
    def df(self) -> int | None:
        """The degrees of freedom of its t distribution, or None for the normal."""
        units = self.blocks or self.clusters
        return None if units is None else units.df

    def build(self, solution: Solution, errors: ErrorModel, method: str) -> CoefficientCovariance:
        """Return the covariance of a solved regression."""
        sampling = self.sampling(solution, errors, method)
        if sampling.includes_pooling_bias or not solution.penalty.spans:
            return sampling
        return PooledCovariance(solution, errors, sampling)

    def sampling(
        self, solution: Solution, errors: ErrorModel, method: str
    ) -> CoefficientCovariance:
        """The same without the bias of partial pooling."""
        if self.blocks is not None:
            return JackknifeCovariance(solution, errors, self.blocks)
        if self.clusters is not None:
            return ClusterCovariance(solution, errors, self.clusters)
        if self.bandwidth is not None:
            return KernelCovariance(solution, errors, self.bandwidth)
        if self.kind == "robust":
            return RobustCovariance(solution, errors)
        return ConstantCovariance(solution, errors, method, sandwich=self.kind == "sandwich")

    @property
    def periods_per_restriction(self) -> int:
        """The periods that a χ² test needs for each restriction, to keep its level."""
        return {"model": 2, "sandwich": 5}.get(self.kind, 40 * (1 + (self.bandwidth or 0)))

    def __str__(self) -> str:
        if self.clusters is not None:
            return f"clustered by {self.clusters}"
        if self.blocks is not None:
            return f"{self.kind}, {time_blocks.describe(self.blocks)}"
        return self.kind if self.bandwidth is None else f"{self.kind}, bandwidth {self.bandwidth}"
