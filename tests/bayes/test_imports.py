"""The Bayesian libraries load quietly."""

import os
import subprocess
import sys

import pytest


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
