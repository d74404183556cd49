"""Refuse a term whose regressors depend on how much of the data it is shown.

A prediction along new data, a rolling window and a forecast each show a term other periods. If its
values for one period then change, the fitted coefficients no longer belong to them.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from bayesnar.core.dynamics.regressors import Past
from bayesnar.data import labels
from bayesnar.exceptions import InputError
from bayesnar.parts.base import Inputs
from bayesnar.terms.base import Term
from bayesnar.terms.weights import mixer_of

_TOLERANCE = 1e-3
"""Of a regressor's range: what may be left of the start of a fading mean."""


def refuse_dependence_on_window(term: Term, data: Inputs) -> None:
    """Show the term several stretches of the periods, and compare with what it made of all."""
    periods = len(data.times)
    whole = term.regressors(data)
    # Each is (start, first period compared, end). In a stretch that starts late, a moving average
    # or a difference gets time to forget its start.
    stretches = [(0, 0, end) for end in (3, periods // 7 + 1, periods // 2)]
    stretches.append((periods // 2, 3 * periods // 4, periods))
    for start, compared, end in stretches:
        if not compared < end <= periods:
            continue
        try:
            with warnings.catch_warnings(action="ignore"):
                part = term.regressors(_cut(data, slice(start, end)))
            is_same = len(part) == len(whole) and all(
                _agree(of_all, of_part, data, start=start, compared=compared, end=end)
                for of_all, of_part in zip(whole, part, strict=True)
            )
        except Exception:
            continue  # A term that cannot work on these periods at all will not do so in silence.
        if not is_same:
            first, last = map(labels.show, data.times[[start, end - 1]])
            raise InputError(
                f"The regressors of {type(term).__name__} change with the periods that it is "
                f"shown: from {first} to {last} alone, it gives other values than from all. So its "
                "predictions would be wrong. Work from data.times or data.positions, and take "
                "anything else from the data, such as a median, once, in the method fitted_to."
            )


def _cut(data: Inputs, rows: slice) -> Inputs:
    exposure = data.exposure
    if exposure is not None and len(exposure) > 1:
        exposure = exposure[rows]
    covariates = {name: values[rows] for name, values in data.covariates.items()}
    return replace(data, times=data.times[rows], covariates=covariates, exposure=exposure)


def _agree(whole: Any, part: Any, data: Inputs, *, start: int, compared: int, end: int) -> bool:
    """Say whether a regressor is the same from the period `compared` on, where it has a value."""
    if type(whole) is not type(part) or whole.lag != part.lag:
        return False
    if isinstance(whole, Past):
        return whole.half_life == part.half_life and _same_weights(whole, part, data)
    nodes = len(data.nodes)
    expected = np.broadcast_to(np.asarray(whole.values, float), (len(data.times), nodes))
    found = np.broadcast_to(np.asarray(part.values, float), (end - start, nodes))
    size = np.fmax.reduce(expected, axis=None) - np.fmin.reduce(expected, axis=None)
    differences = np.abs(found[compared - start :] - expected[compared:end])
    return not np.any(differences > _TOLERANCE * size + 1e-9 * np.abs(expected[compared:end]))


def _same_weights(whole: Past, part: Past, data: Inputs) -> bool:
    if whole.weights is part.weights:
        return True
    if whole.weights is None or part.weights is None:
        return False
    probe = np.cos(np.arange(len(data.nodes)))[None]
    first, second = (mixer_of(each.weights, "", data).at(probe, None) for each in (whole, part))
    return bool(np.allclose(first, second))
