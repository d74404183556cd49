"""Forecasts that take some future values as given (Waggoner and Zha 1999).

The free cells are gaps among the given ones. Each path is moved by the smoother's mean of what it
lacks, given how far it lies from the given values (Durbin and Koopman 2002). For normal errors and
known coefficients, that is exactly a draw from the conditional distribution.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesnar.core.gaps.smoother import Smoother
from bayesnar.data.panel.transforms import Scale
from bayesnar.exceptions import InputError
from bayesnar.results.simulation.normal_paths import continued, in_parts
from bayesnar.results.simulation.unknown_cells import Stretch
from bayesnar.support.arrays import BoolArray, FloatArray


@dataclass(frozen=True, eq=False)
class Conditions:
    """The `given` values over (step, node), for one unit of exposure, with NaN in the free cells.

    They follow the `ending` of a panel, and tell of its gaps too.
    """

    given: FloatArray
    scale: Scale
    ending: Stretch

    def __post_init__(self) -> None:
        if self.scale.outside(self.given).any():
            raise InputError(
                f"given holds {np.nanmin(self.given):g}, which transform={self.scale.name!r} "
                "cannot take."
            )

    @property
    def cells(self) -> BoolArray:
        """Mark the given cells."""
        return ~np.isnan(self.given)

    def _smoother(self, steps: int) -> Smoother:
        """Return that of the ending and of so many steps."""
        ending = self.ending
        joint = ending.joint
        later = ((0, steps), (0, 0))
        joint = replace(
            joint,
            active=np.pad(joint.active, (0, steps), constant_values=True),
            scales=None if joint.scales is None else np.pad(joint.scales, later, constant_values=1),
            follows_from=len(ending.missing),
        )
        unknown = np.vstack([ending.missing, ~self.cells[:steps]])
        return Smoother(joint, joint.cells(unknown, np.pad(ending.lacking, later)))

    def impose(self, *sets: FloatArray) -> None:
        """Make each (path, step, node) set of transformed values pass through the given ones."""
        steps = np.flatnonzero(self.cells.any(axis=1))[-1] + 1
        smoother = self._smoother(steps)
        for paths in sets:
            for part in in_parts(len(paths), self.given.size + self.ending.missing.size):
                paths[part] += self._moves(smoother, paths[part, :steps]).swapaxes(0, 1)

    def _moves(self, smoother: Smoother, paths: FloatArray) -> FloatArray:
        """Return the (step, path, node) moves of paths that end with the last given value."""
        count, steps, nodes = paths.shape
        joint = smoother.joint
        before = len(self.ending.missing)
        period = joint.first + before
        moves = np.zeros((before + steps, count, nodes))
        moves[before:] = np.nan_to_num(self.scale.forward(self.given[:steps]) - paths).swapaxes(
            0, 1
        )

        def on_model_scale() -> FloatArray:
            return np.diff(moves[before - 1 :], axis=0) if joint.differenced else moves[before:]

        residuals = np.zeros(moves.shape)
        residuals[before:] = joint.dynamics.shocks_behind(on_model_scale(), period)
        moves += smoother.laid_out(smoother.means(residuals.__getitem__, count))
        if steps == len(self.given):
            return moves[before:]
        history = np.concatenate([np.zeros((1, count, nodes)), on_model_scale()])
        rest = np.zeros((len(self.given) - steps, count, nodes))
        later = continued(joint.dynamics, history, moves, rest, period + steps, joint.differenced)
        return np.concatenate([moves[before:], later])

    def covariances(self) -> FloatArray:
        """Return those of the forecast errors, over (step, node, node)."""
        steps, nodes = self.given.shape
        smoother = self._smoother(steps)
        starts = smoother.cells.starts[len(self.ending.missing) :]
        result = np.zeros((steps, nodes, nodes))
        for matrix, first, is_given in zip(result, starts, self.cells, strict=False):
            free = np.flatnonzero(~is_given)
            matrix[np.ix_(free, free)] = smoother.covariance.block(first, first + free.size)
        return result
