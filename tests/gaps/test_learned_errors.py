"""``Errors(learned=True)``, and what it does for filling gaps and finding faults."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesnar as bn
from bayesnar.cli import main
from bayesnar.support.faces import behind
from benchmarks.studies import filling
from tests.cases import FEW_DRAWS, allows, make_case

pytestmark = allows(bn.SmallSampleWarning)

LEARNED = bn.Errors(spatial=True, learned=True)


def test_it_lies_between_the_target_and_the_residuals_own_where_later_periods_are_likeliest():
    model = make_case(periods=161).model(LEARNED)
    fit = model.fit("ols")
    residuals = fit.residuals.values
    target = model.replace(errors="sar").fit("ols").process.covariance().values

    def blend(weight, rows):
        return (1 - weight) * target + weight * rows.T @ rows / len(rows)

    def held_out(weight):
        return sum(
            stats.multivariate_normal(cov=blend(weight, residuals[:origin]))
            .logpdf(residuals[origin : origin + 20])
            .sum()
            for origin in (80, 100, 120, 140)
        )

    weight = behind(fit).errors.inner.weight
    assert_allclose(fit.process.covariance(), blend(weight, residuals), atol=1e-10)
    assert held_out(weight) == max(map(held_out, [weight, *np.arange(10) / 10]))
    assert weight > 0.5


def test_a_target_that_is_right_keeps_most_of_the_weight():
    network = bn.Network.banded(30, 2)
    y = bn.Process(network, a=0.4, b=0.3, errors=bn.SAR(rho=0.5)).simulate(200, seed=0)
    assert behind(bn.NAR(y, network, errors=LEARNED).fit()).errors.inner.weight <= 0.1


@FEW_DRAWS
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"gaps": "exact"},
        {"errors": bn.Errors(factors=1, learned=True, tails="student")},
    ],
    ids=["plain", "exact", "t errors"],
)
def test_a_posterior_holds_it_fixed_and_says_so(options, tmp_path):
    model = make_case(periods=150, gaps=0.03).model(LEARNED, pooling={"b": "shared"})
    model = model.replace(**options)
    fit = model.fit("ml")
    post = model.sample(300, chains=2, seed=0)
    assert post.priors["the learned covariance"] == "held fixed at its estimate"
    boot = fit.bootstrap(99, seed=0)
    rows = [each.summary().loc["b[1]"] for each in (fit, post, boot)]
    for row in rows:
        assert abs(row.estimate - rows[0].estimate) < 0.5 * rows[0].std_error
        assert row.std_error == pytest.approx(rows[0].std_error, rel=0.3)
    for name, result in (("fit", fit), ("post", post)):
        result.save(tmp_path / f"{name}.nc")
        loaded = bn.load(tmp_path / f"{name}.nc")
        assert loaded.model.errors.learned
        assert_allclose(loaded.fill(seed=0).mean, result.fill(seed=0).mean)


def test_few_periods_for_the_nodes_are_warned_of():
    with pytest.warns(bn.SmallSampleWarning, match="take it as known"):
        bn.NAR(*filling.series("lombardy")[:2], errors=LEARNED).fit()


@pytest.mark.parametrize(("hide", "limit"), [(filling.at_random, 0.160), (filling.outages, 0.197)])
def test_hidden_values_of_lombardy_are_filled_closely_and_covered(hide, limit):
    y, network, terms = filling.series("lombardy")
    pooling = {"a": "shared", "b": "shared"}
    errors, covered = [], []
    for seed in range(filling.SEEDS):
        hidden = hide(y.shape, np.random.default_rng(seed)) & y.notna().to_numpy()
        model = bn.NAR(y.mask(hidden), network, terms=terms, pooling=pooling, errors=LEARNED)
        filled = model.fit().fill(seed=seed)
        truth = y.to_numpy()[hidden]
        errors.append(np.sqrt(np.mean(np.square(filled.mean.values[hidden] - truth))))
        lower, upper = filled.interval(0.9).values[hidden].T
        covered.append(np.mean((lower <= truth) & (truth <= upper)))
    assert np.mean(errors) <= limit
    assert 0.87 <= np.mean(covered) <= 0.94


def test_a_lasting_offset_moves_each_residual_little_because_its_own_neighbours_in_time_share_it():
    network = bn.Network.banded(4, 1)
    y = bn.Process(network, a=0.6, b=0.0).simulate(4000, seed=0)
    model = bn.NAR(y, network, lags=(1, 0), errors=bn.Known(np.eye(4)), pooling={"a": "shared"})
    shifted = y.copy()
    shifted[100:114, 2] += 1.0
    moves = (model.replace(y=shifted).fit().loo_residuals() - model.fit().loo_residuals()).values
    a = model.fit().params.a.item()
    assert_allclose(moves[101:113, 2], (1 - a) ** 2 / np.sqrt(1 + a**2), atol=0.005)


def test_the_map_puts_a_sensor_with_an_offset_first():
    network = bn.Network.banded(12, 2)
    y = bn.Process(network, a=0.6, b=0.2, errors=bn.SAR(rho=0.7)).simulate(200, seed=0)
    y[100:114, 7] += 6.0
    ax = bn.NAR(y, network).fit().plot_loo_residuals().axes[0]
    assert ax.get_yticklabels()[0].get_text() == "7"


def test_the_command_marks_the_filled_cells(tmp_path):
    y, weights, _ = make_case(gaps=0.05).labelled()
    y.to_csv(tmp_path / "y.csv")
    weights.to_csv(tmp_path / "w.csv")
    out = tmp_path / "filled.csv"
    words = f"fill {tmp_path}/y.csv --matrix {tmp_path}/w.csv --learned --gaps exact --seed 1"
    assert main([*words.split(), "--out", str(out)]) == 0
    table = pd.read_csv(out, index_col=["time", "node"])
    fit = bn.NAR(y, weights, errors=bn.Errors(learned=True), gaps="exact").fit()
    assert_allclose(table.value, fit.fill(seed=1).mean.values.ravel(), atol=1e-6)
    assert table.filled.tolist() == y.isna().to_numpy().ravel().astype(int).tolist()
    assert ((table.upper > table.lower) == table.filled).all()
