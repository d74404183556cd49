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
    method
        The one method to report for all blocks: the narrowest that passes for every block, among
        those whose assumptions the residuals do not refute. It is None if there is none.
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

    method: str | None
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
    refuted: dict[str, str],
    remedy: str,
) -> Recommendation:
    """Write the recommendation from `Calibration.summary`.

    `refuted` gives, by method, an assumption of its that the residuals speak against. The
    `remedy` is for a model that fails the placebos.
    """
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

    tables = {
        block: part.droplevel("block") for block, part in summary.groupby("block", sort=False)
    }
    methods = {block: _narrowest(table, "covers") for block, table in tables.items()}
    candidates = summary.drop(list(refuted), level="method")
    method = _best_for_all(candidates, "covers")
    unrefuted = candidates["passes_simulation"] & candidates["passes_placebo"]
    if method is not None:
        passes = "passes both checks" if halves else "covers"
        lead = f"Report {show(method)}. It is the narrowest method that {passes} for every block."
    elif fooled := [block for block, table in tables.items() if not table["passes_placebo"].any()]:
        lead = Phrase(
            f"The model is the trouble, not the interval: for {', '.join(fooled)}, every method "
            "finds effects of shuffled placebos. The usual cause is a movement that all nodes "
            "share.",
            remedy,
        )
    elif too_short and (favoured := _best_for_all(candidates.assign(both=unrefuted), "both")):
        lead = f"No method can be vouched for; the simulation alone favours {show(favoured)}."
    else:
        lead = f"No method covers at {100 * prob:g}% for every block."
    lines = [_worst_cases(summary, method), *_refutations(refuted)]
    for block, table in tables.items():
        sentences = list(_objections(table))
        if method is None and not too_short:
            best = _narrowest(table.drop(list(refuted)), "covers")
            sentences.insert(
                0,
                "No method passes." if best is None else f"The narrowest to pass is {show(best)}.",
            )
        if text := " ".join(sentences):
            lines.append(f"For {block}, {text[0].lower()}{text[1:]}")
    drifts = halves.summary()["drifts"] if halves else {}
    drifting = [block for block in tables if drifts.get((block, method or methods[block]), False)]
    if drifting:
        lines.append(
            Phrase(
                f"Even so, the earlier and the later periods disagree on {', '.join(drifting)}. "
                "Read those intervals as for an average over these periods, and see ",
                Option("constancy", python="fit.constancy()"),
                ".",
            )
        )
    if panels < _ENOUGH_PANELS and method is None:
        error = np.sqrt(prob * (1 - prob) / panels)
        lines.append(
            f"With so few panels, one coefficient's coverage is uncertain by {100 * error:.0f} "
            "points, and a method can fail by chance. Simulate 200 before you rule one out."
        )
    closing = f"Limit: the fitted dynamics are taken as true in the simulation, {limit}."
    recommendation = Recommendation(joined("\n", [lead, *notes, opening, *lines, closing]))
    recommendation._open_paragraphs = 1 + len(notes)  # noqa: SLF001
    recommendation.method = method
    recommendation.methods = methods
    recommendation.evidence = ("simulation", "halves") if halves else ("simulation",)
    return recommendation


def _best_for_all(summary: pd.DataFrame, verdict: str) -> str | None:
    """Return the method that passes for every block, and whose widths have the least product."""
    logs = np.log(summary["mean_width"].clip(lower=1e-300))
    # Only the blocks for which every method has an interval can compare them.
    lacking = (logs.isna() & summary[verdict]).groupby("block").transform("any")
    by_method = summary.assign(log_width=logs.mask(lacking, 0.0))
    groups = by_method.groupby("method", sort=False)
    widths = groups["log_width"].mean()[groups[verdict].all()]
    return None if widths.empty else str(widths.idxmin())


def _worst_cases(summary: pd.DataFrame, winner: str | None) -> str:
    """Give each method's lowest coverage, and lowest agreement, among the blocks."""
    cases = {}
    for method, part in summary.groupby("method", sort=False):
        table = part.droplevel("method")
        figures = [
            f"{name} {table[name].min():.0%} ({table[name].idxmin()})"
            for name in ("coverage", "agreement")
            if table[name].notna().any()
        ]
        cases[method] = f"{show(method)}, {' and '.join(figures) or 'no result'}"
    ordered = sorted(cases, key=lambda method: method != winner)
    return f"Each method's worst block: {'; '.join(cases[method] for method in ordered)}."


def _refutations(refuted: dict[str, str]) -> Iterator[str]:
    for assumption in dict.fromkeys(refuted.values()):
        names = ", ".join(show(name) for name, each in refuted.items() if each == assumption)
        yield f"The residuals speak against {assumption}, which rules out {names}."


def _narrowest(table: pd.DataFrame, verdict: str) -> str | None:
    widths = table.loc[table[verdict], "mean_width"].dropna()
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

    def alarms(row: pd.Series) -> str:
        return f"{row['false_alarms']:.0%} false alarms"

    together = table["passes_placebo"] & ~table["covers"]
    simulated = table["passes_simulation"]
    halved = table["passes_halves"]
    for start, marked, figure in (
        ("The simulation turns down", ~simulated, coverage),
        ("The halves turn down", ~halved, agreement),
        ("The placebos turn down", ~table["passes_placebo"], alarms),
        ("Together they turn down", simulated & halved & together, _figures),
    ):
        if not (failing := table[marked.fillna(False).astype(bool)]).empty:
            names = (f"{show(name)} ({figure(row)})" for name, row in failing.iterrows())
            yield f"{start} {', '.join(names)}."
