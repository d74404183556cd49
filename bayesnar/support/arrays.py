"""Names for the array types that every layer uses, and a fingerprint of arrays."""

import hashlib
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


def digest(*parts: Any) -> str:
    """Return a short fingerprint of arrays and plain values."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray) and part.dtype.kind in "fiub":
            state.update(np.where(np.isnan(part), np.nan, part + 0.0).tobytes())
        else:
            state.update(repr(part).encode())
    return state.hexdigest()[:32]
