"""What a printed result says to do next, if its residuals speak against its intervals."""

import numpy as np

from bayesnar.exceptions import InputError, Option, Phrase, silenced
from bayesnar.families.choices import NORMAL
from bayesnar.frequentist import common_movement
from bayesnar.frequentist.covariance.clusters import is_short_and_wide, usual_patches
from bayesnar.frequentist.covariance.time_blocks import USUAL_BLOCKS
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.run_fit import point_fit
from bayesnar.results.overview import figures_of
from bayesnar.results.result_state import ResultState

_ADJUSTED = Option("adjusted", python="this posterior's adjusted()")


def for_fit(fit: FitState) -> list[str]:
    """Return the notes of a fit. The jackknife trusts nothing that these signs could refute."""
    trusting = fit.cov.df is None
    notes = _notes(fit, fit.cov.kind == "model", _distrusting(fit)) if trusting else []
    notes += [Phrase("Warning: ", each) for each in fit.short_panel_findings]
    return _stand_ins(fit) + (notes or _bias(fit, fit.debias))


def _stand_ins(fit: FitState) -> list[str]:
    return [Phrase("Warning: ", each) for each in common_movement.findings(fit)]


def _distrusting(fit: FitState) -> Phrase:
    """Name the covariance that trusts the model least, among those that suit the panel's shape."""
    if is_short_and_wide(fit.spec):
        count = Option("clusters", usual_patches(len(fit.spec.nodes)))
        return Phrase(Option("cov", "cluster"), " with ", count, " patches of neighbours")
    periods = len(fit.spec.periods)
    fewer = Phrase(" with ", Option("blocks", periods)) if periods < USUAL_BLOCKS else ""
    return Phrase(Option("cov", "jackknife"), fewer)


def for_bootstrap(boot: ResultState, fit: FitState, scheme: str) -> list[str]:
    """Return the notes of a bootstrap. Only the parametric scheme trusts the errors' model."""
    if scheme == "block":
        return _stand_ins(fit) + _bias(boot, fit.debias)
    return _stand_ins(fit) + _notes(fit, scheme == "parametric", Option("scheme", "block"))


def for_posterior(posterior: ResultState, debiased: bool) -> list[str]:
    """Return the notes of a posterior, from a fit: a prior's shrinkage is no fault of a model."""
    try:
        with silenced():
            fit = point_fit(posterior.spec)
    except InputError:  # Only the prior identifies the coefficients.
        return []
    notes = [] if posterior.t_df else _notes(fit, trusts_errors=True, remedy=_ADJUSTED)
    if debiased and not (notes or posterior.t_df) and is_short_and_wide(posterior.spec):
        text = "Next: Debiasing costs precision that these intervals leave out. Use "
        notes = [Phrase(text, _ADJUSTED, ".")]
    return _stand_ins(fit) + (notes or _bias(posterior, debiased))


def _bias(result: ResultState, debiased: bool = False) -> list[str]:
    """Say if the bias of order 1/T exceeds the standard error of the nodes' mean own lag.

    Pooling nodes shrinks the noise, but not a bias that they all share. In one autoregression that
    is about −2a/T, and an intercept of its own adds −(1 + a)/T. This is a gauge, not a correction.
    Callers leave it unsaid where they doubt the standard error itself.
    """
    spec = result.spec
    catalogue = result.catalogue
    if "a" not in catalogue.spans or spec.family != NORMAL or spec.mean.edges:
        return []
    entries = np.arange(catalogue.size)[catalogue.spans["a"]][:: len(catalogue.coords["lag"])]
    entries = entries[~np.isnan(result.std_errors[entries])]
    if entries.size == 0 or catalogue.coords["lag"][0] != 1:
        return []
    a, error = figures_of(result, [entries])[:2, 0]
    by_node = {block for block, level in spec.pooling.items() if level == "node"}
    bias = 2 * a if "a" in by_node else 0.0
    if spec.regressors.constant_block in by_node and not debiased:
        bias += 1 + a
    bias /= len(spec.design.periods)
    if not bias > error:
        return []
    return [
        f"Note: With {len(spec.design.periods):,} periods, a is too low by roughly {bias:.1g} at "
        "every node. That exceeds the standard error of its mean over nodes, whose interval "
        "ignores it. The intervals of a fit's bootstrap(), under its default scheme, allow for it."
    ]


def _notes(fit: FitState, trusts_errors: bool, remedy: Option | Phrase) -> list[str]:
    findings = [
        fit.sandwich_finding if trusts_errors else None,
        fit.serial_finding,
    ]
    notes = [f"Warning: {each}" for each in findings if each]
    step = Phrase(
        "Next: These intervals may be too narrow. Use ",
        remedy,
        ", which does not trust the model. bn.calibrate shows which intervals hold on these data.",
    )
    return [*notes, step] if notes else []
