"""From ``errors=`` to the structure that does its mathematics."""

from typing import Any

import pandas as pd

from bayesnar.data import arguments
from bayesnar.data.network.network import Network
from bayesnar.families.base import Family
from bayesnar.families.choices import NORMAL
from bayesnar.noise.base import Noise
from bayesnar.noise.covariance.factor import Factor, FactorErrors
from bayesnar.noise.covariance.generic import DeclaredErrors
from bayesnar.noise.covariance.independent import Independent, IndependentErrors
from bayesnar.noise.covariance.learned import Learned, LearnedErrors
from bayesnar.noise.covariance.sar import SAR, SpatialErrors
from bayesnar.noise.covariance.sar_factor import SpatialFactor, SpatialFactorErrors
from bayesnar.noise.covariance.unstructured import Known, Unstructured, UnstructuredErrors
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.errors import Errors, over_time
from bayesnar.noise.family_errors import FamilyErrors
from bayesnar.noise.garch_t import LayeredErrors
from bayesnar.noise.structure import Structure
from bayesnar.parts.base import Inputs, require_dataclass

NAMED: dict[str, Noise] = {
    "iid": Independent(),
    "diagonal": Independent(node_variances=True),
    "sar": SAR(),
    "factor": Factor(),
    "unstructured": Unstructured(),
}

_FAST: dict[type, type[Structure]] = {
    Independent: IndependentErrors,
    SAR: SpatialErrors,
    Factor: FactorErrors,
    Unstructured: UnstructuredErrors,
    SpatialFactor: SpatialFactorErrors,
    Known: UnstructuredErrors,
}
"""A subclass may have changed the covariance, so only these very classes have fast forms."""


def read_errors(errors: Any, nodes: pd.Index, networks: dict[Any, Network]) -> Structure:
    """Return the structure of a noise, or of its name."""
    if not isinstance(errors, Noise):
        errors = NAMED[
            arguments.choice(errors, "errors, unless it is a Noise such as SAR(),", NAMED)
        ]
    require_dataclass(errors)
    if isinstance(errors, Errors):
        inner = read_errors(errors.between, nodes, networks)
        is_plain = not (over_time(errors) or errors.learned or (errors.factors and errors.spatial))
        return inner if is_plain else LayeredErrors.over(errors, inner)
    if isinstance(errors, Learned):
        return LearnedErrors.towards(read_errors(errors.target, nodes, networks))
    return _FAST.get(type(errors), DeclaredErrors).build(errors, Inputs(nodes, networks))


def read_error_model(
    errors: Any, family: Family, nodes: pd.Index, networks: dict[Any, Network]
) -> ErrorModel:
    """Return how y is distributed about its mean, under a noise and a family."""
    structure = read_errors(errors, nodes, networks)
    return structure if family == NORMAL else FamilyErrors.over(family, structure)
