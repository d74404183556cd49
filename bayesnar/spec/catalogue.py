"""One flat vector of reported numbers, and the labels that give it shape."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.parts.base import Parameter
from bayesnar.support.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Named variables over labelled dimensions, laid end to end in one vector.

    `further` holds coordinates that label no dimension of their own, each with the one it is over.
    """

    variables: Mapping[str, tuple[str, ...]]
    coords: Mapping[str, pd.Index]
    further: Mapping[str, tuple[str, pd.Index]] = field(default_factory=dict)

    @classmethod
    def of(cls, parameters: Iterable[Parameter]) -> "Catalogue":
        """Return the catalogue of declared parameters."""
        declared = list(parameters)
        coords = {dim: index for each in declared for dim, index in each.dims.items()}
        return cls({each.name: tuple(each.dims) for each in declared}, coords)

    def shape(self, name: str) -> tuple[int, ...]:
        """Return a variable's shape."""
        return tuple(len(self.coords[dim]) for dim in self.variables[name])

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where each variable lies in the vector."""
        result = {}
        start = 0
        for name in self.variables:
            stop = start + prod(self.shape(name))
            result[name] = slice(start, stop)
            start = stop
        return result

    @property
    def size(self) -> int:
        """The length of the vector."""
        return max((span.stop for span in self.spans.values()), default=0)

    @cached_property
    def rows(self) -> pd.Index:
        """A name for each entry, such as ``b[Lodi, 1]``."""
        names = [
            f"{name}[{', '.join(map(str, labels))}]" if dims else name
            for name, dims in self.variables.items()
            for labels in product(*(self.coords[dim] for dim in dims))
        ]
        return pd.Index(names, dtype=object, name="parameter")

    def dataset(self, values: FloatArray, **lead: Sequence[Any] | pd.Index) -> xr.Dataset:
        """Label values of shape (..., entry); `lead` labels the leading axes."""
        variables = {
            name: (
                (*lead, *dims),
                values[..., self.spans[name]].reshape(values.shape[:-1] + self.shape(name)).copy(),
            )
            for name, dims in self.variables.items()
        }
        used = {dim for dims in self.variables.values() for dim in dims}
        coords = {dim: index.rename(dim) for dim, index in self.coords.items() if dim in used}
        further = {
            name: (dim, index.to_numpy())
            for name, (dim, index) in self.further.items()
            if dim in used
        }
        return xr.Dataset(variables, lead | coords | further)

    def split(self, values: FloatArray) -> dict[str, FloatArray]:
        """Undo `flatten`."""
        return {name: values[span].reshape(self.shape(name)) for name, span in self.spans.items()}

    def flatten(self, variables: Mapping[Any, Any]) -> FloatArray:
        """Lay arrays of the variables' own shapes end to end."""
        return np.concatenate([np.ravel(variables[name]) for name in self.variables], dtype=float)
