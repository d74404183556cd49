"""Convergence of the default sampler on both data sets."""

from itertools import product

import pandas as pd
from joblib import Parallel, delayed

from benchmarks.common import lombardy, publish, quiet, us_income

DATA = {
    "Lombardy": lombardy,
    "Lombardy, summer": lambda errors: lombardy(errors).split()["summer"],
    "US income": us_income,
}


def run(name: str, errors: str, priors: str) -> tuple[object, ...]:
    """Sample at the default settings."""
    quiet()
    posterior = DATA[name](errors).sample(priors=priors, seed=1, progress=False)
    table = posterior.convergence()
    sizes = round(table.ess_bulk.min()), round(table.ess_tail.min())
    row = name, errors, priors, table.r_hat.max(), *sizes, posterior.divergences
    print(*row, flush=True)
    return row


def main() -> None:
    """Run every combination of data, errors and priors."""
    cases = product(DATA, ["factor", "sar"], ["weak", "hierarchical"])
    rows = Parallel(-1, batch_size=1)(delayed(run)(*case) for case in cases)
    columns = [
        "Data",
        "Errors",
        "Priors",
        "Largest R-hat",
        "Least bulk ESS",
        "Least tail ESS",
        "Divergences",
    ]
    publish("samplers", "convergence", pd.DataFrame(rows, columns=columns), digits=4)
