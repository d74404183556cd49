"""A program written against any release keeps working. Each JSON file here is one release."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.cases import z_limit
from tests.released.program import numbers
from tests.released.surface import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


@pytest.fixture(scope="module")
def today():
    return surface()


def breaks(before, after):
    """Return the ways in which a call that suited the signature `before` could now go wrong."""
    if before is None or after is None:
        return [] if before == after else ["changed between a method and an attribute"]
    old, new = (
        {name: rest for name, *rest in (each.split(" ", 2) for each in arguments)}
        for arguments in (before, after)
    )
    faults = []
    for place, (name, (kind, *default)) in enumerate(old.items()):
        if kind.startswith("VAR_"):
            if kind not in (each[0] for each in new.values()):
                faults.append(f"no longer takes {name}")
        elif name not in new:
            faults.append(f"lost {name}")
        elif default and new[name][1:] != default:
            faults.append(f"changed the default of {name}")
        elif new[name][0] not in (kind, "POSITIONAL_OR_KEYWORD") or (
            kind != "KEYWORD_ONLY" and list(new).index(name) != place
        ):
            faults.append(f"moved {name}")
    return faults + [
        f"now needs {name}"
        for name, (kind, *default) in new.items()
        if name not in old and not default and not kind.startswith("VAR_")
    ]


@pytest.mark.parametrize(
    ("after", "faults"),
    [
        (["x POSITIONAL_OR_KEYWORD", "y KEYWORD_ONLY 1", "z KEYWORD_ONLY None"], []),
        (["x POSITIONAL_OR_KEYWORD"], ["lost y"]),
        (["x KEYWORD_ONLY", "y KEYWORD_ONLY 2"], ["moved x", "changed the default of y"]),
        (["x POSITIONAL_OR_KEYWORD", "y KEYWORD_ONLY 1", "z KEYWORD_ONLY"], ["now needs z"]),
    ],
)
def test_a_break_is_told_from_an_addition(after, faults):
    assert breaks(["x POSITIONAL_OR_KEYWORD", "y KEYWORD_ONLY 1"], after) == faults


def test_every_released_name_is_there_and_takes_the_same_calls(released, today):
    assert not released["names"].keys() - today["names"].keys()
    found = {name: breaks(each, today["names"][name]) for name, each in released["names"].items()}
    assert not {name: faults for name, faults in found.items() if faults}


def test_errors_and_warnings_are_caught_by_the_same_classes(released, today):
    for name, bases in released["bases"].items():
        assert set(bases) <= set(today["bases"][name]), name


def test_the_commands_keep_their_flags_and_choices(released, today):
    for command, flags in released["flags"].items():
        for flag, choices in flags.items():
            now = today["flags"][command][flag]  # A flag without choices takes any.
            assert not now or set(choices) <= set(now), (command, flag)


def test_a_released_program_gives_the_same_numbers(released):
    found = numbers()
    for name, table in released["numbers"].items():
        assert (found[name]["rows"], found[name]["columns"]) == (table["rows"], table["columns"])
        values, expected = np.array(found[name]["values"]), np.array(table["values"])
        if name != "posterior":
            assert_allclose(values, expected, rtol=1e-5, atol=1e-7, err_msg=name)
            continue
        # Another sampler may take this one's place. A 2.5% quantile from n effective draws is off
        # by 2.7/√n standard deviations; each of the two runs has at least 2,000.
        error = 2.7 * np.sqrt(2 / 2000) * expected[:, [1]]
        assert np.abs((values - expected) / error).max() < z_limit(values.size)
