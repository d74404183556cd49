"""Compare Bayesian models by how well each predicts periods that it has not seen."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayesnar.bayes import compat
from bayesnar.bayes.posterior import Posterior
from bayesnar.bayes.problem import Options
from bayesnar.bayes.sampling import QUICKEST, draw_posterior
from bayesnar.data import arguments
from bayesnar.diagnostics.selection import Selection
from bayesnar.exceptions import InputError
from bayesnar.model import specification_of
from bayesnar.results.alignment import refuse_other_data
from bayesnar.spec.building import rebuilt
from bayesnar.support.arrays import Seed
from bayesnar.support.faces import behind
from bayesnar.support.resources import progress_bar


def select_model(
    models: Mapping[Any, Any],
    *,
    test: int | None = None,
    refits: int = 4,
    draws: int = 1000,
    seed: Seed = None,
    progress: bool = True,
) -> Selection:
    """Rank error structures, lag orders or priors by leave-future-out cross-validation.

    The last periods are cut into stretches. Each period is scored by its log predictive density
    given all earlier values, under the posterior from before its stretch, so nothing is learned
    from the future. All models are scored on the same equations, and ArviZ ranks them.

    Parameters
    ----------
    models
        A dict of named posteriors, whose priors and noise are reused, or of models.
    test
        The number of periods scored; by default, the last quarter.
    refits
        The number of stretches.
    draws
        The draws for each refit, by Gibbs where it applies.

    Returns
    -------
    Selection
        With ``elpd``, its difference from the best and that difference's standard error ``dse``,
        and the stacking ``weight``.

    Examples
    --------
    >>> rivals = {"SAR": model, "iid": model.replace(errors="iid")}
    >>> bn.select_model(rivals, refits=1, draws=200, seed=1, progress=False).best
    'SAR'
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
    stretches = np.array_split(periods[-count:], arguments.count(refits, "refits", most=count))
    base = Options(
        draws=arguments.count(draws, "draws", 4), chains=1, priors={}, seed=0, sampler=QUICKEST
    )
    rng, columns = np.random.default_rng(arguments.entropy(seed)), []
    with progress_bar(len(models) * len(stretches), "Refits", progress, "posterior") as bar:
        for name, spec in specs.items():
            options, scores = base, []
            if isinstance(source := models[name], Posterior):
                own = behind(source).options
                options = replace(base, priors=own.priors, ridge=own.ridge, noise=own.noise)
            for stretch in stretches:
                past = rebuilt(spec.head(stretch[0]))
                posterior = draw_posterior(past, replace(options, seed=int(rng.integers(2**63))))
                # Variances that follow the past need the earlier equations too.
                start = 0 if spec.structure.changes else stretch[0]
                marked = common & (np.arange(len(common)) >= start)[:, None]
                ahead = replace(spec, groups=past.groups).within(marked).head(stretch[-1] + 1)
                logs = posterior.log_likelihoods(ahead, np.arange(draws))[:, -len(stretch) :]
                scores.append(logsumexp(logs, axis=0) - np.log(draws))
                bar.update()
            columns.append(np.concatenate(scores))
    index = pd.Index(list(models), dtype=object, name="model", tupleize_cols=False)
    pointwise = pd.DataFrame(np.transpose(columns), columns=index)
    table = compat.stacking(pointwise)
    table.insert(0, "elpd", pointwise.sum())
    table = table.sort_values("elpd", ascending=False, kind="stable")
    return Selection("Leave-future-out comparison", table, table.index[0], "elpd")
