"""From options to a bootstrap: run the replicates, and place them about the fit."""

import numpy as np

from bayesnar.data import arguments
from bayesnar.exceptions import InputError, Option, ReplicateWarning, warn
from bayesnar.frequentist.bootstrap.routes import bootstrap_route
from bayesnar.frequentist.bootstrap.state import BootstrapState
from bayesnar.frequentist.covariance.time_blocks import BlockCount
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.resampling import check_scheme
from bayesnar.parallel import batches
from bayesnar.support.aliases import FilePath
from bayesnar.support.arrays import Seed, digest
from bayesnar.support.resources import MAX_DRAWS, require_memory


def run_bootstrap(
    fit: FitState,
    n: int,
    scheme: str,
    reestimate: bool | None = None,
    blocks: BlockCount | None = None,
    *,
    seed: Seed,
    n_jobs: int | None = None,
    progress: bool = False,
    checkpoint: FilePath | None = None,
) -> BootstrapState:
    """Check the options of `Fit.bootstrap`, and run the replicates."""
    spec = fit.spec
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
    route = bootstrap_route(fit, scheme, reestimate, blocks)
    require_memory(6.0 * n * spec.catalogue.size, f"A bootstrap of {n:,} replicates", "Use fewer.")

    bootstrap = route.kind.of(fit, scheme, route.reestimate, blocks)
    identity = ""
    if checkpoint:
        edges = [] if bootstrap.blocks is None else [bootstrap.blocks.edges]
        edges += [] if bootstrap.clusters is None else [bootstrap.clusters.codes]
        identity = digest(
            spec.identity, fit.estimate, fit.facts(), scheme, route.reestimate, *edges
        )
    batch, root_seed = batches.run(
        bootstrap,
        n,
        batch_size=bootstrap.batch_size,
        threads=bootstrap.gains_from_threads,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        label="Bootstrap",
        checkpoint=checkpoint,
        identity=identity,
    )

    succeeded = bootstrap.succeeded(batch)
    failed = int(np.sum(~succeeded))
    if failed > n / 2 or n - failed < 2:
        raise InputError(
            f"{failed} of {n} bootstrap replicates could not be estimated: their regressors or "
            "residuals were collinear, as happens when a fit is unstable or the periods barely "
            "outnumber the nodes.",
            fit.simplifications,
        )
    batch = {key: values[succeeded] for key, values in batch.items()}
    deviations = bootstrap.deviations(fit, batch, root_seed)

    raised = [each for each in deviations.warnings if str(each) not in map(str, fit.warnings)]
    if failed:
        text = f"{failed} of {n} bootstrap replicates were singular and are left out."
        raised.append(ReplicateWarning(text))
    for warning in raised:
        warn(warning)

    replicates = spec.limited(fit.estimate + deviations.raw)
    # A coefficient of which the data say nothing gets no interval from resampling either.
    if fit.edges is None:
        replicates[:, spec.position[fit.solution.uninformed]] = np.nan
    return BootstrapState(
        fit=fit,
        scheme=scheme,
        reestimate=route.reestimate,
        seed=root_seed,
        failed=failed,
        warnings=(*fit.warnings, *raised),
        replicates=replicates,
        studentized=fit.estimate + deviations.studentized,
        blocks=bootstrap.blocks,
        clusters=bootstrap.clusters,
    )
