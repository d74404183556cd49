"""ArviZ on plain arrays, alike under its versions 0.23 and 1.x."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.bayes.execution import by_entries
from bayesnar.io.inference_data import import_arviz, is_arviz_1
from bayesnar.support.arrays import FloatArray


def _apply(name: str, draws: FloatArray, **options: Any) -> FloatArray:
    """Call an ArviZ function on the (chain, draw, entry) columns that vary; NaN for the others."""
    varies = np.ptp(draws, axis=(0, 1)) > 0
    if not varies.any() or draws.shape[1] < 4:
        return np.full(varies.shape, np.nan)
    # ArviZ takes a column whose range is below 1e-15 for a constant, whatever its units.
    # A power of two rescales without rounding.
    scale = 2.0 ** np.frexp(np.ptp(draws[:, :, varies], axis=(0, 1)))[1]
    data = xr.Dataset({"x": (("chain", "draw", "entry"), draws[:, :, varies] / scale)})
    values = getattr(import_arviz(), name)(data, **options)["x"].transpose(..., "entry").values
    result = np.full((*values.shape[:-1], varies.size), np.nan)
    result[..., varies] = values * scale
    return result


def hdi(draws: FloatArray, prob: float) -> FloatArray:
    """Return the narrowest intervals, of shape (2, entry)."""
    options = {"prob": prob, "method": "nearest"} if is_arviz_1() else {"hdi_prob": prob}
    return by_entries(lambda own: _or_constant(_apply("hdi", own, **options), own), draws)


def equal_tailed(draws: FloatArray, prob: float) -> FloatArray:
    """Return the equal-tailed intervals, of shape (2, entry). ArviZ 0.23 has no function for it."""

    def ends(own: FloatArray) -> FloatArray:
        # Sorting rows that lie together in memory is several times faster than selecting in place.
        ordered = np.sort(own.reshape(-1, own.shape[2]).T.copy())
        below, share = np.divmod(np.array([1 - prob, 1 + prob]) / 2 * (ordered.shape[1] - 1), 1)
        low, high = (ordered.take(below.astype(int) + k, axis=1, mode="clip") for k in (0, 1))
        return np.where(np.isnan(ordered[:, -1]), np.nan, (low + share * (high - low)).T)

    return by_entries(ends, draws)


def _or_constant(bounds: FloatArray, draws: FloatArray) -> FloatArray:
    return np.where(np.isnan(bounds), [draws.min(axis=(0, 1)), draws.max(axis=(0, 1))], bounds)


def stacking(pointwise: pd.DataFrame) -> pd.DataFrame:
    """Rank models by their columns of held-out log predictive densities, with stacking weights."""
    az = import_arviz()
    # Densities of whole cross-sections overflow when exponentiated. A shift by period changes
    # no difference and no weight.
    shifted = pointwise.sub(pointwise.max(axis=1), axis=0).clip(lower=-1e300)
    entries = {}
    for number, (_, column) in enumerate(shifted.items()):
        values = xr.DataArray(column.to_numpy(), dims="time")
        size = len(column)
        total = float(column.sum())
        error = float(np.sqrt(size * column.var(ddof=0)))
        if is_arviz_1():
            from arviz_stats import utils

            # Early releases of arviz-stats have one class for every kind of cross-validation.
            record = getattr(utils, "ELPDDataLOO", partial(utils.ELPDData, kind="loo"))
            entries[f"m{number}"] = record(
                elpd=total,
                se=error,
                p=0.0,
                n_samples=size,
                n_data_points=size,
                scale="log",
                warning=False,
                good_k=0.7,
                elpd_i=values,
                pareto_k=values * 0,
            )
        else:
            names = [
                "elpd_loo",
                "se",
                "p_loo",
                "n_samples",
                "n_data_points",
                "warning",
                "loo_i",
                "scale",
            ]
            entries[f"m{number}"] = az.ELPDData(
                [total, error, 0.0, size, size, False, values, "log"], names
            )
    options = {"round_to": "none"} if is_arviz_1() else {}
    table = az.compare(entries, method="stacking", **options).loc[list(entries)]
    result = {
        "elpd_diff": -np.abs(table["elpd_diff"]),
        "dse": table["dse"],
        "weight": table["weight"],
    }
    return pd.DataFrame(result).astype(float).set_axis(pointwise.columns)
