"""The error structures: one class each, with the interface of `Errors`."""

from bayesnar.core.errors.base import Errors
from bayesnar.core.errors.factor import FactorErrors
from bayesnar.core.errors.independent import IndependentErrors
from bayesnar.core.errors.spatial import SpatialErrors
from bayesnar.core.errors.unstructured import UnstructuredErrors

__all__ = ["Errors", "FactorErrors", "IndependentErrors", "SpatialErrors", "UnstructuredErrors"]
