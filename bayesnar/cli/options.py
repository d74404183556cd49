"""The command line's arguments."""

import argparse
import os
import re
import shlex
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

import bayesnar as bn
from bayesnar.cli.parts import add_parts
from bayesnar.exceptions import Option

_EXAMPLES = """examples:
  bayesnar fit series.csv --edges edges.csv --lags 2 --format csv
  bayesnar fit long.csv --value no2 --covariates wind rain --coordinates stations.csv --k 5
  bayesnar compare series.csv --matrix weights.xlsx --errors factor --out report.html
  bayesnar forecast series.csv --edges edges.csv --auto --steps 7 --out next.csv
  bayesnar fill series.csv --edges edges.csv --spatial --learned --out filled.csv
  bayesnar demo
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise bn.InputError(f"{message} (see '{self.prog} --help')")


def _ridge(text: str) -> Any:
    try:
        return text if text == "cv" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'cv'") from None


def _blocks(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor 'auto'") from None


def _condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form COLUMN=VALUE")
    return column, value


def as_flag(option: Option) -> str:
    """Write an option that a message recommends as a user of the command would type it."""
    name = option.name
    value = option.value
    flag = f"--{name.replace('_', '-')}"
    if name == "dayfirst":
        return "--dayfirst or --no-dayfirst"
    if name == "pooling" and isinstance(value, dict):
        flag = "--shared"
        value = list(value)
    if flag not in _flags():
        return name if str(option) == name else f"Python's {option}"
    if isinstance(value, dict):
        value = [f"{column}={cell}" for column, cell in value.items()]
    if value == []:
        return f"{flag} without a value"
    if value is None or value is True:
        return flag
    words = value if isinstance(value, list) else [value]
    return " ".join([flag, *(shlex.quote(str(word)) for word in words)])


@cache
def _flags() -> set[str]:
    usage = " ".join(command.format_usage() for command in _parsers()[1:])
    return set(re.findall(r"--[a-z-]+", usage))


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Return the arguments. A mistake in them raises `InputError`."""
    return _parsers()[0].parse_args(list(_with_codes_attached(words)))


def _with_codes_attached(words: Sequence[str]) -> Iterator[str]:
    """Write each code as --missing=CODE: -1e30 is then no flag, and a file's name no code."""
    codes = False
    for word in words:
        if codes and not re.match("--[a-z]|-h$", word) and not os.path.isfile(word):
            yield f"--missing={word}"
        else:
            codes = word == "--missing"
            yield "--missing=" if codes else word


