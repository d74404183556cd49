import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesnar as bn
from bayesnar.bayes import routes
from bayesnar.bayes.nuts.laplace_preconditioner import LaplacePreconditioner
from tests.cases import FEW_DRAWS, make_case, z_limit


def test_a_normal_density_becomes_standard():
    rng = np.random.default_rng(0)
    centre, root = rng.normal(0, 3, 5), rng.standard_normal((5, 9))

    def normal(z):
        pull = root @ root.T @ (centre - z)
        return pull @ (z - centre) / 2, pull

    u = rng.standard_normal(5)
    value, gradient = LaplacePreconditioner.of(normal, 5)(u)
    assert_allclose([value, *gradient], [-u @ u / 2, *-u], atol=0.02)


@FEW_DRAWS
@pytest.mark.slow
def test_chains_in_processes_differ_from_each_other_and_agree_with_those_in_threads(monkeypatch):
    model = make_case().model("iid").replace(errors=bn.Errors(tails="student"))
    options = {"chains": 2, "seed": 0, "progress": False}
    usual = model.sample(300, **options)
    monkeypatch.setattr(routes, "HEAVY_WORK", 0)
    apart, again = (model.sample(300, **options) for _ in range(2))
    assert apart.draws.identical(again.draws)
    assert not np.allclose(*apart.draws.sigma)
    tables = [each.summary() for each in (usual, apart)]
    error = np.sqrt(sum(each.std_error**2 / each.ess_bulk for each in tables))
    assert ((tables[0].estimate - tables[1].estimate) / error).abs().max() < z_limit(len(error))
