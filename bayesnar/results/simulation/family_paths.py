"""Paths through gaps, and beyond a panel, under a family other than the normal.

The smoother draws the normal scores behind the missing values, from its linear approximation. The
family then turns each into a value about that path's own mean, so counts stay whole numbers.
"""

from collections.abc import Iterator

import numpy as np

from bayesnar.noise.family_errors import FamilyErrors
from bayesnar.noise.protocols import offering
from bayesnar.results.result_state import Ensemble
from bayesnar.results.simulation.normal_paths import in_parts
from bayesnar.results.simulation.unknown_cells import FittedPanel, Stretch
from bayesnar.support.arrays import FloatArray


def simulated(
    fitted: FittedPanel,
    stretch: Stretch | None,
    later: FloatArray,
    ensemble: Ensemble,
    rng: np.random.Generator,
) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
    """Yield some of the members, with their (time, path, node) values and the means of those.

    The values cover any `stretch`, and then the periods of the (step, path, node) scores `later`.
    """
    errors = offering(fitted.result.law, FamilyErrors)
    y = fitted.panel.y
    members = np.maximum(ensemble.coefficients, np.where(fitted.result.spec.positive, 0, -np.inf))
    start = len(y) - fitted.presample if stretch is None else stretch.joint.first
    first = start + fitted.presample
    periods = np.arange(first, len(y) + len(later))
    for part in in_parts(len(members), (len(periods) + len(fitted.regressors)) * y.shape[1]):
        values = errors.values | {name: each[part] for name, each in ensemble.values.items()}
        count = part.stop - part.start
        scores = later[:, part]
        initial = np.repeat(y[start:first, None], count, axis=1)
        if stretch is not None:
            of_stretch = _scores(stretch, errors, rng, count)
            scores = np.concatenate([of_stretch[fitted.presample :], scores])
            level = np.tile(fitted.level, (count, 1))
            for row, own in zip(initial, of_stretch, strict=False):
                np.copyto(row, errors.family.draw(own, level, values), where=np.isnan(row))
        dynamics = fitted.dynamics_of(members[part])
        drawn, means = errors.simulate(
            dynamics, y[:first], dynamics.drift(periods), scores, first, values, y[first:], initial
        )
        yield part, np.concatenate([initial, drawn]), means


def _scores(
    stretch: Stretch, errors: FamilyErrors, rng: np.random.Generator, count: int
) -> FloatArray:
    """Draw the (time, path, node) scores, given all that was observed."""
    joint = stretch.joint
    assert joint.scales is not None
    sd = joint.scales * np.sqrt(errors.copula.marginal_variances)
    sd[~joint.active] = np.sqrt(joint.variances)
    return np.asarray(
        stretch.errors(stretch.mean + stretch.smoother.noise(rng, count)) / sd[:, None]
    )


def beyond(
    fitted: FittedPanel,
    steps: int,
    ensemble: Ensemble,
    averaged: FloatArray,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Return the mean (step, node) and the paths (path, step, node) beyond a panel.

    Where the mean is linear, it is that under the coefficients to be `averaged`.
    """
    y = fitted.panel.y
    last = slice(len(y) - fitted.depth, None)
    ending = fitted.ending() if fitted.missing[last].any() else None
    later = np.array([ensemble.shocks() for _ in range(steps)])
    paths = np.empty(later.swapaxes(0, 1).shape)
    total = np.zeros(paths.shape[1:])
    for part, drawn, means in simulated(fitted, ending, later, ensemble, rng):
        paths[part] = drawn[-steps:].swapaxes(0, 1)
        total += means[-steps:].sum(axis=1)
    if not fitted.regressors.positive:
        return total / len(paths), paths
    # Under the identity link, the means follow the recursion exactly.
    centre = fitted.dynamics_of(averaged)
    recent = y[last] if ending is None else ending.expected[-fitted.depth :].clip(0)
    drift = centre.drift(np.arange(len(y), len(y) + steps))
    return centre.run(y, drift, period=len(y), recent=recent[:, None]).mean(axis=1), paths
