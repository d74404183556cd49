"""Run every table, and set the results beside the paper's in docs/tables/replication."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import common
from benchmarks.common import with_error
from benchmarks.replicate import designs

PAPER = Path(__file__).parent / "paper"
REPLICATES = 500

_done: dict[str, Any] = {}


def repeat(name: str, *arguments: Any) -> Any:
    """Run each design once, though many cells and several tables share it."""
    if name not in _done:
        _done[name] = common.repeat(name, *arguments)
    return _done[name]


def coverage_tables(count: int) -> dict[str, pd.DataFrame]:
    """Return the tables of length and coverage, and the list of cells that miss the paper's."""
    tables = {}
    misses = []
    cells = 0
    for table, paper in pd.read_csv(PAPER / "coverage.csv").groupby("table", sort=False):
        order = ["A1", "A2", "B1", "B2", "gamma"] if table == "t31" else ["a", "b", "gamma"]
        rows = []
        for cell in paper.itertuples():
            design = designs.design_of(table, cell.setting)
            runs = repeat(f"coverage {design}", partial(designs.coverage, design), count)[
                :, :, order.index(cell.block)
            ]
            own = ["OLS", "GLS", "EGLS"].index(cell.estimator)
            length, covered = runs[:, [3, 1, 4][own] if design.df else own].T
            row = {"Setting": cell.setting, "Block": cell.block, "Estimator": cell.estimator}
            row |= {
                "Length, paper": cell.length,
                "Length": with_error(length, 4),
                "Coverage, paper": cell.coverage,
                "Coverage": with_error(covered),
            }
            if table == "t11":
                estimated = (
                    ["", ""]
                    if own == 1
                    else [with_error(runs[:, own, 0], 4), with_error(runs[:, own, 1])]
                )
                row |= dict(
                    zip(["Length, Σ estimated", "Coverage, Σ estimated"], estimated, strict=True)
                )
            rows.append(row)
            cells += not design.df
            if not design.df and (
                abs(length.mean() - cell.length) > max(0.03 * cell.length, 0.001)
                or abs(covered.mean() - cell.coverage) > 0.015
            ):
                misses.append({"Table": table} | dict(list(row.items())[:7]))
        tables[table] = pd.DataFrame(rows)
    print(f"{cells - len(misses)} of the {cells} cells with normal errors are within both limits.")
    tables["misses"] = pd.DataFrame(misses)
    return tables


def widest_band_table(count: int) -> dict[str, pd.DataFrame]:
    """Return b's figures under other readings of t2's widest band."""
    rows = []
    for reading, width in (
        ("50 on each side", 50),
        ("50 on each side, wrapped around: all nodes linked", 99),
    ):
        design = designs.Design(width=width)
        runs = repeat(f"coverage {design}", partial(designs.coverage, design), count)
        rows.append((reading, *(with_error(runs[:, own, 1, 0], 4) for own in range(3))))
    return {"widest": pd.DataFrame(rows, columns=["Reading", "OLS", "GLS", "EGLS"])}


def accuracy_tables(count: int) -> dict[str, pd.DataFrame]:
    """Return the tables of accuracy, as stated and with covariates held constant."""
    tables = {}
    for table, paper in pd.read_csv(PAPER / "accuracy.csv").groupby("table", sort=False):
        order = list(dict.fromkeys(paper.block))
        rows = []
        for cell in paper.itertuples():
            row = {
                "Setting": cell.setting,
                "Block": cell.block,
                "Mean, paper": cell.mean_estimate,
                "Error, paper": cell.relative_error,
            }
            for name, constant in (("as stated", False), ("constant X", True)):
                design = replace(
                    designs.design_of(table, cell.setting), constant_covariates=constant
                )
                mean, error = repeat(
                    f"accuracy {design}", partial(designs.accuracy, design), count
                )[:, order.index(cell.block)].T
                row |= {f"Mean, {name}": with_error(mean), f"Error, {name}": with_error(error)}
            rows.append(row)
        tables[table] = pd.DataFrame(rows)
    return tables


def bootstrap_table(count: int, resamples: int) -> dict[str, pd.DataFrame]:
    """Return tt11."""
    runs = repeat(f"bootstrap {resamples}", partial(designs.bootstrap, resamples), count, 2)
    paper = pd.read_csv(PAPER / "bootstrap.csv").set_index(["block", "estimator", "interval"])
    rows = []
    intervals = {
        "asymptotic": "asymptotic, scale matrix",
        "estimated": "asymptotic, Σ estimated",
        "percentile": "bootstrap, percentile",
        "basic": "bootstrap, basic",
    }
    for block, estimator, interval in np.ndindex(3, 2, 4):
        key = ["a", "b", "gamma"][block], ["OLS", "EGLS"][estimator], list(intervals)[interval]
        lower, upper, covered = paper.loc[key] if key in paper.index else [np.nan] * 3
        ours = runs[:, estimator, interval, block].T
        rows.append(
            (
                *key[:2],
                intervals[key[2]],
                upper - lower,
                with_error(ours[0], 4),
                covered,
                with_error(ours[1]),
            )
        )
    columns = [
        "Block",
        "Estimator",
        "Interval",
        "Length, paper",
        "Length",
        "Coverage, paper",
        "Coverage",
    ]
    return {"tt11": pd.DataFrame(rows, columns=columns)}


def wrong_network_table(count: int) -> dict[str, pd.DataFrame]:
    """Return the experiment with a misspecified W."""
    rows = []
    for periods in (100, 1000, 10_000, 30_000):
        runs = repeat(f"wrong network {periods}", partial(designs.wrong_network, periods), count)
        row: dict[str, Any] = {"T": periods, "Coverage, true W": with_error(runs[:, 0, 0])}
        for place, rate in ((1, "T^(−1/2)"), (2, "T^(−2/3)")):
            row[f"Coverage lost, {rate}"] = with_error(runs[:, 0, 0] - runs[:, place, 0])
        row |= {
            f"Error, {name}": with_error(runs[:, place, 1])
            for place, name in enumerate(["true W", "T^(−1/2)", "T^(−2/3)"])
        }
        rows.append(row)
    return {"wrong-network": pd.DataFrame(rows)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.replicate", description=__doc__)
    parser.add_argument(
        "--replicates",
        type=int,
        default=REPLICATES,
        help="for each table; only the default is written to the manual",
    )
    count = parser.parse_args().replicates
    for part in (
        coverage_tables,
        widest_band_table,
        accuracy_tables,
        wrong_network_table,
        lambda count: bootstrap_table(max(count // 5, 2), 199),
    ):
        for name, content in part(count).items():
            if count == REPLICATES:
                common.publish("replication", name, content)
            else:
                print(f"\n{name}\n{content.to_string(index=False)}")
