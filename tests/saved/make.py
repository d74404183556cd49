"""Write one small file of each kind: ``python -m tests.saved.make``.

Run it when the format version changes. Never edit or replace the files of an earlier version:
every later release must open them.
"""

from importlib.metadata import version
from pathlib import Path

import pandas as pd

import bayesnar as bn
from bayesnar.io.storage import FORMAT_VERSION
from tests.cases import make_case
from tests.parts.examples import EqualCorrelation, Leader

NAMES = ["=1+1", "a/b", "$x$", "NA", "São Paulo", "<b>x</b>"]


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
    return {
        "jackknife": jackknife,
        "hac": model.fit(cov="hac", bandwidth=2),
        "average": jackknife.average(),
        "block_bootstrap": jackknife.bootstrap(20, scheme="block", blocks=6, **quiet),
        "adjusted": posterior.adjusted(),
        "rolling": model.rolling(30, step=5),
        "agreement": bn.agreement(fit, methods=["sandwich", "jackknife"], splits=2, **quiet),
        "own_parts": model.replace(terms=[Leader("NA")], errors=EqualCorrelation()).fit(),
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
    folder.mkdir()
    for kind, result in build().items():
        result.save(folder / f"{kind}.nc")
        result.summary().to_csv(folder / f"{kind}.csv")
