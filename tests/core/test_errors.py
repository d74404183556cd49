import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import bayesnar as bn
from bayesnar.core.dynamics.missing import Conditional, Gaps
from bayesnar.support.faces import behind
from tests import slow
from tests.cases import STRUCTURES, banded_model, make_case, z_limit


def maximise(covariance_of, start, residuals):
    """Maximise the observed blocks' likelihood directly, grouping periods by their gaps."""
    patterns = {}
    for row in residuals:
        patterns.setdefault(tuple(np.flatnonzero(~np.isnan(row))), []).append(row[~np.isnan(row)])

    def loss(point):
        covariance, total = covariance_of(point), 0.0
        for seen, rows in patterns.items():
            block, rows = covariance[np.ix_(seen, seen)], np.array(rows)
            total += len(rows) * np.linalg.slogdet(block)[1] + np.sum(
                rows.T * np.linalg.solve(block, rows.T)
            )
        return total / 2

    return minimize(loss, start, method="BFGS", jac="3-point", options={"gtol": 1e-7}).x, loss


@pytest.mark.parametrize("gaps", [0, 0.08])
@pytest.mark.parametrize("errors", ["sar", "sar by node"])
def test_rho_and_sigma_maximise_the_likelihood_of_the_observed_blocks(errors, gaps):
    case = make_case(gaps=gaps)
    fit = case.model(errors).fit("ols")
    start = np.zeros(1 + fit.params.sigma.size)
    best, loss = maximise(
        lambda p: slow.sar_covariance(case.phi, np.tanh(p[0]), np.exp(p[1:])),
        start,
        fit.residuals.values,
    )
    assert_allclose(fit.params.rho, np.tanh(best[0]), atol=2e-6)
    assert_allclose(fit.params.sigma, np.exp(best[1:]), rtol=2e-6)
    if errors == "sar":
        steps = 1e-3 * np.eye(2)
        hessian = [
            [
                loss(best + u + v) - loss(best + u - v) - loss(best - u + v) + loss(best - u - v)
                for u in steps
            ]
            for v in steps
        ]
        spread = np.sqrt(np.linalg.inv(np.array(hessian) / 4e-6).diagonal())
        assert_allclose(
            [fit.std_errors.rho, fit.std_errors.sigma],
            spread * [1 - np.tanh(best[0]) ** 2, np.exp(best[1])],
            rtol=1e-3,
        )


def test_egls_takes_its_errors_from_the_ols_residuals():
    model = make_case(gaps=0.05).model()
    assert model.fit("egls").params.rho == model.fit("ols").params.rho


@pytest.mark.parametrize("given", [{"rho": 0.3}, {"sigma": 1.7}])
def test_a_given_value_is_held_and_the_other_is_estimated(given):
    case = make_case(gaps=0.05)
    fit = case.model().replace(errors=bn.SAR(case.phi, **given)).fit("ols")
    (held,), free = given, "sigma" if "rho" in given else "rho"
    best, _ = maximise(
        lambda p: slow.sar_covariance(case.phi, **given, **{free: p[0]}),
        [0.6],
        fit.residuals.values,
    )
    assert (float(fit.params[held]), float(fit.std_errors[held])) == (given[held], 0)
    assert_allclose(fit.params[free], best[0], atol=2e-6)


def test_rho_ranges_up_to_one_over_the_spectral_radius_of_an_unscaled_phi():
    phi = bn.Network.banded(10, 2, normalize=False)
    radius = np.linalg.eigvalsh(phi.to_frame())[-1]
    bn.Process(phi, a=0, b=0, errors=bn.SAR(phi, rho=0.99 / radius))
    with pytest.raises(bn.InputError, match=f"{1 / radius:.4g}"):
        bn.Process(phi, a=0, b=0, errors=bn.SAR(phi, rho=1.01 / radius))


@pytest.mark.parametrize(("nodes", "periods"), [(30, 120), (320, 40)])
def test_factors_are_the_principal_components_of_the_residuals(nodes, periods):
    loadings = np.random.default_rng(0).normal(0, 1.5, (nodes, 2))
    model, _ = banded_model(nodes, periods + 1, truth=bn.Factor(loadings=loadings), errors="factor")
    fit = model.fit("ols")
    residuals, cells, k = fit.residuals.values, nodes * periods, np.arange(9)
    values, vectors = np.linalg.eigh(residuals.T @ residuals / periods)
    left = np.array([values[: nodes - each].sum() / nodes for each in k])
    criterion = np.log(left) + k * (nodes + periods - k) / cells * np.log(cells)
    selection = bn.select_factors(model)
    assert_allclose(selection.summary().criterion, criterion, atol=1e-10)
    assert selection.best == criterion.argmin() == 2
    variance = cells * left[2] / (cells - 2 * (periods + nodes - 2))
    expected = vectors[:, -2:] * values[-2:] @ vectors[:, -2:].T + variance * np.eye(nodes)
    assert_allclose(fit.process.covariance(), expected, atol=1e-8)


