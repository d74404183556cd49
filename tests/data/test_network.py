import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import bayesnar as bn
from tests.cases import random_weights


def edges(*rows):
    return pd.DataFrame(rows, columns=["source", "target", "weight"][: len(rows[0])])


def test_a_source_enters_its_targets_equation():
    network = bn.Network.from_edges(
        edges(("x", "y", 1), ("z", "y", 3)), weight="weight", directed=True
    )
    assert network.to_frame().loc["y"].to_dict() == {"x": 0.25, "y": 0, "z": 0.75}
    assert list(network.isolates) == ["x", "z"]


def test_matrices_of_every_kind_agree_and_are_copied():
    weights, names = random_weights(5, np.random.default_rng(0)), list("abcde")
    frame = pd.DataFrame(weights, names, names)
    for given in (weights, weights.tolist(), sparse.coo_matrix(3 * weights), frame[names[::-1]]):
        assert_allclose(bn.Network.from_matrix(given, nodes=names).to_frame(), weights)
    network = bn.Network.from_matrix(weights)
    network.to_sparse().data[:] = weights[:] = 0
    assert_allclose(network.to_frame().sum(axis=1), 1)
    with pytest.raises(AttributeError):
        network.nodes = names


def test_coordinates_give_inverse_haversine_weights_normalised_after_the_cut():
    air = bn.datasets.load("lombardy_air")
    lat, lon = np.radians(air.latitude.values), np.radians(air.longitude.values)
    half = (
        np.sin((lat[:, None] - lat) / 2) ** 2
        + np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
    )
    km = 2 * 6371.0088 * np.arcsin(np.sqrt(half)) + np.diag(np.full(88, np.inf))
    for options, kept in [
        ({}, True),
        ({"cutoff_km": 60}, km <= 60),
        ({"k": 3}, km <= np.sort(km)[:, [2]]),
    ]:
        network = bn.Network.from_coordinates(air.latitude, air.longitude[::-1], **options)
        assert_allclose(
            network.to_frame(), kept / km / (kept / km).sum(axis=1, keepdims=True), rtol=1e-8
        )
    assert list(network.nodes) == list(air.node.values)
    assert len(bn.Network.from_coordinates(air.latitude, air.longitude, cutoff_km=50).isolates) == 1


def test_stages_take_the_shortest_path_of_exactly_that_many_hops():
    weights = random_weights(7, np.random.default_rng(3), density=0.15)
    network, nearer = bn.Network.from_matrix(weights, normalize=False), np.eye(7, dtype=bool)
    for hops in (1, 2, 3):
        lengths = np.full((7, 7), np.inf)
        for path in itertools.permutations(range(7), hops + 1):
            if (steps := weights[path[:-1], path[1:]]).all():
                lengths[path[0], path[-1]] = min(lengths[path[0], path[-1]], (1 / steps).sum())
        assert_allclose(network.stage(hops).to_frame(), ~nearer / lengths)
        nearer |= np.isfinite(lengths)


def test_networkx_and_libpysal_graphs_keep_direction_weights_and_isolates():
    import networkx
    from libpysal import graph, weights

    directed = networkx.DiGraph([("x", "y", {"weight": 1}), ("z", "y", {"weight": 3})])
    neighbours, values = {"x": [], "y": ["x", "z"], "z": []}, {"x": [], "y": [1, 3], "z": []}
    old = weights.W(neighbours, values, silence_warnings=True)
    for network in (
        bn.Network.from_networkx(directed),
        bn.Network.from_libpysal(old),
        bn.Network.from_libpysal(graph.Graph.from_W(old)),
    ):
        assert_allclose(
            network.to_frame().loc[list("xyz"), list("xyz")],
            [[0, 0, 0], [0.25, 0, 0.75], [0, 0, 0]],
        )


def test_self_loops_are_dropped_with_a_warning():
    with pytest.warns(bn.NetworkWarning, match="'x'"):
        network = bn.Network.from_edges(edges(("x", "x"), ("x", "y")))
    assert_allclose(network.to_frame(), [[0, 1], [1, 0]])


def test_an_edge_repeated_with_one_weight_counts_once():
    network = bn.Network.from_edges(edges(("x", "y"), ("y", "x"), ("x", "y"), ("x", "z")))
    assert_allclose(network.to_frame().loc["x"], [0, 0.5, 0.5])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: bn.Network.from_edges(edges(("x", "y", 1), ("y", "x", 2)), weight="weight"),
            "different weights.*directed=True",
        ),
        (lambda: bn.Network.from_edges(edges(("x", "y", -1)), weight="weight"), "not negative"),
        (
            lambda: bn.Network.from_edges(edges(("x", "y", 0)), distance="weight"),
            "from 'x' to 'y' is 0",
        ),
        (lambda: bn.Network.from_edges(edges(("x", None))), "empty in row 0"),
        (lambda: bn.Network.from_edges(edges(("x", "y")), source="from"), "no column 'from'"),
        (
            lambda: bn.Network.from_coordinates([45, 45, 46], [9, 9, 9], nodes=list("xyz")),
            "'[xy]' to '[xy]'.*share a spot",
        ),
        (lambda: bn.Network.from_coordinates([45, 45, 45, 46], [9, 9, 9, 9], k=1), "share a spot"),
        (lambda: bn.Network.from_coordinates([5e6, 45], [9, 9]), "not degrees"),
        (lambda: bn.Network.from_matrix([[0, np.inf], [1, 0]]), "inf"),
        (lambda: bn.Network.from_matrix(np.ones((2, 3))), "square"),
    ],
)
def test_bad_networks_are_refused(build, message):
    with pytest.raises(bn.InputError, match=message):
        build()


@pytest.mark.parametrize(("name", "shape"), [("lombardy_air", (366, 88)), ("us_income", (81, 48))])
def test_data_sets_come_whole_and_with_credit(name, shape):
    data = bn.datasets.load(name)
    assert (data.sizes["time"], data.sizes["node"]) == shape
    assert "licence" in data.attrs["credit"]
