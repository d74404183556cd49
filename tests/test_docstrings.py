"""Every public member is documented and typed, and every example runs as it would if pasted.

The public interface is found, not listed: it is what the modules export, and the classes that
those return or hand to a user's own term or noise.
"""

import ast
import dataclasses
import doctest
import inspect
import re
import sys
import typing
import warnings
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

import pytest

import bayesnar as bn
from bayesnar.parts import base
from bayesnar.parts.base import Inputs
from bayesnar.results.result import Result
from bayesnar.support.faces import Face
from tests.released.surface import returned

PACKAGE = Path(bn.__file__).parent
MODULES = bn, bn.io, bn.priors, bn.datasets
SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def sections(text):
    """The summary, under "", and each section's text."""
    summary, *rest = SECTION.split(text or "")
    return {"": summary.strip()} | dict(zip(rest[::2], rest[1::2], strict=True))


def entries(section):
    """Each name that a section describes. One without a description does not count."""
    heads = re.findall(r"^(\S.*)\n {4}\S", section, re.MULTILINE)
    return [name.strip() for head in heads for name in head.partition(" : ")[0].split(",")]


def arguments(value):
    """What a user passes to a function or a class. The package builds the other classes."""
    if inspect.isclass(value) and not is_built_by_users(value):
        return []
    own = inspect.signature(value).parameters.values()
    return [each for each in own if each.name not in ("self", "cls")]


def is_built_by_users(cls):
    if issubclass(cls, Exception | str | Inputs) or cls.__init__ is Face.__init__:
        return False
    exported = any(cls is getattr(module, cls.__name__, None) for module in MODULES)
    return exported and not any(name[0] == "_" for name in inspect.signature(cls).parameters)


def hints(value):
    if not inspect.isclass(value):
        return typing.get_type_hints(value, localns={"Comparison": bn.Comparison})
    return typing.get_type_hints(value if "__dataclass_fields__" in vars(value) else value.__init__)


def is_ours(value):
    return getattr(value, "__module__", "").startswith("bayesnar.")


def within(hint):
    """A type and all the types in it. NumPy's own arguments say nothing about ours."""
    if isinstance(hint, list):
        return [part for each in hint for part in within(each)]
    origin = typing.get_origin(hint)
    if hasattr(hint, "__value__") and origin is None:
        return within(hint.__value__)
    if origin is Literal or getattr(origin, "__module__", "").startswith("numpy"):
        return [hint]
    if origin is typing.Unpack:
        return within(list(typing.get_type_hints(typing.get_args(hint)[0]).values()))
    return [origin or hint, *within(list(typing.get_args(hint)))]


def is_vague(hint):
    """Whether a type is missing, or has `Any` or `object` anywhere in it, under any alias."""
    return any(each in (Any, object, inspect.Parameter.empty) for each in within(hint))


class Member(NamedTuple):
    value: Any
    """A function, or a class."""
    text: str
    owner: type | None = None
    is_attribute: bool = False


def members_of(cls):
    for name in dir(cls):
        found = inspect.getattr_static(cls, name)
        is_attribute = isinstance(found, property | cached_property)
        function = getattr(found, "fget", None) or getattr(found, "func", None)
        function = function or getattr(found, "__func__", found)
        if name[0] != "_" and inspect.isfunction(function) and is_ours(function):
            # A term's or a noise's own version of a method keeps the docstring of the base class.
            text = inspect.getdoc(found if is_attribute else getattr(cls, name))
            yield Member(function, text or "", cls, is_attribute)


@cache
def public():
    """Each member once, under the name of the class that defines it."""
    waiting = [getattr(module, name) for module in MODULES for name in module.__all__]
    found = {}
    while waiting:
        value = waiting.pop()
        if inspect.ismodule(value) or value.__qualname__ in found:
            continue
        own = [Member(value, inspect.cleandoc(value.__doc__ or ""))]
        own += members_of(value) if inspect.isclass(value) else []
        for each in own:
            found.setdefault(label(each.value), each)
            if not inspect.isclass(each.value):
                types = hints(each.value)
                handed = [*within(types.get("return")), *(Inputs,) * (Inputs in types.values())]
                waiting += [
                    cls
                    for cls in handed
                    if inspect.isclass(cls) and is_ours(cls) and is_concrete(cls)
                ]
    return dict(sorted(found.items()))


def label(value):
    """Two functions are called load."""
    return "datasets.load" if value is bn.datasets.load else value.__qualname__


def is_concrete(cls):
    """Whether a returned class is more than a stand-in, or a base that only types name."""
    bases = (Result, *Result.__mro__[1:])
    is_alias = cls.__module__ == "bayesnar.support.aliases"
    return not (cls in bases or is_alias or inspect.isabstract(cls))


