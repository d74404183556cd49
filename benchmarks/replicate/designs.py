"""The paper's simulation designs, and one replicate of each through the public interface."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

import bayesnar as bn
from benchmarks.common import quiet

NODES = 100
GAMMA_RUNS = [3, 2, 2, 3]


@dataclass(frozen=True)
class Design:
    """One column of a table. The defaults are the paper's base case."""

    graded: bool = False
    periods: int = 400
    width: int = 5
    phi_width: int = 5
    rho: float = 0.5
    factors: int = 0
    lags: int = 1
    df: int | None = None
    constant_covariates: bool = False

    def truth(self) -> dict[str, Any]:
        """Return a and b of shape (node, lag), and gamma."""
        ones = np.ones((NODES, 1))
        if self.lags == 2:
            # t30 has A = (0.3, 0.3) and B = (0.15, 0.15); t31 has (0.3, 0.15) for both.
            a, b = ([0.3, 0.3], [0.15, 0.15]) if self.graded else ([0.3, 0.15], [0.3, 0.15])
            return {"a": ones * a, "b": ones * b, "gamma": np.full(10, 0.5)}
        if not self.graded:
            return {"a": 0.4 * ones, "b": 0.4 * ones, "gamma": np.full(10, 0.4)}
        a = np.repeat([0.1, 0.2, 0.3, 0.4], 25)[:, None]
        return {"a": a, "b": a[::-1], "gamma": np.repeat([-0.8, -0.4, 0.4, 0.8], GAMMA_RUNS)}


def design_of(table: str, setting: str) -> Design:
    """Return the design of a table's column, as the paper states it."""
    design = Design(
        graded=table in ("t5", "t6", "t7", "t12", "t13", "t14", "t30"),
        lags=2 if table in ("t30", "t31") else 1,
    )
    if "=" not in setting:
        return design
    key, value = setting.split("=")
    name = {
        "T": "periods",
        "BW": "width",
        "BW(Phi)": "phi_width",
        "rho": "rho",
        "k": "factors",
        "DF": "df",
    }[key]
    return replace(design, **{name: float(value) if key == "rho" else int(value)})


band = cache(lambda width: bn.Network.banded(NODES, width))


def simulate(design: Design, rng: np.random.Generator) -> tuple[bn.NAR, Any]:
    """Return a model of a fresh panel, and the errors with the paper's scale matrix as known Σ."""
    quiet()
    total = design.periods + design.lags
    df = design.df
    exog = rng.standard_normal((1 if design.constant_covariates else total, NODES, 10))
    if df:  # The paper's t has unit scale, so a variance of df/(df − 2), in X and in the errors.
        exog /= np.sqrt(rng.chisquare(df, (*exog.shape[:2], 1)) / df)
    exog = np.broadcast_to(exog, (total, NODES, 10))
    sigma = np.sqrt(df / (df - 2)) if df else 1.0
    known = bn.SAR(band(design.phi_width), rho=design.rho, sigma=1.0)
    free = bn.SAR(band(design.phi_width))
    if design.factors:
        known = bn.Factor(loadings=rng.uniform(size=(NODES, design.factors)), sigma=1.0)
        free = bn.Factor(design.factors)
    process = bn.Process(band(design.width), **design.truth(), errors=replace(known, sigma=sigma))
    y = process.simulate(total, exog=exog, df=df, seed=rng)
    return bn.NAR(
        y, band(design.width), exog=exog, lags=design.lags, intercept=False, errors=free
    ), known


def blocks(values: Any) -> list[Any]:
    """Return a Dataset's a for each lag, then b for each lag, then gamma."""
    return [
        *np.moveaxis(values["a"].values, 1, 0),
        *np.moveaxis(values["b"].values, 1, 0),
        values["gamma"].values,
    ]


def true_blocks(design: Design) -> list[Any]:
    """Return the truth in the order of `blocks`."""
    truth = design.truth()
    return [*truth["a"].T, *truth["b"].T, truth["gamma"]]


