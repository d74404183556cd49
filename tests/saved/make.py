"""Write one small file of each kind: ``python -m tests.saved.make``.

Run it when the format version changes, or there is a new kind. It leaves the files that are there
as they are, because every later release must open them.
"""

from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

import bayesnar as bn
from bayesnar.exceptions import silenced
from bayesnar.io.storage.netcdf import FORMAT_VERSION
from tests.cases import make_case
from tests.parts.examples import Bernoulli, EqualCorrelation, Leader

NAMES = ["=1+1", "a/b", "$x$", "NA", "São Paulo", "<b>x</b>"]


def _with_every_part(model):
    roads = model.network["road"].to_frame().rename_axis(index="target", columns="source")
    edges = roads.stack().rename("weight").loc[lambda w: w > 0].reset_index()
    edges = pd.concat([edges.assign(day="2021-03-01"), edges[:-2].assign(day="2021-03-20")])
    return model.replace(
        y=np.exp(model.y / 10),
        network=bn.Network.from_edges(edges, weight="weight", directed=True, time="day"),
        transform="log",
        lags=bn.Lags(own=[1, 3], exog=[1, 2]),
        terms=[bn.Seasonal(7, 1), bn.Trend(), bn.Common(), bn.Fading(3), bn.Neighbours("rain")],
        pooling={"a": "partial", "b": "group"},
        errors=bn.Errors(spatial=True, factors=1, volatility=True, tails="student"),
    )


def _with_counts(model):
    sizes = model.y.fillna(0) ** 2 + 1
    return model.replace(
        y=np.round(model.y**2),
        family="negative_binomial",
        exposure=sizes,
        pooling={"a": "group", "b": "shared"},
    )


def _with_spillovers(model):
    return model.replace(
        lags=bn.Lags(network=[0, 1]),
        time_effects=True,
        errors="diagonal",
        pooling={"a": "shared", "b": "shared"},
    )


def _beyond_least_squares(model, quiet):
    """A result of each engine for the models whose likelihood is more than a regression's."""
    spillovers, counts = _with_spillovers(model), _with_counts(model)
    same_period = spillovers.fit(debias=True)
    poisson = counts.replace(family="poisson", link="log", errors="iid").fit(cov="robust")
    short = {"chains": 2, "tune": 100, **quiet}
    return {
        "same_period": same_period,
        "same_period_bootstrap": same_period.bootstrap(10, **quiet),
        "same_period_posterior": spillovers.sample(12, sampler="auto", debias=True, **short),
        "own_family": counts.replace(y=counts.y.clip(max=1), family=Bernoulli()).fit(),
        "maximum_likelihood": model.replace(errors=bn.Errors(tails="student")).fit("ml"),
        "function": same_period.derive(lambda params: (params.a**2).rename("squared")),
        "effects": same_period.effects(draws=5),
        "poisson_log": poisson,
        "counts_bootstrap": poisson.bootstrap(10, **quiet),
        "counts_posterior": counts.sample(12, thin=2, **short),
        "every_part_posterior": _with_every_part(model).sample(12, **short),
    }


def build():
    y, network, exog = make_case(periods=40, gaps=0.02).labelled()
    names, quiet = dict(zip(y, NAMES, strict=True)), {"seed": 1, "progress": False}
    model = bn.NAR(
        y.rename(columns=names),
        {"road": network.rename(index=names, columns=names)},
        exog={"rain": exog["rain"].rename(columns=names)},
        groups=pd.Series(list("uuuvvv"), NAMES),
        pooling={"a": "group"},
    )
    fit = model.fit(ridge=0.01)
    boot = fit.bootstrap(20, **quiet)
    priors = {"b": "hierarchical", "a": bn.priors.Normal(0.3, 0.5)}
    posterior = model.replace(errors=bn.Factor(1)).sample(
        12, chains=2, tune=100, priors=priors, **quiet
    )
    jackknife = model.fit(cov="jackknife", blocks="auto")
    with silenced():  # Forty periods put some of their parameters at a bound.
        richer = {
            "every_part": _with_every_part(model).fit(),
            "auto": bn.auto(model.y, model.network).fit(),
            "counts": _with_counts(model).fit(),
            **_beyond_least_squares(model, quiet),
        }
    return {
        "jackknife": jackknife,
        "hac": model.fit(cov="hac", bandwidth=2),
        "average": jackknife.average(),
        "block_bootstrap": jackknife.bootstrap(20, scheme="block", blocks=6, **quiet),
        "adjusted": posterior.adjusted(),
        "rolling": model.rolling(30, step=5),
        "agreement": bn.agreement(fit, methods=["sandwich", "jackknife"], splits=2, **quiet),
        "own_parts": model.replace(terms=[Leader("NA")], errors=EqualCorrelation()).fit(),
        **richer,
        "fit": fit,
        "bootstrap": boot,
        "posterior": posterior,
        "comparison": bn.compare(fit=fit, boot=boot, post=posterior, truth=fit.process),
        "calibration": bn.calibrate(
            fit, n=4, methods=["asymptotic", "bootstrap", "jackknife"], **quiet
        ),
        "derived": fit.impulse_response(2, source="NA", draws=5, seed=1),
    }


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format-{FORMAT_VERSION}-pymc-{version('pymc').split('.')[0]}"
    folder.mkdir(exist_ok=True)
    for kind, result in build().items():
        if not (folder / f"{kind}.nc").exists():
            result.save(folder / f"{kind}.nc")
            result.summary().to_csv(folder / f"{kind}.csv")
