"""Choose a model's mean, and then its errors, by one-step predictions of held-out periods."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesnar.data import arguments, labels
from bayesnar.data.network.network import Networks
from bayesnar.data.panel.counts import looks_like_small_counts
from bayesnar.data.panel.transforms import read_scale
from bayesnar.diagnostics.search.edges import choose_edges
from bayesnar.diagnostics.search.means import choose_mean
from bayesnar.diagnostics.search.noises import NoiseScorer, choose_noise
from bayesnar.diagnostics.search.recipe import Recipe, call_of
from bayesnar.exceptions import DataWarning, InputError, Option, silenced, warn
from bayesnar.families.base import Family
from bayesnar.families.choices import NORMAL
from bayesnar.frequentist.estimators.routes import MOST_POLISHED_PARAMETERS
from bayesnar.frequentist.gap_bias import GapBias, can_be_biased, gap_bias
from bayesnar.frequentist.run_fit import point_fit, quiet_fit
from bayesnar.model import NAR
from bayesnar.results.forecast.filling import fill
from bayesnar.spec import pruning
from bayesnar.spec.specification import Specification
from bayesnar.support.aliases import (
    ByNode,
    Covariates,
    FamilyName,
    LinkName,
    MissingCodes,
    PanelLike,
    TransformName,
)
from bayesnar.support.arrays import Seed
from bayesnar.support.faces import behind, face_of
from bayesnar.support.resources import one_thread
from bayesnar.support.splits import Split, even_sizes, expanding_window

_FEWEST_PERIODS = 16
_FOLDS = 6
_FEW_FOLDS = 2
"""The second serves where each candidate needs whole fits."""

_MOST_NODES = 300
_MOST_CELLS = 400_000
_FEWEST_NODES = 20
"""These bound the sample of nodes on which a large panel's terms are chosen."""


def auto(
    y: PanelLike,
    network: Networks | None,
    *,
    exog: Covariates | None = None,
    seed: Seed = None,
    exog_lag: int = 1,
    transform: TransformName | None = None,
    missing: MissingCodes | None = None,
    family: FamilyName | Family | None = None,
    link: LinkName | None = None,
    exposure: ByNode | PanelLike | None = None,
) -> NAR:
    """Build a model that suits the data, by choosing its lags, terms, pooling and errors.

    The later half of the data is predicted one period ahead, by models fitted only to what came
    before. A part is added if it improves those predictions by more than half a standard error. The
    first own lag, the first network lag and the covariates always stay.

    Last, `Edges` between all pairs of nodes are tried, if the errors are normal and periods times
    nodes squared is at most 10⁸. They stay if they gain 1% and two standard errors.

    If gaps would bias a network effect by more than half a standard error, the model gets
    ``gaps="exact"``, and so neither volatility nor heavy tails. That is for up to 300 nodes.

    Parameters
    ----------
    y
        The series, with a row for each period and a column for each node, as in `NAR`.
    network
        Who influences whom, as in `NAR`, or None.
    exog
        Covariates, as in `NAR`.
    seed
        The terms of a large panel are chosen on a random sample of at most 300 nodes, which this
        makes reproducible. For fewer nodes the choice is not random.
    exog_lag, transform, missing
        As in `NAR`. These are kept as you give them.
    family, link, exposure
        As in `NAR`. Under any family but the normal, the mean is chosen within that family and
        link, by the log-likelihood of the predictions. Under a family of your own, a gain is
        100 times the rise in their mean log density.

    Returns
    -------
    NAR
        An ordinary model, ready for ``fit()``. Its `choice` holds the call that builds it, and what
        each part gained.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(10, 2)
    >>> process = bn.Process(network, a=0.4, b=0.3, errors=bn.SAR(rho=0.5))
    >>> y = process.simulate(200, seed=1)
    >>> model = bn.auto(y, network)
    >>> model.pooling
    {'a': 'shared', 'b': 'partial', 'gamma': 'shared', 'intercept': 'node'}
    >>> model.choice.gains["candidate"].to_dict()
    {'pooling of b': 'partial', 'correlation': 'spatial'}
    """
    rng = np.random.default_rng(arguments.entropy(seed))
    family = None if family == "normal" else family
    given: dict[str, Any] = {
        "transform": transform,
        "missing": missing,
        "family": family,
        "link": link,
    }
    given = {name: each for name, each in given.items() if each is not None}
    data: dict[str, Any] = {
        name: each
        for name, each in {"exog": exog, "exposure": exposure}.items()
        if each is not None
    }
    errors: dict[str, Any] = {} if family else {"errors": "iid"}
    model = NAR(y, network, exog_lag=exog_lag, **errors, **data, **given)
    whole = behind(model)
    if not (family or transform) and looks_like_small_counts(whole.panel.y):
        text = "y looks like small counts, which normal errors suit badly. Try "
        warn(DataWarning(text, Option("family", "negative_binomial"), "."))
    with silenced(), one_thread(len(whole.nodes)):
        options, record, recipe = _search(whole, rng, gaussian=False)
        if bias := _notable_bias(_built(model, options | given)):
            # Under the rule "drop", further lags would have stood in for the missing neighbours.
            options["errors"] = replace(options["errors"], volatility=False, tails="normal")
            exact = _built(model, options | given | {"gaps": "exact"})
            options, record, _ = _search(_completed(exact, whole, rng), rng, gaussian=True)
            options["gaps"] = "exact"
            record["gaps"] = {"name": bias.name, "std_errors": abs(bias.bias) / bias.std_error}
        elif whole.family == NORMAL:
            split = _splits(whole, _FEW_FOLDS)[-1]
            edges, rows = choose_edges(_estimable(recipe.applied_to(whole), split.origin), split)
            if edges is not None:
                options["terms"] = [*options.get("terms", []), edges]
            record["rows"] += rows
        chosen = _built(model, options | given)
    record["call"] = call_of(options | given, list(data))
    return face_of(NAR, replace(chosen, choice=record))


