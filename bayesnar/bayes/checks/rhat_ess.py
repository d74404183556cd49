"""R-hat, effective sample sizes and Monte Carlo errors, as Vehtari et al. (2021) define them.

ArviZ gives the same numbers, but one parameter at a time, even through its array interface. For
4 chains of 1,000 draws of 312 parameters, version 0.23 took 1.15 s, the array interface of 1.3 took
1.22 s, and this file 0.19 s. Gibbs sampling itself takes about a second for that model.

Here every step runs over many parameters at once. Draws come with shape (chain, draw, entry).
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from bayesnar.bayes.execution import Running
from bayesnar.parallel import workers
from bayesnar.support.arrays import BoolArray, FloatArray, IntArray

_CELLS_AT_ONCE = 60_000
"""Entries are taken in blocks of about this many draws, which stay in the processor's cache."""
_FIRST_LAGS = 12
_HERE = Running()


def convergence(draws: FloatArray, running: Running = _HERE) -> dict[str, FloatArray]:
    """Return rank-normalised split R-hat, and bulk and tail effective sample sizes."""
    count = len(draws) * (draws.shape[1] // 2) * 2
    # Blom's normal score for each rank, and for the halves between them that ties give.
    scores = ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))

    def measures(block: FloatArray) -> list[FloatArray]:
        halves = _split(block)
        ordered, places = _sorted(halves.reshape(len(block), -1))
        bulk = _scored(ordered, places, scores).reshape(halves.shape)
        median = ordered[:, count // 2 - 1 : count // 2 + 1].mean(axis=1, keepdims=True)
        # Distances from the median fall and then rise, and a stable sort only merges the two runs.
        distances, turn = _sorted(np.abs(ordered - median), "stable")
        folded = _scored(distances, places[turn], scores).reshape(halves.shape)
        r_hat = np.fmax(_r_hat(bulk), _r_hat(folded))
        whole = ordered if ordered.size == block.size else np.sort(block.reshape(len(block), -1))
        tails = (_ess(halves <= _quantile(whole, level)) for level in (0.05, 0.95))
        return [r_hat, _ess(bulk), np.minimum(*tails)]

    found = _by_block(measures, 3, draws, running)
    return dict(zip(("r_hat", "ess_bulk", "ess_tail"), found, strict=True))


def quantile_error(draws: FloatArray, level: float) -> FloatArray:
    """Return the Monte Carlo standard error of a quantile."""

    def error(block: FloatArray) -> list[FloatArray]:
        ordered = np.sort(block.reshape(len(block), -1))
        ess = _ess(_split(block) <= _quantile(ordered, level))[:, None]
        # The quantile's true rank is about beta distributed. Take one standard deviation each way.
        ranks = betaincinv(ess * level + 1, ess * (1 - level) + 1, ndtr([-1, 1]))
        low, high = (ranks * ordered.shape[1] - 1).clip(0, ordered.shape[1] - 1).T
        entries = np.arange(len(block))
        above = np.ceil(high).astype(int)
        below = np.floor(low).astype(int)
        return [(ordered[entries, above] - ordered[entries, below]) / 2]

    return np.asarray(_by_block(error, 1, draws, _HERE)[0])


def _by_block(
    measure: Callable[[FloatArray], list[FloatArray]],
    rows: int,
    draws: FloatArray,
    running: Running,
) -> FloatArray:
    """Measure blocks of shape (entry, chain, draw). An entry that never varies gets NaN."""
    result = np.full((rows, draws.shape[2]), np.nan)
    step = max(1, _CELLS_AT_ONCE // (draws.shape[0] * draws.shape[1]))

    def fill(start: int) -> None:
        block = np.ascontiguousarray(draws[:, :, start : start + step].transpose(2, 0, 1))
        if (varies := np.ptp(block, axis=(1, 2)) > 0).any():
            varying = block if varies.all() else block[varies]
            result[:, start + np.flatnonzero(varies)] = measure(varying)

    if draws.shape[1] >= 4:
        starts = range(0, draws.shape[2], step)
        n_jobs = workers.local_count(running.n_jobs, len(starts))
        list(workers.run(fill, starts, n_jobs, threads=True))
    return result


def _split(block: FloatArray) -> FloatArray:
    half = block.shape[2] // 2
    return np.concatenate([block[:, :, :half], block[:, :, -half:]], axis=1)


def _quantile(ordered: FloatArray, level: float) -> FloatArray:
    """Return the quantile of each sorted row, with shape (entry, 1, 1)."""
    below, share = divmod(level * (ordered.shape[1] - 1), 1)
    low = ordered[:, int(below)]
    high = ordered[:, min(int(below) + 1, ordered.shape[1] - 1)]
    return np.asarray(low + share * (high - low))[:, None, None]


def _sorted(rows: FloatArray, kind: Literal["stable"] | None = None) -> tuple[FloatArray, IntArray]:
    """Return each row sorted, and the flat places that its values came from."""
    places = (rows.argsort(kind=kind) + np.arange(0, rows.size, rows.shape[1])[:, None]).ravel()
    return rows.ravel()[places].reshape(rows.shape), places


def _scored(ordered: FloatArray, places: IntArray, scores: FloatArray) -> FloatArray:
    """Put each sorted value's score in its flat place. Ties share the score of their mean rank."""
    values = np.tile(scores[::2], len(ordered))
    count = ordered.shape[1]
    tied = np.flatnonzero(ordered[:, 1:] == ordered[:, :-1])
    tied += tied // (count - 1)
    first = tied[np.diff(tied, prepend=-2) > 1]
    last = tied[np.diff(tied, append=ordered.size + 1) > 1] + 1
    values[tied] = values[tied + 1] = np.repeat(scores[first % count + last % count], last - first)
    result = np.empty(ordered.size)
    result[places] = values
    return result


def _r_hat(block: FloatArray) -> FloatArray:
    within = block.var(axis=2, ddof=1).mean(axis=1)
    length = block.shape[2]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = block.mean(axis=2).var(axis=1, ddof=1) / within
    return np.asarray(np.sqrt(ratio + (length - 1) / length))


def _ess(block: FloatArray) -> FloatArray:
    """Return the effective sample size, by Geyer's (1992) initial monotone sequence."""
    from scipy import fft

    _, chains, length = block.shape
    means = block.mean(axis=2)
    centred = block - means[:, :, None]
    between = means.var(axis=1, ddof=1, keepdims=True)
    # Most sequences end within a few lags, which are quicker to sum than to get by Fourier.
    lags = range(min(_FIRST_LAGS, length))
    sums = [np.vecdot(centred[..., k:], centred[..., : length - k]).sum(axis=1) for k in lags]
    result, goes_on = _geyer(np.stack(sums, axis=1), between, chains, length)
    if length > _FIRST_LAGS and goes_on.any():
        padded = fft.next_fast_len(2 * length, real=True)
        spectrum = fft.rfft(centred[goes_on], padded).view(float)
        power = np.einsum("ecf,ecf->ef", spectrum, spectrum)
        every = fft.irfft(power[:, ::2] + power[:, 1::2], padded)[:, :length]
        result[goes_on] = _geyer(every, between[goes_on], chains, length)[0]
    return result


def _geyer(
    sums: FloatArray, between: FloatArray, chains: int, length: int
) -> tuple[FloatArray, BoolArray]:
    """Return the sizes from sums of lagged products, and whether further lags would count."""
    size = chains * length
    lagged = sums / size
    within = lagged[:, :1] * length / (length - 1)
    total = lagged[:, :1] + between
    correlations = 1 - (within - lagged) / np.where(total > 0, total, 1.0)
    correlations[:, 0] = 1.0

    count = max(min(length - 1, sums.shape[1]) // 2, 1)
    even = correlations[:, : 2 * count : 2]
    pairs = even + correlations[:, 1 : 2 * count : 2]
    used = np.logical_and.accumulate(pairs > 0, axis=1)
    goes_on = used[:, -1].copy()
    used[:, -1] = False
    last = np.arange(len(sums)), used.sum(axis=1)
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * used).sum(axis=1) - 1
    time += np.where(pairs[last] >= 0, even[last], np.maximum(even[last], 0.0))
    return np.where(total[:, 0] > 0, size / np.maximum(time, 1 / np.log10(size)), size), goes_on