def _add_inputs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("series").add_argument
    add(
        "series",
        metavar="SERIES",
        help="CSV, TSV, Parquet, Stata or xlsx, perhaps zipped; wide, long, or with periods across",
    )
    for name in ("time", "node"):
        description = f"the column of {name}s; repeat it if several make up one"
        add(f"--{name}", action="append", metavar="COLUMN", help=description)
    add("--value", "--y", metavar="COLUMN", help="a long table's column of the series")
    add(
        "--covariates",
        nargs="+",
        action="extend",
        default=[],
        metavar="COLUMN",
        help="a long table's columns of covariates",
    )
    add(
        "--where",
        action="append",
        type=_condition,
        default=[],
        metavar="COLUMN=VALUE",
        help="read only these rows; may be repeated",
    )
    add("--drop-unknown", action="store_true", help="leave out series that the network lacks")
    add(
        "--exog",
        action="append",
        default=[],
        metavar="FILE",
        help="a covariate in a file of its own, named after it; may be repeated",
    )

    group = parser.add_argument_group("network")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add(
        "--edges",
        metavar="FILE",
        help="source, target and perhaps weight or distance; or GAL, GWT or GraphML",
    )
    add(
        "--matrix",
        metavar="FILE",
        help="a square table; row i holds the weights in node i's equation",
    )
    add("--coordinates", metavar="FILE", help="node, latitude and longitude")
    add = group.add_argument
    for name in ("source", "target", "weight", "distance"):
        add(f"--{name}", metavar="COLUMN", help=f"the edges' {name} column")
    add("--edge-time", metavar="COLUMN", help="the edges' periods, for a network that changes")
    add("--directed", action="store_true", help="an edge lets its source influence its target only")
    add("--allow-isolates", action="store_true", help="accept nodes of SERIES that no edge names")
    add("--holds", choices=["weights", "distances"], help="what the matrix holds")
    for name in ("label", "latitude", "longitude"):
        add(f"--{name}", metavar="COLUMN", help=f"the coordinates' {name} column")
    add("--cutoff-km", type=float, metavar="KM", help="link coordinates within this distance")
    add("--k", type=int, help="link each node to its K nearest")

    add = parser.add_argument_group("ambiguous files").add_argument
    add(
        "--dayfirst",
        action=argparse.BooleanOptionalAction,
        help="whether 01/02/2020 is in February",
    )
    add("--timezone", metavar="ZONE", help="the zone of local times, such as Europe/Rome")
    add(
        "--missing",
        nargs="*",
        action="extend",
        metavar="CODE",
        help="codes for a gap, such as -999; without any, says that there are none",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark of every file")
    add("--encoding", metavar="NAME", help="the encoding of every text file, such as cp1250")
    add("--sheet", metavar="NAME", help="the sheet of SERIES, or its file in a zip archive")
    add("--network-sheet", metavar="NAME", help="the sheet of the network's file")

    add_parts(parser)
    add = parser.add_argument_group("estimation").add_argument
    add(
        "--method",
        choices=["ols", "gls", "egls", "ml"],
        default="egls",
        type=str.lower,
        help="ml maximises the likelihood that a posterior has (default: egls)",
    )
    add("--iterate", action="store_true", help="repeat EGLS's two steps until they settle")
    add("--debias", action="store_true", help="remove the bias in a and b that few periods cause")
    add("--ridge", type=_ridge, metavar="X", help="a ridge weight, or cv")
    add(
        "--cov",
        choices=["model", "sandwich", "robust", "hac", "jackknife", "cluster"],
        default="model",
        help="jackknife holds best when the model is wrong (default: model)",
    )
    add(
        "--blocks",
        type=_blocks,
        metavar="G",
        help="blocks of time, or auto (default: 12 for the jackknife, otherwise auto)",
    )
    add(
        "--clusters",
        type=lambda text: int(text) if text.isdigit() else text,
        metavar="node|two-way|G",
        help="those of --cov cluster; G is a number of patches of neighbours (default: node)",
    )
    add("--bandwidth", type=int, metavar="LAG", help="the longest lag of --cov hac")
    add("--prob", type=float, default=0.95, help="the intervals' level (default: 0.95)")
    add("--format", choices=["table", "csv", "json"], help="of the results (default: table)")
    add("--save", metavar="PATH", help="also save the whole result, for bayesnar.load")
    add("--seed", type=int, help="makes the results reproducible")


def _parsers() -> tuple[argparse.ArgumentParser, ...]:
    """Return the program's parser, and then each command's."""
    shared: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = _Parser(
        prog="bayesnar",
        description="Network autoregression with three kinds of interval.",
        **shared,
    )
    parser.add_argument("--version", action="version", version=f"bayesnar {bn.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", **shared
        )

    fit = command("fit", "estimate a model, with asymptotic intervals")
    _add_inputs(fit)
    written = "write the results here; .csv, .json and .xlsx set the format"
    effects = "give the covariates' direct and indirect effects in place of the coefficients"
    fit.add_argument("--effects", action="store_true", help=effects)
    fit.add_argument("--effect-steps", type=int, metavar="H", help="give their path over H steps")
    fit.add_argument("--out", metavar="PATH", help=written)

    compare = command(
        "compare", "compare asymptotic, bootstrap and posterior intervals in an HTML report"
    )
    _add_inputs(compare)
    add = compare.add_argument
    add(
        "--out",
        metavar="PATH",
        default="bayesnar-report.html",
        help="the report (default: %(default)s)",
    )
    add(
        "--replicates",
        type=int,
        default=999,
        metavar="N",
        help="bootstrap replicates (default: 999)",
    )
    add(
        "--scheme",
        choices=["residual", "wild", "parametric", "block"],
        default="residual",
        help="the bootstrap's; block holds best when the model is wrong (default: residual)",
    )
    add(
        "--draws",
        type=int,
        default=1000,
        metavar="N",
        help="draws in each of four chains (default: 1000)",
    )
    add(
        "--sampler",
        choices=["nuts", "gibbs", "auto"],
        default="nuts",
        help="auto takes the fastest for the model (default: nuts)",
    )
    add("--adjusted", action="store_true", help="add the posterior adjusted for a wrong model")
    add("--agreement", action="store_true", help="check each method on two halves of the data")
    add(
        "--calibrate",
        type=int,
        metavar="N",
        help="check on the halves and on N simulated panels, and recommend an interval",
    )
    add("--placebo", type=int, metavar="N", help="add the test against N shuffled networks")

    placebo = command("placebo", "test whether a shuffled network would do as well")
    _add_inputs(placebo)
    add = placebo.add_argument
    add("--what", default="network", metavar="NAME", help="network (the default), or a covariate")
    add("--placebos", type=int, default=199, metavar="N", help="their number (default: 199)")
    add("--out", metavar="PATH", help=written)

    forecast = command("forecast", "forecast the periods after the data, with intervals")
    _add_inputs(forecast)
    add = forecast.add_argument
    add("--steps", type=int, default=1, metavar="H", help="periods ahead (default: 1)")
    add("--draws", type=int, default=2000, metavar="N", help="simulated paths (default: 2000)")
    add("--given", metavar="FILE", help="future values to take as known, with free cells empty")
    add("--above", type=float, metavar="X", help="add the probability of a value above X")
    add("--out", metavar="PATH", help=written)

    fill = command("fill", "fill the gaps in the data, with intervals")
    _add_inputs(fill)
    add = fill.add_argument
    add("--draws", type=int, default=1000, metavar="N", help="draws of each gap (default: 1000)")
    add("--out", metavar="PATH", help=written)

    demo = command("demo", "run the example: does hepatitis A spread between states?")
    demo.add_argument(
        "--out",
        type=Path,
        default=Path("bayesnar-demo"),
        metavar="FOLDER",
        help="(default: %(default)s)",
    )
    return parser, fit, compare, placebo, forecast, fill, demo
