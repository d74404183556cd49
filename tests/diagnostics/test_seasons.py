import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from bayesnar.diagnostics.search import seasons


@pytest.mark.parametrize("size", [9, 40, 83, 84, 85, 168, 1449])
def test_the_running_median_mirrors_the_ends_however_short_the_spectrum(size):
    values = np.random.default_rng(size).standard_normal(size)
    windows = sliding_window_view(np.pad(values, (84, 83), "reflect"), 168)
    np.testing.assert_array_equal(seasons._running_median(values, 168), np.sort(windows)[:, 84])
