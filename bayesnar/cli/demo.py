"""``bayesnar demo``: a model for the Lombardy data, its intervals, and which to believe."""

import sys
from pathlib import Path
from typing import Final

import numpy as np

import bayesnar as bn
from bayesnar.support.files import replacing

_PANELS = 40
_HELD_OUT = 90
_METHODS: Final = "asymptotic", "sandwich", "jackknife", "block_bootstrap"


def run_demo(folder: Path) -> None:
    """Print the comparison and a short calibration, and write their figures to `folder`."""

    def step(text: str) -> None:
        print(f"\n{text}", file=sys.stderr, flush=True)

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise bn.InputError(f"Cannot create the folder {folder}: {error.strerror}.") from error
    air = bn.datasets.load("lombardy_air")
    near = bn.Network.from_coordinates(air.latitude, air.longitude, cutoff_km=60)
    y = np.log(air.no2.where(air.no2 > 0))

    step("1 of 6: a model that suits log NO2 at 88 stations in Lombardy")
    model = bn.auto(y, near, seed=1)
    print(model.choice, flush=True)
    step(f"2 of 6: forecasts of the last {_HELD_OUT} days, beside those of the paper's model")
    earlier = bn.auto(y[:-_HELD_OUT], near, seed=1).replace(y=y)  # Chosen without seeing them.
    backtest = bn.backtest({"paper": bn.NAR(y, near), "auto": earlier}, test=_HELD_OUT)
    print(backtest, flush=True)
    step("3 of 6: the fit, and a bootstrap of blocks of time")
    fit = model.fit("ml", cov="jackknife")
    print(fit, flush=True)
    boot = fit.bootstrap(999, scheme="block", seed=1)
    step("4 of 6: the posterior, as sampled and as adjusted for a wrong model")
    post = model.sample(sampler="auto", debias=False, seed=1)  # The same estimand as the fit.
    print(post, flush=True)
    step("5 of 6: the comparison")
    comparison = bn.compare(
        jackknife=fit, block_bootstrap=boot, posterior=post, adjusted_posterior=post.adjusted()
    )
    print(f"{comparison!r}\n\n{comparison.explain()!r}", flush=True)
    step("6 of 6: which interval holds, in simulation and on two halves of the data?")
    calibration = bn.calibrate(fit, n=_PANELS, methods=_METHODS, seed=1, n_jobs=-1)

    figures = {
        "forecasts": backtest.plot_calibration(),
        "forest-a": comparison.plot("a"),
        "forest-b": comparison.plot("b"),
        "widths": comparison.plot_widths(),
        "calibration": calibration.plot(),
    }
    if calibration.agreement is not None:
        figures["agreement"] = calibration.agreement.plot("b")
    for name, figure in figures.items():
        with replacing(folder / f"{name}.png") as scratch:
            figure.savefig(scratch, dpi=110)
    comparison.to_html(folder / "report.html", calibration=calibration)
    print(
        "Figures and report.html are in "
        f"{folder}/\n\n{calibration!r}\n\n{calibration.recommendation()!r}"
    )
