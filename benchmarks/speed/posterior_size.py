"""How a posterior's cost grows with the network, and the largest that takes five minutes."""

from collections.abc import Iterator
from typing import Any

from benchmarks.speed.cases import recorded, sampled, simulated
from benchmarks.speed.posterior import NAMES, cost

LIMIT = 300
_KINDS = {"band": "SAR, band", "plane": "SAR, 5 nearest in the plane", "factors": "Three factors"}
_SIZES = {"band": (2000, 10_000), "plane": (2000, 10_000), "factors": (1000, 5000)}


def _run(kind: str, sampler: str, nodes: int) -> dict[str, Any]:
    return recorded(f"{kind} {sampler} {nodes}", sampled, sampler, simulated, kind, nodes)


def _described(kind: str, sampler: str, nodes: int) -> dict[str, Any]:
    run = _run(kind, sampler, nodes)
    return {
        "Errors": _KINDS[kind],
        "Sampler": NAMES[sampler],
        "N": f"{nodes:,}",
        "Seconds": f"{run['seconds']:.0f}",
        "ESS": f"{run['ess']:,.0f}",
        "GB": f"{run['gigabytes']:.1f}",
    }


def growth() -> Iterator[dict[str, Any]]:
    """Yield the cost of each large network, beside that of a tenth of its nodes."""
    for kind, sizes in _SIZES.items():
        for sampler in NAMES:
            for nodes in sizes if sampler == "gibbs" else sizes[:1]:
                small, large = (cost(_run(kind, sampler, each)) for each in (nodes // 10, nodes))
                ratio = {"Cost beside N / 10": f"{large / small:.1f}"}
                yield _described(kind, sampler, nodes) | ratio


def reach() -> Iterator[dict[str, Any]]:
    """Yield a size that ran in five minutes, and in more than three quarters of that time."""
    for kind, sizes in _SIZES.items():
        for sampler in NAMES:
            nodes = sizes[-1]
            while not 0.75 * LIMIT < (seconds := _run(kind, sampler, nodes)["seconds"]) <= LIMIT:
                nodes = round(nodes * (0.93 * LIMIT / seconds) ** 0.9 / 100) * 100
            yield _described(kind, sampler, nodes)
