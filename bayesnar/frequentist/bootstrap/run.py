"""From options to a bootstrap: run the replicates, and place them about the fit."""

from typing import Any, NamedTuple

import numpy as np

from bayesnar.core.regression.blocks import Blocks
from bayesnar.data import arguments
from bayesnar.exceptions import BayesNARWarning, InputError, Option, ReplicateWarning, warn
from bayesnar.frequentist.bootstrap.block import BlockRefitter
from bayesnar.frequentist.bootstrap.residual import Refitter
from bayesnar.frequentist.bootstrap.residual_no_gaps import accelerated
from bayesnar.frequentist.bootstrap.state import BootstrapState
from bayesnar.frequentist.covariance import time_blocks
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.resampling import check_scheme
from bayesnar.parallel import batches, workers
from bayesnar.support.arrays import BoolArray, FloatArray, digest
from bayesnar.support.resources import MAX_DRAWS, one_thread, require_memory

_BATCH_CELLS = 1_000_000
_LARGEST_BATCH = 50


class _Deviations(NamedTuple):
    """Deviations from the estimate, plain and studentized, of the replicates that succeeded."""

    plain: FloatArray
    studentized: FloatArray
    seed: int
    warnings: list[BayesNARWarning]


def run_bootstrap(
    fit: FitState, n: int, scheme: str, reestimate: bool | None, blocks: Any, **running: Any
) -> BootstrapState:
    """Check the options and run the replicates. `running` goes to `batches.run`."""
    spec = fit.spec
    errors = fit.errors
    n = arguments.count(n, "n", 2, MAX_DRAWS)
    check_scheme(scheme, spec)
    if blocks is not None and scheme != "block":
        wanted = Option("scheme", "block")
        given = Option("scheme", scheme)
        raise InputError(
            Option("blocks", python="blocks"), " is for ", wanted, ", not ", given, "."
        )
    if reestimate is not None:
        reestimate = arguments.flag(reestimate, "reestimate")
    if fit.is_joint and errors.free and scheme != "block":
        if reestimate is False:
            raise InputError(
                "A same-period term and a debiased fit both rest on Σ̂, so each replicate must "
                "estimate it again. Leave reestimate=False out."
            )
        reestimate = True
    reestimate = bool(errors.free) and (errors.noisy_weights if reestimate is None else reestimate)
    require_memory(6.0 * n * spec.catalogue.size, f"A bootstrap of {n:,} replicates", "Use fewer.")
    cut = None
    job = [scheme, reestimate]
    if scheme == "block":
        periods = len(spec.design.periods)
        least = time_blocks.FEWEST_TO_DRAW_FROM
        count = time_blocks.read_blocks("auto" if blocks is None else blocks, periods, least)
        with one_thread():
            cut = time_blocks.cut(fit.solution, count)
        job.append(cut.edges)
    if running["checkpoint"]:
        running["identity"] = digest(spec.identity, fit.estimate, fit.facts(), *job)
    running["label"] = "Bootstrap"
    if cut is None:
        found = _simulated(fit, n, scheme, reestimate, running)
    else:
        found = _from_blocks(fit, n, cut, reestimate, running)

    raised = [each for each in found.warnings if str(each) not in map(str, fit.warnings)]
    if failed := n - len(found.plain):
        text = f"{failed} of {n} bootstrap replicates were singular and are left out."
        raised.append(ReplicateWarning(text))
    for warning in raised:
        warn(warning)
    draws = spec.limited(fit.estimate + found.plain)
    # A coefficient of which the data say nothing gets no interval from resampling either.
    draws[:, spec.position[fit.solution.uninformed]] = np.nan
    for name in errors.reported:
        span = spec.catalogue.spans[name]
        draws[:, span] = np.clip(draws[:, span], *errors.parameters[name].support)
    studentized = fit.estimate + found.studentized
    warnings = (*fit.warnings, *raised)
    return BootstrapState(
        fit, scheme, reestimate, found.seed, failed, warnings, draws, studentized, cut
    )


