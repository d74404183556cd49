"""Whether a bounded search of SciPy's has found a minimum."""

from typing import Any

import numpy as np

from bayesnar.support.arrays import FloatArray


def has_converged(found: Any, bounds: FloatArray, tolerance: float) -> bool:
    """Say whether it reports success, or has stopped where the projected gradient is small.

    L-BFGS-B reports a failed line search when it starts at the minimum, or reaches rounding.
    """
    step = np.clip(found.x - found.jac, *bounds.T) - found.x
    return bool(np.isfinite(found.fun) and (found.success or np.abs(step).max() < tolerance))
