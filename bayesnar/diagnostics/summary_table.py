"""Several results in one table, for a paper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd

from bayesnar.data import arguments, labels
from bayesnar.exceptions import InputError
from bayesnar.frequentist.bootstrap.state import fit_behind
from bayesnar.io import markup
from bayesnar.results.display import Card, Displayed
from bayesnar.results.estimates import Estimates
from bayesnar.results.estimates_state import DerivedState, EstimatesState
from bayesnar.results.overview import figures_of, rounded
from bayesnar.results.result_state import ResultState
from bayesnar.support.arrays import IntArray
from bayesnar.support.faces import behind

_FIGURES = ["estimate", "std_error", "lower", "upper"]
_MOST_ROWS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class SummaryTable(Displayed):
    """Results side by side, as `summary_table` returns them.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> table = bn.summary_table({"SAR errors": bn.NAR(y, network).fit()})
    >>> table.to_frame().index.tolist()
    ['a[mean, 1]', 'b[mean, 1]', 'intercept[mean]', 'rho', 'sigma']
    """

    _figures: pd.DataFrame
    _body: list[list[str]]
    _facts: list[list[str]]
    _notes: list[str]

    @property
    def _head(self) -> list[str]:
        return ["", *self._figures.columns.unique(0)]

    def to_frame(self) -> pd.DataFrame:
        """Return the numbers, unrounded.

        Returns
        -------
        pandas.DataFrame
            A row for each quantity, and columns over (``result``, ``figure``): the ``estimate``,
            its ``std_error``, and the interval's ``lower`` and ``upper`` ends. They are NaN where
            a result lacks the quantity.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> list(bn.summary_table({"one": bn.NAR(y, network).fit()}).to_frame()["one"])
        ['estimate', 'std_error', 'lower', 'upper']
        """
        return self._figures.copy()

    def to_latex(self) -> str:
        """Write the table for LaTeX.

        Returns
        -------
        str
            A ``tabular`` that needs no package. Labels are escaped, so ``$x_1$`` stays as typed.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> bn.summary_table({"one": bn.NAR(y, network).fit()}).to_latex().split()[:2]
        ['\\\\begin{tabular}{lc}', '\\\\hline']
        """
        return markup.latex([[self._head], self._body, self._facts])

    def to_markdown(self) -> str:
        """Write the table in Markdown.

        Returns
        -------
        str
            A pipe table. Labels are escaped, so none turns into a link, emphasis or HTML.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> bn.summary_table({"one": bn.NAR(y, network).fit()}).to_markdown().splitlines()[0]
        '|  | one |'
        """
        return markup.markdown([self._head, *self._body, *self._facts])

    def _card(self) -> Card:
        rows = [*self._body, *self._facts]
        index = pd.Index([row[0] for row in rows], name="quantity")
        table = pd.DataFrame([row[1:] for row in rows], index, self._head[1:])
        return Card("Summary table", {}, table, self._notes)


def summary_table(
    results: Mapping[str, Estimates[EstimatesState]],
    *,
    rows: Sequence[str] | Mapping[str, str] | None = None,
    show: Literal["std_error", "interval"] = "std_error",
    prob: float = 0.95,
    digits: int | None = None,
) -> SummaryTable:
    """Set several results side by side, as a paper would show them.

    Unlike `compare`, this takes any models of any data.

    Parameters
    ----------
    results
        Fits, bootstraps, posteriors or what is derived from them, such as effects, each under the
        heading of its column.
    rows
        What to show, in order: blocks such as ``"gamma"``, rows of a ``summary()`` such as
        ``"b[0]"``, or means over nodes such as ``"a[mean, 1]"``. A dict gives single rows new
        labels. By default all blocks are shown, and one that differs by node as its mean.
    show
        What stands under each estimate.
    prob
        The intervals' level.
    digits
        The number of decimals. By default a number is rounded to the second significant digit of
        its standard error.

    Returns
    -------
    SummaryTable
        With ``to_frame()``, ``to_latex()`` and ``to_markdown()``.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y, network, pooling={"a": "shared", "b": "shared"})
    >>> fits = {"OLS": model.fit("ols"), "EGLS": model.fit()}
    >>> table = bn.summary_table(fits, rows={"a[1]": "Own past", "b[1]": "Neighbours"})
    >>> table.to_frame().xs("estimate", axis=1, level="figure").round(1)
    result      OLS  EGLS
    quantity
    Own past    0.4   0.4
    Neighbours  0.3   0.3
    """
    inner = _read_results(results)
    arguments.choice(show, "show", ["std_error", "interval"])
    prob = arguments.probability(prob)
    digits = None if digits is None else arguments.count(digits, "digits", 0, 15)
    picks = {name: _picks(each) for name, each in inner.items()}
    shown = _read_rows(rows, inner, picks)
    columns = {}
    for name, result in inner.items():
        entries_of = picks[name] | {
            row: np.array([k]) for k, row in enumerate(result.catalogue.rows)
        }
        present = [row for row in shown if row in entries_of]
        figures = figures_of(result, [entries_of[row] for row in present], prob).T
        columns[name] = pd.DataFrame(figures, present, _FIGURES).reindex(list(shown))
    table = pd.concat(columns, axis=1, names=["result", "figure"])
    table.index = pd.Index(list(shown.values()), dtype=object, name="quantity")

    body = []
    for label, line in zip(table.index, table.to_numpy(), strict=True):
        above, below = zip(
            *(_cells(each, show, digits) for each in line.reshape(-1, 4)), strict=True
        )
        body += [[label, *above], ["", *below]]
    brackets = "standard error" if show == "std_error" else f"{100 * prob:g}% interval"
    facts = pd.DataFrame([{"In brackets": brackets} | _facts(each) for each in inner.values()])
    footer = [[name, *column.fillna("")] for name, column in facts.items()]
    notes = [f"{name}: {note}" for name, each in inner.items() for note in each.notes]
    return SummaryTable(table, body, footer, notes)


def _read_results(results: Mapping[str, Estimates[EstimatesState]]) -> dict[str, EstimatesState]:
    if not isinstance(results, Mapping) or not results:
        raise InputError('results must be a dict of headings and results: {"First": fit, ...}.')
    for name, result in results.items():
        if not isinstance(name, str):
            raise InputError(f"A column's heading must be text; got {labels.show(name)}.")
        if not isinstance(result, Estimates):
            raise InputError(
                f"{labels.show(name)} must be a fit, a bootstrap, a posterior or a result derived "
                f"from one; got {type(result).__name__}."
            )
    return {name: behind(result) for name, result in results.items()}


def _picks(result: EstimatesState) -> dict[str, IntArray]:
    """Return the entries behind each usual row. A model's values by node show as their mean."""
    catalogue = result.catalogue
    found: dict[str, IntArray] = {}
    for name, dims in catalogue.variables.items():
        entries = np.arange(catalogue.size)[catalogue.spans[name]]
        if not isinstance(result, ResultState) or dims[:1] != ("node",):
            found |= {catalogue.rows[each]: np.array([each]) for each in entries}
        elif name in result.spec.blocks:
            others = product(*(catalogue.coords[dim] for dim in dims[1:]))
            columns = entries.reshape(len(result.spec.nodes), -1).T
            for column, rest in zip(columns, others, strict=True):
                kept = column[~np.isnan(result.estimate[column] + result.std_errors[column])]
                if kept.size:
                    found[f"{name}[{', '.join(map(str, ['mean', *rest]))}]"] = kept
    return found