def _require_most(good: BoolArray) -> None:
    failed = int(np.sum(~good))
    n = good.size
    if failed > n / 2 or n - failed < 2:
        raise InputError(
            f"{failed} of {n} bootstrap replicates could not be estimated: their regressors or "
            "residuals were collinear, as happens when a fit is unstable or the periods barely "
            "outnumber the nodes. Use pooling, a ridge, or SAR or factor errors."
        )


def _simulated(
    fit: FitState, n: int, scheme: str, reestimate: bool, running: dict[str, Any]
) -> _Deviations:
    """Refit panels that the fitted recursion made from new errors."""
    spec = fit.spec
    refitter = accelerated(Refitter.of(fit, scheme, reestimate))
    size = int(np.clip(_BATCH_CELLS // spec.panel.y.size, 1, _LARGEST_BATCH))
    threads = workers.gains_from_threads(spec)
    batch, seed = batches.run(refitter, n, batch_size=size, threads=threads, **running)
    good = ~np.isnan(batch["draws"][:, spec.position]).any(axis=1)
    _require_most(good)
    with one_thread():
        deviations = batch["draws"][good] - refitter.centre()
        ratios = refitter.scales(fit.solution.plain, fit.errors) / batch["scales"][good]
    return _Deviations(deviations, deviations * ratios, seed, [])


def _from_blocks(
    fit: FitState, n: int, blocks: Blocks, reestimate: bool, running: dict[str, Any]
) -> _Deviations:
    """Refit the observed equations, with their blocks of time drawn with replacement."""
    spec = fit.spec
    solution = fit.solution
    errors = fit.errors
    with one_thread():
        equations = solution.by_block(blocks)
        influence = errors.influence(solution.raw_residuals, solution.design.gaps)
        by_block = solution.solver.solve(equations.scores.T)
        of_errors = {name: blocks.sums(each) for name, each in influence.items()}
        for name, slopes in solution.followers().items():
            of_errors[name] = of_errors.get(name, 0.0) + (slopes @ by_block).T
        pulls = spec.report((solution.design.uncentring[0] @ by_block).T, of_errors)
        pulls -= pulls.mean(axis=0)
        moves, lost = equations.jackknife()
        jackknife = np.linalg.norm(solution.design.uncentring[0] @ moves.T, axis=1)
    refitter = BlockRefitter(
        spec,
        equations,
        solution.penalty,
        errors,
        fit.estimate,
        pulls,
        fit.route,
        reestimate,
    )
    batch, seed = batches.run(refitter, n, batch_size=_LARGEST_BATCH, **running)
    good = ~np.isnan(batch["deviations"]).all(axis=1)
    _require_most(good)
    deviations = batch["deviations"][good]
    scales = batch["scales"][good]
    deviations[:, time_blocks.without_figure(spec, lost)] = np.nan
    rng = np.random.default_rng(seed)
    _borrow(deviations, scales, rng)
    plain = refitter.widened(deviations, jackknife, rng)
    studentized = refitter.studentized(deviations, scales)
    if solution.penalty.spans:  # No resampling shows the bias of partial pooling.
        bias = (solution.design.uncentring[0] @ solution.pooling_errors(rng, len(plain))).T
        for each in (plain, studentized):
            each[:, spec.position] += bias
    return _Deviations(plain, studentized, seed, time_blocks.block_warnings(spec, blocks, lost))


def _borrow(deviations: FloatArray, scales: FloatArray, rng: np.random.Generator) -> None:
    """Where a replicate drew none of the blocks that identify a node, take another replicate's."""
    unknown = np.isnan(deviations)
    order = rng.permutation(len(deviations))
    for entry in np.flatnonzero(unknown.any(axis=0) & ~unknown.all(axis=0)):
        holes = unknown[:, entry]
        donors = np.resize(order[~holes[order]], holes.sum())
        for values in (deviations, scales):
            values[holes, entry] = values[donors, entry]
