"""Real panels: the bundled ones, and those in the folder that BAYESNAR_PANELS names.

That folder has one folder for each panel. It holds ``series.csv``, with a time and then a column
for each node (or with a time, a ``node`` and a value), and ``edges.csv``, in which ``source``
influences ``target``, perhaps with a ``weight``. One rule prepares them all.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import bayesnar as bn

_TRENDING = 0.98


def folders() -> dict[str, Path]:
    """Return each outside panel's folder, by name."""
    root = os.environ.get("BAYESNAR_PANELS")
    found = sorted(Path(root).glob("*/series.csv")) if root else []
    return {path.parent.name: path.parent for path in found}


def names() -> list[str]:
    """Return the names that `load` takes."""
    return ["lombardy", "us_income", *folders()]


def load(name: str) -> bn.NAR:
    """Return the default model of one panel, without covariates."""
    if name == "lombardy":
        air = bn.datasets.load("lombardy_air")
        nearest = bn.Network.from_coordinates(air.latitude, air.longitude, k=8)
        return bn.NAR(np.log(air.no2.where(air.no2 > 0)), nearest)
    if name == "us_income":
        us = bn.datasets.load("us_income")
        return bn.NAR(np.log(us.income).diff("time"), us.borders)
    y = _prepared(_series(folders()[name] / "series.csv"))
    return bn.NAR(y, _network(folders()[name] / "edges.csv", list(y)))


def counts(name: str, normalize: bool = True) -> tuple[pd.DataFrame, bn.Network, pd.Series | None]:
    """Return an outside panel as it is, with its network and any exposure from ``nodes.csv``."""
    folder = folders()[name]
    y = _series(folder / "series.csv")
    sizes = folder / "nodes.csv"
    exposure = (
        pd.read_csv(sizes, dtype={"node": str}, index_col=0).iloc[:, 0] if sizes.exists() else None
    )
    return y, _network(folder / "edges.csv", list(y), normalize), exposure


def cigarettes() -> bn.NAR:
    """Return the usual model of that panel: log sales on this year's log real price and income."""
    folder = folders()["cigarettes"]
    wide = pd.read_csv(folder / "series.csv").pivot(index="time", columns="node")
    return bn.NAR(
        np.log(wide.sales),
        _network(folder / "edges.csv", list(wide.sales)),
        exog={"price": np.log(wide.price / wide.cpi), "income": np.log(wide.ndi / wide.cpi)},
        exog_lag=0,
        lags=bn.Lags(network=[0, 1]),
        errors="iid",
        pooling={"a": "shared", "b": "shared"},
    )


def _series(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, index_col=0, dtype={"node": str})
    if "node" in table:
        table = table.set_index("node", append=True).iloc[:, 0].unstack()
    return table.reset_index(drop=True)


def _prepared(y: pd.DataFrame) -> pd.DataFrame:
    """Take log(1 + y) of counts, and differences of series that trend."""
    if ((y >= 0) & (y % 1 == 0) | y.isna()).all(axis=None):
        y = np.log1p(y)
    y = y.loc[:, y.nunique() > 1]
    return y.diff().iloc[1:] if y.corrwith(y.shift()).median() > _TRENDING else y


def _network(path: Path, nodes: list[str], normalize: bool = True) -> bn.Network:
    """Read the edges; those that change over time are added up."""
    edges = pd.read_csv(path, dtype={"source": str, "target": str})
    edges = edges[edges.source.isin(nodes) & edges.target.isin(nodes)]
    edges = edges.assign(weight=edges.get("weight", 1.0))
    edges = edges.groupby(["source", "target"], as_index=False).weight.sum()
    return bn.Network.from_edges(
        edges, weight="weight", directed=True, nodes=nodes, normalize=normalize
    )
