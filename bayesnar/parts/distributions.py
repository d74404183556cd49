"""Prior distributions as plain values, which PyMC and the Gibbs sampler both read."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from bayesnar.data import arguments
from bayesnar.exceptions import InputError
from bayesnar.support.arrays import FloatArray

WIDTH = 2.5
"""The weak priors' width, in standard deviations of y."""


@dataclass(frozen=True, repr=False)
class Prior:
    """A distribution that says what is believed of a parameter before the data are seen.

    Use one of its kinds in `bayesnar.priors`. Their settings are numbers, though a default prior
    may hold one for each node.

    Examples
    --------
    >>> import bayesnar as bn
    >>> bn.priors.Normal(0.2, 0.15)
    Normal(mu=0.2, sigma=0.15)
    """

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, _ByEntry | Prior | None):
                above = None if name in ("mu", "lower", "upper") else 0
                checked = arguments.number(value, f"{type(self).__name__}'s {name}", above=above)
                object.__setattr__(self, name, checked)

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            if isinstance(value, Prior | None):
                return repr(value)
            low = f"{np.min(value):.3g}"
            high = f"{np.max(value):.3g}"
            return low if low == high else f"{low} to {high}"

        parts = (f"{field.name}={show(getattr(self, field.name))}" for field in fields(self))
        return f"{type(self).__name__}({', '.join(parts)})"


class _ByEntry(np.ndarray):
    """Marks an array that the package made, in the order that it needs. Users give numbers."""


def by_entry(values: Any) -> Any:
    """Return values that a prior will take as they are."""
    return np.asarray(values, dtype=float).view(_ByEntry) if np.ndim(values) else float(values)


def settings(prior: Prior) -> dict[str, Any]:
    """Return a prior's parameters under PyMC's names, as numbers or plain arrays."""
    return {name: np.asarray(value)[()] for name, value in vars(prior).items()}


@dataclass(frozen=True, repr=False)
class Flat(Prior):
    """No prior information about a block of coefficients: the data alone decide.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model, priors = bn.NAR(y, network), {"a": bn.priors.Flat(), "b": bn.priors.Flat()}
    >>> posterior = model.sample(500, priors=priors, sampler="gibbs", seed=1, progress=False)
    >>> posterior.priors["a"]
    'Flat()'
    """


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    """A normal prior for coefficients, or for a parameter such as ``rho``, cut to its range.

    Parameters
    ----------
    mu
        The mean.
    sigma
        The standard deviation.

    Examples
    --------
    The network effect is believed to lie between about −0.1 and 0.5:

    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model, priors = bn.NAR(y, network), {"b": bn.priors.Normal(0.2, 0.15)}
    >>> posterior = model.sample(500, priors=priors, sampler="gibbs", seed=1, progress=False)
    >>> posterior.priors["b"]
    'Normal(mu=0.2, sigma=0.15)'
    """

    mu: float = 0.0
    sigma: float = 1.0


@dataclass(frozen=True, repr=False)
class Uniform(Prior):
    """A uniform prior for a parameter with two bounds, such as ``rho``.

    Parameters
    ----------
    lower, upper
        The least and the greatest value that is possible.

    Examples
    --------
    Neighbours' errors are believed to be positively related:

    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> process = bn.Process(network, a=0.4, b=0.3, errors=bn.SAR(rho=0.5))
    >>> y = process.simulate(200, seed=1)
    >>> model, priors = bn.NAR(y, network), {"rho": bn.priors.Uniform(0, 1)}
    >>> posterior = model.sample(500, priors=priors, sampler="gibbs", seed=1, progress=False)
    >>> posterior.priors["rho"]
    'Uniform(lower=0, upper=1)'
    """

    lower: float
    upper: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower >= self.upper:
            raise InputError(f"Uniform needs lower below upper; got {self}.")


@dataclass(frozen=True, repr=False)
class HalfNormal(Prior):
    """The positive half of a normal distribution about zero, for a parameter such as ``sigma``.

    Parameters
    ----------
    sigma
        The standard deviation of the whole normal. 95% of the prior lies below twice this.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model, priors = bn.NAR(y, network), {"sigma": bn.priors.HalfNormal(2)}
    >>> posterior = model.sample(500, priors=priors, sampler="gibbs", seed=1, progress=False)
    >>> posterior.priors["sigma"]
    'HalfNormal(sigma=2)'
    """

    sigma: float = 1.0


@dataclass(frozen=True, repr=False)
class LogNormal(Prior):
    """A prior for a positive parameter whose logarithm is normal.

    Parameters
    ----------
    mu, sigma
        The mean and the standard deviation of the logarithm.

    Examples
    --------
    The errors' scale is believed to be 1, give or take a factor of about 3:

    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model, priors = bn.NAR(y, network), {"sigma": bn.priors.LogNormal(0, 0.5)}
    >>> posterior = model.sample(500, priors=priors, sampler="gibbs", seed=1, progress=False)
    >>> posterior.priors["sigma"]
    'LogNormal(mu=0, sigma=0.5)'
    """

    mu: float = 0.0
    sigma: float = 1.0


@dataclass(frozen=True, repr=False)
class Gamma(Prior):
    """A gamma prior for a positive parameter. Its mean is `alpha` / `beta`.

    Parameters
    ----------
    alpha
        The shape.
    beta
        The rate, which is one over the scale.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model, priors = bn.NAR(y, network), {"sigma": bn.priors.Gamma(4, 2)}
    >>> posterior = model.sample(500, priors=priors, sampler="gibbs", seed=1, progress=False)
    >>> posterior.priors["sigma"]
    'Gamma(alpha=4, beta=2)'
    """

    alpha: float
    beta: float


