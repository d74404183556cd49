"""The parts that do not go together: refused, or warned of, when a model is built."""

from typing import Any

import numpy as np

from bayesnar.core.dynamics.regressors import Given, Past, Regressors
from bayesnar.data import labels
from bayesnar.exceptions import (
    BayesNARWarning,
    DataWarning,
    InputError,
    NetworkWarning,
    Option,
    Phrase,
)
from bayesnar.families.choices import NORMAL
from bayesnar.families.limits import require_normal
from bayesnar.noise.error_model import ErrorModel
from bayesnar.support.arrays import FloatArray
from bayesnar.terms.mean import Mean

_EFFECTS = Option("time_effects", True)
EXACT_GAPS = Option("gaps", "exact")
_NOTABLE_ATTENUATION = 2
"""The missing share times the root of the observed count, at a bias of about a standard error."""


def refuse_clashes(regressors: Regressors, errors: ErrorModel, time_effects: bool) -> None:
    """Refuse a same-period term, or time effects, beside what leaves them no meaning."""
    if regressors.same_period:
        require_normal(errors.family, "same period")
    if not time_effects:
        return
    require_normal(errors.family, "time effects")
    if errors.has_volatility:
        raise InputError(
            "Volatility cannot go with ",
            _EFFECTS,
            ", which absorb the common shocks that would show it. Use a factor in their place.",
        )
    if errors.size < 3:
        raise InputError(_EFFECTS, " needs at least 3 nodes, since it uses up one in each period.")
    slopes = regressors.each[: len(regressors) - regressors.constant]
    alike = [_name(each, regressors.blocks[k]) for k, each in enumerate(slopes) if _is_alike(each)]
    if alike:
        raise InputError(
            f"{labels.listing(dict.fromkeys(alike))}: the same at all nodes in each period, so ",
            _EFFECTS,
            " already allows for it. Leave one or the other out.",
        )


def refuse_with_edges(mean: Mean, option: Option | str) -> None:
    """Refuse what would tie the nodes' regressions together, if a model learns its edges."""
    if mean.edges is not None:
        raise InputError(
            "bn.Edges cannot go with ",
            option,
            ": the edges are learned by least squares, one node at a time. Leave one or the other "
            "out.",
        )


def is_gaussian(errors: ErrorModel) -> bool:
    """Say whether a whole panel is one Gaussian, as the exact rule for gaps needs."""
    return errors.family == NORMAL and not (errors.has_volatility or errors.tails.parameters)


def require_gaussian(errors: ErrorModel) -> None:
    """Refuse the exact rule for gaps where their distribution has no closed form."""
    if is_gaussian(errors):
        return
    if errors.family != NORMAL:
        obstacle = f"the family {errors.name}"
    else:
        obstacle = "volatility" if errors.has_volatility else "t errors"
    raise InputError(
        EXACT_GAPS,
        f" needs normal errors of constant variance, and cannot go with {obstacle}. Leave one or "
        "the other out.",
    )


def _name(regressor: Past | Given, block: str) -> Any:
    has_no_network = getattr(regressor, "weights", None) is None
    return getattr(regressor, "covariate", block) if has_no_network else block


def _is_alike(regressor: Past | Given) -> bool:
    if isinstance(regressor, Past):
        return regressor.weights is not None and regressor.weights.factors[1] is not None
    highest = np.fmax.reduce(regressor.values, axis=1)
    lowest = np.fmin.reduce(regressor.values, axis=1)
    return not np.any(highest > lowest)


def confounding(regressors: Regressors, errors: ErrorModel) -> list[BayesNARWarning]:
    """Warn if the errors spill over along the very network of a same-period term."""
    error_graph = getattr(getattr(errors, "inner", errors), "graph", None)
    if error_graph is None or "rho" not in errors.free:
        return []
    links = (each.weights.matrix(None) != 0 for each in regressors.same_period.values())
    if all((each != (error_graph.weights != 0)).nnz for each in links):
        return []
    return [
        NetworkWarning(
            "The same-period b and the SAR errors' rho act along the same network, and each makes "
            "neighbours move together. Only the lags and covariates tell them apart, so either can "
            "stand in for the other, and the effects are uncertain. To give all of it to b, use ",
            Option("errors", "diagonal"),
            ".",
        )
    ]


def attenuation(regressors: Regressors, y: FloatArray, errors: ErrorModel) -> list[BayesNARWarning]:
    """Warn if gaps are likely to bias a same-period b by about a standard error, or more.

    The bias grows with the missing share, and the standard error falls with the root of the rest.
    """
    if not regressors.same_period:
        return []
    share = float(np.isnan(y).mean())
    if share * np.sqrt((1 - share) * y.size) < _NOTABLE_ATTENUATION:
        return []
    remedy = Phrase("Check the result on the nodes and periods that have few gaps.")
    if is_gaussian(errors):
        remedy = Phrase("You could remove that bias with ", EXACT_GAPS, ".")
    return [
        DataWarning(
            f"{share:.1%} of the values are missing, which makes the neighbours' average noisy. "
            f"That pulls the same-period b towards zero, by something like {2 / 3 * share:.0%} of "
            "its value, and no interval allows for it. ",
            remedy,
        )
    ]
