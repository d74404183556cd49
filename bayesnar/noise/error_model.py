"""How y is distributed about its mean, at some values: what every engine may ask of a model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.regression.design import Design
from bayesnar.exceptions import BayesNARWarning
from bayesnar.families.base import Family
from bayesnar.families.choices import NORMAL, as_arguments
from bayesnar.noise.bijectors import Forward
from bayesnar.noise.random_variable import PriorsByName, RandomVariable, Values
from bayesnar.noise.tails import Tails
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.support.arrays import FloatArray

_NORMAL = Tails()

PastResiduals = tuple[FloatArray, Gaps]
"""Earlier residuals, with their gaps."""

Extras = list[tuple[Parameter, FloatArray]]
"""Further quantities that a posterior shows, each with its draws."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorModel(ABC):
    """A `family` and a `noise` on a model's nodes. The parameters named in `free` are estimated.

    There are two kinds. Under the normal family, y is its mean plus errors with a covariance: a
    `Structure`. Under any other, y is drawn about its mean: `FamilyErrors`.

    Residuals have shape (time, node) and are zero in dropped equations.
    """

    noise: Any
    data: Inputs
    parameters: dict[str, RandomVariable]
    values: Values
    free: frozenset[str]
    family: Family = NORMAL
    tails: Tails = _NORMAL
    settled: bool = True

    noisy_weights: ClassVar[bool] = False
    """Whether Σ̂ is so uncertain that a bootstrap must estimate the weights again."""

    @classmethod
    def declaring(
        cls, noise: Any, data: Inputs, declared: Sequence[Parameter], **rest: Any
    ) -> Self:
        """Return the errors with these parameters. The free ones have no values yet."""
        parameters = {
            p.name: p if isinstance(p, RandomVariable) else RandomVariable(**vars(p))
            for p in declared
        }
        values = {name: each.value for name, each in parameters.items()}
        free = frozenset(name for name, value in values.items() if value is None)
        return cls(noise=noise, data=data, parameters=parameters, values=values, free=free, **rest)

    def choice(self) -> Any:
        """Return the ``errors=`` that gives this structure, for the same nodes in any order."""
        return self.noise

    def opened(self) -> Any:
        """Return the ``errors=`` that estimates whatever the noise's fields hold fixed."""
        given = self.choice()
        held = vars(self.noise).keys() & self.parameters.keys()
        return replace(given, **dict.fromkeys(held)) if held else given

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.data.nodes)

    @property
    def reported(self) -> list[str]:
        """The parameters that results show beside the coefficients."""
        return [name for name, each in self.parameters.items() if each.reported]

    @property
    def scales(self) -> list[str]:
        """The parameters that are standard deviations in y's units."""
        return [name for name, each in self.parameters.items() if each.scale]

    @property
    @abstractmethod
    def name(self) -> str:
        """A short description for displays."""

    def arguments(self, estimate_all: bool = False) -> dict[str, Any]:
        """Return the ``errors=``, ``family=`` and ``link=`` of `NAR` that give this model."""
        return {"errors": self.opened() if estimate_all else self.choice()} | as_arguments(
            self.family
        )

    @property
    def settings(self) -> list[Any]:
        """What a fingerprint of the model must cover."""
        return [getattr(self.noise, each.name) for each in fields(self.noise)]

    @property
    def count(self) -> int:
        """The number of free parameters."""
        return sum(np.size(self.values[name]) for name in self.free)

    def at(self, **values: Any) -> Self:
        """Return the structure at other values; names that it lacks are ignored."""
        updated = {name: values.get(name, old) for name, old in self.values.items()}
        return replace(self, values=updated, tails=self.tails.at(values))

    def fixed(self) -> Self:
        """Return the structure with nothing left to estimate."""
        return replace(self, free=frozenset())

    def for_sampling(self) -> Self:
        """Return the estimated errors, with whatever a posterior does not draw held fixed."""
        free = frozenset(name for name in self.free if self.parameters[name].is_sampled)
        return replace(self, free=free)

    def like(self, estimated: "ErrorModel") -> Self:
        """Return the errors with the size that `estimated` chose, if they have one to choose."""
        return self

    def record(self) -> Values:
        """Return what was estimated, as plain values."""
        return {"values": self.values}

    def restored(self, record: Values) -> Self:
        """Undo `record`."""
        return self.at(**record["values"])

    # Inference.

    @abstractmethod
    def log_likelihoods(
        self, residuals: FloatArray, gaps: Gaps, tails: Tails = _NORMAL
    ) -> FloatArray:
        """Return each period's log-density."""

    def standard_errors(self, residuals: FloatArray, gaps: Gaps) -> Values:
        """Return the standard errors of the free, reported parameters, if the model is right."""
        return {}

    def influence(self, residuals: FloatArray, gaps: Gaps) -> dict[str, FloatArray]:
        """Return each period's influence on those parameters, with time as the first axis.

        An estimate's error is about the sum of these, so their sum of squares gives standard
        errors that do not trust the model.
        """
        return {}

    def caveats(self, periods: int) -> list[BayesNARWarning]:
        """Return the reasons to doubt an estimate from this many periods."""
        return []

    # Simulation.

    @abstractmethod
    def draw_normal(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Return `count` rows drawn from N(0, Σ)."""

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Return `count` periods of errors."""
        return self.tails.rescale(self.draw_normal(rng, count), rng)

    def redrawn(
        self, y: FloatArray, residuals: FloatArray, gaps: Gaps, errors: FloatArray
    ) -> FloatArray:
        """Return other values about the means that y had, given (time, node) drawn `errors`."""
        conditional_sd = self.conditional_sd(residuals, gaps)
        return y - residuals + (errors if conditional_sd is None else errors * conditional_sd)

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

    def innovations_to_resample(self) -> FloatArray | None:
        """Return the (time, node) values that a bootstrap draws from, if not the residuals."""
        return None

    # Variances that change over time.

    @property
    def has_volatility(self) -> bool:
        """Whether the errors' variances follow their own past."""
        return False

    @property
    def steady(self) -> "ErrorModel":
        """The errors without those changes."""
        return self

    def conditional_sd(self, residuals: FloatArray, gaps: Gaps) -> FloatArray | None:
        """Return each error's standard deviation given the past, over its usual one; or None."""
        return None

    def standardised(self, residuals: FloatArray, gaps: Gaps) -> FloatArray:
        """Return the residuals over their conditional standard deviations."""
        sd = self.conditional_sd(residuals, gaps)
        return residuals if sd is None else residuals / sd

    def modulated(
        self, innovations: FloatArray, gaps: Gaps | None = None, past: PastResiduals | None = None
    ) -> FloatArray:
        """Undo `standardised` for (time, path, node) values with `gaps`, after a `past`."""
        return innovations

    # A posterior's view.

    @property
    def sampled(self) -> list[RandomVariable]:
        """What a posterior draws."""
        free = [self.parameters[name] for name in self.values if name in self.free]
        drawn = (each for each in free if each.is_sampled and np.size(self.values[each.name]))
        return [*drawn, *self.tails.parameters]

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
        return centre, draws, [(u, draws[u.name]) for u in self.tails.parameters if u.name in draws]

    def untangled(self, values: Values, priors: PriorsByName) -> Forward:
        """Change variables once more, for parameters whose transforms leave them bound together."""
        return values, 0.0, lambda gradients: gradients
