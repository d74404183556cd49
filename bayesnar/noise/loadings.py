"""Factor loadings in a posterior, where the data identify them only up to a rotation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.special import multigammaln

from bayesnar.core.linalg.cholesky import inverse_roots
from bayesnar.core.regression.residual_covariance import DENSE_NODES
from bayesnar.noise.bijectors import Forward, Transform, Triangle
from bayesnar.noise.random_variable import PriorsByName, RandomVariable, Values
from bayesnar.parts.distributions import MatrixT, Prior, by_entry, draw_from, settings, wishart_root
from bayesnar.support.arrays import FloatArray

_CELLS_AT_ONCE = 500_000
_SPARE_DRAWS = 3
_ITERATIONS = 3


class Loadings(RandomVariable):
    """Λ under the prior `MatrixT`."""

    reported = False
    has_transform = True
    stretches_with = "sigma"

    def weak_priors(self, scales: FloatArray) -> PriorsByName:
        return {self.name: MatrixT(by_entry(0.1 * scales))}

    def log_prior(self, priors: PriorsByName, draws: FloatArray) -> FloatArray:
        """Return one log-density for each whole matrix, less a constant."""
        nodes, k = draws.shape[-2:]
        given = settings(priors[self.name])
        standard = draws / np.reshape(given["scale"], (-1, 1))
        gram = np.eye(k) + np.swapaxes(standard, -1, -2) @ standard
        return np.asarray(-(given["df"] + k - 1 + nodes) / 2 * np.linalg.slogdet(gram)[1])

    def variable(self, priors: PriorsByName, values: Values) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        nodes, k = values[self.name].shape
        given = settings(priors[self.name])
        scale = np.broadcast_to(given["scale"], nodes)
        df = given["df"]
        constant = (
            multigammaln((df + k - 1 + nodes) / 2, k)
            - multigammaln((df + k - 1) / 2, k)
            - k * (nodes * np.log(np.pi) / 2 + np.log(scale).sum())
        )

        def logp(value: Any, scale: Any) -> Any:
            standard = value / scale[:, :1]
            lower = pt.linalg.cholesky(np.eye(k) + standard.T @ standard)
            return constant - (df + k - 1 + nodes) * pt.log(pt.diagonal(lower)).sum()

        def random(scale: Any, rng: Any = None, size: Any = None) -> Any:
            return draw_from(MatrixT(by_entry(scale[:, 0]), df), rng, (nodes, k))

        pm.modelcontext(None).add_coord("factor", np.arange(1, k + 1))
        return pm.CustomDist(
            self.name,
            np.outer(scale, np.ones(k)),
            logp=logp,
            random=random,
            support_point=lambda *_: pt.constant(values[self.name]),
            signature="(n,k)->(n,k)",
            dims=("node", "factor"),
        )

    def transform(
        self, priors: PriorsByName, values: Values, std_error: Any, periods: int, ends: Any
    ) -> Transform:
        return _Unrotated(values[self.name], values["sigma"], periods, priors[self.name])


class _Unrotated(Triangle):
    """Loadings whose rotation is fixed in the basis of the mode's, keeping the prior of ΛΛ'.

    In that basis the first k rows are the factors' sizes, and the others turn the factors. The data
    pin down a strong factor's direction as an angle, so those rows are made to grow with its size.
    Otherwise the size could move only as fast as the standard deviation of all the rows below it.
    """

    def __init__(self, centre: FloatArray, sigma: Any, periods: int, prior: Prior) -> None:
        nodes, k = centre.shape
        given = settings(prior)
        scale = np.broadcast_to(given["scale"], nodes)
        left, lengths, _ = np.linalg.svd(centre / scale[:, None], full_matrices=False)
        noise = float(np.sqrt(np.mean((sigma / scale) ** 2) / periods))
        lengths = np.maximum(lengths, noise)
        step = np.full((nodes, k), noise)
        step[:k] += lengths[:, None] / np.sqrt(2 * periods)
        super().__init__(lengths, step)
        chance = (noise * (np.sqrt(periods) + np.sqrt(nodes))) ** 2  # What noise alone could make.
        follows = np.maximum(lengths**2 - chance, 0.0) / (lengths**2 + chance)
        self._stays = np.diag(1 - follows)
        self._follows = (follows / lengths)[:, None]
        # The basis completes `left`. It is k reflections, whose product is I − `_ahead` `_mirrors`.
        packed, sizes = np.linalg.qr(left, mode="raw")
        self._scale = scale[:, None]
        self._mirrors = np.triu(packed, 1) + np.eye(k, nodes)
        self._ahead = np.zeros((nodes, k))
        for j, (mirror, size) in enumerate(zip(self._mirrors, sizes, strict=True)):
            self._ahead[:, j] = size * (mirror - self._ahead @ (self._mirrors @ mirror))
        self._power = given["df"] + k - 1 + nodes
        # The volume of the rotations that are left out (Leung and Drton 2016), and exp's Jacobian.
        self._volume = np.arange(k, 0, -1.0)
        self._identity = np.eye(k)

    def __call__(self, z: FloatArray) -> Forward:
        return self.stretched(z, None)

    def stretched(self, z: FloatArray, by: Any) -> Forward:
        """Multiply each node's row `by` any number. The way back then gives its gradient too."""
        lower, logs = self.build(z)
        k = logs.size
        lower_rows = lower[logs.size :].copy()
        growth = self._stays + self._follows * lower[:k]
        lower[k:] = lower_rows @ growth
        standard = lower - self._ahead @ (self._mirrors @ lower)
        density = self._volume @ logs + len(lower_rows) * np.log(growth.diagonal()).sum()
        if by is not None:
            rows = np.broadcast_to(by, len(lower))[:, None]
            standard = rows * standard
            density = density + k * np.log(rows).sum()
        root = inverse_roots(self._identity + standard.T @ standard)

        def back(gradient: FloatArray) -> Any:
            by_standard = self._scale * gradient - standard @ (self._power * root.T @ root)
            by_lower = by_standard if by is None else rows * by_standard
            by_lower = by_lower - self._mirrors.T @ (self._ahead.T @ by_lower)
            by_growth = lower_rows.T @ by_lower[k:] + self._identity * (
                len(lower_rows) / growth.diagonal()
            )
            by_lower[:k] += self._follows * by_growth
            by_lower[k:] = by_lower[k:] @ growth.T
            by_z = self.backward(lower, by_lower, self._volume)
            if by is None:
                return by_z
            by_rows = ((by_standard * standard).sum(axis=1) + k) / rows[:, 0]
            return by_z, by_rows if np.ndim(by) else by_rows.sum()

        return self._scale * standard, density + self._power * np.log(root.diagonal()).sum(), back


