"""Settings for the tests, and the names that docstring examples use."""

import os

import pytest

# The tests run in two processes, one on each core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import numpy as np
from hypothesis import settings

import bayesnar as bn

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _examples(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        network = bn.Network.banded(10, 2)
        y = bn.Process(network, a=0.4, b=0.3, errors=bn.SAR(rho=0.5)).simulate(200, seed=1)
        model = bn.NAR(y, network)
        doctest_namespace.update(bn=bn, np=np, model=model, fit=model.fit())
