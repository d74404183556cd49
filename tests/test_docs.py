"""The demo, and what can be checked of the manual without running it. `make docs` runs it."""

import re
import subprocess
from functools import partialmethod
from pathlib import Path

import pytest

import bayesnar as bn
from bayesnar.cli import main
from benchmarks import common
from manual.blocks import find_blocks
from tests.cases import allows

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def blocks(page):
    return [(each.language, each.code) for each in find_blocks(page.read_text(encoding="utf-8"))]


def shrink_the_main_job(monkeypatch):
    """Use a third of the stations, a short chain and two panels. `make demo` runs it in full."""
    air, sample, calibrate = bn.datasets.load("lombardy_air"), bn.NAR.sample, bn.calibrate
    monkeypatch.setattr(bn.datasets, "load", lambda _: air.isel(node=slice(None, None, 3)))
    monkeypatch.setattr(bn.NAR, "sample", partialmethod(sample, 30, chains=1, tune=30))
    few = {"n": 2, "n_jobs": 1, "halves": False}
    monkeypatch.setattr(bn, "calibrate", lambda fit, **options: calibrate(fit, **options | few))


@allows(bn.BayesNARWarning)
@pytest.mark.slow
def test_the_demo_writes_its_figures_and_a_recommendation(tmp_path, monkeypatch, capsys):
    shrink_the_main_job(monkeypatch)
    assert main(["demo", "--out", str(tmp_path)]) == 0
    assert {"report.html", "forecasts.png", "forest-b.png"} <= {p.name for p in tmp_path.iterdir()}
    out = capsys.readouterr().out
    assert "bn.Seasonal(7)" in out
    assert "Each method's worst block" in out


@allows(bn.BayesNARWarning)
@pytest.mark.slow
def test_the_readmes_analysis_runs(monkeypatch, capsys):
    shrink_the_main_job(monkeypatch)
    (code,) = (code for language, code in blocks(ROOT / "README.md") if language == "python")
    exec(code, {})
    assert "Report: " in capsys.readouterr().out


def test_every_make_command_that_a_page_gives_exists():
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    targets = set(re.findall(r"(?:^|`)make ([a-z-]+)(?=`|$| [A-Z]+=| +#)", text, flags=re.M))
    assert {"demo", "test"} <= targets
    subprocess.run(["make", "--dry-run", *targets], cwd=ROOT, check=True, capture_output=True)


def test_every_measured_table_is_filled():
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        assert not re.search(r"<!-- ([\w:-]+) -->\s*<!-- /\1 -->", text), page.name


@pytest.mark.parametrize(("page", "holder"), [("gaps.md", "appendix.md"), ("own.md", "own.md")])
def test_a_study_finds_its_table_on_any_page(page, holder, tmp_path, monkeypatch):
    pages = {
        "gaps.md": "No table here.\n",
        "own.md": "Before\n<!-- coverage -->\n\nold\n\n<!-- /coverage -->\nAfter\n",
        "appendix.md": "Before\n<!-- gaps:coverage -->\n\nold\n\n<!-- /gaps:coverage -->\n",
    }
    for name, text in pages.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(common, "DOCS", tmp_path)
    common.publish(page, "coverage", "new")
    expected = pages | {holder: pages[holder].replace("old", "new")}
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == expected
