"""The ``cov=`` of a fit with its settings: checked, built, described and recorded."""

from dataclasses import dataclass
from typing import Any

from bayesnar.core.regression.blocks import Blocks
from bayesnar.data import arguments
from bayesnar.exceptions import InputError, Option
from bayesnar.frequentist.covariance import time_blocks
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

COVARIANCES = ("model", "sandwich", "robust", "hac", "jackknife")


@dataclass(frozen=True)
class CovarianceRequest:
    """What was asked for. It suits any data, so other panels can be fitted in the same way."""

    kind: str = "model"
    blocks: Any = None
    bandwidth: Any = None

    def check(self, periods: int) -> None:
        """Refuse an unknown kind, and a setting that the kind or the data cannot take."""
        arguments.choice(self.kind, "cov", COVARIANCES)
        for name, owner in (("blocks", "jackknife"), ("bandwidth", "hac")):
            if getattr(self, name) is not None and self.kind != owner:
                wanted = Option("cov", owner)
                given = Option("cov", self.kind)
                raise InputError(
                    Option(name, python=name), " is for ", wanted, ", not ", given, "."
                )
        if self.kind == "jackknife":
            time_blocks.read_blocks(self._count, periods)
        if self.bandwidth is not None:
            arguments.count(self.bandwidth, "bandwidth", 0, periods - 1)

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
        return CovarianceChoice(self.kind)


@dataclass(frozen=True)
class CovarianceChoice:
    """A kind of covariance, with the blocks or the bandwidth that one fit used."""

    kind: str
    blocks: Blocks | None = None
    bandwidth: int | None = None

    def build(self, solution: Solution, errors: ErrorModel, method: str) -> CoefficientCovariance:
        """Return the covariance of a solved regression."""
        sampling = self._sampling(solution, errors, method)
        if sampling.includes_pooling_bias or not solution.penalty.spans:
            return sampling
        return PooledCovariance(solution, errors, sampling)

    def _sampling(
        self, solution: Solution, errors: ErrorModel, method: str
    ) -> CoefficientCovariance:
        if self.blocks is not None:
            return JackknifeCovariance(solution, errors, self.blocks)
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
        if self.blocks is not None:
            return f"{self.kind}, {time_blocks.describe(self.blocks)}"
        return self.kind if self.bandwidth is None else f"{self.kind}, bandwidth {self.bandwidth}"
