"""What each sparse form of a fit gains over the dense one, a little above its threshold."""

from collections.abc import Iterator
from types import ModuleType
from typing import Any
from unittest import mock

import numpy as np

import bayesnar as bn
from bayesnar.core.linalg import log_determinant
from bayesnar.core.regression import gram
from bayesnar.support.resources import one_thread
from benchmarks.speed.measure import gain, gain_row, panel

SHARED = {"a": "shared", "b": "shared"}


def _against_dense(module: ModuleType, threshold: str, nodes: int, **options: Any) -> str:
    y, weights, _ = panel(nodes, 400)

    def fit() -> None:
        bn.NAR(y, weights, **options).fit()

    def dense_fit() -> None:
        with mock.patch.object(module, threshold, np.inf):
            fit()

    with one_thread():
        return gain(fit, dense_fit)


def gains() -> Iterator[dict[str, str]]:
    """Yield the gain of each form."""
    yield gain_row(
        "Sparse normal equations",
        "Dense ones",
        "N = 600, T = 400",
        _against_dense(gram, "DENSE_COEFFICIENTS", 600),
    )
    yield gain_row(
        "A sparse network of the errors",
        "A dense one",
        "N = 800, T = 400, shared a and b",
        _against_dense(log_determinant, "SPARSE_NODES", 800, pooling=SHARED),
    )
