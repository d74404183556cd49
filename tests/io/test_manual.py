"""The output that the manual shows for reading data is what the code prints."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import bayesnar as bn
from bayesnar.cli import main


@pytest.mark.parametrize("name", ["inputs.md", "command-line.md"])
def test_the_output_on_a_page_is_real(name, tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs" / name).read_text(encoding="utf-8")
    network = bn.Network.banded(10, 2)
    y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    monkeypatch.chdir(tmp_path)
    code = "".join(re.findall(r"^```python\n(.*?)^```", page, flags=re.M | re.S))
    exec(code, {"bn": bn, "np": np, "y": y, "network": network})
    assert main(shlex.split(re.findall(r"^bayesnar (fit .*)", page, flags=re.M)[0])) == 0
    printed = {line.rstrip() for line in "".join(capsys.readouterr()).splitlines()}
    shown = re.findall(r"^    (.+)", page, flags=re.M)
    assert shown
    assert not set(shown) - printed
