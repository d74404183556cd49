"""Names for the array types that every layer uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any
"""A SciPy sparse array in CSR form."""
Matrix: TypeAlias = Any
"""A dense array or a SciPy sparse one."""
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
