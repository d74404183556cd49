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
    """A distribution whose parameters are numbers. Default ones may hold one for each node."""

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
            low, high = f"{np.min(value):.3g}", f"{np.max(value):.3g}"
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
    """No prior information, for coefficients."""


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    """A normal prior for coefficients, or for a parameter such as rho, cut to its range."""

    mu: Any = 0.0
    sigma: Any = 1.0


@dataclass(frozen=True, repr=False)
class Uniform(Prior):
    """A uniform prior for a parameter with two bounds, such as rho."""

    lower: float
    upper: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower >= self.upper:
            raise InputError(f"Uniform needs lower below upper; got {self}.")


@dataclass(frozen=True, repr=False)
class HalfNormal(Prior):
    """A half-normal prior for a positive parameter."""

    sigma: Any = 1.0


@dataclass(frozen=True, repr=False)
class LogNormal(Prior):
    """A log-normal prior for a positive parameter; `mu` and `sigma` are those of its logarithm."""

    mu: float = 0.0
    sigma: float = 1.0


@dataclass(frozen=True, repr=False)
class Gamma(Prior):
    """A gamma prior, of shape `alpha` and rate `beta`, for a positive parameter."""

    alpha: float
    beta: float


@dataclass(frozen=True, repr=False)
class Hierarchical(Prior):
    """Coefficients drawn from Normal(mean, sd), where both are learned, for each lag.

    Where the model has groups, node-level coefficients have one mean for each group.

    Parameters
    ----------
    mean
        A `Normal` prior for the mean; by default, the block's weak prior.
    sd
        A `HalfNormal` prior for the spread; by default, half as wide as the weak prior.
    """

    mean: Any = None
    sd: Any = None

    def __post_init__(self) -> None:
        if not (isinstance(self.mean, Normal | None) and isinstance(self.sd, HalfNormal | None)):
            raise InputError("Hierarchical takes mean=Normal(...) and sd=HalfNormal(...).")


@dataclass(frozen=True, repr=False)
class MatrixT(Prior):
    """Loadings whose rows are N(0, scale²·Ψ), where Ψ is inverse Wishart, so is learned.

    Each loading is then Student's t with `df` degrees of freedom and scale `scale`/√`df`. The
    prior is the same under every rotation, and does not inflate the factors when N is near T, as
    independent normal loadings do.
    """

    scale: Any
    df: float = 1.0


@dataclass(frozen=True, repr=False)
class LKJ(Prior):
    """The correlations of unstructured errors. `eta` = 1 is uniform; more favours small ones."""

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
