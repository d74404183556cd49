"""The README's analysis and the demo, and each number in the README's prose."""

import math
import re
import tomllib

import pandas as pd
import pytest

import bayesnar as bn
from bayesnar.cli import main
from benchmarks.replicate.__main__ import PAPER
from tests.test_docs import ROOT, blocks

README = ROOT / "README.md"


@pytest.fixture(scope="module")
def analysis():
    (code,) = (code for language, code in blocks(README) if language == "python")
    names = {}
    exec(code, names)
    return names


def table(name):
    return pd.read_csv(ROOT / "docs" / "tables" / f"{name}.csv", index_col=0, thousands=",")


def seconds(text):
    return float(text.removesuffix(" s"))


def claims_of_the_analysis(names):
    us, three, placebo = names["us"], names["three"], names["placebo"]
    years = us.time.values
    yield f"in {us.sizes['node']} states, from {years[0]} to {years[-1]}"
    b = three.details().loc["b[1]"]
    (estimate,) = set(b.estimate.round(2))
    lower, upper = math.floor(20 * b.lower.min()) / 20, math.ceil(20 * b.upper.max()) / 20
    yield f"`b` is {estimate}, and all three {three.prob:.0%} intervals"
    yield f"lie between {lower} and {upper}"
    yield f"were 10% higher last year, a state's is about {1.1 ** b.estimate.mean() - 1:.1%} higher"
    assert names["az"].rhat(names["draws"])["b"].max() < 1.01
    assert three.results["posterior"].convergence().r_hat.max() < 1.01
    yield "an R-hat below 1.01"
    assert placebo.p_value == 1 / (placebo.n + 1)
    yield f"beat all {placebo.n} networks"
    yield f"held-out predictions by {placebo.forecast_gain:.0%}"


def claims_of_the_evidence():
    halves = table("real/odd-even")
    robust = halves[["Jackknife", "Block bootstrap", "Adjusted posterior"]].min(axis=1)
    yield f"On {(robust >= 0.93).sum()} of {len(halves)} real panels"
    yield "at least 93% of the coefficients under the three robust intervals, where 95% is ideal"
    yield f"agree for {halves.Sandwich.min():.0%} to {halves.Sandwich.max():.0%}"

    for name in ("one-step", "longer"):
        scores = table(f"forecasts/{name}")[["AutoARIMA", "AutoETS", "LightGBM", "auto"]]
        assert (scores.map(lambda cell: float(cell.split()[0])).idxmin(axis=1) == "auto").all()
    yield f"On {len(scores)} real panels"
    ratios = table("forecasts/pretrained")["auto over it"]
    yield f"{ratios.min():.2f} to {ratios.max():.2f} times Chronos-2's"
    influenza = table("forecasts/influenza").Score
    behind = influenza["auto"] / influenza["The hub's ensemble"] - 1
    yield f"influenza ensemble by {behind:.0%}"
    hour = table("forecasts/freeways")["60"]
    yield f"freeway speeds by {hour['auto(horizon=12)'] / hour['T-GCN, as published'] - 1:.0%}"

    paper = pd.read_csv(PAPER / "coverage.csv")
    cells = (~paper.setting.str.startswith("DF")).sum()
    yield f"Of the {cells} cells"
    yield f"{cells - len(table('replication/misses'))} are reproduced"

    assert table("speed/least-squares").Ratio["EGLS, unstructured, N = 100: speed-up"] > 40
    yield "A fit to 100 nodes is over 40 times as fast"
    assert table("speed/posterior")["Speed-up"].min() > 40
    yield "the samplers are over 40 times as fast"
    fit = table("speed/scale").Ours.filter(like="N = 10,000").map(seconds).max()
    posterior = table("speed/posterior-size").query("N == 10_000").Seconds.max()
    yield f"At 10,000 nodes a fit takes under {math.ceil(fit)} seconds, and a posterior {posterior}"


def test_each_number_in_the_prose_is_the_quantity_that_its_sentence_names(analysis):
    text = re.sub(r"```.*?```", "", README.read_text(encoding="utf-8"), flags=re.S)
    prose = " ".join(re.sub(r"\[(.*?)\]\(.*?\)", r"\1", text, flags=re.S).split())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    python = f"Python {project['requires-python'].removeprefix('>=')} or later"
    for claim in [python, *claims_of_the_analysis(analysis), *claims_of_the_evidence()]:
        assert claim in prose
        prose = prose.replace(claim, "")
    assert not re.findall(r"\S*\d\S*", prose.replace("Chronos-2", ""))


def test_the_demo_is_the_same_analysis_on_one_screen(analysis, tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    assert len((printed.out + printed.err).splitlines()) <= 50
    for row in analysis["three"].details().loc["b[1]"].itertuples():
        numbers = rf" +{row.estimate:.2f} +{row.lower:.2f} +{row.upper:.2f}"
        assert re.search(rf"{row.Index} \(.*\){numbers}", printed.out)
    assert f"p = {analysis['placebo'].p_value:.3f}" in printed.out
    assert "r_hat" in printed.out
    assert {path.name for path in tmp_path.iterdir()} == {
        "report.html",
        "intervals.png",
        "placebo.png",
    }


@pytest.mark.parametrize(
    "changes",
    [
        {"terms": [], "time_effects": True},
        {"terms": [bn.Common(pooling="node"), bn.Trend(pooling="node")]},
        {"lags": (2, 1)},
    ],
)
def test_the_conclusion_survives_other_models(analysis, changes):
    other = analysis["model"].replace(**changes).fit(cov="jackknife")
    assert other.summary().loc["b[1]", "lower"] > 0.1
