"""R-hat, effective sample sizes and Monte Carlo errors, as Vehtari et al. (2021) define them.

ArviZ gives the same numbers, but one parameter at a time, which takes longer than sampling does.
Here every step runs over many parameters at once. Draws come with shape (chain, draw, entry).
"""

from collections.abc import Callable

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from bayesnar.arrays import FloatArray

_CELLS_AT_ONCE = 60_000
"""Entries are taken in blocks of about this many draws, which stay in the processor's cache."""


def convergence(draws: FloatArray) -> dict[str, FloatArray]:
    """Return rank-normalised split R-hat, and bulk and tail effective sample sizes."""
    count = len(draws) * (draws.shape[1] // 2) * 2
    # Blom's normal score for each rank, and for the halves between them that ties give.
    scores = ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))

    def measures(block: FloatArray) -> list[FloatArray]:
        halves = _split(block)
        bulk = scores[_doubled_ranks(halves)]
        folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
        r_hat = np.fmax(_r_hat(bulk), _r_hat(scores[_doubled_ranks(folded)]))
        tails = (_ess(halves <= cut) for cut in _quantiles(block, [0.05, 0.95]))
        return [r_hat, _ess(bulk), np.minimum(*tails)]

    return dict(zip(("r_hat", "ess_bulk", "ess_tail"), _by_block(measures, 3, draws), strict=True))


def quantile_error(draws: FloatArray, level: float) -> FloatArray:
    """Return the Monte Carlo standard error of a quantile."""

    def error(block: FloatArray) -> list[FloatArray]:
        ess = _ess(_split(block) <= _quantiles(block, level))[:, None]
        ordered = np.sort(block.reshape(len(block), -1))
        # The quantile's true rank is about beta distributed. Take one standard deviation each way.
        ranks = betaincinv(ess * level + 1, ess * (1 - level) + 1, ndtr([-1, 1]))
        low, high = (ranks * ordered.shape[1] - 1).clip(0, ordered.shape[1] - 1).T
        entries = np.arange(len(block))
        above, below = np.ceil(high).astype(int), np.floor(low).astype(int)
        return [(ordered[entries, above] - ordered[entries, below]) / 2]

    return np.asarray(_by_block(error, 1, draws)[0])


def _by_block(
    measure: Callable[[FloatArray], list[FloatArray]], rows: int, draws: FloatArray
) -> FloatArray:
    """Measure blocks of shape (entry, chain, draw). An entry that never varies gets NaN."""
    result = np.full((rows, draws.shape[2]), np.nan)
    if draws.shape[1] >= 4:
        varying = np.flatnonzero(np.ptp(draws, axis=(0, 1)) > 0)
        step = max(1, _CELLS_AT_ONCE // (draws.shape[0] * draws.shape[1]))
        for start in range(0, varying.size, step):
            own = varying[start : start + step]
            result[:, own] = measure(np.ascontiguousarray(draws[:, :, own].transpose(2, 0, 1)))
    return result


def _split(block: FloatArray) -> FloatArray:
    half = block.shape[2] // 2
    return np.concatenate([block[:, :, :half], block[:, :, -half:]], axis=1)


def _quantiles(block: FloatArray, levels: float | list[float]) -> FloatArray:
    ordered = np.sort(block.reshape(len(block), -1))
    return np.asarray(np.quantile(ordered, levels, axis=1, overwrite_input=True))[..., None, None]


def _doubled_ranks(block: FloatArray) -> FloatArray:
    """Return twice each draw's rank from 0 within its entry, where ties share their mean rank."""
    flat = block.reshape(len(block), -1)
    offsets = np.arange(0, flat.size, flat.shape[1])[:, None]
    order = (flat.argsort() + offsets).ravel()
    ordered = flat.ravel()[order]
    fresh = np.append(True, ordered[1:] != ordered[:-1])
    fresh[offsets] = True
    starts = np.flatnonzero(fresh)
    lengths = np.diff(starts, append=flat.size)
    ranks = np.empty(flat.size, dtype=int)
    ranks[order] = np.repeat(2 * starts + lengths - 1, lengths)
    return np.asarray(ranks.reshape(flat.shape) - 2 * offsets).reshape(block.shape)


def _r_hat(block: FloatArray) -> FloatArray:
    within, length = block.var(axis=2, ddof=1).mean(axis=1), block.shape[2]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = block.mean(axis=2).var(axis=1, ddof=1) / within
    return np.asarray(np.sqrt(ratio + (length - 1) / length))


def _ess(block: FloatArray) -> FloatArray:
    """Return the effective sample size, by Geyer's (1992) initial monotone sequence."""
    from scipy import fft

    entries, chains, length = block.shape
    means, padded = block.mean(axis=2), fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(block - means[:, :, None], padded).view(float)
    power = np.einsum("ecf,ecf->ef", spectrum, spectrum)
    lagged = fft.irfft(power[:, ::2] + power[:, 1::2], padded)[:, :length] / (chains * length)
    within = lagged[:, :1] * length / (length - 1)
    total = lagged[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    correlations = 1 - (within - lagged) / np.where(total > 0, total, 1.0)
    correlations[:, 0] = 1.0

    count = max((length - 1) // 2, 1)
    even = correlations[:, : 2 * count : 2]
    pairs = even + correlations[:, 1 : 2 * count : 2]
    used = np.logical_and.accumulate(pairs > 0, axis=1)
    used[:, -1] = False
    last = np.arange(entries), used.sum(axis=1)
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * used).sum(axis=1) - 1
    time += np.where(pairs[last] >= 0, even[last], np.maximum(even[last], 0.0))
    size = chains * length
    return np.where(total[:, 0] > 0, size / np.maximum(time, 1 / np.log10(size)), size)
