"""Choose the lag orders, the number of factors, or the network."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesnar.data import arguments
from bayesnar.data.network.network import Networks
from bayesnar.diagnostics.backtest.run import backtest
from bayesnar.exceptions import BoundaryWarning, InputError, warn
from bayesnar.families.limits import require_normal
from bayesnar.frequentist.estimators.gls_steps import estimate_errors
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.run_fit import quiet_fit
from bayesnar.model import NAR, specification_of
from bayesnar.noise.choices import read_errors
from bayesnar.noise.covariance.factor import Factor, FactorErrors
from bayesnar.noise.covariance.factor import criterion as factor_criterion
from bayesnar.noise.structure import Structure
from bayesnar.plots import Figure
from bayesnar.plots.selection import plot_selection
from bayesnar.results.display import Card, Displayed
from bayesnar.spec.specification import Specification
from bayesnar.support.aliases import Named, Ridge
from bayesnar.support.faces import behind, face_of
from bayesnar.support.resources import one_thread
from bayesnar.terms.lags import Lags, read_lags


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Displayed):
    """Candidates ranked by a criterion, as the ``select_`` functions return them.

    Attributes
    ----------
    best
        The chosen candidate: a pair of lag orders, a number of factors, or a name.
    criterion
        The column of `summary` that chose it.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y, network)
    >>> selection = bn.select_order(model, 2)
    >>> selection.best, selection.criterion
    ((1, 1), 'bic')
    """

    _title: str
    _table: pd.DataFrame
    best: Any
    criterion: str

    def summary(self) -> pd.DataFrame:
        """Return the scores of all the candidates.

        Returns
        -------
        pandas.DataFrame
            A row for each candidate. The function that made the selection describes the columns.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> bn.select_order(model, 1).summary().round(1)
               loglik  parameters     aic     bic
        q1 q2
        0  0  -1271.7         6.0  2555.5  2575.2
           1  -1220.7        10.0  2461.4  2494.3
        1  0  -1193.0        10.0  2405.9  2438.8
           1  -1150.5        14.0  2329.1  2375.2
        """
        return self._table.copy()

    def plot(self) -> Figure:
        """Draw how far each candidate is from the best.

        Returns
        -------
        matplotlib.figure.Figure
            With the differences in `criterion`.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> model = bn.NAR(y, network)
        >>> figure = bn.select_order(model, 2).plot()
        """
        scores = self._table[self.criterion]
        best = scores.idxmin() if isinstance(self.best, Lags) else self.best
        return plot_selection(scores, best, self._title)

    def _card(self) -> Card:
        return Card(self._title, {}, self._table, lead=[f"Best by {self.criterion}: {self.best}"])


def _with_one_k(spec: Specification, fit: FitState) -> Specification:
    """Hold the number of factors at one fit's, so that candidates differ in one thing only."""
    return replace(spec, structure=spec.structure.like(fit.errors))


def _criteria(fit: FitState) -> dict[str, float]:
    """Return the criteria with Σ̂ from the fit's own residuals."""
    design = fit.spec.design
    errors = fit.errors
    if not isinstance(errors, Structure):  # A family's parameters are estimated with the rest.
        return fit.criteria
    with one_thread():
        if design.absorbed:
            errors = estimate_errors(errors, design, fit.residuals, fit.weighting)
        else:
            errors = errors.estimate(fit.residuals, design.gaps)
        return replace(fit, errors=errors).criteria


def select_order(
    model: NAR,
    max_lags: int | tuple[int, int],
    *,
    criterion: Literal["bic", "aic"] = "bic",
    ridge: Ridge | Literal["cv"] | None = None,
) -> Selection:
    """Choose how many lags of a node's own past, and of its neighbours', to use.

    Every pair of orders is fitted to the same periods, by the default estimator.

    Parameters
    ----------
    model
        The model whose lags are replaced. If it has a network lag of 0, every candidate keeps it,
        and ``best`` is a `Lags`.
    max_lags
        The most lags to try: one number, or a pair (own, network).
    criterion
        The Bayesian information criterion, or Akaike's, which allows more lags.
    ridge
        As in `NAR.fit`.

    Returns
    -------
    Selection
        Its ``best`` is the pair (own, network) with the least criterion, ready for ``lags=``. Its
        ``summary()`` has a row for each pair (``q1``, ``q2``), with the log-likelihood ``loglik``,
        the number of ``parameters``, ``aic`` and ``bic``.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y, network)
    >>> bn.select_order(model, 3).best
    (1, 1)
    """
    spec = specification_of(model)
    most = arguments.lag_orders(max_lags, "max_lags")
    arguments.choice(criterion, "criterion", ["bic", "aic"])
    exog = spec.mean.exog_lag if isinstance(spec.mean.exog_lag, tuple) else None
    keeps_zero = 0 in read_lags(spec.mean.network_lags, "network", 0)

    def lags(own: int, neighbours: int) -> Any:
        return Lags(own, range(0 if keeps_zero else 1, neighbours + 1), exog)

    widest = behind(model.replace(lags=lags(*most) if exog or keeps_zero else most))
    fit = quiet_fit(widest, ridge=ridge)
    spec = _with_one_k(spec, fit).within(widest.used)
    rows = {}
    for own, neighbours in product(range(most[0] + 1), range(most[1] + 1)):
        sets = lags(own, neighbours)
        mean = replace(spec.mean, own_lags=sets.own, network_lags=sets.network)
        candidate = replace(spec, mean=mean)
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
    return Selection("Lag order", table, lags(*best) if keeps_zero else best, criterion)


