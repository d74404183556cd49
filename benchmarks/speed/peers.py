"""The same jobs done with other libraries, from the user's arrays to standard errors."""

import time
from typing import Any

import numpy as np


def sur(y: Any, weights: Any, exog: Any = None) -> Any:
    """Fit one equation for each node with linearmodels' SUR, by two-step GLS."""
    from linearmodels.system import SUR

    neighbours = y @ weights.T
    equations = {}
    for node in range(y.shape[1]):
        columns = [y[:-1, node], neighbours[:-1, node], np.ones(len(y) - 1)]
        columns += [] if exog is None else list(exog[:-1, node].T)
        equations[f"n{node}"] = (y[1:, node], np.column_stack(columns))
    result = SUR(equations).fit(method="gls", cov_type="unadjusted")
    return result.params.to_numpy(), result.std_errors.to_numpy()


def plain_nuts(y: Any, weights: Any, exog: Any, draws: int, chains: int) -> dict[str, Any]:
    """Sample the model as a PyMC user would write it, with nutpie at its defaults."""
    import nutpie
    import pymc as pm

    start = time.perf_counter()
    nodes, past = y.shape[1], y[:-1]
    with pm.Model() as model:
        a, b = pm.Normal("a", 0, 1, shape=nodes), pm.Normal("b", 0, 1, shape=nodes)
        gamma = pm.Normal("gamma", 0, 2.5 * y.std(), shape=exog.shape[2])
        intercept = pm.Normal("intercept", 0, 2.5 * y.std(), shape=nodes)
        rho, sigma = pm.Uniform("rho", -1, 1), pm.HalfNormal("sigma", 2.5 * y.std())
        root = (np.eye(nodes) - rho * weights) / sigma
        mean = intercept + a * past + b * (past @ weights.T) + pm.math.dot(exog[:-1], gamma)
        pm.MvNormal("y", mu=mean, tau=root.T @ root, observed=y[1:])
    compiled = nutpie.compile_pymc_model(model)
    ready = time.perf_counter()
    trace = nutpie.sample(compiled, draws=draws, chains=chains, seed=1, progress_bar=False)
    end = time.perf_counter()
    names = "a", "b", "gamma", "intercept", "rho", "sigma"
    flat = [trace.posterior[name].values.reshape(chains, draws, -1) for name in names]
    return {"sampling": end - ready, "total": end - start, "draws": np.concatenate(flat, axis=2)}
