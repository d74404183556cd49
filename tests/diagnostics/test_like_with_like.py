"""Three intervals for one thing; and results that estimate different things say so."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesnar as bn
from bayesnar.io.inference_data import inference_data
from bayesnar.priors import Normal
from tests.cases import FEW_DRAWS, allows, banded_model

SHARED = {"a": "shared", "b": "shared"}
QUIET = {"seed": 1, "progress": False}
GIBBS = {"chains": 2, "sampler": "gibbs"} | QUIET
DIFFERENT = "These results estimate different things."


@pytest.fixture(scope="module")
def stormy():
    network = bn.Network.banded(5, 1)
    pieces = {"volatility": "common", "tails": "student"}
    fixed = {"sigma": 1.0, "volatility": 0.7, "volatility_memory": 0.7, "nu": 5.0}
    process = bn.Process(network, a=0.4, b=0.3, errors=bn.Errors(**pieces, fixed=fixed))
    return bn.NAR(
        process.simulate(400, seed=1), network, errors=bn.Errors(**pieces), pooling=SHARED
    )


@pytest.fixture(scope="module")
def three(stormy):
    return stormy.compare(**QUIET)


def test_the_three_have_one_centre_and_about_one_width(three):
    assert list(three.results) == ["asymptotic", "bootstrap", "posterior"]
    assert not three.explain().startswith(DIFFERENT)
    coefficients = three.details().query("block in ['a', 'b', 'intercept']")
    assert three.explain().shifts.loc["posterior"][:7]["shift"].abs().max() < 0.3
    assert_allclose(coefficients["width_ratio"], 1, atol=0.15)


def test_least_squares_beside_that_posterior_is_said_to_differ_in_its_likelihood(stormy, three):
    egls = stormy.fit()
    comparison = bn.compare(egls=egls, posterior=three.results["posterior"])
    explanation = comparison.explain()
    assert explanation.startswith(DIFFERENT)
    assert repr(comparison).splitlines()[1].startswith(DIFFERENT)
    assert "likelihood" in explanation.causes
    shifts = explanation.shifts.loc["posterior"]
    first = egls.summary()
    for name, column in (("asymptotic", "likelihood"), ("posterior", "shift")):
        distance = (three.results[name].summary().estimate - first.estimate) / first.std_error
        assert_allclose(shifts[column], distance, atol=1e-4)
    assert_allclose(
        shifts[["likelihood", "debiasing", "prior", "rest"]].sum(axis=1), shifts["shift"]
    )


def test_the_adjustment_covers_the_volatility_and_the_tails(stormy, three):
    posterior = three.results["posterior"]
    adjusted = posterior.adjusted(blocks=8)
    names = ["volatility", "volatility_memory", "nu"]
    jackknife, usual = (
        stormy.fit("ml", **each).summary().std_error[names]
        for each in ({"cov": "jackknife", "blocks": 8}, {})
    )
    # One part in eight of the variance stays, and t with 7 degrees of freedom adds 7/5.
    expected = np.sqrt(1 / 8 + 7 / 5 * (jackknife / usual) ** 2)
    ratios = adjusted.summary().std_error[names] / posterior.summary().std_error[names]
    assert_allclose(ratios, expected, rtol=0.25)
    assert adjusted.hyperparameters.nu.equals(adjusted.draws.nu)
    assert 0 < adjusted.draws.volatility.min() < adjusted.draws.volatility.max() < 1


@allows(bn.RidgeBiasWarning)
def test_robust_debiased_and_shrunken_intervals_are_still_for_one_thing():
    model = banded_model(40, 30, pooling=SHARED)[0]
    three = model.compare(robust=True, debias=True, ridge=5.0, **QUIET)
    fit, boot, posterior = three.results.values()
    assert (fit.cov_type, boot.scheme, posterior.debias) == ("jackknife", "block", True)
    assert posterior.blocks
    assert not three.explain().startswith(DIFFERENT)
    plain = model.fit("ml")
    assert abs(fit.params.a - plain.params.a) > 0.5 * plain.std_errors.a
    assert abs(fit.params.a - posterior.params.a) < 0.15 * plain.std_errors.a


@FEW_DRAWS
def test_a_posterior_that_is_debiased_unasked_is_said_to_be():
    pooling = {"a": "shared", "b": "partial"}
    model = banded_model(60, 25, a=0.5, b=0.2, truth=bn.SAR(rho=0.0), pooling=pooling)[0]
    model = model.replace(errors="iid")
    fit = model.fit()
    explanation = bn.compare(fit=fit, posterior=model.sample(500, **GIBBS)).explain()
    assert "fit: not debiased; posterior: debiased" in explanation.splitlines()[0]
    assert explanation.causes[0] == "debiasing"
    row = explanation.shifts.loc["posterior", "a[1]"]
    expected = (model.fit(debias=True).params.a - fit.params.a) / fit.std_errors.a
    assert row["debiasing"] == pytest.approx(expected.item(), abs=0.02)
    assert row["shift"] == pytest.approx(row["debiasing"], abs=0.25)


@FEW_DRAWS
def test_a_prior_on_the_errors_is_found_with_the_size_that_conjugacy_gives():
    model = banded_model(8, 100, pooling=SHARED)[0]
    fit = model.fit("ml")
    posterior = model.sample(400, priors={"rho": Normal(0, 0.03)}, **GIBBS)
    estimate, error = fit.summary().loc["rho", ["estimate", "std_error"]]
    kept = 0.03**2 / (0.03**2 + error**2)
    table = posterior.prior_sensitivity()
    assert_allclose(table.loc["rho"], [(kept - 1) * estimate / error, np.sqrt(kept)], rtol=1e-3)
    assert "sigma" not in table.index
    explanation = bn.compare(fit=fit, posterior=posterior).explain()
    assert "prior" in explanation.causes
    row = explanation.shifts.loc["posterior", "rho"]
    assert row["prior"] == pytest.approx(row["shift"], rel=0.2)


@allows(bn.RidgeBiasWarning)
def test_a_ridge_is_a_fits_prior():
    model = banded_model(5, 100)[0]
    explanation = bn.compare(plain=model.fit(), ridge=model.fit(ridge=0.5)).explain()
    assert "a ridge of 0.5 on a" in explanation.splitlines()[0]
    assert_allclose(explanation.shifts["prior"], explanation.shifts["shift"], atol=1e-9)


def test_calibrate_and_agreement_take_a_maximum_likelihood_fit(three):
    fit = three.results["asymptotic"]
    methods = ["asymptotic", "jackknife", "bootstrap"]
    found = bn.calibrate(fit, n=12, methods=methods, halves=False, n_jobs=1, **QUIET)
    assert found.failures.empty
    widths = found.summary().loc["a", "mean_width"]
    assert_allclose(widths, np.ptp(fit.interval().a.values), rtol=0.25)
    halves = bn.agreement(fit, methods=["asymptotic"], splits=2, n_jobs=1, **QUIET)
    assert halves.details().filter(like="width").loc[:, :, "a[1]"].to_numpy() == pytest.approx(
        np.ptp(fit.interval().a.values) / np.sqrt(2), rel=0.25
    )


class TestOutsideDraws:
    @pytest.fixture(scope="class")
    def posterior(self):
        return banded_model(4, 100)[0].sample(500, **GIBBS)

    def test_they_are_matched_by_label_whatever_their_order(self, posterior, tmp_path):
        draws = posterior.draws.isel(node=[2, 0, 3, 1]).transpose("draw", "node", ...)
        draws["extra"] = draws.rho * 2
        comparison = bn.compare(ours=posterior, edited=inference_data({"posterior": draws}))
        assert comparison.interval("edited").equals(comparison.interval("ours"))
        comparison.save(tmp_path / "both.nc")
        assert bn.load(tmp_path / "both.nc").intervals.equals(comparison.intervals)
        assert comparison.explain().startswith("The intervals agree")

    @pytest.mark.parametrize(
        ("edit", "message"),
        [
            (lambda d: d.rename(b="beta"), "no variable 'b', but 'beta' has its dimensions"),
            (lambda d: d.rename({each: each.upper() for each in d}), "and none of 'a', 'b'"),
            (lambda d: d.rename(node="station"), "a has the dimensions .*'station'"),
            (lambda d: d.isel(node=[0, 1]), "along node, where"),
            (lambda d: d.assign_coords(lag=[0]), "along lag, where"),
        ],
    )
    def test_wrong_names_and_dimensions_are_refused(self, posterior, edit, message):
        edited = inference_data({"posterior": edit(posterior.draws)})
        with pytest.raises(bn.InputError, match=message):
            bn.compare(ours=posterior, edited=edited)

    def test_they_need_a_result_beside_them(self, posterior):
        with pytest.raises(bn.InputError, match="say nothing of their model"):
            bn.compare(edited=posterior.idata)
