"""The table that a printed result shows: a few rows with intervals, whatever the model's size."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from bayesnar.exceptions import InputError
from bayesnar.results.display import Card, format_number
from bayesnar.results.estimates_state import EstimatesState, pooled, scaled_bounds, tails
from bayesnar.results.result_state import ResultState
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.support.resources import one_thread
from bayesnar.terms.mean import LAGS

_PROB = 0.95
_MOST_ROWS = 12
"""For one variable. A larger one is shown by its means over nodes, or else by its range alone."""
_MOST_NODES = 4

_MEANINGS = {
    "a": "effect of a node's own past",
    "b": "effect of its neighbours",
    "gamma": "effect of a covariate",
    "rho": "dependence of neighbours' errors",
    "sigma": "scale of the errors",
    "dispersion": "variance beyond Poisson's",
}
_SPELLED_OUT = {
    "OLS": "ordinary least squares",
    "GLS": "generalised least squares",
    "EGLS": "estimated generalised least squares",
    "SAR": "spatial autoregression",
    "model": "trusts the model of the errors",
}


@dataclass(frozen=True)
class _Row:
    """One entry, the mean of several, or, if it has no `interval`, only their range."""

    label: str
    entries: IntArray
    interval: bool = True


def card(title: str, facts: dict[str, str], result: EstimatesState, advice: list[str]) -> Card:
    """Return a result's display: the network effect, the facts, a table, and the warnings."""
    rows = list(_rows(result))
    key = [f"lower, upper: the {_PROB:.0%} interval."] if any(r.interval for r in rows) else []
    if any(row.entries.size > 1 for row in rows):
        key.append("range: of the single estimates, which summary() lists.")
    meanings = [f"{n}: {_MEANINGS[n]}." for n in result.catalogue.variables if n in _MEANINGS]
    plain = {
        name: f"{fact} ({_SPELLED_OUT[fact]})" if fact in _SPELLED_OUT else fact
        for name, fact in facts.items()
    }
    legend = " ".join(meanings + key)
    shared = _shared_lags(result.spec) if isinstance(result, ResultState) else []
    notes = [*shared, *result.notes, *advice]
    table = _table(result, rows)
    lead = _network_effect(table) if isinstance(result, ResultState) else []
    if lead and (result.notes or advice):
        lead[-1] += " Before you report it, read the notes below."
    return Card(title, plain, table, notes, key=legend, lead=lead)


def _network_effect(table: pd.DataFrame) -> list[str]:
    """State the first row of ``b`` that has an interval, and how many more there are."""
    if "lower" not in table:
        return []
    rows = table[table.index.str.startswith("b[") & (table["lower"] != "")]
    if rows.empty:
        return []
    first = rows.iloc[0]
    sentence = (
        f"The network effect {first.name} is {first['estimate']}, with a {_PROB:.0%} interval from "
        f"{first['lower']} to {first['upper']}."
    )
    return [sentence if len(rows) == 1 else f"{sentence} It is one of {len(rows)} in the table."]


def _shared_lags(spec: Specification) -> list[str]:
    """Say if another term holds the same lag as a or b, which then give only part of its effect."""
    regressors = spec.regressors
    past = [(regressors.blocks[k], each) for k, each in regressors.past.items()]
    sharers: dict[str, None] = {}
    partial: dict[str, None] = {}
    for block, own in (pair for pair in past if pair[0] in LAGS):
        for name, other in (pair for pair in past if pair[0] not in LAGS):
            holds_lag = other.lag == own.lag or (other.half_life and other.lag < own.lag)
            if holds_lag and (other.weights is None) == (own.weights is None):
                partial[block] = sharers[name] = None
    if not partial:
        return []
    is_linear = regressors.link is None or bool(regressors.positive)
    whole = " impulse_response() gives the whole." if is_linear else ""
    return [
        f"Note: The lags of {' and '.join(partial)} enter through {' and '.join(sharers)} too, so "
        f"these coefficients give only a part of what carries over.{whole}"
    ]


