"""Read series and networks from files, and write tables.

The readers take CSV, TSV, Parquet, Stata and xlsx, also zipped or compressed; those of networks
take GAL, GWT and GraphML too. Each also takes ``encoding=``, ``decimal=`` (``"."`` or ``","``),
``sheet=`` (a workbook's sheet, or an archive's file) and ``missing=`` (the codes for a gap), which
settle what a file leaves ambiguous.

Examples
--------
>>> bn.io.write_table(model.y.to_pandas(), "series.csv")
>>> bn.io.read_series("series.csv").shape
(200, 10)
"""

from bayesnar.io.networks import read_coordinates, read_edges, read_matrix
from bayesnar.io.series import read_series
from bayesnar.io.writing import write_table

__all__ = ["read_coordinates", "read_edges", "read_matrix", "read_series", "write_table"]
