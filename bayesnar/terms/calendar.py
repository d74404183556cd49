"""Terms that follow the calendar: seasons, and a trend."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from bayesnar.core.dynamics.regressors import Given
from bayesnar.data import arguments
from bayesnar.data.timeline import Timeline
from bayesnar.data.times.zones import local_clock
from bayesnar.exceptions import BayesNARWarning, DataWarning, InputError
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import MAX_PERIODS, require_memory
from bayesnar.terms.base import Term, name_after

CYCLES = "day", "week", "year"
_YEARS_WITH_PHASES = 52.18, 365.25
_MOST_IN_EVEN_YEAR = 48
"""Parts of months come out even in every year. Working days and hours do not."""
_SAME = 2e-4
_NEAR = 1.04
_OF_CALENDARS = 4, 5, 7, 12, 24, 30, 31, 52, 168, 365, 365.25
"""Periods that are written with some calendar in mind."""


@dataclass(frozen=True)
class Seasonal(Term):
    """A pattern that repeats, such as the days of the week. Pass it in ``NAR(terms=[...])``.

    A phase is a place in the pattern. With dates, phase 0 is January, or Monday, or midnight.
    Without dates it is the first period.

    Parameters
    ----------
    period
        ``"day"``, ``"week"`` or ``"year"``, which follow the dates exactly, or the pattern's length
        in periods. A year of weeks has the 52 ISO weeks as phases, and a year of days has 365: the
        53rd week and 29 February share the phase before them.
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

    period: float | Literal["day", "week", "year"]
    harmonics: int | None = None

    def __post_init__(self) -> None:
        if self.harmonics is not None:
            arguments.count(self.harmonics, "harmonics")
        if isinstance(self.period, str):
            name_after(self, arguments.choice(self.period, "period, unless a number,", CYCLES))
        else:
            name_after(self, arguments.number(self.period, "period", least=2))
            self._count(None)

    def _count(self, timeline: Timeline | None) -> int:
        """Return the number of regressors, or refuse the season."""
        length = length_of(self, timeline)
        if self.harmonics is not None:
            arguments.count(self.harmonics, "harmonics", 1, int(length // 2))
            # The quickest wave that a period can hold has a sine of zero throughout.
            return 2 * self.harmonics - (2 * self.harmonics == length)
        has_phases = length in _YEARS_WITH_PHASES if self._drifts(length) else length % 1 == 0
        if not has_phases or length > MAX_PERIODS:
            raise InputError(
                f"A season of {length:g} periods cannot have one effect a phase. Give it "
                "harmonics=, such as 2."
            )
        return int(length) - 1

    def _drifts(self, length: float) -> bool:
        """Say whether this is a year whose number of periods varies, as one of weeks or days."""
        return self.period == "year" and (length % 1 != 0 or length > _MOST_IN_EVEN_YEAR)

    def _waves(self, timeline: Timeline | None) -> list[tuple[str, int]]:
        every = [(kind, k + 1) for k in range(self.harmonics or 0) for kind in ("sin", "cos")]
        silent = "sin", length_of(self, timeline) / 2
        return [wave for wave in every if wave != silent]

    def fitted_to(self, data: Inputs) -> Self:
        # Nothing is taken from the data, but their size is known now.
        count = self._count(data.timeline)
        require_memory(
            count * (2.0 * len(data.times) * len(data.nodes) + count),
            f"A season of {count:,} coefficients",
            "Give it a few harmonics=.",
        )
        return self

    def parameter(self, data: Inputs) -> Parameter:
        # Label the phases, or the waves.
        count = self._count(data.timeline)
        if self.harmonics is None:
            return Parameter(self.name, {f"{self.name}_phase": np.arange(count) + 1})
        waves = [f"{kind} {k}" for kind, k in self._waves(data.timeline)]
        return Parameter(self.name, {f"{self.name}_wave": waves})

    def regressors(self, data: Inputs) -> list[Given]:
        # Return a contrast for each phase, or the waves.
        count = self._count(data.timeline)
        length = length_of(self, data.timeline)
        phase = data.calendar[:, None] % length
        if self._drifts(length):
            phase = _place_in_year(data.times, length, whole=self.harmonics is None)[:, None]
        if self.harmonics is None:
            baseline = np.where(phase == 0, -1.0, 0.0)
            return [Given(np.where(phase == k + 1, 1.0, baseline)) for k in range(count)]
        angle = 2 * np.pi * phase / length
        return [Given(getattr(np, kind)(k * angle)) for kind, k in self._waves(data.timeline)]


def length_of(season: Seasonal, timeline: Timeline | None) -> float:
    """Return the number of periods in a season, or refuse one that the times cannot hold."""
    period = season.period
    if not isinstance(period, str):
        return period
    if timeline is None or not timeline.is_dated:
        raise InputError(
            f"A season of a {period} needs dates, and y has none. Give y dates, or the season's "
            "length in periods."
        )
    cycles = timeline.cycles()
    if period not in cycles:
        raise InputError(
            f"A {period} does not hold two or more whole steps of y, which are of "
            f"{timeline.name_step()}. Name a longer season, or give its length in periods."
        )
    return cycles[period]


def mismatches(season: Seasonal, timeline: Timeline | None) -> list[BayesNARWarning]:
    """Warn of a number that seems to mean a day, a week or a year, and is none of these."""
    period = season.period
    cycles = {} if timeline is None else timeline.cycles()
    if isinstance(period, str) or not cycles:
        return []
    ratios = {name: max(period / each, each / period) for name, each in cycles.items()}
    if any(abs(ratio - round(ratio)) < _SAME for ratio in ratios.values()):
        return []
    nearest = min(ratios, key=ratios.__getitem__)
    if ratios[nearest] > _NEAR and period not in _OF_CALENDARS:
        return []
    return [
        DataWarning(
            f"A season of {period:g} periods does not match the calendar, where a {nearest} has "
            f"{cycles[nearest]:g} of y's. Its phases drift through the {nearest}. To follow the "
            f"dates, write bn.Seasonal({nearest!r})."
        )
    ]


def _place_in_year(times: Any, length: float, whole: bool) -> FloatArray:
    """Return how many periods into a year of that `length` each of the times lies."""
    dates = local_clock(times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times)
    if not whole:
        days = dates.day_of_year - 1 + (dates - dates.normalize()) / pd.Timedelta(days=1)
        return np.asarray(length * days / (365 + dates.is_leap_year))
    if length < 53:
        return np.minimum(dates.isocalendar().week.to_numpy(float), 52) - 1
    after_leap_day = dates.is_leap_year & (dates.day_of_year >= 60)
    return np.asarray(dates.day_of_year - 1.0 - after_leap_day)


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
