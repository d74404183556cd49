"""The public interface as plain data: ``python -m tests.released.surface COMMIT`` freezes it.

Objects are reached as a user reaches them, never by the file that defines them, so that the inside
may move. Never edit the file of an earlier release.
"""

import dataclasses
import inspect
import json
import re
import sys
from contextlib import redirect_stdout, suppress
from io import StringIO
from pathlib import Path

import bayesnar as bn
from bayesnar.cli import main

QUIET = {"seed": 1, "progress": False}
COMMANDS = ("fit", "compare", "demo")


def returned():
    """One of each object that the interface hands to users."""
    network = bn.Network.banded(6, 2)
    process = bn.Process(network, a=0.4, b=0.3, errors=bn.SAR(rho=0.5))
    model = bn.NAR(process.simulate(80, seed=1), network)
    fit = model.fit()
    posterior = model.sample(20, sampler="gibbs", **QUIET)
    comparison = bn.compare(fit=fit, posterior=posterior)
    calibration = bn.calibrate(fit, n=2, methods=["asymptotic"], **QUIET)
    return {
        "network": network,
        "process": process,
        "model": model,
        "fit": fit,
        "bootstrap": fit.bootstrap(5, **QUIET),
        "posterior": posterior,
        "comparison": comparison,
        "explanation": comparison.explain(),
        "calibration": calibration,
        "recommendation": calibration.recommendation(),
        "forecast": fit.forecast(1, draws=5, seed=1),
        "stability": fit.stability(),
        "test": fit.test("b = 0"),
        "derived": fit.average(),
        "predictive": posterior.posterior_predictive(2, seed=1),
        "selection": bn.select_order(model, 1),
        "autocorrelation": bn.autocorrelation(model.y, network),
        "backtest": bn.backtest({"NAR": model}, seed=1),
        "sar": bn.SAR(),
        "factor": bn.Factor(),
        "known": bn.Known([[1.0]]),
    }


def signature(function):
    """Each argument as "name kind" or "name kind default", in order."""
    return [
        f"{each.name} {each.kind.name}"
        + ("" if each.default is each.empty else f" {each.default!r}")
        for each in inspect.signature(function).parameters.values()
    ]


def members(owner):
    """A signature for each public method, and None for each public attribute."""
    names = set(dir(owner)) - set(dir(str if isinstance(owner, str) else Exception))
    if dataclasses.is_dataclass(owner):
        names |= {field.name for field in dataclasses.fields(owner)}
    cls = owner if inspect.isclass(owner) else type(owner)
    return {
        name: signature(getattr(owner, name))
        if inspect.isroutine(getattr(cls, name, None)) and callable(getattr(cls, name))
        else None
        for name in sorted(names)
        if not name.startswith("_")
    }


def flags(command):
    """Each flag in a command's help, with its choices."""
    with redirect_stdout(StringIO()) as text, suppress(SystemExit):
        main([command, "--help"])
    found, options = {}, text.getvalue().split("examples:")[0]
    for flag, choices in re.findall(r"(--[a-z-]+)(?: \{([\w,]+)\})?", options):
        if not flag.endswith("-"):
            found[flag] = sorted({*found.get(flag, []), *filter(None, choices.split(","))})
    return found


def surface():
    """Every public name, with its signature or None; every base class; and every flag."""
    names, bases = {}, {}
    for module in (bn, bn.io, bn.priors, bn.datasets):
        for name in getattr(module, "__all__", ["load"]):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            names[path] = None
            if inspect.isclass(value) and issubclass(value, Exception):
                bases[path] = [base.__name__ for base in value.__mro__[1:]]
            elif callable(value):
                # A result's constructor takes private parts, and was never offered.
                arguments = signature(value)
                names[path] = None if any(each[0] == "_" for each in arguments) else arguments
            if module is bn.priors:
                names |= {f"{path}.{member}": each for member, each in members(value).items()}
    for name, value in returned().items():
        names |= {f"{name}.{member}": each for member, each in members(value).items()}
    return {"names": names, "bases": bases, "flags": {each: flags(each) for each in COMMANDS}}


if __name__ == "__main__":
    from tests.released.program import numbers

    with (Path(__file__).parent / f"{sys.argv[1]}.json").open("x") as file:
        frozen = surface() | {"numbers": numbers()}
        sections = (
            f"{json.dumps(section)}: {{\n"
            + ",\n".join(f" {json.dumps(key)}: {json.dumps(each)}" for key, each in rows.items())
            + "\n}"
            for section, rows in frozen.items()
        )
        file.write("{" + ",\n".join(sections) + "}\n")
