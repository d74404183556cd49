"""Choose a model's mean, and then its errors, by forecasts of held-out periods."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from bayesnar.core.dynamics.later_errors import responses_to
from bayesnar.core.dynamics.regressors import node_variances
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.data import arguments, labels
from bayesnar.data.network.network import Networks
from bayesnar.data.panel.counts import looks_like_small_counts
from bayesnar.diagnostics.search.edges import choose_edges
from bayesnar.diagnostics.search.horizon import Horizon
from bayesnar.diagnostics.search.means import choose_mean
from bayesnar.diagnostics.search.noises import NoiseScorer, choose_noise
from bayesnar.diagnostics.search.recipe import Recipe, call_of
from bayesnar.diagnostics.search.scales import choose_scale
from bayesnar.diagnostics.search.verdict import Row
from bayesnar.exceptions import DataWarning, InputError, Option, silenced, warn
from bayesnar.families.base import Family
from bayesnar.families.choices import NORMAL, read_family
from bayesnar.families.limits import require_normal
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
from bayesnar.support.arrays import IntArray, Seed
from bayesnar.support.faces import behind, face_of
from bayesnar.support.resources import MAX_PERIODS, one_thread
from bayesnar.support.splits import Split, even_sizes, expanding_window

_FEWEST_PERIODS = 16
_FEWEST_FORECASTS = 12
"""So many that do not overlap must fit into the held-out periods."""
_FOLDS = 6
_FEW_FOLDS = 2
"""The second serves where each candidate needs whole fits."""

_MOST_NODES = 300
_MOST_CELLS = 400_000
_FEWEST_NODES = 20
"""These bound the sample of nodes on which a large panel's terms are chosen."""

_MOST_GROWTH = 1000.0
"""A winner under which a shock grows by this factor within the horizon is of no use."""

ChosenOptions = dict[str, Any]
SearchRecord = dict[str, Any]


