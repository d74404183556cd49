"""Checks of scalar arguments."""

import difflib
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from bayesnar.exceptions import InputError, Option
from bayesnar.support.arrays import FloatArray


def _must(name: str, *rule: object) -> InputError:
    """Return the error for an argument, whose name the command line can write as a flag."""
    head, comma, rest = name.partition(",")
    return InputError(Option(head, python=head), f"{comma}{rest} must ", *rule)


def choice(value: Any, name: str, options: Iterable[str]) -> str:
    """Return `value` if it is one of `options`."""
    options = list(options)
    if isinstance(value, str) and value in options:
        return value
    close = difflib.get_close_matches(str(value).lower(), options, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise _must(name, f"be one of {', '.join(map(repr, options))}; got {value!r}.{hint}")


def count(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    """Return `value` as a whole number between `least` and `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise _must(name, f"be a whole number of at least {least}; got {value!r}.")
    if most is not None and int(value) > most:
        raise _must(name, f"be at most {most:,}; got {int(value):,}.")
    return int(value)


def number(
    value: Any, name: str, *, above: float | None = None, least: float | None = None
) -> float:
    """Return `value` as a finite float, within the bound that is given."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise _must(name, f"be a finite number; got {value!r}.")
    result = float(value)
    if above is not None and result <= above:
        raise _must(name, f"be above {above:g}; got {result:g}.")
    if least is not None and result < least:
        raise _must(name, f"be at least {least:g}; got {result:g}.")
    return result


def probability(value: Any, name: str = "prob") -> float:
    """Return `value` as a float strictly between 0 and 1."""
    result = number(value, name)
    if not 0 < result < 1:
        raise _must(name, f"lie between 0 and 1, such as 0.95; got {value!r}.")
    return result


def levels(quantiles: Any) -> FloatArray:
    """Return the levels of some quantiles."""
    given = np.ravel(np.asarray(quantiles, dtype=object))
    if not given.size:
        raise InputError("quantiles is empty. Give levels such as [0.05, 0.5, 0.95].")
    return np.array([probability(each, "Each of quantiles") for each in given])


def choices(values: Any, name: str, options: Any) -> list[str]:
    """Return one of the options, or several, as a list without repeats."""
    listed = values if isinstance(values, list | tuple | set) else [values]
    if not listed:
        raise InputError(f"{name} is empty. Leave it out, or name some of {', '.join(options)}.")
    return list(dict.fromkeys(choice(each, f"Each of {name}", options) for each in listed))


def flag(value: Any, name: str) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise _must(name, f"be True or False; got {value!r}.")
    return bool(value)


def lag_orders(lags: Any, name: str = "lags") -> tuple[int, int]:
    """Return (own lags, network lags) from one order or a pair."""
    if not isinstance(lags, tuple | list):
        lags = (lags, lags)
    if len(lags) != 2:
        raise _must(name, f"be one order or a pair (own, network); got {lags!r}.")
    return count(lags[0], name, 0), count(lags[1], name, 0)


def entropy(seed: Any) -> int:
    """Return the whole number that stands for `seed`; a fresh one for None."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**63))
    return count(seed, "seed", 0)
