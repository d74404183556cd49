"""The flags that say which model to fit, and the arguments of `NAR` that they stand for."""

import argparse
from typing import Any

import bayesnar as bn
from bayesnar.core.dynamics.links import LINKS
from bayesnar.data.panel.transforms import SCALES
from bayesnar.families.choices import COUNTS
from bayesnar.terms.calendar import CYCLES

_PIECES = "spatial", "factors", "node_variances", "volatility", "tails", "learned"
_SETS = "own_lags", "network_lags", "exog_lags"
_LIKE = dict(zip(_SETS, ("1,2,7", "0,1, where 0 is the same period", "0,1"), strict=True))
_CHOSEN_BY_AUTO = (
    *("lags", *_SETS, "seasonal", "trend", "common", "fading", "neighbours", "time_effects"),
    *("shared", "partial", "no_intercept", "gaps", "errors", *_PIECES),
)


def _numbers(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(each) for each in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a whole number such as 2, or several such as 2,1"
        ) from None


def _transform(text: str) -> str | float:
    try:
        return text if text in [*SCALES, "auto"] else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no number, and none of {', '.join(SCALES)}"
        ) from None


def _season(text: str) -> tuple[str | float, int | None]:
    period, colon, harmonics = text.partition(":")
    try:
        length = period if period in CYCLES else float(period)
        return length, int(harmonics) if colon else None
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a period such as 7 or week, or one with harmonics such as year:2"
        ) from None


def add_parts(parser: argparse.ArgumentParser) -> None:
    """Add the flags of the mean and of the errors."""
    add = parser.add_argument_group("mean").add_argument
    add("--auto", action="store_true", help="choose the lags, terms, pooling and errors")
    add(
        "--transform",
        type=_transform,
        help=f"model {', '.join(SCALES)} or a power such as 0.25; --auto also takes auto",
    )
    add("--horizon", type=int, metavar="STEPS", help="those that --auto is to forecast well")
    add("--lags", type=_numbers, metavar="Q", help="an order, or own,network (default: 1)")
    for name in _SETS:
        add(_flag(name), type=_numbers, metavar="SET", help=f"a set of lags, such as {_LIKE[name]}")
    add("--exog-lag", type=int, default=1, metavar="LAG", help="the covariates' lag (default: 1)")
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add("--seasonal", type=_season, metavar="PERIOD[:HARMONICS]", help="a season", **repeated)
    add("--trend", action="store_true", help="a linear trend")
    add("--common", type=_numbers, metavar="SET", help="these lags of the mean over all nodes")
    add("--fading", type=float, metavar="HALF_LIFE", help="fading means of the past", **repeated)
    add("--neighbours", metavar="COVARIATE", help="its mean over the neighbours", **repeated)
    add("--time-effects", action="store_true", help="a level for each period")
    blocks: dict[str, Any] = {"nargs": "+", "default": [], "metavar": "BLOCK"}
    add("--shared", help="blocks that all nodes share, such as a, b or intercept", **blocks)
    add("--partial", help="blocks whose values by node are pulled towards a shared one", **blocks)
    add("--gaps", choices=["drop", "exact"], help="exact avoids their bias (default: drop)")
    add("--no-intercept", action="store_true", help="leave the intercepts out")

    add = parser.add_argument_group("counts").add_argument
    add("--family", choices=[*COUNTS], help="model the series as counts")
    add("--link", choices=[*LINKS], help="(default: identity)")
    add(
        "--exposure",
        metavar="FILE|COLUMN",
        help="sizes such as the population, by node or by time and node",
    )

    add = parser.add_argument_group("errors: one of --errors, or any of the pieces").add_argument
    add(
        "--errors",
        choices=["iid", "diagonal", "sar", "factor", "unstructured"],
        type=str.lower,
        help="(default: sar)",
    )
    add("--spatial", action="store_true", help="errors spill over to neighbours")
    add("--factors", type=int, metavar="K", help="shocks that all nodes share")
    add("--node-variances", action="store_true", help="each node has its own variance")
    add("--volatility", action="store_true", help="variances follow the size of recent errors")
    add("--tails", choices=["normal", "student"], help="student allows for outliers")
    add("--learned", action="store_true", help="move towards the residuals' own covariance")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _given(given: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    values = {name: getattr(given, name) for name in names}
    return {k: v for k, v in values.items() if v is not None and v is not False and v != []}


def _refuse_together(given: argparse.Namespace, one: str, others: tuple[str, ...]) -> None:
    if _given(given, (one,)) and (clashes := _given(given, others)):
        flags = " and ".join(map(_flag, clashes))
        raise bn.InputError(f"{_flag(one)} already settles {flags}. Give one or the other.")


def model_options(given: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments of `NAR`, or under ``--auto`` those of `auto`."""
    _refuse_together(given, "auto", _CHOSEN_BY_AUTO)
    _refuse_together(given, "lags", _SETS)
    _refuse_together(given, "errors", _PIECES)
    options = {
        name: getattr(given, name)
        for name in ("exog_lag", "transform", "missing", "family", "link")
    }
    if given.auto:
        return options | {"seed": given.seed} | _given(given, ("horizon",))
    if given.horizon is not None or given.transform == "auto":
        raise bn.InputError("--horizon and --transform auto guide a search, so they need --auto.")
    if both := sorted({*given.shared} & {*given.partial}):
        raise bn.InputError(f"--shared and --partial both name {both[0]}. Choose one.")
    sets = {name.removesuffix("_lags"): each for name, each in _given(given, _SETS).items()}
    orders = given.lags or (1,)
    pieces = _given(given, _PIECES)
    return options | {
        "lags": bn.Lags(**sets) if sets else orders[0] if len(orders) == 1 else orders,
        "terms": [
            *(bn.Seasonal(*each) for each in given.seasonal),
            *map(bn.Fading, given.fading),
            *([bn.Trend()] if given.trend else []),
            *map(bn.Neighbours, given.neighbours),
            *([bn.Common(given.common)] if given.common else []),
        ],
        "time_effects": given.time_effects,
        "gaps": given.gaps or "drop",
        "intercept": not given.no_intercept,
        "errors": bn.Errors(**pieces) if pieces else given.errors or "sar",
        "pooling": dict.fromkeys(given.shared, "shared") | dict.fromkeys(given.partial, "partial"),
    }
