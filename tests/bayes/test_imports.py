"""The Bayesian libraries load quietly."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from bayesnar.bayes.execution import Running
from bayesnar.bayes.nuts import run


@pytest.mark.parametrize("call", ["to_pymc()", "sample(20, chains=1, tune=20, progress=False)"])
@pytest.mark.slow
def test_arviz_does_not_announce_its_successor(call, tmp_path):
    script = f"""
import bayesnar as bn
network = bn.Network.banded(4, 1)
bn.NAR(bn.Process(network, a=0.3, b=0.3).simulate(50, seed=1), network).{call}
"""
    # ArviZ 0.23 does so once a day, which it records in the user's cache.
    settings = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", script], env=settings, capture_output=True, text=True, check=True
    )
    assert "FutureWarning" not in done.stderr


def test_nutpie_samples_a_python_density_as_we_call_it():
    """That interface is not among its documented ones, so a new release could change it."""

    def density(z):
        return -0.5 * float((z - 3) @ (z - 3)), 3 - z

    options = SimpleNamespace(draws=1000, thin=1, tune=200, chains=1, seed=1, target_accept=0.8)
    draws = run._run_density(density, 2, options, Running(), {})[run._ROW]
    np.testing.assert_allclose([draws.mean(), draws.std()], [3, 1], atol=0.12)
