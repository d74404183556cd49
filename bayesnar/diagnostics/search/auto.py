"""The front door of the search."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesnar.data import arguments, labels
from bayesnar.data.counts import looks_like_small_counts
from bayesnar.diagnostics.search.means import choose_mean
from bayesnar.diagnostics.search.noises import NoiseScorer, choose_noise
from bayesnar.diagnostics.search.recipe import Recipe, call_of
from bayesnar.exceptions import DataWarning, InputError, Option, silenced, warn
from bayesnar.frequentist.fitting import point_fit
from bayesnar.model import NAR
from bayesnar.spec import pruning
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import Seed
from bayesnar.support.faces import behind, face_of
from bayesnar.support.resources import one_thread

_FEWEST_PERIODS = 16
_FOLDS, _FEW_FOLDS = 6, 2
"""The second serves where each candidate needs whole fits."""

_MOST_NODES, _MOST_CELLS = 300, 400_000


def auto(
    y: Any,
    network: Any,
    *,
    exog: Any = None,
    seed: Seed = None,
    exog_lag: int = 1,
    transform: str | None = None,
    missing: Any = None,
    family: Any = None,
    link: Any = None,
    exposure: Any = None,
) -> NAR:
    """Choose the lags, terms, pooling and errors that best predict later periods from earlier ones.

    The later half of the data is predicted one period ahead, by models fitted only to what came
    before. A part is added if it improves those predictions by more than half a standard error. The
    first own lag, the first network lag and the covariates always stay.

    Parameters
    ----------
    y, network, exog, exog_lag, transform, missing
        As for `NAR`.
    family, link, exposure
        As for `NAR`. For counts, the mean is chosen by the log score within that family and link.
    seed
        The terms of a large panel are chosen on a random sample of at most 300 nodes, which this
        makes reproducible. For fewer nodes the choice is not random.

    Returns
    -------
    NAR
        An ordinary model. Its `choice` holds the call that builds it, and what each part gained.

    Examples
    --------
    >>> chosen = bn.auto(model.y, model.network)
    >>> list(chosen.fit().params)
    ['a', 'b', 'intercept', 'rho', 'sigma']
    """
    rng = np.random.default_rng(arguments.entropy(seed))
    given = {"transform": transform, "missing": missing, "family": family, "link": link}
    given = {name: each for name, each in given.items() if each is not None}
    data = {
        name: each
        for name, each in {"exog": exog, "exposure": exposure}.items()
        if each is not None
    }
    model = NAR(y, network, exog_lag=exog_lag, errors="sar" if family else "iid", **data, **given)
    whole = behind(model)
    if not (family or transform) and looks_like_small_counts(whole.panel.y):
        text = "y looks like small counts, which normal errors suit badly. Try "
        warn(DataWarning(text, Option("family", "negative_binomial"), "."))
    # A covariate that is constant over time leaves nothing for the nodes' own intercepts.
    static = whole.panel.covariates.static.any()
    simplest = Recipe(pooling=((whole.regressors.constant_block, "shared"),) * bool(static))
    whole = simplest.applied_to(whole)
    periods = whole.design.periods
    if periods.size < _FEWEST_PERIODS:
        raise InputError(
            f"auto needs {_FEWEST_PERIODS} periods to choose on later ones from earlier ones, and "
            f"there are {periods.size}. Use NAR with a and b shared."
        )
    with silenced(), one_thread(len(whole.nodes)):
        point_fit(whole)  # What no candidate could mend is refused in the usual words.
        origins = _origins(whole, _FEW_FOLDS if family else _FOLDS)
        spec = _estimable(whole, origins[0])
        count = min(len(spec.nodes), _MOST_NODES, max(_MOST_CELLS // len(spec.panel.y), 20))
        nodes = np.sort(rng.permutation(len(spec.nodes))[:count])
        recipe, rows = choose_mean(whole, spec, nodes, origins)
        options = recipe.options(exog_lag)
        refused: list[str] = []
        if not family:
            spec = _estimable(recipe.applied_to(whole), origins[0])
            options["errors"], more, refused = choose_noise(
                NoiseScorer(spec, _origins(whole, _FEW_FOLDS))
            )
            rows += more
        options |= given
        chosen = behind(model.replace(**{"exog_lag": 1} | options))
    times = whole.panel.timeline.index
    record = {
        "call": call_of(options, list(data)),
        "rows": rows,
        "refused": refused,
        "scored": f"{labels.show(times[origins[0]])} to {labels.show(times[periods[-1]])}",
    }
    return face_of(NAR, replace(chosen, choice=record))


def _origins(spec: Specification, folds: int) -> tuple[int, ...]:
    """Cut the later half of the periods that have equations into folds."""
    periods = spec.design.periods
    starts = (each[0] for each in np.array_split(periods[periods.size // 2 :], folds))
    return *map(int, starts), len(spec.panel.y)


def _estimable(spec: Specification, origin: int) -> Specification:
    """Leave out of the scores the nodes of which the earlier periods say nothing."""
    early = spec.within(np.arange(len(spec.panel.y)) < origin)
    try:
        return pruning.estimable([spec, early], {})[0]
    except InputError as error:
        raise InputError(
            "In the first half of the periods, on which auto begins: ", error
        ) from None
