"""Compare Bayesian models by how well each predicts periods that it has not seen."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesnar.bayes import arviz_compat
from bayesnar.bayes.posterior import Posterior
from bayesnar.bayes.problem import Options
from bayesnar.bayes.run_sampler import QUICKEST, draw_posterior
from bayesnar.data import arguments
from bayesnar.diagnostics.scores import log_predictive_density
from bayesnar.diagnostics.selection.criteria import Selection
from bayesnar.exceptions import InputError
from bayesnar.model import NAR, specification_of
from bayesnar.results.alignment import refuse_other_data
from bayesnar.spec.building import rebuilt
from bayesnar.support.aliases import Named
from bayesnar.support.arrays import Seed
from bayesnar.support.faces import behind
from bayesnar.support.resources import progress_bar
from bayesnar.support.splits import even_sizes, expanding_window


def select_model(
    models: Named[NAR | Posterior],
    *,
    test: int | None = None,
    refits: int = 4,
    draws: int = 1000,
    seed: Seed = None,
    progress: bool = True,
) -> Selection:
    """Rank Bayesian models by how well each predicts periods that it has not seen.

    This is leave-future-out cross-validation. The last periods are cut into stretches. Each period
    is scored by its log predictive density given all earlier values, under the posterior from
    before its stretch, so nothing is learned from the future. All models are scored on the same
    values.

    Parameters
    ----------
    models
        A dict of named models of the same data, which may differ in errors or lags. Give a
        posterior in a model's place to reuse its priors and noise.
    test
        The number of periods that are scored; by default, the last quarter.
    refits
        The number of stretches, each of which needs a new posterior.
    draws
        The number of draws for each posterior, by Gibbs sampling where that applies.
    seed
        Makes the draws reproducible.
    progress
        Show a progress bar.

    Returns
    -------
    Selection
        Its ``best`` is a model's name. Its ``summary()`` has a row for each, with the summed log
        predictive density ``elpd`` (higher is better), its difference from the best, that
        difference's standard error ``dse``, and the ``weight`` that the model gets in the best
        mixture of all.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> process = bn.Process(network, a=0.4, b=0.3, errors=bn.SAR(rho=0.5))
    >>> y = process.simulate(200, seed=1)
    >>> models = {name: bn.NAR(y, network, errors=name) for name in ("sar", "iid")}
    >>> bn.select_model(models, refits=1, draws=200, seed=1, progress=False).best
    'sar'
    """
    if not isinstance(models, Mapping) or len(models) < 2:
        raise InputError("models must be a dict of at least two named models or posteriors.")
    specs = {
        name: behind(each).spec
        if isinstance(each, Posterior)
        else specification_of(each, f"models[{name!r}]")
        for name, each in models.items()
    }
    refuse_other_data(specs, "ranked")
    first = next(iter(specs.values()))
    if not all(spec.nodes.equals(first.nodes) for spec in specs.values()):
        raise InputError("The models must list their nodes in the same order.")
    common = np.all([spec.used for spec in specs.values()], axis=0)
    periods = np.flatnonzero(common.any(axis=1))
    count = (
        max(len(periods) // 4, 2)
        if test is None
        else arguments.count(test, "test", 2, len(periods) - 3)
    )
    sizes = even_sizes(count, arguments.count(refits, "refits", most=count))
    splits = expanding_window(periods, sizes)
    base = Options(
        draws=arguments.count(draws, "draws", 4), chains=1, priors={}, seed=0, sampler=QUICKEST
    )
    rng = np.random.default_rng(arguments.entropy(seed))
    columns = []
    with progress_bar(len(models) * len(splits), "Refits", progress, "posterior") as bar:
        for spec, source in zip(specs.values(), models.values(), strict=True):
            options = replace(base, debias=None)
            scores = []
            if isinstance(source, Posterior):
                given = behind(source).options
                options = replace(
                    base,
                    priors=given.priors,
                    ridge=given.ridge,
                    noise=given.noise,
                    debias=given.debias,
                )
            for split, size in zip(splits, sizes, strict=True):
                past = rebuilt(spec.head(split.origin))
                posterior = draw_posterior(past, replace(options, seed=int(rng.integers(2**63))))
                # Variances that follow the past need the earlier equations too.
                start = 0 if spec.structure.has_volatility else split.origin
                marked = common & (np.arange(len(common)) >= start)[:, None]
                ahead = replace(spec, groups=past.groups).within(marked).head(split.stop)
                logs = posterior.log_likelihoods(ahead, np.arange(draws))[:, -size:]
                scores.append(log_predictive_density(logs))
                bar.update()
            columns.append(np.concatenate(scores))
    index = pd.Index(list(models), dtype=object, name="model", tupleize_cols=False)
    pointwise = pd.DataFrame(np.transpose(columns), columns=index)
    table = arviz_compat.stacking(pointwise)
    table.insert(0, "elpd", pointwise.sum())
    table = table.sort_values("elpd", ascending=False, kind="stable")
    return Selection("Leave-future-out comparison", table, table.index[0], "elpd")
