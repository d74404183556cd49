"""Every code block of the README and the manual runs."""

import re
import shlex
import subprocess
from functools import partialmethod
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bayesnar as bn
from bayesnar.cli import main
from tests.cases import FEW_DRAWS, allows

ROOT = Path(__file__).parents[1]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.M | re.S)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if blocks(page)]
WARNED = {
    "README.md": allows(bn.BayesNARWarning),
    "counts.md": FEW_DRAWS,
    "extending.md": FEW_DRAWS,
    "priors.md": FEW_DRAWS,
    "forecasts.md": allows(bn.RidgeBiasWarning),
    "selection.md": allows(bn.GroupingWarning),
}


def shrink_the_main_job(monkeypatch):
    """Use a third of the stations, a short chain and two panels. `make demo` runs it in full."""
    air, sample, calibrate = bn.datasets.load("lombardy_air"), bn.NAR.sample, bn.calibrate
    monkeypatch.setattr(bn.datasets, "load", lambda _: air.isel(node=slice(None, None, 3)))
    monkeypatch.setattr(bn.NAR, "sample", partialmethod(sample, 30, chains=1, tune=30))
    few = {"n": 2, "n_jobs": 1, "halves": False}
    monkeypatch.setattr(bn, "calibrate", lambda fit, **options: calibrate(fit, **options | few))


@allows(bn.BayesNARWarning)
def test_the_demo_writes_its_figures_and_a_recommendation(tmp_path, monkeypatch, capsys):
    shrink_the_main_job(monkeypatch)
    assert main(["demo", "--out", str(tmp_path)]) == 0
    assert {"report.html", "forecasts.png", "forest-b.png"} <= {p.name for p in tmp_path.iterdir()}
    out = capsys.readouterr().out
    assert "bn.Seasonal(7)" in out
    assert "For b, " in out


@pytest.mark.parametrize(
    "page", [pytest.param(page, marks=WARNED.get(page.name, ()), id=page.name) for page in PAGES]
)
def test_code_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page.name == "README.md":
        shrink_the_main_job(monkeypatch)
    preamble = [] if page.name == "README.md" else blocks(ROOT / "docs" / "index.md")
    namespace = {"__name__": __name__}
    for language, code in preamble + blocks(page):
        assert language in ("python", "sh")
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            continue
        for command, *words in (shlex.split(line, comments=True) for line in code.splitlines()):
            if command == "bayesnar":
                assert main(words) == 0
            else:  # These install an environment and run this very test, so they are only planned.
                assert command == "make"
                subprocess.run(
                    ["make", "--dry-run", *words], cwd=ROOT, check=True, capture_output=True
                )
    plt.close("all")


def test_every_measured_table_is_filled():
    for page in ROOT.glob("docs/*.md"):
        assert not re.search(
            r"<!-- ([\w-]+) -->\s*<!-- /\1 -->", page.read_text(encoding="utf-8")
        ), page.name
