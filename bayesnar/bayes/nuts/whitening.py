"""A change of variables under which the coefficients' posterior is nearly standard normal."""

from dataclasses import dataclass

import numpy as np

from bayesnar.bayes.problem import Problem
from bayesnar.core.linalg.cholesky import cholesky, invert, invert_lower
from bayesnar.core.linalg.products import times
from bayesnar.noise.bijectors import Forward
from bayesnar.support.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class _Stage:
    """One prior group, given the earlier ones and with everything later integrated out.

    In the columns of `basis`, the data give the group a diagonal precision `strengths` and the
    linear term `linear` − `coupling` @ earlier. Adding 1/τ² gives its posterior at any τ, so the
    change of variables follows τ, and leaves no funnel at either end.
    """

    span: slice
    basis: FloatArray
    strengths: FloatArray
    linear: FloatArray
    coupling: FloatArray


class Whitening:
    """Maps z to (x, τ): the prior sds, each prior group in turn, and then the rest."""

    def __init__(self, problem: Problem) -> None:
        mode = problem.mode
        prior = problem.coefficients
        first = np.concatenate(
            [np.empty(0, dtype=int), *(each.members for each in prior.prior_groups)]
        )
        self._order = order = np.concatenate([first, np.setdiff1d(np.arange(prior.size), first)])
        self._place = np.argsort(order)
        matrix = mode.matrix[np.ix_(order, order)]
        linear = mode.linear[order]
        extra = prior.group_precision(mode.prior_sds)[order]

        self._stages = []
        start = 0
        for group in prior.prior_groups:
            stop = start + group.members.size
            gain = (
                matrix[start:stop, stop:] @ invert(matrix[stop:, stop:] + np.diag(extra[stop:]))[0]
            )
            reduced = matrix[start:stop, :stop] - gain @ matrix[stop:, :stop]
            strengths, basis = np.linalg.eigh(reduced[:, start:])
            target = basis.T @ (linear[start:stop] - gain @ linear[stop:])
            coupling = basis.T @ reduced[:, :start]
            self._stages.append(
                _Stage(slice(start, stop), basis, np.maximum(strengths, 0.0), target, coupling)
            )
            start = stop
        self._rest = slice(start, prior.size)
        self.root = invert_lower(cholesky(matrix[start:, start:])).T
        self.centre = self.root @ (self.root.T @ linear[start:])
        self._coupling = self.root @ (self.root.T @ matrix[start:, :start])

        self.size = prior.size + len(prior.prior_groups)
        self._log_sds = np.log(mode.prior_sds)
        self._scales = np.array([group.scale for group in prior.prior_groups])
        prior_matrix, self._prior_vector = prior.quadratic
        self._prior_matrix = prior_matrix if prior.raw_intercept else prior_matrix.diagonal().copy()

    def __call__(self, z: FloatArray) -> Forward:
        rest = self._rest
        ordered = np.empty(self._order.size)
        memory = []
        log_sds = self._log_sds + z[rest.stop :] / 2
        prior_sds = np.exp(log_sds)
        density = (log_sds - (prior_sds / self._scales) ** 2 / 2).sum()
        for stage, prior_sd in zip(self._stages, prior_sds, strict=True):
            target = stage.linear - stage.coupling @ ordered[: stage.span.start]
            kept = 1 / (1 + stage.strengths * prior_sd**2)
            shift = target * prior_sd * kept
            noise = z[stage.span] * np.sqrt(kept)
            unit = shift + noise
            # The group's normal density and the Jacobian, between which τ cancels.
            density += (np.log(kept).sum() - unit @ unit) / 2
            ordered[stage.span] = stage.basis @ (prior_sd * unit)
            memory.append((kept, shift, noise))
        ordered[rest] = self.centre + self.root @ z[rest] - self._coupling @ ordered[: rest.start]
        x = ordered[self._place]
        pushed = times(x, self._prior_matrix)

        def back(by_x: FloatArray) -> FloatArray:
            result = np.empty(self.size)
            by_ordered = (by_x + self._prior_vector - pushed)[self._order]
            result[rest] = by_ordered[rest] @ self.root
            by_ordered[: rest.start] -= by_ordered[rest] @ self._coupling
            by_logs = 1 - (prior_sds / self._scales) ** 2
            for number in reversed(range(prior_sds.size)):
                stage = self._stages[number]
                prior_sd = prior_sds[number]
                (kept, shift, noise) = memory[number]
                outer = prior_sd * (by_ordered[stage.span] @ stage.basis)
                by_unit = outer - shift - noise
                result[stage.span] = by_unit * np.sqrt(kept)
                by_ordered[: stage.span.start] -= (by_unit * prior_sd * kept) @ stage.coupling
                slope = shift * (2 * kept - 1) + noise * (kept - 1)
                by_logs[number] += outer @ (shift + noise) + by_unit @ slope + (kept - 1).sum()
            result[rest.stop :] = by_logs / 2
            return result

        return (x, prior_sds), density + x @ (self._prior_vector - pushed / 2), back