def faults(member):
    """Say what a member's docstring lacks."""
    parts, found = sections(member.text), []
    if not parts[""]:
        found.append("has no summary")
    if member.is_attribute:
        return found
    stars = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
    taken = [stars.get(each.kind.name, "") + each.name for each in arguments(member.value)]
    if sorted(described := entries(parts.get("Parameters", ""))) != sorted(taken):
        found.append(f"takes {taken}, but describes {described}")
    if not inspect.isclass(member.value):
        gives = hints(member.value).get("return") is not type(None)
        if gives != bool(entries(parts.get("Returns", ""))):
            found.append("must describe what it returns, if anything")
    elif not taken and dataclasses.is_dataclass(member.value):
        held = {each.name for each in dataclasses.fields(member.value) if each.name[0] != "_"}
        if held != set(entries(parts.get("Attributes", ""))):
            found.append(f"must describe its attributes {sorted(held)}")
    if ">>> import bayesnar as bn" not in parts.get("Examples", ""):
        found.append("has no example")
    return found


def test_every_public_member_has_its_sections():
    assert not {name: found for name, each in public().items() if (found := faults(each))}


def test_every_property_is_shown_in_an_example_of_its_own_or_of_its_class():
    def is_shown(name, member):
        defining = public().get(name.partition(".")[0])
        texts = member.text, inspect.getdoc(member.owner), defining and defining.text
        examples = "".join(sections(text).get("Examples", "") for text in texts)
        return re.search(rf"\.{member.value.__name__}\b", examples)

    assert not [name for name, m in public().items() if m.is_attribute and not is_shown(name, m)]


@pytest.mark.filterwarnings("ignore::bayesnar.BayesNARWarning")
def test_the_search_finds_every_class_that_a_user_is_handed():
    assert {type(each).__name__ for each in returned().values()} <= public().keys()
    assert {"Rolling", "Constancy", "Choice", "Inputs", "Result.forecast"} <= public().keys()


def vague_arguments():
    """Whether each public argument is vaguely typed."""
    return {
        f"{name}({each.name})": is_vague(hints(member.value).get(each.name, each.empty))
        for name, member in public().items()
        for each in arguments(member.value)
    }


def test_at_most_one_public_argument_in_twenty_is_any():
    vague = vague_arguments()
    assert sum(vague.values()) <= 0.05 * len(vague), [name for name in vague if vague[name]]


def test_every_argument_that_takes_a_word_from_a_list_offers_the_words():
    """A default that is a word gives such an argument away, unless it names a column or a block."""
    assert not [
        f"{name}({each.name})"
        for name, member in public().items()
        for each in arguments(member.value)
        if isinstance(each.default, str)
        and each.name not in ("name", "source", "target", "weight")
        and not any(
            each.default in typing.get_args(part) for part in within(hints(member.value)[each.name])
        )
    ]


def sample(first: int, *rest: int, second: int = 0) -> int:
    """Add numbers.

    Parameters
    ----------
    first, second
        Two numbers.
    *rest
        More.

    Returns
    -------
    int
        Their sum.

    Examples
    --------
    >>> import bayesnar as bn
    """


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("Add numbers.", "", "has no summary"),
        ("first, second", "first", "takes"),
        ("first, second", "first, second, third", "takes"),
        ("    More.\n", "", "takes"),
        ("Returns", "Notes", "must describe what it returns"),
        (">>> import bayesnar as bn", "", "has no example"),
    ],
)
def test_a_flaw_in_a_docstring_is_found(old, new, fault):
    text = inspect.getdoc(sample)
    assert not faults(Member(sample, text))
    (found,) = faults(Member(sample, text.replace(old, new)))
    assert found.startswith(fault)


def test_any_is_found_wherever_it_hides():
    assert all(map(is_vague, [Any, object, int | Any, dict[str, Any], list[list[object]]]))
    assert not any(map(is_vague, [int | None, Literal["a"], dict[str, float]]))


def examples():
    """Every docstring in the package that has an example, public or not."""
    for path in sorted(PACKAGE.rglob("*.py")):
        if ">>>" not in (source := path.read_text(encoding="utf-8")):
            continue
        for node in ast.walk(ast.parse(source)):
            documented = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
            if documented and ">>>" in (text := ast.get_docstring(node) or ""):
                name = f"{path.relative_to(PACKAGE).as_posix()}:{getattr(node, 'name', '')}"
                yield pytest.param(text, str(path), node.body[0].lineno - 1, id=name)


def failures(text, path="", line=0):
    """Run an example with no name defined, and return the report of what went wrong."""
    test = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, path, path, line)
    assert not any(each.options for each in test.examples), "No example is skipped or loosened."
    runner, report = doctest.DocTestRunner(verbose=False), []
    runner.optionflags = doctest.NORMALIZE_WHITESPACE
    with warnings.catch_warnings():
        runner.run(test, out=report.append)
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
    return "".join(report)


@pytest.mark.parametrize(("text", "path", "line"), list(examples()))
def test_an_example_gives_what_it_shows(text, path, line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A term that an example defines must not replace another test's of the same name.
    monkeypatch.setattr(base, "_CLASSES", dict(base._CLASSES))
    if report := failures(text, path, line):
        pytest.fail(report, pytrace=False)


def test_an_example_fails_if_it_leans_on_a_name_or_shows_other_output():
    assert "NameError" in failures(">>> bn.Network")
    assert "Expected" in failures(">>> 1 + 1\n3")
