"""Small files are read cell by cell, and large ones by Arrow or pandas. All three must agree."""

import sys

import pytest


@pytest.fixture(params=["small", "large", "large without pyarrow"])
def any_size(request, monkeypatch):
    """Let a file of a few dozen lines count as large."""
    if request.param != "small":
        monkeypatch.setattr("bayesnar.io.tables.opening.HEAD_BYTES", 300)
        monkeypatch.setattr("bayesnar.io.tables.opening._HEAD_LINES", 12)
        monkeypatch.setattr("bayesnar.io.tables.bulk._CHUNK_ROWS", 17)
    if request.param == "large without pyarrow":
        monkeypatch.setitem(sys.modules, "pyarrow.csv", None)
        monkeypatch.delattr("pyarrow.csv", raising=False)
