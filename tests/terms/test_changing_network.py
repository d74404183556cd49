import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesnar as bn
from tests import slow
from tests.cases import allows, make_case, random_weights, z_limit

CHANGES = [0, 10, 11, 45, 82]
SHARED = dict.fromkeys(["a", "b", "intercept"], "shared")
MATRICES = [random_weights(6, np.random.default_rng(seed)) for seed in range(5)]


def edge_list(times, nodes):
    rows = [
        (times[start], nodes[j], nodes[i], matrix[i, j])
        for start, matrix in zip(CHANGES, MATRICES, strict=True)
        for i, j in np.argwhere(matrix)
    ]
    return pd.DataFrame(rows[::-1], columns=["time", "source", "target", "weight"])


def network_of(times, nodes=range(6)):
    edges = edge_list(times, nodes)
    return bn.Network.from_edges(edges, weight="weight", directed=True, nodes=nodes, time="time")


def at(t):
    return MATRICES[np.searchsorted(CHANGES, t, "right") - 1]


@pytest.mark.parametrize("gaps", [0.0, 0.05])
def test_each_lag_uses_the_network_of_its_own_period(gaps, tmp_path):
    y = make_case(gaps=gaps).labelled()[0]
    days = pd.date_range(y.index[0], periods=90).strftime("%Y-%m-%d")
    model = bn.NAR(y, network_of(days, list(y)), lags=(1, 2), pooling=SHARED)
    values, means = y.to_numpy(), y.mean().to_numpy()
    rows = np.vstack(
        [
            np.column_stack(
                [
                    values[t - 1],
                    *(slow.neighbour_term(values[t - k], at(t - k), means) for k in (1, 2)),
                    np.ones(6),
                    values[t],
                ]
            )
            for t in range(2, 80)
        ]
    )
    rows = rows[~np.isnan(rows).any(axis=1)]
    model.fit().save(tmp_path / "fit.nc")
    for each in (model, bn.load(tmp_path / "fit.nc").model):
        found = each.fit("ols").summary().estimate[:4]
        assert_allclose(found, np.linalg.lstsq(rows[:, :4], rows[:, 4])[0], atol=1e-10)


def test_a_forecast_uses_later_networks_that_are_known_and_responses_the_last_one():
    y = np.vstack([make_case().y, np.zeros((6, 6))])
    fit = bn.NAR(y[:80], network_of(range(90)), pooling=SHARED).fit()
    a, b, c = fit.summary().estimate[:3]
    for t in range(80, 86):
        y[t] = c + a * y[t - 1] + b * at(t - 1) @ y[t - 1]
    assert_allclose(fit.forecast(6, seed=0).mean, y[80:], atol=1e-10)
    assert_allclose(fit.process.impulse_response(1)[1], a * np.eye(6) + b * at(79), atol=1e-12)


def test_a_process_and_its_bootstrap_run_on_the_changing_network():
    network = network_of(range(90))
    y = bn.Process(network, a=0.2, b=0.7).simulate(90, seed=0)
    fit = bn.NAR(y, network, pooling=SHARED, errors="iid").fit()
    assert abs(fit.params.b - 0.7) < z_limit(1) * fit.std_errors.b
    replicates = fit.bootstrap(200, seed=0, progress=False).draws.b
    assert abs(replicates.mean() - fit.params.b) < 0.5 * fit.std_errors.b
    assert_allclose(network.at(44).to_frame().loc[range(6), range(6)], at(44))


@allows(bn.BlockWarning)
def test_a_window_without_one_node_keeps_the_changes():
    y = pd.DataFrame(make_case().y)
    y.iloc[:50, 3] = 1.0
    paths = bn.NAR(y, network_of(range(90)), errors="iid").rolling(40, step=40)
    assert paths.params.a.isnull().squeeze().values.nonzero()[1].tolist() == [3]
    alone = bn.NAR(y[40:], network_of(range(90)), errors="iid").fit()
    assert_allclose(paths.params.b[1], alone.params.b)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (range(3, 93), "begins at 3, so there is none for 0"),
        (pd.date_range("2020", periods=90), "cannot be matched"),
        (np.arange(90) / 30, "more than once in one period"),
        ([f"wave {k}" for k in range(90)], "spell no date"),
    ],
)
def test_times_that_do_not_fit_the_series_are_refused(times, message):
    with pytest.raises(bn.InputError, match=message):
        bn.NAR(pd.DataFrame(make_case().y), network_of(times))
