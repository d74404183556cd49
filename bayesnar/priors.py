"""Distributions for the ``priors=`` dict of `NAR.sample` and `NAR.to_pymc`.

Examples
--------
>>> from bayesnar.priors import Hierarchical, Normal, Uniform
>>> chosen = {"a": Normal(0.5, 0.2), "b": Hierarchical(), "rho": Uniform(0, 1)}
>>> posterior = model.sample(2000, priors=chosen, sampler="gibbs", seed=1, progress=False)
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
