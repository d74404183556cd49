"""Convergence of the default sampler on both data sets."""

import time
from itertools import product

import pandas as pd

from benchmarks.common import lombardy, markdown, publish, us_income


def main() -> None:
    """Sample every combination of data, errors and priors at the default settings."""
    data = {
        "US income": us_income,
        "Lombardy, summer": lambda errors: lombardy(errors).split()["summer"],
        "Lombardy": lombardy,
    }
    rows = []
    for name, errors, priors in product(data, ["sar", "factor"], ["weak", "hierarchical"]):
        start = time.perf_counter()
        posterior = data[name](errors).sample(priors=priors, seed=1, progress=False)
        table = posterior.convergence()
        sizes = round(table.ess_bulk.min()), round(table.ess_tail.min())
        seconds = round(time.perf_counter() - start)
        rows.append(
            (name, errors, priors, table.r_hat.max(), *sizes, posterior.divergences, seconds)
        )
        print(
            rows[-1],
            table.r_hat.idxmax(),
            table.ess_bulk.idxmin(),
            posterior.idata.sample_stats["n_steps"].values.mean(),
            flush=True,
        )
    columns = [
        "Data",
        "Errors",
        "Priors",
        "Largest R-hat",
        "Least bulk ESS",
        "Least tail ESS",
        "Divergences",
        "Seconds",
    ]
    publish("sampler-checks.md", "convergence", markdown(pd.DataFrame(rows, columns=columns), 4))
