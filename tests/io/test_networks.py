"""Networks in every format come back with the weights that were written."""

from contextlib import nullcontext

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesnar as bn
from bayesnar.io import read_edges, read_matrix
from tests.towns import EDGES, NAMES, written

pytestmark = pytest.mark.filterwarnings("error::bayesnar.BayesNARWarning")

GRAPH = nx.from_pandas_edgelist(EDGES)
LINKS = nx.to_pandas_adjacency(GRAPH, NAMES, dtype=int)
ONE_WAY = pd.crosstab(EDGES.target, EDGES.source).loc[NAMES, NAMES]
PLACES = np.array([0.0, 30, 70, 120, 200])
KM = pd.DataFrame(np.abs(PLACES[:, None] - PLACES), NAMES, NAMES)
NEARNESS = (1 / KM).replace(np.inf, 0)
BARE = EDGES.to_csv(index=False, header=False)
DIAGONAL = np.eye(5, dtype=bool)


def gal(links):
    rows = (
        f"{name} {row.sum()}\n{' '.join(row.index[row > 0])}\n" for name, row in links.iterrows()
    )
    return "".join(rows)


GWT = "0 5 towns ID\n" + "".join(f"{i} {j} {km}\n" for (i, j), km in KM.stack().items() if km)
CENSUS = "name\tsource\tname2\ttarget\n" + "".join(
    (f'"{name}, IT"\t{name}' if not place else "\t") + f'\t"{other}, IT"\t{other}\n'
    for name in NAMES
    for place, other in enumerate(GRAPH[name])
)


def case(read, content, weights, warning=None, name="network.csv", **options):
    return read, content, weights, warning, name, options


CASES = {
    "GAL": case(read_edges, "0 5 towns ID\n" + gal(LINKS), LINKS, name="w.gal"),
    "GAL, one way": case(read_matrix, "5\n" + gal(ONE_WAY), ONE_WAY, name="w.GAL"),
    "GWT": case(read_edges, GWT, NEARNESS, name="w.gwt", distance="value"),
    "GWT, unsaid": case(read_edges, GWT, KM, "GeoDa writes distances", name="w.gwt"),
    "GraphML": case(read_edges, lambda path: nx.write_graphml(GRAPH, path), LINKS),
    "GraphML, directed": case(
        read_edges, lambda path: nx.write_graphml(nx.DiGraph(EDGES.values.tolist()), path), ONE_WAY
    ),
    "Gephi": case(read_edges, EDGES.assign(Type="Directed").to_csv(), ONE_WAY, "6 of its 6"),
    "Gephi, undirected": case(read_edges, EDGES.assign(Type="Undirected").to_csv(), LINKS),
    "a comment": case(read_edges, "# Directed graph\nfrom,to\n" + BARE, ONE_WAY, "Directed graph"),
    "another comment": case(read_edges, "# Undirected graph\nfrom,to\n" + BARE, LINKS),
    "spaces": case(read_edges, EDGES.to_csv(index=False, sep=" "), LINKS),
    "no header": case(read_edges, BARE, LINKS, "no header"),
    **{
        header: case(read_edges, f"{header}\n{BARE}", ONE_WAY, directed=True)
        for header in ("from_id,to_id", "town1,town2", "Origin,Dest", "i,j")
    },
    "sources named once": case(read_edges, CENSUS, LINKS),
    "all pairs": case(
        read_edges,
        (LINKS > 0).rename_axis(index="to", columns="from").stack().rename("near").to_csv(),
        LINKS,
        weight="near",
    ),
    "a row of units": case(read_edges, "from,to,km\n,,km\n" + BARE.replace("\n", ",2\n"), LINKS),
    "blank diagonal": case(read_matrix, LINKS.mask(DIAGONAL).to_csv(), LINKS),
    "blank zeros": case(read_matrix, ONE_WAY.replace(0, np.nan).to_csv(), ONE_WAY),
    "truth values": case(read_matrix, (ONE_WAY > 0).to_csv(), ONE_WAY),
    "Y and N": case(read_matrix, LINKS.map("NY".__getitem__).mask(DIAGONAL, "-").to_csv(), LINKS),
    "one triangle": case(read_matrix, LINKS.where(np.tri(5) > 0).to_csv(), LINKS, "symmetric"),
    "remarks": case(read_matrix, LINKS.assign(Notes="checked").to_csv(), LINKS),
    "distances": case(read_matrix, KM.to_csv(), NEARNESS, holds="distances"),
    "headed km": case(read_matrix, KM.to_csv(index_label="km"), NEARNESS, "read as distances"),
    "like distances": case(read_matrix, KM.to_csv(), KM, "look like distances"),
}


@pytest.mark.parametrize("name", CASES)
def test_a_file_gives_the_weights_that_were_written(name, tmp_path):
    read, content, weights, warning, file, options = CASES[name]
    with pytest.warns(bn.BayesNARWarning, match=warning) if warning else nullcontext():
        network = read(written(tmp_path, content, file), **options)
    assert_allclose(network.to_frame().loc[NAMES, NAMES], weights.div(weights.sum(axis=1), axis=0))


def test_a_matrix_without_labels_keeps_its_first_row(tmp_path):
    with pytest.warns(bn.FileWarning, match="no header"):
        network = read_matrix(written(tmp_path, LINKS.to_csv(index=False, header=False)))
    assert_allclose(network.to_frame(), LINKS.div(LINKS.sum(axis=1), axis=0))


def test_nodes_that_differ_only_in_case_are_pointed_out(tmp_path):
    path = written(tmp_path, "from,to\n" + BARE.replace("Lodi", "LODI", 1))
    with pytest.warns(bn.FileWarning, match="'LODI', 'Lodi'"):
        read_edges(path)


@pytest.mark.parametrize(
    ("read", "content", "name", "message"),
    [
        (read_edges, "6\n" + gal(LINKS), "w.gal", "announces 6 nodes and lists 5"),
        (read_edges, "2\nLodi 2\nComo\n", "w.gal", "line 3: 'Lodi' should have 2"),
        (read_edges, "<graphml><graph>", "w.graphml", "not a readable GraphML"),
        (read_edges, lambda path: nx.write_gml(GRAPH, path), "w.gml", "is GML"),
        (read_edges, LINKS.to_csv(), "w.csv", "read_matrix"),
        (read_matrix, EDGES.to_csv(index=False), "w.csv", "read_edges"),
    ],
)
def test_a_broken_file_or_one_of_another_kind_is_refused(read, content, name, message, tmp_path):
    with pytest.raises(bn.InputError, match=message):
        read(written(tmp_path, content, name))
