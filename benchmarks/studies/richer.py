"""What the model that `auto` chooses does for the intervals, on real panels."""

import numpy as np
import pandas as pd

import bayesnar as bn
from benchmarks import panels
from benchmarks.common import publish
from benchmarks.studies.real import slopes

PANELS = ("lombardy", "uk_wind", "chickenpox", "gdp")
SPLITS = 1
FIRST_LAGS = r"[ab]\[(.*, )?1\]"


def figures(model: bn.NAR) -> dict[str, float]:
    """Return the plain posterior's agreement, and the jackknife's with its width."""
    found = slopes(model, ["posterior", "jackknife"], SPLITS).drop("first against second", level=0)
    agrees = found.agrees.groupby("method").mean()
    ends = model.fit(cov="jackknife").summary().filter(regex=FIRST_LAGS, axis=0)
    widths = (ends.upper - ends.lower).groupby(ends.index.str[0]).mean()
    return {**agrees, "width": widths.mean(), "compared": len(found) / 2 / SPLITS}


def main() -> None:
    """Set the default model beside the chosen one, and beside that with a and b by node."""
    rows = []
    for name in (each for each in PANELS if each in panels.names()):
        plain = panels.load(name)
        chosen = bn.auto(plain.y, plain.network, seed=1)
        by_node = chosen.replace(pooling=chosen.pooling | {"a": "node", "b": "node"})
        models = {"default": plain, "auto": chosen, "auto, a and b by node": by_node}
        found = {title: figures(each) for title, each in models.items()}
        for title, own in found.items():
            ratio = own["width"] / found["default"]["width"]
            counted = int(np.round(own["compared"]))
            rows.append((name, title, counted, own["posterior"], own["jackknife"], ratio))
            print(rows[-1], flush=True)
    columns = ["Panel", "Model", "Coefficients", "Posterior", "Jackknife", "Jackknife's width"]
    if len(rows) == 3 * len(PANELS):
        publish("real", "richer", pd.DataFrame(rows, columns=columns), digits=2)
