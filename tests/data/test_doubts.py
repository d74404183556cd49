"""What could be read in two ways is refused or pointed out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesnar as bn
from tests.towns import DAYS, NAMES, NETWORK, VALUES, wide

pytestmark = pytest.mark.filterwarnings("error::bayesnar.BayesNARWarning")

X = np.random.default_rng(0).normal(size=50)


def holed(code):
    y = wide()
    y.iloc[[5, 20], 1] = code
    return y


@pytest.mark.parametrize("code", [-999, -9999, -99.9, -999.25, 9999, -1, 1e20])
def test_a_likely_code_for_a_gap_is_pointed_out_and_can_be_named(code):
    with pytest.warns(bn.DataWarning, match="in 2 places.*missing="):
        bn.NAR(holed(code), NETWORK)
    with pytest.warns(bn.DataWarning, match="covariate 'x'"):
        bn.NAR(wide(), NETWORK, exog={"x": holed(code)})
    assert_array_equal(
        bn.NAR(holed(code).astype("float32"), NETWORK, missing=code).y.isnull(),
        holed(np.nan).isna(),
    )
    assert_array_equal(bn.NAR(holed(code), NETWORK, missing=[]).y, holed(code))


def test_a_code_among_values_like_it_is_a_value():
    y = (wide() * 33).round()
    y.iloc[3, 0] = 999
    assert_array_equal(bn.NAR(y, NETWORK).y, y)


def test_the_codes_of_a_model_hold_for_its_new_data():
    fit = bn.NAR(holed(-999), NETWORK, missing=-999).fit()
    assert fit.predict(holed(-999)).equals(fit.predict(holed(np.nan)))


def test_as_many_future_values_as_nodes_still_run_over_time():
    fit = bn.NAR(wide(), NETWORK, exog={"x": X[:40]}, errors="iid").fit("ols")
    a, b, intercept, gamma = (
        fit.params[name].values.ravel() for name in ("a", "b", "intercept", "gamma")
    )
    path = [VALUES[-1]]
    for x in X[39:45]:
        path.append(intercept + a * path[-1] + b * (NETWORK.to_sparse() @ path[-1]) + gamma * x)
    assert_allclose(fit.forecast(6, exog={"x": X[40:45]}, draws=2).mean, path[1:])


def test_a_covariate_that_could_run_either_way_or_has_the_wrong_length():
    with pytest.raises(bn.InputError, match="over time or over nodes"):
        bn.NAR(wide()[:5], NETWORK, exog={"x": X[:5]})
    with pytest.raises(bn.InputError, match="40 periods, but the covariate 'x' has 39"):
        bn.NAR(wide(), NETWORK, exog={"x": X[:39]})
    with pytest.warns(bn.DataWarning, match="only counts its 39 rows"):
        bn.NAR(VALUES, NETWORK, exog={"x": pd.Series(X[:39])})
    fit = bn.NAR(wide(), NETWORK, exog={"x": X[:40]}).fit()
    with pytest.warns(bn.DataWarning, match="3 periods to forecast.*has 50"):
        fit.forecast(3, exog={"x": X}, draws=2)


def test_dummies_that_are_named_like_nodes_are_pointed_out():
    dummies = pd.get_dummies(pd.Series(DAYS.day_of_week, DAYS), drop_first=True)
    y = wide().set_axis(range(1, 6), axis=1)
    with pytest.warns(bn.DataWarning, match=r"could be covariates.*dict\(table\)"):
        bn.NAR(y, NETWORK.to_sparse(), exog=dummies)
    with pytest.warns(bn.DataWarning, match="named like nodes"):
        assert list(bn.NAR(y, NETWORK.to_sparse(), exog=dict(dummies)).exog) == list(range(1, 7))


def test_a_series_that_is_named_like_a_node_is_pointed_out():
    with pytest.warns(bn.DataWarning, match="'Lodi' are named like nodes"):
        bn.NAR(wide(), NETWORK, exog=pd.Series(X[:40], DAYS, name=NAMES[0]))


@pytest.mark.parametrize("name", ["time", "node"])
def test_a_covariate_that_is_named_like_a_dimension_survives(name):
    with pytest.warns(bn.DataWarning, match="like a dimension"):
        model = bn.NAR(wide(), NETWORK, exog={name: X[:40], "rain": X[10:]})
    with pytest.warns(bn.DataWarning, match="like a dimension"):
        doubled = model.replace(y=2 * model.y)
    assert_allclose(doubled.fit().params.gamma, 2 * model.fit().params.gamma, rtol=1e-5)
    assert model.fit().predict(model.y, exog=model.exog).shape == (39, 5)
