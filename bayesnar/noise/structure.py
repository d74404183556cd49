"""A noise on a model's nodes and at some values: all that the engines ask of the errors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.linalg.products import times
from bayesnar.core.linalg.sparsity import Pairs
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.weighting import Weighting
from bayesnar.exceptions import BayesNARWarning, Option, Phrase
from bayesnar.noise.base import Noise
from bayesnar.noise.bijectors import Forward
from bayesnar.noise.loadings import FactorSums
from bayesnar.noise.random_variable import PriorsByName, RandomVariable, Values
from bayesnar.noise.tails import Tails
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.support.arrays import BoolArray, FloatArray, Matrix
from bayesnar.support.resources import require_memory

_NORMAL = Tails()
_ROWS_AT_ONCE = 256

PastResiduals = tuple[FloatArray, Gaps]
"""Earlier residuals, with their gaps."""

Standard = tuple[FloatArray, float, Callable[[FloatArray], tuple[FloatArray, Any, Values]]]
"""The function turns a gradient into those in the residuals, in Ω, and in further parameters."""

Extras = list[tuple[Parameter, FloatArray]]
"""Further quantities that a posterior shows, each with its draws."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure(ABC):
    """A covariance Σ, with `tails`. The parameters named in `free` are estimated.

    Residuals have shape (time, node) and are zero in dropped equations.
    """

    noise: Any
    data: Inputs
    unknowns: dict[str, RandomVariable]
    values: Values
    free: frozenset[str]
    tails: Tails = _NORMAL
    settled: bool = True

    additive: ClassVar[bool] = True
    """Whether y is a linear mean plus errors. Counts are not, and engines have a path for them."""

    noisy_weights: ClassVar[bool] = False
    """Whether Σ̂ is so uncertain that a bootstrap must estimate the weights again."""

    @classmethod
    def build(cls, noise: Noise, data: Inputs) -> Self:
        """Return the structure of a noise, whose free parameters have no values yet."""
        return cls._of(noise, data, noise.parameters(data))

    @classmethod
    def _of(cls, noise: Any, data: Inputs, declared: Sequence[Parameter], **rest: Any) -> Self:
        unknowns = {
            p.name: p if isinstance(p, RandomVariable) else RandomVariable(**vars(p))
            for p in declared
        }
        values = {name: each.value for name, each in unknowns.items()}
        free = frozenset(name for name, value in values.items() if value is None)
        return cls(noise=noise, data=data, unknowns=unknowns, values=values, free=free, **rest)

    def choice(self) -> Any:
        """Return the ``errors=`` that gives this structure, for the same nodes in any order."""
        return self.noise

    def opened(self) -> Any:
        """Return the ``errors=`` that estimates whatever the noise's own fields hold fixed."""
        given = self.choice()
        own = vars(self.noise).keys() & self.unknowns.keys()
        return replace(given, **dict.fromkeys(own)) if own else given

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.data.nodes)

    @property
    def reported(self) -> list[str]:
        """The parameters that results show beside the coefficients."""
        return [name for name, each in self.unknowns.items() if each.reported]

    @property
    def scales(self) -> list[str]:
        """The parameters that are spreads in y's units."""
        return [name for name, each in self.unknowns.items() if each.scale]

    @property
    @abstractmethod
    def name(self) -> str:
        """A short description for displays."""

    @abstractmethod
    def estimate(self, residuals: FloatArray, gaps: Gaps) -> Self:
        """Return the structure with its free parameters estimated."""

    @abstractmethod
    def precision(self) -> Matrix:
        """Return Σ⁻¹, dense or sparse."""

    @abstractmethod
    def log_determinant(self) -> float:
        """Return log|Σ|."""

    @abstractmethod
    def times_covariance(self, rows: FloatArray) -> FloatArray:
        """Return rows @ Σ."""

    @abstractmethod
    def draw_normal(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Return `count` rows drawn from N(0, Σ)."""

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Return `count` periods of errors."""
        return self.tails.spread(self.draw_normal(rng, count), rng)

    def on(self, design: Design) -> Self:
        """Return the structure that can judge this design's residuals."""
        return self

    def for_simulation(self, design: Design, coefficients: FloatArray) -> Self:
        """Return the structure with anything estimated that only a simulation needs."""
        return self

    def advance(
        self,
        dynamics: Dynamics,
        history: FloatArray,
        drift: FloatArray,
        errors: FloatArray,
        period: int,
    ) -> FloatArray:
        """Continue `history` from a `period` on, with (time, path, node) drift and drawn errors."""
        return dynamics.run(history, drift + errors, period=period)

    def with_tails(self, tails: Tails) -> Self:
        """Return the structure with these tails, unless it has some of its own."""
        return replace(self, tails=tails)

    # Variances that change over time. Σ is then that of the errors over their spreads.

    @property
    def changes(self) -> bool:
        """Whether the errors' variances follow their own past."""
        return False

    @property
    def steady(self) -> "Structure":
        """The structure without those changes."""
        return self

    def spreads(self, residuals: FloatArray, gaps: Gaps) -> FloatArray | None:
        """Return each error's standard deviation given the past, over its usual one; or None."""
        return None

    def standardised(self, residuals: FloatArray, gaps: Gaps) -> FloatArray:
        """Return the residuals over their spreads."""
        spreads = self.spreads(residuals, gaps)
        return residuals if spreads is None else residuals / spreads

    def modulated(
        self, innovations: FloatArray, gaps: Gaps | None = None, past: PastResiduals | None = None
    ) -> FloatArray:
        """Undo `standardised` for (time, path, node) values with `gaps`, after a `past`."""
        return innovations

    def log_likelihoods(
        self, residuals: FloatArray, gaps: Gaps, tails: Tails = _NORMAL
    ) -> FloatArray:
        """Return each period's log-density. Σ is always estimated as if the tails were normal."""
        weighting = self.weighting(gaps)
        shape = tails.log_density(gaps.observed.sum(axis=1), weighting.distances(residuals))
        return np.asarray(shape - weighting.log_determinants / 2)

    def weighting(self, gaps: Gaps) -> Weighting:
        """Return the precision of each period's observed errors."""
        return Weighting.schur(gaps, self.precision(), self.log_determinant())

    def covariance(self) -> FloatArray:
        """Return Σ as a dense array."""
        require_memory(
            4.0 * self.size**2,
            f"A dense error covariance over {self.size:,} nodes",
            Phrase("Use EGLS with ", Option("cov", "model"), " or 'robust', which need none."),
        )
        return self.times_covariance(np.eye(self.size))

    @cached_property
    def marginal_variances(self) -> FloatArray:
        """The diagonal of Σ."""
        starts = range(0, self.size, _ROWS_AT_ONCE)
        units = ((np.eye(min(_ROWS_AT_ONCE, self.size - k), self.size, k), k) for k in starts)
        return np.concatenate([self.times_covariance(rows).diagonal(k) for rows, k in units])

    def complete(
        self, residuals: FloatArray, weighting: Weighting, rng: np.random.Generator | None = None
    ) -> FloatArray:
        """Fill the holes with their conditional means, or with a draw if `rng` is given."""
        gaps = weighting.gaps
        if not gaps.any:
            return residuals
        prior = 0.0 if rng is None else self.draw_normal(rng, len(residuals))
        filled = prior + self.times_covariance(weighting.apply((residuals - prior) * gaps.mask))
        return np.where(gaps.observed, residuals, filled)

    def complete_alike(self, rows: FloatArray, seen: BoolArray) -> FloatArray:
        """Fill the same holes in every row with their conditional means."""
        weighting = self.weighting(Gaps(seen[None]))
        weighted = times(rows, weighting.base)
        if weighting.rows is not None:
            weighted -= rows @ weighting.rows.T @ weighting.rows
        return np.where(seen, rows, self.times_covariance(weighted * seen))

    def standard_errors(self, residuals: FloatArray, gaps: Gaps) -> Values:
        """Return the standard errors of the free, reported parameters, if the model is right."""
        return {}

    def influence(self, residuals: FloatArray, gaps: Gaps) -> dict[str, FloatArray]:
        """Return how far each period pulls each of those parameters, with time as the first axis.

        An estimate's error is about the sum of its pulls, so their spread gives standard errors
        that do not trust the model.
        """
        return {}

    def caveats(self, periods: int) -> list[BayesNARWarning]:
        """Return the reasons to doubt an estimate from this many periods."""
        return []

    @property
    def common_variance(self) -> float | None:
        """σ² if Σ = σ²I, and otherwise None."""
        return None

    @property
    def count(self) -> int:
        """The number of free parameters."""
        return sum(np.size(self.values[name]) for name in self.free)

    def at(self, **values: Any) -> Self:
        """Return the structure at other values; names that it lacks are ignored."""
        own = {name: values.get(name, old) for name, old in self.values.items()}
        return replace(self, values=own, tails=self.tails.at(values))

    def fixed(self) -> Self:
        """Return the structure with nothing left to estimate."""
        return replace(self, free=frozenset())

    def like(self, estimated: "Structure") -> Self:
        """Return the structure with the size that `estimated` chose, if it has one to choose."""
        return self

    def record(self) -> Values:
        """Return what was estimated, as plain values."""
        return {"values": self.values}

    def restored(self, record: Values) -> Self:
        """Undo `record`."""
        return self.at(**record["values"])

    # A posterior's view.

    @property
    def sampled(self) -> list[RandomVariable]:
        """What a posterior draws."""
        own = [self.unknowns[name] for name in self.values if name in self.free]
        return [*(each for each in own if np.size(self.values[each.name])), *self.tails.unknowns]

    @property
    def all_values(self) -> Values:
        """The values of Σ's parameters, and of the tails'."""
        return vars(self.tails) | self.values

    def weak_priors(self, scales: FloatArray) -> PriorsByName:
        """Return the priors that suit each support, from y's standard deviation by node."""
        return {key: one for each in self.sampled for key, one in each.weak_priors(scales).items()}

    def summarise(self, draws: Values) -> tuple[Self, Values, Extras]:
        """Return the centre of (chain, draw, ...) draws, the draws to keep, and what to show."""
        centre = self.at(**{name: each.mean(axis=(0, 1)) for name, each in draws.items()})
        return centre, draws, [(u, draws[u.name]) for u in self.tails.unknowns if u.name in draws]

    def symbolic_spreads(self, errors: Any, gaps: Gaps, values: Values, math: Any) -> Any:
        """Return `spreads` in PyMC's graph."""
        return None

    # What the accelerators need. A structure that lacks it is sampled on PyMC's graph.

    @property
    def spectrum(self) -> Any:
        """Eigenvalues λ, if the Gram series applies; otherwise None.

        It does if at most one scale σ and one bounded ρ are free, σ²Σ⁻¹ is a quadratic in ρ, and
        ρ enters log|Σ⁻¹| as 2 Σ log|1 − ρλ|.
        """
        return None if self.free else np.empty(0)

    def log_filter(self, rho: float) -> float:
        """Return Σ log|1 − ρλ| over the `spectrum`, quickly."""
        return 0.0

    @property
    def has_gradient(self) -> bool:
        """Whether `gradients` applies."""
        return True

    def gradients(
        self, precision: FloatArray, by_precision: FloatArray, periods: int
    ) -> tuple[float, Values]:
        """Return T·log|Ω|/2, and the likelihood's gradient, given that of its other terms in Ω."""
        if not self.free:
            return 0.0, {}
        by_matrix = -precision @ by_precision @ precision - periods / 2 * precision
        return -periods * self.log_determinant() / 2, self._through_covariance(by_matrix)

    def _through_covariance(self, by_matrix: FloatArray) -> Values:
        """Turn a gradient in Σ into one in the parameters, unless `gradients` is overridden."""
        raise NotImplementedError

    def standardising(self, residuals: FloatArray, gaps: Gaps, precision: FloatArray) -> Standard:
        """Return `standardised`, its log Jacobian, and the way back for a gradient."""
        return residuals, 0.0, lambda by_standard: (by_standard, 0.0, {})

    def untangled(self, values: Values, priors: PriorsByName) -> Forward:
        """Change variables once more, for parameters whose transforms leave them bound together."""
        return values, 0.0, lambda pulls: pulls

    @property
    def has_sweep(self) -> bool:
        """Whether `sweep` applies."""
        return not self.free

    def sweep(
        self, errors: FloatArray, priors: PriorsByName, widths: Values, rng: np.random.Generator
    ) -> Self:
        """Draw the free parameters given complete errors; `widths` bracket the bounded ones."""
        return self

    # On a large network, samplers need errors whose precision is sparse, given any common factors.

    @property
    def pairs(self) -> Pairs | None:
        """The pairs of nodes that this precision links, if the methods below apply."""
        return None

    def on_pairs(self) -> FloatArray:
        """Return its values at those pairs."""
        raise NotImplementedError

    def sweep_pairs(
        self,
        products: FloatArray,
        periods: int,
        priors: PriorsByName,
        widths: Values,
        rng: np.random.Generator,
    ) -> Self:
        """As `sweep`, without factors, given each pair's sum over time of its errors' products."""
        raise NotImplementedError

    def pair_gradients(self, products: FloatArray, counts: FloatArray) -> tuple[float, Values]:
        """As `gradients`, without factors, given those sums and each node's number of periods."""
        raise NotImplementedError

    @property
    def common(self) -> FloatArray:
        """The loadings of those factors, of shape (node, factor). With any, no nodes are linked."""
        return np.empty((self.size, 0))

    def sweep_factors(
        self, sums: FactorSums, priors: PriorsByName, rng: np.random.Generator
    ) -> Self:
        """As `sweep`, given the factors too."""
        raise NotImplementedError

    def factor_gradients(self, sums: FactorSums) -> tuple[FloatArray, Values]:
        """Return the sums of squares that known factors leave, and the loadings' gradient."""
        raise NotImplementedError
