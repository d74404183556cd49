"""From a model's options to its checked specification."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from bayesnar.data import arguments
from bayesnar.data.network.matching import all_on_nodes
from bayesnar.data.network.network import Network
from bayesnar.data.panel.panel import Panel, refuse_degenerate
from bayesnar.data.panel.pooling import read_groups, read_pooling
from bayesnar.data.panel.transforms import read_scale
from bayesnar.exceptions import InputError, NetworkWarning, warn
from bayesnar.families.base import Family
from bayesnar.families.choices import NORMAL, link_of, read_family, refuse_other_values
from bayesnar.families.generic import DeclaredLink
from bayesnar.families.limits import require_normal
from bayesnar.noise.choices import read_error_model
from bayesnar.parts.base import is_users_own
from bayesnar.spec.grouping import learn_groups
from bayesnar.spec.specification import Specification
from bayesnar.support.faces import behind
from bayesnar.terms.mean import LAGS, Mean
from bayesnar.terms.windows import refuse_dependence_on_window


def specify(
    panel: Panel,
    networks: dict[Any, Network],
    *,
    lags: Any,
    intercept: Any,
    exog_lag: Any,
    terms: Any,
    time_effects: Any,
    family: Any,
    link: Any,
    transform: Any,
    errors: Any,
    pooling: Any,
    groups: Any,
    gaps: Any,
) -> Specification:
    """Check the options against a panel, and raise the warnings that the model calls for."""
    family = read_family(family, link, panel.exposure if transform is None else None)
    mean = replace(
        Mean.read(lags, intercept, exog_lag, terms, periods=len(panel.y)),
        link=link_of(family),
        time_effects=arguments.flag(time_effects, "time_effects"),
    )
    _check_family(family, panel, transform, groups, mean)
    panel = panel.on_scale(read_scale(transform))
    _refuse_degenerate(panel, family)
    networks = all_on_nodes(networks, panel.nodes)
    networks = {name: _as_given(each, panel) for name, each in networks.items()}
    structure = read_error_model(errors, family, panel.nodes, networks)
    levels = read_pooling(pooling, mean.pooling, groups is not None)
    learned = isinstance(groups, Integral)
    if learned and "group" not in levels.values():
        levels |= dict.fromkeys(LAGS, "group") | (pooling or {})
    given = None
    if groups is not None:
        given = read_groups(np.zeros(len(panel.nodes)) if learned else groups, panel.nodes)
    spec = Specification(
        panel=panel,
        networks=networks,
        mean=mean,
        pooling=levels,
        groups=given,
        structure=structure,
        gaps=arguments.choice(gaps, "gaps", ["drop", "exact"]),
    )
    spec = replace(spec, mean=mean.fitted_to(spec.inputs))
    spec.check()
    for term in filter(is_users_own, spec.mean.extra):
        refuse_dependence_on_window(term, spec.inputs)
    if learned:
        spec = _with_learned_groups(spec, arguments.count(groups, "groups", most=len(panel.nodes)))
    for warning in spec.caveats():
        warn(warning)
    return spec


def _as_given(network: Network, panel: Panel) -> Network:
    """Return a network as a model can use it, and warn if it was learned from these periods."""
    state = behind(network)
    if state.learned_on is None:
        return network
    if panel.timeline.index.isin(state.learned_on).any():
        warn(
            NetworkWarning(
                "This network was learned from some of these very periods. Its edges were chosen "
                "for fitting them, so b looks larger and surer than it is. Use it on other periods."
            )
        )
    if (state.raw.data < 0).any():
        warn(
            NetworkWarning(
                "A given network has no signs, so this one's negative weights count by their size. "
                "To keep the signs, pass it as the candidates of bn.Edges."
            )
        )
    return Network(state._replace(raw=abs(state.raw), normalize=True, learned_on=None))


def _check_family(family: Family, panel: Panel, transform: Any, groups: Any, mean: Mean) -> None:
    if transform is not None:
        require_normal(family, "transform")
    if isinstance(groups, Integral):
        require_normal(family, "learned groups")
    if not mean.intercept:
        require_normal(family, "no intercept")
    refuse_other_values(family, panel)


def _with_learned_groups(spec: Specification, count: int) -> Specification:
    """Return the model with `count` groups learned from its own data."""
    if not spec.dropping.is_plain:
        raise InputError(
            "Groups cannot be learned beside a same-period term or time effects, which tie the "
            "nodes' regressions together. Name the groups, or pool in part."
        )
    if not any(spec.pooling[block] == "group" for block in spec.blocks):
        raise InputError("Groups can be learned only if a block of the model is pooled by group.")
    return replace(spec, groups=learn_groups(spec.dropping, count))


def rebuilt(spec: Specification) -> Specification:
    """Check a model whose data were cut, and learn its groups again from what is left."""
    _refuse_degenerate(spec.panel, spec.family)
    spec.check()
    if spec.groups is None or not spec.groups.learned:
        return spec
    return _with_learned_groups(spec, len(spec.groups.labels))


def _refuse_degenerate(panel: Panel, family: Family) -> None:
    lowest = np.fmin.reduce(panel.y, axis=None)
    highest = np.fmax.reduce(panel.y, axis=None)
    if isinstance(link_of(family), DeclaredLink) and lowest == highest:
        raise InputError(f"Every value of y is {lowest:g}, so there is nothing to estimate.")
    refuse_degenerate(panel, family != NORMAL)
