"""A test of each coefficient of a block, with p-values that allow for there being many."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from bayesnar.data import arguments
from bayesnar.exceptions import InputError, SmallSampleWarning, warn
from bayesnar.results.estimates_state import EstimatesState, pooled
from bayesnar.support.arrays import FloatArray, IntArray

_USUAL_LEVEL = 0.05


def holm(p_values: FloatArray) -> FloatArray:
    """Return Holm's (1979) step-down p-values, which bound the chance of any false rejection."""
    order = np.argsort(p_values)
    adjusted = np.empty(p_values.size)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(p_values.size, 0, -1))
    return np.minimum(adjusted, 1.0)


def benjamini_hochberg(p_values: FloatArray) -> FloatArray:
    """Return the p-values that bound the expected share of false ones among the rejections."""
    from scipy.stats import false_discovery_control

    return np.asarray(false_discovery_control(p_values))


_ADJUSTMENTS = {"fdr": benjamini_hochberg, "holm": holm}


def each_against_zero(result: EstimatesState, name: str, adjust: str | None) -> pd.DataFrame:
    """Return the p-value that `test` gives each entry alone, and its adjustment."""
    if name in result.spec.structure.reported:
        raise InputError(
            f"{name} belongs to the errors. Name one of {', '.join(result.spec.blocks)}."
        )
    span = result.catalogue.spans[arguments.choice(name, "name", result.spec.blocks)]
    if adjust is not None:
        arguments.choice(adjust, "adjust, unless it is None,", _ADJUSTMENTS)
    estimate = result.estimate[span]
    std_errors = result.std_errors[span]
    tested = std_errors > 0
    p_values = np.full(estimate.size, np.nan)
    p_values[tested] = _p_values(result, np.arange(span.start, span.stop)[tested], adjust)
    adjusted = p_values.copy()
    if adjust is not None and tested.any():
        adjusted[tested] = _ADJUSTMENTS[adjust](p_values[tested])
    columns = {"estimate": estimate, "std_error": std_errors}
    columns |= {"p_value": p_values, "adjusted": adjusted}
    return pd.DataFrame(columns, result.catalogue.rows[span])


def _p_values(result: EstimatesState, entries: IntArray, adjust: str | None) -> FloatArray:
    estimate = result.estimate[entries]
    if result.draws is None:
        z = -np.abs(estimate / result.std_errors[entries])
        return np.asarray(2 * (ndtr(z) if result.t_df is None else stdtr(result.t_df, z)))
    squares = np.square(pooled(result.draws)[:, entries] - estimate)
    count = len(squares)
    statistics = estimate**2 / squares.mean(axis=0) * result.widening
    if result.t_df is not None:
        return np.asarray(2 * stdtr(result.t_df, -np.sqrt(statistics)))
    if adjust is not None and entries.size > _USUAL_LEVEL * (count + 1):
        warn(
            SmallSampleWarning(
                f"With {count:,} draws no p-value is below 1/{count + 1:,}, so among "
                f"{entries.size:,} tests a lone effect cannot reach an adjusted {_USUAL_LEVEL}. "
                f"That takes {round(entries.size / _USUAL_LEVEL):,} draws."
            )
        )
    # Each draw is set against the variance of the others, as the estimate is.
    own = (count - 1) * squares / np.maximum(squares.sum(axis=0) - squares, 1e-300)
    return np.asarray((1 + np.sum(own >= statistics, axis=0)) / (1 + count))