def interval_figures(result: Any, design: Design, kind: str | None = None) -> Any:
    """Return each block's mean length and coverage, of shape (block, 2)."""
    pairs = zip(blocks(result.interval(kind=kind)), true_blocks(design), strict=True)
    return np.array(
        [
            (np.diff(ends).mean(), np.mean((ends[:, 0] <= true) & (true <= ends[:, 1])))
            for ends, true in pairs
        ]
    )


def coverage(design: Design, rng: np.random.Generator) -> Any:
    """Return figures for OLS, GLS and EGLS; under t errors, for two more with the scale matrix.

    OLS and EGLS estimate Σ. The extra two are OLS with the scale matrix, and EGLS with σ held at
    the scale's 1; GLS always takes the scale matrix.
    """
    model, known = simulate(design, rng)
    given = model.replace(errors=known)
    fits = [model.fit("ols"), given.fit("gls"), model.fit("egls")]
    if design.df:
        fits += [given.fit("ols"), _egls_at_unit_scale(model, fits[2])]
    return np.array([interval_figures(fit, design) for fit in fits])


def _egls_at_unit_scale(model: bn.NAR, egls: bn.Fit) -> bn.Fit:
    return model.replace(errors=replace(model.errors, rho=float(egls.params.rho), sigma=1.0)).fit(
        "gls"
    )


def accuracy(design: Design, rng: np.random.Generator) -> Any:
    """Return EGLS's mean estimate and relative error for each row of an accuracy table."""
    estimates = blocks(simulate(design, rng)[0].fit("egls").params)
    truth = true_blocks(design)
    if design.lags == 1:
        cuts = [4, 4, np.cumsum(GAMMA_RUNS)[:-1]]
        estimates, truth = (
            [part for each, cut in zip(whole, cuts, strict=True) for part in np.split(each, cut)]
            for whole in (estimates, truth)
        )
    return np.array(
        [
            (e.mean(), np.linalg.norm(e - t) / np.linalg.norm(t))
            for e, t in zip(estimates, truth, strict=True)
        ]
    )


def bootstrap(resamples: int, rng: np.random.Generator) -> Any:
    """Return figures by (OLS or EGLS, interval) under t errors with 4 degrees of freedom."""
    design = Design(df=4)
    model, known = simulate(design, rng)
    ols = model.fit("ols")
    egls = model.fit("egls")
    rows = []
    for fit, scaled in (
        (ols, model.replace(errors=known).fit("ols")),
        (egls, _egls_at_unit_scale(model, egls)),
    ):
        boot = fit.bootstrap(resamples, seed=rng, n_jobs=1, progress=False)
        rows.append(
            [
                interval_figures(scaled, design),
                interval_figures(fit, design),
                *(interval_figures(boot, design, kind) for kind in ("percentile", "basic")),
            ]
        )
    return np.array(rows)


def wrong_network(periods: int, rng: np.random.Generator) -> Any:
    """Return coverage and error of OLS with the true W, and with W off by T^(−1/2) and T^(−2/3).

    The paper does not give the perturbation. Here each row gains the whole amount on its
    neighbours, in proportion, which is the direction that biases b most.
    """
    quiet()
    network = bn.Network.banded(10, 1)
    truth = {"a": np.full(10, 0.5), "b": np.tile([0.8, -0.8], 5)}
    y = bn.Process(network, **truth).simulate(periods + 1, seed=rng)
    rows = []
    for size in (0.0, periods**-0.5, periods ** (-2 / 3)):
        used = bn.Network.from_matrix(network.to_sparse() * (1 + size), normalize=False)
        table = bn.NAR(y, used, intercept=False, errors="iid").fit("ols").summary().iloc[:20]
        true = np.concatenate(list(truth.values()))
        covered = (table.lower <= true) & (true <= table.upper)
        rows.append((covered.iloc[10:].mean(), np.linalg.norm(table.estimate - true)))
    return np.array(rows)
