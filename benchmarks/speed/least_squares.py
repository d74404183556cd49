"""Fits and the bootstrap beside linearmodels' SUR, and the time to import."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import bayesnar as bn
from benchmarks.speed import peers
from benchmarks.speed.measure import added_megabytes, by_turns, panel, row


def fit(y: Any, weights: Any, exog: Any, cov: str = "model", **options: Any) -> tuple[Any, Any]:
    """Go from arrays to labelled estimates and standard errors."""
    result = bn.NAR(y, weights, exog=exog, **options).fit(cov=cov)
    return result.params, result.std_errors


def bootstrap(y: Any, weights: Any, exog: Any, n_jobs: int | None = None) -> Any:
    """Go from arrays to the standard errors of 999 replicates."""
    fitted = bn.NAR(y, weights, exog=exog).fit()
    return fitted.bootstrap(999, seed=1, n_jobs=n_jobs, progress=False).std_errors


def import_times(*names: str) -> list[float]:
    """Time each import in a new interpreter, with all bytecode cached, as installing leaves it."""
    with tempfile.TemporaryDirectory() as folder:
        settings = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
        run = partial(subprocess.run, check=True, env=settings)
        jobs = (partial(run, [sys.executable, "-c", f"import {each}"]) for each in names)
        return by_turns(jobs, 7)[0]


def ratios() -> Iterator[dict[str, str]]:
    """Yield one row for each ratio."""
    for nodes in (100, 319):
        y, weights, _ = panel(nodes)
        ours = partial(fit, y, weights, None, errors="unstructured")
        theirs = partial(peers.sur, y, weights.toarray())
        (slow, fast), (expected, found) = by_turns([theirs, ours], 5)
        for own, peer, inflation in zip(found, expected, (1, np.sqrt(400 / 397)), strict=True):
            np.testing.assert_allclose(
                np.column_stack([own.a, own.b, own.intercept]).ravel(),
                peer * inflation,
                rtol=1e-6,
                atol=1e-9,
            )
        yield row(
            f"EGLS, unstructured, N = {nodes}: speed-up",
            f"{fast * 1e3:.1f} ms",
            f"SUR, {slow:.2f} s",
            slow / fast,
        )
    small = added_megabytes(ours)
    large = added_megabytes(theirs)
    yield row(
        "The same: share of the added memory",
        f"{small:.0f} MB",
        f"SUR, {large:.0f} MB",
        small / large,
    )

    y, weights, exog = panel(covariates=10)
    ours = partial(bootstrap, y, weights, exog)
    theirs = partial(peers.sur, y, weights.toarray())
    # After a pause, SUR takes twice as long as it does straight after itself. The quicker counts.
    (*both, fast, alone), (*_, spread) = by_turns([theirs, theirs, ours, partial(ours, 1)], 5)
    slow = min(both)
    asymptotic = fit(y, weights, exog)[1]
    assert all(
        abs((spread[name] / asymptotic[name]).mean() - 1) < 0.05
        for name in asymptotic.keys() - {"rho", "sigma"}
    )
    yield row(
        "999 bootstrap replicates, 10 covariates: time",
        f"{fast:.1f} s",
        f"one SUR fit without covariates, {slow:.2f} s",
        fast / slow,
    )
    yield row("The same, on one core: time", f"{alone:.1f} s", "the same", alone / slow)

    whole, gapped = by_turns((partial(fit, *panel(gaps=gaps)) for gaps in (0.0, 0.03)), 15)[0]
    yield row(
        "A fit with 3% gaps: time",
        f"{gapped * 1e3:.1f} ms",
        f"none, {whole * 1e3:.1f} ms",
        gapped / whole,
    )

    own, base = import_times("bayesnar", "pandas, xarray, scipy.linalg")
    yield row(
        "import bayesnar: time",
        f"{own:.2f} s",
        f"pandas, xarray, scipy.linalg, {base:.2f} s",
        own / base,
    )
