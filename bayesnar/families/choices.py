"""From ``family=`` and ``link=`` to a family, and from a family to what the package needs of it."""

from typing import Any

import numpy as np

from bayesnar.core.dynamics.links import LINKS, Link
from bayesnar.data import arguments
from bayesnar.data.panel.counts import describe_first
from bayesnar.data.panel.panel import Panel
from bayesnar.exceptions import InputError, Option, Phrase
from bayesnar.families.base import Family
from bayesnar.families.counts import CountFamily, NegativeBinomial, Poisson
from bayesnar.families.generic import DeclaredLink
from bayesnar.families.normal import NormalFamily
from bayesnar.parts.base import require_dataclass

NORMAL = NormalFamily()
COUNTS: dict[str, type[CountFamily]] = {each.name: each for each in (Poisson, NegativeBinomial)}


def read_family(family: Any, link: Any, exposure: Any, dispersion: Any = None) -> Family:
    """Return the family that the arguments name, and refuse what only counts can have."""
    if isinstance(family, type) and issubclass(family, Family):
        raise InputError(f"family must be an instance. Write {family.__name__}().")
    if family is not None and not isinstance(family, Family):
        name = arguments.choice(family, "family, unless it is a bn.Family,", [*COUNTS, "normal"])
        if name in COUNTS:
            return COUNTS[name]("identity" if link is None else link, dispersion)
        family = None
    for name, given in (("link", link), ("exposure", exposure), ("dispersion", dispersion)):
        if given is None:
            continue
        remedy = Phrase("Name their ", Option("family"), " too.")
        if name == "exposure":
            remedy = Phrase(remedy, " For a model of rates, give a ", Option("transform"), ".")
        if family is not None:
            remedy = Phrase(f"{title(family)} declares its own link and parameters.")
        raise InputError(Option(name), " is for counts. ", remedy)
    if family is None:
        return NORMAL
    require_dataclass(family)
    return family


def as_arguments(family: Family) -> dict[str, Any]:
    """Return the ``family=`` and ``link=`` that name a family."""
    if isinstance(family, CountFamily):
        return {"family": family.name, "link": family.link}
    return {"family": None if family == NORMAL else family, "link": None}


def link_of(family: Family) -> Link | None:
    """Return the link. The normal family's mean is linear, and needs none."""
    if isinstance(family, CountFamily):
        return LINKS[family.link]
    return None if family == NORMAL else DeclaredLink(family)


def title(family: Family) -> str:
    """Return the family's name in displays."""
    return family.title if isinstance(family, CountFamily) else type(family).__name__


def plural(family: Family) -> str:
    """Return what messages call the response, at the start of a sentence."""
    return "Counts" if isinstance(family, CountFamily) else f"{title(family)} responses"


def refuse_other_values(family: Family, panel: Panel) -> None:
    """Refuse a series with a value that the family does not accept."""
    y = panel.original
    observed = ~np.isnan(y)
    refused = np.zeros(y.shape, dtype=bool)
    refused[observed] = np.logical_not(family.accepts(y[observed]))
    if not refused.any():
        return
    found = describe_first(refused, y, panel.timeline.index, panel.nodes)
    cause = Phrase(f"y has {found}, which the family {title(family)} does not accept")
    if isinstance(family, CountFamily):
        cause = Phrase(
            f"Counts must be whole numbers of at least 0, but y has {found}. For rates, give the "
            "cases as y and the sizes as ",
            Option("exposure"),
        )
    raise InputError(cause, ". Name a code for gaps in ", Option("missing"), ".")
