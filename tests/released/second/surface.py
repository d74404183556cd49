"""The objects and the command that the release 1de4357 added, as plain data. Never change it.

The module names and the older objects of that release are in ``../1de4357.json``.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import bayesnar as bn
from tests.released.second.program import QUIET, SHARED, Exchangeable, Step, numbers, panel
from tests.released.surface import flags, members

FROZEN = Path(__file__).with_name("1de4357.json")


def returned():
    """One of each object that the release added."""
    shown = []

    @dataclass(frozen=True)
    class Onlooker(Step):
        def regressors(self, data):
            shown.append(data)
            return super().regressors(data)

    network, y, exog = panel()
    model = bn.NAR(y, network, exog=exog, pooling=SHARED)
    fit = model.fit()
    model.replace(terms=[Onlooker(100)]).fit()
    return {
        "agreement": bn.agreement(fit, methods=["sandwich"], splits=2, **QUIET),
        "rolling": model.rolling(120, step=40),
        "constancy": fit.constancy(19),
        "choice": bn.auto(y, network).choice,
        "summary_table": bn.summary_table({"fit": fit}),
        "effects": fit.effects(draws=5),
        "inputs": shown[0],
        "parameter": bn.Parameter("x"),
        "past": bn.Past(1),
        "given": bn.Given(y),
        "own_term": Step(1),
        "own_noise": Exchangeable(),
        "errors": bn.Errors(spatial=True),
        "lags": bn.Lags(),
        "seasonal": bn.Seasonal(7),
        "trend": bn.Trend(),
        "common": bn.Common(),
        "fading": bn.Fading(3),
        "neighbours": bn.Neighbours("x"),
    }


def surface():
    """Every public member, with its signature or None, and every flag."""
    names = {
        f"{name}.{member}": each
        for name, value in returned().items()
        for member, each in members(value).items()
    }
    return {"names": names, "flags": {"forecast": flags("forecast")}}


if __name__ == "__main__":
    frozen = surface() | {"numbers": numbers()}
    sections = (
        f"{json.dumps(section)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(each)}" for key, each in rows.items())
        + "\n}"
        for section, rows in frozen.items()
    )
    with FROZEN.open("x") as file:
        file.write("{" + ",\n".join(sections) + "}\n")
