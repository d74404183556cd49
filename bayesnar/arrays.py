"""Names for the array types that every layer uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The names say what an array holds. NumPy's stubs cannot follow element types through arithmetic.
FloatArray: TypeAlias = NDArray[Any]
IntArray: TypeAlias = NDArray[Any]
BoolArray: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any
"""A SciPy sparse array in CSR form."""
Matrix: TypeAlias = Any
"""A dense array or a SciPy sparse one."""
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
