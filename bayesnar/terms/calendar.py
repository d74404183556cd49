"""Terms that follow the calendar: seasons, and a trend."""

from dataclasses import dataclass

import numpy as np

from bayesnar.core.dynamics.regressors import Given
from bayesnar.data import arguments
from bayesnar.exceptions import InputError
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.support.resources import MAX_PERIODS
from bayesnar.terms.base import Term, name_after


@dataclass(frozen=True)
class Seasonal(Term):
    """A pattern that repeats, such as the days of the week. Pass it in ``NAR(terms=[...])``.

    A phase is a place in the pattern. With dates, phase 0 is January, or Monday, or midnight.
    Without dates it is the first period.

    Parameters
    ----------
    period
        The pattern's length in periods, such as 7 or 365.25 for daily data.
    harmonics
        The number of smooth waves, each with a sine and a cosine, over the dimension
        ``<name>_wave``. Without it, each phase has an effect of its own, over ``<name>_phase``.
        Those effects sum to zero, so that of phase 0 is minus the sum of those shown.
    name
        The name of its coefficients in results; by default one like ``seasonal_7``.
    pooling
        Who has coefficients of their own, as in `NAR`. By default all nodes share them.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y, network, terms=[bn.Seasonal(4), bn.Seasonal(50, harmonics=1)])
    >>> params = model.fit().params
    >>> params.seasonal_4_phase.values.tolist(), params.seasonal_50_wave.values.tolist()
    ([1, 2, 3], ['sin 1', 'cos 1'])
    """

    period: float
    harmonics: int | None = None

    def __post_init__(self) -> None:
        period = arguments.number(self.period, "period", least=2)
        if self.harmonics is not None:
            arguments.count(self.harmonics, "harmonics", 1, int(period // 2))
        elif period % 1 != 0 or period > MAX_PERIODS:
            raise InputError(
                f"A season of {period:g} periods cannot have one effect a phase. Give it "
                "harmonics=, such as 2."
            )
        name_after(self, period)

    def _waves(self) -> list[tuple[str, int]]:
        # The quickest wave that a period can hold has a sine of zero throughout.
        every = [(kind, k + 1) for k in range(self.harmonics or 0) for kind in ("sin", "cos")]
        return [wave for wave in every if wave != ("sin", self.period / 2)]

    def parameter(self, data: Inputs) -> Parameter:
        # Label the phases, or the waves.
        if self.harmonics is None:
            return Parameter(self.name, {f"{self.name}_phase": np.arange(1, int(self.period))})
        waves = [f"{kind} {k}" for kind, k in self._waves()]
        return Parameter(self.name, {f"{self.name}_wave": waves})

    def regressors(self, data: Inputs) -> list[Given]:
        # Return a contrast for each phase, or the waves.
        phase = data.calendar[:, None] % self.period
        if self.harmonics is None:
            baseline = np.where(phase == 0, -1.0, 0.0)
            return [Given(np.where(phase == k, 1.0, baseline)) for k in range(1, int(self.period))]
        angle = 2 * np.pi * phase / self.period
        return [Given(getattr(np, kind)(k * angle)) for kind, k in self._waves()]


@dataclass(frozen=True)
class Trend(Term):
    """A straight line in time. Pass it in ``NAR(terms=[...])``.

    Its regressor is the number of periods since the model's first.

    Parameters
    ----------
    name
        The name of its coefficient in results; by default ``trend``.
    pooling
        Who has a slope of their own, as in `NAR`. By default all nodes share one.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> bn.NAR(y, network, terms=[bn.Trend(pooling="node")]).fit().params.trend.dims
    ('node',)
    """

    def regressors(self, data: Inputs) -> list[Given]:
        return [Given(data.positions[:, None])]
