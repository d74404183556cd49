"""The changes that a message may recommend: each only if the model takes it, and lacks it.

Each function returns a clause for `advice`, or None. Its `Option` holds the argument as a user
would pass it, so that a test can follow it.
"""

from contextlib import suppress

from bayesnar.exceptions import InputError, Option, Phrase, joined
from bayesnar.families.choices import NORMAL
from bayesnar.spec.combinations import EXACT_GAPS, is_gaussian, refuse_clashes
from bayesnar.spec.specification import Specification
from bayesnar.terms.calendar import Trend
from bayesnar.terms.common import Common
from bayesnar.terms.mean import LAGS

Remedy = Phrase | None

_CHANGES_OF: dict[str | float | None, str] = {None: "diff", "log": "log_diff"}


def advice(*remedies: Remedy) -> Phrase:
    """Return a sentence, with a space before it, that offers whichever remedies there are."""
    offered = [each for each in remedies if each is not None]
    if not offered:
        return Phrase()
    return Phrase(" You could ", joined(", or ", offered), ".")


def sharing(spec: Specification, blocks: tuple[str, ...] = LAGS) -> Remedy:
    """Let all nodes share those blocks."""
    if spec.groups is not None and spec.groups.learned:
        return None
    apart = [block for block in blocks if block in spec.blocks and spec.pooling[block] != "shared"]
    if not apart:
        return None
    chosen = (block for block in spec.blocks if spec.pooling[block] != spec.mean.pooling[block])
    shared = [*apart, *(block for block in chosen if spec.pooling[block] == "shared")]
    pooling = Option("pooling", dict.fromkeys(shared, "shared"))
    return Phrase(f"share {' and '.join(apart)} with ", pooling)


def differencing(spec: Specification) -> Remedy:
    """Model the changes of y, or of its logarithm."""
    transform = _CHANGES_OF.get(spec.panel.scale.name)
    if spec.family != NORMAL or transform is None:
        return None
    return Phrase("model the changes of y with ", Option("transform", transform))


def trend(spec: Specification) -> Remedy:
    """Add a trend, for a family whose values cannot be differenced."""
    if spec.family == NORMAL or any(isinstance(term, Trend) for term in spec.mean.terms):
        return None
    terms = [*spec.mean.extra, Trend()]
    return Phrase("add ", Option("terms", terms, python="bn.Trend() to the terms"))


def ridge(spec: Specification, has_one: bool) -> Remedy:
    """Shrink a fit's coefficients."""
    if has_one or not spec.penalised:
        return None
    return Phrase("shrink the coefficients with ", Option("ridge"))


def fewer_lags(spec: Specification) -> Remedy:
    """Keep only the first lag."""
    lagged = (each for k, each in spec.regressors.past.items() if spec.regressors.blocks[k] in LAGS)
    if max((each.lag for each in lagged), default=0) < 2:
        return None
    return Phrase("keep one lag with ", Option("lags", 1))


def simpler_errors(spec: Specification) -> Remedy:
    """Take errors that need next to no estimating."""
    if spec.family != NORMAL or spec.structure.name == "iid" or not spec.structure.free:
        return None
    return Phrase("simplify the errors with ", Option("errors", "iid"))


def common_shock(spec: Specification) -> Remedy:
    """Allow for a shock that all nodes feel."""
    if spec.family != NORMAL or spec.mean.time_effects or "loadings" in spec.structure.values:
        return None
    return Phrase("allow for a shock that all nodes share with ", Option("errors", "factor"))


def for_common_movement(spec: Specification, of_lag: bool) -> list[Remedy]:
    """Return the remedies for a network lag, or a covariate, that stands in for such a movement."""
    if spec.mean.time_effects:
        return []
    offered: list[Remedy] = []
    has_common = any(isinstance(term, Common) for term in spec.mean.terms)
    if of_lag and not has_common:
        terms = [*spec.mean.extra, Common()]
        offered.append(Phrase("add ", Option("terms", terms, python="bn.Common() to the terms")))
    elif of_lag and spec.pooling.get(Common().name) == "shared":
        chosen = dict(sorted(spec.pooling.items() - spec.mean.pooling.items()))
        by_node = Option("pooling", chosen | {Common().name: "node"})
        offered.append(Phrase("let each node follow it to its own degree with ", by_node))
    with suppress(InputError):
        refuse_clashes(spec.regressors, spec.structure, time_effects=True)
        if not (spec.groups and spec.groups.learned):
            offered.append(Phrase("give each period a level with ", Option("time_effects", True)))
    return offered


def exact_gaps(spec: Specification) -> Remedy:
    """Integrate the gaps out."""
    if spec.gaps == "exact" or not is_gaussian(spec.structure):
        return None
    return Phrase("integrate the gaps out with ", EXACT_GAPS)


def for_instability(spec: Specification) -> list[Remedy]:
    """Return the remedies for a process that is near a unit root, or beyond one."""
    return [differencing(spec), trend(spec), sharing(spec)]
