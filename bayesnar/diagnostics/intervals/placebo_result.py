"""What the placebos found."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from bayesnar.data.labels import show
from bayesnar.diagnostics.scores import finite_mean
from bayesnar.exceptions import BayesNARWarning, Phrase
from bayesnar.plots import Figure
from bayesnar.plots.placebo import plot_placebo
from bayesnar.results.display import Card, Displayed
from bayesnar.results.saving import Saveable
from bayesnar.spec import remedies
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray

_LEVEL = 0.05


def are_too_many(alarms: FloatArray, prob: float) -> bool:
    """Say whether placebos raise clearly more than twice the false alarms that they may.

    They all share one panel, so even a valid interval's rate differs from panel to panel.
    """
    known = alarms[np.isfinite(alarms)]
    count = round(known.sum())
    return bool(count and bdtrc(count - 1, known.size, min(2 * (1 - prob), 1.0)) < _LEVEL)


@dataclass(frozen=True, eq=False, repr=False)
class Placebo(Displayed, Saveable):
    """A real network or covariate beside shuffled ones, as `placebo` returns them.

    Attributes
    ----------
    seed
        The seed that was given, or drawn if none was.
    warnings
        Says how many placebos could not be estimated, if any.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(12, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> found = bn.placebo(bn.NAR(y, network), n=19, seed=1, progress=False)
    >>> found.n, found.p_value, found.forecast_gain > 0, found.seed, found.warnings
    (19, 0.05, True, 1, ())
    """

    seed: int
    warnings: tuple[BayesNARWarning, ...]
    _spec: Specification
    _what: str | None
    """The covariate, or None for the network."""
    _blocks: list[str]
    _origins: dict[str, str]
    _real: FloatArray
    _placebos: FloatArray
    """The first block's statistic and mean coefficient: the real one's, and a row for each."""
    _alarms: FloatArray
    """(placebo, method, block)."""
    _held_out: FloatArray | None
    """The mean squared error of the real model, and then of a few placebos."""
    _is_common: bool
    """Whether the fit's own check finds that it stands in for a common movement."""

    _saved_as = "placebo"

    @property
    def n(self) -> int:
        """The number of placebos that could be estimated."""
        return int(np.isfinite(self._placebos[:, 0]).sum())

    @property
    def p_value(self) -> float:
        """The share of all the fits, the real one included, whose statistic is at least its own.

        That is the mean squared z of ``b``, or of the covariate's ``gamma``.
        """
        return float(
            (1 + np.sum(self._placebos[:, 0] >= self._real[0] * (1 - 1e-9))) / (self.n + 1)
        )

    @property
    def forecast_gain(self) -> float:
        """The share by which the real one lowers the squared error of one-step predictions.

        Those are of the last quarter of the periods, from fits to the rest, against the mean of
        five placebos. It is NaN if those periods are too few.
        """
        if self._held_out is None:
            return np.nan
        return float(1 - self._held_out[0] / self._held_out[1:].mean())

    def summary(self) -> pd.DataFrame:
        """Return how often each method's 95% interval excludes zero for a placebo.

        Returns
        -------
        pandas.DataFrame
            Indexed by block and method, with the share ``false_alarms`` and its ``mc_error``. A
            placebo can rightly exclude zero if it resembles a real network that does matter.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(12, 1)
        >>> y = bn.Process(network, a=0.4, b=0.0).simulate(200, seed=1)
        >>> found = bn.placebo(bn.NAR(y, network), n=19, seed=1, progress=False)
        >>> found.summary().index.tolist()
        [('b', 'asymptotic'), ('b', 'jackknife')]
        """
        alarms = self._alarms.transpose(0, 2, 1).reshape(len(self._alarms), -1)
        index = pd.MultiIndex.from_product([self._blocks, self._origins], names=["block", "method"])
        columns = {"false_alarms": finite_mean(alarms, 0), "mc_error": pd.DataFrame(alarms).sem()}
        return pd.DataFrame({name: np.asarray(each) for name, each in columns.items()}, index)

    def plot(self) -> Figure:
        """Draw the real estimate and statistic among the placebos', and the false alarms.

        Returns
        -------
        matplotlib.figure.Figure
            Three panels.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(12, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> figure = bn.placebo(bn.NAR(y, network), n=19, seed=1, progress=False).plot()
        """
        alarms = self.summary()["false_alarms"]
        return plot_placebo(self._real, self._placebos, alarms, self._origins, self._answer)

    @property
    def _subject(self) -> str:
        return "network" if self._what is None else show(self._what)

    @property
    def _answer(self) -> str:
        if 1 / (self.n + 1) > _LEVEL:
            return f"{self.n} placebos are too few to tell: a p-value of 0.05 needs 19."
        verdict = "does better than" if self.p_value <= _LEVEL else "does no better than"
        return (
            f"The real {self._subject} {verdict} {self.n} shuffled ones (p = {self.p_value:.2g})."
        )

    def _notes(self) -> list[str]:
        notes = [self._worth] if self._held_out is not None else []
        columns = self._alarms.reshape(len(self._alarms), -1).T
        if any(are_too_many(each, 0.95) for each in columns):
            start = (
                f"Up to {self.summary()['false_alarms'].max():.0%} of the placebos pass for real"
            )
            if self.p_value <= _LEVEL and not self._is_common:
                notes.append(f"{start}, as they may where they resemble one that does matter.")
            else:
                offered = remedies.for_common_movement(self._spec, self._what is None)
                cause = "a movement that all nodes share, which no choice of interval cures"
                if self._spec.mean.time_effects:
                    cause = "an interval that is too narrow. Report one that raises few"
                notes.append(
                    Phrase(f"{start}. The usual cause is {cause}.", remedies.advice(*offered))
                )
        what = "place in the network" if self._what is None else f"series of {self._subject}"
        notes.append(
            f"The p-value assumes that, without an effect, each node might as well have had "
            f"another's {what}. A cause that neighbours share, such as their climate, also makes "
            "the real one do better."
        )
        return notes + [str(each) for each in self.warnings]

    @property
    def _worth(self) -> str:
        direction = "lower" if self.forecast_gain > 0 else "higher"
        return (
            "In the last quarter of the periods, held out, the squared error of one-step "
            f"predictions is {abs(self.forecast_gain):.1%} {direction} with the real "
            f"{self._subject} than with shuffled ones."
        )

    def _card(self) -> Card:
        lower, upper = np.nanquantile(self._placebos[:, 1], [0.025, 0.975])
        estimates = f"real {self._real[1]:.3g}; 95% of the placebos {lower:.3g} to {upper:.3g}"
        return Card(
            "Placebos",
            {f"Mean {self._blocks[0]}": estimates},
            self.summary().round(3),
            self._notes(),
            key="false_alarms: the share of the placebos' 95% intervals that exclude zero.",
            lead=[self._answer],
        )
