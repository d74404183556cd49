"""Choose the lag orders, the number of factors, or the network."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import arguments
from bayesnar.diagnostics.backtest import backtest
from bayesnar.exceptions import BoundaryWarning, InputError, warn
from bayesnar.frequentist.fitting import quiet_fit
from bayesnar.frequentist.least_squares import LeastSquares
from bayesnar.model import NAR, specification_of
from bayesnar.noise.choices import read_errors
from bayesnar.noise.factor import Factor, FactorErrors
from bayesnar.noise.factor import criterion as factor_criterion
from bayesnar.plots import Figure
from bayesnar.plots.selection import plot_selection
from bayesnar.results.display import Card, Displayed
from bayesnar.spec.specification import Specification
from bayesnar.support.faces import behind, face_of
from bayesnar.support.resources import one_thread
from bayesnar.terms.lags import Lags


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Displayed):
    """Candidates ranked by a criterion.

    Attributes
    ----------
    best
        The chosen candidate.
    criterion
        The column of `summary` that chose it.
    """

    _title: str
    _table: pd.DataFrame
    best: Any
    criterion: str

    def summary(self) -> pd.DataFrame:
        """Return one row for each candidate."""
        return self._table.copy()

    def plot(self) -> Figure:
        """Draw each candidate's distance from the best."""
        return plot_selection(self._table[self.criterion], self.best, self._title)

    def _card(self) -> Card:
        return Card(self._title, {f"Best by {self.criterion}": str(self.best)}, self._table)


def _with_one_k(spec: Specification, fit: LeastSquares) -> Specification:
    """Hold the number of factors at one fit's, so that candidates differ in one thing only."""
    return replace(spec, structure=spec.structure.like(fit.errors))


def _criteria(fit: LeastSquares) -> dict[str, float]:
    """Return the criteria with Σ̂ from the fit's own residuals."""
    with one_thread():
        return replace(
            fit, errors=fit.errors.estimate(fit.residuals, fit.spec.design.gaps)
        ).criteria


def select_order(
    model: NAR, max_lags: int | tuple[int, int], *, criterion: str = "bic", ridge: Any = None
) -> Selection:
    """Fit every (own, network) lag order up to `max_lags` by EGLS, on the same equations.

    `best` is the pair with the least ``"bic"`` or ``"aic"``. `ridge` is as in `NAR.fit`.

    Examples
    --------
    >>> bn.select_order(model, 2).best
    (1, 1)
    """
    spec, most = specification_of(model), arguments.lag_orders(max_lags, "max_lags")
    arguments.choice(criterion, "criterion", ["bic", "aic"])
    mean = spec.mean
    lags = Lags(*most, mean.exog_lag) if isinstance(mean.exog_lag, tuple) else most
    widest = behind(model.replace(lags=lags))
    fit = quiet_fit(widest, ridge=ridge)
    spec, rows = _with_one_k(spec, fit).within(widest.used), {}
    for own, neighbours in product(range(most[0] + 1), range(most[1] + 1)):
        candidate = replace(spec, mean=replace(spec.mean, own_lags=own, network_lags=neighbours))
        if candidate.layout.size:
            rows[own, neighbours] = _criteria(quiet_fit(candidate, ridge=fit.ridge))
    table = pd.DataFrame.from_dict(rows, "index").rename_axis(["q1", "q2"])
    best = tuple(map(int, table[criterion].idxmin()))
    if any(1 < limit == order for order, limit in zip(best, most, strict=True)):
        warn(
            BoundaryWarning(
                f"The best order, {best}, is at the edge of those tried. Raise max_lags."
            )
        )
    return Selection("Lag order", table, best, criterion)


def select_factors(model: NAR, *, ridge: Any = None) -> Selection:
    """Tabulate the criterion that ``Factor(k="auto")`` minimises, from first-stage residuals.

    Examples
    --------
    >>> list(bn.select_factors(model).summary())
    ['remainder', 'explained', 'criterion']
    """
    spec = specification_of(model)
    if not spec.structure.additive:
        raise InputError("Counts have no additive errors whose factors could be counted.")
    by_node = isinstance(given := spec.structure.noise, Factor) and given.node_variances
    structure = read_errors(Factor(node_variances=by_node), spec.nodes, spec.networks)
    fit = quiet_fit(replace(spec, structure=structure), ridge=ridge)
    assert isinstance(fit.errors, FactorErrors)
    remainders = np.asarray(fit.errors.remainders)
    columns = {
        "remainder": remainders,
        "explained": 1 - remainders / remainders[0],
        "criterion": factor_criterion(remainders, *spec.design.response.shape),
    }
    for warning in fit.errors.caveats(len(spec.design.periods)):
        warn(warning)
    table = pd.DataFrame(columns).rename_axis("k")
    return Selection("Number of factors", table, int(table["criterion"].idxmin()), "criterion")


def select_network(
    model: NAR,
    candidates: Mapping[Any, Any],
    *,
    criterion: str = "bic",
    test: int = 20,
    ridge: Any = None,
) -> Selection:
    """Rank candidate networks by BIC and by a backtest, and show how far the estimates move.

    Parameters
    ----------
    model
        The model whose network is replaced. SAR errors without a `phi` of their own follow it.
    candidates
        A dict of named networks.
    criterion
        ``"bic"`` or ``"pmse"``.
    test
        The number of held-out periods.
    ridge
        As in `NAR.fit`.

    Returns
    -------
    Selection
        Its ``shift_a``, ``shift_b`` and ``shift_gamma`` are the root mean square distances from the
        best candidate's estimates, in that candidate's standard errors.

    Examples
    --------
    >>> bands = {width: bn.Network.banded(10, width) for width in (2, 9)}
    >>> bn.select_network(model, bands).best
    2
    """
    specification_of(model)
    arguments.choice(criterion, "criterion", ["bic", "pmse"])
    if not isinstance(candidates, Mapping) or not candidates:
        raise InputError("candidates must be a dict from a name to a network.")
    specs = {name: behind(model.replace(network=network)) for name, network in candidates.items()}
    models = {name: (face_of(NAR, spec), {"ridge": ridge}) for name, spec in specs.items()}
    first = quiet_fit(next(iter(specs.values())), ridge=ridge)
    fits = {name: quiet_fit(_with_one_k(spec, first), ridge=ridge) for name, spec in specs.items()}
    index = pd.Index(list(fits), dtype=object, name="network", tupleize_cols=False)
    table = pd.DataFrame([_criteria(fit) for fit in fits.values()], index)[["bic"]]
    table["pmse"] = backtest(models, test=test, draws=0).summary()["pmse"].to_numpy()
    table[["bic_rank", "pmse_rank"]] = table.rank(method="min").astype(int)
    best = index[int(table[criterion].to_numpy().argmin())]
    params = [fit.catalogue.dataset(fit.estimate) for fit in fits.values()]
    centre, spread = map(fits[best].catalogue.dataset, (fits[best].estimate, fits[best].std_errors))
    for block in fits[best].ridge:
        shifts = ((each[block] - centre[block]) / spread[block] for each in params)
        table[f"shift_{block}"] = [float(np.sqrt((each**2).mean())) for each in shifts]
    return Selection("Network", table.sort_values(criterion, kind="stable"), best, criterion)
