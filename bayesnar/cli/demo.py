"""``bayesnar demo``: three kinds of interval on the Lombardy data, and which to believe."""

import sys
from pathlib import Path

import numpy as np

import bayesnar as bn
from bayesnar.support.files import replacing

_PANELS = 100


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
    every = bn.Network.from_coordinates(air.latitude, air.longitude)
    weather = air[["temperature", "humidity", "wind_speed"]]
    model = bn.NAR(np.log(air.no2.where(air.no2 > 0)), near, exog=weather, errors=bn.SAR(every))

    step("1 of 5: log NO2 at 88 stations in Lombardy, and whether the model describes it")
    fit = model.fit("egls", cov="jackknife")
    checks = fit.diagnose(99, progress=True)
    print(fit, checks[["p_value", "remedy"]].to_string(), sep="\n\n")
    print(
        f"The model fails {(checks['remedy'] != '').sum()} of these {len(checks)} checks, so "
        "intervals that trust it are in doubt.",
        flush=True,
    )
    step("2 of 5: a bootstrap of blocks of time")
    boot = fit.bootstrap(999, scheme="block", seed=1)
    step("3 of 5: the posterior, as sampled and as adjusted for a wrong model")
    post = model.sample(seed=1)
    print(post, flush=True)
    step("4 of 5: the comparison")
    comparison = bn.compare(
        jackknife=fit, block_bootstrap=boot, posterior=post, adjusted_posterior=post.adjusted()
    )
    print(f"{comparison!r}\n\n{comparison.explain()!r}", flush=True)
    step("5 of 5: which interval holds, in simulation and on two halves of the data?")
    calibration = bn.calibrate(fit, n=_PANELS, seed=1, n_jobs=-1)

    figures = {
        "forest-b": comparison.plot("b"),
        "forest-gamma": comparison.plot("gamma"),
        "widths": comparison.plot_widths(),
        "map-b": comparison.plot_map("b"),
        "calibration": calibration.plot(),
        "rolling": model.rolling(90, step=7).plot(),
    }
    if calibration.agreement is not None:
        figures["agreement"] = calibration.agreement.plot("a")
    for name, figure in figures.items():
        with replacing(folder / f"{name}.png") as scratch:
            figure.savefig(scratch, dpi=110)
    comparison.to_html(folder / "report.html", calibration=calibration)
    print(
        "Figures and report.html are in "
        f"{folder}/\n\n{calibration!r}\n\n{calibration.recommendation()!r}"
    )
