"""Real panels cut into windows: does debiasing help, and do the effects' intervals agree?"""

from typing import Any

import numpy as np
import pandas as pd

import bayesnar as bn
from benchmarks import panels
from benchmarks.common import lombardy, publish
from benchmarks.studies.spillovers import SAME_PERIOD, SHARED, TOPIC

_LENGTH = 25
_MOST_WINDOWS = 20


def windows(model: bn.NAR) -> dict[str, Any]:
    """Return the shared `a` of the whole panel, and its mean over windows of 25 periods."""
    model = model.replace(pooling=SHARED, errors="iid", time_effects=True)
    count = min((len(model.y) - 1) // _LENGTH, _MOST_WINDOWS)
    found = []
    slow = model.replace(terms=[bn.Fading(_LENGTH / 2)])
    for start in np.linspace(0, len(model.y) - _LENGTH - 1, count).astype(int):
        y = model.y[start : start + _LENGTH + 1]
        try:
            fits = [model.replace(y=y).fit(debias=each) for each in (False, True)]
        except bn.InputError:  # Some node never moves in this window.
            continue
        found.append([fit.params.a.item() for fit in fits])
    plain, debiased = np.mean(found, axis=0) if found else (np.nan, np.nan)
    return {
        "Windows": len(found),
        "Windows, plain": plain,
        "Windows, debiased": debiased,
        "Whole panel": model.fit(debias=True).params.a.item(),
        "Whole panel, with a fading mean": slow.fit(debias=True).params.a.item(),
    }


def halves(model: bn.NAR) -> dict[str, Any]:
    """Return the share of effects on which the first and second half agree, for each covariance."""
    middle = len(model.y) // 2
    shares = {}
    cuts = slice(middle + 1), slice(middle, None)
    parts = [model.replace(y=model.y[cut], exog=model.exog.isel(time=cut)) for cut in cuts]
    for cov in ("model", "jackknife"):
        blocks = {"blocks": min(12, middle - 2)} if cov == "jackknife" else {}
        fits = (each.fit(debias=True, cov=cov, **blocks) for each in parts)
        first, second = (each.effects(seed=1).summary() for each in fits)
        # Each half's interval counts on the side that faces the other half.
        rises = second.estimate > first.estimate
        reach = np.hypot(
            np.where(rises, first.upper, first.lower) - first.estimate,
            np.where(rises, second.lower, second.upper) - second.estimate,
        )
        distance = (second.estimate - first.estimate).abs()
        shares[f'cov="{cov}"'] = f"{(distance <= reach).sum()} of {reach.notna().sum()}"
    return shares


def _with_covariates() -> dict[str, bn.NAR]:
    us = bn.datasets.load("us_production")
    inputs = ["highways", "private_capital", "employment"]
    growth = np.log(us[["output", *inputs]]).diff("time")
    options: dict[str, Any] = {"lags": SAME_PERIOD, "pooling": SHARED, "errors": "iid"}
    models = {
        "lombardy": lombardy().replace(exog_lag=0, **options),
        "us_production": bn.NAR(
            growth.output, us.borders, exog=growth[inputs], exog_lag=0, **options
        ),
    }
    if "cigarettes" in panels.names():
        models["cigarettes"] = panels.cigarettes()
    return {name: model.replace(time_effects=True) for name, model in models.items()}


def main() -> None:
    """Run both checks on every panel that suits them."""
    models = {name: panels.load(name) for name in panels.names()}
    rows = [
        {"Panel": name} | windows(each)
        for name, each in models.items()
        if len(each.y) > 3 * _LENGTH
    ]
    publish(TOPIC, "windows", pd.DataFrame(rows).dropna(), digits=2)
    rows = [{"Panel": name} | halves(each) for name, each in _with_covariates().items()]
    publish(TOPIC, "halves", pd.DataFrame(rows))