@dataclass(frozen=True, eq=False)
class FactorSums:
    """Sums over time of the errors e and the factors f: e² and e·f by node, and f·f.

    With gaps, `grams` holds each node's f·f over its own periods, and `counts` their number.
    """

    squares: FloatArray
    cross: FloatArray
    gram: FloatArray
    periods: int
    grams: FloatArray | None
    counts: Any

    def times_gram(self, loadings: FloatArray) -> FloatArray:
        """Return each node's sum of f·f'λ."""
        if self.grams is None:
            return loadings @ self.gram
        return np.einsum("nj,njk->nk", loadings, self.grams)

    def left_by(self, loadings: FloatArray) -> FloatArray:
        """Return each node's sum of squares of e − λ'f."""
        terms = (self.times_gram(loadings) - 2 * self.cross) * loadings
        return np.asarray(self.squares + terms @ np.ones(terms.shape[1]))


def sweep(
    loadings: FloatArray,
    variances: FloatArray,
    sums: FactorSums,
    prior: Prior,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Draw the loadings' covariance Ψ, the loadings, and a change of the factors' basis.

    Return the loadings before that change, and after it.
    """
    given = settings(prior)
    nodes, k = loadings.shape
    scale = np.reshape(given["scale"], (-1, 1))
    df = given["df"] + k - 1
    standard = loadings / scale
    root = inverse_roots(np.eye(k) + standard.T @ standard).T @ wishart_root(rng, df + nodes, k)
    inverse_psi = root @ root.T
    white = rng.standard_normal((nodes, k))
    variances = variances[:, None]
    if sums.grams is None:
        # One basis makes every node's posterior precision diagonal.
        strengths, basis, _ = lapack.dsygv(sums.gram, inverse_psi)
        precision = strengths / variances + scale**-2.0
        linear = sums.cross @ basis / variances
        loadings = (linear / precision + white / np.sqrt(precision)) @ basis.T
    else:
        roots = inverse_roots(
            sums.grams / variances[..., None] + inverse_psi / scale[..., None] ** 2
        )
        white += np.einsum("njk,nk->nj", roots, sums.cross / variances)
        loadings = np.einsum("nj,njk->nk", white, roots)

    # Loadings and factors are identified only up to a change of basis, which the draws above
    # explore slowly. This exact draw of it (Liu and Sabatti 2000) removes that.
    basis_change = inverse_roots(sums.gram + inverse_psi).T @ wishart_root(
        rng, df + sums.periods, k
    )
    return loadings, loadings @ np.linalg.inv(basis_change).T


def aligned(draws: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the loadings whose ΛΛ' is nearest to its mean, and the draws, rotated to them.

    The draws are changed in place, and nothing of their size is allocated.
    """
    chains, count, nodes, k = draws.shape
    step = max(1, _CELLS_AT_ONCE // (nodes * k))
    parts = [chain[start : start + step] for chain in draws for start in range(0, count, step)]

    def times_mean(columns: FloatArray) -> FloatArray:
        stacks = (np.swapaxes(part, 1, 2).reshape(-1, nodes) for part in parts)
        return sum(each.T @ (each @ columns) for each in stacks) / (chains * count)  # type: ignore[no-any-return]

    if nodes <= DENSE_NODES:
        basis = np.eye(nodes)
    else:
        # Subspace iteration, from some of the draws. The mean has little outside its k directions.
        basis = np.hstack(list(draws[0, :: -(-count // _SPARE_DRAWS)]))
        for _ in range(_ITERATIONS):
            basis = np.linalg.qr(times_mean(basis))[0]
    values, vectors = np.linalg.eigh(basis.T @ times_mean(basis))
    centre = basis @ vectors[:, ::-1][:, :k] * np.sqrt(np.maximum(values[::-1][:k], 0.0))
    centre = centre * np.where(centre.sum(axis=0) < 0, -1, 1)
    for part in parts:
        left, _, right = np.linalg.svd(np.swapaxes(part, 1, 2) @ centre)  # Procrustes' rotation.
        part[:] = part @ (left @ right)
    return centre, draws
