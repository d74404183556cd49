"""A few numbers that a user's own part computes, by which a file recognises its class.

A file holds no code, only the name of each class. These tell the class that was saved from a later
one of the same name. They are compared up to rounding, so they hold from machine to machine.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesnar.core.dynamics.regressors import Past
from bayesnar.families.base import Family
from bayesnar.families.generic import NUMERICAL
from bayesnar.noise.base import Noise
from bayesnar.parts.base import Inputs, Parameter, Part
from bayesnar.parts.unconstrained import Unconstrained
from bayesnar.support.arrays import FloatArray
from bayesnar.terms.base import Term
from bayesnar.terms.mean import Mean

_TOLERANCE = 1e-7
"""Of the sum of an array's absolute values."""


def fingerprint(part: Part, data: Inputs) -> FloatArray:
    """Return a row for each array that the part computes: a weighted sum, and the absolute sum."""
    with np.errstate(all="ignore"):
        if isinstance(part, Term):
            arrays = _of_term(part, data)
        elif isinstance(part, Noise):
            arrays = _of_noise(part, Inputs(data.nodes, data.networks))
        else:
            assert isinstance(part, Family)
            arrays = _of_family(part, Inputs(data.nodes, data.networks))
    return np.array([_sums(each) for each in arrays]).reshape(-1, 2)


def matches(part: Part, data: Inputs, saved: FloatArray) -> bool:
    """Say whether a part computes what the saved one did."""
    found = fingerprint(part, data)
    if found.shape != saved.shape:
        return False
    return bool(np.all(np.abs(found - saved) <= _TOLERANCE * saved[:, 1:]))


def _sums(values: Any) -> tuple[float, float]:
    flat = np.nan_to_num(np.ravel(np.asarray(values, dtype=float)), posinf=0.0, neginf=0.0)
    # The weights have no period, so that a shift in time or between nodes changes the sum.
    weights = np.cos(np.arange(flat.size) ** 1.5)
    return float(flat @ weights), float(np.abs(flat).sum())


def _of_term(term: Term, data: Inputs) -> list[Any]:
    mean = Mean(own_lags=0, network_lags=0, intercept=False, exog_lag=1, extra=(term,))
    regressors = mean.regressors(data)
    probe = np.sin(1.0 + np.arange(len(data.nodes)))[None]
    arrays: list[Any] = []
    for each, block in zip(regressors.each, regressors.blocks, strict=True):
        if block != term.name:
            continue
        if isinstance(each, Past):
            arrays.append([each.lag, each.half_life or 0.0])
            arrays.append(probe if each.weights is None else each.weights.at(probe, None))
        else:
            arrays += [each.lag, each.values]
    return arrays


def _some_values(declared: Sequence[Parameter]) -> dict[str, Any]:
    """Return a value within its support for each declared parameter."""
    transform = Unconstrained(declared)
    point = 0.3 * np.cos(np.arange(transform.floored.size))
    return {each.name: each.value for each in declared} | transform.split(transform.row(point))


def _of_noise(noise: Noise, data: Inputs) -> list[Any]:
    return [noise.covariance_matrix(_some_values(noise.parameters(data)), data, np)]


def _of_family(family: Family, data: Inputs) -> list[Any]:
    values = _some_values(family.parameters(data))
    mean = family.inverse_link(np.linspace(0.1, 2.3, 15), NUMERICAL)
    y = np.asarray(family.quantile(np.linspace(0.973, 0.021, 15), mean, values), dtype=float)
    density = family.log_density(y, mean, values, NUMERICAL)
    return [mean, y, density, family.variance(mean, values), family.lagged(y)]