@dataclass(frozen=True, repr=False)
class Hierarchical(Prior):
    """A prior that shrinks the nodes' coefficients together, as far as the data suggest.

    The coefficients of each lag come from a normal distribution whose mean and standard deviation
    are both learned. If the model has groups, each group has its own mean.

    Parameters
    ----------
    mean
        A `Normal` prior for the mean; by default, the block's weak prior.
    sd
        A `HalfNormal` prior for the standard deviation; by default, half as wide as the weak prior.

    Examples
    --------
    The nodes' network effects are believed to differ little:

    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y, network)
    >>> priors = {"b": bn.priors.Hierarchical(sd=bn.priors.HalfNormal(0.1))}
    >>> model.prior_predictive(20, priors=priors, seed=1).panels.shape
    (20, 51, 4)
    """

    mean: Normal | None = None
    sd: HalfNormal | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.mean, Normal | None) and isinstance(self.sd, HalfNormal | None)):
            raise InputError("Hierarchical takes mean=Normal(...) and sd=HalfNormal(...).")


@dataclass(frozen=True, repr=False)
class MatrixT(Prior):
    """A prior for the loadings of factor errors: normal, with a covariance that is learned.

    Each row of loadings is normal with covariance scale²·Ψ, where Ψ has an inverse Wishart
    distribution. A single loading is then Student's t with scale `scale`/√`df`. The prior is the
    same under every rotation of the factors. Unlike independent normal loadings, it does not
    inflate the factors when there are about as many nodes as periods.

    Parameters
    ----------
    scale
        The size of the loadings, in y's units.
    df
        The degrees of freedom of that t distribution. Fewer allow larger loadings.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y, network, errors=bn.Factor(1))
    >>> priors = {"loadings": bn.priors.MatrixT(0.5, df=3)}
    >>> model.prior_predictive(20, priors=priors, seed=1).panels.shape
    (20, 51, 4)
    """

    scale: float
    df: float = 1.0


@dataclass(frozen=True, repr=False)
class LKJ(Prior):
    """The prior of Lewandowski, Kurowicka and Joe, for the correlations of unstructured errors.

    Parameters
    ----------
    eta
        At 1, all correlation matrices are equally likely. Larger values favour small correlations.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y, network, errors="unstructured")
    >>> priors = {"correlation": bn.priors.LKJ(4)}
    >>> model.prior_predictive(20, priors=priors, seed=1).panels.shape
    (20, 51, 4)
    """

    eta: float = 2.0


def wishart_root(rng: np.random.Generator, df: float, size: int) -> FloatArray:
    """Return the lower Cholesky factor of a Wishart(df, I) draw, by Bartlett's construction."""
    lower = np.tril(rng.standard_normal((size, size)), -1)
    return np.asarray(lower + np.diag(np.sqrt(rng.chisquare(df - np.arange(size)))))


def natural(prior: Prior) -> tuple[Any, ...]:
    """Return the weights of x, x², log x and (log x)² in a prior's log-density."""
    weights: Any = 0.0, 0.0, 0.0, 0.0
    match prior:
        case Normal(mu, sigma):
            weights = mu / sigma**2, -0.5 / sigma**2, 0.0, 0.0
        case HalfNormal(sigma):
            weights = 0.0, -0.5 / sigma**2, 0.0, 0.0
        case LogNormal(mu, sigma):
            weights = 0.0, 0.0, mu / sigma**2 - 1, -0.5 / sigma**2
        case Gamma(alpha, beta):
            weights = -beta, 0.0, alpha - 1, 0.0
    return tuple(np.asarray(w) if np.ndim(w) else float(w) for w in weights)


def log_density_of(prior: Prior, values: FloatArray) -> FloatArray:
    """Return the log-density of each value, under a prior for single numbers."""
    from scipy import stats

    match prior:
        case Normal(mu, sigma):
            distribution = stats.norm(mu, sigma)
        case Uniform(lower, upper):
            distribution = stats.uniform(lower, upper - lower)
        case HalfNormal(sigma):
            distribution = stats.halfnorm(scale=sigma)
        case LogNormal(mu, sigma):
            distribution = stats.lognorm(sigma, scale=np.exp(mu))
        case Gamma(alpha, beta):
            distribution = stats.gamma(alpha, scale=1 / beta)
        case _:
            return np.zeros(np.shape(values))
    return np.asarray(distribution.logpdf(values))


def draw_from(prior: Prior, rng: np.random.Generator, shape: Any) -> FloatArray:
    """Return one draw of the given shape."""
    match prior:
        case Normal(mu, sigma):
            return rng.normal(mu, sigma, shape)
        case Uniform(lower, upper):
            return rng.uniform(lower, upper, shape)
        case HalfNormal(sigma):
            return np.abs(rng.normal(0.0, sigma, shape))
        case LogNormal(mu, sigma):
            return rng.lognormal(mu, sigma, shape)
        case Gamma(alpha, beta):
            return rng.gamma(alpha, 1 / beta, shape)
        case MatrixT(scale, df):
            root = wishart_root(rng, df + shape[1] - 1, shape[1])
            rows = np.linalg.solve(root.T, rng.standard_normal(shape[::-1])).T
            return np.asarray(rows * np.reshape(scale, (-1, 1)))
        case LKJ(eta):
            root = wishart_root(rng, shape[0] - 1 + 2 * eta, shape[0])
            root /= np.linalg.norm(root, axis=1, keepdims=True)
            return root @ root.T
    raise InputError("A flat prior cannot be drawn from. Use priors='weak'.")


def pymc_variable(name: str, prior: Prior, **options: Any) -> Any:
    """Create a variable with this prior in the open PyMC model."""
    import pymc as pm

    return getattr(pm, type(prior).__name__)(name, **settings(prior), **options)
