"""``bayesnar demo``: one question about a network, with three intervals and a placebo."""

import textwrap
import warnings
from pathlib import Path
from typing import cast

import bayesnar as bn
from bayesnar.support.files import replacing

_QUESTION = """\
Does hepatitis A spread between neighbouring US states?

The data are the yearly cases in 48 states, from 1966 to 2011. A state's log rate is regressed on
its own rate last year (a), on its neighbours' mean (b), on the national mean, and on a trend."""

_KINDS = {
    "asymptotic": "asymptotic (jackknife)",
    "bootstrap": "bootstrap (blocks of time)",
    "posterior": "posterior (adjusted)",
}
_WIDTH = 98


def run_demo(folder: Path) -> None:
    """Print the analysis on one screen, and write its figures and a full report to `folder`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise bn.InputError(f"Cannot create the folder {folder}: {error.strerror}.") from error
    print(_QUESTION, flush=True)
    us = bn.datasets.load("us_hepatitis")
    model = bn.NAR(
        us.cases,
        us.borders,
        exposure=us.exposure,
        transform="log1p",
        terms=[bn.Common(), bn.Trend()],
        pooling={"a": "shared", "b": "shared"},
    )

    three = model.compare(robust=True, debias=True, seed=1, progress=False)
    b = three.details().loc["b[1]", ["estimate", "lower", "upper"]]
    table = b.rename(_KINDS).rename_axis(None).to_string(float_format="{:.2f}".format)
    _section("1. Three 95% intervals for the network effect b", table)

    checks = _arviz_summary(cast(bn.Posterior, three.results["posterior"]).unadjusted())
    _section("2. ArviZ's checks of the sampler: R-hat should be at most 1.01", checks)

    placebo = bn.placebo(model, seed=1, progress=False)
    _section(
        "3. Is it really the network?",
        f"Against {placebo.n} networks with the states shuffled, the real borders have "
        f"p = {placebo.p_value:.3f}. They lower the squared error of held-out predictions by "
        f"{placebo.forecast_gain:.0%}.",
    )

    is_clear = b["lower"].min() > 0 and placebo.p_value <= 0.05
    _section(
        "Conclusion",
        f"If its neighbours' rates were 10% higher last year, a state's is about "
        f"{1.1 ** b['estimate'].mean() - 1:.1%} higher this year. "
        f"{'Chance does not' if is_clear else 'Chance may'} explain that. It need not be "
        "contagion: a cause that neighbours share would look the same.",
    )

    fit = cast(bn.Fit, three.results["asymptotic"])
    with warnings.catch_warnings():  # The report shows this warning beside its figures.
        warnings.simplefilter("ignore", bn.SmallSampleWarning)
        halves = bn.agreement(fit, methods=["asymptotic", "jackknife"], seed=1, progress=False)
    for name, figure in {"intervals": three.plot("b"), "placebo": placebo.plot()}.items():
        with replacing(folder / f"{name}.png") as scratch:
            figure.savefig(scratch, dpi=110)
    three.to_html(folder / "report.html", agreement=halves, placebo=placebo)
    print(f"\nThe figures, and a report with every coefficient and check, are in {folder}/")


def _arviz_summary(posterior: bn.Posterior) -> str:
    import arviz as az

    draws = posterior.to_arviz(["posterior"])
    summary = az.summary(draws, var_names=["a", "b"], kind="diagnostics", round_to="none")
    formats = {"ess_bulk": "{:.0f}".format, "ess_tail": "{:.0f}".format, "r_hat": "{:.3f}".format}
    return str(summary[list(formats)].to_string(formatters=formats))


def _section(title: str, text: str) -> None:
    """Print a title, and below it a table as it is or a paragraph wrapped."""
    body = text if "\n" in text else textwrap.fill(text, _WIDTH - 3)
    print(f"\n{title}\n{textwrap.indent(body, '   ')}", flush=True)
