"""The PyMC model that `sample` runs: one vector z, and `Density` as its potential.

Compiling the same posterior operation by operation takes PyTensor about a minute for each kind
of model. As a single operation with its own gradient, it needs no compiling.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesnar.arrays import FloatArray
from bayesnar.bayes.density import Density


class _LogDensity(Op):
    """A function from z to its log-density and gradient."""

    def __init__(self, density: Density) -> None:
        self._density = density

    def make_node(self, z: Any) -> Any:
        return Apply(self, [z], [pt.dscalar(), z.type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        value, outputs[1][0] = self._density(inputs[0])
        outputs[0][0] = np.asarray(value)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        return [cotangents[0] * outputs[1]]

    if not hasattr(Op, "pullback"):  # PyTensor 2, under PyMC 5, knows it by this name.
        L_op = pullback


def fast_model(density: Density) -> Any:
    """Return the ``pm.Model``."""
    with pm.Model() as model:
        pm.Potential("log_density", _LogDensity(density)(pm.Flat("z", shape=density.size))[0])
    return model


def value_and_gradient(model: Any) -> Callable[[FloatArray], tuple[float, FloatArray]]:
    """Return a function from z to the model's log-density and gradient, for one chain's use."""
    (z,) = model.value_vars
    logp = model.potentiallogp  # The flat prior adds nothing.
    with pytensor.config.change_flags(cxx=""):
        mode = pytensor.compile.Mode("py", None).including("merge1", "canonicalize")
        function = pytensor.function([z], [logp, pt.grad(logp, z)], mode=mode, trust_input=True)

    def evaluate(point: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = function(point)
        return float(value), gradient

    return evaluate
