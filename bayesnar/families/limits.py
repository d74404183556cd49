"""What only the normal family can do: refused by name under any other."""

from bayesnar.exceptions import InputError, Option, Phrase
from bayesnar.families.base import Family
from bayesnar.families.choices import NORMAL, plural
from bayesnar.families.counts import CountFamily

_LIMITS: dict[str, str] = {
    "transform": Phrase("take no ", Option("transform"), "."),
    "learned groups": "have no sums of squares, so groups cannot be learned from them. Name the "
    "groups, or pool in part.",
    "no intercept": "need an intercept.",
    "same period": "cannot have a network lag of 0: values that depend on one another within a "
    "period have no joint distribution of this form. Use lags from 1 up.",
    "time effects": Phrase(
        "cannot have ", Option("time_effects", True), ". Use bn.Common, or bn.Seasonal."
    ),
    "debias": Phrase("cannot be debiased. Leave ", Option("debias", True), " out."),
    "ridge path": "have no ridge path. Call fit(ridge=) for each weight.",
    "prior sensitivity": "have no prior_sensitivity. Judge a prior by sampling under another one.",
    "factor count": "have no additive errors whose factors could be counted.",
    "decomposition": "are no sum of shocks.",
    "counterfactual": "have no shocks that could stay the same. Compare forecasts under two paths "
    "of exog.",
    "given": Phrase(
        "cannot be forecast with ",
        Option("given"),
        ", which would move them off the values that they can take. Select from the forecast's "
        ".draws.",
    ),
}
_REMEDIES_FOR_COUNTS: dict[str, str] = {
    "transform": Phrase(" See ", Option("link", "log"), "."),
    "no intercept": " It gives the cases that follow no others.",
    "decomposition": " Use components(), which splits their mean.",
}


def require_normal(family: Family, feature: str) -> None:
    """Refuse one of the features above, unless the family is the normal."""
    limit = _LIMITS[feature]
    if family != NORMAL:
        remedy = _REMEDIES_FOR_COUNTS.get(feature, "") if isinstance(family, CountFamily) else ""
        raise InputError(f"{plural(family)} ", limit, remedy)


def refuse_least_squares_option(family: Family, option: Option) -> None:
    """Refuse an option of a fit that only least squares has, unless the family is the normal."""
    if family != NORMAL:
        subject = "counts" if isinstance(family, CountFamily) else plural(family)
        raise InputError(
            option,
            f" is for least squares, and {subject} are fitted by maximum likelihood. Leave it out. "
            "To learn how far to shrink, pool in part.",
        )
