"""What must hold for every error structure."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesnar as bn
from tests.cases import STRUCTURES, allows, make_case

pytestmark = pytest.mark.parametrize("errors", STRUCTURES)
cases = st.builds(make_case, seed=st.integers(0, 1000), gaps=st.sampled_from([0, 0.04]))
few = settings(max_examples=5)


@few
@given(case=cases, order=st.permutations(range(6)))
@allows(bn.ConvergenceWarning)
def test_reordering_the_nodes_permutes_the_result(errors, case, order):
    model = case.model(errors)
    first, second = model.fit(), model.replace(y=model.y[:, order]).fit()
    xr.testing.assert_allclose(second.interval(), first.interval().isel(node=order), atol=1e-5)


@few
@given(case=cases, power=st.integers(-8, 8))
def test_a_change_of_units_changes_no_a_b_or_rho(errors, case, power):
    first = case.model(errors).fit(ridge={"a": 0.01, "b": 0.01}).summary()
    case.y, case.covariance = case.y * 10.0**power, case.covariance * 100.0**power
    second = case.model(errors).fit(ridge={"a": 0.01, "b": 0.01}).summary()
    free = first.index.str.match(r"a\[|b\[|rho")
    assert_allclose(second[free], first[free], atol=1e-5)
    assert_allclose(second[~free] / 10.0**power, first[~free], rtol=1e-4, atol=1e-5)


@few
@given(case=cases)
def test_wide_long_and_xarray_inputs_agree(errors, case):
    model = case.model(errors)
    options = {"errors": model.errors}
    long = model.exog.assign(y=model.y).to_dataframe().reset_index()
    others = (
        bn.NAR(model.y.T, case.weights, exog=model.exog, **options),
        bn.NAR(pd.DataFrame(case.y), case.weights, exog=case.exog, **options),
        bn.NAR.from_long(
            long, case.weights, time="time", node="node", y="y", exog=["x1", "x2"], **options
        ),
    )
    for other in others:
        pd.testing.assert_frame_equal(other.fit().summary(), model.fit().summary())


@few
@given(case=cases)
def test_saving_and_loading_changes_nothing(errors, tmp_path_factory, case):
    fit, path = case.model(errors).fit(cov="sandwich"), tmp_path_factory.mktemp("saved") / "fit.nc"
    fit.save(path)
    loaded = bn.load(path)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary(), check_exact=True)
    assert repr(loaded) == repr(fit)
    assert_allclose(loaded.cov(), fit.cov(), atol=1e-12)
    assert_allclose(loaded.model.fit(cov="sandwich").summary(), fit.summary())
    assert np.isclose(loaded.bic, fit.bic)
