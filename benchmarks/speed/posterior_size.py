"""How a posterior's cost grows with the network, and the largest that takes five minutes."""

from collections.abc import Iterator
from typing import Any

from benchmarks.speed.cases import recorded, sampled, simulated
from benchmarks.speed.posterior import NAMES, cost

LIMIT = 300
_KINDS = {"band": "SAR, band", "plane": "SAR, 5 nearest in the plane", "factors": "Three factors"}
_SIZES = {"band": (2000, 10_000), "plane": (2000, 10_000), "factors": (1000, 5000)}


def _sizes(kind: str, sampler: str) -> tuple[int, ...]:
    return _SIZES[kind] if sampler == "gibbs" else _SIZES[kind][:1]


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
    for kind in _SIZES:
        for sampler in NAMES:
            for nodes in _sizes(kind, sampler):
                small, large = (cost(_run(kind, sampler, each)) for each in (nodes // 10, nodes))
                ratio = {"Cost beside N / 10": f"{large / small:.1f}"}
                yield _described(kind, sampler, nodes) | ratio


def _reached(first: tuple[int, float], second: tuple[int, float], seconds: float) -> int:
    """Return the nodes at so many seconds, on the line through two runs, to two digits."""
    slope = (second[0] - first[0]) / (second[1] - first[1])
    return int(float(f"{second[0] + slope * (seconds - second[1]):.2g}"))


def reach() -> Iterator[dict[str, Any]]:
    """Yield a run that took within a third of five minutes, and the size that would take five."""
    for kind in _SIZES:
        for sampler in NAMES:
            nodes = _sizes(kind, sampler)[-1]
            runs = [(each, _run(kind, sampler, each)["seconds"]) for each in (nodes // 10, nodes)]
            while abs(runs[-1][1] - LIMIT) > LIMIT / 3:
                nodes = _reached(runs[0], runs[-1], 0.85 * LIMIT)
                runs.append((nodes, _run(kind, sampler, nodes)["seconds"]))
            most = {"N in five minutes": f"{_reached(runs[0], runs[-1], LIMIT):,}"}
            yield _described(kind, sampler, nodes) | most
