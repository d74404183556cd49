"""Why `auto` chose a model."""

from typing import Any

import pandas as pd

from bayesnar.data import labels
from bayesnar.results.display import Card, Displayed
from bayesnar.support.faces import Face


class Choice(Face[dict[str, Any]], Displayed):
    """The candidates that `auto` tried, their scores, and the call that builds the winner.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(10, 2)
    >>> process = bn.Process(network, a=0.4, b=0.3, errors=bn.SAR(rho=0.5))
    >>> choice = bn.auto(process.simulate(200, seed=1), network).choice
    >>> choice.gains.loc["correlation", "candidate"]
    'spatial'
    >>> list(choice.candidates)
    ['crps', 'gain', 'std_error', 'log_score_gain', 'chosen']
    >>> choice.call.startswith("bn.NAR(")
    True
    """

    @property
    def call(self) -> str:
        """Python that builds the model from your ``y``, ``network``, ``exog`` and ``exposure``."""
        return str(self._inner["call"])

    @property
    def candidates(self) -> pd.DataFrame:
        """Every candidate for every part, indexed by both.

        ``crps`` is the score of the forecasts, and lower is better. ``gain`` is by how
        many percent it beats the part's first and simplest candidate, with its ``std_error``. The
        parts of the mean are scored with all their fellows in place, in units of the errors'
        standard deviations. The pieces of the errors are added one after another, scored in y's
        units, and chosen by ``log_score_gain``: the gain in log-likelihood for each value.
        Counts have minus that log-likelihood, ``log_score``, in place of ``crps``.
        """
        columns = [
            "part",
            "candidate",
            "crps",
            "log_score",
            "gain",
            "std_error",
            "log_score_gain",
            "chosen",
        ]
        table = pd.DataFrame(self._inner["rows"], columns=columns).set_index(columns[:2])
        return table.dropna(axis=1, how="all") if len(table) else table.astype({"chosen": bool})

    @property
    def gains(self) -> pd.DataFrame:
        """The rows of `candidates` that were chosen over a simpler one, indexed by part."""
        table = self.candidates.reset_index("candidate")
        added = table["chosen"] & table.index.duplicated()
        return table[added].drop(columns=["crps", "log_score", "chosen"], errors="ignore")

    def _card(self) -> Card:
        if "scored" not in self._inner:
            cause = "There are too few periods to compare models on"
            if self._inner.get("failed"):
                cause = "The search found no model that can be fitted and is not explosive"
            return Card("Choice", {}, notes=[f"{cause}, so this is the simplest."], code=self.call)
        facts = {"Scored on": self._inner["scored"], "Candidates": str(len(self.candidates))}
        score = "CRPS" if "crps" in self.candidates else "log score"
        steps = self._inner.get("steps", 1)
        scored = "one-step predictions" if steps == 1 else f"forecasts 1 to {steps} steps ahead"
        gains = self.gains.round(3) if len(self.gains) else None
        notes = [f"gain: the percent by which a part improves the {score} of {scored}."]
        if gains is None:
            notes = [f"No further part clearly improves the {score} of {scored}."]
        notes += [
            f"The errors show {part}, but weighing by that made the predictions worse, so it is "
            "left out. Use intervals that do not trust the errors, such as cov='jackknife'."
            for part in self._inner["refused"]
        ]
        if gaps := self._inner.get("gaps"):
            notes.append(
                f"Dropping the gaps would bias {gaps['name']} by {gaps['std_errors']:.1f} standard "
                "errors, so they are integrated out. That rules out volatility and heavy tails. "
                "The candidates were scored with the gaps drawn at random."
            )
        lead = []
        if gains is not None:
            part = gains["gain"].idxmax()
            lead = [
                f"{labels.counted(len(gains), 'part')} improved the predictions. The largest gain, "
                f"{gains['gain'].max():.1f}%, is from {labels.show(part)}."
            ]
        return Card("Choice", facts, gains, notes, self.call, lead=lead)
