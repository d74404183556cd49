"""A program that uses what the release 1de4357 added keeps working."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.cases import z_limit
from tests.released.second.program import numbers
from tests.released.second.surface import FROZEN, surface
from tests.released.test_interface import breaks

RELEASED = json.loads(FROZEN.read_text())


@pytest.fixture(scope="module")
def today():
    return surface()


def test_every_released_name_is_there_and_takes_the_same_calls(today):
    assert not RELEASED["names"].keys() - today["names"].keys()
    found = {name: breaks(each, today["names"][name]) for name, each in RELEASED["names"].items()}
    assert not {name: faults for name, faults in found.items() if faults}


def test_the_commands_keep_their_flags_and_choices(today):
    for command, flags in RELEASED["flags"].items():
        for flag, choices in flags.items():
            now = today["flags"][command][flag]  # A flag without choices takes any.
            assert not now or set(choices) <= set(now), (command, flag)


def test_a_released_program_gives_the_same_numbers():
    found = numbers()
    for name, table in RELEASED["numbers"].items():
        assert found[name]["rows"] == table["rows"], name
        # A later release may add columns.
        columns = [found[name]["columns"].index(each) for each in table["columns"]]
        values, expected = np.array(found[name]["values"])[:, columns], np.array(table["values"])
        if name != "posterior":
            # Iterative estimates stop at a tolerance, which rounding moves from machine to machine.
            assert_allclose(values, expected, rtol=1e-4, atol=1e-5, err_msg=name)
            continue
        # Another sampler may take this one's place. A 2.5% quantile from n effective draws is off
        # by 2.7/√n standard deviations; each of the two runs has at least 2,000.
        error = 2.7 * np.sqrt(2 / 2000) * expected[:, [1]]
        assert np.abs((values - expected) / error).max() < z_limit(values.size)
