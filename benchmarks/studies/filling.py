"""Hide values of real panels and fill them; then break sensors, and look for the faults."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import bayesnar as bn
from benchmarks import panels
from benchmarks.common import publish

TOPIC = "gaps"
SEEDS = 3
DAYS = 14
BEFORE = 28
FAULTY_SHARE = 0.125
FAULT_ROUNDS = 40
ERRORS = {
    "SAR errors": "sar",
    "learned, towards SAR": bn.Errors(spatial=True, learned=True),
}
Series = tuple[pd.DataFrame, bn.Network, list[bn.Term]]


def series(name: str) -> Series:
    """Return a panel as it is modelled, its network, and its terms."""
    if name == "lombardy":
        air = bn.datasets.load("lombardy_air")
        near = bn.Network.from_coordinates(air.latitude, air.longitude, cutoff_km=60)
        return np.log(air.no2.where(air.no2 > 0)).to_pandas(), near, [bn.Seasonal(7)]
    y, network, _ = panels.counts(name)
    return np.log(y) if name == "danube" else y, network, []


def at_random(shape: tuple[int, int], rng: np.random.Generator) -> Any:
    """Mark a tenth of the cells."""
    return rng.random(shape) < 0.1


def outages(shape: tuple[int, int], rng: np.random.Generator, first: int = 1) -> Any:
    """Mark one run of `DAYS` periods at each node."""
    since = np.arange(shape[0])[:, None] - rng.integers(first, shape[0] - DAYS, shape[1])
    return (since >= 0) & (since < DAYS)


def _fit(y: pd.DataFrame, network: bn.Network, terms: list[bn.Term], **options: Any) -> bn.Fit:
    pooling = {"a": "shared", "b": "shared"}
    return bn.NAR(y, network, terms=terms, pooling=pooling, **options).fit()


def _rows(name: str) -> Iterator[dict[str, str]]:
    y, network, terms = series(name)
    methods = {"linear interpolation": None} | {k: {"errors": v} for k, v in ERRORS.items()}
    methods["the same, exact"] = {"errors": ERRORS["learned, towards SAR"], "gaps": "exact"}
    for method, options in methods.items():
        row = {"Panel": name, "Filled by": method}
        for title, hide in (("10% at random", at_random), ("14-day outages", outages)):
            errors, covered = [], []
            for seed in range(SEEDS):
                hidden = hide(y.shape, np.random.default_rng(seed)) & y.notna().to_numpy()
                truth = y.to_numpy()[hidden]
                if options is None:
                    filled = y.mask(hidden).interpolate(limit_direction="both").to_numpy()
                else:
                    found = _fit(y.mask(hidden), network, terms, **options).fill(seed=seed)
                    filled = found.mean.to_numpy()
                    lower, upper = found.interval(0.9).to_numpy()[hidden].T
                    covered.append(np.mean((lower <= truth) & (truth <= upper)))
                errors.append(np.sqrt(np.mean(np.square(filled[hidden] - truth))))
            row[title] = f"{np.mean(errors):.3f}" + (
                f" ({np.mean(covered):.1%})" if covered else ""
            )
        yield row


def _broken(y: pd.DataFrame, window: Any, fault: str, rng: np.random.Generator) -> pd.DataFrame:
    """Return log values with a fault in each marked cell."""
    faulty = {
        "50% high": y + np.log(1.5),
        "stuck": y.mask(window).ffill(),
        "noisy": y + rng.normal(0, 0.3, y.shape),
    }[fault]
    return y.mask(window & y.notna(), faulty)


def _window_scores(residuals: pd.DataFrame) -> Any:
    """Return each window's mean square and |mean|, standardised on the periods before it."""
    before = residuals.rolling(BEFORE, min_periods=BEFORE // 2)
    centre, variance = before.mean().shift(DAYS), before.var().shift(DAYS)
    mean, squares = (each.rolling(DAYS, DAYS // 2).mean() for each in (residuals, residuals**2))
    mean_square = (squares - 2 * centre * mean + centre**2) / variance
    return np.array([mean_square, (mean - centre).abs() / np.sqrt(variance)])


def _fault_rows() -> Iterator[dict[str, str]]:
    y, network, terms = series("lombardy")
    learned = {"errors": ERRORS["learned, towards SAR"]}
    models = {
        "SAR errors": {},
        "learned": learned,
        "learned, no own lag": learned | {"lags": (0, 1)},
    }
    for method, options in models.items():

        def scores(values: pd.DataFrame, options: Any = options) -> Any:
            fit = _fit(values, network, terms, **options)
            return _window_scores(fit.loo_residuals().to_pandas())

        thresholds = np.nanquantile(scores(y), 0.95, axis=(1, 2))[:, None]
        rows = [{"Model": method, "The window's": each} for each in ("mean square", "mean")]
        for fault in ("50% high", "stuck", "noisy"):
            rng = np.random.default_rng(0)
            found = []
            for _ in range(FAULT_ROUNDS):
                window = outages(y.shape, rng, BEFORE) & (rng.random(y.shape[1]) < FAULTY_SHARE)
                ends = scores(_broken(y, window, fault, rng))[:, window & ~np.roll(window, -1, 0)]
                found.append(ends[:, ~np.isnan(ends[0])] > thresholds)
            for row, share in zip(rows, np.hstack(found).mean(axis=1), strict=True):
                row[fault] = f"{share:.0%}"
        yield from rows


def main() -> None:
    """Write both tables."""
    names = ["lombardy", *(each for each in ("uk_wind", "danube") if each in panels.folders())]
    publish(TOPIC, "filling", pd.DataFrame(row for name in names for row in _rows(name)))
    publish(TOPIC, "faults", pd.DataFrame(_fault_rows()))
