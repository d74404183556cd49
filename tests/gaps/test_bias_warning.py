"""The default rule says when gaps bias it, and `auto` then takes the exact one."""

import re

import numpy as np
import pytest

import bayesnar as bn
from tests.cases import FEW_DRAWS, allows
from tests.gaps.test_unknown_cells import chain

pytestmark = [pytest.mark.filterwarnings("error:Gaps bias"), allows(bn.IsolateWarning)]


def with_gaps(y, share, seed=1):
    return np.where(np.random.default_rng(seed).random(y.shape) < share, np.nan, y)


@pytest.mark.parametrize("share", [0.02, 0.1])
def test_the_warning_gives_the_size_and_a_remedy_that_works(share):
    y, weights = chain()
    model = bn.NAR(with_gaps(y, share), weights, errors="diagonal")
    with pytest.warns(bn.DataWarning, match=r"mean of b\[:, 1\].*gaps='exact'") as caught:
        fit = model.fit()
    (warning,) = (each.message for each in caught if each.category is bn.DataWarning)
    assert warning in fit.warnings
    estimate, without = map(float, re.findall(r"0\.\d+", str(warning))[:2])
    assert estimate == pytest.approx(fit.params.b.mean().item(), abs=1e-3)
    assert without - estimate == pytest.approx(0.65 - estimate, rel=0.2)
    assert model.replace(gaps="exact").fit().params.b.mean().item() == pytest.approx(0.65, abs=0.01)


@FEW_DRAWS
def test_a_posterior_warns_too():
    y, weights = chain(400)
    with pytest.warns(bn.DataWarning, match="Gaps bias"):
        bn.NAR(with_gaps(y, 0.1), weights, errors="diagonal").sample(50, sampler="auto", seed=0)


def test_counts_are_warned_of_without_a_remedy_that_they_would_refuse():
    network = bn.Network.banded(10, 1)
    y = bn.Process(network, a=0.3, b=0.55, family="poisson", intercept=2).simulate(600, seed=1)
    with pytest.warns(bn.DataWarning, match="Gaps bias.*few gaps") as caught:
        bn.NAR(with_gaps(y, 0.2), network, family="poisson", pooling={"b": "shared"}).fit()
    assert "exact" not in str(caught[0].message)


@pytest.mark.parametrize("seed", range(10))
def test_a_few_gaps_among_many_neighbours_raise_nothing(seed):
    network = bn.Network.banded(30, 5)
    y = bn.Process(network, a=0.4, b=0.3).simulate(300, seed=seed)
    assert not bn.NAR(with_gaps(y, 0.02, seed), network).fit().warnings


def test_outages_that_a_node_shares_with_its_neighbours_raise_nothing():
    y, weights = chain()
    y[np.random.default_rng(0).random(len(y)) < 0.1, :7] = np.nan
    y[:, 7] = np.where(np.isnan(y[:, 0]), np.nan, y[:, 7])
    extra = np.random.default_rng(1).normal(size=(len(y), 1))
    fit = bn.NAR(np.hstack([y, extra]), np.pad(weights, (0, 1)), errors="diagonal").fit()
    assert not any(isinstance(each, bn.DataWarning) for each in fit.warnings)


def test_auto_takes_the_exact_rule_only_where_it_matters():
    y, weights = chain(500)
    assert bn.auto(y, weights).gaps == "drop"
    model = bn.auto(with_gaps(y, 0.1), weights, seed=0)
    assert 'gaps="exact"' in model.choice.call
    assert "integrated out" in " ".join(repr(model.choice).split())
    assert model.lags == (1, 1)
    assert model.fit().params.b.mean().item() == pytest.approx(0.65, abs=0.03)
