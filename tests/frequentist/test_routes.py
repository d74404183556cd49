"""Each route of a fit and of a bootstrap is reached, and the result names it."""

import numpy as np
import pytest

import bayesnar as bn
from bayesnar.frequentist.bootstrap.block import BlockBootstrap
from bayesnar.frequentist.bootstrap.residual import Refitter
from bayesnar.frequentist.bootstrap.residual_no_gaps import NoGapsBootstrap
from tests.cases import make_case

pytestmark = pytest.mark.filterwarnings("ignore::bayesnar.BayesNARWarning")
AGAIN = ", weights estimated again"


@pytest.mark.parametrize(
    ("options", "route"),
    [
        ({"method": "ols"}, "least squares"),
        ({}, "two-step least squares"),
        ({"iterate": True}, "iterated least squares"),
        ({"debias": True}, "coefficients and covariance in turn"),
    ],
)
def test_a_fit_names_its_route(options, route):
    assert make_case().model().fit(**options).route == route


def test_a_fit_of_counts_takes_newtons_method():
    y = np.random.default_rng(0).poisson(5, (80, 4))
    assert bn.NAR(y, bn.Network.banded(4, 1), family="poisson").fit().route == "Newton's method"


@pytest.mark.parametrize(
    ("gaps", "errors", "options", "kind", "route"),
    [
        (0, "sar", {}, NoGapsBootstrap, "simulated panels in compiled loops"),
        (0.04, "sar", {}, Refitter, "simulated panels"),
        (0, "sar", {"scheme": "wild"}, Refitter, "simulated panels"),
        (0, "sar", {"reestimate": True}, Refitter, "simulated panels" + AGAIN),
        (0, "unstructured", {}, Refitter, "simulated panels" + AGAIN),
        (0, "sar", {"scheme": "block"}, BlockBootstrap, "blocks of time"),
        (0, "unstructured", {"scheme": "block"}, BlockBootstrap, "blocks of time" + AGAIN),
    ],
)
def test_a_bootstrap_names_the_route_that_ran_and_so_does_its_file(
    gaps, errors, options, kind, route, monkeypatch, tmp_path
):
    ran = []
    draw = kind.__call__

    def recorded(self, rng, count):
        ran.append(type(self))
        return draw(self, rng, count)

    monkeypatch.setattr(kind, "__call__", recorded)
    fit = make_case(gaps=gaps).model(errors).fit()
    boot = fit.bootstrap(5, seed=1, progress=False, **options)
    assert ran == [kind]
    assert boot.route == route
    boot.save(tmp_path / "boot.nc")
    assert bn.load(tmp_path / "boot.nc").route == route
