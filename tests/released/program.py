"""A user's program, written against the first release. Add to it; never change what it has."""

import numpy as np

import bayesnar as bn


def numbers():
    """Each result's labels and numbers. Those of "posterior" depend on the sampler's draws."""
    us = bn.datasets.load("us_income")
    growth = 100 * np.log(us.income).diff("time")
    shared = {"a": "shared", "b": "shared", "intercept": "shared"}
    states = bn.NAR(growth, us.borders, errors=bn.Factor(1), pooling=shared)

    rng, network = np.random.default_rng(1), bn.Network.banded(4, 1)
    exog = rng.standard_normal((120, 4, 1))
    process = bn.Process(network, a=0.4, b=0.3, gamma=0.5, errors=bn.SAR(rho=0.5))
    y = process.simulate(120, exog=exog, seed=2)
    model = bn.NAR(y.where(rng.random(y.shape) > 0.03), network, exog=exog, pooling={"b": "shared"})
    fit, quiet = model.fit(), {"seed": 3, "progress": False}
    boot = fit.bootstrap(99, **quiet)
    calibration = bn.calibrate(
        fit, n=8, methods=["asymptotic", "sandwich", "bootstrap"], scheme="residual", **quiet
    )
    ends = ["estimate", "std_error", "lower", "upper"]
    tables = {
        "us_income": states.fit().summary(),
        "egls": fit.summary(),
        "ols, sandwich": model.fit("ols", cov="sandwich").summary(0.9),
        "ridge, robust": model.fit(ridge=0.01, cov="robust", iterate=True).summary(),
        "bootstrap": boot.summary(),
        "wild": fit.bootstrap(49, scheme="wild", **quiet).summary(kind="studentized"),
        "average": fit.average().summary(),
        "response": fit.impulse_response(1, source=0, draws=20, seed=4).summary()[["estimate"]],
        "forecast": fit.forecast(1, draws=10, seed=5).mean.to_pandas().T,
        "test": fit.test(["a equal", "b = 0"]).covariance,
        "compare": bn.compare(fit=fit, boot=boot).summary()[["mean_width", "overlap"]],
        "calibrate": calibration.summary()[["coverage", "mean_width"]],
        "order": bn.select_order(model, 2).summary().select_dtypes(float),
        "posterior": model.sample(1500, sampler="gibbs", **quiet).summary()[ends],
    }
    return {
        name: {
            "rows": [str(row) for row in table.index],
            "columns": [str(column) for column in table.columns],
            "values": [[float(f"{value:.9g}") for value in row] for row in table.to_numpy()],
        }
        for name, table in tables.items()
    }
