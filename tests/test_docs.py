"""What can be checked of the manual without running it. `make docs` runs it."""

import re
import subprocess
from pathlib import Path

import pandas as pd

from benchmarks import common
from manual.blocks import find_blocks

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def blocks(page):
    return [(each.language, each.code) for each in find_blocks(page.read_text(encoding="utf-8"))]


def test_every_make_command_that_a_page_gives_exists():
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    targets = set(re.findall(r"(?:^|`)make ([a-z-]+)(?=`|$| [A-Z]+=| +#)", text, flags=re.M))
    assert {"demo", "test"} <= targets
    subprocess.run(["make", "--dry-run", *targets], cwd=ROOT, check=True, capture_output=True)


def test_every_measured_table_has_rows_and_a_page_that_reads_it():
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    paths = sorted((ROOT / "docs").glob("tables/*/*.csv"))
    assert paths
    for path in paths:
        assert len(pd.read_csv(path)), path
        assert f"({path.relative_to(ROOT / 'docs').as_posix()})" in text, path


def test_a_study_writes_its_table_rounded_and_without_its_index(tmp_path, monkeypatch):
    monkeypatch.setattr(common, "DOCS", tmp_path)
    table = pd.DataFrame({"Case": ["a, b", "c"], "N": [1, 2], "Coverage": [0.9461, None]})
    common.publish("gaps", "coverage", table, digits=2)
    written = (tmp_path / "tables" / "gaps" / "coverage.csv").read_text()
    assert written.splitlines() == ["Case,N,Coverage", '"a, b",1,0.95', "c,2,"]
