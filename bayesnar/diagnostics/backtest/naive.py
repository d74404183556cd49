"""The rivals that repeat the last value, or the last season (Hyndman and Athanasopoulos 2021)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesnar.exceptions import InputError
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray
from bayesnar.support.faces import Face
from bayesnar.terms.calendar import Seasonal, length_of


@dataclass(frozen=True)
class Naive:
    """Each value is the one a `period` earlier, on y's own scale.

    A path adds the changes of randomly drawn past periods, each with a random sign.
    """

    period: int

    def later_periods(
        self, y: FloatArray, steps: int, draws: int, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """Return the point forecast (step, node) and the paths (path, step, node) beyond `y`."""
        period = self.period
        phases = np.arange(len(y)) % period
        carried = pd.DataFrame(y).groupby(phases).ffill().ffill().to_numpy()
        mean = carried[len(y) - period + np.arange(steps) % period]
        changes = pd.DataFrame(y[period:] - y[:-period]).ffill().bfill().fillna(0.0).to_numpy()
        errors = changes[rng.integers(len(changes), size=(draws, steps))]
        errors *= rng.choice([-1.0, 1.0], size=(draws, steps, 1))
        for step in range(period, steps):
            errors[:, step] += errors[:, step - period]
        return mean, np.maximum(mean + errors, -np.inf if np.any(y < 0) else 0.0)


class NaiveRival(Face[Naive]):
    """A naive rival, as a backtest shows it."""

    @property
    def period(self) -> int:
        """The number of periods after which a value is repeated."""
        return self._inner.period


def season_of(spec: Specification) -> int:
    """Return the length of the model's shortest season, or else of the calendar's."""
    timeline = spec.panel.timeline
    own = [length_of(term, timeline) for term in spec.mean.extra if isinstance(term, Seasonal)]
    lengths = own or list(timeline.cycles().values())
    if not lengths:
        raise InputError(
            "The rival 'seasonal_naive' needs a season, and neither the times nor the first model "
            "has one. Give that model a bn.Seasonal term."
        )
    period = round(min(lengths))
    if len(timeline) < period + 2:
        raise InputError(
            f"The rival 'seasonal_naive' needs more than a season of {period} periods to train "
            f"on; there are {len(timeline)}."
        )
    return period
