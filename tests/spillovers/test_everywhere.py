"""A model with a same-period term, time effects and gaps goes through every call."""

import numpy as np
import pytest

import bayesnar as bn
from bayesnar.cli import main
from tests.cases import allows, make_case
from tests.parts.test_everywhere import OF_A_MODEL, OF_A_RESULT
from tests.spillovers.cases import QUIET, SAME_PERIOD

pytestmark = allows(bn.BayesNARWarning)

REFUSED = "ols", "ridge", "prior", "groups"
FURTHER = {
    "effects": lambda r: r.effects(draws=20).interval().indirect,
    "given": lambda r: r.forecast(1, given={"n1": 1.0}, draws=20).interval(),
    "decomposition": lambda r: r.decomposition().shocks.sum(),
    "average": lambda r: r.average().interval().intercept,
    "test": lambda r: r.test("b = 0").p_value,
    "bands": lambda r: r.bands().b,
}


@pytest.fixture(scope="module")
def model():
    y, network, exog = make_case(periods=160, gaps=0.01).labelled()
    options = {"errors": "diagonal", "pooling": {"a": "partial", "b": "shared"}}
    return bn.NAR(y, network, exog=exog, lags=SAME_PERIOD, time_effects=True, **options)


@pytest.fixture(scope="module")
def results(model, tmp_path_factory):
    fit, path = model.fit(debias=True), tmp_path_factory.mktemp("saved") / "result.nc"
    posterior = model.sample(40, chains=1, tune=20, sampler="auto", **QUIET)
    found = [fit, fit.bootstrap(20, n_jobs=1, **QUIET), posterior.adjusted()]
    for result in found:
        result.save(path)
        loaded = bn.load(path)
        assert loaded.summary().equals(result.summary())
        np.testing.assert_allclose(
            *(each.effects(draws=5).summary() for each in (loaded, result)), rtol=1e-6
        )
        np.testing.assert_allclose(loaded.time_effects, result.time_effects)
    return [*found, fit.bootstrap(40, scheme="block", **QUIET)]


@pytest.mark.parametrize("call", OF_A_MODEL)
def test_every_call_on_the_model_gives_numbers_or_names_its_obstacle(model, call):
    if call in REFUSED:
        with pytest.raises(bn.InputError, match=r"network lag of 0|[Tt]ime effects"):
            OF_A_MODEL[call](model)
    else:
        assert np.isfinite(np.asarray(OF_A_MODEL[call](model), dtype=float)).all()


@pytest.mark.parametrize("call", OF_A_RESULT | FURTHER)
def test_every_call_on_each_result_gives_numbers(results, call):
    for result in results:
        assert np.isfinite(np.asarray((OF_A_RESULT | FURTHER)[call](result), dtype=float)).all()


def test_the_command_gives_effects_and_conditional_forecasts(tmp_path, monkeypatch, capsys):
    y, network, exog = make_case().labelled()
    monkeypatch.chdir(tmp_path)
    for name, table in {"y": y, "w": network, "rain": exog["rain"]}.items():
        table.to_csv(f"{name}.csv")
    (tmp_path / "given.csv").write_text("time,n2\n2021-05-20,7.5\n")
    flags = "y.csv --matrix w.csv --exog rain.csv --network-lags 0,1 --errors iid --shared a b"
    flags = [*flags.split(), "--time-effects", "--debias", "--format", "csv"]
    options = {"lags": SAME_PERIOD, "errors": "iid", "pooling": {"a": "shared", "b": "shared"}}
    fit = bn.NAR(y, network, exog={"rain": exog["rain"]}, time_effects=True, **options).fit(
        debias=True
    )

    assert main(["fit", *flags, "--effects"]) == 0
    found = [line.split('",')[1].split(",") for line in capsys.readouterr().out.splitlines()[1:]]
    np.testing.assert_allclose(np.array(found, float), fit.effects().summary(), rtol=1e-6)
    assert main(["forecast", *flags, "--given", "given.csv"]) == 0
    found = [float(line.split(",")[2]) for line in capsys.readouterr().out.splitlines()[1:]]
    np.testing.assert_allclose(found, fit.forecast(1, given={"n2": 7.5}).mean[0], rtol=1e-6)
