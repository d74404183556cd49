"""The block bootstrap of a short, wide panel: patches of nodes are drawn with replacement."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesnar.core.regression.blocks import t_scales
from bayesnar.frequentist.bootstrap.base import BootstrapKind, Deviations
from bayesnar.frequentist.covariance.cluster_robust import ClusterCovariance
from bayesnar.frequentist.covariance.clusters import Clusters, patches
from bayesnar.frequentist.covariance.time_blocks import BlockCount
from bayesnar.frequentist.fit_state import FitState
from bayesnar.parallel.batches import Batch
from bayesnar.support.arrays import BoolArray, FloatArray
from bayesnar.support.resources import one_thread


@dataclass(frozen=True, eq=False)
class ClusterBootstrap(BootstrapKind):
    """A replicate is one Newton step, as in Kline and Santos (2012).

    It sums the drawn rows of `influence`, over (patch, entry), which is NaN where not measured.
    """

    patches: Clusters
    influence: FloatArray

    name = "patches of nodes"

    @classmethod
    def of(cls, fit: FitState, scheme: str, reestimate: bool, blocks: BlockCount | None) -> Self:
        spec = fit.spec
        clusters = patches(spec)
        with one_thread():
            covariance = ClusterCovariance(fit.solution, fit.errors, clusters)
            rows = covariance.by_cluster
        influence = np.full((len(clusters), spec.catalogue.size), np.nan)
        influence[:, spec.position[covariance.measured]] = rows
        return cls(clusters, influence)

    @property
    def clusters(self) -> Clusters:
        return self.patches

    def __call__(self, rng: np.random.Generator, count: int) -> Batch:
        size = len(self.patches)
        counts = rng.multinomial(size, np.full(size, 1 / size), count)
        deviations = counts @ self.influence
        variances = counts @ np.square(self.influence) - np.square(deviations) / size
        return {"deviations": deviations, "scales": np.sqrt(variances)}

    def succeeded(self, batch: Batch) -> BoolArray:
        return np.ones(len(batch["deviations"]), dtype=bool)

    def deviations(self, fit: FitState, batch: Batch, seed: int) -> Deviations:
        deviations = batch["deviations"]
        factors = t_scales(np.random.default_rng(seed), len(deviations), self.patches.df)
        studentized = deviations * np.linalg.norm(self.influence, axis=0) / batch["scales"]
        return Deviations(deviations * factors[:, None], studentized, [])
