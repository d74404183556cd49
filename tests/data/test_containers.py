"""Tables and graphs of other libraries are matched by name, wherever pandas' are."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from libpysal import graph, weights
from numpy.testing import assert_allclose, assert_array_equal

import bayesnar as bn
from tests.towns import DAYS, EDGES, NAMES, NETWORK, VALUES, long, wide

pytestmark = pytest.mark.filterwarnings("error::bayesnar.BayesNARWarning")

W = NETWORK.to_frame()
RAIN = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 5)), DAYS, NAMES)
LIBRARIES = {
    "polars": pl.from_pandas,
    "lazy polars": lambda table: pl.from_pandas(table).lazy(),
    "Arrow": lambda table: pa.Table.from_pandas(table, preserve_index=False),
}


@pytest.fixture(params=LIBRARIES)
def foreign(request):
    """Turn a pandas table into another library's, with its rows and columns reversed."""
    return lambda table: LIBRARIES[request.param](table.reset_index().iloc[::-1, ::-1])


def assert_network_effects(model):
    """Compare with each town's own least squares."""
    past = np.stack([np.ones((39, 5)), VALUES[:-1], VALUES[:-1] @ W.to_numpy().T], axis=-1)
    by_hand = [np.linalg.lstsq(past[:, i], VALUES[1:, i])[0][2] for i in range(5)]
    assert_allclose(model.fit("ols").params.b.sel(node=NAMES).values.ravel(), by_hand)


def test_series_and_networks(foreign):
    assert_network_effects(bn.NAR(foreign(wide()), NETWORK))
    assert_network_effects(bn.NAR(wide(), foreign(W)))
    assert_network_effects(bn.NAR(wide(), bn.Network.from_edges(foreign(EDGES))))
    table = foreign(long(day=DAYS))
    assert_network_effects(bn.NAR.from_long(table, NETWORK, time="day", node="station", y="value"))


def test_a_table_without_times_a_dict_and_a_pivot():
    assert_network_effects(bn.NAR(pl.from_pandas(wide()[NAMES[::-1]]), NETWORK))
    assert_network_effects(bn.NAR({name: wide()[name].to_numpy() for name in NAMES[::-1]}, NETWORK))
    assert_network_effects(bn.NAR(long(day=DAYS).pivot(index="day", columns="station"), NETWORK))


def test_covariates_wide_or_long_in_the_past_and_the_future(foreign):
    stacked = RAIN.rename_axis(columns="site").stack().rename("rain").to_frame()
    for exog in ({"rain": foreign(RAIN)}, foreign(stacked)):
        model = bn.NAR(wide()[:36], NETWORK, exog=exog)
        assert_array_equal(model.exog.rain, RAIN[:36])
        ahead = [
            model.fit().forecast(4, exog=each, draws=2).mean for each in (exog, {"rain": RAIN})
        ]
        assert ahead[0].equals(ahead[1])


def test_new_data_groups_seasons_and_parameters(foreign):
    model = bn.NAR(wide(), NETWORK)
    assert model.fit().predict(foreign(wide())).sel(node=NAMES).equals(model.fit().predict(wide()))
    by_town = pd.DataFrame({"a": [0.1, 0.1, 0.2, 0.2, 0.3]}, pd.Index(NAMES, name="town"))
    assert_array_equal(bn.Process(NETWORK, a=foreign(by_town), b=0).a.values.ravel(), by_town.a)
    assert model.replace(groups=foreign(by_town)).groups.tolist() == by_town.a.tolist()
    halves = pd.DataFrame({"part": ["early"] * 15 + ["late"] * 25}, DAYS)
    assert_array_equal(model.split(foreign(halves))["late"].y, VALUES[15:])


def test_labels_from_an_arrow_column_are_plain_text():
    places = pa.table({"name": ["x", "z"], "lat": [45.0, 46.0], "lon": [9.0, 9.0]})
    network = bn.Network.from_coordinates(places["lat"], places["lon"], nodes=places["name"])
    assert network.nodes.tolist() == ["x", "z"]


TOWNS = nx.from_pandas_edgelist(EDGES[::-1])
NEIGHBOURS = weights.W({name: list(TOWNS[name]) for name in TOWNS})


@pytest.mark.parametrize("given", [TOWNS, NEIGHBOURS, graph.Graph.from_W(NEIGHBOURS)], ids=type)
def test_a_graph_serves_wherever_a_network_does(given):
    model = bn.NAR(wide(), NETWORK)
    assert_network_effects(bn.NAR(wide(), given))
    assert_network_effects(model.replace(network={"roads": given}))
    assert_allclose(model.replace(errors=bn.SAR(given)).fit().summary(), model.fit().summary())
    assert_allclose(bn.Network.from_matrix(given, nodes=NAMES).to_frame(), W)
    assert set(bn.Process(given, a=0.3, b=0.2).simulate(3).node.values) == set(NAMES)


def test_parallel_edges_add_up_and_a_grid_has_names():
    row = bn.Network.from_networkx(nx.MultiGraph(["xz"] * 3 + ["xu"])).to_frame().loc["x"]
    assert row.to_dict() == {"x": 0, "z": 0.75, "u": 0.25}
    assert bn.Network.from_networkx(nx.grid_2d_graph(1, 2)).nodes.tolist() == ["(0, 0)", "(0, 1)"]


@pytest.mark.parametrize("options", [{}, {"weight": "Flow"}])
def test_a_weight_that_no_edge_has_is_pointed_out(options):
    with pytest.warns(bn.NetworkWarning, match="No edge.*'flow'"):
        bn.Network.from_networkx(nx.Graph([("x", "z", {"flow": 9.0})]), **options)


@pytest.mark.parametrize(
    ("y", "network", "message"),
    [
        ("y.csv", NETWORK, "read_series"),
        (wide(), "edges.csv", "read_edges"),
        (wide(), pl.from_pandas(EDGES), "from_edges"),
        (pl.from_pandas(long(day=DAYS)), NETWORK, "'station'.*from_long"),
        (wide().assign(Lodi2=VALUES[:, 0]), NETWORK, "'Lodi2'.*has 'Lodi'"),
        (wide().stack(), NETWORK, "unstack"),
        (wide().rename(columns=str.upper), NETWORK, "'LODI'.*has 'Lodi'"),
        (wide(), W.set_axis(range(5)).set_axis(range(5), axis=1), "Instead, the network has 0, 1"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_another_layout_is_refused_with_the_way_to_read_it(y, network, message):
    with pytest.raises(bn.InputError, match=message) as caught:
        bn.NAR(y, network)
    assert len(str(caught.value)) < 300


@pytest.mark.parametrize("times", [DAYS.tz_localize("Asia/Tokyo"), DAYS.to_period("D")], ids=type)
def test_zones_and_periods_reach_pymc_and_netcdf_as_local_dates(times, tmp_path):
    model = bn.NAR(wide(times), NETWORK, errors="iid")
    assert list(model.to_pymc().coords["time"]) == list(DAYS[1:])
    with pytest.warns(bn.ConvergenceWarning):
        posterior = model.sample(8, chains=1, sampler="gibbs", seed=1, progress=False)
    posterior.idata.to_netcdf(tmp_path / "draws.nc")
    with xr.open_dataset(tmp_path / "draws.nc", group="observed_data") as saved:
        assert saved.indexes["time"][-1] == DAYS[-1]
    assert list(posterior.forecast(1).mean.indexes["time"]) == [times[-1] + pd.Timedelta(days=1)]
