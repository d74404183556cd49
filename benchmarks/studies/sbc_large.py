"""Simulation-based calibration on networks that are large enough for the sparse paths."""

from benchmarks.studies import sbc


def main() -> None:
    """Run each model with each sampler that has a sparse path for it."""
    cases = [(kind, "gibbs", 100) for kind in sbc.SPARSE]
    cases += [(kind, "nuts", 100) for kind, own in sbc.SPARSE.items() if own != "hierarchical"]
    sbc.run("sbc-large", cases, 3)
