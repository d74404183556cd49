"""Whatever a message recommends is something that its model takes, and has not got already."""

import ast
import re
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import bayesnar as bn
from bayesnar import exceptions
from bayesnar.exceptions import Option, parts_of
from bayesnar.frequentist.checks import residuals
from bayesnar.spec import remedies
from bayesnar.support.faces import behind
from tests.cases import banded_model

PACKAGE = Path(bn.__file__).parent
SHARED = {"a": "shared", "b": "shared"}
NETWORK = bn.Network.banded(6, 1)
SAME_PERIOD = bn.Lags(network=[0, 1])
SHORT_RUN = {"draws": 20, "chains": 1, "tune": 20, "seed": 1, "progress": False}
ANY_VALUE = {"ridge": 1.0, "draws": 40, "target_accept": 0.95}
"""What a user might try, where a message names an argument without a value."""


def noise(periods=60, nodes=6):
    return np.random.default_rng(1).standard_normal((periods, nodes))


def output(**options):
    us = bn.datasets.load("us_production")
    y = us.output if options.get("transform") else 100 * np.log(us.output)
    return bn.NAR(y, us.borders, **{"errors": "iid"} | options)


def growing(**options):
    y = np.random.default_rng(1).poisson(5 * 1.08 ** np.arange(60)[:, None] * np.ones(6))
    return bn.NAR(y, NETWORK, **options)


def common_shock(size=300, **options):
    return bn.NAR(noise() + size * noise(nodes=1), NETWORK, **options)


def brief_node(periods):
    y = noise(120)
    y[periods:, 0] = np.nan
    return bn.NAR(y, NETWORK, errors="iid")


