"""Agreement between halves of real panels, for every kind of interval."""

from typing import Any

import numpy as np
import pandas as pd

import bayesnar as bn
from benchmarks import panels
from benchmarks.common import publish

METHODS = {
    "asymptotic": "Model",
    "sandwich": "Sandwich",
    "hac": "HAC",
    "bootstrap": "Residual bootstrap",
    "posterior": "Posterior",
    "jackknife": "Jackknife",
    "block_bootstrap": "Block bootstrap",
    "adjusted_posterior": "Adjusted posterior",
}
RUN: dict[str, Any] = {"seed": 1, "n_jobs": -1}


def slopes(model: bn.NAR, methods: Any = METHODS, splits: int = 11, **run: Any) -> pd.DataFrame:
    """Return `Agreement.details` for a and b, with the mean of the two halves' half-widths."""
    found = bn.agreement(model, methods=list(methods), splits=splits, **RUN | run).details()
    found = found[found.index.get_level_values("parameter").str.match(r"[ab]\[")]
    return found.assign(reach=found[["first_half_width", "second_half_width"]].mean(axis=1))


def figures(model: bn.NAR) -> dict[str, pd.Series]:
    """Return each table's row for one panel."""
    own = slopes(model)
    shared = slopes(model.replace(pooling={"a": "shared", "b": "shared"}))

    def share(details: pd.DataFrame) -> pd.Series:
        return details.agrees.groupby("method").mean()

    width = own.loc["odd against even"].reach.groupby("method").mean()
    return {
        "odd-even": share(own.loc["odd against even"]),
        "widths": width / width["sandwich"],
        "all-splits": share(own.drop("first against second")),
        "shared": share(shared.drop("first against second", errors="ignore")),
        "first-second": share(own.loc["first against second"]),
    }


def verdict(model: bn.NAR) -> dict[str, Any]:
    """Return what `calibrate` recommends, and what the other checks find."""
    fit = model.fit()
    calibration = bn.calibrate(fit, n=100, **RUN)
    chosen = calibration.recommendation().methods
    table = calibration.summary()
    return {
        "Periods × nodes": "{} × {}".format(*model.y.shape),
        "Constancy, p": fit.constancy().p_value,
        "Simulation": calibration.scheme,
        "Sandwich for a": "passes" if table.covers["a", "sandwich"] else "turned down",
        **{f"Recommended for {block}": chosen[block] or "none" for block in "ab"},
    }


def main() -> None:
    """Tabulate every panel that is long enough to halve."""
    rows = {}
    verdicts = {}
    for name in panels.names():
        model = panels.load(name)
        try:
            rows[name] = figures(model)
        except bn.InputError as error:
            print(f"{name} is left out. {error}")
            continue
        verdicts[name] = verdict(model)
    tables = {
        title: pd.DataFrame({name: row[title] for name, row in rows.items()})
        .T.reindex(columns=list(METHODS))
        .rename(columns=METHODS)
        for title in next(iter(rows.values()))
    }
    for title, table in (tables | {"verdicts": pd.DataFrame(verdicts).T}).items():
        digits = 2 if title in ("widths", "shared") else 3
        table = table.rename_axis("Panel").reset_index().replace({None: np.nan})
        if panels.folders():
            publish("real", title, table, digits)
        else:  # The manual's tables have more panels than the bundled ones.
            print(f"\n{title}\n{table.to_string(index=False)}")
