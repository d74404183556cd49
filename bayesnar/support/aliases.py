"""Names for what public functions accept. Editors show them, and complete the choices.

Tables and graphs of other libraries are described by what they can do, so none is imported.
"""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:

    class Axes:
        """Stands for Matplotlib's ``Axes``, since that loads only when a figure is drawn."""


class ArrowTable(Protocol):
    """A table of polars, Arrow or another library that can hand over its columns."""

    def __arrow_c_stream__(self) -> object: ...


class NetworkxGraph(Protocol):
    """Any graph of networkx."""

    def is_directed(self) -> bool: ...

    def is_multigraph(self) -> bool: ...


class PysalGraph(Protocol):
    """A ``Graph`` or a ``W`` of libpysal."""

    @property
    def sparse(self) -> object: ...


_Value = TypeVar("_Value")

Label: TypeAlias = Hashable
"""The name of a node, a period or a column: usually text, a whole number or a date."""
Labels: TypeAlias = Iterable[Label]
"""Several labels, such as a list or a pandas Index."""
Named: TypeAlias = Mapping[str, _Value] | Mapping[int, _Value]
"""A dict whose keys are names or numbers."""
FilePath: TypeAlias = str | os.PathLike[str]
"""A file's or a folder's path."""

Array: TypeAlias = NDArray[np.number | np.bool_] | Sequence[float] | Sequence[Sequence[float]]
"""Numbers without labels: a NumPy array, a list, or a list of rows."""
Tensor: TypeAlias = Any
"""A NumPy array in a fit, and a symbolic PyTensor variable in PyMC's graph. They share no type."""
Vector: TypeAlias = Array | pd.Series | xr.DataArray
"""Numbers along one dimension, with or without labels."""
TableLike: TypeAlias = pd.DataFrame | ArrowTable
"""A table of pandas, polars or Arrow."""
PanelLike: TypeAlias = TableLike | xr.DataArray | Array
"""Series with a row for each period and a column for each node, and NaN for a gap."""
Covariates: TypeAlias = xr.Dataset | Named[PanelLike | pd.Series] | PanelLike
"""Named covariates, each over time, over nodes or over both; or a (time, node, covariate) array."""
ByNode: TypeAlias = float | Vector | pd.DataFrame | Named[float]
"""One number for all nodes, or one value or row for each, matched by label or else by position."""
Grouping: TypeAlias = Labels | pd.Series | xr.DataArray | Named[Label]
"""The group of each node: a list in the nodes' order, or a dict or Series by node."""
MatrixLike: TypeAlias = PanelLike | sparse.sparray | sparse.spmatrix | NetworkxGraph | PysalGraph
"""The weights between all nodes: a square array or table, a sparse matrix, or a graph."""
MissingCodes: TypeAlias = float | str | Sequence[float | str]
"""A code that stands for a gap, such as -999, or a list of such codes."""
Ridge: TypeAlias = float | Mapping[str, float]
"""A ridge weight for all blocks of coefficients, or a dict of weights by block."""

Pooling: TypeAlias = Literal["node", "group", "partial", "shared"]
"""Who shares a coefficient."""
ErrorsName: TypeAlias = Literal["iid", "diagonal", "sar", "factor", "unstructured"]
"""The structures of the errors that a word can name."""
TransformName: TypeAlias = Literal["log", "log1p", "sqrt", "diff", "log_diff"] | float
"""The scales on which a series can be modelled."""
FamilyName: TypeAlias = Literal["normal", "poisson", "negative_binomial"]
"""The distributions of counts."""
LinkName: TypeAlias = Literal["identity", "log"]
"""How the mean of counts follows from the regressors."""
GapRule: TypeAlias = Literal["drop", "exact"]

Estimator: TypeAlias = Literal["ols", "gls", "egls", "ml"]
"""Ordinary, generalised, or estimated generalised least squares; or maximum likelihood."""
CovarianceName: TypeAlias = Literal["model", "sandwich", "robust", "hac", "jackknife", "cluster"]
"""The ways to find a fit's standard errors."""
Scheme: TypeAlias = Literal["residual", "wild", "parametric", "block"]
"""The ways in which a bootstrap makes new data."""
MethodName: TypeAlias = Literal[
    "asymptotic",
    "sandwich",
    "robust",
    "hac",
    "jackknife",
    "cluster",
    "bootstrap",
    "full_bootstrap",
    "block_bootstrap",
    "posterior",
    "adjusted_posterior",
]
"""The intervals that `calibrate` and `agreement` know by name."""
SamplerName: TypeAlias = Literal["nuts", "gibbs", "graph", "auto"]
"""The ways to draw from a posterior."""
PriorsName: TypeAlias = Literal["weak", "flat", "hierarchical"]
"""The priors that a word can name."""
TailsName: TypeAlias = Literal["normal", "student"]
"""Normal errors, or Student's t."""
Restriction: TypeAlias = str | tuple[Label, ...] | Mapping[str, float] | pd.Series | TableLike
"""A hypothesis to test: a shorthand such as ``"b = 0"``, or weights on the rows of a summary."""
Shock: TypeAlias = Literal["unit", "generalized", "orthogonal"]
"""The shocks that an impulse response can follow."""
IntervalKind: TypeAlias = Literal[
    "normal", "t", "basic", "symmetric", "percentile", "studentized", "bias_corrected", "eti", "hdi"
]
"""The kinds of interval: two of a fit, five of a bootstrap, and two of a posterior."""