def seasonal(periods=200, nodes=6):
    y = noise(periods, nodes) + 3 * np.tile(noise(2, nodes), (periods // 2, 1))[::-1]
    return bn.NAR(y, bn.Network.banded(nodes, 1), lags=0, errors="iid")


def many_factors(**options):
    rng = np.random.default_rng(2)
    sizes = 2.0 ** np.arange(10)
    y = noise(200, 40) + rng.normal(0, sizes, (200, 10)) @ rng.standard_normal((10, 40))
    return bn.NAR(y, bn.Network.banded(40, 1), pooling=SHARED, errors=bn.Factor(**options))


def poisson(**options):
    y = np.random.default_rng(1).binomial(10, 0.5, (60, 6))
    return bn.NAR(y, NETWORK, **{"family": "poisson"} | options)


def with_gaps(**options):
    y = bn.Process(NETWORK, a=0.3, b=0.6).simulate(300, seed=1).where(noise(300) < 1)
    return bn.NAR(y, NETWORK, errors="iid", pooling=SHARED, **options)


def wide(a):
    network = bn.Network.banded(200, 1)
    y = bn.Process(network, a=a, b=0.1).simulate(8, seed=1)
    return bn.NAR(y, network, errors="iid", pooling=SHARED)


# Each case is a model, the options of its fit or its posterior, and words that must be printed.
CASES = {
    "short panel": (lambda: output(pooling=SHARED, time_effects=True), {}, "debias=True"),
    "unsettled": (lambda: output(), {"debias": True}, "did not settle"),
    "unsettled, shared": (
        lambda: output(pooling=SHARED, time_effects=True),
        {"debias": True},
        "did not settle",
    ),
    "unsettled, of logs": (
        lambda: output(pooling=SHARED, transform="log"),
        {"debias": True},
        "transform='log_diff'",
    ),
    "unsettled posterior": (output, {"sampler": "gibbs", "priors": "hierarchical"}, "not settle"),
    "runaway posterior": (
        lambda: output(errors="sar"),
        {"sampler": "gibbs", "priors": "hierarchical"},
        "is not debiased",
    ),
    "unstable": (lambda: growing(errors="iid", exog=noise()[..., None]), {}, "no long run"),
    "unstable counts": (lambda: growing(family="poisson", pooling=SHARED), {}, "bn.Trend()"),
    "at a bound": (poisson, {}, "at the bound of 0"),
    "at a bound, shared": (lambda: poisson(pooling=SHARED), {}, "at the bound of 0"),
    "no dispersion": (lambda: poisson(family="negative_binomial"), {}, "family='poisson'"),
    "rho at its bound": (lambda: common_shock(1e5, pooling=SHARED), {}, "errors='factor'"),
    "two steps": (lambda: common_shock(30, lags=4), {}, "iterate=True"),
    "same period at its bound": (
        lambda: common_shock(lags=SAME_PERIOD, pooling=SHARED, errors="iid"),
        {},
        "errors='factor'",
    ),
    "same period beside SAR": (
        lambda: bn.NAR(noise(), NETWORK, lags=SAME_PERIOD, pooling=SHARED),
        {},
        "errors='diagonal'",
    ),
    "many factors": (many_factors, {}, "node_variances=True"),
    "many factors, by node": (lambda: many_factors(node_variances=True), {}, "Try errors='sar'"),
    "unstructured": (lambda: bn.NAR(noise(30), NETWORK, errors="unstructured"), {}, "errors='sar'"),
    "ridge": (lambda: banded_model()[0], {"ridge": 1.0}, "sample(ridge=...)"),
    "ridge of counts": (lambda: growing(family="poisson"), {"ridge": 10.0}, "ridge for inference."),
    "one block": (lambda: brief_node(9), {"cov": "jackknife"}, "no interval can be given"),
    "few blocks": (lambda: brief_node(40), {"cov": "jackknife"}, "blocks=24"),
    "serial correlation": (seasonal, {}, "cov='jackknife'"),
    "serial correlation, briefly": (
        lambda: bn.NAR(noise(10, 300).cumsum(0).cumsum(0), bn.Network.banded(300, 1), lags=(0, 1)),
        {},
        "blocks=9",
    ),
    "serial correlation, sampled": (seasonal, {"sampler": "gibbs"}, "adjusted()"),
    "short chains": (lambda: banded_model(4, 50)[0], {"sampler": "nuts"}, "sampler='gibbs'"),
    "short chains, t": (
        lambda: banded_model(4, 50)[0],
        {"sampler": "nuts", "noise": "student"},
        "raise draws=.",
    ),
    "too few periods": (lambda: bn.NAR(noise(7), NETWORK, lags=2), {}, "lags=1"),
    "collinear": (
        lambda: bn.NAR(noise(), NETWORK, exog=np.tile(np.arange(6.0), (60, 1))[..., None]),
        {},
        "pooling={'intercept': 'shared'}",
    ),
    "gaps": (lambda: with_gaps(), {}, "Gaps bias"),
    "gaps, same period": (lambda: with_gaps(lags=SAME_PERIOD), {}, "same-period b towards zero"),
    "learned": (
        lambda: bn.NAR(
            many_factors().y[:60], bn.Network.banded(40, 1), errors=bn.Errors(learned=True)
        ),
        {},
        "learns it again",
    ),
    "common movement": (
        lambda: bn.NAR(
            noise(200, 20) + noise(200, 1).cumsum(0) / 4,
            bn.Network.banded(20, 1),
            errors="iid",
            pooling=SHARED,
        ),
        {},
        "bn.Common() to the terms",
    ),
    "slopes within clusters": (
        lambda: bn.NAR(noise(), NETWORK, errors="iid", pooling={"b": "shared"}),
        {"cov": "cluster"},
        "within one cluster",
    ),
    "clusters of linked nodes": (
        lambda: common_shock(1, pooling=SHARED),
        {"cov": "cluster"},
        "two-way",
    ),
    "long memory": (lambda: wide(a=0.8), {"debias": True}, "can hardly tell"),
    "many restrictions": (lambda: banded_model(8, 60)[0], {"cov": "robust"}, "A χ² test"),
}


@contextmanager
def quietly():
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        yield seen


def estimate(model, options):
    return model.sample(**SHORT_RUN | options) if "sampler" in options else model.fit(**options)


def messages(model, options):
    """Return all that is printed on estimating a model, and on the usual next calls."""
    with quietly() as seen:
        try:
            result = estimate(model, options)
        except bn.InputError as error:
            return [error]
        notes = result._card().notes
        if model.exog is not None:
            result.effects(draws=20)
        if options.get("cov") == "robust":
            result.test("b equal")
    return [*(each.message for each in seen), *notes]


def follow(option, model, options):
    """Do as an option says, after checking that it asks for something new."""
    name = option.name
    value = ANY_VALUE[name] if option.value is None and name in ANY_VALUE else option.value
    if name == "adjusted":
        return estimate(model, options).adjusted()
    if name == "scheme":
        return estimate(model, options).bootstrap(5, scheme=value, seed=1)
    if name == "sample":
        return estimate(model, {"sampler": "auto", "ridge": options["ridge"]})
    if name == "node_variances":
        assert not model.errors.node_variances
        return estimate(model.replace(errors=bn.Factor(node_variances=True)), options)
    if name in (
        "pooling",
        "transform",
        "terms",
        "errors",
        "family",
        "lags",
        "gaps",
        "time_effects",
    ):
        changed = model.replace(**{name: value})
        assert repr(changed) != repr(model), option
        return estimate(changed, options)
    assert options.get(name) != value, option
    return estimate(model, options | {name: value})


@pytest.fixture(scope="module")
def printed():
    """Each case's messages, and the functions in which warnings with an option were made."""
    sources = set()
    original = exceptions.BayesNARWarning.__init__

    def noting(self, *parts):
        code = sys._getframe(1).f_code
        sources.add((Path(code.co_filename), code.co_qualname.split(".<")[0].split(".")[-1]))
        original(self, *parts)

    with pytest.MonkeyPatch.context() as patch, quietly():
        patch.setattr(exceptions.BayesNARWarning, "__init__", noting)
        models = {name: case[0]() for name, case in CASES.items()}
        found = {name: messages(models[name], case[1]) for name, case in CASES.items()}
    return models, found, sources


@pytest.mark.parametrize("name", CASES)
def test_each_remedy_that_is_printed_can_be_followed(printed, name):
    models, found, _ = printed
    _, options, words = CASES[name]
    assert any(words in str(each) for each in found[name]), found[name]
    for message in found[name]:
        offered = [each for each in parts_of(message) if isinstance(each, Option)]
        # Blocks go with the covariance that they are named beside.
        beside = {each.name: each.value for each in offered if each.name == "blocks"}
        for option in offered:
            further = beside if option.name == "cov" else {}
            if option.name in ("blocks", "clusters"):
                further = {"cov": "jackknife" if option.name == "blocks" else "cluster"}
            with quietly():
                result = follow(option, models[name], options | further)
            assert result.nobs > 0


def test_the_cases_reach_every_warning_that_recommends_something(printed):
    advising = set()
    for path in PACKAGE.rglob("*.py"):
        if path.relative_to(PACKAGE).parts[0] in ("io", "data", "cli", "diagnostics"):
            continue  # These concern files and searches, and their own tests follow the advice.
        for function in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(function, ast.FunctionDef):
                made = (ast.unparse(c) for c in ast.walk(function) if isinstance(c, ast.Call))
                if any(re.match(r"\w+Warning\(.*(Option\(|advice|_REMEDY|twin)", c) for c in made):
                    advising.add((path, function.name))
    # Its warning takes an iteration that stalls. The next test follows its two remedies.
    advising.remove((PACKAGE / "frequentist" / "run_fit.py", "point_fit"))
    assert advising - printed[2] == set()


MODELS = {
    "default": {},
    "shared": {"pooling": SHARED, "errors": "iid"},
    "partial": {"pooling": {"a": "partial", "intercept": "shared"}, "lags": 3},
    "learned groups": {"groups": 2},
    "common mean": {"terms": [bn.Common()], "pooling": SHARED},
    "log": {"transform": "log", "errors": bn.Factor(1)},
    "changes": {"transform": "diff", "errors": bn.Errors(volatility=True, factors=1)},
    "square root": {"transform": "sqrt", "lags": (1, 0)},
    "time effects": {"time_effects": True, "lags": SAME_PERIOD, "pooling": {"b": "shared"}},
    "counts": {"family": "negative_binomial", "lags": 2},
    "counts with a trend": {"family": "poisson", "link": "log", "terms": [bn.Trend()]},
}


@pytest.mark.parametrize("name", MODELS)
def test_every_remedy_suits_any_model_that_it_is_offered_for(name):
    y = np.random.default_rng(1).poisson(30, (80, 6))
    with quietly():
        model = bn.NAR(y, NETWORK, **MODELS[name])
        spec = behind(model)
        offered = remedies.advice(
            *remedies.for_instability(spec),
            remedies.ridge(spec, has_one=False),
            remedies.fewer_lags(spec),
            remedies.simpler_errors(spec),
            remedies.common_shock(spec),
            *remedies.for_common_movement(spec, of_lag=True),
        )
        for option in (each for each in parts_of(offered) if isinstance(each, Option)):
            assert follow(option, model, {}).nobs > 0


def test_the_residual_checks_offer_nothing_that_the_fit_has():
    y = noise(200) * np.exp(2 * noise(200, 1)) * [5, 1, 1, 1, 1, 1]
    errors = bn.Errors(node_variances=True, volatility=True, tails="student")
    with quietly():
        plain = bn.NAR(y, NETWORK, errors="iid").fit()
        rich = plain.model.replace(errors=errors).fit("ml", cov="jackknife")
    offered, left = (" ".join(residuals._remedies(behind(f)).values()) for f in (plain, rich))
    for change in ("errors='diagonal'", "volatility=True", "tails='student'", "cov='jackknife'"):
        assert change in offered
        assert change not in left


def test_a_posterior_with_t_errors_is_not_told_to_take_them():
    model = banded_model(4, 200, df=3)[0]
    with quietly():
        normal, student = (
            bn.compare(posterior=estimate(model, {"sampler": "auto", "noise": each})).explain()
            for each in ("normal", "student")
        )
    assert "noise='student'" in normal
    assert "noise='student'" not in student
