"""The released program and its tests never change, so the warnings that they allow stand here."""

from pathlib import Path

import bayesnar as bn
from tests.cases import allows


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent == Path(__file__).parent:
            item.add_marker(allows(bn.ConvergenceWarning))
            item.add_marker(allows(bn.SmallSampleWarning))
