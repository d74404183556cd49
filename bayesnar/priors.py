"""Prior distributions, for the ``priors=`` dict of `NAR.sample` and `NAR.to_pymc`.

The dict's keys are names of parameters. Any that it leaves out keeps its weak default prior, which
is scaled to the data.

Examples
--------
>>> import bayesnar as bn
>>> network = bn.Network.banded(4, 1)
>>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
>>> model = bn.NAR(y, network)
>>> chosen = {"a": bn.priors.Normal(0.5, 0.2), "rho": bn.priors.Uniform(-0.5, 0.5)}
>>> posterior = model.sample(500, priors=chosen, sampler="gibbs", seed=1, progress=False)
>>> posterior.priors["a"]
'Normal(mu=0.5, sigma=0.2)'
"""

from bayesnar.parts.distributions import (
    LKJ,
    Flat,
    Gamma,
    HalfNormal,
    Hierarchical,
    LogNormal,
    MatrixT,
    Normal,
    Uniform,
)

__all__ = [
    "LKJ",
    "Flat",
    "Gamma",
    "HalfNormal",
    "Hierarchical",
    "LogNormal",
    "MatrixT",
    "Normal",
    "Uniform",
]
