"""The paper's application, season by season, on the Lombardy data."""

import matplotlib.pyplot as plt
import pandas as pd

import bayesnar as bn
from benchmarks.common import DOCS, lombardy, publish

RIDGE = {"ridge": "cv"}


def main() -> None:
    """Select the order and k, fit ridge EGLS, draw the maps, and backtest against every rival."""
    figure, axes = plt.subplots(4, 2, figsize=(10, 13), layout="constrained")
    chosen = []
    weather = []
    errors = {}
    for row, (season, model) in zip(axes, lombardy().split().items(), strict=True):
        order = bn.select_order(model, 2).best
        k = bn.select_factors(model).best
        # The paper's rivals and maps are those of one lag of each kind, whatever BIC prefers here.
        models = {"SAR": model, "factor": model.replace(errors="factor")}
        for name, each in models.items():
            fit = each.fit(**RIDGE)
            plain = each.fit().stability()
            stability = fit.stability()
            chosen.append(
                (
                    season,
                    name,
                    str(order),
                    k,
                    plain.spectral_radius,
                    stability.spectral_radius,
                    stability.row_sum_bound,
                )
            )
            # Cross-validation may shrink gamma to nothing, and its intervals with it.
            unshrunk = each.fit(ridge=fit.ridge | {"gamma": 0}, cov="jackknife")
            ends = unshrunk.interval().gamma.to_pandas()
            weather.append(
                (season, name, *(f"{low:.4f} to {high:.4f}" for low, high in ends.to_numpy()))
            )
            if name == "SAR":
                for ax, block in zip(row, "ab", strict=True):
                    fit.plot_map(block, ax=ax)
                    ax.set_title(f"{season}: {block}")
        entries = {
            "ridge EGLS, SAR": (model, RIDGE),
            "ridge EGLS, factor": (models["factor"], RIDGE),
            "ridge OLS": (model, {"method": "ols"} | RIDGE),
            "EGLS, SAR": model,
        }
        errors[season] = bn.backtest(entries, rivals=True, draws=0).summary()["pmse"]
    (DOCS / "figures").mkdir(exist_ok=True)
    figure.savefig(DOCS / "figures" / "seasons.png", dpi=70)
    columns = [
        "Season",
        "Errors",
        "Order by BIC",
        "k",
        "Radius, no ridge",
        "Radius, ridge",
        "Row-sum bound, ridge",
    ]
    publish("application", "models", pd.DataFrame(chosen, columns=columns))
    publish(
        "application",
        "weather",
        pd.DataFrame(weather, columns=["Season", "Errors", *ends.index]),
    )
    publish("application", "pmse", pd.DataFrame(errors).reset_index(), digits=4)
