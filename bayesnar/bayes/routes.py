"""Which models each sampler takes over the linked pairs of nodes, and not dense matrices."""

from bayesnar.bayes.priors.coefficients import CoefficientPrior
from bayesnar.bayes.problem import Options, has_sparse_form
from bayesnar.core.linalg.log_determinant import SPARSE_NODES
from bayesnar.noise import protocols
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.tails import read_tails
from bayesnar.spec.specification import Specification

FEW_COEFFICIENTS = 100
"""Up to so many, dense sweeps are quick enough, and need no compiled loops."""
HEAVY_WORK = 8_000_000
"""From so many products in a dense gradient, a posterior is large enough to be nearly normal."""


def is_sparse(spec: Specification, options: Options) -> bool:
    """Say whether the sparse path is open to the sampler, and the faster one."""
    errors = spec.structure.with_tails(read_tails(options.noise))
    size = spec.layout.size
    if (
        options.sampler == "graph"
        or not has_sparse_form(spec)
        or (pairs := protocols.linked_pairs(errors)) is None
    ):
        return False
    learns = CoefficientPrior.build(spec, options.priors, options.ridge).families
    if options.sampler == "nuts":
        if learns or not has_gradient(spec, errors):
            return False
        return pairs.nodes > SPARSE_NODES or (
            protocols.spectrum(errors) is None and dense_work(spec) > HEAVY_WORK
        )
    if pairs.nodes > SPARSE_NODES or size <= FEW_COEFFICIENTS:
        return pairs.nodes > SPARSE_NODES
    # Rough costs in nanoseconds. With a series and no hierarchy, a dense sweep factorises nothing.
    dense = size**2 * (
        0.3 if protocols.spectrum(errors) is not None and not learns else 10 + size / 100
    )
    holes = spec.design.gaps.observed.size - spec.design.gaps.nobs
    fields = len(spec.design.fields) + 1
    return bool(100_000 + len(pairs) * fields * (5 * fields + 4 * holes / pairs.nodes) < dense)


def has_gradient(spec: Specification, errors: ErrorModel) -> bool:
    """Say whether the likelihood is a sum over the pairs. A gap between linked nodes spoils it."""
    if (
        errors.tails.parameters
        or not spec.is_plain
        or (pairs := protocols.linked_pairs(errors)) is None
    ):
        return False
    return len(pairs) == pairs.nodes or not spec.design.gaps.any


def dense_work(spec: Specification) -> int:
    """Return about the number of products in one gradient from the data and a dense Σ."""
    return 4 * spec.design.response.size * len(spec.nodes)
