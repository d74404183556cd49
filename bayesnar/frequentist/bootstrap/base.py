"""What every kind of bootstrap can do. ``routes.py`` picks one, and ``run.py`` runs it."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

import numpy as np

from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.blocks import Blocks
from bayesnar.exceptions import BayesNARWarning, InputError
from bayesnar.frequentist.covariance.clusters import Clusters
from bayesnar.frequentist.covariance.time_blocks import BlockCount
from bayesnar.frequentist.estimators.gls_steps import ExactFitError
from bayesnar.frequentist.fit_state import FitState
from bayesnar.parallel.batches import Batch
from bayesnar.support.arrays import BoolArray, FloatArray

FAILURES = (SingularError, ExactFitError, InputError)
"""What a replicate raises if it cannot be estimated."""
LARGEST_BATCH = 50
"""The most replicates that share a random stream. Another number would give other replicates."""


class Deviations(NamedTuple):
    """The replicates less their true values, over (replicate, entry): raw, and studentized."""

    raw: FloatArray
    studentized: FloatArray
    warnings: list[BayesNARWarning]


class BootstrapKind(ABC):
    """Draws and estimates replicates. It is sent to each worker, so it does not hold the fit."""

    name: ClassVar[str]
    """The algorithm, as `Bootstrap.route` gives it."""

    @classmethod
    @abstractmethod
    def of(cls, fit: FitState, scheme: str, reestimate: bool, blocks: BlockCount | None) -> Self:
        """Prepare the bootstrap of a fit."""

    @property
    def blocks(self) -> Blocks | None:
        """The blocks of time that are drawn, if any."""
        return None

    @property
    def clusters(self) -> Clusters | None:
        """The patches of nodes that are drawn, if any."""
        return None

    @property
    def batch_size(self) -> int:
        """The number of replicates in one call."""
        return LARGEST_BATCH

    @property
    def gains_from_threads(self) -> bool:
        """Whether a batch is computed mostly outside Python."""
        return False

    @abstractmethod
    def __call__(self, rng: np.random.Generator, count: int) -> Batch:
        """Return `count` replicates. A checkpoint stores them under the same keys."""

    @abstractmethod
    def succeeded(self, batch: Batch) -> BoolArray:
        """Mark the replicates that could be estimated."""

    @abstractmethod
    def deviations(self, fit: FitState, batch: Batch, seed: int) -> Deviations:
        """Turn all the replicates that succeeded into draws of the estimate's error."""