def _search(
    whole: Specification, rng: np.random.Generator, gaussian: bool
) -> tuple[dict[str, Any], dict[str, Any], Recipe]:
    """Return the arguments of `NAR` that predict best, the record of the search, and its mean."""
    is_normal = whole.family == NORMAL
    exog_lag = whole.mean.exog_lags[0]
    # A covariate that is constant over time leaves nothing for the nodes' own intercepts.
    simplest = Recipe()
    if whole.panel.covariates.static.any():
        simplest = Recipe(pooling=((whole.regressors.constant_block, "shared"),))
    whole = simplest.applied_to(whole)
    periods = whole.design.periods
    if periods.size < _FEWEST_PERIODS:
        raise InputError(
            f"auto needs {_FEWEST_PERIODS} periods to choose on later ones from earlier ones, and "
            f"there are {periods.size}. Use NAR with a and b shared."
        )
    point_fit(whole)  # What no candidate could mend is refused in the usual words.
    splits = _splits(whole, _FOLDS if is_normal else _FEW_FOLDS)
    spec = _estimable(whole, splits[0].origin)
    count = min(len(spec.nodes), _MOST_NODES, max(_MOST_CELLS // len(spec.panel.y), _FEWEST_NODES))
    nodes = np.sort(rng.permutation(len(spec.nodes))[:count])
    recipe, rows = choose_mean(whole, spec, nodes, splits)
    options = recipe.options(exog_lag)
    refused: list[str] = []
    if is_normal:
        spec = _estimable(recipe.applied_to(whole), splits[0].origin)
        scorer = NoiseScorer(spec, _splits(whole, _FEW_FOLDS))
        options["errors"], more, refused = choose_noise(scorer, gaussian)
        rows += more
    if not whole.networks:
        options["pooling"].pop("b")
    times = whole.panel.timeline.index
    scored = f"{labels.show(times[splits[0].origin])} to {labels.show(times[periods[-1]])}"
    return options, {"rows": rows, "refused": refused, "scored": scored}, recipe


def _built(model: NAR, options: dict[str, Any]) -> Specification:
    changes: dict[str, Any] = {"exog_lag": 1} | options
    return behind(model.replace(**changes))


def _notable_bias(spec: Specification) -> GapBias | None:
    """Return the bias of the rule ``"drop"``, if it matters and the exact rule is within reach."""
    is_small = len(spec.nodes) <= _MOST_NODES and spec.layout.size <= MOST_POLISHED_PARAMETERS
    if not (spec.family == NORMAL and is_small and can_be_biased(spec)):
        return None
    return gap_bias(quiet_fit(spec))


def _completed(
    exact: Specification, whole: Specification, rng: np.random.Generator
) -> Specification:
    """Return the `whole` model on a panel whose gaps are one draw under the `exact` one."""
    drawn = fill(quiet_fit(exact), 2, rng).draws.values[0, 0]
    panel = replace(whole.panel, y=drawn, raw=None, scale=read_scale(None))
    return replace(whole, panel=panel.on_scale(whole.panel.scale))


def _splits(spec: Specification, folds: int) -> list[Split]:
    """Hold out the later half of the periods that have equations."""
    periods = spec.design.periods
    held_out = periods.size - periods.size // 2
    return expanding_window(periods, even_sizes(held_out, folds), stop=len(spec.panel.y))


def _estimable(spec: Specification, origin: int) -> Specification:
    """Leave out of the scores the nodes of which the earlier periods say nothing."""
    early = spec.within(np.arange(len(spec.panel.y)) < origin)
    try:
        return pruning.estimable([spec, early], {})[0]
    except InputError as error:
        raise InputError(
            "In the first half of the periods, on which auto begins: ", error
        ) from None
