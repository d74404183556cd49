"""A small panel of five towns, for the tests of what users bring."""

import numpy as np
import pandas as pd
import pytest

import bayesnar as bn


@pytest.fixture
def towns():
    """Forty days of five series, and their network, in which the order of nodes matters."""
    names = ["Lodi", "Como", "Pavia", "Monza", "Lecco"]
    weights = np.roll(np.eye(5), 1, axis=1) + 2 * np.roll(np.eye(5), 2, axis=1)
    network = bn.Network.from_matrix(weights, nodes=names)
    values = bn.Process(network, a=0.4, b=0.3, intercept=9.0).simulate(40, seed=1).values
    days = pd.date_range("2020-01-22", periods=40, name="date")
    return pd.DataFrame(values.round(2), days, names), network


@pytest.fixture
def written(tmp_path):
    """Return a function that writes text or bytes to a file, and returns its path."""

    def write(content, name="table.csv"):
        (path := tmp_path / name).write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return path

    return write
