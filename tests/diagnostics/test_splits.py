"""The splitter behind every evaluation on held-out periods."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import TimeSeriesSplit

from bayesnar.support.splits import even_sizes, expanding_window

SEEDED = settings(max_examples=100, deadline=None, derandomize=True)


@SEEDED
@given(st.data(), st.lists(st.integers(1, 5), min_size=1, max_size=6), st.integers(0, 3))
def test_each_of_the_last_periods_is_tested_once_after_training_on_all_before(data, sizes, tail):
    periods = sorted(data.draw(st.sets(st.integers(0, 99), min_size=sum(sizes) + 1, max_size=50)))
    time = list(range(periods[-1] + 1 + tail))
    splits = expanding_window(np.array(periods), sizes, stop=len(time) if tail else None)
    tested = [[t for t in time[split.test] if t in periods] for split in splits]
    assert [len(each) for each in tested] == sizes
    assert [t for each in tested for t in each] == periods[-sum(sizes) :]
    for split, each in zip(splits, tested, strict=True):
        assert time[split.train] == list(range(each[0]))
    assert [t for split in splits for t in time[split.test]] == time[tested[0][0] :]


@SEEDED
@given(st.integers(2, 6), st.integers(1, 9), st.integers(1, 20))
def test_equal_test_sets_are_scikit_learns(folds, size, training):
    time = np.arange(training + folds * size)
    peer = TimeSeriesSplit(folds, test_size=size).split(time)
    for split, (train, test) in zip(expanding_window(time, [size] * folds), peer, strict=True):
        assert time[split.train].tolist() == train.tolist()
        assert time[split.test].tolist() == test.tolist()


def test_the_earlier_test_sets_take_the_periods_that_are_left_over():
    assert even_sizes(11, 4) == [3, 3, 3, 2]
