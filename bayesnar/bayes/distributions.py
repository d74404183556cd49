"""Prior distributions as plain values, which PyMC and the Gibbs sampler both read."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from bayesnar.arrays import FloatArray
from bayesnar.data import arguments
from bayesnar.exceptions import InputError


@dataclass(frozen=True, repr=False)
class Prior:
    """A distribution whose parameters are numbers. Default ones may hold one for each node."""

    _positive: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, _ByEntry | Prior | None):
                above = 0 if name in self._positive else None
                checked = arguments.number(value, f"{type(self).__name__}'s {name}", above=above)
                object.__setattr__(self, name, checked)

    def _arguments(self) -> dict[str, Any]:
        """Return the parameters under PyMC's names, as numbers or plain arrays."""
        return {name: np.asarray(value)[()] for name, value in vars(self).items()}

    def _natural(self) -> tuple[Any, Any, Any, Any]:
        """Return the weights of x, x², log x and (log x)² in the log-density."""
        return 0.0, 0.0, 0.0, 0.0

    def _draw(self, rng: np.random.Generator, size: Any) -> FloatArray:
        raise InputError("A flat prior cannot be drawn from. Use priors='weak'.")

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


def natural(prior: Prior) -> tuple[Any, ...]:
    """Return a prior's four weights as plain numbers or arrays."""
    return tuple(np.asarray(w) if np.ndim(w) else float(w) for w in prior._natural())


def log_density(weights: Any, value: Any, log_value: Any = None) -> Any:
    """Return a log-density up to a constant. A positive parameter needs its logarithm too."""
    total = value * (weights[0] + weights[1] * value)
    return total if log_value is None else total + log_value * (weights[2] + weights[3] * log_value)


@dataclass(frozen=True, repr=False)
class Flat(Prior):
    """No prior information, for coefficients."""


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    """A normal prior for coefficients, or for rho, where it is cut to rho's range."""

    mu: Any = 0.0
    sigma: Any = 1.0

    _positive = ("sigma",)

    def _natural(self) -> tuple[Any, Any, Any, Any]:
        return self.mu / self.sigma**2, -0.5 / self.sigma**2, 0.0, 0.0

    def _draw(self, rng: np.random.Generator, size: Any) -> FloatArray:
        return rng.normal(self.mu, self.sigma, size)


@dataclass(frozen=True, repr=False)
class Uniform(Prior):
    """A uniform prior for rho."""

    lower: float
    upper: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower >= self.upper:
            raise InputError(f"Uniform needs lower below upper; got {self}.")

    def _draw(self, rng: np.random.Generator, size: Any) -> FloatArray:
        return rng.uniform(self.lower, self.upper, size)


@dataclass(frozen=True, repr=False)
class HalfNormal(Prior):
    """A half-normal prior for a positive parameter."""

    sigma: Any = 1.0

    _positive = ("sigma",)

    def _natural(self) -> tuple[Any, Any, Any, Any]:
        return 0.0, -0.5 / self.sigma**2, 0.0, 0.0

    def _draw(self, rng: np.random.Generator, size: Any) -> FloatArray:
        return np.abs(rng.normal(0.0, self.sigma, size))


@dataclass(frozen=True, repr=False)
class LogNormal(Prior):
    """A log-normal prior for a positive parameter; `mu` and `sigma` are those of its logarithm."""

    mu: float = 0.0
    sigma: float = 1.0

    _positive = ("sigma",)

    def _natural(self) -> tuple[Any, Any, Any, Any]:
        return 0.0, 0.0, self.mu / self.sigma**2 - 1, -0.5 / self.sigma**2

    def _draw(self, rng: np.random.Generator, size: Any) -> FloatArray:
        return rng.lognormal(self.mu, self.sigma, size)


@dataclass(frozen=True, repr=False)
class Gamma(Prior):
    """A gamma prior, of shape `alpha` and rate `beta`, for a positive parameter."""

    alpha: float
    beta: float

    _positive = ("alpha", "beta")

    def _natural(self) -> tuple[Any, Any, Any, Any]:
        return -self.beta, 0.0, self.alpha - 1, 0.0

    def _draw(self, rng: np.random.Generator, size: Any) -> FloatArray:
        return rng.gamma(self.alpha, 1 / self.beta, size)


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

    _positive = ("scale", "df")

    def _draw(self, rng: np.random.Generator, size: Any) -> FloatArray:
        root = wishart_root(rng, self.df + size[1] - 1, size[1])
        rows = np.linalg.solve(root.T, rng.standard_normal(size[::-1])).T
        return np.asarray(rows * np.reshape(self.scale, (-1, 1)))


@dataclass(frozen=True, repr=False)
class LKJ(Prior):
    """The correlations of unstructured errors. `eta` = 1 is uniform; more favours small ones."""

    eta: float = 2.0

    _positive = ("eta",)

    def _draw(self, rng: np.random.Generator, size: Any) -> FloatArray:
        root = wishart_root(rng, size[0] - 1 + 2 * self.eta, size[0])
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        return root @ root.T


def wishart_root(rng: np.random.Generator, df: float, size: int) -> FloatArray:
    """Return the lower Cholesky factor of a Wishart(df, I) draw, by Bartlett's construction."""
    lower = np.tril(rng.standard_normal((size, size)), -1)
    return np.asarray(lower + np.diag(np.sqrt(rng.chisquare(df - np.arange(size)))))


PRIORS = {
    cls.__name__: cls
    for cls in (Flat, Normal, Uniform, HalfNormal, LogNormal, Gamma, Hierarchical, MatrixT, LKJ)
}


def prior_record(prior: Any) -> Any:
    """Return a user's choice of priors as plain values."""
    if isinstance(prior, Prior):
        return {"distribution": type(prior).__name__} | prior_record(vars(prior))
    return (
        {key: prior_record(each) for key, each in prior.items()}
        if isinstance(prior, dict)
        else prior
    )


def prior_from(record: Any) -> Any:
    """Undo `prior_record`."""
    if not isinstance(record, dict):
        return record
    parts = {key: prior_from(each) for key, each in record.items()}
    return PRIORS[parts.pop("distribution")](**parts) if "distribution" in parts else parts
