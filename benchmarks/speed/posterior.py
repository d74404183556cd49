"""The samplers beside plain PyMC models, in time for each effective draw."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import panels
from benchmarks.speed import cases, plain
from benchmarks.speed.cases import recorded, sampled

_BOTH = ("gibbs", "nuts")
_AUTO = ("auto",)
_MODELS: dict[str, tuple[str, tuple[Any, ...], tuple[str, ...], float]] = {
    "sar": ("SAR errors, 10 covariates", (cases.simulated, "band", 100, 10), _BOTH, 150),
    "factors": ("Three factors", (cases.simulated, "factors", 100), _BOTH, 330),
    "influenza": ("Negative binomial, hierarchical, on influenza", (cases.influenza,), _AUTO, 400),
}
"""Each model's title, its maker, our samplers, and the seconds that the plain model may take."""
_SHORT_TUNING = {"sar": 100}
"""A plain model that mixes as well as it can after so few draws. The others need nutpie's 400."""
NAMES = {"gibbs": "Gibbs", "nuts": "NUTS"}


def cost(run: dict[str, Any]) -> float:
    """Return the seconds for each effective draw."""
    return run["seconds"] / run["ess"]


def _shown(run: dict[str, Any]) -> str:
    return f"ESS {run['ess']:,.0f} in {run['seconds']:,.{int(run['seconds'] < 100)}f} s"


def _require_agreement(ours: dict[str, Any], theirs: dict[str, Any]) -> None:
    """Compare the means that both report, within five Monte Carlo errors."""
    kept = theirs["ess"] * plain.CORES * theirs["kept"] / (cases.CHAINS * cases.DRAWS)
    shared = ours["means"].keys() & theirs["means"].keys() - {"intercept"}
    assert shared
    for name in shared:
        gap = np.subtract(ours["means"][name], theirs["means"][name]) / ours["spreads"][name]
        assert np.abs(gap).max() < 5 * np.sqrt(1 / ours["ess"] + 1 / kept), f"{name} differs"


def ratios() -> Iterator[dict[str, str]]:
    """Yield each sampler's speed-up, in its first run after installing and in a later one."""
    for name, (title, case, samplers, limit) in _MODELS.items():
        if name == "influenza" and name not in panels.names():
            continue
        tune = _SHORT_TUNING.get(name, plain.TUNE)
        theirs = recorded(f"plain {name}", plain.run, name, tune, limit, cold=True)
        for sampler in samplers:
            first = recorded(f"{name} {sampler} cold", sampled, sampler, *case, cold=True)
            later = recorded(f"{name} {sampler}", sampled, sampler, *case)
            _require_agreement(later, theirs)
            yield {
                "Model": title,
                "Sampler": NAMES[later["sampler"]],
                "Ours": _shown(later),
                "Plain PyMC": _shown(theirs),
                "Speed-up": f"{cost(theirs) / cost(later):,.0f}",
                "In the first run": f"{cost(theirs) / cost(first):,.0f}",
            }
