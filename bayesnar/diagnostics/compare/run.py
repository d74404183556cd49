"""Check that results can be compared, and set them side by side."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from bayesnar.data import arguments, labels
from bayesnar.diagnostics.compare import outside
from bayesnar.diagnostics.compare.result import Comparison
from bayesnar.diagnostics.truth import read_truth
from bayesnar.exceptions import ConvergenceWarning, InputError, ReplicateWarning, warn
from bayesnar.io.inference_data import groups_of
from bayesnar.results import alignment
from bayesnar.results.estimates import Derived, Estimates
from bayesnar.results.estimates_state import EstimatesState
from bayesnar.results.process import Process
from bayesnar.support.aliases import ByNode, IntervalKind
from bayesnar.support.faces import behind


def compare(
    *,
    prob: float = 0.95,
    truth: Process | Estimates[EstimatesState] | xr.Dataset | Mapping[str, ByNode] | None = None,
    kinds: Mapping[str, IntervalKind] | None = None,
    **results: Estimates[EstimatesState] | Any,
) -> Comparison:
    """Set the intervals of several results of the same data side by side.

    Parameters
    ----------
    prob
        The intervals' level.
    truth
        The true values, if the data were simulated: a `Process`, or a Dataset or dict of them. The
        tables then say which intervals cover them.
    kinds
        The kind of interval for some of the results, by name, as in `Fit.interval`. ``"hdi"``
        (highest density) works for any result that has draws.
    **results
        The results, each under a name of your choice: fits, bootstraps and posteriors, or what is
        derived from them, such as averages or impulse responses. Ratios and shifts refer to the
        first. Beside one of those, a result may be what PyMC sampled from a model with our names
        and dimensions, such as an edited `NAR.to_pymc`. Its further variables are left out.

    Returns
    -------
    Comparison
        With ``summary()`` by block and method, ``explain()`` in words, and ``plot()``.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> fit = bn.NAR(y, network).fit()
    >>> boot = fit.bootstrap(199, seed=1, progress=False)
    >>> comparison = bn.compare(asymptotic=fit, bootstrap=boot)
    >>> comparison.summary().loc["b", ["mean_width", "width_ratio", "overlap"]].round(2)
                mean_width  width_ratio  overlap
    method
    asymptotic        0.28         1.00     1.00
    bootstrap         0.28         1.01     0.89
    """
    prob = arguments.probability(prob)
    if not results:
        raise InputError("Name the results to compare: compare(asymptotic=fit, posterior=post).")
    ours = [behind(each) for each in results.values() if isinstance(each, Estimates)]
    for name, result in results.items():
        if groups_of(result):
            results[name] = Derived(outside.read_draws(name, result, ours))
        elif not isinstance(result, Estimates):
            raise InputError(
                f"{name} must be a fit, a bootstrap or a posterior, or ArviZ's container of one; "
                f"got {type(result).__name__}."
            )
    inner = {name: behind(result) for name, result in results.items()}
    specs = {name: each.spec for name, each in inner.items()}
    alignment.refuse_other_data(specs, "compared")
    chosen = {name: each.kinds[0] for name, each in inner.items()}
    for name, kind in (kinds or {}).items():
        state = inner[arguments.choice(name, "A key of kinds", results)]
        options = dict.fromkeys(state.kinds if state.draws is None else (*state.kinds, "hdi"))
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
