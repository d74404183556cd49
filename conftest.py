"""Settings for the tests."""

import os

# The tests run in two processes, one on each core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

from bayesnar.parallel import workers

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_unasked_workers(monkeypatch):
    """A worker process would not see what a test has patched."""
    monkeypatch.setattr(workers, "LONG_SECONDS", float("inf"))