def _rows(result: EstimatesState) -> Iterator[_Row]:
    catalogue = result.catalogue
    for name, dims in catalogue.variables.items():
        entries = np.arange(catalogue.spans[name].start, catalogue.spans[name].stop)
        units = len(catalogue.coords[dims[0]]) if dims[:1] in (("node",), ("group",)) else 1
        if entries.size <= _MOST_ROWS and (units <= _MOST_NODES or dims[0] == "group"):
            others = product(*(catalogue.coords[dim] for dim in dims))
            for entry, labels in zip(entries, others, strict=True):
                yield _Row(_label(name, labels), np.array([entry]))
        elif (
            isinstance(result, ResultState)
            and name in result.spec.blocks
            and entries.size <= units * _MOST_ROWS
        ):
            others = product(*(catalogue.coords[dim] for dim in dims[1:]))
            for column, labels in zip(entries.reshape(units, -1).T, others, strict=True):
                kept = with_intervals(result, column)
                if kept.size:
                    mean = f"mean of {kept.size:,} {dims[0]}{'s' if kept.size > 1 else ''}"
                    yield _Row(_label(name, (mean, *labels)), kept)
                else:
                    yield from _span(_label(name, (f"all {dims[0]}s", *labels)), column, result)
        else:
            yield from _span(f"{name}, {entries.size:,} values", entries, result)


def with_intervals(result: EstimatesState, entries: IntArray) -> IntArray:
    """Leave out the entries that have no interval, as `average` does."""
    return np.asarray(entries[~np.isnan(result.estimate[entries] + result.std_errors[entries])])


def _span(label: str, entries: IntArray, result: EstimatesState) -> Iterator[_Row]:
    known = entries[~np.isnan(result.estimate[entries])]
    if known.size:
        yield _Row(label, known, interval=False)


def _label(name: str, labels: tuple[object, ...]) -> str:
    return f"{name}[{', '.join(map(str, labels))}]" if labels else name


def _table(result: EstimatesState, rows: list[_Row]) -> pd.DataFrame:
    cells = np.full((len(rows), 5), "", dtype=object)
    figures = iter(figures_of(result, [row.entries for row in rows if row.interval]).T)
    for row, line in zip(rows, cells, strict=True):
        if row.interval:
            estimate, error, lower, upper = next(figures)
            line[:4] = [rounded(value, error) for value in (estimate, error, lower, upper)]
        if row.entries.size > 1 or not row.interval:
            values = result.estimate[row.entries]
            error = result.std_errors[row.entries].mean()
            line[4] = " to ".join(rounded(end, error) for end in (values.min(), values.max()))
    index = pd.Index([row.label for row in rows], name="parameter")
    table = pd.DataFrame(cells, index, ["estimate", "std_error", "lower", "upper", "range"])
    return table.loc[:, (cells != "").any(axis=0)]


def figures_of(result: EstimatesState, picks: list[IntArray], prob: float = _PROB) -> FloatArray:
    """Return the estimate, standard error and interval of each pick's mean, of shape (4, pick).

    Only these few means are worked out: the quantiles of every entry's draws would take seconds.
    """
    if not picks:
        return np.empty((4, 0))
    single = np.array([each.size == 1 for each in picks])
    first = np.array([each[0] for each in picks])
    estimate = np.array([result.estimate[each].mean() for each in picks])
    errors = result.std_errors[first]
    source, swapped = result.quantile_source(result.kinds[0])
    if source is None:
        errors[~single] = _errors_of_means(result, [each for each in picks if each.size > 1])
        ends = scaled_bounds(estimate, errors, prob, result.t_df)
    else:
        means = np.column_stack([_mean_of_columns(pooled(source), each) for each in picks])
        errors = np.where(single, errors, means.std(axis=0, ddof=1))
        ends = np.quantile(means, tails(prob), axis=0)
        ends = 2 * estimate - ends[::-1] if swapped else ends
    widest = result.limited(np.outer([-np.inf, np.inf], np.ones(result.catalogue.size)))
    return np.vstack([estimate, errors, np.clip(ends, *widest[:, first])])


def _mean_of_columns(draws: FloatArray, columns: IntArray) -> FloatArray:
    return np.array([row[columns].mean() for row in draws])


def _errors_of_means(result: EstimatesState, picks: list[IntArray]) -> FloatArray:
    if not picks:
        return np.empty(0)
    assert isinstance(result, ResultState)
    matrix = np.zeros((len(picks), result.catalogue.size))
    for weights, entries in zip(matrix, picks, strict=True):
        weights[entries] = 1 / entries.size
    try:
        with one_thread(len(result.spec.nodes)):
            return np.sqrt(np.maximum(result.covariance_of(matrix).diagonal(), 0.0))
    except InputError:  # A loaded fit may be too large for this machine; a display must not fail.
        return np.full(len(picks), np.nan)


def rounded(value: float, error: float) -> str:
    """Write a value to the second significant digit of its standard error."""
    if np.isnan(value):
        return ""
    if not 1e-7 < error < 1e7 or abs(value) > 1e10:
        return format_number(value)
    decimals = max(1 - int(np.floor(np.log10(float(f"{error:.1e}")))), 0)
    return f"{round(value, decimals) + 0.0:.{decimals}f}"
