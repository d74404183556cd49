"""The same jobs done with other libraries, from the user's arrays to standard errors."""

from typing import Any

import numpy as np


def sur(y: Any, weights: Any, exog: Any = None) -> Any:
    """Fit one equation for each node with linearmodels' SUR, by two-step GLS."""
    from linearmodels.system import SUR

    neighbours = y @ weights.T
    equations = {}
    for node in range(y.shape[1]):
        columns = [y[:-1, node], neighbours[:-1, node], np.ones(len(y) - 1)]
        columns += [] if exog is None else list(exog[:-1, node].T)
        equations[f"n{node}"] = (y[1:, node], np.column_stack(columns))
    result = SUR(equations).fit(method="gls", cov_type="unadjusted")
    return result.params.to_numpy(), result.std_errors.to_numpy()
