"""The diagonal of a matrix over nodes, from its products with a few vectors."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayesnar.core.dynamics.regressors import Regressors
from bayesnar.support.arrays import FloatArray, IntArray

EXACT_NODES = 400
"""Up to this many nodes, a vector for each is affordable."""
_PROBES = 100


@dataclass(frozen=True, eq=False)
class Probes:
    """Node i is shocked by `signs[i]` in the vector numbered `colours[i]`.

    On a small network each node has a vector of its own, and the diagonal is exact. On a large one,
    nodes that lie far apart share one. What they do to one another is then small, and the random
    signs make it cancel in any sum over nodes (Tang and Saad 2012).
    """

    colours: IntArray
    signs: FloatArray

    @classmethod
    def of(cls, regressors: Regressors, nodes: int) -> "Probes":
        """Return those that suit the networks of a model."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        if nodes <= EXACT_NODES:
            return cls(np.arange(nodes), np.ones(nodes))
        mixers = [each.weights for each in regressors.past.values() if each.weights is not None]
        networks = [each.matrix(None) for each in mixers if each.factors[1] is None]
        places = np.arange(nodes)
        if networks:
            places = np.argsort(reverse_cuthill_mckee(sum(networks[1:], networks[0])))
        return cls(places % _PROBES, np.random.default_rng(0).choice([-1.0, 1.0], nodes))

    def batches(self, most: int) -> Iterator[FloatArray]:
        """Yield the vectors as rows, at most so many at a time.

        For the products A v as rows, the diagonal of A is the sum of rows * products over all rows.
        """
        count = int(self.colours.max()) + 1
        for start in range(0, count, most):
            numbers = np.arange(start, min(start + most, count))
            yield np.equal.outer(numbers, self.colours) * self.signs
