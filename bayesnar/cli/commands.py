"""What each command does, and how it reports."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import bayesnar as bn
from bayesnar.cli.demo import run_demo
from bayesnar.cli.inputs import read_model
from bayesnar.cli.options import as_flag, parse
from bayesnar.data import arguments
from bayesnar.exceptions import spelled
from bayesnar.frequentist import common_movement
from bayesnar.io.writing import FORMATS, as_text
from bayesnar.results.display import Prose
from bayesnar.results.saving import Saveable
from bayesnar.support.faces import behind
from bayesnar.support.files import writable
from bayesnar.support.resources import MAX_DRAWS


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Return 0, or 2 after one message if the input is refused."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # What is piped or redirected is a file, and all of the package's files are UTF-8.
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    os.environ.setdefault("MPLBACKEND", "Agg")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, category, *_, **__: _say(
                category.__name__, message
            )
            if not sys.warnoptions:
                warnings.simplefilter("default", bn.BayesNARWarning)
            given = parse(sys.argv[1:] if argv is None else argv)
            commands = {
                "fit": _fit,
                "compare": _compare,
                "forecast": _forecast,
                "fill": _fill,
                "placebo": _placebo,
                "demo": _demo,
            }
            commands[given.command](given)
            sys.stdout.flush()
    except (bn.InputError, bn.MissingExtraError, MemoryError) as error:
        _say("error", error if str(error) else "Out of memory.")
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # As under `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _say(kind: str, message: object) -> None:
    """Print a message, with Python's arguments written as this command's flags."""
    print(f"bayesnar: {kind}: {spelled(message, as_flag)}", file=sys.stderr)


def _demo(given: argparse.Namespace) -> None:
    run_demo(given.out)


def _fit(given: argparse.Namespace) -> None:
    fit = _estimate(given, blocks_used=False)[0]
    for doubt in [*common_movement.findings(behind(fit)), *behind(fit).doubts()]:
        _say("warning", doubt)
    shown = (
        fit.effects(steps=given.effect_steps, seed=given.seed or 0)
        if given.effects or given.effect_steps
        else fit
    )
    _report(given, fit, shown.summary(given.prob))


def _forecast(given: argparse.Namespace) -> None:
    arguments.count(given.steps, "steps")
    arguments.count(given.draws, "draws", 2, MAX_DRAWS)
    fit, later = _estimate(given, blocks_used=False)
    if given.steps <= behind(fit).spec.inputs.exog_lag:
        later["exog"] = None
    if not behind(fit).spec.panel.exposure_changes:
        later["exposure"] = None
    forecast = fit.forecast(given.steps, **later, draws=given.draws, seed=given.seed)
    bounds = forecast.interval(given.prob)
    columns = {"forecast": forecast.mean, "lower": bounds[..., 0], "upper": bounds[..., 1]}
    if given.above is not None:
        columns["exceedance"] = forecast.exceedance(given.above)
    _report(given, fit, pd.DataFrame({name: each.to_series() for name, each in columns.items()}))


def _fill(given: argparse.Namespace) -> None:
    arguments.count(given.draws, "draws", 2, MAX_DRAWS)
    fit = _estimate(given, blocks_used=False)[0]
    filled = fit.fill(draws=given.draws, seed=given.seed)
    bounds = filled.interval(given.prob)
    columns = {
        "value": filled.mean,
        "lower": bounds[..., 0],
        "upper": bounds[..., 1],
        "filled": fit.model.y.isnull().astype(int),
    }
    _report(given, fit, pd.DataFrame({name: each.to_series() for name, each in columns.items()}))


def _placebo(given: argparse.Namespace) -> None:
    arguments.count(given.placebos, "placebos", 2, MAX_DRAWS)
    fit = _estimate(given, blocks_used=False)[0]
    found = bn.placebo(fit, given.what, n=given.placebos, seed=given.seed)
    if given.out or given.format not in (None, "table"):
        _report(given, found, found.summary().assign(p_value=found.p_value))
        return
    if given.save:
        found.save(given.save)
    print(repr(found))


def _report(given: argparse.Namespace, result: Saveable, table: pd.DataFrame) -> None:
    if given.save:
        result.save(given.save)
    if given.out:
        bn.io.write_table(
            table,
            given.out,
            format=given.format or FORMATS.get(Path(given.out).suffix.lower(), "table"),
        )
    else:
        sys.stdout.write(as_text(table, given.format or "table"))


def _compare(given: argparse.Namespace) -> None:
    arguments.count(given.draws, "draws", 4)
    arguments.count(given.replicates, "replicates", 2, MAX_DRAWS)
    if given.calibrate is not None:
        arguments.count(given.calibrate, "calibrate", 2)
    fit = _estimate(given, blocks_used=given.scheme == "block" or given.adjusted)[0]
    boot = fit.bootstrap(
        given.replicates,
        scheme=given.scheme,
        seed=given.seed,
        blocks=given.blocks if given.scheme == "block" else None,
    )
    post = fit.model.sample(
        given.draws,
        ridge=behind(fit).ridge_as_prior(),
        sampler=given.sampler,
        seed=given.seed,
        debias=given.debias if given.method == "ml" else given.debias or None,
    )
    results = {"asymptotic": fit, "bootstrap": boot, "posterior": post}
    if given.adjusted:
        results["adjusted"] = post.adjusted(blocks=given.blocks or "auto")
    comparison = bn.compare(prob=given.prob, **results)
    calibration = None
    halves = None
    if given.calibrate:
        calibration = bn.calibrate(fit, n=given.calibrate, prob=given.prob, seed=given.seed)
    elif given.agreement:
        halves = bn.agreement(fit, prob=given.prob, seed=given.seed)
    placebo = bn.placebo(fit, n=given.placebo, seed=given.seed) if given.placebo else None
    if given.save:
        comparison.save(given.save)
    comparison.to_html(given.out, calibration=calibration, agreement=halves, placebo=placebo)
    sys.stdout.write(as_text(comparison.summary(), given.format or "table"))
    if given.format in (None, "table"):
        explanation = comparison.explain()
        recommendation = None if calibration is None else calibration.recommendation()
        for part in (explanation, halves, placebo, recommendation):
            shown = Prose(spelled(part, as_flag)) if isinstance(part, Prose) else part
            if shown is not None:
                print(f"\n{shown!r}")
    print(f"The report is in {given.out}", file=sys.stderr)


def _estimate(given: argparse.Namespace, blocks_used: bool) -> tuple[bn.Fit, Any]:
    """Check where the results go before any work is done; then read the files, and fit.

    `blocks_used` says that ``--blocks`` serves something besides the fit. The data that
    may run on into a forecast are returned too.
    """
    arguments.probability(given.prob)
    if given.method == "gls":
        raise bn.InputError(
            "GLS needs a known covariance, which only Python can pass. Use --method egls."
        )
    inputs = [given.series, given.edges or given.matrix or given.coordinates, *given.exog]
    inputs += [given.exposure, getattr(given, "given", None)]
    taken = {Path(each).expanduser().resolve() for each in inputs if each}
    for path in filter(None, (given.out, given.save)):
        target = writable(path)
        if target in taken:
            raise bn.InputError(f"{path} is already an input or an output. Name another file.")
        taken.add(target)
    blocks = None if blocks_used and given.cov != "jackknife" else given.blocks
    model, data = read_model(given)
    if model.choice is not None:
        print(repr(model.choice), file=sys.stderr)
    fit = model.fit(
        given.method,
        ridge=given.ridge,
        cov=given.cov,
        iterate=given.iterate,
        blocks=blocks,
        bandwidth=given.bandwidth,
        debias=given.debias,
        clusters=given.clusters,
    )
    for name, fact in behind(fit).spec.understood().items():
        _say(name.lower(), fact)
    return fit, data
