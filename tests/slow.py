"""The estimators written the slow, obvious way: Z in full, and one inverse for each period."""

import numpy as np
from scipy import stats


def neighbour_term(row, weights, means):
    term = np.zeros(len(row))
    for i, own in enumerate(weights):
        seen = ~np.isnan(row) & (own > 0)
        term[i] = own @ means
        if seen.any():
            term[i] += own[seen] @ (row - means)[seen] * own.sum() / own[seen].sum()
    return term


def equations(
    y, weights, exog=None, lags=(1, 1), intercept=True, pooling=None, groups=None, exog_lag=1
):
    """Return (nodes used, Z, y) for each period, and Z's column names as `summary` writes them."""
    levels = {"a": "node", "b": "node", "gamma": "shared", "intercept": "node"} | (pooling or {})
    means = np.nanmean(y, axis=0) if intercept else np.zeros(y.shape[1])
    periods = []
    for t in range(max(*lags, 0 if exog is None else exog_lag), len(y)):
        terms = [("a", lag, y[t - lag]) for lag in range(1, lags[0] + 1)]
        terms += [
            ("b", lag, neighbour_term(y[t - lag], weights, means)) for lag in range(1, lags[1] + 1)
        ]
        if exog is not None:
            terms += [
                ("gamma", f"x{k + 1}", values) for k, values in enumerate(exog[t - exog_lag].T)
            ]
        if intercept:
            terms.append(("intercept", None, np.ones(y.shape[1])))
        columns = {}
        for block, label, values in terms:
            for i, value in enumerate(values):
                unit = {"node": i, "shared": None, "group": groups and groups[i]}[levels[block]]
                inside = ", ".join(str(each) for each in (unit, label) if each is not None)
                columns.setdefault(
                    f"{block}[{inside}]" if inside else block, np.zeros(len(values))
                )[i] = value
        design = np.array(list(columns.values())).T
        used = np.flatnonzero(~np.isnan(design).any(axis=1) & ~np.isnan(y[t]))
        if used.size:
            periods.append((used, design[used], y[t, used]))
    return periods, list(columns)


def least_squares(
    periods, names, covariance, weighted, ridge=None, cov="model", scatter=None, known=False
):
    """Return the coefficients and their covariance."""
    penalty = np.diag([len(periods) * (ridge or {}).get(name.split("[")[0], 0.0) for name in names])
    weights = [
        np.linalg.inv(covariance[np.ix_(o, o)]) if weighted else np.eye(len(o))
        for o, _, _ in periods
    ]
    gram = sum(z.T @ w @ z for (_, z, _), w in zip(periods, weights, strict=True))
    bread = np.linalg.inv(gram + penalty)
    theta = bread @ sum(z.T @ w @ y for (_, z, y), w in zip(periods, weights, strict=True))
    if cov == "sandwich" and scatter is None:
        residuals = np.array([y - z @ theta for _, z, y in periods])
        scatter = residuals.T @ residuals / len(periods)
    meat = 0
    for (o, z, y), w in zip(periods, weights, strict=True):
        if cov == "robust":
            middle = np.outer(y - z @ theta, y - z @ theta)
        else:
            middle = (covariance if cov == "model" else scatter)[np.ix_(o, o)]
        meat = meat + z.T @ w @ middle @ w @ z
    nobs = sum(len(o) for o, _, _ in periods)
    return theta, bread @ meat @ bread * (1 if known else nobs / (nobs - np.trace(bread @ gram)))


def log_densities(residuals, covariance, df=None):
    """Each row's log-density over the entries that are not NaN; t errors have covariance Σ."""
    values = []
    for row in residuals:
        if (seen := ~np.isnan(row)).any():
            block = covariance[np.ix_(seen, seen)]
            law = (
                stats.multivariate_t(shape=block * (df - 2) / df, df=df)
                if df
                else stats.multivariate_normal(cov=block)
            )
            values.append(law.logpdf(row[seen]))
    return np.array(values)


def sar_covariance(phi, rho, sigma):
    root = np.linalg.inv(np.eye(len(phi)) - rho * phi) * sigma
    return root @ root.T


def residuals(periods, theta, nodes):
    rows = np.full((len(periods), nodes), np.nan)
    for row, (used, design, y) in zip(rows, periods, strict=True):
        row[used] = y - design @ theta
    return rows


def refit(periods, names, covariance, weighted, counts, ridge=None):
    """The estimate when period t counts `counts[t]` times, with the weights and penalty unchanged.

    Where that leaves a coefficient unidentified, the others are still those of any solution.
    """
    penalty = np.diag([len(periods) * (ridge or {}).get(name.split("[")[0], 0.0) for name in names])
    gram, target = penalty, 0
    for (o, z, y), count in zip(periods, counts, strict=True):
        w = np.linalg.inv(covariance[np.ix_(o, o)]) if weighted else np.eye(len(o))
        gram, target = gram + count * z.T @ w @ z, target + count * z.T @ w @ y
    return np.linalg.lstsq(gram, target, rcond=1e-13)[0]


def jackknife(periods, names, covariance, weighted, blocks, ridge=None):
    """The delete-a-block covariance, from one whole refit for each block."""
    rows = np.arange(len(periods))
    estimates = np.array(
        [
            refit(periods, names, covariance, weighted, ~np.isin(rows, block), ridge)
            for block in np.array_split(rows, blocks)
        ]
    )
    return (blocks - 1) * np.cov(estimates.T, bias=True)


def variance_factors(residuals, usual, weight, own, memory):
    """Each error's variance over its usual one, a period at a time. NaN marks a gap."""
    means, rows = np.zeros(len(usual)), []
    for row in residuals:
        rows.append(1 + weight * (own * means + (1 - own) * means.mean()))
        if not np.isnan(row).all():
            ratios = row**2 / usual
            means = memory * means + (1 - memory) * (
                np.nan_to_num(ratios, nan=np.nanmean(ratios)) - 1
            )
    return np.array(rows)
