"""Check that results can be compared, and set them side by side."""

from typing import Any

from bayesnar.data import arguments, labels
from bayesnar.diagnostics.comparison import Comparison
from bayesnar.diagnostics.truth import read_truth
from bayesnar.exceptions import ConvergenceWarning, InputError, ReplicateWarning, warn
from bayesnar.results import alignment
from bayesnar.results.estimates import Estimates
from bayesnar.support.faces import behind


def compare(
    *,
    prob: float = 0.95,
    truth: Any = None,
    kinds: dict[str, str] | None = None,
    **results: Estimates[Any],
) -> Comparison:
    """Set the intervals of several results of the same data side by side.

    Parameters
    ----------
    prob
        The intervals' level.
    truth
        A `Process`, or a Dataset or dict of true values, which adds coverage.
    kinds
        The kind of interval for some of the results, by name. ``"hdi"`` works for any with draws.
    **results
        Fits, bootstraps and posteriors, or their impulse responses, connectedness or averages.

    Examples
    --------
    >>> boot = fit.bootstrap(199, seed=1, progress=False)
    >>> bn.compare(asymptotic=fit, bootstrap=boot).intervals.b.dims
    ('method', 'node', 'network_lag', 'ci_bound')
    """
    prob = arguments.probability(prob)
    if not results:
        raise InputError("Name the results to compare: compare(asymptotic=fit, posterior=post).")
    for name, result in results.items():
        if not isinstance(result, Estimates):
            raise InputError(
                f"{name} must be a fit, a bootstrap or a posterior; got {type(result).__name__}."
            )
    inner = {name: behind(result) for name, result in results.items()}
    specs = {name: each.spec for name, each in inner.items()}
    alignment.refuse_other_data(specs, "compared")
    chosen = {name: each.kinds[0] for name, each in inner.items()}
    for name, kind in (kinds or {}).items():
        own = inner[arguments.choice(name, "A key of kinds", results)]
        options = dict.fromkeys(own.kinds + ("hdi",) * (own.draws is not None))
        chosen[name] = arguments.choice(kind, f"kinds[{name!r}]", options)
    catalogue = alignment.merge(list(inner.values()))
    quantities = [set(each.catalogue.variables) for each in inner.values()]
    if len(results) > 1 and not set.intersection(*quantities):
        raise InputError(f"{labels.listing(results)} have no quantity in common to compare.")
    values = None if truth is None else read_truth(truth, catalogue, list(specs.values()))
    for name, result in results.items():
        for warning in result.warnings:
            if isinstance(warning, ConvergenceWarning | ReplicateWarning):
                warn(type(warning)(f"{name}: ", warning))
    return Comparison(results, prob, chosen, values)