def auto(
    y: PanelLike,
    network: Networks | None,
    *,
    exog: Covariates | None = None,
    seed: Seed = None,
    exog_lag: int = 1,
    transform: TransformName | Literal["auto"] | None = None,
    missing: MissingCodes | None = None,
    family: FamilyName | Family | None = None,
    link: LinkName | None = None,
    exposure: ByNode | PanelLike | None = None,
    horizon: int = 1,
) -> NAR:
    """Build a model that suits the data, by choosing its lags, terms, pooling and errors.

    The later half of the data is forecast up to `horizon` periods ahead, by models fitted only to
    what came before. A part is added if it improves those forecasts by more than half a standard
    error. The first own lag, the first network lag and the covariates always stay. With fewer than
    16 periods nothing is tried, and the model has only those, shared by all nodes.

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
        As in `NAR`. These are kept as you give them. For series that are never negative,
        ``transform="auto"`` chooses among none, the powers 0.5 and 0.25, and the logarithm.
    family, link, exposure
        As in `NAR`. Under any family but the normal, the mean is chosen within that family and
        link, by the log-likelihood of the predictions. Under a family of your own, a gain is
        100 times the rise in their mean log density.
    horizon
        The model is to forecast steps 1 to this one. At most one step is scored for every 24
        periods of data, since longer forecasts would be too few to compare.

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
    horizon = arguments.count(horizon, "horizon", most=MAX_PERIODS)
    family = None if family == "normal" else family
    chooses_scale = isinstance(transform, str) and transform == "auto"
    if chooses_scale:
        require_normal(read_family(family, link, None), "transform")
    given: dict[str, Any] = {
        "transform": (None if exposure is None else 1.0) if chooses_scale else transform,
        "missing": missing,
        "family": family,
        "link": link,
    }
    data: dict[str, Any] = _stated({"exog": exog, "exposure": exposure})
    errors: dict[str, Any] = {} if family else {"errors": "iid"}
    model = NAR(y, network, exog_lag=exog_lag, **errors, **data, **given)
    whole = behind(model)
    if not (family or transform) and looks_like_small_counts(whole.panel.y):
        text = "y looks like small counts, which normal errors suit badly. Try "
        warn(DataWarning(text, Option("family", "negative_binomial"), "."))
    periods = whole.design.periods.size
    steps = min(horizon, max(periods // 2 // _FEWEST_FORECASTS, 1))
    with silenced(), one_thread(len(whole.nodes)):
        of_scale: list[Row] = []
        if chooses_scale and periods >= _FEWEST_PERIODS:
            given["transform"], of_scale = _search_scale(whole, steps, rng)
            model = model.replace(transform=given["transform"])
        given = _stated(given)
        options = _options_for(behind(model), errors)
        record: SearchRecord = {"rows": [], "refused": []}
        point_fit(_built(model, options))  # What no candidate could mend is refused as usual.
        if periods >= _FEWEST_PERIODS:
            record["failed"] = True
            with suppress(SingularError):
                found = _search_all(model, steps, rng)
                if _can_forecast(_built(model, found[0]), horizon):
                    options, record = found
        chosen = _built(model, options)
    record |= {"rows": of_scale + record["rows"], "steps": steps}
    record["call"] = call_of(options | given, list(data))
    return face_of(NAR, replace(chosen, choice=record))


def _stated(options: dict[str, Any]) -> dict[str, Any]:
    return {name: each for name, each in options.items() if each is not None}


def _simplest(spec: Specification) -> Recipe:
    # A covariate that is constant over time leaves nothing for the nodes' own intercepts.
    if spec.panel.covariates.static.any():
        return Recipe(pooling=((spec.regressors.constant_block, "shared"),))
    return Recipe()


def _options_for(
    spec: Specification, errors: dict[str, Any], recipe: Recipe | None = None
) -> dict[str, Any]:
    """Return the arguments of `NAR` for a recipe; by default, for the simplest."""
    options = (recipe or _simplest(spec)).options(spec.mean.exog_lags[0]) | errors
    if not spec.networks:
        options["pooling"].pop("b")
    return options


def _can_forecast(spec: Specification, steps: int) -> bool:
    """Say whether a fit to all periods exists, and has responses that stay finite so far ahead."""
    try:
        fit = point_fit(spec).dynamic
    except InputError:
        return False
    if not spec.regressors.has_linear_bound:
        return True
    shocks = np.zeros((steps, 1, len(spec.nodes)))
    shocks[0] = np.sqrt(node_variances(spec.panel.y))
    responses = responses_to(fit.spec.dynamics(fit.free), shocks)
    return bool(np.abs(responses).max() <= _MOST_GROWTH * shocks.max())


def _search_all(
    model: NAR, steps: int, rng: np.random.Generator
) -> tuple[ChosenOptions, SearchRecord]:
    """Search, and then either mend the bias of gaps or try learned edges."""
    whole = behind(model)
    options, record, recipe = _search(whole, steps, rng, gaussian=False)
    if bias := _notable_bias(_built(model, options)):
        # Under the rule "drop", further lags would have stood in for the missing neighbours.
        options["errors"] = replace(options["errors"], volatility=False, tails="normal")
        exact = _built(model, options | {"gaps": "exact"})
        options, record, _ = _search(_completed(exact, whole, rng), steps, rng, gaussian=True)
        options["gaps"] = "exact"
        record["gaps"] = {"name": bias.name, "std_errors": abs(bias.bias) / bias.std_error}
    elif whole.family == NORMAL:
        split = _splits(whole, _FEW_FOLDS)[-1]
        edges, rows = choose_edges(_estimable(recipe.applied_to(whole), split.origin), split, steps)
        if edges is not None:
            options["terms"] = [*options.get("terms", []), edges]
        record["rows"] += rows
    return options, record


def _sampled(spec: Specification, rng: np.random.Generator) -> IntArray:
    count = min(len(spec.nodes), _MOST_NODES, max(_MOST_CELLS // len(spec.panel.y), _FEWEST_NODES))
    return np.sort(rng.permutation(len(spec.nodes))[:count])


def _search_scale(
    whole: Specification, steps: int, rng: np.random.Generator
) -> tuple[str | float | None, list[Row]]:
    simplest = _simplest(whole)
    splits = _splits(whole, _FOLDS)
    spec = _estimable(simplest.applied_to(whole), splits[0].origin)
    return choose_scale(spec, simplest, _sampled(spec, rng), splits, steps)


def _search(
    whole: Specification, steps: int, rng: np.random.Generator, gaussian: bool
) -> tuple[ChosenOptions, SearchRecord, Recipe]:
    """Return the arguments of `NAR` that predict best, the record of the search, and its mean."""
    is_normal = whole.family == NORMAL
    whole = _simplest(whole).applied_to(whole)
    splits = _splits(whole, _FOLDS if is_normal else _FEW_FOLDS)
    spec = _estimable(whole, splits[0].origin)
    recipe, rows = choose_mean(whole, spec, _sampled(spec, rng), splits, steps)
    options = _options_for(whole, {}, recipe)
    refused: list[str] = []
    if is_normal:
        spec = _estimable(recipe.applied_to(whole), splits[0].origin)
        scorer = NoiseScorer(spec, Horizon(steps, _splits(whole, _FEW_FOLDS), spec.used))
        options["errors"], more, refused = choose_noise(scorer, gaussian)
        rows += more
    first, last = whole.panel.timeline.index[[splits[0].origin, whole.design.periods[-1]]]
    scored = f"{labels.show(first)} to {labels.show(last)}"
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
    return replace(whole, panel=whole.panel.with_original(drawn))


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
