"""Read series and networks from files, and write tables.

The readers take CSV, TSV, Parquet, Stata and Excel (xlsx) files, also zipped or compressed. Those
of networks also take GeoDa's GAL and GWT files, and GraphML. A reader works out a file's layout.
Where that is ambiguous it warns or refuses, and names the option that settles it.

Examples
--------
>>> import bayesnar as bn
>>> network = bn.Network.banded(4, 1)
>>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
>>> bn.io.write_table(y.to_pandas(), "series.csv")
>>> bn.io.write_table(network.to_frame(), "weights.csv")
>>> model = bn.NAR(bn.io.read_series("series.csv"), bn.io.read_matrix("weights.csv"))
>>> model.y.shape
(200, 4)
"""

from bayesnar.io.networks import read_coordinates, read_edges, read_matrix
from bayesnar.io.series import read_series
from bayesnar.io.writing import write_table

__all__ = ["read_coordinates", "read_edges", "read_matrix", "read_series", "write_table"]