def _read_rows(
    rows: Sequence[str] | Mapping[str, str] | None,
    results: dict[str, EstimatesState],
    picks: dict[str, dict[str, IntArray]],
) -> dict[str, str]:
    """Return each row's name, with its label."""
    blocks: dict[str, dict[str, str]] = {}
    for entries_of in picks.values():
        for row in entries_of:
            blocks.setdefault(row.partition("[")[0], {})[row] = row
    known = {row for name, each in results.items() for row in (*picks[name], *each.catalogue.rows)}
    if not isinstance(rows, Mapping | list | tuple | str | None):
        raise InputError(f"rows must be a list of names, or a dict of their labels; got {rows!r}.")
    shown: dict[str, str] = {}
    if isinstance(rows, str):
        rows = [rows]
    for name in blocks if rows is None else rows:
        if isinstance(name, str) and name in known:
            shown[name] = str(rows[name]) if isinstance(rows, Mapping) else name
        elif isinstance(name, str) and name in blocks and not isinstance(rows, Mapping):
            shown |= blocks[name]
        else:
            usual = [row for entries_of in blocks.values() for row in entries_of]
            raise InputError(
                f"No result has a row {labels.show(name)}. They have {labels.listing(usual)}."
            )
    if not 0 < len(shown) <= _MOST_ROWS:
        raise InputError(
            f"The table would have {len(shown):,} rows. Name from 1 to {_MOST_ROWS:,} with rows=."
        )
    return shown


def _cells(figures: Sequence[float], show: str, digits: int | None) -> tuple[str, str]:
    """Return an estimate as text, and what stands under it."""
    estimate, error, lower, upper = (
        rounded(each, figures[1]) if digits is None or np.isnan(each) else f"{each:z.{digits}f}"
        for each in figures
    )
    if show == "std_error":
        below = f"({error})" if error else ""
    else:
        below = f"[{lower}, {upper}]" if lower else ""
    return estimate.replace("-", "−"), below.replace("-", "−")


def _facts(result: EstimatesState) -> dict[str, str]:
    """Return what a reader needs to know of a column."""
    spec = result.spec
    fit = fit_behind(result)
    facts = {
        "Nodes": f"{len(spec.nodes):,}",
        "Periods": f"{len(spec.design.periods):,}",
        "Observations": f"{spec.used.sum():,}",
        "Time effects": "yes" if spec.mean.time_effects else "no",
    }
    if isinstance(result, ResultState):
        facts["Errors"] = result.errors.name
    if fit is not None:
        facts["Estimator"] = fit.facts()["Estimator"]
    if isinstance(result, DerivedState) and result.unstable is not None:
        facts["Unstable draws"] = f"{100 * result.unstable:.3g}%"
    return {"Uncertainty": result.uncertainty} | facts