def select_factors(model: NAR, *, ridge: Ridge | Literal["cv"] | None = None) -> Selection:
    """Choose the number of shocks that the nodes' errors share, as ``Factor(k="auto")`` does.

    Parameters
    ----------
    model
        The model, whose residuals under ordinary least squares are examined.
    ridge
        As in `NAR.fit`.

    Returns
    -------
    Selection
        Its ``best`` is the number of factors. Its ``summary()`` has a row for each number ``k``,
        with the mean square of the residuals that remains (``remainder``), the share that is
        ``explained``, and the ``criterion``, which is least at the best.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(20, 1)
    >>> one_factor = bn.Factor(loadings=np.ones(20))
    >>> y = bn.Process(network, a=0.4, b=0.3, errors=one_factor).simulate(200, seed=1)
    >>> bn.select_factors(bn.NAR(y, network)).best
    1
    """
    spec = specification_of(model)
    require_normal(spec.family, "factor count")
    given = spec.structure.noise
    by_node = isinstance(given, Factor) and given.node_variances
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
    candidates: Named[Networks],
    *,
    criterion: Literal["bic", "pmse"] = "bic",
    test: int = 20,
    ridge: Ridge | Literal["cv"] | None = None,
) -> Selection:
    """Rank several networks by how well each fits and forecasts.

    Parameters
    ----------
    model
        The model whose network is replaced. Its errors keep the network that they have, so that
        only the effects of the neighbours' past decide.
    candidates
        A dict of named networks.
    criterion
        The Bayesian information criterion, or the predictive mean squared error of a `backtest`.
    test
        The number of periods that the backtest holds out.
    ridge
        As in `NAR.fit`.

    Returns
    -------
    Selection
        Its ``best`` is a network's name. Its ``summary()`` has a row for each, with both criteria
        and their ranks. ``shift_a``, ``shift_b`` and ``shift_gamma`` show how much the choice
        matters: they are the root mean square distances from the best candidate's estimates, in its
        standard errors.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> model = bn.NAR(y, network)
    >>> candidates = {"adjacent": network, "everyone": bn.Network.banded(4, 3)}
    >>> bn.select_network(model, candidates).summary()[["bic", "pmse", "shift_b"]].round(2)
                  bic  pmse  shift_b
    network
    adjacent  2375.18  1.16     0.00
    everyone  2400.57  1.09     1.36
    """
    specification_of(model)
    arguments.choice(criterion, "criterion", ["bic", "pmse"])
    if not isinstance(candidates, Mapping) or not candidates:
        raise InputError("candidates must be a dict from a name to a network.")
    specs = {
        name: replace(behind(model.replace(network=network)), structure=behind(model).structure)
        for name, network in candidates.items()
    }
    models: dict[Any, Any] = {
        name: (face_of(NAR, spec), {"ridge": ridge}) for name, spec in specs.items()
    }
    first = quiet_fit(next(iter(specs.values())), ridge=ridge)
    fits = {name: quiet_fit(_with_one_k(spec, first), ridge=ridge) for name, spec in specs.items()}
    index = pd.Index(list(fits), dtype=object, name="network", tupleize_cols=False)
    table = pd.DataFrame([_criteria(fit) for fit in fits.values()], index)[["bic"]]
    table["pmse"] = backtest(models, test=test, draws=0).summary()["pmse"].to_numpy()
    table[["bic_rank", "pmse_rank"]] = table.rank(method="min").astype(int)
    best = index[int(table[criterion].to_numpy().argmin())]
    params = [fit.catalogue.dataset(fit.estimate) for fit in fits.values()]
    centre = fits[best].catalogue.dataset(fits[best].estimate)
    std_errors = fits[best].catalogue.dataset(fits[best].std_errors)
    for block in fits[best].ridge:
        shifts = ((each[block] - centre[block]) / std_errors[block] for each in params)
        table[f"shift_{block}"] = [float(np.sqrt((each**2).mean())) for each in shifts]
    return Selection("Network", table.sort_values(criterion, kind="stable"), best, criterion)
