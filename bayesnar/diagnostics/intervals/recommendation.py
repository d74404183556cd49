"""Put a calibration's verdicts into words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesnar.data.labels import show
from bayesnar.diagnostics.intervals.split_half_result import Agreement
from bayesnar.exceptions import Option, Phrase, joined
from bayesnar.results.display import Prose

_ENOUGH_PANELS = 100
_ERRORS = {
    "residual": "residuals drawn one period at a time",
    "block": "residuals drawn in blocks, which keeps their serial correlation",
    "wild": "residuals given random signs",
    "parametric": "errors drawn from the model",
}


class Recommendation(Prose):
    """Which interval to report, as `Calibration.recommendation` returns it.

    It is a string, with one finding on each line.

    Attributes
    ----------
    methods
        A dict from each block to the narrowest method that passes, or to None if none does.
    evidence
        ``("simulation", "halves")``, or ``("simulation",)`` if the real data were not halved.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> fit = bn.NAR(y, network).fit()
    >>> quick = {"n": 20, "methods": ["sandwich"], "scheme": "residual", "halves": False}
    >>> calibration = bn.calibrate(fit, seed=1, progress=False, **quick)
    >>> calibration.recommendation().evidence
    ('simulation',)
    """

    methods: dict[str, str | None]
    evidence: tuple[str, ...]


def recommend(
    summary: pd.DataFrame,
    panels: int,
    scheme: str,
    prob: float,
    halves: Agreement | None,
    too_short: str | None,
    notes: list[str],
) -> Recommendation:
    """Write the recommendation from `Calibration.summary`."""
    simulated = f"{panels} simulated panels, with {_ERRORS[scheme]}"
    if halves is not None:
        opening = (
            f"Two checks were made: coverage in {simulated}; and agreement between halves of the "
            "real data."
        )
        limit = "and the halves cannot show a bias that both share, such as from a wrong network"
    else:
        why = "are too short to tell whether halves of them agree" if too_short else "had no part"
        opening = f"The only evidence is coverage in {simulated}. The real data {why}."
        limit = "so a wrong network, lag order or set of covariates would not show here"

    lines = []
    methods = {}
    for block, part in summary.groupby("block", sort=False):
        table = part.droplevel("block")
        best = _narrowest(table, "covers")
        methods[block] = best
        if best is not None:
            what = "passes both" if halves else "covers"
            verdict = (
                f"report {show(best)}, the narrowest that {what} ({_figures(table.loc[best])})"
            )
        elif too_short and (favoured := _narrowest(table, "passes_simulation")):
            verdict = f"no method can be vouched for; the simulation alone favours {show(favoured)}"
        else:
            verdict = f"no method covers at {100 * prob:g}%"
            lower = table[["coverage", "agreement"]].min(axis=1).where(table["coverage"].notna())
            if lower.count() > 1:
                verdict += f"; {show(lower.idxmax())} comes closest"
        lines.append(" ".join([f"For {block}, {verdict}.", *_objections(table)]))
    drifts = halves.summary()["drifts"] if halves else {}
    drifting = [block for block, best in methods.items() if drifts.get((block, best), False)]
    if drifting:
        lines.append(
            Phrase(
                f"Even so, the earlier and the later periods disagree on {', '.join(drifting)}. "
                "Read those intervals as for an average over these periods, and see ",
                Option("constancy", python="fit.constancy()"),
                ".",
            )
        )
    if panels < _ENOUGH_PANELS and None in methods.values():
        error = np.sqrt(prob * (1 - prob) / panels)
        lines.append(
            f"With so few panels, one coefficient's coverage is uncertain by {100 * error:.0f} "
            "points, and a method can fail by chance. Simulate 200 before you rule one out."
        )
    closing = f"Limit: the fitted dynamics are taken as true in the simulation, {limit}."
    recommendation = Recommendation(joined("\n", [opening, *lines, *notes, closing]))
    recommendation.methods = methods
    recommendation.evidence = ("simulation", "halves") if halves else ("simulation",)
    return recommendation


def _narrowest(table: pd.DataFrame, verdict: str) -> str | None:
    widths = table.loc[table[verdict], "mean_width"]
    return None if widths.empty else str(widths.idxmin())


def _figures(row: pd.Series) -> str:
    text = f"coverage {row['coverage']:.1%} ± {row['mc_error']:.1%}"
    if np.isnan(row["agreement"]):
        return text
    return f"{text}, agreement {row['agreement']:.0%} ± {row['agreement_noise']:.0%}"


def _objections(table: pd.DataFrame) -> Iterator[str]:
    """Say which methods each check turned down, with the figure that did it."""

    def coverage(row: pd.Series) -> str:
        if np.isnan(row["coverage"]):
            return "no result"
        worst = "" if row["worst_coverage"] > row["coverage"] - 0.1 else ", at worst {:.0%}"
        return f"{row['coverage']:.0%}" + worst.format(row["worst_coverage"])

    def agreement(row: pd.Series) -> str:
        return "no result" if np.isnan(row["agreement"]) else f"{row['agreement']:.0%}"

    simulated = table["passes_simulation"]
    halved = table["passes_halves"]
    for start, marked, figure in (
        ("The simulation turns down", ~simulated, coverage),
        ("The halves turn down", ~halved, agreement),
        ("Together they turn down", simulated & halved & ~table["covers"], _figures),
    ):
        if not (failing := table[marked.fillna(False).astype(bool)]).empty:
            names = (f"{show(name)} ({figure(row)})" for name, row in failing.iterrows())
            yield f"{start} {', '.join(names)}."
