"""Run the named benchmarks, or all of them, and write their results into the manual."""

import argparse

import pandas as pd

from benchmarks.common import publish, quiet
from benchmarks.speed import (
    algebra_routes,
    bootstrap_routes,
    calibration,
    counts,
    edges,
    gaps,
    jackknife,
    least_squares,
    likelihood,
    placebos,
    posterior,
    posterior_routes,
    posterior_size,
    reading,
    same_period,
    scale,
)

BENCHMARKS = {
    "least-squares": least_squares.ratios,
    "jackknife": jackknife.ratios,
    "posterior": posterior.ratios,
    "likelihood": likelihood.ratios,
    "scale": scale.ratios,
    "sandwich": scale.sandwich,
    "counts": counts.ratios,
    "growth": scale.growth,
    "posterior-size": posterior_size.growth,
    "posterior-reach": posterior_size.reach,
    "calibration": calibration.ratios,
    "same-period": same_period.ratios,
    "gaps": gaps.ratios,
    "placebos": placebos.ratios,
    "edges": edges.ratios,
    "reading": reading.ratios,
    "archives": reading.archives,
    "fit-routes": lambda: [*algebra_routes.gains(), *bootstrap_routes.gains()],
    "posterior-routes": posterior_routes.gains,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    quiet()
    for name in names:
        if rows := BENCHMARKS[name]():
            publish("speed", name, pd.DataFrame(rows))