def test_white_noise_has_no_factor_and_many_factors_warn_at_the_cap():
    assert bn.select_factors(banded_model(30, truth="iid")[0]).best == 0
    loadings = np.random.default_rng(0).normal(0, 2, (40, 9))
    with pytest.warns(bn.BoundaryWarning, match="k = 8"):
        banded_model(40, truth=bn.Factor(loadings=loadings), errors="factor")[0].fit()


def test_factors_with_gaps_are_a_fixed_point_of_em():
    fit = make_case(gaps=0.08).model("factor").fit("ols")
    covariance = fit.process.covariance().values
    rows = fit.residuals.dropna("time", how="all").values
    scatter = np.zeros((6, 6))
    for row in rows:
        seen = ~np.isnan(row)
        gain = covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
        scatter += (
            np.outer(gain @ row[seen], gain @ row[seen]) + covariance - gain @ covariance[seen]
        ) / len(rows)
    values, vectors = np.linalg.eigh(scatter)
    assert_allclose(
        behind(fit).errors.loadings @ behind(fit).errors.loadings.T,
        vectors[:, -2:] * values[-2:] @ vectors[:, -2:].T,
        atol=1e-5,
    )


@pytest.mark.parametrize("gaps", [0, 0.06])
@pytest.mark.parametrize("kind", ["factor by node", "given loadings", "unstructured"])
def test_the_other_structures_maximise_the_likelihood(kind, gaps):
    case = make_case(4 if kind == "unstructured" else 6, 150, gaps, seed=2)
    given = np.linspace(0.5, 1.5, 6)

    def full(point):
        lower = np.zeros((4, 4))
        lower[np.tril_indices(4)] = point
        return lower @ lower.T

    errors, covariance_of, start = {
        "factor by node": (
            case.errors(kind),
            lambda p: np.outer(p[:6], p[:6]) + np.diag(np.exp(p[6:])),
            np.ones(12),
        ),
        "given loadings": (
            bn.Factor(loadings=given),
            lambda p: np.outer(given, given) + np.exp(p[0]) * np.eye(6),
            [0.0],
        ),
        "unstructured": (kind, full, np.eye(4)[np.tril_indices(4)]),
    }[kind]
    fit = case.model().replace(errors=errors).fit("ols")
    best, _ = maximise(covariance_of, start, fit.residuals.values)
    assert_allclose(fit.process.covariance(), covariance_of(best), atol=1e-4)


@pytest.mark.parametrize("name", STRUCTURES)
def test_precision_determinant_draws_and_holes_all_belong_to_one_covariance(name):
    errors, rng = behind(make_case().model(name).fit()).errors, np.random.default_rng(0)
    covariance = errors.covariance()
    assert_allclose(errors.precision() @ covariance, np.eye(6), atol=1e-10)
    assert_allclose(errors.log_determinant(), np.linalg.slogdet(covariance)[1])
    draws = errors.draw(rng, 20_000)
    noise = np.sqrt(
        (covariance**2 + np.outer(covariance.diagonal(), covariance.diagonal())) / len(draws)
    )
    assert np.abs((draws.T @ draws / len(draws) - covariance) / noise).max() < z_limit(2 * 21 * 8)

    seen = np.array([True, False, True, True, False, True])
    gaps = Gaps(np.tile(seen, (len(draws), 1)))
    expected = draws[:, seen] @ np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen])
    given, weighting = Conditional(gaps, errors.precision()), errors.weighting(gaps)
    assert_allclose(given.complete(draws), expected, atol=1e-10)
    assert_allclose(errors.complete(draws * seen, weighting), expected, atol=1e-10)
    for filled in (given.complete(draws, rng), errors.complete(draws * seen, weighting, rng)):
        assert np.abs((filled.T @ filled / len(draws) - covariance) / noise).max() < z_limit(
            2 * 21 * 8
        )


@pytest.mark.parametrize("errors", ["iid", "sar", bn.Factor(1)])
@pytest.mark.slow
def test_robust_standard_errors_of_sigma_match_its_spread_under_heavy_tails(errors):
    truth = {"iid": "iid", "sar": bn.SAR(rho=0.5)}.get(errors) or bn.Factor(loadings=np.ones(10))
    fits = [
        banded_model(seed=seed, df=12, truth=truth, errors=errors)[0].fit(cov="robust")
        for seed in range(120)
    ]
    for name in {"rho", "sigma"} & set(fits[0].params):
        ratio = np.std([fit.params[name] for fit in fits]) / np.mean(
            [fit.std_errors[name] for fit in fits]
        )
        assert abs(np.log(ratio)) < z_limit(4) / np.sqrt(2 * 120)
